"""A stream's position: moving it, and deciding where in it given rows sit."""

import math
import sys
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_cpd._params import check_choice
from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base import _budget as budgets
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._books import Bookkeeper, Position, new_books
from sktime_cpd.base._fingerprint import (
    begins_like_training,
    chunk_fingerprint,
    training_fingerprint,
)
from sktime_cpd.base._inputs import Chunk, read_like, read_row
from sktime_cpd.base._ledger import enter, judge, new_ledger
from sktime_cpd.base._places import Places
from sktime_cpd.base._state import copy_state

_SCALARS = (float, int, np.floating, np.integer)
_FINITE = (-sys.float_info.max, sys.float_info.max)


class Stream(Bookkeeper):
    """The part of `OnlineDetector` that carries its position from call to call.

    It keeps three: before the training rows (``_origin``), before the latest update
    (``_before``), and after it (``_now``). Each is a state and its books.
    """

    #: Whether a stamp earlier than one already seen is an error.
    _ordered = True
    #: `Chunk.timing` of the training rows, which format 1 did not record.
    _timing = "untimed"
    #: The fingerprint of the latest update, or the row itself if `step` made it.
    _latest: Any = None
    #: The rows streamed so far.
    _seen = 0
    #: What `step` needs to pass over the books: the row until which it may, the
    #: threshold, and the range of the values that are no news to the budget.
    _lane: tuple[float, float, float, float] = (0, 0.0, 0.0, 0.0)

    def _advance_row(self, state: State, row: FloatArray, threshold: float) -> bool:
        """Do what `_advance` does for an array of one row; override for speed.

        Returning True too often is safe: `_advance` then takes the row again.
        """
        alarms = self._run(state, Chunk(row), threshold)
        return len(alarms.rows) > 0 or (
            alarms.ends is not None and len(alarms.ends) > 0
        )

    def _step_in_place(self, value: float, threshold: float) -> int:
        """Copy ``_now`` into ``_before`` and advance it over one value; for speed.

        Return 1 for an alarm and 0 for none, or -1 to leave it to `_advance_row`.
        """
        return -1

    def _start_stream(self, chunk: Chunk, origin: State, now: State) -> None:
        """Remember the training rows, and the positions before and after them."""
        self._origin, self._now = origin, now
        self._before: State = None
        self._open_books(chunk.values - self._usual(origin, chunk))
        self._training, self._timing = training_fingerprint(chunk), chunk.timing
        self._latest = None
        # The times of the latest update's first row, and of the latest row seen.
        self._latest_start: int | None = None
        self._clock: int | None = None

    def _open_books(self, values: FloatArray) -> None:
        self._origin_books = new_books(values, replay=True)
        self._books = self._books_before = new_books(values, replay=False)
        self._ledger, self._seen, self._lane = new_ledger(), 0, Stream._lane

    def __getstate__(self) -> dict[str, Any]:
        saved = super().__getstate__()
        if self._is_fitted:
            # Without parts in common, a file's size does not depend on recent alarms.
            saved["attributes"]["_books_before"] = copy_state(self._books_before)
        return saved

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version == 1 and self._is_fitted:
            # Of the training rows, format 1 kept only the first few.
            self._open_books(self._training["head"])
            self.arl_ = getattr(self, "arl", None)

    @property
    def current_threshold_(self) -> float:
        """The threshold for the next row, which the alarm budget may have raised."""
        return self.threshold_ * self._factor(self._books, self._seen)[0]

    def update(self, X: Any, y: Any = None) -> Self:
        """Advance the stream over ``X``. ``y`` is ignored."""
        self._consume(self._read(X))
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Advance the stream over ``X``, and return its alarms as `predict` does."""
        return self._ilocs(self._consume(self._read(X)))

    def step(self, x: Any, time: Any = None) -> bool:
        """Advance the stream by one scalar or row, and tell whether it alarms.

        Parameters
        ----------
        x : float, sequence of floats, Series or dict
        time : Timestamp, datetime, datetime64 or ISO text, default=None
            When the row was measured. Without it, rows count as evenly spaced.
        """
        # Three ways, the fastest first. The first two serve only a row that raises no
        # alarm and changes no books, and hand any other on with the state as it was.
        until, threshold, low, high = self._lane
        if (
            type(self._latest) is float
            and self._seen < until
            and time is None
            and isinstance(x, float)
            and low <= (value := float(x)) <= high
        ):
            outcome = self._step_in_place(value, threshold)
            if outcome == 0:
                self._latest = value
                self._seen += 1
                return False
            if outcome > 0:
                self._now, self._before = self._before, self._now
                return self._step_on_the_books(Chunk(np.full((1, 1), value)))
        chunk = self._read_row(x, time)
        if self._step_quietly(chunk):
            return False
        return self._step_on_the_books(chunk)

    def _read_row(self, x: Any, time: Any) -> Chunk:
        if not self._is_fitted:
            self.check_is_fitted()
        if isinstance(x, _SCALARS) and self.n_features_in_ == 1 and not math.isinf(x):
            chunk = Chunk(np.array([[x]], dtype=np.float64))
        else:
            chunk = self._read(x, read_row)
        if time is None:
            return chunk
        return self._read(pd.DataFrame(chunk.values, index=[time]))

    def _step_quietly(self, chunk: Chunk) -> bool:
        """Advance over one row and return True, unless the books must hear of it."""
        until, threshold, low, high = self._lane
        if self._seen >= until or chunk.stamps is not None:
            return False
        row, raised = chunk.values, (low, high) != _FINITE
        if raised and budgets.dwarfing(self._books["budget"], row)[0]:
            return False
        state = copy_state(self._now)
        if self._advance_row(state, row, threshold):
            return False
        self._now, self._before, self._books_before = state, self._now, self._books
        # The row stands in for its fingerprint, which is slow to compute.
        self._latest = float(row[0, 0]) if row.size == 1 else row
        self._latest_start = None
        self._seen += 1
        return True

    def _step_on_the_books(self, chunk: Chunk) -> bool:
        """Advance over one row in full, and see how long the next may go faster."""
        alarm = len(self._consume(chunk).rows) > 0
        factor = self._factor(self._books, self._seen)[0]
        values = (
            budgets.ordinary_range(self._books["budget"]) if factor > 1 else _FINITE
        )
        until = self._uneventful_until(self._books, self._seen)
        self._lane = (until, factor * self.threshold_, *values)
        return alarm

    def feedback(self, real: bool, alarm: Any = None) -> Self:
        """Say whether an alarm of the stream was a real incident.

        With ``calibration="online"``, a real one is not charged to the alarm budget.
        The last word on an alarm stands.

        Parameters
        ----------
        real : bool
        alarm : index label, default=None
            Its ``alarm_time``, among the last 100 alarms. None is the latest alarm.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        check_choice("real", real, (True, False))
        row, owed = judge(self._ledger, alarm, bool(real), self.arl_ or math.inf)
        self._books = self._books | {"budget": self._books["budget"] | {"owed": owed}}
        self._lane = Stream._lane
        self._hear(self._seen - row, bool(real))
        return self

    def _hear(self, age: int, real: bool) -> None:
        """Take the verdict on the alarm ``age`` rows ago; by default, do nothing."""

    def _read(self, X: Any, reader: Callable[..., Chunk] = read_like) -> Chunk:
        self.check_is_fitted()
        shape = self.n_features_in_, self._columns
        return reader(X, *shape, ordered=self._ordered, timing=self._timing)

    def _is_latest(self, chunk: Chunk) -> bool:
        latest = self._latest
        if latest is None or not len(chunk.values):
            return False
        if self._latest_start is not None and chunk.time(0) not in (
            None,
            self._latest_start,
        ):
            return False
        if np.ndim(latest) != 1:
            latest = chunk_fingerprint(np.atleast_2d(latest))
        return len(chunk.values) == latest[0] and np.array_equal(
            chunk_fingerprint(chunk.values), latest
        )

    def _position(self, chunk: Chunk, live: bool = False) -> Position:
        """Return the position that the chunk follows. Its state is not a copy.

        A ``live`` chunk continues the stream, which never rewinds once it has begun.
        """
        if not live and self._is_latest(chunk):
            first = self._seen - len(chunk.values)
            return Position(self._before, self._books_before, first)
        may_replay = not live or self._latest is None
        if may_replay and begins_like_training(chunk, self._training):
            return Position(self._origin, self._origin_books, 0)
        return Position(self._now, self._books, self._seen)

    def _state_before(self, chunk: Chunk) -> State:
        """Return a copy of the state from which ``predict`` reads the chunk."""
        return copy_state(self._position(chunk).state)

    def _consume(self, chunk: Chunk) -> Alarms:
        if not len(chunk.values):
            return Alarms.join([])
        start, end = chunk.time(0), chunk.time(-1)
        overlaps = start is not None and self._clock is not None and start < self._clock
        if overlaps and self._ordered:
            raise ValueError(
                f"X is not sorted after the stream: row 0 ({chunk.row_labels[0]}) is "
                "earlier than the latest row already seen. Drop the rows that overlap."
            )
        before = self._position(chunk, live=True)
        after, alarms, _ = self._follow(before, chunk)
        if len(alarms.rows):
            places = Places(chunk, before.row, self._step)
            self._ledger = enter(
                self._ledger, places, alarms.rows, self.arl_ or math.inf
            )
        self._before, self._books_before, _ = before
        self._now, self._books, self._seen = after
        self._latest, self._latest_start = chunk_fingerprint(chunk.values), start
        self._clock, self._lane = self._clock if end is None else end, Stream._lane
        return alarms

    def _ilocs(self, alarms: Alarms) -> pd.DataFrame:
        rows = np.maximum(alarms.onsets, 0) if self.report == "onset" else alarms.rows
        return pd.DataFrame({"ilocs": rows})
