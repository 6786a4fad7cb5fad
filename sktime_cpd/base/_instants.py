"""Read the time of one row without pandas, which takes hundreds of times as long."""

from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._stamps import epoch_scale
from sktime_cpd.base._time import EPOCH, MICROSECOND, SECOND

_NAIVE_EPOCH = EPOCH.replace(tzinfo=None)
_DATETIMES, _NUMBERS = (datetime, pd.Timestamp), (float, int, np.float64, np.int64)
_STAMP, _IN_UTC = np.dtype("datetime64[us]"), pd.DatetimeTZDtype("us", "UTC")


def _as_datetime(time: Any) -> Any:
    if type(time) is np.datetime64:
        return time.astype("datetime64[us]").item()
    if type(time) is str and time[4:5] == time[7:8] == "-":
        try:
            return datetime.fromisoformat(time)
        except ValueError:
            return None
    return None


def read_instant(time: Any, timing: str) -> int | None:
    """Return what `Chunk.time` would, for a stream of this `Chunk.timing`.

    None leaves a rare form, or one that does not suit the stream, to the full checks.
    """
    if type(time) not in _DATETIMES:
        if timing == "epoch" and type(time) in _NUMBERS:
            if not (scale := epoch_scale(time, time)):
                return None
            if isinstance(time, float):
                return round(time * (SECOND / scale))
            return int(time) * SECOND // scale
        if type(time := _as_datetime(time)) is not datetime:
            return None
    naive = time.tzinfo is None
    if timing != "untimed" and naive != (timing == "naive"):
        return None
    # A Timestamp's own subtraction is far slower.
    return datetime.__sub__(time, _NAIVE_EPOCH if naive else EPOCH) // MICROSECOND


def stamped(row: FloatArray, time: Any, instant: int, timing: str) -> Chunk:
    """Return the chunk of one row whose ``time`` `read_instant` has read."""
    stamps = pd.DatetimeIndex(np.array([instant]).view(_STAMP), copy=False)
    if timing in ("zoned", "epoch"):
        stamps = pd.DatetimeIndex(stamps.array.view(_IN_UTC), copy=False)
    labels = pd.Index([time]) if type(time) in _NUMBERS else None
    return Chunk(row, stamps, labels=labels)
