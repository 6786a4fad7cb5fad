"""The incidents of LatencyShiftDetector: a step with its end, or a drift as a whole.

Each link has a record of its latest incident. The record is revised from the link's
buckets at each of its alarms and at a few rows in between, which the stream's position
alone decides, so that chunking has no influence.
"""

import math
from typing import Any

import numpy as np

from sktime_cpd._methods.latency import fitting as fit
from sktime_cpd._methods.latency import models as m
from sktime_cpd._methods.latency import shapes
from sktime_cpd._methods.latency.families import Family
from sktime_cpd._methods.latency.history import USUAL_SPAN
from sktime_cpd._stats.kinds import kind_of
from sktime_cpd._stats.layout import Record, layout, named, width
from sktime_cpd._stats.onsets import STREAM
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._places import Places

_KINDS = [
    kind_of(what, sign) for what in ("level", "spread", "drift") for sign in (1, -1)
]
#: Positions are those of the detector's state. All is NaN before the first incident.
_RECORD = layout(
    ("start", 3),  # These three are each a `Place`. The end is NaN while it is open,
    ("end", 3),
    ("alarm", 3),  # and the alarm is NaN if a neighbour reported it.
    "kind",  # Its number in _KINDS.
    "score",
    "expected",
    "observed",
    "home",  # The models' mean before it,
    "away",  # and at its latest alarm.
    "since",  # The position from which the buckets show this incident alone.
    "latest",  # The position after its latest alarm, or of its end.
    "due",  # The position of its next review; NaN once it has ended.
)
# A jump of this many standard deviations within a block is no part of a drift.
_ABRUPT = 2.0
# The first review waits for this many blocks, and each later one for that share more.
_FIRST_REVIEW, _REVIEW_GROWTH = 2, 0.5
# A gentle shift dated within this many blocks of an incident's end is its echo.
_ECHO_BLOCKS = 2


def new_records(n_links: int) -> FloatArray:
    """Return the records of links that have had no incident."""
    return np.full((n_links, width(_RECORD)), np.nan)


def next_review(records: FloatArray) -> float:
    """Return the position at which a record is next due, or infinity."""
    return float(np.fmin.reduce(named(records, _RECORD).due, initial=math.inf))


def clock(state: FloatArray) -> float:
    """Return the position that a state has reached."""
    return float(state[STREAM.names.index("clock")])  # type: ignore[union-attr]


class Follower:
    """Takes a copy of the records through one chunk."""

    def __init__(
        self,
        model: FloatArray,
        family: Family,
        records: FloatArray,
        places: Places,
        first: float,
    ) -> None:
        """Begin at the chunk of ``places``, whose first row has position ``first``."""
        self.model, self.family, self.places, self.first = model, family, places, first
        self.head, self.records = named(model, m.MODEL), records.copy()
        self.lasting = max(self.head.horizon, USUAL_SPAN * self.head.model_size)
        #: The links whose latest incident was open at some row of the chunk.
        self._current = set(np.flatnonzero(named(records, _RECORD).due >= 0).tolist())
        self._replaced: list[tuple[int, Record]] = []

    def incidents(self) -> list[Any]:
        """Return those that were open during the chunk, for `incident_frame`."""
        current = [(j, named(self.records, _RECORD, j)) for j in sorted(self._current)]
        return [
            {
                "start": tuple(one.start),
                "end": None if math.isnan(one.end[0]) else tuple(one.end),
                "alarm": tuple(one.alarm),
                "kind": _KINDS[int(one.kind)],
                "columns": [j],
                **{name: one[name] for name in ("expected", "observed", "score")},
            }
            for j, one in self._replaced + current
            if not math.isnan(one.alarm[0])
        ]

    def visit(self, state: FloatArray, scores: FloatArray) -> None:
        """Enter the alarms of the row that ``state`` has just taken, and the reviews.

        ``scores`` has each link's score if it alarmed, NaN if its neighbour did, or 0.
        """
        now, links = clock(state), fit.link_states(self.model, state)
        due = named(self.records, _RECORD).due <= now
        for j in np.flatnonzero(due | (scores != 0)).tolist():
            one = named(self.records, _RECORD, j)
            floor = named(fit.link_constants(self.model), m.CONSTANTS, j).floor
            if scores[j] == 0:
                self._review(one, links[j], floor, now)
            elif not self._belongs(one, links[j], floor, now, math.isnan(scores[j])):
                self._open(j, links[j], now, scores[j])
                self._review(one, links[j], floor, now)

    def _place(self, position: float) -> tuple[float, float, float]:
        return self.places.at(round(position - self.first))

    def _close(self, one: Record, position: float) -> None:
        # No incident ends before the row after its first alarm.
        alarm = one.alarm[0] - self.places.first + self.first
        one.latest, one.due = np.fmax(position, alarm + 1), math.nan
        one.end = self._place(one.latest)

    def _open(self, j: int, link: FloatArray, now: float, score: float) -> None:
        one = named(self.records, _RECORD, j)
        onset, *moments = named(link, m.PAST, m.HISTORY).shift.tolist()
        since = np.fmax(one.latest, -math.inf)
        onset = min(max(onset, since), now - 1)
        if one.due >= 0:
            self._close(one, onset)
        if j in self._current:
            self._replaced.append((j, named(self.records[j].copy(), _RECORD)))
        self._current.add(j)
        self.records[j] = math.nan
        if not math.isnan(score):
            one.start, one.alarm = self._place(onset), self._place(now - 1)
        one.kind, one.score = _KINDS.index(self.family.kind(*moments)), score
        one.expected = self.family.mean_and_spread(*moments[:2])[0]
        one.observed = self.family.mean_and_spread(*moments[2:])[0]
        one.home, one.away, one.since, one.latest = moments[0], moments[2], since, now

    def _review(self, one: Record, link: FloatArray, floor: float, now: float) -> None:
        """Rename the incident if it is a drift, and end it if it is over."""
        quiet, kind = now - one.latest, _KINDS[int(one.kind)]
        wait = max(_FIRST_REVIEW * self.head.decay, round(_REVIEW_GROWTH * quiet))
        one.due = min(now + wait, one.latest + self.lasting)
        ramp = shapes.best_ramp(shapes.buckets(link, one.since, floor))
        if ramp and ramp.gradual and not kind.startswith("drift"):
            kind = kind_of("drift", ramp.height)
            one.kind = _KINDS.index(kind)
            if not math.isnan(one.alarm[0]):
                one.start = min(tuple(one.start), self._place(ramp.start))
        if kind.startswith("level"):
            past = shapes.buckets(link, one.latest, floor)
            if (end := shapes.return_position(past, one.home, one.away)) is not None:
                return self._close(one, end)
        flat = ramp and ramp.over and now - ramp.stop >= self.head.model_size
        if ramp and flat and kind.startswith("drift"):
            self._close(one, ramp.stop)
        elif quiet >= self.lasting:
            self._close(one, now - 1)
        return None

    def _belongs(
        self, one: Record, link: FloatArray, floor: float, now: float, heard: bool
    ) -> bool:
        """Let an alarm end or prolong the link's incident, unless it is a new one."""
        if math.isnan(one.latest):
            return False
        onset, *moments = named(link, m.PAST, m.HISTORY).shift.tolist()
        before, after, change = moments[0], moments[2], self.family.kind(*moments)
        abrupt = not heard and self._abrupt(link, floor, onset, after, now)
        if math.isnan(one.due):
            recent = (now if heard else onset) - one.latest
            return not abrupt and recent <= _ECHO_BLOCKS * self.head.decay
        if heard:
            return True
        kind = _KINDS[int(one.kind)]
        if kind.startswith("spread"):
            back = change.startswith("spread") and change != kind
        else:
            back = 2 * abs(after - one.home) < abs(before - one.home)
        if back and (abrupt or not kind.startswith("drift")):
            self._close(one, onset)
            return True
        if not abrupt:
            self._review(one, link, floor, now)
            if math.isnan(one.due):
                return onset - one.latest <= _ECHO_BLOCKS * self.head.decay
            kind = _KINDS[int(one.kind)]
        soon = onset - one.latest <= self.head.model_size
        if kind.startswith("drift"):
            onward = kind == kind_of("drift", after - before)
            same = not abrupt and (onward or change.startswith("spread"))
            if same:
                # Over its latest two alarms, a drift that bends is nearly straight.
                one.since = max(one.since, one.latest - self.head.model_size)
        else:
            eased = abs(after - one.home) < abs(before - one.home)
            same = (eased and kind.startswith("level")) or (soon and not abrupt)
        if same:
            one.away, one.latest = after, now
            one.due = now + _FIRST_REVIEW * self.head.decay
        return same

    def _abrupt(
        self, link: FloatArray, floor: float, onset: float, after: float, now: float
    ) -> bool:
        """Tell whether the mean has just jumped from that of the block before."""
        past = shapes.buckets(link, -math.inf, floor)
        whole = (past.edges[1:] <= onset) & (past.rows >= self.head.decay)
        if now - onset > self.head.decay or not whole.any():
            return False
        mean, variance = past.means[whole][-1], past.variances[whole][-1]
        return bool(abs(after - mean) > _ABRUPT * math.sqrt(variance))
