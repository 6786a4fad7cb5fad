"""Follow an incident from its first row until the metric is back, or has settled."""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._methods.metric.state import (
    FLAT,
    N_CHARTS,
    NOISY,
    ROW,
    SPREAD,
    UP,
)
from sktime_cpd._stats.layout import Record

#: An incident has ended after this many calm rows; a shorter pause is flicker.
CALM_ROWS = 12.0
# A row is still away beyond this share of its limit, or while the latest rows' mean is
# beyond that one. No row counts as calm while the spread is beyond the third.
_AWAY = 0.75
_AWAY_FAST = 0.27
_AWAY_SPREAD = 0.8
# An incident may take this many rows to unfold before it can count as much worse.
_YOUNG = 10.0
# Much worse is beyond the incident's recent range by a band and this share of itself.
_WORSE = 0.3
# The range forgets a row over this many more.
_RANGE_ROWS = 100.0
# An incident's size is the mean of this many errors, less this many standard errors.
_SIZE_ROWS, _SIZE_DOUBT = 16.0, 2.0
# A row this far out, in scales, was already part of the change.
_PART = 2.0
# The spread rises for about this long before its chart tells.
_SPREAD_ONSET = 12.0


@kernel
def describe(s: Record, top: int, stuck: bool, before: float) -> None:
    """Name and date the change that a chart shows. ``before`` is the previous error."""
    result, row, side = s.result, s.reading.row, top // N_CHARTS
    if stuck:
        result.kind, result.onset = FLAT, row - s.charts.run
    elif top == SPREAD:
        result.kind, result.onset = NOISY, row - _SPREAD_ONSET
    else:
        sudden = top % N_CHARTS == ROW and (-before if side else before) < _PART
        result.kind, result.onset = side, row if sudden else s.charts.since[side]
    # An incident cannot begin before the last one ended.
    result.onset = max(result.onset, result.end)


@kernel
def begin(s: Record, x: float, error: float) -> None:
    """Open an incident at this row. Its ranges include the normal state."""
    incident = s.incident
    incident.first_bin, incident.away = s.season.bin, s.reading.row
    incident.age = incident.alarmed = incident.calm = 0.0
    incident.errors[0], incident.errors[1] = max(error, 0.0), min(error, 0.0)
    incident.extremes[0] = x - min(error, 0.0)
    incident.extremes[1] = x - max(error, 0.0)


@kernel
def much_worse(s: Record, x: float, error: float) -> bool:
    """Tell whether a row leaves the incident's range by more than noise explains.

    The value must leave it as well as the error, which the season alone can move.
    """
    incident = s.incident
    side, sign = (0, 1.0) if error > 0 else (1, -1.0)
    by_error, by_value = error - incident.errors[side], x - incident.extremes[side]
    width = _WORSE * (incident.errors[0] - incident.errors[1])
    needed = s.result.reach[side] + width
    outside = abs(error) >= s.result.reach[side] and incident.age > _YOUNG
    return outside and min(sign * by_error, sign * by_value) >= needed


@kernel
def follow(s: Record, x: float, error: float, stuck: bool) -> None:
    """Take the incident over one more row."""
    incident, charts = s.incident, s.charts
    incident.age += 1
    incident.shift += (error - incident.shift) / min(incident.age, _SIZE_ROWS)
    for side in range(2):
        sign, gap = 1.0 - 2 * side, error - incident.errors[side]
        incident.errors[side] += gap if sign * gap > 0 else gap / _RANGE_ROWS
        gap = x - incident.extremes[side]
        incident.extremes[side] += gap if sign * gap > 0 else gap / _RANGE_ROWS
    z, limit = (
        abs(charts.value[ROW]),
        charts.limit[ROW if error > 0 else N_CHARTS + ROW],
    )
    fast = charts.fast if error > 0 else -charts.fast
    lingers = fast > _AWAY_FAST * limit and z > fast / 2
    if stuck or lingers or z > _AWAY * limit or incident.age == 1:
        incident.calm, incident.away = 0.0, s.reading.row
    elif charts.value[SPREAD] < _AWAY_SPREAD * charts.limit[SPREAD]:
        incident.calm += 1


@kernel
def least_change(model: Record, expected: float) -> float:
    """Return the smallest change that the user wants to hear of."""
    return max(model.least_change, model.least_share * abs(expected))


@kernel
def wanted(model: Record, s: Record, error: float, scale: float) -> bool:
    """Tell whether the change has the direction and the size that were asked for."""
    kind, least = s.result.kind, least_change(model, s.result.expected)
    if kind == FLAT:
        return True
    sign = math.copysign(1.0, error) if kind == NOISY else 1.0 if kind == UP else -1.0
    doubt = _SIZE_DOUBT * scale / math.sqrt(min(s.incident.age, _SIZE_ROWS))
    size = max(sign * s.incident.shift - doubt, sign * error - 2 * _SIZE_DOUBT * scale)
    return sign * model.direction >= 0 and (size >= least or not least)
