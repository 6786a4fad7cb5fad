"""Every detector keeps an alarm budget, takes feedback and lists incidents."""

import pickle

import numpy as np
import pandas as pd
import pytest

from sktime_cpd.base._budget import ALLOWANCE
from tests.registry import (
    CHANGE,
    ENTRIES,
    N_LIVE,
    N_TRAIN,
    every_monitor,
    finds_step,
    fitted,
    make,
    rows,
    stream,
)

ARL = 2000


def online(name):
    return fitted(name, 1, arl=ARL, calibration="online")


def storm(n_rows, size=12, every=150):
    """Return noise that jumps up or down again and again."""
    x = np.random.default_rng(5).normal(100, 2, n_rows)
    return x + size * (np.arange(n_rows) // every % 2)


def timed(x, start=0):
    return pd.Series(x, pd.date_range("2026", periods=start + len(x), freq="h")[start:])


@every_monitor
def test_a_storm_stays_within_the_budget(name):
    detector, x = online(name), storm(9000)
    assert detector.current_threshold_ == detector.threshold_
    assert 1 <= len(detector.update_predict(x)) <= len(x) / ARL + ALLOWANCE
    assert detector.current_threshold_ >= detector.threshold_


@every_monitor
def test_chunks_steps_and_a_restart_agree_on_a_budget(name):
    x = storm(1500)
    expected = rows(online(name).predict(x))
    detector, found = online(name), []
    for start in range(0, len(x), 170):
        found += [start + r for r in rows(detector.update_predict(x[start:][:170]))]
        detector = pickle.loads(pickle.dumps(detector))
    assert found == expected
    detector = online(name)
    assert [t for t, value in enumerate(x) if detector.step(value)] == expected


@every_monitor
def test_a_large_incident_is_found_right_after_a_storm(name):
    x = storm(6400)
    x[6100:] += 400
    assert finds_step(name, rows(online(name).predict(x)), 6100)


@every_monitor
def test_arl_may_be_a_duration(name):
    train = stream(1)[0][:, 0]
    detector = make(name, arl="30D").fit(timed(train))
    assert detector.arl_ == 720
    assert detector.threshold_ == make(name, arl=720).fit(timed(train)).threshold_
    with pytest.raises(ValueError, match="no timestamps"):
        make(name, arl="30D").fit(train)


@every_monitor
def test_feedback_takes_a_real_alarm_off_the_budget(name):
    detector = online(name).update(stream(1)[1][: CHANGE + ENTRIES[name].delay])
    raised = detector.current_threshold_
    assert raised > detector.threshold_
    assert detector.feedback(True).current_threshold_ < raised
    assert detector.feedback(False).current_threshold_ == raised


@every_monitor
def test_an_excursion_is_one_incident_in_any_chunking(name):
    train = stream(1)[0][:, 0]
    x = np.random.default_rng(6).normal(100, 2, N_LIVE)
    x[CHANGE : CHANGE + 200] += 20
    live = timed(x, N_TRAIN)
    detector = make(name, arl=1e6).fit(timed(train))
    whole = detector.incidents(live)
    (incident,) = whole.itertuples()
    slack = pd.Timedelta(hours=15)
    assert abs(incident.start - live.index[CHANGE]) <= slack
    assert abs(incident.end - live.index[CHANGE + 200]) <= slack
    assert incident.kind == "level up"
    assert incident.expected == pytest.approx(100, abs=3)
    assert incident.observed == pytest.approx(120, abs=8)

    early, late = live[: CHANGE + 150], live[CHANGE + 150 :]
    assert detector.update(early).incidents(early)["end"].isna().tolist() == [True]
    pd.testing.assert_frame_equal(detector.update(late).incidents(late), whole)
