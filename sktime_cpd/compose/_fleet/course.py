"""Lead a fleet through time: in stretches, if it has a budget or expiry."""

import copy
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from tqdm.auto import tqdm

from sktime_cpd._params import MAX_ARL, find_param
from sktime_cpd._typing import IntArray
from sktime_cpd.base._inputs import Chunk, _check_finite
from sktime_cpd.base._places import Place, Places
from sktime_cpd.compose._fleet.budget import Budget
from sktime_cpd.compose._fleet.incidents import Log, reach
from sktime_cpd.compose._fleet.panels import Panel
from sktime_cpd.compose._fleet.roster import Clock, Roster, earliest
from sktime_cpd.compose._fleet.rows import (
    END,
    FEW_SERIES,
    Event,
    Ids,
    Job,
    Order,
    Rows,
    message,
)

# Idle series are looked for this many times within ``expire``.
_EXPIRY_CHECKS = 4
# More rows than any stream has.
_FAR = 2**50
#: A number of rows, or if the flag is set, of microseconds.
Span = tuple[float, bool]


class Piece(NamedTuple):
    """The rows of one part of a panel that fall into one stretch."""

    rows: Rows
    #: The series' positions in the panel, and their rows before this piece.
    positions: IntArray
    offsets: IntArray
    ticks: IntArray

    def select(self, chosen: Any) -> "Piece":
        """Return the series that a mask chooses."""
        bounds, series = self.rows.bounds, np.flatnonzero(chosen)
        ticks = (
            self.ticks if bounds is None else self.ticks[chosen.repeat(np.diff(bounds))]
        )
        return Piece(
            self.rows.select(series),
            self.positions[series],
            self.offsets[series],
            ticks,
        )

    def first(self, series: int) -> int:
        """Return where a series' rows begin in the chunk."""
        return 0 if self.rows.bounds is None else int(self.rows.bounds[series])


class Outcome(NamedTuple):
    """What a call found."""

    #: By position in the panel, with rows counted within the whole series.
    alarms: list[Event]
    errors: dict[Hashable, str]
    #: The first tick.
    since: int
    #: If they were measured: per piece, the positions, the rows before it, the bounds
    #: of the series among the scores, and the scores.
    scores: list[Any]


def _stretches(pieces: list[Piece], stride: int) -> list[tuple[int, list[Piece]]]:
    """Cut whole parts at the multiples of ``stride``; return them by first tick."""
    found = defaultdict(list)
    for whole in pieces:
        rows, numbers = whole.rows, whole.ticks // stride
        if numbers.min() == numbers.max():
            found[int(numbers[0]) * stride].append(whole)
            continue
        order = np.argsort(numbers, kind="stable")
        for at in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            chunk, ticks = rows.chunk.take(at), whole.ticks[at]
            if rows.bounds is None:
                piece = Piece(
                    Rows(chunk), whole.positions, whole.offsets + at[0], ticks
                )
            else:
                owners = np.searchsorted(rows.bounds, at, side="right") - 1
                series, firsts = np.unique(owners, return_index=True)
                part, before = (
                    Rows(chunk, np.append(firsts, len(at))),
                    at[firsts] - rows.bounds[series],
                )
                piece = Piece(part, whole.positions[series], before, ticks)
            found[int(numbers[at[0]]) * stride].append(piece)
    return sorted(found.items())


def _infinite(piece: Piece) -> Iterator[tuple[int, str]]:
    """Yield the series with an infinite value, which must fail before any stretch."""
    if np.isinf(piece.rows.chunk.values).any():
        for j, position in enumerate(piece.positions.tolist()):
            try:
                _check_finite(piece.rows.of(j))
            except ValueError as error:
                yield position, message(error)


class Course:
    """All that a fleet keeps beside the states of its series."""

    def __init__(self, arl: Span | None, expire: Span | None) -> None:
        self.arl, self.expire = arl, expire
        self.roster, self.clock, self.log = Roster(), Clock(), Log()
        self.budget = Budget() if arl else None
        #: The first tick of the present stretch.
        self.stretch = -1

    def fork(self, panel: Panel) -> "Course":
        """Return a copy for a look at a panel. One from the past gets empty books."""
        twin, clock, first = copy.copy(self), self.clock, earliest(panel.parts)
        twin.roster = copy.copy(self.roster)
        twin.roster.fitted, twin.roster.heard = (
            self.roster.fitted.copy(),
            self.roster.heard.copy(),
        )
        if (
            first is not None
            and clock.zero is not None
            and clock.tick_of(first) < clock.now
        ):
            vars(twin).update(vars(Course(self.arl, self.expire)), roster=twin.roster)
            twin.clock.step, twin.roster.heard[:] = clock.step, np.nan
            if twin.budget:
                twin.budget.admit(twin.roster.ids)
        else:
            twin.clock, twin.log, twin.budget = copy.deepcopy(
                (clock, self.log, self.budget)
            )
        return twin

    def template(self, detector: Any) -> Any:
        """Return the detector to fit, which under a budget has its share of it."""
        arl = self.clock.rows_in(self.arl)
        if not self.arl:
            return detector
        share = float(np.clip(arl * len(self.roster.ids), 2, MAX_ARL))
        settings = {"arl": share, "calibration": "fixed"}
        return clone(detector).set_params(
            **{find_param(detector, n): v for n, v in settings.items()}
        )

    def admit(self, keys: pd.Index) -> Ids:
        """Enter new series, and return their ids."""
        ids = self.roster.add(keys)
        if self.budget:
            self.budget.admit(ids)
        return ids

    def dismiss(self, ids: Ids, shards: Any) -> None:
        """Forget series, and end their part in any incident."""
        shards.drop(ids)
        clock = self.clock
        time = math.nan if clock.zero is None else clock.zero + clock.now * clock.step
        for key in self.roster.remove(ids):
            self.log.close(
                key, clock.now, lambda: (float(clock.now), float(time), math.nan)
            )

    def run(self, panel: Panel, shards: Any, order: Order) -> Outcome:
        """Advance over a panel."""
        pieces, start = [], 0
        for rows, ticks in zip(panel.parts, self.clock.ticks(panel.parts), strict=True):
            positions = np.arange(start, start := start + rows.n_series)
            pieces.append(Piece(rows, positions, np.zeros(len(positions), int), ticks))
        since = min(
            (int(piece.ticks.min()) for piece in pieces), default=self.clock.now + 1
        )
        arl, expire = self.clock.rows_in(self.arl), self.clock.rows_in(self.expire)
        gone = self.log.trim()
        if self.budget:
            self.budget.forget(gone, arl)
        stride = min(
            reach(arl) if self.arl else math.inf, max(expire / _EXPIRY_CHECKS, 1)
        )
        stretches: Iterable[tuple[int, list[Piece]]] = [(self.stretch, pieces)]
        failed: dict[int, str] = {}
        if stride < math.inf:
            stretches = _stretches(pieces, int(stride))
            failed = dict(entry for piece in pieces for entry in _infinite(piece))
            if order.progress:
                stretches = tqdm(stretches, "Fleet", unit="stretch")
                order = order._replace(progress=False)
        outcome = Outcome([], dict(panel.errors), since, [])
        try:
            for tick, pieces in stretches:
                if tick > self.stretch:
                    self._begin(tick, int(stride), shards)
                self._advance(panel.keys, pieces, shards, order, failed, outcome)
        finally:
            self.log.settle(since)
        outcome.errors.update({panel.keys[at]: failed[at] for at in sorted(failed)})
        outcome.alarms.sort(key=lambda event: event[:2])
        return outcome

    def _begin(self, tick: int, stride: int, shards: Any) -> None:
        roster, self.stretch = self.roster, tick
        if self.expire:
            roster.heard[np.isnan(roster.heard)] = tick - stride
            idle = tick - stride - roster.heard[roster.ids] >= self.clock.rows_in(
                self.expire
            )
            if idle.any():
                self.dismiss(roster.ids[idle], shards)
        if self.budget:
            self.budget.begin(
                tick, stride, self.clock.rows_in(self.arl), len(roster.ids)
            )

    def _jobs(
        self, keys: pd.Index, pieces: list[Piece], shards: Any, failed: dict[int, str]
    ) -> Iterator[tuple[Piece, Job]]:
        """Yield the work of a stretch. A new series is entered at its first value."""
        ids = self.roster.find(keys)
        if unknown := [piece for piece in pieces if ids[piece.positions].min() < 0]:
            valued = np.concatenate(
                [p.positions[p.rows.have_values()] for p in unknown]
            )
            if len(new := keys[valued[ids[valued] < 0]]):
                shards.enrol(dict(zip(self.admit(new).tolist(), new, strict=True)))
                ids = self.roster.find(keys)
        for piece in pieces:
            chosen = ids[piece.positions] >= 0
            if failed:
                chosen &= ~np.isin(piece.positions, list(failed))
            if not chosen.any():
                continue
            piece = piece if chosen.all() else piece.select(chosen)
            own = ids[piece.positions]
            if self.expire:
                self.roster.heard[own[piece.rows.have_values()]] = self.stretch
            yield piece, Job(own, piece.rows, self.budget and self.budget.factors(own))

    def _advance(
        self,
        keys: pd.Index,
        pieces: list[Piece],
        shards: Any,
        order: Order,
        failed: dict[int, str],
        outcome: Outcome,
    ) -> None:
        work, roster = list(self._jobs(keys, pieces, shards, failed)), self.roster
        if self.arl and not roster.fitted[roster.ids].all():
            order = order._replace(template=self.template(order.template))
        large, measure = len(roster.ids) > FEW_SERIES, order.measure or bool(self.arl)
        replies = shards.advance(
            [job for _, job in work], order._replace(large=large, measure=measure)
        )
        events = []
        turns: dict[tuple[int, int], int] = {}
        for (piece, job), reply in zip(work, replies, strict=True):
            roster.fitted[job.ids[reply.born]] = True
            failed.update(
                {int(piece.positions[j]): text for j, text in reply.errors.items()}
            )
            if measure:
                edges = piece.rows.edges
                if self.budget:
                    peaks = np.fmax.reduceat(reply.scores, edges[:-1])
                    self.budget.note(job.ids, peaks, reply.sizes)
                if order.measure:
                    outcome.scores.append(
                        (piece.positions, piece.offsets, edges, reply.scores)
                    )
            times = piece.rows.chunk.times() if reply.events else None
            for event in reply.events:
                i = int(job.ids[event.series])
                tick = int(piece.ticks[piece.first(event.series) + event.row])
                # In a tick the strongest come first, but each series keeps its order.
                turn = turns[tick, i] = turns.get((tick, i), 0) + 1
                events.append(((tick, turn, -abs(event.size), i), event, piece, times))
        events.sort(key=lambda entry: entry[0])
        arl = self.clock.rows_in(self.arl)
        for (tick, _, _, i), event, piece, times in events:
            position = int(piece.positions[event.series])
            at = partial(self._place, piece, times, event.series)
            new, charged = self.log.enter(keys[position], event, tick, at, arl)
            if charged and self.budget:
                self.budget.charge(i, tick, new, arl)
            if event.what != END:
                outcome.alarms.append(
                    event.moved(position, int(piece.offsets[event.series]))
                )
        self.clock.now = max(
            [self.clock.now, *(int(piece.ticks.max()) for piece in pieces)]
        )

    def _place(self, piece: Piece, times: Any, series: int, row: int) -> Place:
        """Return the place of a series' row, with a tick for its number."""
        chunk, first = piece.rows.chunk, piece.first(series)
        known = min(first + max(row, 0), len(chunk.values) - 1)
        ahead, time, label = first + row - known, math.nan, math.nan
        if times is not None:
            time = times[known] + ahead * self.clock.step
        if chunk.stamps is None:
            label = piece.offsets[series] + row
        elif (kind := chunk.row_labels.dtype.kind) in "iuf" and not (
            ahead and times is not None
        ):
            label = chunk.row_labels[known] + ahead * (kind != "f")
        return float(piece.ticks[known] + ahead), float(time), float(label)

    def incidents(self, panel: Panel, since: int) -> pd.DataFrame:
        """Return the incidents from a tick on, with labels like those of a panel."""
        rows = panel.parts[0] if panel.parts else Rows(Chunk(np.empty((0, 1))))
        chunk, clock = rows.chunk, self.clock
        if chunk.row_labels.dtype.kind not in "iuf":
            chunk = chunk._replace(labels=None)
        by_row = chunk.stamps is None or (
            rows.bounds is None and chunk.timing == "untimed"
        )
        # Otherwise a tick is not a row of the chunk, and only times and labels tell.
        places = Places(chunk, since if by_row else -_FAR, clock.step)

        def labels(found: list[Any]) -> pd.Series:
            for n, place in enumerate(found):
                if place and math.isnan(place[1]) and clock.zero is not None:
                    found[n] = place[0], clock.zero + place[0] * clock.step, place[2]
                elif place and chunk.timing == "epoch" and math.isnan(place[2]):
                    unit = 1_000 ** round(
                        math.log(chunk.row_labels[0] / chunk.time(0), 1_000)
                    )
                    found[n] = *place[:2], place[1] * unit
            return places.labels(found)

        return self.log.frame(since if panel.parts else math.inf, labels)
