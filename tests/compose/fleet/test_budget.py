"""One budget for a fleet, and its incidents."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from sktime_cpd import GaussianCUSUM
from sktime_cpd.base._budget import ALLOWANCE
from sktime_cpd.compose import Fleet
from sktime_cpd.preprocessing import Whitener
from sktime_cpd.recipes import metric
from tests.compose.fleet.common import noise, pairs, stepped, streamed

N_SERIES, ARL = 40, 240
QUIET = noise(6_400, N_SERIES)
LIVE = QUIET[400:]


@pytest.fixture(scope="module")
def fitted():
    return Fleet(GaussianCUSUM(), arl="4h").fit(QUIET[:400])


@pytest.fixture
def fleet(fitted):
    return copy.deepcopy(fitted)


def storm(n_rows):
    """Return rows in which every series steps by a few scales again and again."""
    rng = np.random.default_rng(3)
    steps = (rng.random((n_rows, N_SERIES)) < 0.01) * rng.normal(
        0, 2, (n_rows, N_SERIES)
    )
    return LIVE[:n_rows] + np.cumsum(steps, axis=0).clip(-5, 5)


def delay(fleet, X, key, row):
    alarms = [at for series, at in pairs(fleet.predict(X)) if series == key]
    return min((at - row for at in alarms if at >= row), default=np.inf)


def test_the_run_length_is_that_of_the_whole_fleet(fleet):
    assert fleet.detectors_[0].arl_ == ARL * N_SERIES
    expected = len(LIVE) / ARL
    # The debt stays at a few alarms, so the count is at most a little over.
    assert expected - 3 * expected**0.5 < len(fleet.incidents(LIVE)) < expected + 8


def test_no_data_can_break_the_budget(fleet):
    X = storm(3_000) * np.exp(np.arange(3_000) / 50)[:, None]
    rows = X.index.get_indexer(fleet.incidents(X)["alarm_time"])
    assert len(rows) >= len(X) / ARL
    excess = np.arange(len(rows)) - rows / ARL
    assert (excess - np.minimum.accumulate(excess)).max() + 1 <= ALLOWANCE


@pytest.mark.parametrize("pipeline", [False, True])
def test_any_chunking_and_a_restart_give_the_same_alarms_and_incidents(fleet, pipeline):
    X = storm(300)
    if pipeline:
        X = X.iloc[:, :4] * 3
        fleet = Fleet(Whitener() * GaussianCUSUM(), arl=60).fit(QUIET.iloc[:400, :4])
    expected, incidents = pairs(fleet.predict(X)), fleet.incidents(X)
    assert len(incidents) >= 3
    found = streamed(fleet, X[:100], 33)
    found += [(key, row + 100) for key, row in stepped(fleet, X[100:150])]
    found += pairs(fleet.update_predict(X[150:]), 150)
    fleet = pickle.loads(pickle.dumps(fleet))
    assert sorted(found) == expected
    assert pairs(fleet.predict(X[150:].iloc[:, ::-1]), 150) == [
        p for p in expected if p[1] >= 150
    ]
    later = fleet.incidents(X[150:])
    earlier = incidents.set_index("alarm_time").loc[later["alarm_time"]]
    assert len(later) and later["series"].tolist() == earlier["series"].tolist()


def test_a_noisy_series_does_not_use_up_the_share_of_the_others(fleet):
    X = LIVE[:1_500].copy()
    X.iloc[1_000:, 7] += 2
    alone = delay(fleet, X, 7, 1_000)
    X[0] += (
        6
        * (np.arange(len(X)) // 30 % 2)
        * np.random.default_rng(0).gamma(2, size=50).repeat(30)
    )
    counts = fleet.predict(X)["series"].value_counts()
    assert counts[0] <= 12 < len(fleet.detectors_[0].predict(X[0]))
    assert delay(fleet, X, 7, 1_000) <= alone + 2


def test_an_outage_is_one_incident_and_one_charge(fleet):
    X, down = LIVE[:300].copy(), list(range(5, 35))
    X.iloc[20:80, down] -= 6
    X.iloc[20:80, 12] -= 20
    incidents = fleet.update(X[:50]).incidents(X[:50])
    assert incidents["series"].map(sorted).tolist() == [down]
    outage = incidents.iloc[0]
    assert outage["series"][0] == 12 and outage["kind"] == "level down"
    assert outage["start"] == X.index[20] and pd.isna(outage["end"])
    assert outage["observed"] - outage["expected"] == pytest.approx(-26, abs=4)
    ended = fleet.update(X[50:120]).incidents(X[50:120])
    assert len(ended) == 1 and X.index[80] <= ended["end"][0] <= X.index[85]
    assert fleet._store.course.budget.owed[0][0] == 1


def test_a_fleet_without_a_budget_groups_its_incidents_too():
    X = LIVE.iloc[:200, :6].to_numpy().copy()
    X[50:, :3] += 6
    X[120:, 5] += 6
    fleet = Fleet(GaussianCUSUM(threshold=14.0)).fit(QUIET.iloc[:400, :6].to_numpy())
    incidents = fleet.update(X[:100]).incidents(X[100:])
    assert incidents["series"].map(sorted).tolist() == [[0, 1, 2], [5]]
    assert incidents["start"].tolist() == [-50, 20]


@pytest.mark.parametrize("series, size", [([3], 100), (range(N_SERIES), 6)])
def test_a_huge_or_wide_incident_pages_right_after_a_storm(fleet, series, size):
    X = storm(1_530)
    fleet.update(X[:1_500])
    assert np.median(fleet._store.course.budget.factors(np.arange(N_SERIES))) > 10
    anyway = set(fleet.predict(X[1_500:])["series"])
    X.iloc[1_500:, list(series)] += size
    latest = fleet.incidents(X[1_500:]).iloc[-1]
    assert latest["alarm_time"] >= X.index[1_500]
    assert len(set(latest["series"]) & set(series) - anyway) >= len(series) / 4


def test_confirmed_incidents_are_not_charged(fleet):
    X, told, found = LIVE[:1_600].copy(), copy.deepcopy(fleet), []
    for key in range(N_SERIES):
        X.iloc[40 * key + 5 : 40 * key + 20, key] += 5
    for start in range(0, len(X), 40):
        if start // 40 in told.update_predict(X[start:][:40])["series"].tolist():
            found.append(told.feedback(True, series=start // 40))
    assert len(found) == N_SERIES
    assert fleet.update_predict(X)["series"].nunique() < 0.6 * N_SERIES


def test_the_last_word_on_an_incident_stands(fleet):
    with pytest.raises(ValueError, match="no alarm yet"):
        fleet.feedback(True)
    X = storm(600)
    time = fleet.update(X[:300]).incidents(X[:300])["alarm_time"].iloc[-2]
    unsaid = pairs(fleet.predict(X[300:]))
    once = pairs(fleet.feedback(True, time).predict(X[300:]))
    fleet = pickle.loads(pickle.dumps(fleet))
    assert pairs(fleet.feedback(True, time).predict(X[300:])) == once != unsaid
    assert pairs(fleet.feedback(False, time).predict(X[300:])) == unsaid
    with pytest.raises(ValueError, match="no fitted series 'x'"):
        fleet.feedback(True, series="x")
    with pytest.raises(ValueError, match="has no alarm at"):
        fleet.feedback(True, QUIET.index[0])


def test_a_budget_needs_time_for_a_duration_and_a_good_number():
    with pytest.raises(ValueError, match="arl='1D' is a duration"):
        Fleet(GaussianCUSUM(), arl="1D").fit(QUIET[:400].to_numpy())
    with pytest.raises(ValueError, match="arl must be"):
        Fleet(GaussianCUSUM(), arl=0).fit(QUIET[:400])


def test_idle_series_that_wake_up_do_not_silence_the_fleet():
    X = noise(1_000, 300)
    # One more wakes up for a moment at every other row.
    X.iloc[:, 1:] = 0.0
    for key in X.columns[1:]:
        X.iloc[400 + 2 * key, key] = 1.0
    fleet, found = Fleet(metric(), arl=40).fit(X[:400]).update(X[400:800]), []
    for chunk in np.split(np.arange(800, 1_000), 10):
        trial = X.iloc[chunk].copy()
        trial[0] += 20
        found.append(delay(fleet, trial, 0, 0) < 10)
        fleet.update(X.iloc[chunk])
    assert all(found)
