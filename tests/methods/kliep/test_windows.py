"""The incremental statistic against a fresh fit at every row."""

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.metrics.pairwise import rbf_kernel

from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._methods.kliep.statistic import TOLERANCE
from sktime_cpd._stats.layout import named, width

N_TEST, N_REFERENCE, N_BASIS, SIGMA = 12, 30, 6, 0.8


def statistics(rows, two_sided=False):
    settings = np.zeros(width(fields.SETTINGS))
    sizes = rows.shape[1], N_TEST, N_REFERENCE, N_BASIS
    setting = named(settings, fields.SETTINGS)
    setting.width, setting.n_test, setting.n_reference, setting.n_basis = sizes
    setting.sigma, setting.support, setting.two_sided = SIGMA, 1.0, two_sided
    windows, result = np.zeros(fields.window_size(settings)), np.empty(len(rows))
    fields.slide(settings, windows, rows, np.inf, result)
    return result


def optimum(test, reference):
    """Return equation 7 at SciPy's solution of problem 5."""
    centres, gamma = test[-N_BASIS:], 1 / (2 * SIGMA**2)
    A = np.column_stack([rbf_kernel(test, centres, gamma=gamma), np.ones(len(test))])
    sums = rbf_kernel(reference, centres, gamma=gamma).sum(axis=0)
    A /= np.append(np.maximum(sums, 1) / len(reference), 1)
    best = minimize(
        lambda shares: -np.log(A @ shares).sum(),
        np.full(A.shape[1], 1 / A.shape[1]),
        method="SLSQP",
        bounds=[(1e-12, 1)] * A.shape[1],
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
        options={"ftol": 1e-9},
    )
    return -best.fun


@pytest.mark.parametrize("width", [1, 3])
def test_every_row_is_within_the_tolerance_of_the_optimum(width):
    rows = np.random.default_rng(0).normal(size=(130, width))
    rows[70] = 1e4
    rows[100:] += 3
    found = statistics(rows)
    full = N_REFERENCE / (N_REFERENCE + N_TEST)
    for seen in range(15, len(rows) + 1):
        n_test = min((seen + 2) // 3, N_TEST)
        reference = rows[: seen - n_test][-N_REFERENCE:]
        factor = len(reference) / (len(reference) + n_test) / full
        best = optimum(rows[seen - n_test : seen], reference)
        shortfall = best - found[seen - 1] / factor
        assert -1e-5 < shortfall < n_test * TOLERANCE, seen


def test_the_two_sided_rule_subtracts_the_recent_mean():
    rows = np.random.default_rng(1).normal(size=(200, 1))
    sums, departures = statistics(rows), statistics(rows, two_sided=True)
    expected = [abs(sums[t] - sums[t - N_REFERENCE : t].mean()) for t in range(50, 200)]
    np.testing.assert_allclose(departures[50:], expected, atol=1e-9)


def test_missing_rows_are_passed_over():
    rows = np.random.default_rng(2).normal(size=(100, 1))
    gappy = np.insert(rows, [60] * 5, np.nan, axis=0)
    expected = statistics(rows)
    expected = np.insert(expected, [60] * 5, expected[59])
    np.testing.assert_array_equal(statistics(gappy), expected)
