"""Which series a fleet has, and what time it is."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._typing import IntArray
from sktime_cpd.base._time import usual_step
from sktime_cpd.compose._fleet.panels import key_index
from sktime_cpd.compose._fleet.rows import Ids, Rows

# A stamp is a wrong clock if it is this many rows ahead of this share of the series.
_SKEW_ROWS, _MOST = 60, 0.9


class Roster:
    """The keys of the series, and their ids: small numbers, which are used again."""

    def __init__(self) -> None:
        self.keys, self.ids = pd.RangeIndex(0), np.empty(0, np.int32)
        #: By id: whether it is fitted, and the tick at which it last had a value.
        self.fitted, self.heard = np.empty(0, bool), np.empty(0)
        # The latest answer of `find`, since most calls bring the same series.
        self._found: tuple[pd.Index, Ids] | None = None

    def find(self, keys: pd.Index) -> Ids:
        """Return the ids of keys, with -1 for those that are not known."""
        if self._found is None or not keys.equals(self._found[0]):
            ids: Ids
            same = keys.equals(self.keys)
            ids = (
                self.ids
                if same
                else np.append(self.ids, np.int32(-1))[self.keys.get_indexer(keys)]
            )
        else:
            ids = self._found[1]
        self._found = keys, ids
        return ids

    def id_of(self, key: Hashable) -> int:
        """Return the id of one key, or -1."""
        return int(self.ids[self.keys.get_loc(key)]) if key in self.keys else -1

    def add(self, keys: pd.Index) -> Ids:
        """Enter new keys, and return their ids."""
        size = max(len(self.fitted), len(self.ids) + len(keys))
        free, more = np.ones(size, bool), size - len(self.fitted)
        free[self.ids] = False
        ids = np.flatnonzero(free)[: len(keys)].astype(np.int32)
        self.fitted, self.heard = (
            np.pad(self.fitted, (0, more)),
            np.pad(self.heard, (0, more)),
        )
        self.fitted[ids], self.heard[ids] = False, np.nan
        self.keys = key_index(self.keys.append(keys)) if len(self.keys) else keys
        self.ids, self._found = np.append(self.ids, ids), None
        return ids

    def remove(self, ids: Ids) -> list[Hashable]:
        """Strike series out, and return their keys."""
        gone = np.isin(self.ids, ids)
        keys = self.keys[gone].tolist()
        self.keys, self.ids, self._found = self.keys[~gone], self.ids[~gone], None
        return keys


class Clock:
    """The fleet's time in ticks: usual steps between stamps, or else rows."""

    def __init__(self, step: int = 0) -> None:
        #: The microseconds in a tick, or 0 until stamps have shown them.
        self.step = step
        #: The time of tick 0, and the latest tick.
        self.zero: int | None = None
        self.now = -1

    def learn_step(self, parts: list[Rows]) -> None:
        """Take the step from the longest series, or from the time since tick 0."""
        rows = max(parts, key=lambda rows: np.diff(rows.edges).max())
        self.step = usual_step(rows.of(int(np.diff(rows.edges).argmax())).stamps)
        if not self.step and self.zero is not None:
            self.step = max((earliest(parts) or self.zero) - self.zero, 0)

    def ticks(self, parts: list[Rows]) -> list[IntArray]:
        """Return the tick of each row. None is earlier than the present one."""
        if not self.step and parts and earliest(parts) is not None:
            self.learn_step(parts)
        if self.zero is None and (first := earliest(parts)) is not None:
            self.zero = first - (self.now + 1) * self.step
        return [self._ticks(rows) for rows in parts]

    def _ticks(self, rows: Rows) -> IntArray:
        times, bounds = rows.chunk.times(), rows.bounds
        if times is None:
            ticks = self.now + 1 + np.arange(len(rows.chunk.values))
            return (
                ticks
                if bounds is None
                else ticks - np.repeat(bounds[:-1], np.diff(bounds))
            )
        ticks = np.maximum(self.tick_of(times), max(self.now, 0))
        if bounds is None or len(bounds) == 2:
            return np.maximum.accumulate(ticks)
        most = np.quantile(ticks[bounds[1:] - 1], _MOST, method="lower")
        return (
            np.where(ticks > most + _SKEW_ROWS, most, ticks)
            if len(bounds) > 3
            else ticks
        )

    def tick_of(self, times: Any) -> Any:
        """Return the ticks nearest to some times."""
        return (
            (times - self.zero + self.step // 2) // self.step
            if self.step
            else 0 * times
        )

    def rows_in(self, span: tuple[float, bool] | None) -> float:
        """Return in ticks a number of rows, or if it is timed, of microseconds."""
        if span is None or (span[1] and not self.step):
            return math.inf
        return span[0] / self.step if span[1] else span[0]


def earliest(parts: list[Rows]) -> int | None:
    """Return the first time among some rows, or None if they have no stamps."""
    times = (rows.chunk.times() for rows in parts)
    return min((int(one.min()) for one in times if one is not None), default=None)
