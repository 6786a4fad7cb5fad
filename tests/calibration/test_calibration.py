import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import lfilter

from sktime_cpd.calibration import (
    block_bootstrap,
    block_length,
    calibrate_threshold,
    mgf_root,
)
from sktime_cpd.calibration._threshold import Calibration, backtest


def run_length(increments, threshold):
    total, alarms = 0.0, 0
    for increment in increments.tolist():
        total = max(total + increment, 0.0)
        if total >= threshold:
            total, alarms = 0.0, alarms + 1
    return len(increments) / alarms


def siegmund(threshold):
    """Siegmund's run length of a CUSUM on N(-1/2, 1) increments."""
    b = threshold + 1.166
    return 2 * (np.exp(b) - b - 1)


def test_mgf_root_agrees_with_a_bracketing_solver():
    scores = np.random.default_rng(0).gamma(2, size=5000) - 3
    expected = brentq(lambda s: np.exp(s * scores).mean() - 1, 1e-3, 5)
    assert mgf_root(scores) == pytest.approx((expected, 0))


@pytest.mark.parametrize("scores", [[0.5, 1, -1], [-1, -2, -3]])
def test_drift_correction_restores_the_equation(scores):
    scale, drift = mgf_root(scores)
    assert drift != 0
    assert np.exp(scale * (np.array(scores) - drift)).mean() == pytest.approx(1)


def test_block_length_follows_the_formula_for_an_autoregression():
    n, phi = 200_000, 0.6
    x = lfilter([1], [1, -phi], np.random.default_rng(0).normal(size=n))
    expected = (1.5 * n * (2 * phi / (1 - phi**2)) ** 2) ** (1 / 3)
    assert block_length(x) == pytest.approx(expected, rel=0.15)


def test_blocks_are_contiguous_and_wrap_around():
    blocks = block_bootstrap(np.arange(20), 5000, length=5).reshape(-1, 5)
    assert (np.diff(blocks) % 20 == 1).all()
    assert set(blocks[:, 0]) == set(range(20))


@pytest.mark.parametrize(("arl", "log_error"), [(300, 0.1), (1e6, 0.3)])
def test_threshold_agrees_with_siegmund(arl, log_error):
    scores = np.random.default_rng(0).normal(size=200_000) - 0.5
    threshold, (low, high) = calibrate_threshold(scores, arl)
    # 400 simulated alarms give an error of 0.05, which extrapolation triples.
    assert abs(np.log(siegmund(threshold) / arl)) < 2 * log_error
    assert low < arl < high


def test_blocks_keep_the_run_length_of_dependent_scores():
    shocks = np.random.default_rng(0).normal(size=600_000)
    scores = lfilter([0.6], [1, -0.8], shocks) - 0.5
    blocked = calibrate_threshold(scores[:50_000], 500).threshold
    naive = calibrate_threshold(scores[:50_000], 500, length=1).threshold
    # The reference holds 100 runs, so the error of the log is about 0.1.
    assert abs(np.log(run_length(scores[50_000:], blocked) / 500)) < 0.35
    assert run_length(scores[50_000:], naive) < 100


def test_interval_covers_the_true_run_length():
    rng, covered, n_trials = np.random.default_rng(0), 0, 40
    for _ in range(n_trials):
        scores = rng.normal(size=1000) - 0.5
        threshold, (low, high) = calibrate_threshold(scores, 500, random_state=rng)
        covered += low < siegmund(threshold) < high
    assert covered / n_trials > 0.9 - 3 * np.sqrt(0.09 / n_trials)


def test_interval_allows_for_a_model_fitted_on_the_same_rows():
    rng, covered, n_trials = np.random.default_rng(0), 0, 150
    for _ in range(n_trials):
        x = rng.normal(size=300)
        mean, scale = x.mean(), x.std()
        scores = np.outer((x - mean) / scale, [1, -1]) - 0.5
        threshold, (low, high) = calibrate_threshold(scores, 300, random_state=rng)
        # Siegmund's formula for each side; their rates of alarms add up.
        drifts, b = 0.5 * scale + np.array([mean, -mean]), threshold * scale + 1.166
        rates = 2 * drifts**2 / (np.expm1(2 * drifts * b) - 2 * drifts * b)
        covered += low < 1 / rates.sum() < high
    assert covered / n_trials > 0.9 - 2 * np.sqrt(0.09 / n_trials)


def test_interval_reaches_the_next_run_length_that_tied_scores_allow():
    # One mark in 100 rows alarms every 100 rows, and two in a row every 10,100.
    scores = np.where(np.random.default_rng(0).permutation(50_000) < 500, 1.0, -50.0)
    threshold, (low, high) = calibrate_threshold(scores, 1000)
    assert 1 < threshold <= 2
    assert low < 10_100 < high


def test_a_floor_above_the_threshold_leaves_no_upper_bound():
    simulated = Calibration(2.0, (80, 120))
    assert backtest(simulated, lambda _: 0, 100, 100, floor=1) == simulated
    assert backtest(simulated, lambda _: 0, 100, 100, floor=3) == (3, (80, np.inf))


@pytest.mark.parametrize(
    ("scores", "message"),
    [([1.0, 2.0], "negative mean"), ([1, np.inf], "row 1"), ([np.nan], "2 rows")],
)
def test_bad_scores_are_named(scores, message):
    with pytest.raises(ValueError, match=message):
        calibrate_threshold(scores)
