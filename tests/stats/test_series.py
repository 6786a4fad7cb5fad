import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import median_abs_deviation

from sktime_cpd._stats.autoregression import burg
from sktime_cpd._stats.series import despike, robust_scale


def test_burg_recovers_an_autoregression_and_its_order():
    n = 20_000
    x = lfilter([1], [1, -0.5, 0.3], np.random.default_rng(0).normal(size=n))
    coefficients, share = burg(x, 8, select=True)
    np.testing.assert_allclose(coefficients, [0.5, -0.3], atol=3 / np.sqrt(n))
    assert share * x.var() == pytest.approx(1, abs=3 * np.sqrt(2 / n))


def test_robust_scale_is_the_mad_and_survives_ties():
    x = np.random.default_rng(0).normal(size=101)
    assert robust_scale(x) == pytest.approx(
        median_abs_deviation(x, scale="normal"), 1e-4
    )
    assert robust_scale(np.repeat([0.0, 1.0], [96, 4])) == pytest.approx(0.2)


def test_despike_removes_a_spike_and_keeps_a_step():
    x = np.random.default_rng(0).normal(size=200) + np.repeat([0, 50], 100)
    x[30] = 1000
    cleaned = despike(x)
    assert cleaned[30] < 10
    assert cleaned[100] - cleaned[99] > 40
