"""A fleet in columns does what its detectors do alone."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from sktime_cpd import GaussianCUSUM, LatencyShiftDetector, recipes
from sktime_cpd.compose import Fleet
from sktime_cpd.compose._fleet.packing import flatten, pack, stack, unflatten, unpack
from sktime_cpd.compose._fleet.rows import FEW_SERIES
from sktime_cpd.preprocessing import Whitener
from tests.compose.fleet.common import (
    DETECTOR,
    LIVE,
    TRAIN,
    noise,
    one_by_one,
    pairs,
    stepped,
    streamed,
)


def untidy():
    """Return series with memory, gaps, outliers, steps, and a storm of them."""
    X, rng = noise(900, 5, seed=1), np.random.default_rng(2)
    X[1] = lfilter([1], [1, -0.7], X[1])
    X[2] += 5 * (np.arange(900) // 25 % 2) * (np.arange(900) > 350)
    X.iloc[800:, 2] += 40
    X.iloc[500:560, [0, 1]] += 6
    X.iloc[600:, 3] *= 4
    return (X + 30 * (rng.random(X.shape) < 0.003) + 50).mask(
        rng.random(X.shape) < 0.03
    )


X = untidy()
COLUMNAR = {
    "gaussian": GaussianCUSUM(threshold=6.0),
    "spikes": GaussianCUSUM(threshold=6.0, spikes=True, report="onset"),
    "reset": GaussianCUSUM(threshold=6.0, after_alarm="reset", robust=False),
    "online": GaussianCUSUM(threshold=3.0, arl=400, calibration="online"),
    "muted": GaussianCUSUM(
        threshold=4.0, arl=20, calibration="online", after_alarm="reset"
    ),
    "latency": LatencyShiftDetector(threshold=0.1, report="onset"),
    "latency online": LatencyShiftDetector(threshold=0.02, calibration="online"),
    "metric": recipes.metric(
        arl=500, ignore=[("2026-01-01 10:00", "2026-01-01 10:20")]
    ),
    "metric with a cycle": recipes.metric(
        period=50, max_silence=1, after_alarm="reset"
    ),
}
OTHERS = {"pipeline": Whitener() * GaussianCUSUM(threshold=6.0)}


@pytest.fixture(scope="module", params=[*COLUMNAR, *OTHERS])
def case(request):
    detector = (COLUMNAR | OTHERS)[request.param]
    fleet = Fleet(detector).fit(X[:300])
    assert bool(fleet._store.shards.objects) == (request.param in OTHERS)
    return fleet, {key: detector.clone().fit(X[key][:300]) for key in X}


def test_any_chunking_and_a_restart_give_the_alarms_and_states_of_lone_detectors(case):
    fleet, lone = copy.deepcopy(case)
    why = {key: lone[key].explain(X[key][300:]) for key in X}
    expected = sorted((key, row) for key in X for row in why[key]["alarm"])
    assert len(expected) >= 6
    found = []
    for start, stop in [(300, 420), (420, 620), (620, 621), (621, 900)]:
        chunk = X[start:stop]
        if start == 420:
            found += [(key, row + 120) for key, row in stepped(fleet, chunk)]
        else:
            table = fleet.update(chunk).explain(chunk)
            found += pairs(table.assign(ilocs=table["alarm"]), start - 300)
        fleet = pickle.loads(pickle.dumps(fleet))
    assert sorted(found) == expected
    for key in X:
        ours, theirs = fleet.detectors_[key], lone[key].update(X[key][300:])
        assert ours.current_threshold_ == theirs.current_threshold_
        later = X[key].to_numpy()[::-1]
        pd.testing.assert_frame_equal(
            ours.transform_scores(later), theirs.transform_scores(later)
        )


@pytest.mark.parametrize("start", [0, 300], ids=["replayed", "following"])
def test_a_look_equals_that_of_lone_detectors(case, start):
    fleet, lone = case
    assert pairs(fleet.predict(X[start:])) == one_by_one(lone, X[start:])
    ours = fleet.explain(X[start:]).drop(columns="series")
    theirs = pd.concat([lone[key].explain(X[key][start:]) for key in X])
    pd.testing.assert_frame_equal(
        ours, theirs.reset_index(drop=True), check_dtype=False
    )


def test_each_series_replays_its_own_latest_chunk(case):
    fleet, lone = copy.deepcopy(case)
    fleet.update(X[300:500]).update(X[[0, 2]][500:]).update(X[[1, 3, 4]][500:])
    for key in X:
        lone[key].update(X[key][300:500])
    assert pairs(fleet.predict(X[500:])) == one_by_one(lone, X[500:])
    assert one_by_one(fleet.detectors_, X[500:]) == one_by_one(lone, X[500:])


def test_a_first_update_with_the_training_rows_replays_them(case):
    fleet, lone = copy.deepcopy(case)
    assert pairs(fleet.update_predict(X)) == one_by_one(lone, X)


@pytest.mark.parametrize("name", ["online", "metric"])
def test_feedback_reaches_the_budget_of_a_series(name):
    detector = COLUMNAR[name]
    fleet, lone = Fleet(detector).fit(X[:300]), detector.clone().fit(X[2][:300])
    time = lone.explain(X[2][300:500])["alarm_time"].iloc[0]
    raised = lone.update(X[2][300:500]).current_threshold_
    fleet.update(X[300:500]).feedback(True, time, series=2).feedback(True, series=2)
    assert lone.feedback(True, time).feedback(True).current_threshold_ < raised
    assert fleet.detectors_[2].current_threshold_ == lone.current_threshold_
    assert streamed(fleet, X[[2]][500:], 7) == one_by_one({2: lone}, X[[2]][500:])


def test_detectors_can_be_changed_replaced_and_deleted(alone):
    fleet = Fleet(DETECTOR).fit(TRAIN)
    fleet.detectors_["a"].threshold_ = 1e9
    fleet.detectors_["b"] = (Whitener() * GaussianCUSUM(threshold=1e9)).fit(TRAIN["b"])
    fleet.detectors_ = {key: one for key, one in fleet.detectors_.items() if key != "c"}
    del fleet.detectors_["d"]
    assert list(fleet.detectors_) == list("abefgh")
    found = pairs(fleet.update_predict(LIVE.drop(columns=["c", "d"])))
    assert found == [pair for pair in alone if pair[0] > "d"]


def test_a_value_or_a_time_that_the_detector_refuses_fails_alone():
    fleet = Fleet(COLUMNAR["latency"]).fit(X[:300]).update(X[[1]][300:310])
    with pytest.warns(RuntimeWarning, match="2 of 5 series"):
        fleet.update(X[305:320] * [-1, 1, 1, 1, 1])
    assert "negative" in fleet.errors_[0] and "not sorted" in fleet.errors_[1]
    assert [fleet.detectors_[key]._seen for key in X] == [0, 10, 15, 15, 15]


def test_step_takes_arrays_dicts_and_times(alone):
    fleet, found = Fleet(DETECTOR).fit(TRAIN), []
    for n, (time, row) in enumerate(LIVE.iterrows()):
        forms = (row.to_numpy(), row[::-1].to_dict(), row.tolist())
        for key in fleet.step(forms[n % 3], time=(text := time.isoformat())):
            found.append((key, n))
            assert fleet.explain().set_index("series")["alarm_time"][key] == text
    assert sorted(found) == alone
    with pytest.raises(ValueError, match="7 series without names, but fit saw 8"):
        fleet.step(np.zeros(7))
    with pytest.raises(ValueError, match="one value per series"):
        fleet.step(np.zeros((2, 8)))


def test_a_large_fleet_is_small_and_does_not_depend_on_threads():
    n_series = 2_300
    assert n_series > FEW_SERIES
    X = noise(160, n_series).reset_index(drop=True)
    X.iloc[120:, ::20] += 5
    fleet = Fleet(DETECTOR).fit(X.iloc[:100, :50])
    models = list(fleet.detectors_.values())
    fleet.detectors_ = {key: models[key % 50] for key in X}
    expected = pairs(fleet.predict(X[100:]))
    assert expected == one_by_one(fleet.detectors_, X[100:])
    fleet.n_jobs = 2
    assert pairs(fleet.update_predict(X[100:])) == expected
    assert len(fleet.detectors_[20].predict(X[20][100:]))
    assert len(pickle.dumps(fleet)) < 2_048 * n_series


def test_packing_loses_nothing():
    tree = {"a": [1, 2.5, None], "b": (np.eye(2), "x", True), 3: pd.Timedelta("1D")}
    tree |= {"big": 2**60 + 1, "ints": np.arange(3)}
    numbers = []
    back = unflatten(flatten(tree, numbers), np.concatenate(numbers))
    assert repr(back) == repr(tree)
    matrix = np.array([[1, np.nan, 0.0, 1, 7], [2, np.nan, -0.0, 2, 7]])
    assert pack(matrix)["distinct"].shape == (2, 2)
    assert unpack(pack(matrix)).tobytes() == matrix.tobytes()
    other = np.array([[3, np.nan, 5, 4, 8], [3, np.nan, 6, 4, 8]])
    both = unpack(stack(pack(matrix), pack(other)))
    assert both.tobytes() == np.vstack([matrix, other]).tobytes()
