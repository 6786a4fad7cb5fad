"""Recognise time in Arrow stamps, Python objects, text and epoch numbers."""

import re
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd.base._time import CLOCKS, SECOND

# 1990 to 2100. The span is less than a factor of 1,000, so size tells the unit.
_EPOCH_SECONDS = (631_152_000, 4_102_444_800)
_PER_SECOND = (1, 10**3, 10**6, 10**9)
# A poller's steps differ by this share at most; those between identifiers, by more.
_JITTER = 0.1

_YEAR_FIRST = re.compile(r"\d{4}-\d\d$|\d{4}([-/.])\d\d?\1\d\d?(?!\d)|\d{8}T\d\d")
_YEAR_LAST = re.compile(r"^(\d\d?)([-/.])(\d\d?)\2((?:19|20)\d\d)(?=$|,? \d|T\d),?")
# Without slashes or an hour, three short numbers may as well be a version.
_SHORT_YEAR = re.compile(r"\d\d?/\d\d?/\d\d(?!\d)|\d\d?[-.]\d\d?[-.]\d\d \d\d?:")
_MONTH_NAME = re.compile(
    r"(?=.*\d{4}).*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE
)
_OFFSET = r"[T ]\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$"


def _evenly_stepped(numbers: np.ndarray) -> bool:
    gaps = np.diff(numbers)
    gaps = gaps[gaps != 0]
    if not len(gaps):
        return len(numbers) == 1
    step = np.median(gaps)
    return bool(np.mean(abs(gaps - step) <= _JITTER * step) > 0.5)


def _spell_hours(numbers: np.ndarray) -> bool:
    """Tell whether all are written like 2024013123, which has an epoch's size."""
    month, day, hour = (numbers // 10**digits % 100 for digits in (4, 2, 0))
    return bool(((month <= 12) & (day <= 31) & (hour < 24) & (month * day > 0)).all())


def epoch_scale(least: float, most: float) -> int:
    """Return the ticks per second of epoch numbers in this range, or else 0."""
    low, high = _EPOCH_SECONDS
    return next((k for k in _PER_SECOND if low * k <= least and most < high * k), 0)


def _from_epoch(index: pd.Index, strict: bool) -> pd.Index | None:
    first = index[0]
    if first is pd.NA or not first >= _EPOCH_SECONDS[0] or index.hasnans:
        return None
    numbers = np.asarray(index, np.float64 if index.dtype.kind == "f" else np.int64)
    scale = epoch_scale(numbers.min(), numbers.max())
    if not scale:
        return None
    if strict and not _evenly_stepped(numbers):
        return None
    if strict and scale == 1 and len(numbers) > 24 and _spell_hours(numbers):
        return None
    times: np.ndarray
    if numbers.dtype.kind == "f":
        times = np.round(numbers * (SECOND / scale)).astype(np.int64)
    else:
        times = numbers * max(SECOND // scale, 1) // max(scale // SECOND, 1)
    return pd.DatetimeIndex(times.view("datetime64[us]"), tz="UTC")


def _refuse_mixed_zones(zoned: np.ndarray) -> None:
    if zoned.any() and not zoned.all():
        raise ValueError(
            "X mixes stamps with and without a time zone, first at row "
            f"{np.argmax(zoned != zoned[0])}. Give all of them a zone, or none."
        )


def _parse(text: pd.Index, layout: str = "ISO8601") -> pd.Index:
    """Parse text, with NaT where that fails. Offsets that vary become UTC."""
    present = text.dropna()
    zoned = np.asarray(present.str.contains(_OFFSET), dtype=bool)
    _refuse_mixed_zones(zoned)
    utc = bool(zoned[0]) and present.str[-6:].nunique() > 1
    return pd.to_datetime(text, format=layout, utc=utc, errors="coerce")


def _from_day_and_month(text: pd.Index) -> pd.Index:
    """Read dates that end in the year, if only one order of day and month fits."""
    readings = [
        _parse(text.str.replace(_YEAR_LAST, order, regex=True))
        for order in (r"\4-\3-\1", r"\4-\1-\3")
    ]
    valid = [stamps for stamps in readings if (stamps.isna() == text.isna()).all()]
    if len(valid) != 1:
        raise ValueError(
            f"The time of X is ambiguous: text such as {text[0]!r} could be day-first "
            "or month-first. Parse it with pd.to_datetime(..., format=...)."
        )
    return valid[0]


def _from_text(text: pd.Index) -> pd.Index | None:
    if _YEAR_LAST.match(text[0]) or _SHORT_YEAR.match(text[0]):
        return _from_day_and_month(text)
    if _YEAR_FIRST.match(text[0]):
        stamps = _parse(text)
    elif _MONTH_NAME.match(text[0]):
        stamps = _parse(text, "mixed")
    else:
        return None
    if stamps[0] is pd.NaT:
        return None
    unread = stamps.isna() & text.notna()
    if unread.any():
        row = int(np.argmax(unread))
        raise ValueError(
            f"The time of X cannot be read at row {row} ({text[row]!r}). Correct or "
            "drop that row."
        )
    return stamps


def _from_objects(cells: pd.Index) -> pd.Index | None:
    first = cells[0]
    if isinstance(first, str):
        is_text = pd.api.types.infer_dtype(cells) == "string"
        return _from_text(cells) if is_text else None
    if isinstance(first, timedelta | np.timedelta64):
        return pd.to_timedelta(cells)
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(cells)
    if not isinstance(first, date | np.datetime64):
        return None
    zones = [getattr(cell, "tzinfo", None) for cell in cells.dropna()]
    _refuse_mixed_zones(np.array([zone is not None for zone in zones]))
    return pd.to_datetime(cells, utc=len(set(map(str, zones))) > 1)


def _from_arrow(index: Any) -> pd.Index:
    # Naming the type keeps pandas from making a Python object of every stamp.
    stamps = pd.Index(index.to_numpy(dtype=index.dtype.numpy_dtype))
    zone = getattr(index.dtype.pyarrow_dtype, "tz", None)
    return stamps.tz_localize("UTC").tz_convert(zone) if zone else stamps


def read_stamps(index: pd.Index, strict: bool = False) -> pd.Index | None:
    """Return the labels as one of `CLOCKS`, or None if they tell no time.

    Numbers are epoch time if they have its size. If ``strict``, as for training
    rows, they must be evenly stepped too; a few later rows could not show that.
    """
    if isinstance(index, CLOCKS):
        return index
    if not len(index) or isinstance(index, pd.MultiIndex):
        return None
    kind = index.dtype.kind
    if kind in "iuf":
        return _from_epoch(index, strict)
    if kind in "Mm":
        return _from_arrow(index)
    # The first label that is present decides, so that a missing one gets its error.
    if pd.isna(index[:1])[0]:
        rest = read_stamps(index.dropna(), strict)
        if rest is not None:
            raise ValueError("The time of X is missing at row 0; drop that row.")
        return None
    return _from_objects(index.astype(object))
