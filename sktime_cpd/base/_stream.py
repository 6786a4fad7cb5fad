"""A stream's position: moving it, and deciding where in it given rows sit."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_cpd._params import check_choice
from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._books import Bookkeeper, Books, Position, new_books
from sktime_cpd.base._fingerprint import (
    begins_like_training,
    chunk_fingerprint,
    training_fingerprint,
)
from sktime_cpd.base._incidents import follow
from sktime_cpd.base._inputs import Chunk, read_like
from sktime_cpd.base._ledger import enter, judge, new_ledger
from sktime_cpd.base._places import Places
from sktime_cpd.base._state import copy_state

#: The row until which `step` may pass over the books; the threshold's factor; the range
#: of the values that are no news to the budget; the backlog, if rows must join it; and
#: the function that takes a value in place. A named tuple would unpack more slowly.
Lane = tuple[
    float, float, float, float, list | None, Callable[[float, float], int] | None
]


class Stream(Bookkeeper):
    """The part of `OnlineDetector` that carries its position from call to call.

    It keeps three: before the training rows (``_origin``), before the latest update
    (``_before``), and after it (``_now``). Each is a state and its books.
    """

    #: Whether a stamp earlier than one already seen is an error.
    _ordered = True
    #: `Chunk.timing` of the training rows, which format 1 did not record.
    _timing = "untimed"
    #: The time of the latest row seen.
    _clock: int | None = None
    #: The fingerprint of the latest update, or the row itself if `step` made it.
    _latest: Any = None
    #: The rows streamed so far.
    _seen = 0
    #: Rows without an alarm that `step` has taken, and the incidents have yet to see.
    _backlog: Sequence[Any] = ()
    #: What lets `step` pass over the books. Whatever changes them closes it like this.
    _lane: Lane = (0, 1.0, 0.0, 0.0, None, None)
    _transient = ("_lane",)

    def _start_stream(self, chunk: Chunk, origin: State, now: State) -> None:
        """Remember the training rows, and the positions before and after them."""
        self._origin, self._now = origin, now
        self._before: State = None
        self._open_books(chunk.values - self._usual(origin, chunk))
        self._training, self._timing = training_fingerprint(chunk), chunk.timing
        self._latest = None
        # The time of the latest update's first row.
        self._latest_start: int | None = None
        self._clock = None

    def _open_books(self, values: FloatArray) -> None:
        self._origin_books = new_books(values, replay=True)
        self._books = self._books_before = new_books(values, replay=False)
        self._ledger, self._seen, self._lane = new_ledger(), 0, Stream._lane
        self._backlog = ()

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
            return Position(
                self._before, self._caught_up(self._books_before, first), first
            )
        may_replay = not live or self._latest is None
        if may_replay and begins_like_training(chunk, self._training):
            return Position(self._origin, self._origin_books, 0)
        return Position(self._now, self._caught_up(self._books, self._seen), self._seen)

    def _caught_up(self, books: Books, row: int) -> Books:
        """Return the books once their incidents have seen the backlog before a row."""
        first = self._seen - len(self._backlog)
        if row <= first:
            return books
        values = np.reshape(self._backlog[: row - first], (row - first, -1))
        places, none = Places(Chunk(values), first, self._step), Alarms.join([])
        log = follow(books["incidents"], places, values, 0.0, none, self._lasting_rows)
        return books | {"incidents": log[0]}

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
        self._backlog = ()
        self._latest, self._latest_start = chunk_fingerprint(chunk.values), start
        self._clock, self._lane = self._clock if end is None else end, Stream._lane
        return alarms

    def _ilocs(self, alarms: Alarms) -> pd.DataFrame:
        rows = np.maximum(alarms.onsets, 0) if self.report == "onset" else alarms.rows
        return pd.DataFrame({"ilocs": rows})
