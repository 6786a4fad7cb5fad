"""Lead a stream of links past the rows at which their incidents are revised."""

from typing import Any

import numpy as np

from sktime_cpd._methods.latency import incidents
from sktime_cpd._methods.latency.families import FAMILIES
from sktime_cpd._typing import BoolArray, FloatArray
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._books import Position
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._places import Places


class LinkBooks(OnlineDetector):
    """The part of `LatencyShiftDetector` that adds its links' records to the books.

    Under "reset" the models never learn a new regime, so they cannot tell its course,
    and incidents are followed as for any other detector.
    """

    family: str
    _model: FloatArray

    def _records(self, books: Any) -> FloatArray:
        return books["links"]

    def _with(self, books: Any, records: FloatArray) -> Any:
        return books | {"links": records}

    def _open_books(self, values: FloatArray) -> None:
        super()._open_books(values)
        records = incidents.new_records(self.n_features_in_)
        self._origin_books = self._with(self._origin_books, records)
        self._books = self._books_before = self._with(self._books, records.copy())

    def _follower(self, start: Position, chunk: Chunk) -> incidents.Follower:
        return incidents.Follower(
            self._model,
            FAMILIES[self.family],
            self._records(start.books),
            Places(chunk, start.row, self._step),
            incidents.clock(start.state),
        )

    def _follow(
        self, start: Position, chunk: Chunk
    ) -> tuple[Position, Alarms, list[Any]]:
        if self.after_alarm == "reset":
            return super()._follow(start, chunk)
        end, alarms = self._travel(start, chunk, explain=True)
        follower, quiet = self._follower(start, chunk), np.zeros(self.n_features_in_)
        waiting = list(zip(alarms.rows.tolist(), alarms.details, strict=True))[::-1]
        # The follower reads the state at certain rows, so the chunk is run again.
        position, done, n_rows = start, 0, len(chunk.values)
        while True:
            stop = incidents.next_review(follower.records) - follower.first
            scores = quiet
            if waiting and waiting[-1][0] < stop:
                row, detail = waiting.pop()
                stop, scores = row + 1, detail["columns"]
            if stop > n_rows:
                break
            if stop == n_rows:
                position = end
            elif stop > done:
                position = self._travel(position, chunk.rows(done, int(stop)))[0]
            done = max(done, int(stop))
            follower.visit(position.state, scores)
        books = self._with(end.books, follower.records)
        return end._replace(books=books), alarms, follower.incidents()

    def _uneventful_until(self, books: Any, row: int) -> float:
        due = incidents.next_review(self._records(books)) - incidents.clock(self._now)
        return min(super()._uneventful_until(books, row), self._seen + due - 1)

    def _enter_reports(self, heard: BoolArray) -> None:
        """Note the shifts that neighbours have reported on these links."""
        if self.after_alarm == "reset":
            return
        now = Position(self._now, self._books, self._seen)
        follower = self._follower(now, Chunk(np.zeros((1, self.n_features_in_))))
        follower.visit(self._now, np.where(heard, np.nan, 0.0))
        self._books = self._with(self._books, follower.records)
        self._lane = LinkBooks._lane
