"""Read the dates and spans of ``ignore``."""

import math
from collections.abc import Iterable
from datetime import date, datetime
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray

_MOMENTS = (str, date, np.datetime64, pd.Period)


def _extent(moment: Any, alone: bool) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first microsecond that a date or a time names, and the one after."""
    if isinstance(moment, pd.Period):
        return moment.start_time, (moment + 1).start_time
    if not isinstance(moment, _MOMENTS) or pd.isna(stamp := pd.Timestamp(moment)):
        raise ValueError("It is no date.")
    if isinstance(moment, str) and stamp.tz is None and ":" not in moment:
        return _extent(pd.Period(moment), alone)
    is_day = not isinstance(moment, datetime | np.datetime64 | str)
    if is_day or (alone and stamp == stamp.normalize()):
        return stamp, stamp + pd.DateOffset(days=1)
    return stamp, stamp + pd.Timedelta(1, "us")


def _microseconds(stamp: pd.Timestamp, zone: Any, first: bool) -> float:
    if stamp.tz is None and zone is not None:
        stamp = stamp.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")
    return float(stamp.as_unit("us").asm8.astype(np.int64))


@lru_cache(maxsize=64)
def _spans(entries: tuple[Any, ...], zone: Any) -> FloatArray:
    spans = [(-math.inf, -math.inf)]
    for entry in entries:
        alone = not isinstance(entry, tuple)
        try:
            first, last = (entry, entry) if alone else entry
            start, end = _extent(first, alone)[0], _extent(last, alone)[1]
            span = _microseconds(start, zone, True), _microseconds(end, zone, False)
            if span[1] <= span[0]:
                raise ValueError("It ends before it starts.")
        except (ValueError, TypeError) as error:
            raise ValueError(
                "ignore must hold dates and (start, end) pairs, such as ['2026-12-25', "
                f"('2026-03-01 02:00', '2026-03-01 04:00')]; got {entry!r}."
            ) from error
        spans.append(span)
    starts, ends = np.array(sorted(spans)).T
    return np.array([starts, np.maximum.accumulate(ends)])


def ignored_spans(ignore: Any, zone: Any) -> FloatArray:
    """Return the starts of ``ignore`` in order, and the latest end up to each.

    A date stands for its whole day, and times without a zone are in ``zone``.
    """
    is_pair = isinstance(ignore, tuple) and len(ignore) == 2
    is_pair = is_pair and all(isinstance(end, _MOMENTS) for end in ignore)
    if ignore is None:
        ignore = []
    elif isinstance(ignore, str) or not isinstance(ignore, Iterable) or is_pair:
        ignore = [ignore]
    is_list = list | np.ndarray | pd.Index
    return _spans(
        tuple(tuple(e) if isinstance(e, is_list) else e for e in ignore), zone
    )
