"""The forms of input that every detector accepts, survives or refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sktime.exceptions import NotFittedError

from sktime_cpd._params import find_param
from tests.registry import (
    CHANGE,
    ENTRIES,
    N_LIVE,
    N_TRAIN,
    every_detector,
    every_monitor,
    finds_step,
    fitted,
    make,
    rows,
    stream,
)

FORMS = [
    lambda x: x[:, None],
    lambda x: x.tolist(),
    lambda x: x.astype(np.int32),
    lambda x: x.astype(np.float32),
    lambda x: pd.Series(x),
    lambda x: pd.Series(x, name="load"),
    lambda x: pd.DataFrame({"load": x}),
    lambda x: pd.Series(x).astype("Int64"),
    lambda x: pd.DataFrame({"load": x}).astype("double[pyarrow]"),
]
HOURS = pd.date_range("2026-03-20", periods=N_LIVE, freq="h")
INDEXES = [
    HOURS,
    HOURS.tz_localize("UTC").tz_convert("Europe/Prague"),
    HOURS.to_period("h"),
    HOURS + pd.to_timedelta(np.arange(N_LIVE) // 50, "D"),
    HOURS[: N_LIVE // 2].repeat(2),
    pd.Index(np.arange(N_LIVE) / 7),
]


@every_detector
def test_containers_and_dtypes_give_the_same_alarms(name):
    train, live = (np.round(part[:, 0]) for part in stream(1))
    detector = make(name).fit(train)
    expected = rows(detector.predict(live))
    for form in FORMS:
        assert rows(detector.predict(form(live))) == expected
    assert rows(make(name).fit(FORMS[-1](train)).predict(live)) == expected


@every_monitor
def test_booleans_are_numbers(name):
    rate = np.repeat([0.1, 0.95], [N_TRAIN + CHANGE, N_LIVE - CHANGE])
    lost = np.random.default_rng(0).random(len(rate)) < rate
    detector = make(name).fit(lost[:N_TRAIN])
    alarms = rows(detector.predict(lost[N_TRAIN:]))
    assert alarms == rows(detector.predict(lost[N_TRAIN:].astype(float)))
    assert finds_step(name, alarms)


@every_monitor
def test_any_sorted_index_is_kept(name):
    detector, live = fitted(name), stream()[1]
    for index in INDEXES:
        X = pd.DataFrame(live, index=index)
        assert finds_step(name, rows(detector.predict(X)))
        assert detector.transform_scores(X).index.equals(index)


@every_monitor
def test_missing_values_carry_no_evidence(name):
    train, live = stream()
    train[100:150] = train[::37, 1] = np.nan
    live[20:120] = live[::11] = live[150:, 1] = np.nan
    detector = make(name).fit(train)
    assert rows(detector.update_predict(np.full((5000, 2), np.nan))) == []
    alarms = rows(detector.predict(live))
    assert finds_step(name, alarms)
    assert not np.isnan(live[alarms]).all(axis=1).any()
    assert min(alarms) >= CHANGE
    assert np.isfinite(detector.transform_scores(live)["score"].iloc[-1])


@every_monitor
@pytest.mark.parametrize(
    "reference", ["constant", "mostly zero", "tied", "duplicate", "constant column"]
)
def test_degenerate_references_stay_quiet_and_find_a_step(name, reference):
    rng, n = np.random.default_rng(4), N_TRAIN + N_LIVE
    noise = rng.normal(100, 2, n)
    X = {
        "constant": np.full((n, 1), 7.0),
        "mostly zero": (rng.random((n, 1)) < 0.05) * 1.0,
        "tied": rng.integers(5, 7, (n, 1)) * 1.0,
        "duplicate": np.column_stack([noise, noise]),
        "constant column": np.column_stack([noise, np.full(n, 7.0)]),
    }[reference]
    X[N_TRAIN + CHANGE :] += 12
    alarms = rows(make(name).fit(X[:N_TRAIN]).predict(X[N_TRAIN:]))
    assert finds_step(name, alarms)
    assert min(alarms) >= CHANGE


@every_monitor
def test_one_wild_outlier_does_no_harm(name):
    train, live = stream()
    train[400, 0] = live[100, 0] = 1e9
    alarms = rows(make(name).fit(train).predict(live))
    if ENTRIES[name].spikes:
        alarms.remove(100)
    assert finds_step(name, alarms)
    assert min(alarms) >= CHANGE


@every_detector
def test_an_empty_chunk_does_nothing(name):
    detector = fitted(name)
    saved = pickle.dumps(detector)
    for empty in ([], np.empty((0, 2)), pd.DataFrame(columns=[0, 1])):
        assert rows(detector.update_predict(empty)) == []
        assert len(detector.explain(empty)) == 0
    assert pickle.dumps(detector) == saved


@every_detector
def test_bad_input_is_named_and_loses_no_state(name):
    train, live = (pd.DataFrame(part, columns=["a", "b"]) for part in stream())
    detector = make(name).fit(train).update(live[:50])
    saved, live = pickle.dumps(detector), live[50:].reset_index(drop=True)
    always_bad = [
        (live.assign(b=live["b"].mask(live.index == 7, np.inf)), "row 7, column 'b'"),
        (live.assign(b="text"), "Column 'b'.*not numeric"),
        (live.assign(b=pd.Timestamp("2026")), "Column 'b'.*index"),
        (live[::-1], "not sorted: row 1.*sort_index"),
    ]
    other_columns = [
        (live.rename(columns={"b": "c"}), r"missing \['b'\], unexpected \['c'\]"),
        (np.ones((5, 3)), "3 columns, but fit saw 2"),
    ]
    calls = [(detector.fit, *case) for case in [*always_bad, (train[:2], "Too few")]]
    for method in (detector.update, detector.predict):
        calls += [(method, *case) for case in always_bad + other_columns]
    calls.append((detector.step, [1.0, np.inf], "infinite"))
    for method, X, message in calls:
        with pytest.raises((ValueError, TypeError), match=message):
            method(X)
        assert pickle.dumps(detector) == saved


@every_monitor
@pytest.mark.parametrize(
    ("key", "value"),
    [("arl", -1), ("arl", 1e300), ("threshold", "high"), ("after_alarm", "forget")],
)
def test_a_bad_parameter_is_named(name, key, value):
    detector = make(name)
    detector.set_params(**{find_param(detector, key): value})
    with pytest.raises(ValueError, match=f"{key} must be"):
        detector.fit(stream()[0])
    assert not detector.is_fitted


@every_detector
def test_use_before_fit_is_refused(name):
    detector = make(name)
    for method in (detector.predict, detector.update, detector.step):
        with pytest.raises(NotFittedError):
            method([1.0])
