"""Decide what a row says: its time, its value or rate, and the silence before it."""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import Record

# A counter's rise over more steps than this belongs to no one time of day.
_LONGEST_RISE = 3.5


@kernel
def in_order(
    model: Record, reading: Record, x: float, time: float, wall: float
) -> bool:
    """Move the clock to a row and return True, unless the row is late or a repeat."""
    reading.row += 1
    if time != time:
        time, wall = reading.time + model.step, reading.wall + model.step
    again = time == reading.time and (reading.behind or x == reading.raw)
    reading.behind = time < reading.time or again
    reading.late_rows += reading.behind
    if not reading.behind:
        reading.time, reading.wall = time, wall
    return not reading.behind


@kernel
def falls_silent(model: Record, s: Record, x: float, excused: float) -> bool:
    """Tell whether this row is the first to show too long a silence.

    Silence does not count before the time ``excused``.
    """
    reading = s.reading
    since = max(reading.heard + model.step, excused)
    until = reading.time if x == x else reading.time + model.step
    # Half a step forgives stamps that jitter.
    if reading.silent or not until - since > model.max_silence + model.step / 2:
        return False
    s.result.since = since
    return True


@kernel
def read_value(model: Record, s: Record, x: float) -> float:
    """Return a gauge's value, or a counter's rise per step; NaN where it was reset."""
    reading, result, value = s.reading, s.result, x
    if model.counter:
        steps = (reading.time - reading.heard) / model.step
        if x >= reading.raw and 0 < steps < _LONGEST_RISE:
            value, result.offset, result.span = (
                (x - reading.raw) / steps,
                reading.raw,
                steps,
            )
        else:
            value, result.offset, result.span = math.nan, x, 0.0
    if x == x:
        reading.raw, reading.heard, reading.heard_row = x, reading.time, reading.row
    return value
