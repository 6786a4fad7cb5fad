"""Measure time in whole microseconds: stamps, sampling steps and durations."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._typing import IntArray

#: The indexes that tell the time.
CLOCKS = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)

MILLISECOND = 1_000
SECOND = 1_000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_MONTH = 365.25 * DAY / 12
UNITS = {"s": SECOND, "ms": MILLISECOND, "us": 1}
EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)

# Units that people write, and that pandas has deprecated or never knew.
_SPELLINGS = {"d": "D", "w": "W", "H": "h", "T": "min", "S": "s"}
_SPELLINGS |= {"week": "W", "weeks": "W"}


def microseconds(stamps: pd.Index, rows: Any = slice(None)) -> Any:
    """Return a clock's times at ``rows``: since 1970 in UTC, or as they stand."""
    if isinstance(stamps, pd.PeriodIndex):
        stamps = stamps.to_timestamp()
    # Scaling the stored counts is many times faster than ``as_unit``.
    counts, unit = stamps.asi8[rows], stamps.unit
    return counts // 1_000 if unit == "ns" else counts * UNITS[unit]


def wall_time(stamps: pd.Index, zone: Any) -> IntArray:
    """Return microseconds on the local clock, which daily habits follow."""
    if getattr(stamps, "tz", None) is None or zone is None:
        return microseconds(stamps)
    if len(stamps) != 1:
        return microseconds(stamps.tz_convert(zone).tz_localize(None))
    # For the one row of a `step`, pandas would take twenty times as long.
    times = microseconds(stamps)
    local: Any = (EPOCH + int(times[0]) * MICROSECOND).astimezone(zone)
    return times + local.utcoffset() // MICROSECOND


def commonest(values: IntArray) -> tuple[int, float]:
    """Return the most frequent value and its share."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]), counts.max() / len(values)


def _usual_gap(gaps: IntArray) -> int:
    step, share = commonest(gaps)
    if share > 0.5:
        return step
    # Stamps jitter, and the least error in the step would make a phase drift.
    step = step if share > 0.2 else int(np.median(gaps))
    for unit in (DAY, HOUR, MINUTE, SECOND, MILLISECOND):
        if abs(round(step / unit) * unit - step) < 0.02 * min(step, 10 * unit):
            return round(step / unit) * unit
    return step


def step_and_months(stamps: pd.Index | None) -> tuple[int, int]:
    """Return `usual_step`, and the calendar months that it stands for, if any."""
    if not isinstance(stamps, CLOCKS):
        return 0, 0
    gaps = np.diff(wall_time(stamps, getattr(stamps, "tz", None)))
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 0, 0
    step = _usual_gap(gaps)
    months = round(step / _MONTH)
    if months and abs(step - months * _MONTH) < 3 * DAY and np.ptp(gaps):
        return round(months * _MONTH), months
    return step, 0


def usual_step(stamps: pd.Index | None) -> int:
    """Return the usual microseconds between distinct stamps, or 0 without time."""
    return step_and_months(stamps)[0]


def _as_timedelta(value: Any) -> pd.Timedelta:
    if isinstance(value, pd.offsets.BaseOffset):
        value = value.freqstr
    if isinstance(value, timedelta | np.timedelta64):
        return pd.Timedelta(value)
    # pandas would take a bare number for nanoseconds.
    if not isinstance(value, str) or not re.search("[A-Za-z:]", value):
        raise ValueError("A duration needs a unit.")
    text = value.strip()
    if not text.startswith("P"):  # ISO 8601, as in "PT5M", has its own letters.
        text = re.sub("[A-Za-z]+", lambda unit: _SPELLINGS.get(unit[0], unit[0]), text)
    if re.search(r"(?<![A-Za-z])MS\b", text):
        raise ValueError("pandas' frequency of month starts is no millisecond.")
    return pd.Timedelta(f"1{text}" if text.isalpha() else text)


def read_duration(name: str, value: Any) -> int:
    """Return the microseconds in a parameter such as "D", "30D" or a Timedelta."""
    refusal = ValueError(
        f"{name} must be a positive, fixed duration such as '90min', 'h', '30D' or a "
        f"Timedelta (months and years vary in length); got {value!r}."
    )
    try:
        duration = _as_timedelta(value) // pd.Timedelta(1, "us")
    except (ValueError, OverflowError) as error:
        raise refusal from error
    if not duration > 0:
        raise refusal
    return int(duration)
