"""A stream's state: advancing it, and deciding where in it given rows sit."""

import copy
import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._estimator import Estimator
from sktime_cpd.base._fingerprint import (
    begins_like_training,
    chunk_fingerprint,
    training_fingerprint,
)
from sktime_cpd.base._inputs import (
    Chunk,
    read_like,
    read_row,
)

# Cells that a detector advances over at once, which bounds its working memory.
_BLOCK_CELLS = 2**16
_SCALARS = (float, int, np.floating, np.integer)


def copy_state(state: State) -> State:
    """Return a state that shares nothing with the given one."""
    return state.copy() if type(state) is np.ndarray else copy.deepcopy(state)


class Stream(Estimator):
    """The part of `OnlineDetector` that carries its state from call to call."""

    _latest: Any = None

    def _advance(
        self,
        state: State,
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        """Advance ``state`` in place over one or more rows, and return their alarms.

        Write statistic over threshold into ``scores``. Calibration and the alarm
        budget vary the threshold from call to call, so never read ``threshold_``.
        """
        raise NotImplementedError

    def _check_values(self, chunk: Chunk) -> None:
        """Raise for numbers that this detector cannot take; by default, for none."""

    def _advance_row(self, state: State, row: FloatArray, threshold: float) -> bool:
        """Do what `_advance` does for an array of one row; override for speed."""
        return (
            len(self._advance(state, Chunk(row), threshold, np.empty(1), False).rows)
            > 0
        )

    def _step_in_place(self, value: float, threshold: float) -> int:
        """Copy ``_now`` into ``_before`` and advance it over one value; for speed.

        Return 1 for an alarm and 0 for none, or -1 to leave it to `_advance_row`.
        """
        return -1

    def _start_stream(self, chunk: Chunk, origin: State, now: State) -> None:
        """Remember the training rows, and the states before and after them."""
        self._origin, self._now = origin, now
        self._training = training_fingerprint(chunk)
        # The state before the latest update, its fingerprint, and the times of its
        # first row and of the latest row seen.
        self._before: State = None
        self._latest = None
        self._latest_start: int | None = None
        self._clock: int | None = None

    def update(self, X: Any, y: Any = None) -> Self:
        """Advance the stream over ``X``. ``y`` is ignored."""
        self._consume(self._read(X))
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Advance the stream over ``X``, and return its alarms as `predict` does."""
        return self._ilocs(self._consume(self._read(X)))

    def step(self, x: Any) -> bool:
        """Advance the stream by one scalar or row, and tell whether it alarms."""
        scalar = isinstance(x, _SCALARS) and not math.isinf(x)
        if scalar and type(self._latest) is float:
            outcome = self._step_in_place(value := float(x), self.threshold_)
            if outcome >= 0:
                self._latest = value
                return outcome > 0
        if not self._is_fitted:
            self.check_is_fitted()
        if scalar := scalar and self.n_features_in_ == 1:
            row = np.empty((1, 1))
            row[0, 0] = x
        else:
            chunk = read_row(x, self.n_features_in_, self._columns)
            if chunk.stamps is not None:
                return len(self._consume(chunk).rows) > 0
            row = chunk.values
        before = self._now
        if self._latest is None:
            # `_step_in_place` overwrites this state, so it must not be the origin.
            before = copy_state(self._resume(Chunk(row)))
        state = copy_state(before)
        alarm = self._advance_row(state, row, self.threshold_)
        # The row stands in for its fingerprint, which is slow to compute.
        self._now, self._before = state, before
        self._latest, self._latest_start = float(x) if scalar else row, None
        return alarm

    def _read(self, X: Any) -> Chunk:
        self.check_is_fitted()
        return read_like(X, self.n_features_in_, self._columns)

    def _run(
        self,
        state: State,
        chunk: Chunk,
        threshold: float,
        explain: bool = False,
        scores: FloatArray | None = None,
    ) -> Alarms:
        """Advance ``state`` over any number of rows, and fill ``scores`` if given."""
        self._check_values(chunk)
        n_rows = len(chunk.values)
        size = max(_BLOCK_CELLS // self.n_features_in_, 256)
        starts: Iterable[int] = range(0, n_rows, size)
        if self.verbose and n_rows > 4 * size:
            from tqdm.auto import tqdm

            starts = tqdm(starts, desc=type(self).__name__, unit="block")
        parts = []
        for start in starts:
            block = chunk.rows(start, start + size)
            stop = start + len(block.values)
            out = np.empty(stop - start) if scores is None else scores[start:stop]
            parts.append((start, self._advance(state, block, threshold, out, explain)))
        return Alarms.join(parts)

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

    def _state_before(self, chunk: Chunk) -> State:
        """Return a copy of the state from which ``predict`` reads the chunk."""
        if self._is_latest(chunk):
            return copy_state(self._before)
        replay = begins_like_training(chunk, self._training)
        return copy_state(self._origin if replay else self._now)

    def _resume(self, chunk: Chunk) -> State:
        """Return the state that ``update`` continues; a live stream never rewinds."""
        fresh = self._latest is None
        replay = fresh and begins_like_training(chunk, self._training)
        return self._origin if replay else self._now

    def _consume(self, chunk: Chunk) -> Alarms:
        if not len(chunk.values):
            return Alarms.join([])
        start, end = chunk.time(0), chunk.time(-1)
        if start is not None and self._clock is not None and start < self._clock:
            raise ValueError(
                f"X is not sorted after the stream: row 0 ({chunk.row_labels[0]}) is "
                "earlier than the latest row already seen. Drop the rows that overlap."
            )
        before = self._resume(chunk)
        state = copy_state(before)
        alarms = self._run(state, chunk, self.threshold_)
        self._latest = chunk_fingerprint(chunk.values)
        self._now, self._before, self._latest_start = state, before, start
        self._clock = self._clock if end is None else end
        return alarms

    def _ilocs(self, alarms: Alarms) -> pd.DataFrame:
        rows = np.maximum(alarms.onsets, 0) if self.report == "onset" else alarms.rows
        return pd.DataFrame({"ilocs": rows})
