"""Advance a stream by one row, at a small part of the cost of a chunk."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base import _budget as budgets
from sktime_cpd.base._inputs import Chunk, read_row
from sktime_cpd.base._instants import read_instant, stamped
from sktime_cpd.base._state import copy_state
from sktime_cpd.base._stream import Stream

_SCALARS = (float, int, np.floating, np.integer)
# Most incidents are over within this many rows, so one look at the backlog ends them.
_BACKLOG_ROWS = 128


class Stepper(Stream):
    """The part of `OnlineDetector` that is `step`.

    It has three ways, the fastest first: in place, quietly on a copy of the state, and
    on the books. The first two serve only a row that raises no alarm, and hand any
    other on with the state as it was. Each way opens the one before it for later rows.
    """

    #: Whether `_advance` looks at the stamps.
    _reads_time = True
    #: Whether open incidents need only the values, and so can be told of them later.
    _keeps_backlog = False

    def _advance_row(self, state: State, row: FloatArray, threshold: float) -> bool:
        """Do what `_advance` does for an array of one row; override for speed.

        Returning True too often is safe: `_advance` then takes the row again.
        """
        return self._advance_chunk(state, Chunk(row), threshold)

    def _advance_chunk(self, state: State, chunk: Chunk, threshold: float) -> bool:
        """Do what `_advance_row` does, for a row that may have a stamp."""
        alarms = self._run(state, chunk, threshold)
        return len(alarms.rows) > 0 or (
            alarms.ends is not None and len(alarms.ends) > 0
        )

    def _step_in_place(self, value: float, threshold: float) -> int:
        """Copy ``_now`` into ``_before`` and advance it over one value; for speed.

        Return 1 for an alarm and 0 for none, or -1 to leave it to `_advance_row`.
        """
        return -1

    def _in_place(self) -> Callable[[float, float], int] | None:
        """Return `_step_in_place`, or its like with the present arrays bound to it."""
        return self._step_in_place

    def step(self, x: Any, time: Any = None) -> bool:
        """Advance the stream by one scalar or row, and tell whether it alarms.

        Parameters
        ----------
        x : float, sequence of floats, Series or dict
        time : Timestamp, datetime, datetime64, ISO text or epoch number, default=None
            When the row was measured. Without it, rows count as evenly spaced.
        """
        now = None
        if time is not None:
            now = read_instant(time, self._timing)
            if now is None or (self._clock is not None and now < self._clock):
                return self._step_on_the_books(self._read_timed_row(x, time))
        until, factor, low, high, backlog, in_place = self._lane
        if type(x) is not float and isinstance(x, _SCALARS):
            x = float(x)
        if (
            in_place is not None
            and type(x) is float
            and low <= x <= high
            and self._seen < until
            and (now is None or not self._reads_time)
        ):
            outcome = in_place(x, factor * self.threshold_)
            if not outcome:
                self._latest, self._latest_start = x, now
                self._seen += 1
                if now is not None:
                    self._clock = now
                if backlog is not None:
                    backlog.append(x)
                return False
            if outcome > 0:
                self._now, self._before, until = self._before, self._now, 0
                self._lane = Stream._lane
        chunk = self._read_row(x)
        # A stamp is slow to make, so it is made only for those who read it.
        if now is not None and self._reads_time:
            chunk = stamped(chunk.values, time, now, self._timing)
        if self._seen < until and self._step_quietly(chunk, now):
            return False
        if now is not None and not self._reads_time:
            chunk = stamped(chunk.values, time, now, self._timing)
        return self._step_on_the_books(chunk)

    def _read_row(self, x: Any) -> Chunk:
        if not self._is_fitted:
            self.check_is_fitted()
        if type(x) is float and self.n_features_in_ == 1 and not math.isinf(x):
            return Chunk(np.array([[x]], dtype=np.float64))
        return self._read(x, read_row)

    def _read_timed_row(self, x: Any, time: Any) -> Chunk:
        chunk = self._read(pd.DataFrame(self._read_row(x).values, index=[time]))
        # A stream without a clock may number its rows as it likes.
        numbered = self._timing == "untimed" and isinstance(time, _SCALARS)
        if chunk.time(0) is None and not numbered:
            raise ValueError(
                f"time={time!r} tells no time. Pass a Timestamp, a datetime, ISO text "
                "or an epoch number, or leave it out."
            )
        return chunk

    def _step_quietly(self, chunk: Chunk, now: int | None) -> bool:
        """Advance over one row and return True, unless the books must hear of it."""
        until, factor, low, high, backlog, _ = self._lane
        row, raised = chunk.values, (low, high) != budgets.FINITE
        if now is None and chunk.stamps is not None:
            # A row may bring its own time.
            now = chunk.time(0)
        if raised and budgets.extraordinary(self._books["budget"], row, factor)[0]:
            return False
        # The books refuse or count a late row, and a detector may count a repeat.
        if now is not None and self._clock is not None and now <= self._clock:
            return False
        state, threshold = copy_state(self._now), factor * self.threshold_
        if now is not None and self._reads_time:
            if self._advance_chunk(state, chunk, threshold):
                return False
        elif self._advance_row(state, row, threshold):
            return False
        self._now, self._before, self._books_before = state, self._now, self._books
        # The row stands in for its fingerprint, which is slow to compute.
        self._latest = float(row[0, 0]) if row.size == 1 else row
        self._latest_start, self._clock = now, self._clock if now is None else now
        self._seen += 1
        if backlog is not None:
            backlog.append(self._latest)
        if row.size == 1:
            self._lane = (until, factor, low, high, backlog, self._in_place())
        return True

    def _step_on_the_books(self, chunk: Chunk) -> bool:
        """Advance over one row in full, and see how long the next may go faster."""
        alarm = len(self._consume(chunk).rows) > 0
        factor, lasts = self._factor(self._books, self._seen)
        low, high = budgets.ordinary_range(self._books["budget"], factor)
        until = self._uneventful_until(self._books, self._seen)
        backlog: list[Any] | None = None
        if until <= self._seen and self._keeps_backlog and chunk.time(0) is None:
            until = min(lasts, self._seen + _BACKLOG_ROWS)
            self._backlog = backlog = []
        self._lane = (until, factor, low, high, backlog, None)
        return alarm
