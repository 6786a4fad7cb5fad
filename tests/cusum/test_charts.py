import numpy as np
import pytest

from sktime_cpd._cusum import charts as bank
from sktime_cpd._cusum.detector import new_charts
from sktime_cpd._stats.layout import named


def test_the_exponential_agrees_with_numpy():
    x = np.linspace(-30, 30, 601)
    assert [bank._exp(value) for value in x] == pytest.approx(np.exp(x), 1.1e-6, 0)


@pytest.mark.parametrize("size", [1, 7, 300])
def test_sums_and_ages_are_those_of_the_running_minimum(size):
    steps = np.random.default_rng(0).normal(-0.05, 1, (3, 300))
    walk = np.cumsum(np.pad(steps, [(0, 0), (1, 0)]), axis=1)
    expected = walk - np.minimum.accumulate(walk, axis=1)
    charts, sums = new_charts(["level"] * 3, [0] * 3), np.zeros((3, bank.SUM_FIELDS))
    scores = np.empty(300)
    for start in range(0, 300, size):
        block = steps[:, start : start + size].copy()
        bank.accumulate(charts, sums, block, 0, 100.0, scores[start:])
    assert 100 * scores == pytest.approx(expected.max(axis=0)[1:])
    assert named(sums, bank.CUSUM).age.tolist() == (300 - walk.argmin(axis=1)).tolist()
