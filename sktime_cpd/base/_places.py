"""Name a row in plain data that outlives its chunk, and turn that back into a label."""

import math
from datetime import date
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sktime_cpd._typing import BoolArray, FloatArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._time import CLOCKS, microseconds

#: A row of a stream: its number, its time in microseconds, and its index label. The
#: time is NaN without a clock, and the label unless it is a number.
Place: TypeAlias = tuple[float, float, float]
# The number of a place that only its time names.
_NO_ROW = -1.0


class Places(NamedTuple):
    """A chunk, and where it lies in its stream."""

    chunk: Chunk
    #: The rows of the stream before the chunk.
    first: int
    #: The usual microseconds between rows, or 0.
    step: int

    def at(self, row: int) -> Place:
        """Return the place of a row. One before the chunk is dated by the step."""
        known = min(max(row, 0), len(self.chunk.values) - 1)
        time, label = self.chunk.time(known), self.chunk.row_labels[known]
        if isinstance(label, Integral):
            label += row - known
        return (
            float(self.first + row),
            math.nan if time is None else float(time + (row - known) * self.step),
            float(label) if isinstance(label, Real) else math.nan,
        )

    def between(self, row: int, time: float) -> Place:
        """Return the place of a time that may lie between rows, or else of ``row``."""
        if not self.step or self.chunk.stamps is None:
            return self.at(row)
        return _NO_ROW, time, math.nan

    def _label(self, place: Place) -> Any:
        row, time, label = int(place[0]) - self.first, place[1], place[2]
        stamps = self.chunk.stamps
        if 0 <= row < len(self.chunk.values):
            return self.chunk.row_labels[row]
        if stamps is None:
            return row
        if not math.isnan(label) and self.chunk.row_labels.dtype.kind in "iuf":
            return label
        if not isinstance(stamps, CLOCKS):
            return row
        time = int(self.at(row)[1] if math.isnan(time) else time)
        if isinstance(stamps, pd.TimedeltaIndex):
            return pd.Timedelta(time, "us")
        stamp = pd.Timestamp(time, unit="us", tz=getattr(stamps, "tz", None))
        is_period = isinstance(stamps, pd.PeriodIndex)
        return stamp.to_period(stamps.freq) if is_period else stamp

    def labels(self, places: list[Any]) -> pd.Series:
        """Return the index labels of places, of which some may be None.

        Without an index they are positions, negative before the chunk.
        """
        labels = [place and self._label(place) for place in places]
        dtype = self.chunk.row_labels.dtype
        if dtype.kind in "iu":
            dtype = "Int64"
        try:
            return pd.Series(labels, dtype=dtype)
        except (TypeError, ValueError):
            # Earlier chunks had another kind of index.
            return pd.Series(labels, dtype=object)


def are_at(places: FloatArray, label: Any) -> BoolArray:
    """Tell which of some places an index label names, as ``explain`` gives it."""
    if isinstance(label, Real):
        return places[:, 2] == float(label)
    if isinstance(label, str | date | np.datetime64):
        label = pd.to_datetime(label, errors="coerce")
    stamps = pd.Index([label])
    return places[:, 1] == (
        microseconds(stamps, 0) if isinstance(stamps, CLOCKS) else math.nan
    )
