"""The fast ways of ``step`` leave a stream exactly as ``update`` does."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from sktime_cpd import GaussianCUSUM
from sktime_cpd.preprocessing import SeasonalAdjuster

FORMS = {
    "Timestamp": lambda stamp: stamp,
    "datetime": lambda stamp: stamp.to_pydatetime(),
    "text": lambda stamp: stamp.isoformat(),
}


def hourly(zone, wave=0):
    """Return rows with gaps, a change of the clocks, and an incident at row 1,300."""
    index = pd.date_range("2024-02-10", periods=1700, freq="h", tz=zone)
    x = pd.Series(np.random.default_rng(0).normal(size=1700), index)
    x += wave * np.sin(index.hour.to_numpy() * np.pi / 12)
    x.iloc[1300:1400] += 6
    x = x.drop(index[1100:1107])
    return x[:1000], x[1000:]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("seasonal", [False, True])
def test_timed_steps_equal_one_update(seasonal, zone, form):
    train, live = hourly(zone, wave=20 * seasonal)
    detector = SeasonalAdjuster(period="D") * GaussianCUSUM() if seasonal else None
    stepped = (detector or GaussianCUSUM()).fit(train)
    whole, (first, rest) = copy.deepcopy(stepped), (live[:350], live[350:])
    expected = whole.update_predict(first)["ilocs"].tolist()
    assert expected[-1] in range(293, 299)
    found = [stepped.step(x, FORMS[form](time)) for time, x in first.items()]
    assert np.flatnonzero(found).tolist() == expected
    pd.testing.assert_frame_equal(stepped.incidents(rest), whole.incidents(rest))
    pd.testing.assert_frame_equal(*(d.transform_scores(rest) for d in (stepped, whole)))
    stepped.feedback(True, alarm=first.index[expected[-1]])


@pytest.mark.parametrize("scale", [1, 1.0, 1000, 10**9])
def test_epoch_numbers_place_rows_in_their_season(scale):
    train, live = (
        x.set_axis(x.index.as_unit("s").asi8 * scale) for x in hourly(None, wave=20)
    )
    detector = (SeasonalAdjuster(period="D") * GaussianCUSUM()).fit(train)
    expected = detector.predict(live)["ilocs"].tolist()
    found = [detector.step(x, time) for time, x in live.items()]
    assert np.flatnonzero(found).tolist() == expected
    detector.feedback(True, alarm=live.index[expected[-1]])


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (pd.Timestamp("2024-03-01", tz="UTC"), "earlier than the latest row"),
        (pd.Timestamp("2025-01-01"), "no time zone"),
        (pd.NaT, "missing"),
        ("soon", "tells no time"),
        (17, "tells no time"),
    ],
)
def test_a_bad_time_is_refused_in_a_running_stream(time, message):
    train, live = hourly("UTC")
    detector = GaussianCUSUM().fit(train)
    for stamp, x in live[:9].items():
        detector.step(x, stamp)
    saved = pickle.dumps(detector)
    with pytest.raises(ValueError, match=message):
        detector.step(0.0, time)
    assert pickle.dumps(detector) == saved


@pytest.mark.parametrize("n_columns", [1, 2])
@pytest.mark.parametrize("stop", [120, 161, 165, 260, 400])
def test_incidents_hear_of_the_rows_that_step_took(n_columns, stop):
    X = np.random.default_rng(0).normal(size=(1500, n_columns))
    X[1100:1160, 0] += 2.5
    X[1250:, 0] -= 4
    stepped, live = GaussianCUSUM().fit(X[:1000]), X[1000:]
    whole = copy.deepcopy(stepped).update(live[: stop - 1])
    whole.update(live[stop - 1 : stop])
    for row in live[:stop]:
        stepped.step(row if n_columns > 1 else float(row[0]))
    restarted = pickle.loads(pickle.dumps(stepped))
    for rows in (live[stop:], live[stop - 1 : stop]):
        for detector in (stepped, restarted):
            pd.testing.assert_frame_equal(
                detector.incidents(rows), whole.incidents(rows)
            )


def test_a_threshold_set_by_hand_holds_from_the_next_step():
    x = np.random.default_rng(0).normal(size=1010)
    detector = GaussianCUSUM().fit(x[:1000])
    assert not any(map(detector.step, x[1000:]))
    detector.threshold_ = 0.5
    assert detector.step(3.0)
