"""``GaussianCUSUM(min_shift=0)``."""

import copy
import pickle

import numpy as np
import pytest

from sktime_cpd import GaussianCUSUM
from sktime_cpd._methods.gaussian import multiscale, windows
from sktime_cpd.datasets import make_noise
from sktime_cpd.evaluation import run_lengths


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.fixture(scope="module")
def wide():
    # About what calibration gives for this many columns at a run length of 100,000.
    return GaussianCUSUM(min_shift=0, threshold=15).fit(normal(4000, 30))


def test_the_windows_come_close_to_the_ratio_over_all_onsets():
    z = normal(2000, 1, seed=1)
    z[777:] += 0.5
    # A reference of variance 1 whose sums do not wander.
    model = multiscale.fit_windows(np.resize([1.0, -1.0], (999, 1)), False, "both")
    state, evidence, ages = np.zeros(multiscale.grid_size(model)), *np.empty((2, 2000))
    windows.scan(model, state, z, np.inf, evidence, ages)
    for t in range(900, 2000, 7):
        exact = np.cumsum(z[t::-1, 0]) ** 2 / (2 * np.arange(1, t + 2))
        nats = exact[int(ages[t]) - 1]
        bonus = np.log(2) / 2 * (np.ceil(np.log2(ages[t])) - 3)
        assert evidence[t] == pytest.approx(nats + bonus)
        assert nats > 0.75 * exact.max()


def test_a_small_step_is_found_much_sooner_than_by_default():
    x = normal(60_000) + np.repeat([0, 0.25], [20_000, 40_000])
    any_size, default = (
        GaussianCUSUM(min_shift=shift, after_alarm="reset").fit(x[:20_000])
        for shift in (0, 1)
    )
    # After a reset each run is a delay. Theory gives 8 nats / (0.25**2 / 2) rows.
    assert run_lengths(any_size, x[20_000:]).mean < 300
    assert run_lengths(default, x[20_000:]).mean > 600


def test_a_dense_step_of_mixed_signs_is_found_and_dated(wide):
    for seed in range(5):
        X = normal(400, 30, seed=seed + 1)
        X[200:] += np.resize([0.4, -0.4], 30)
        first = wide.explain(X).iloc[0]
        # The rows give 2.4 nats each, where the best single column gives 0.08.
        assert 200 <= first["alarm"] < 230
        assert abs(first["onset"] - 200) < 25


def test_explain_names_the_columns_of_a_small_step(wide):
    X = normal(3000, 30, seed=1)
    X[200:, 7] -= 0.3
    first = wide.explain(X).iloc[0]
    assert (first["kind"], first["columns"][0]) == ("level down", 7)


def test_one_wild_row_and_missing_columns_raise_no_alarm(wide):
    X = normal(600, 30, seed=1)
    X[100], X[200:400, :20], X[450:500] = 1e6, np.nan, np.nan
    assert wide.predict(X).empty


@pytest.mark.parametrize("direction", ["up", "down"])
def test_the_other_direction_is_ignored(direction):
    X, sign = normal(5000, 5), {"up": 1, "down": -1}[direction]
    settings = {"direction": direction, "spread": False, "threshold": 12}
    detector = GaussianCUSUM(min_shift=0, **settings).fit(X[:3000])
    assert detector.predict(X[3000:] - 0.3 * sign).empty
    assert detector.explain(X[3000:] + 0.3 * sign)["kind"][0] == f"level {direction}"


@pytest.mark.parametrize("noise", ["lognormal", "ar_0.95", "correlated"])
def test_calibrated_run_length(noise):
    X = make_noise(220_000, noise, random_state=0)
    detector = GaussianCUSUM(min_shift=0, arl=400).fit(X[:20_000])
    # The reference holds 50 runs and the test 500: a standard error of 0.15.
    assert abs(np.log(run_lengths(detector, X[20_000:]).mean / 400)) < 0.45


def test_slow_wander_in_the_reference_is_not_a_change():
    wander = 0.2 * np.repeat(normal(600, seed=1), 200)
    x = normal(120_000) + wander
    # A given threshold leaves it to the variances of the sums, without a backtest.
    detector = GaussianCUSUM(min_shift=0, ar_order=0, spread=False, threshold=11)
    knowing, unaware = (
        len(detector.fit(train).predict(x[20_000:]))
        for train in (x[:20_000], normal(20_000))
    )
    assert 4 * knowing < unaware


@pytest.mark.parametrize("after_alarm", ["adapt", "reset"])
def test_chunks_steps_and_restarts_agree(after_alarm):
    X = normal(4000, 3)
    X[1500:, 1] += 0.4
    X[2800:] += [0.3, -0.3, 0.3]
    X[normal(4000, 3, seed=1) > 1.5] = X[2000:2010] = np.nan
    detector = GaussianCUSUM(min_shift=0, threshold=7, after_alarm=after_alarm)
    live, stepped = X[1000:], copy.deepcopy(detector.fit(X[:1000]))
    expected, found, start = detector.predict(live)["ilocs"].tolist(), [], 0
    assert len(expected) > 2
    assert [t for t, row in enumerate(live) if stepped.step(row)] == expected
    for chunk in np.split(live, [1, 2, 77, 600, 601, 1900]):
        detector = pickle.loads(pickle.dumps(detector))
        found += (start + detector.update_predict(chunk)["ilocs"]).tolist()
        start += len(chunk)
    assert found == expected


def test_constant_columns_stay_quiet_until_they_step():
    X = np.ones((1500, 2))
    X[1200:, 1] = 2
    why = GaussianCUSUM(min_shift=0).fit(X[:500]).explain(X[500:])
    assert why[["onset", "columns"]].to_numpy().tolist() == [[700, [1]]]
