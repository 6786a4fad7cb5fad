"""Place rows in time, in ticks: sampling steps since the first training row."""

from datetime import timedelta
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sktime_cpd._params import check_number
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._time import (
    CLOCKS,
    DAY,
    HOUR,
    commonest,
    read_duration,
    step_and_months,
    wall_time,
)

__all__ = ["DAY", "HOUR", "Clock", "fit_clock", "period_ticks", "read_ticks"]

#: "step" is in microseconds, or 0 if rows are placed by position. "months" counts
#: calendar months, "zone" is the training index's time zone, and "start" the first
#: row's reading. "scheduled" is set if the rows keep hours, such as business days.
Clock: TypeAlias = dict[str, Any]

MAX_PERIOD = 1_000_000


def _reading(clock: Clock, stamps: pd.Index) -> IntArray:
    times = wall_time(stamps, clock["zone"])
    if clock["months"]:
        return times.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
    return times


def fit_clock(stamps: pd.Index | None) -> Clock:
    """Find the sampling step of the training index."""
    step, months = step_and_months(stamps)
    zone = getattr(stamps, "tz", None)
    clock = {"step": step, "months": months, "zone": zone, "scheduled": False}
    if stamps is None or not step:
        return clock | {"start": 0}
    return clock | {"start": int(_reading(clock, stamps[:1])[0])}


def read_ticks(clock: Clock, state: FloatArray, chunk: Chunk) -> FloatArray:
    """Return each row's tick. ``state`` holds that of the next row without a stamp."""
    if clock["step"] and isinstance(chunk.stamps, CLOCKS):
        elapsed = _reading(clock, chunk.stamps) - clock["start"]
        ticks = elapsed / (clock["months"] or clock["step"])
    elif clock["scheduled"]:
        raise ValueError(
            "X has no timestamps, and the training rows skip hours or days, so the "
            "phase cannot be counted. Pass rows with their time index."
        )
    else:
        ticks = np.arange(len(chunk.values), dtype=np.float64) + state[0]
    state[0] = ticks[-1] + 1
    return ticks


def _duration_ticks(period: Any, clock: Clock) -> float:
    try:
        duration = read_duration("period", period)
    except ValueError as error:
        raise ValueError(
            "period must be 'auto', a number of rows, a fixed duration such as '1D', "
            f"or a list of those; got {period!r}."
        ) from error
    if not clock["step"]:
        raise ValueError(
            f"period={period!r} is a duration, but X has no timestamps. Give X a "
            "DatetimeIndex, or give the period as a number of rows."
        )
    ticks = duration / clock["step"]
    if not 2 <= ticks <= MAX_PERIOD:
        raise ValueError(
            f"period must be 2 to {MAX_PERIOD:,} sampling steps; {period!r} is "
            f"{ticks:,.4g} steps of {pd.Timedelta(clock['step'], 'us')}."
        )
    return round(ticks) if clock["months"] else ticks


def period_ticks(period: Any, clock: Clock, ticks: FloatArray) -> float:
    """Return one period in ticks, and note in ``clock`` if the rows keep hours."""
    if isinstance(period, timedelta | np.timedelta64) or not isinstance(period, Real):
        return _duration_ticks(period, clock)
    check_number("period", period, 2, MAX_PERIOD)
    rows = int(float(period))
    if clock["step"] and not clock["months"] and rows == period and rows < len(ticks):
        # Five business days are a week, and a day of trading is a whole day.
        spans = np.round((ticks[rows:] - ticks[:-rows]) * clock["step"])
        span, share = commonest(spans.astype(np.int64))
        whole_days = span % DAY == 0 and (clock["step"] < DAY or span % (7 * DAY) == 0)
        if share > 0.6 and whole_days and span > rows * clock["step"]:
            clock["scheduled"] = True
            return span / clock["step"]
    return float(period)
