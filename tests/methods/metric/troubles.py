"""The ordinary life of a metric. Each returns values, and its incidents' rows."""

import numpy as np

from tests.methods.metric.series import AT, DAY, HOUR, HOURS, TIME, N, during, wave

TROUBLES = {}
AN_HOUR = [(AT, HOUR)]
DIP = 30 * during(AT, HOUR)


def trouble(function):
    TROUBLES[function.__name__] = function
    return function


def daily(rng):
    return wave() + rng.normal(0, 3, N)


def _counted(rng):
    return np.cumsum(rng.poisson(wave() * np.where(during(AT, 2 * HOUR), 0.5, 1)))


@trouble
def counter_that_resets(rng):
    total = _counted(rng)
    for row in np.sort(rng.integers(1, N, 4)):
        total[row:] -= total[row - 1]
    return total, [(AT, 2 * HOUR)]


@trouble
def counter_that_wraps(rng):
    return _counted(rng) % 2**16, [(AT, 2 * HOUR)]


@trouble
def stuck_sensor(rng):
    stuck = during(AT, 8 * HOUR)
    return np.where(stuck, 100.4, rng.normal(100, 3, N)), [(AT, 8 * HOUR)]


@trouble
def tripling_with_noise_in_proportion(rng):
    level = wave() * np.linspace(1, 3, N) * np.where(during(AT, HOUR), 0.75, 1)
    return level * rng.normal(1, 0.03, N), AN_HOUR


@trouble
def steady_growth(rng):
    return rng.normal(100, 3, N) + 10 * np.arange(N) / DAY - DIP, AN_HOUR


@trouble
def disk_that_fills(rng):
    return rng.normal(1000, 3, N) + 3 * np.arange(N) - DIP, AN_HOUR


@trouble
def daily_wave_on_a_bending_decline(rng):
    rows = np.arange(N)
    return daily(rng) - 0.3 * rows * (1 + rows / N / 4) - DIP, AN_HOUR


@trouble
def outage_across_the_morning(rng):
    start = AT - 7 * HOUR
    return np.where(during(start, 5 * HOUR), 0, daily(rng)), [(start, 5 * HOUR)]


@trouble
def wave_without_noise(rng):
    return wave() + DIP, AN_HOUR


@trouble
def sine_without_noise(rng):
    return 100 + 60 * np.sin(2 * np.pi * HOURS / 24) + DIP / 3, AN_HOUR


@trouble
def square_wave(rng):
    return np.where((HOURS >= 9) & (HOURS < 17), 80.0, 20.0) - DIP, AN_HOUR


@trouble
def constant(rng):
    return 7 + DIP / 30, AN_HOUR


@trouble
def nightly_job(rng):
    x = daily(rng) - DIP
    for day in range(28):
        x[during(day * DAY + 2 * HOUR + rng.integers(-3, 4), 3)] += rng.normal(200, 20)
    return x, AN_HOUR


@trouble
def quiet_weekends(rng):
    level = np.where(TIME.day_of_week >= 5, 40 + (wave() - 40) / 4, wave())
    return level + rng.normal(0, 3, N) - DIP, AN_HOUR


@trouble
def lasting_step_and_a_later_dip(rng):
    step = AT - 6 * DAY
    return daily(rng) + 40 * during(step, N) - DIP, [(step, 3 * DAY), *AN_HOUR]


@trouble
def traffic_doubles(rng):
    step = AT - 6 * DAY
    x = daily(rng) * np.where(during(step, N), 2, 1)
    return x - 2 * DIP, [(step, 3 * DAY), *AN_HOUR]


@trouble
def the_same_incident_on_two_days(rng):
    again = [(AT, HOUR), (AT + DAY, HOUR)]
    return daily(rng) - DIP - 30 * during(*again[1]), again


@trouble
def flicker(rng):
    on = during(AT, 4 * HOUR) & ((np.arange(N) - AT) % 8 < 3)
    return daily(rng) + 40 * on, [(AT, 4 * HOUR)]


@trouble
def incident_that_gets_much_worse(rng):
    x = daily(rng) - 25 * during(AT, 6 * HOUR) - 100 * during(AT + 3 * HOUR, HOUR)
    return x, [(AT, 3 * HOUR), (AT + 3 * HOUR, 3 * HOUR)]


@trouble
def noise_triples_for_six_hours(rng):
    noise = rng.normal(0, 3, N) * np.where(during(AT, 6 * HOUR), 3, 1)
    return wave() + noise, [(AT, 6 * HOUR)]


@trouble
def rare_errors(rng):
    return rng.poisson(np.where(during(AT, HOUR), 6, 0.05)), AN_HOUR


@trouble
def errors_by_day_only(rng):
    return rng.poisson((wave() - 40) / 30 + DIP / 2), AN_HOUR


@trouble
def success_ratio(rng):
    requests = rng.poisson(5 * wave())
    failed = rng.binomial(requests, np.where(during(AT, HOUR), 0.05, 0.002))
    return 1 - failed / requests, AN_HOUR


@trouble
def skewed_latency(rng):
    return rng.lognormal(np.log(wave()), 0.25) * np.where(
        during(AT, HOUR), 3, 1
    ), AN_HOUR


@trouble
def wandering_level(rng):
    return 100 + np.cumsum(rng.normal(0, 0.5, N)) + rng.normal(0, 1, N) - DIP, AN_HOUR


@trouble
def gaps_filled_with_lines(rng):
    x = daily(rng)
    for start in (9 * DAY + 9 * HOUR, 12 * DAY + 20 * HOUR):
        x[start : start + 72] = np.linspace(x[start], x[start + 71], 72)
    return x - DIP, AN_HOUR


@trouble
def incident_in_the_training_week(rng):
    return np.where(during(3 * DAY + 10 * HOUR, 3 * HOUR), 0, daily(rng)) - DIP, AN_HOUR


@trouble
def step_in_the_training_week(rng):
    return daily(rng) + 200 * during(3 * DAY, N) - DIP, AN_HOUR


@trouble
def gap_filled_across_the_morning(rng):
    x, start = daily(rng), 9 * DAY + 3 * HOUR
    x[start : start + 72] = np.linspace(x[start], x[start + 71], 72)
    return x - DIP, AN_HOUR
