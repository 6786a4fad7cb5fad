"""Take columns through their rows: read, forecast, chart, and then learn or alarm."""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._methods.metric import charts, forecast, incident, limits, reading
from sktime_cpd._methods.metric.recurrence import enter_slot, learn_slot
from sktime_cpd._methods.metric.season import follow_season, forget_season
from sktime_cpd._methods.metric.state import (
    ALARM,
    END,
    MISSING,
    MODEL,
    N_CHARTS,
    PAST,
    REPEAT,
    ROW,
    SLOT,
    STATE,
    USUAL,
)
from sktime_cpd._methods.metric.trend import follow_trend
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._stats.scalars import between, clipped
from sktime_cpd._typing import FloatArray, IntArray

#: A column that alarms within this many rows of another joins its incident.
JOIN_ROWS = 30
# A new regime's first scale is this part of its errors' range, which errs on the wide.
_RANGE = 2.5
# A constant has no scale, as against its first incident; a share of that gives it one.
_NO_NOISE = 1e-6
_FIRST_NOISE = 0.02
# A score this high says only that the metric was constant. It counts as the other, so
# that a raised threshold can hold it back, as in a fleet with many idle series.
_SCALELESS, _SCALELESS_SCORE = 1e5, 2.0
# An incident leaves a spell of noise behind, of this share of its size. That is
# bounded, in scales, so that one wild outlier does not hide what follows it.
_AFTERSHOCK, _MOST_AFTERSHOCK = 0.08, 16.0
# Only this share of a cycle of an incident counts as an error that may recur.
_LONGEST_JOB = 0.125


@kernel
def _learn(model: Record, state: FloatArray, scale: float, before: float) -> None:
    """Learn from a normal row. ``before`` is the error of the row before, in scales."""
    s = named(state, STATE)
    x, expected = s.result.observed, s.result.expected
    z = (x - expected) / scale
    mild, usual = clipped(z, forecast.CLIP) * scale, s.forecast.value[USUAL]
    # A job that only another forecast holds would drag the usual one's level along.
    if not s.recurrence.excused or abs(expected - usual) < forecast.CLIP * scale:
        forecast.move_level(s, expected + mild)
    if model.bins and expected == usual and not s.recurrence.excused:
        forecast.learn_gains(model, s, mild)
    # Repeated and interpolated values say nothing about the noise.
    interpolated = charts.interpolated(s.charts)
    if not (interpolated or s.charts.run):
        z = forecast.learn_scale(model, s.forecast, z)
        if model.bins:
            learn_slot(model, s.recurrence, named(state, SLOT, int(s.recurrence.at)), z)
    if not interpolated:
        charts.learn_memory(s.charts, before, s.limits.rows)
        if limits.count_row(s, scale):
            limits.close_block(model, state)


@kernel
def _close(model: Record, state: FloatArray) -> int:
    """End the incident if the metric is back or has settled; return `END` if heard."""
    s = named(state, STATE)
    now = s.incident
    if now.calm >= incident.CALM_ROWS:
        s.result.end = now.away + 1
        size = now.errors[0] - now.errors[1]
        if (
            s.forecast.scale < _NO_NOISE * size
            and s.forecast.scale == model.least_scale
        ):
            s.forecast.scale = _FIRST_NOISE * size
        aftershock = min(_AFTERSHOCK * size / s.forecast.scale, _MOST_AFTERSHOCK)
        s.forecast.unrest = max(s.forecast.unrest, aftershock)
    elif now.age >= model.lasting:
        s.result.end = s.reading.row
        if model.bins:
            forget_season(model, state, now.first_bin)
        scale = max((now.errors[0] - now.errors[1]) / _RANGE, model.least_scale)
        scale /= s.recurrence.factor
        forecast.restart_forecast(s.forecast, scale)
        s.charts.longest = max(s.charts.longest, s.charts.run)
        # It was a change, and says nothing about how far noise goes.
        named(state, PAST, limits.past_at(s.limits.incidents - 1)).verdict = 1.0
    else:
        return 0
    charts.restart_charts(s.charts)
    now.age = 0.0
    return END if now.alarmed else 0


@kernel
def _judge(model: Record, state: FloatArray, x: float, factor: float) -> int:
    """Compare a value with its forecast, and return what it brings."""
    s = named(state, STATE)
    result, now, here = s.result, s.incident, s.recurrence
    if model.slope:
        follow_trend(model, s)
    if model.bins:
        turns = (s.reading.wall - model.origin) / (model.step * model.cycle)
        follow_season(model, state, turns, x - s.trend.rise)
        enter_slot(model, state, turns)
    scale = forecast.noise(model, s)
    result.expected = forecast.expect(s, x, scale)
    limits.set_limits(s, scale)
    for side in range(2):
        limit = factor * s.charts.limit[side * N_CHARTS + ROW]
        result.reach[side] = scale * limit + here.excused
    if x != x:
        return 0
    if s.forecast.strange:
        forecast.get_acquainted(s, x)
        return 0
    result.observed, error, before = x, x - result.expected, s.charts.previous
    latest = named(state, PAST, limits.past_at(s.limits.incidents - 1))
    if not now.age or (now.age <= _LONGEST_JOB * model.cycle and latest.verdict <= 0):
        here.peaks[0] = max(here.peaks[0], abs(error))
    flat = charts.flatness(s.charts, x)
    charts.chart(
        s.charts, (error - clipped(error, here.excused)) / scale, s.reading.row
    )
    score, top = charts.highest(s.charts)
    if charts.interpolated(s.charts):
        # A filled gap is no measurement, however far it strays from the season.
        score = 0.0
    elif score > _SCALELESS:
        score = _SCALELESS_SCORE
    result.score = max(score, flat) / factor
    if result.score >= 1 and (not now.age or incident.much_worse(s, x, error)):
        incident.begin(s, x, error)
        latest = named(state, PAST, limits.past_at(s.limits.incidents))
        limits.remember(model, s, latest)
    elif not now.age:
        _learn(model, state, scale, before)
        return 0

    # During an incident nothing is learnt, and the forecast follows the season alone.
    incident.follow(s, x, error, flat >= 1)
    limits.note_peaks(s, latest, scale)
    latest.last_slot = here.slot
    repeats = model.lasting == math.inf and now.age - now.alarmed >= incident.CALM_ROWS
    if result.score >= 1 and (repeats or not now.alarmed):
        incident.describe(s, top, flat > score, before)
        if incident.wanted(model, s, error, scale):
            outcome = ALARM | REPEAT if now.alarmed else ALARM
            now.alarmed = now.age
            return outcome
    return _close(model, state)


@kernel
def take_row(
    model: Record,
    state: FloatArray,
    x: float,
    time: float,
    wall: float,
    excused: float,
    factor: float,
) -> int:
    """Advance one column by a row, and return its bits of `ALARM`, `REPEAT` and `END`.

    ``time`` is NaN without a stamp. A row before the time ``excused`` is ignored, and
    ``factor`` is the threshold over the fitted one.
    """
    s, outcome = named(state, STATE), 0
    s.result.score = 0.0
    if not reading.in_order(model, s.reading, x, time, wall):
        return 0
    missing = reading.falls_silent(model, s, x, excused)
    heard_row = s.reading.heard_row
    value = reading.read_value(model, s, x)
    if s.reading.silent and x == x:
        s.reading.silent, s.result.end, outcome = 0.0, s.reading.row, END
    if missing or s.reading.time < excused:
        value = math.nan
    outcome |= _judge(model, state, value, factor)
    if missing:
        s.reading.silent, s.incident.age, s.incident.alarmed = x != x, 0.0, 0.0
        s.result.kind, s.result.score, s.result.observed = MISSING, 1.0, math.nan
        # Rows without a value are part of the silence, and absent ones have no number.
        s.result.onset = heard_row + 1
        outcome = ALARM
    return outcome


@kernel
def advance(
    models: FloatArray,
    states: FloatArray,
    rows: FloatArray,
    start: int,
    factor: float,
    traces: FloatArray,
    outcomes: IntArray,
) -> int:
    """Advance from row ``start`` to the first row that brings anything; return it.

    A row holds a value per column, and then the three times of `take_row`.
    ``traces`` receives each row's score and, if it has room, each column's band.
    """
    for t in range(start, len(rows)):
        brought, score, n = 0, 0.0, len(states)
        time, wall, excused = rows[t, n], rows[t, n + 1], rows[t, n + 2]
        for j in range(n):
            model, result = named(models, MODEL, j), named(states, STATE, j).result
            x = rows[t, j]
            outcomes[j] = take_row(model, states[j], x, time, wall, excused, factor)
            brought |= outcomes[j]
            score = max(score, result.score)
            if traces.shape[1] > 1:
                least = incident.least_change(model, result.expected)
                below, above = max(result.reach[1], least), max(result.reach[0], least)
                for k in range(3):
                    edge = result.expected + (
                        0.0 if k == 0 else -below if k == 1 else above
                    )
                    edge = between(edge, model.lowest, model.highest)
                    traces[t, 1 + 3 * j + k] = result.offset + result.span * edge
        traces[t, 0] = score
        if brought:
            return t
    return len(rows)
