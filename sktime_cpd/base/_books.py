"""Advance a detector's state, and keep the books: its budget and its incidents."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypedDict

import numpy as np

from sktime_cpd._stats.series import middle, robust_scale
from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base import _budget as budgets
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._estimator import Estimator
from sktime_cpd.base._incidents import Incident, Log, follow, new_log, open_incidents
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._places import Places
from sktime_cpd.base._state import copy_state

# Cells that a detector advances over at once, which bounds its working memory.
_BLOCK_CELLS, _LEAST_BLOCK_ROWS = 2**16, 256
# Progress is shown beyond this many blocks.
_FEW_BLOCKS = 4
# The rows at one end of the training data that say what is normal there.
_LEVEL_ROWS = 200
_LEAST_SCALE = 1e-100


class Books(TypedDict):
    """What a stream carries beside the detector's state. It is never altered."""

    budget: budgets.Budget
    incidents: Log


class Position(NamedTuple):
    """A point of a stream, from which it can go on."""

    state: State
    books: Books
    #: The rows before it.
    row: int


def new_books(values: FloatArray, replay: bool) -> Books:
    """Return empty books for the start of these rows if ``replay``, else their end."""
    level, scale = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for j, column in enumerate(values.T):
        present = column[~np.isnan(column)]
        if len(present):
            near = present[:_LEVEL_ROWS] if replay else present[-_LEVEL_ROWS:]
            level[j], scale[j] = middle(near), robust_scale(near)
    spread = np.nan_to_num(np.fmax.reduce(np.abs(values - level), axis=0))
    return {
        "budget": budgets.new_budget(level, spread),
        "incidents": new_log(level, scale + _LEAST_SCALE),
    }


class Bookkeeper(Estimator):
    """The part of `OnlineDetector` that takes a position over a chunk of rows."""

    #: The target run length in rows; None for a detector that has none.
    arl_: Any
    calibration = "fixed"
    #: The usual microseconds between the training rows, or 0 without a time index.
    _step = 0
    #: Rows after its latest alarm at which an incident has become the new normal.
    _lasting_rows = 500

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

    def _prepare(self, chunk: Chunk) -> Chunk:
        """Return the rows as `_advance` takes them; by default, as they are."""
        return chunk

    def _check_values(self, chunk: Chunk) -> None:
        """Raise for numbers that this detector cannot take; by default, for none."""

    def _usual(self, state: State, chunk: Chunk) -> Any:
        """Return the part of each value that time alone explains, such as a season."""
        return 0.0

    def _blocks(
        self,
        state: State,
        prepared: Chunk,
        threshold: float,
        explain: bool,
        scores: FloatArray | None,
    ) -> Alarms:
        n_rows = len(prepared.values)
        size = max(_BLOCK_CELLS // self.n_features_in_, _LEAST_BLOCK_ROWS)
        starts: Iterable[int] = range(0, n_rows, size)
        if self.verbose and n_rows > _FEW_BLOCKS * size:
            from tqdm.auto import tqdm

            starts = tqdm(starts, desc=type(self).__name__, unit="block")
        parts = []
        for start in starts:
            block = prepared.rows(start, start + size)
            stop = start + len(block.values)
            out = np.empty(stop - start) if scores is None else scores[start:stop]
            parts.append((start, self._advance(state, block, threshold, out, explain)))
        return Alarms.join(parts)

    def _run(
        self,
        state: State,
        chunk: Chunk,
        threshold: float,
        explain: bool = False,
        scores: FloatArray | None = None,
    ) -> Alarms:
        """Advance ``state`` at one threshold, and fill ``scores`` if given."""
        self._check_values(chunk)
        return self._blocks(state, self._prepare(chunk), threshold, explain, scores)

    def _factor(self, books: Books, row: int) -> tuple[float, float]:
        """Return the threshold over ``threshold_``, and the first row with another."""
        if self.calibration == "fixed":
            return 1.0, math.inf
        return budgets.factor_at(books["budget"], row, self.arl_)

    def _travel(
        self,
        start: Position,
        chunk: Chunk,
        explain: bool = False,
        scores: FloatArray | None = None,
    ) -> tuple[Position, Alarms]:
        """Advance at the threshold in force, from a position that stays as it is."""
        state, books, first = copy_state(start.state), start.books, start.row
        if self.calibration == "fixed":
            alarms = self._run(state, chunk, self.threshold_, explain, scores)
        else:
            self._check_values(chunk)
            prepared = self._prepare(chunk)

            def advance(state: State, begin: int, stop: int, factor: float) -> Alarms:
                out = None if scores is None else scores[begin:stop]
                rows, threshold = prepared.rows(begin, stop), factor * self.threshold_
                return self._blocks(state, rows, threshold, explain, out)

            budget, state, alarms = budgets.run_on_budget(
                books["budget"], self.arl_, first, chunk.values, state, advance
            )
            books = books | {"budget": budget}
        return Position(state, books, first + len(chunk.values)), alarms

    def _follow(
        self, start: Position, chunk: Chunk
    ) -> tuple[Position, Alarms, list[Incident]]:
        """Do what `_travel` does, and follow the incidents too."""
        end, alarms = self._travel(start, chunk, explain=True)
        log = end.books["incidents"]
        if not (len(alarms.rows) or open_incidents(log)):
            return end, alarms, []
        places, usual = (
            Places(chunk, start.row, self._step),
            self._usual(start.state, chunk),
        )
        log, seen = follow(log, places, chunk.values, usual, alarms, self._lasting_rows)
        return end._replace(books=end.books | {"incidents": log}), alarms, seen

    def _uneventful_until(self, books: Books, row: int) -> float:
        """Return the row before which the books need to hear of alarms only."""
        until = self._factor(books, row)[1]
        for incident in open_incidents(books["incidents"]):
            until = min(until, row if incident["sign"] else incident["deadline"])
        return until
