"""The ordinary life of a metric gives one alarm per incident, and few others."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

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

SEEDS = range(5)
#: The false alarms that five runs on their budget exceed once in a thousand times.
MOST_OTHERS = poisson.ppf(0.999, len(SEEDS) * (N - TRAIN) / 10_000)
PRAGUE = TIME.tz_localize("UTC").tz_convert("Europe/Prague")


def in_prague(seed):
    """Return a daily wave that follows Prague's wall clock into summer time."""
    hours = np.array(PRAGUE.hour + PRAGUE.minute / 60)
    return wave(hours) + np.random.default_rng(seed).normal(0, 3, N)


def inside(incidents, start, rows):
    return incidents[incidents["alarm"].between(start, start + rows - 1)]


@pytest.mark.parametrize("name", TROUBLES)
def test_each_incident_alarms_once(name):
    others = 0
    for seed in SEEDS:
        x, spans = TROUBLES[name](np.random.default_rng(seed))
        incidents = watch(x)
        assert [len(inside(incidents, *span)) for span in spans] == [1] * len(spans)
        others += len(incidents) - len(spans)
    assert others <= MOST_OTHERS


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("stuck_sensor", "flat"),
        ("outage_across_the_morning", "level down"),
        ("counter_that_wraps", "level down"),
        ("wave_without_noise", "level up"),
    ],
)
def test_an_incident_has_its_kind_start_and_end(name, kind):
    x, [(start, rows)] = TROUBLES[name](np.random.default_rng(0))
    (incident,) = inside(watch(x), start, rows).itertuples()
    slack = pd.Timedelta("15min")
    assert incident.kind == kind
    assert abs(incident.start - TIME[start]) <= slack
    assert abs(incident.end - TIME[start + rows]) <= slack


@pytest.mark.parametrize("name", ["wave_without_noise", "square_wave", "constant"])
def test_a_metric_without_noise_has_no_false_alarm(name):
    assert watch(TROUBLES[name](None)[0])["alarm"].tolist() == [AT]


def test_a_lasting_step_closes_when_it_has_become_normal():
    x = daily(np.random.default_rng(0)) + 40 * during(AT, N)
    (incident,) = watch(x, arl=1e6).itertuples()
    assert pd.Timedelta("2D") < incident.end - incident.start < pd.Timedelta("3D")


def test_a_trend_goes_on_through_a_gap():
    x, _ = TROUBLES["disk_that_fills"](np.random.default_rng(0))
    kept = ~during(AT - 3 * DAY, DAY)
    assert watch(x[kept], TIME[kept], arl=1e6)["alarm_time"].tolist() == [TIME[AT]]


def test_a_new_nightly_job_alarms_on_its_first_nights_only():
    rng = np.random.default_rng(0)
    x = daily(rng)
    for day in range(10, 28):
        x[during(day * DAY + 2 * HOUR + rng.integers(-2, 3), 3)] += 200
    nights = watch(x, arl=1e6)["alarm"] // DAY
    assert 10 in nights.tolist()
    assert nights.max() <= 12


def test_only_the_first_weekend_alarms_after_five_weekdays():
    x, _ = TROUBLES["quiet_weekends"](np.random.default_rng(0))
    alarms = watch(x, train=5 * DAY, arl=1e5)["alarm"]
    assert alarms[alarms >= 7 * DAY].tolist() == [AT]


def test_a_cycle_that_training_did_not_show_is_picked_up():
    x = daily(np.random.default_rng(0)) - DIP
    alarms = watch(x, train=6 * HOUR, arl=1e5)["alarm"]
    assert alarms[alarms >= 10 * DAY].tolist() == [AT]


def test_with_a_zone_the_cycle_follows_the_wall_clock():
    late = AT + 4 * DAY
    x = in_prague(0) - 30 * during(late, HOUR)
    assert watch(x, PRAGUE, arl=1e6)["alarm"].tolist() == [late]


def test_in_utc_summer_time_is_at_most_one_incident():
    late, others = AT + 5 * DAY, 0
    for seed in SEEDS:
        incidents = watch(in_prague(seed) - 30 * during(late, HOUR))
        assert len(inside(incidents, late, HOUR)) == 1
        change = len(inside(incidents, 20 * DAY, HOUR * 12))
        assert change <= 1
        others += len(incidents) - 1 - change
    assert others <= MOST_OTHERS


@pytest.mark.parametrize("arl", [300, 3000])
def test_the_run_length_on_white_noise_is_at_least_the_one_asked_for(arl):
    rng, due = np.random.default_rng(0), 200
    alarms = sum(
        len(metric(arl).fit(x[:2000]).predict(x[2000:]))
        for x in rng.normal(size=(10, 2000 + due * arl // 10))
    )
    assert poisson.ppf(0.001, due / 3) <= alarms <= poisson.ppf(0.999, due)


def test_spikes_that_were_let_pass_do_not_hide_a_small_step():
    x = np.random.default_rng(0).standard_t(3, 300_000)
    monitor, delays = metric().fit(x[:5000]), []
    for chunk in np.split(x[5000:], 50):
        found = monitor.predict(chunk[:200] + 2 * x.std())["ilocs"]
        delays.append(found[0] if len(found) else 200)
        monitor.update(chunk)
    # The level takes about 50 rows to follow a step, after which it would be missed.
    assert np.mean(np.array(delays) < 50) > 0.9
