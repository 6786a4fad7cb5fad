"""Watching a table with ``arl``."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

from sktime_cpd import HierarchicalSearch
from sktime_cpd.base._budget import ALLOWANCE
from sktime_cpd.plotting import plot_walk
from sktime_cpd.search import Bernoulli, Exponential, Gaussian, Poisson
from sktime_cpd.search._evidence import excursions, threshold_for


def counts(n_rows, n_columns=8, seed=0):
    return np.random.default_rng(seed).poisson(20, (n_rows, n_columns)).astype(float)


def declared(search, X):
    why = search.explain(X)
    return [
        (row, name) for row, (name,) in zip(why["alarm"], why["columns"], strict=True)
    ]


def test_the_evidence_is_a_cusum_in_which_short_bursts_count_for_little():
    def peaks(ratios):
        return [(rise["onset"], rise["peak"]) for rise in excursions(ratios)]

    assert peaks([-1, 1, 1.5, -2, 1, -9, 0.5]) == [(1, 2.5), (6, 0.5)]
    assert peaks([1e9] * 4) == [(0, 8)]
    assert peaks([50] * 4 + [1e9, 60]) == [(0, 8 + 50 + 50)]
    assert peaks([500] * 5 + [-5] * 20 + [1]) == [(0, 508), (25, 1)]


def test_the_threshold_is_a_quantile_of_power_law_peaks():
    # One peak a row, above h with the chance (h / 10)^-2.
    rng = np.random.default_rng(0)
    samples = 10 * (1 + rng.pareto(2, (3000, 200)))
    fits = [threshold_for(1000, x.tolist(), (200, 1), 0) for x in samples]
    rates = [1000 * (threshold / 10) ** -2 for threshold, *_ in fits]
    assert abs(np.mean(rates) - 1) < 3 * stats.sem(rates) < 0.15
    covered = sum(low < (h / 10) ** 2 < high for h, (low, high), _ in fits)
    assert covered >= stats.binom.ppf(0.001, 3000, 0.95)


def test_a_true_model_keeps_the_run_length():
    search = HierarchicalSearch(family=Poisson(benign_rate=20), arl=100)
    search.fit(counts(400, 4))
    assert search.threshold_ >= math.log(4 * 100)
    assert len(search.predict(counts(3000, 4, 1))) <= stats.poisson.ppf(0.999, 30)


def test_surprises_in_the_training_rows_raise_the_threshold():
    X = counts(400, 30)
    quiet = HierarchicalSearch(arl=1000).fit(X).threshold_
    X[300:330, :12] += np.arange(20, 140, 10)
    low, high = (HierarchicalSearch(arl=arl).fit(X).threshold_ for arl in (100, 1000))
    assert 10 * quiet < low < high


def test_a_recovered_column_returns_and_was_not_taught_by_its_incident():
    X = counts(1200)
    X[450:520, 3] += 60
    X[900:960, 3] += 60
    search = HierarchicalSearch(arl=1000).fit(X[:400])
    assert declared(search, X[400:]) == [(54, 3), (504, 3)]
    incidents = search.incidents(X[400:])
    assert np.abs(incidents["start"] - [50, 500]).max() <= 1
    assert incidents["end"].tolist() == [120, 560]
    assert incidents["expected"].tolist() == pytest.approx([20, 20], abs=1)
    assert search.trace(X[400:500]).anomalies == [3]
    assert (recovered := search.trace(X[400:600])).anomalies == []
    assert [text.get_text() for text in plot_walk(recovered, Figure().gca()).texts] == [
        "3"
    ]


def test_a_lasting_step_alarms_once_and_becomes_normal():
    X = counts(1500)
    X[450:, 3] += 60
    X[1400:, 3] += 200
    search = HierarchicalSearch(arl=1000).fit(X[:400])
    assert declared(search, X[400:]) == [(54, 3), (1004, 3)]
    assert search.incidents(X[400:])["end"].isna().tolist() == [False, True]


def test_the_model_follows_growth():
    X = np.random.default_rng(0).poisson(np.linspace(20, 45, 2400), (8, 2400)).T
    X[2300:, 5] += 80
    assert len(HierarchicalSearch().fit(X[:400]).predict(X[400:2300])) > 4
    search = HierarchicalSearch(arl=10_000).fit(X[:400])
    ((row, column),) = declared(search, X[400:])
    assert (row // 20, column) == (1900 // 20, 5)


def test_an_overwhelming_sample_is_followed_down_in_its_own_row():
    X = counts(340, 256)
    X[310:318, 77] += 2000
    assert not declared(HierarchicalSearch().fit(X[:300]), X[300:])
    search = HierarchicalSearch(arl=1000).fit(X[:300])
    assert declared(search, X[300:]) == [(14, 77)]
    result = search.trace(X[300:])
    assert result.n_samples == len(result.walk) < 40 * 256 / 10


def test_spikes_declares_one_row_that_dwarfs_the_usual_bursts():
    X = counts(500, 32)
    X[np.arange(5, 500, 16), np.arange(31)] += 100
    X[440, 7] += 5000
    assert not declared(HierarchicalSearch(arl=1000).fit(X[:400]), X[400:])
    search = HierarchicalSearch(arl=1000, spikes=True).fit(X[:400])
    (incident,) = search.incidents(X[400:]).itertuples()
    assert (incident.alarm_time, incident.end, incident.columns) == (40, 41, [7])
    assert search.arl_interval_[0] < 1000 < search.arl_interval_[1]


def test_spikes_keep_the_run_length_under_heavy_tails():
    rng, n_fits, arl = np.random.default_rng(0), 8, 100
    search, alarms = HierarchicalSearch(arl=arl, spikes=True), 0
    for X in rng.pareto(2, (n_fits, 700, 3)):
        alarms += len(search.fit(X[:400]).predict(X[400:]))
    assert 0 < alarms <= stats.poisson.ppf(0.999, n_fits * 300 / arl)


def test_outliers_and_gaps_raise_no_alarm_and_a_new_column_joins():
    X = counts(1000)
    X[np.random.default_rng(1).random(X.shape) < 0.1] = X[:400, 2] = np.nan
    X[450:454, 5], X[470], X[480], X[500:550] = 1e9, 1e9, -1e300, np.nan
    X[900:, [2, 5]] += 100
    with pytest.warns(UserWarning, match="left out"):
        search = HierarchicalSearch(arl=1000).fit(X[:400])
    found = sorted((column, row // 20) for row, column in declared(search, X[400:]))
    assert found == [(2, 500 // 20), (5, 500 // 20)]


@pytest.mark.parametrize("calibration", ["fixed", "online"])
def test_chunks_steps_and_saving_agree_with_predict(calibration):
    X = counts(800, 3)
    X[420:450] += 60
    X[580:640, 1] += 15
    search = HierarchicalSearch(arl=300, calibration=calibration).fit(X[:400])
    expected, found = search.predict(X[400:])["ilocs"].tolist(), []
    assert len(expected) == 4
    for start in range(0, 400, 40):
        found += [start + n for n in range(7) if search.step(X[400 + start + n])]
        search = pickle.loads(saved := pickle.dumps(search))
        rest = X[407 + start : 440 + start]
        found += (search.update_predict(rest)["ilocs"] + start + 7).tolist()
    assert found == expected
    assert b"sktime_cpd.search._" not in saved


def test_the_memory_is_constant():
    search = HierarchicalSearch(arl=1000).fit(counts(400, 4))
    sizes = [len(pickle.dumps(search.update(counts(600, 4, n)))) for n in (1, 2, 3)]
    assert sizes[2] < 1.02 * sizes[1]


def test_the_budget_holds_a_storm_and_feedback_lifts_it():
    X = pd.DataFrame(counts(2200, 2), pd.date_range("2026", periods=2200, freq="h"))
    X.loc[(np.arange(2200) >= 400) & (np.arange(2200) % 60 < 8), 0] += 60
    search = HierarchicalSearch(arl="100D").fit(X[:400])
    assert (search.arl_, len(search.predict(X[400:]))) == (2400, 30)
    search.set_params(calibration="online").fit(X[:400])
    assert 0 < len(search.update_predict(X[400:])) < 15
    raised = search.current_threshold_
    assert search.threshold_ < search.feedback(True).current_threshold_ < raised


def test_the_budget_holds_while_one_quiet_column_after_another_wakes_up():
    X = np.zeros((1300, 25))
    X[:, 0] = 100 * counts(1300, 1)[:, 0]
    for column in range(1, 24):
        X[400 + 35 * column :][:10, column] = 30
    X[1270:, 24] = 1e6
    search = HierarchicalSearch(arl=10_000).fit(X[:400])
    assert len(search.predict(X[400:])) == 24
    search.set_params(calibration="online").fit(X[:400])
    *small, large = declared(search, X[400:])
    assert len(small) + 1 <= len(X[400:]) / 10_000 + ALLOWANCE
    walk = search.trace(X[400:]).walk
    assert walk["row"][walk["declared"]].tolist() == [row for row, _ in [*small, large]]
    assert walk["row"].is_monotonic_increasing
    assert large == (874, 24)


@pytest.mark.parametrize(
    ("settings", "normal", "anomalous"),
    [
        ({"family": Exponential()}, ("exponential", 1), ("exponential", 0.01)),
        ({"family": Bernoulli()}, ("binomial", 1, 0.03), ("binomial", 1, 0.95)),
        ({"family": Gaussian(), "policy": "ds"}, ("normal", 5, 1), ("normal", -3, 1)),
        ({"internal_test": "fixed"}, ("poisson", 5), ("poisson", 60)),
        ({}, ("normal", 5, 1), ("normal", -3, 1)),
    ],
)
def test_other_families_and_policies(settings, normal, anomalous):
    rng = np.random.default_rng(0)
    X = getattr(rng, normal[0])(*normal[1:], size=(800, 4))
    X[450:550, 2] = getattr(rng, anomalous[0])(*anomalous[1:], size=100)
    search = HierarchicalSearch(arl=10_000, **settings).fit(X[:400])
    (incident,) = search.incidents(X[400:]).itertuples()
    assert incident.columns == [2]
    assert 50 <= incident.alarm_time < 150 <= incident.end + 5 < 170


def test_a_replay_finds_an_episode_and_n_anomalies_ends_the_watch():
    X = counts(600)
    X[200:300, 1] += 80
    X[400:500, 6] += 80
    found = declared(HierarchicalSearch(arl=1000).fit(X), X)
    assert [column for _, column in found] == [1, 6]
    result = HierarchicalSearch(arl=1000, n_anomalies=1).fit(X).trace(X)
    assert (result.anomalies, result.status) == ([1], "found")


def test_a_model_that_cannot_be_renewed_is_kept():
    search = HierarchicalSearch(family=Poisson(min_anomalous_rate=60), arl=1000)
    search.fit(counts(400, 2))
    with pytest.warns(UserWarning, match="kept as it was"):
        assert len(search.predict(counts(450, 2, 1) + 80)) >= 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"arl": 0}, "arl must be"),
        ({"arl": "1D"}, "no timestamps"),
        ({"calibration": "online"}, "give arl too"),
        ({"spikes": True}, "spikes=True needs"),
        ({"arl": 100, "calibration": "yes"}, "calibration must be"),
    ],
)
def test_a_bad_budget_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        HierarchicalSearch(**settings).fit(counts(50))
