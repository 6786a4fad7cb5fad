"""Place rows in time, in ticks: sampling steps since the first training row."""

from datetime import timedelta
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sktime_cpd._params import check_number
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._inputs import Chunk

#: "step" is in microseconds, or 0 if rows are placed by position. "months" counts
#: calendar months, "zone" is the training index's time zone, and "start" the first
#: row's reading. "scheduled" is set if the rows keep hours, such as business days.
Clock: TypeAlias = dict[str, Any]

HOUR = 3_600_000_000
DAY = 24 * HOUR
MAX_PERIOD = 1_000_000
_MONTH = 365.25 * DAY / 12
_TIMED = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)


def _wall_time(stamps: pd.Index, zone: Any) -> IntArray:
    """Return microseconds on the local clock, which daily habits follow."""
    if isinstance(stamps, pd.PeriodIndex):
        stamps = stamps.to_timestamp()
    if getattr(stamps, "tz", None) is not None:
        stamps = stamps.tz_convert(zone).tz_localize(None)
    return stamps.as_unit("us").asi8


def _reading(clock: Clock, stamps: pd.Index) -> IntArray:
    times = _wall_time(stamps, clock["zone"])
    if clock["months"]:
        return times.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
    return times


def _commonest(values: IntArray) -> tuple[int, float]:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]), counts.max() / len(values)


def _sampling_step(gaps: IntArray) -> int:
    step, share = _commonest(gaps)
    if share > 0.5:
        return step
    # Stamps jitter, and the least error in the step would make the phase drift.
    step = step if share > 0.2 else int(np.median(gaps))
    for unit in (DAY, HOUR, HOUR // 60, 1_000_000, 1_000):
        if abs(round(step / unit) * unit - step) < 0.02 * min(step, 10 * unit):
            return round(step / unit) * unit
    return step


def fit_clock(stamps: pd.Index | None) -> Clock:
    """Find the sampling step of the training index."""
    zone = getattr(stamps, "tz", None)
    clock = {"step": 0, "months": 0, "zone": zone, "start": 0, "scheduled": False}
    if not isinstance(stamps, _TIMED):
        return clock
    gaps = np.diff(_wall_time(stamps, zone))
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return clock
    step = _sampling_step(gaps)
    months = round(step / _MONTH)
    if months and abs(step - months * _MONTH) < 3 * DAY and np.ptp(gaps):
        clock["months"], step = months, round(months * _MONTH)
    return clock | {"step": step, "start": int(_reading(clock, stamps[:1])[0])}


def read_ticks(clock: Clock, state: FloatArray, chunk: Chunk) -> FloatArray:
    """Return each row's tick. ``state`` holds that of the next row without a stamp."""
    if clock["step"] and isinstance(chunk.stamps, _TIMED):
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
        duration = pd.Timedelta(period) / pd.Timedelta(1, "us")
    except (ValueError, TypeError) as error:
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
        span, share = _commonest(spans.astype(np.int64))
        whole_days = span % DAY == 0 and (clock["step"] < DAY or span % (7 * DAY) == 0)
        if share > 0.6 and whole_days and span > rows * clock["step"]:
            clock["scheduled"] = True
            return span / clock["step"]
    return float(period)
