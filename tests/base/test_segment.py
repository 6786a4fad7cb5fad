"""``segment`` on finished series."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import FunctionTransformer
from statsmodels.datasets import nile

from sktime_cpd import GaussianCUSUM, recipes
from sktime_cpd.base._step_test import _COEFFICIENTS, SHORTEST, Window
from sktime_cpd.compose import StreamPipeline
from sktime_cpd.datasets import make_noise, make_steps
from sktime_cpd.preprocessing import WindowFeatures
from tests.registry import CHANGE, every_detector, fitted, make, rows, stream


def noise(n_rows, seed=0, kind="gaussian"):
    return make_noise(n_rows, kind, random_state=seed)[:, 0]


def stepped(n_rows, size, seed=0):
    return noise(n_rows, seed) + size * (np.arange(n_rows) >= n_rows // 2)


def changes(X, **settings):
    return rows(GaussianCUSUM(**settings).segment(X))


@every_detector
def test_every_detector_dates_a_step_and_keeps_its_state(name):
    detector = fitted(name)
    before = pickle.dumps(detector)
    assert rows(detector.segment(stream()[1])) == [CHANGE]
    assert pickle.dumps(detector) == before


@every_detector
def test_every_detector_serves_a_short_series_unfitted(name):
    detector = make(name)
    assert rows(detector.segment(100 + stepped(60, 6))) == [30]
    assert not detector.is_fitted


@pytest.mark.parametrize("n_rows", [12, 20, 30])
def test_short_series_show_their_step_and_are_quiet_without(n_rows):
    # Each errs about once in 100 series, and so thrice in 20 with a chance of 0.001.
    found = [changes(stepped(n_rows, 6, seed)) for seed in range(20)]
    assert found.count([n_rows // 2]) >= 18
    assert [changes(noise(n_rows, seed)) for seed in range(20)].count([]) >= 18


def test_the_costs_are_those_of_least_squares():
    y, row, line, degree = stepped(40, 2), 17, 5, 2
    window = Window(40, 0.01, 35)

    def whitened(x):
        return x - _COEFFICIENTS[line] * np.append(2 * x[0] - x[1], x[:-1])

    step = whitened(1.0 * (np.arange(40) >= row))
    trend = np.vander(np.arange(40.0), degree + 1)
    for bend, term in ((True, np.cumsum(step)), (False, step)):
        terms = np.column_stack([term, trend])
        weights, squares = np.linalg.lstsq(terms, whitened(y))[:2]
        left = window._squares(y, line, degree, bend)
        assert left[row - SHORTEST] == pytest.approx(squares[0])
    costs = window._costs(y, row)
    assert costs.size[line, degree] == pytest.approx(weights[0])
    assert costs.with_step[line, degree] == pytest.approx(
        40 * np.log(squares[0]) + window.trend_prices[degree]
    )


@pytest.mark.parametrize(
    "shape",
    [lambda u: u, np.square, lambda u: np.sin(9 * u), lambda u: np.maximum(u, 0.3)],
)
@pytest.mark.parametrize("n_rows", [30, 300])
def test_a_trend_is_no_change_but_a_step_on_it_is(shape, n_rows):
    trend = n_rows / 3 * shape(np.linspace(0, 1, n_rows))
    assert changes(trend) == changes(trend + noise(n_rows)) == []
    assert changes(trend + stepped(n_rows, 30)) == [n_rows // 2]


def test_false_alarms_are_dropped_and_late_onsets_moved():
    X, y = make_steps([0, 3, 0], 400, random_state=0)
    detector = GaussianCUSUM(threshold=3).fit(X[:300])
    assert len(detector.predict(X)) > 5
    assert rows(detector.segment(X)) == pytest.approx(rows(y), abs=2)


def test_smooth_bursts_do_not_hide_a_sharp_step():
    x = stepped(1200, 12)
    for start in range(100, 1200, 300):
        x[start : start + 40] += 300 * np.hanning(40)
    assert 600 in changes(x)


def test_spikes_gaps_units_and_ties_do_no_harm():
    x = stepped(60, 8)
    x[[0, 10, 45, 46, 59]] += 1e6
    x[[5, 28, 29]] = np.nan
    for same in (x, 1e-6 * x, 1e6 * x, x + 1e9, x.round()):
        assert changes(same) == [30]
    assert changes([3] * 20) == changes([3] * 19 + [4]) == changes([]) == []
    assert changes([3] * 10 + [4] * 10) == [10]


def test_parameters_say_which_changes_are_wanted():
    level, spread = stepped(80, 5), noise(90) * np.repeat([1, 12], 45)
    assert changes(level, direction="up") == [40]
    assert changes(level, direction="down") == changes(level, min_shift=20) == []
    assert changes(spread) == pytest.approx([45], abs=4)
    assert changes(spread, spread=False) == []


def test_sizes_and_durations_in_plain_terms_hold():
    x = 100 + 0.1 * noise(60) + np.repeat([0, 3, 0], [20, 8, 32])

    def found(**settings):
        return rows(recipes.latency(**settings).segment(x))

    assert found(min_change="2%", min_duration=8) == found(min_change=2) == [20, 28]
    assert found(min_change="4%") == found(min_change=4) == found(min_duration=9) == []


def test_columns_that_change_together_give_one_change():
    X = np.column_stack([stepped(90, 6, seed) for seed in range(3)])
    X[70:, 2] += 8
    assert changes(X) == [45, 70]


def test_a_faint_change_of_all_columns_is_dated_by_their_mean():
    X = np.column_stack([stepped(200, 0.8, seed) for seed in range(16)])
    detector = GaussianCUSUM().fit(X[:100])
    assert rows(detector.segment(X)) == pytest.approx([100], abs=1)


def test_a_pipeline_removes_its_season_and_does_not_smear_a_step():
    x = stepped(960, 4) + 100
    season = 10 * (np.arange(960) % 24 < 8)
    assert rows(recipes.seasonal_kpi(24).segment(x + season)) == pytest.approx(
        [480], abs=1
    )
    steps = [FunctionTransformer(np.log), WindowFeatures(window=20), GaussianCUSUM()]
    assert rows(StreamPipeline(steps).segment(x)) == [480]


def test_a_metric_is_read_without_its_season_its_resets_and_ignored_days():
    hours, time = np.arange(720), pd.date_range("2026", periods=720, freq="h")
    load = pd.Series(100 + stepped(720, 8) + 10 * (hours % 24 < 8), time)
    load["2026-01-06"] += 30
    assert rows(recipes.metric(ignore=["2026-01-06"]).segment(load)) == [360]
    total = np.random.default_rng(0).poisson(100 + 100 * (hours >= 500)).cumsum()
    assert rows(recipes.metric().segment(total % 30_000)) == [500]
    for n_rows in (8, 12, 30):
        x = 100 + stepped(n_rows, 10)
        assert rows(recipes.metric(period=24).segment(x)) == [n_rows // 2]


def test_the_nile_falls_in_1899():
    table = nile.load_pandas().data
    assert table["year"][changes(table["volume"])].tolist() == [1899]


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="at least 6"):
        changes([1, 2, np.nan, 4, 5, 6])
    with pytest.raises(ValueError, match="direction"):
        changes(noise(20), direction="left")
    with pytest.raises(ValueError, match="no timestamps"):
        changes(noise(20), arl="30D")
    nightly = pd.Series(stepped(20, 8), pd.date_range("2025-01-01", periods=20))
    assert changes(nightly, arl="3650D") == [10]
