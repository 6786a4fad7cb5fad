"""The monitor's parameters, its bands, and untidy clocks."""

import pickle
import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest

from sktime_cpd.recipes import metric
from tests.methods.metric.series import (
    AT,
    DAY,
    HOUR,
    TIME,
    TRAIN,
    N,
    during,
    watch,
    wave,
)
from tests.methods.metric.troubles import DIP, TROUBLES, daily

RARE = {"arl": 1e6}
X = pd.Series(daily(np.random.default_rng(0)), TIME)
HOLIDAY = "2026-03-26"


def fitted(**settings):
    return metric(**RARE | settings).fit(X[:TRAIN])


def on_holiday():
    return X.where(TIME.normalize() != HOLIDAY, X / 3)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("counter_that_resets", "counter"),
        ("rare_errors", "count"),
        ("success_ratio", "ratio"),
        ("steady_growth", "gauge"),
    ],
)
def test_the_kind_is_recognised(name, kind):
    x, _ = TROUBLES[name](np.random.default_rng(0))
    assert metric().fit(x[:TRAIN]).kind_ == kind


@pytest.mark.parametrize(
    ("period", "cycle"), [("auto", DAY), ("W", DAY), (["h", "D"], DAY), (100, 100)]
)
def test_the_cycle_holds_the_periods(period, cycle):
    assert fitted(period=period).cycle_ == cycle


def test_a_period_is_found_without_stamps():
    x = X.to_numpy() - DIP
    monitor = metric(**RARE).fit(x[:TRAIN])
    assert monitor.cycle_ == DAY
    assert monitor.predict(x[TRAIN:])["ilocs"].tolist() == [AT - TRAIN]


@pytest.mark.parametrize(("direction", "start"), [("up", AT + DAY), ("down", AT)])
def test_the_other_direction_neither_alarms_nor_teaches(direction, start):
    x = X - 40 * during(AT, 6 * HOUR) + 40 * during(AT + DAY, 6 * HOUR)
    assert watch(x, direction=direction, **RARE)["alarm"].tolist() == [start]


@pytest.mark.parametrize("least", [40, "25%"])
def test_a_change_below_min_change_does_not_alarm(least):
    x = X - DIP - 60 * during(AT + DAY, HOUR)
    assert watch(x, min_change=least, **RARE)["alarm"].tolist() == [AT + DAY]


@pytest.mark.parametrize("absent", [True, False], ids=["no rows", "NaN"])
def test_silence_is_an_incident(absent):
    live = X.mask(during(AT, 5 * HOUR))[TRAIN:]
    live = live.dropna() if absent else live
    assert fitted().incidents(live).empty
    assert fitted(max_silence="5h").incidents(live).empty
    (incident,) = fitted(max_silence="1h").incidents(live).itertuples()
    assert incident.kind == "missing"
    assert (incident.start, incident.end) == (TIME[AT], TIME[AT + 5 * HOUR])
    assert incident.alarm_time == TIME[AT + (5 if absent else 1) * HOUR]


def test_a_heartbeat_reports_silence_once():
    monitor = fitted(max_silence=3)
    beats = [monitor.step(np.nan, time=time) for time in TIME[TRAIN : TRAIN + 8]]
    assert np.flatnonzero(beats).tolist() == [3]


@pytest.mark.parametrize(
    "ignore",
    [
        HOLIDAY,
        [date(2026, 3, 26)],
        pd.DatetimeIndex([HOLIDAY]),
        [("2026-03-25", HOLIDAY)],
        (f"{HOLIDAY} 00:00", f"{HOLIDAY} 23:55"),
    ],
)
def test_an_ignored_day_neither_alarms_nor_teaches(ignore):
    live = on_holiday()[TRAIN:]
    monitor = fitted(ignore=ignore)
    assert monitor.predict(live).empty
    pd.testing.assert_frame_equal(monitor.bands(live), monitor.bands(X[TRAIN:]))


def test_a_running_monitor_takes_more_days_to_ignore():
    live = on_holiday()[TRAIN:]
    monitor = fitted(max_silence="1h").update(live[:100])
    assert len(monitor.predict(live[100:])) == 1
    with pytest.raises(ValueError, match="ignore must hold"):
        monitor.set_params(ignore=["soon"])
    monitor.set_params(ignore=[HOLIDAY])
    assert monitor.predict(live[100:]).empty
    assert monitor.predict(live[100:].drop(live[HOLIDAY].index)).empty


def test_overlapping_polls_are_counted_and_warn_once():
    live, monitor, alarms = (X - DIP)[TRAIN:], fitted(), []
    starts = range(2, len(live), 200)
    with pytest.warns(UserWarning, match="earlier than the newest") as caught:
        for start in starts:
            poll = live[start - 2 : start + 200]
            alarms += poll.index[monitor.update_predict(poll)["ilocs"]].tolist()
    assert alarms == [TIME[AT]]
    assert len(caught) == 1
    assert monitor.late_rows_ == 2 * (len(starts) - 1)


def test_a_clock_that_steps_back_is_accepted_in_fit_and_after():
    back = pd.to_timedelta(np.arange(N) // (5 * DAY), "h")
    x = wave((TIME - back).hour + (TIME - back).minute / 60) + (X - wave()).to_numpy()
    with warnings.catch_warnings(action="ignore"):
        assert watch(np.array(x) - DIP, TIME - back, **RARE)["alarm"].tolist() == [AT]


def test_chunks_steps_and_restarts_agree_on_timed_rows():
    live = (X - DIP).mask(during(AT + 100, 20))[AT - 200 : AT + 200]
    monitors = [fitted(max_silence=6).update(X[TRAIN : AT - 200]) for _ in range(3)]
    expected = monitors[0].predict(live)["ilocs"].tolist()
    assert len(expected) == 2
    stepped = [monitors[1].step(x, time=time) for time, x in live.items()]
    assert np.flatnonzero(stepped).tolist() == expected
    monitor, found = monitors[2], []
    for start in range(0, len(live), 7):
        found += (start + monitor.update_predict(live[start:][:7])["ilocs"]).tolist()
        monitor = pickle.loads(pickle.dumps(monitor))
    assert found == expected


def test_the_band_follows_the_wave_and_holds_the_rows():
    live = X[TRAIN:]
    band = fitted(arl=10_000).bands(live)
    assert band.columns.tolist() == ["expected", "lower", "upper"]
    assert band.index.equals(live.index)
    assert (band["expected"] - wave()[TRAIN:]).std() < 2
    assert live.between(band["lower"], band["upper"]).mean() > 0.999
    assert (band["upper"] - band["lower"]).median() < 12 * 3


def test_a_counter_has_a_band_around_its_total():
    total = TROUBLES["counter_that_resets"](np.random.default_rng(0))[0][:AT]
    total = pd.Series(total, TIME[:AT])
    band = metric().fit(total[:TRAIN]).bands(total[TRAIN:])
    assert total[TRAIN:].between(band["lower"], band["upper"]).mean() > 0.999
    assert (band["upper"] - band["lower"]).max() < 400


def test_columns_that_fail_together_are_one_incident():
    other = daily(np.random.default_rng(1))
    frame = pd.DataFrame(
        {"a": X - 2 * DIP, "b": other - np.roll(DIP, 3), "c": np.cumsum(other[::-1])}
    )
    monitor = metric(**RARE).fit(frame[:TRAIN])
    assert monitor.kind_ == ["gauge", "gauge", "counter"]
    assert monitor.incidents(frame[TRAIN:])["columns"].tolist() == [["a"]]
    assert monitor.bands(frame[TRAIN:])["b"].shape == (N - TRAIN, 3)


@pytest.mark.parametrize("seasonal", [False, True])
def test_a_column_without_training_values_is_learnt_from_the_stream(seasonal):
    late = daily(np.random.default_rng(1)) - (0 if seasonal else wave()) - 2 * DIP
    frame = pd.DataFrame({"a": X, "b": np.where(np.arange(N) < TRAIN, np.nan, late)})
    alarms = TRAIN + metric(**RARE).fit(frame[:TRAIN]).predict(frame[TRAIN:])["ilocs"]
    # A daily cycle takes a day to show.
    assert alarms[alarms >= TRAIN + seasonal * DAY].tolist() == [AT]


@pytest.mark.parametrize(("height", "found"), [(90, []), (130, [5])])
def test_a_raised_threshold_lets_a_new_record_through(height, found):
    x = np.random.default_rng(0).normal(size=9000)
    x[2100::200] = 100
    monitor = metric(**RARE).fit(x[:2000]).update(x[2000:8800])
    assert monitor.current_threshold_ > 10 * monitor.threshold_
    x[8805] = height
    assert monitor.update_predict(x[8800:8850])["ilocs"].tolist() == found
    assert monitor.current_threshold_ > 10 * monitor.threshold_


def test_the_last_word_on_an_alarm_decides_the_limits():
    def width(*verdicts):
        monitor = fitted().update((X - DIP)[TRAIN : AT + 100])
        for real in verdicts:
            monitor.feedback(real)
        band = monitor.bands(X[AT + 100 :])
        return (band["upper"] - band["lower"]).mean()

    assert width(True) == width(False, True) <= width() < width(False)
    assert width(False) == width(False, False) == width(True, False)


def test_a_daily_fault_is_taken_for_a_job_unless_it_is_confirmed():
    starts = AT + DAY * np.arange(4)
    x = X - 30 * sum(during(start, HOUR) for start in starts)

    def days_found(*verdicts):
        monitor, found = fitted().update(x[TRAIN:AT]), []
        for day, start in enumerate(starts):
            if len(monitor.update_predict(x[start : start + DAY])):
                found.append(day)
                for real in verdicts:
                    monitor.feedback(real)
        return found

    assert days_found() == [0, 1]
    assert days_found(True) == days_found(False, True) == [0, 1, 2, 3]
    assert days_found(True, False) == days_found(False)


def test_the_band_is_wider_for_a_while_after_a_large_incident():
    live = (X - 30 * DIP)[TRAIN:]
    band = fitted().bands(live)
    quiet = fitted().bands(X[TRAIN:])
    ratio = (band["upper"] - band["lower"]) / (quiet["upper"] - quiet["lower"])
    assert ratio[TIME[AT + 2 * HOUR + 2]] > 2
    assert ratio[TIME[AT + 12 * HOUR]] < 1.2


def test_a_week_of_minutes_is_saved_in_under_200_kb():
    time = pd.date_range("2026", periods=8 * 1440, freq="min")
    x = pd.Series(np.random.default_rng(0).normal(size=len(time)), time)
    assert len(pickle.dumps(metric().fit(x[:-1440]).update(x[-1440:]))) < 200_000


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"kind": "timer"}, "kind must be"),
        ({"direction": "left"}, "direction must be"),
        ({"min_change": "5"}, "min_change must be"),
        ({"min_change": -1}, "min_change must be"),
        ({"max_silence": 0}, "max_silence must be"),
        ({"max_silence": "1h"}, "no timestamps"),
        ({"ignore": [HOLIDAY]}, "no timestamps"),
        ({"ignore": [(HOLIDAY, "2026-03-01")]}, "ignore must hold"),
        ({"period": "often"}, "period must be"),
    ],
)
def test_a_bad_setting_is_named(setting, message):
    with pytest.raises(ValueError, match=message):
        metric(**setting).fit(X.to_numpy()[:TRAIN])
