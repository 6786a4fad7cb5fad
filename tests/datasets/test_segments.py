"""The synthetic series of the KLIEP paper."""

import numpy as np
import pytest
from scipy import stats

from sktime_cpd.datasets import make_distribution_changes

LAWS = [stats.norm(100, 2), stats.uniform(95, 10), stats.t(11, 100), stats.norm(101, 3)]


def test_segments_follow_the_four_laws_and_neighbours_differ():
    X, y = make_distribution_changes(60, random_state=0)
    segments = np.split(X[:, 0], y["ilocs"].to_numpy())
    assert len(segments) == 60
    assert all(300 <= len(x) <= 500 for x in segments)
    laws = np.argmax([[law.logpdf(x).sum() for law in LAWS] for x in segments], axis=1)
    assert np.diff(laws).all()
    for number, law in enumerate(LAWS):
        pooled = np.concatenate([segments[i] for i in np.flatnonzero(laws == number)])
        assert stats.kstest(pooled, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("bad", [{"n_segments": 0}, {"max_rows": 10}, {"min_rows": 0}])
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        make_distribution_changes(**bad)
