import numpy as np
import pytest

from sktime_cpd._stats.robust import median_and_mad, select
from sktime_cpd._stats.scalars import between


@pytest.mark.parametrize("decimals", [0, 8])
def test_selection_and_medians_agree_with_numpy(decimals):
    rng = np.random.default_rng(0)
    for n in range(1, 70):
        x = rng.normal(size=n).round(decimals)
        assert [select(x.copy(), rank) for rank in range(n)] == sorted(x)
        level, scale, departures = median_and_mad(x, False)
        distance = np.abs(x - np.median(x))
        assert (level, scale) == (np.median(x), 1.4826 * np.median(distance))
        assert sorted(departures) == sorted(distance[distance > 0])
        assert median_and_mad(x, True)[0] == sorted(x)[n // 2]


def test_a_clip_keeps_a_missing_value():
    clipped = [between(x, -1.0, 2.0) for x in (-np.inf, 0.5, 3.0, np.nan)]
    np.testing.assert_array_equal(clipped, [-1, 0.5, 2, np.nan])
