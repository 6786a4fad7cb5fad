"""What travels to a shard, the rows of many series, and what comes back."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sktime_cpd._typing import BoolArray, IntArray
from sktime_cpd.base._inputs import Chunk

#: Ids, slots or positions of series, in integers of any width.
Ids = NDArray[np.integer[Any]]
#: What an event is: the alarm that begins a series' incident, a further alarm of that
#: incident, or its end.
BEGIN, ECHO, END = range(3)
#: Up to this many series, time and memory do not matter, and a fleet takes no short
#: cuts: each is calibrated in full, and keeps its state from before its latest rows.
FEW_SERIES = 200


class Event(NamedTuple):
    """An alarm of one series, or the end of its incident."""

    #: The position of the series in its `Rows`, and the row within the series.
    series: int
    row: int
    what: int
    #: The first changed row, or the first that is normal again. It may be negative.
    since: int
    #: The row that ``ilocs`` holds: one of those two.
    reported: int = 0
    score: float = np.nan
    #: How far the value is from the expected one, in scales of the series' noise.
    size: float = 0.0
    expected: float = np.nan
    observed: float = np.nan
    #: The fields of ``explain`` from "kind" on, or the function that works them out.
    detail: dict[str, Any] | Callable[[], dict[str, Any]] | None = None

    def moved(self, series: int, rows: int) -> "Event":
        """Return the event as that of another position, and so many rows later."""
        later = self.row + rows, self.what, self.since + rows, self.reported + rows
        return Event._make([series, *later, *self[5:]])

    def fields(self) -> dict[str, Any]:
        """Return the ``detail``."""
        return self.detail() if callable(self.detail) else self.detail or {}


class Rows(NamedTuple):
    """The rows of several series: side by side, or one after another. None is empty."""

    chunk: Chunk
    #: Series j has the rows from ``bounds[j]`` to ``bounds[j + 1]``; without bounds,
    #: it has column j.
    bounds: IntArray | None = None
    #: For a series that came alone: what the user gave, unless it has been cut.
    raw: Any = None

    @property
    def n_series(self) -> int:
        """The number of series."""
        wide = self.bounds is None
        return self.chunk.values.shape[1] if wide else len(self.edges) - 1

    @property
    def edges(self) -> IntArray:
        """The bounds that the series would have, one after another."""
        if self.bounds is None:
            return np.arange(self.n_series + 1) * len(self.chunk.values)
        return self.bounds

    def cells(self) -> tuple[Any, int, int, Any, int]:
        """Return the values flat, the steps to the next row and series, and extents.

        The extents are the bounds and the common number of rows. Whichever of all these
        does not apply is 0 or empty.
        """
        values, wide = self.chunk.values, self.bounds is None
        n_rows, n_columns = values.shape
        by_series = wide and not values.flags.c_contiguous
        flat = values.ravel(order="F" if by_series else "C")
        # pandas hands out read-only arrays, and kernels are compiled for one kind.
        flat.flags.writeable = False
        if not wide:
            return flat, n_columns, 0, self.bounds, 0
        down, across = (1, n_rows) if by_series else (n_columns, 1)
        return flat, down, across, np.empty(0, np.int64), n_rows

    def have_values(self) -> BoolArray:
        """Tell for each series whether any of its values is present."""
        present = ~np.isnan(self.chunk.values)
        if self.bounds is None:
            return np.logical_or.reduce(present)
        return np.logical_or.reduceat(present.any(axis=1), self.bounds[:-1])

    def of(self, series: int) -> Chunk:
        """Return the rows of one series."""
        if self.bounds is None:
            return self.chunk._replace(values=self.chunk.values[:, series, None])
        return self.chunk.rows(*self.bounds[series : series + 2])

    def native(self, series: int, name: Hashable) -> Any:
        """Return one series as a user would give it to a detector."""
        if self.raw is not None:
            return self.raw
        chunk = self.of(series)
        # Text would be parsed again for every series.
        index = chunk.labels if chunk.timing == "epoch" else chunk.stamps
        if chunk.names is not None:
            return pd.DataFrame(chunk.values, index, chunk.names, copy=False)
        if index is None or chunk.values.shape[1] > 1:
            return chunk.values if index is None else pd.DataFrame(chunk.values, index)
        return pd.Series(chunk.values[:, 0], index, name=name, copy=False)

    def select(self, series: Ids) -> "Rows":
        """Return the series at these ascending positions."""
        if len(series) == self.n_series:
            return self
        if self.bounds is None:
            return Rows(self.chunk._replace(values=self.chunk.values[:, series]))
        counts = np.diff(self.bounds)[series]
        bounds = np.append(0, np.cumsum(counts))
        rows = np.repeat(self.bounds[series] - bounds[:-1], counts)
        return Rows(self.chunk.take(rows + np.arange(bounds[-1])), bounds)


class Job(NamedTuple):
    """Rows for a shard."""

    #: The numbers by which the fleet knows the series.
    ids: Ids
    rows: Rows
    #: By how much the fleet's budget raises each series' threshold.
    factors: Any = None


class Order(NamedTuple):
    """How a shard is to treat its jobs."""

    #: The detector for new series, and the rows on which they are fitted.
    template: Any
    warmup: int
    #: Whether the fleet has more than `FEW_SERIES`.
    large: bool
    #: False for a look at rows, which runs on a fork of the shard.
    live: bool = True
    #: Whether to reply with the scores and the sizes.
    measure: bool = False
    n_threads: int = 1
    progress: bool = False


class Reply(NamedTuple):
    """What came of a job. Series are named by their positions in it."""

    events: list[Event]
    errors: dict[int, str]
    #: The series that have just been fitted.
    born: list[int]
    #: Each row's statistic over its threshold, laid out by `Rows.edges`.
    scores: Any
    #: Each series' largest `Event.size`, alarm or not.
    sizes: Any

    @classmethod
    def blank(cls, rows: Rows, measure: bool) -> "Reply":
        """Return a reply to fill in; its arrays are empty unless ``measure``."""
        lengths = (rows.edges[-1], rows.n_series) if measure else (0, 0)
        return cls([], {}, [], *(np.zeros(n, np.float32) for n in lengths))


def message(error: Exception) -> str:
    """Return the entry of ``errors_`` for a failure."""
    return f"{type(error).__name__}: {error}"
