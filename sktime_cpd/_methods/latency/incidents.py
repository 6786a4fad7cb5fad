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
from sktime_cpd._methods.latency.loop import GLANCE
from sktime_cpd._stats.kinds import kind_of
from sktime_cpd._stats.layout import Record, layout, named, width
from sktime_cpd._stats.onsets import STREAM
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._places import Places

# A neighbour's report is taken for a change of level, of unknown sign and size.
_HEARD = "level"
_KINDS = [
    *(kind_of(what, sign) for what in ("level", "spread", "drift") for sign in (1, -1)),
    _HEARD,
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
    "gentle",  # 1 while it may be a drift: it neither began with a jump nor came back.
    "home",  # The models' mean before it,
    "away",  # and at its latest alarm.
    "since",  # The position from which the buckets show this incident alone.
    "latest",  # The position after its latest alarm, or of its end.
    "patience",  # The rows without an alarm after which it is the new normal.
    "due",  # The position of its next review; NaN once it has ended.
)
# A jump of this many standard deviations within a block is no part of a drift.
_ABRUPT = 2.0
# The first review waits for this many blocks, and each later one for that share more.
_FIRST_REVIEW, _REVIEW_GROWTH = 2, 0.5
# A gentle shift dated within this many blocks of an incident's end is its echo.
_ECHO_BLOCKS = 2
# A drift goes on if it paused for at most this multiple of the rows that its next
# alarm took, or of a model. At that rate it would otherwise have alarmed sooner.
_PAUSE = 3
# An incident is the new normal after this many models without an alarm. A slow one
# gets this multiple of the rows that its latest alarm took, since the next may too.
_LASTING_MODELS, _LASTING_PACES = 6, 2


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
        self.floors = named(fit.link_constants(model), m.CONSTANTS).floor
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
                "kind": _kind(one),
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
            if scores[j] == 0:
                one = named(self.records, _RECORD, j)
                self._review(one, links[j], self.floors[j], now)
            else:
                self._enter(j, links[j], now, scores[j])

    def _place(self, position: float) -> tuple[float, float, float]:
        return self.places.at(round(position - self.first))

    def _close(self, one: Record, position: float, back: bool = False) -> None:
        # No incident ends before the row after its first alarm.
        alarm = one.alarm[0] - self.places.first + self.first
        position = np.fmax(position, alarm + 1)
        one.end, one.due = self._place(position), math.nan
        one.latest, one.gentle = max(one.latest, position), one.gentle and not back

    def _open(self, j: int, link: FloatArray, now: float, score: float) -> None:
        one = named(self.records, _RECORD, j)
        onset, *moments = named(link, m.PAST, m.HISTORY).shift.tolist()
        since = np.fmax(one.latest, -math.inf)
        onset = min(max(onset, since), now - 1)
        if one.due >= 0:
            self._close(one, onset)
        if j in self._current:
            self._replaced.append((j, named(self.records[j].copy(), _RECORD)))
        self.records[j] = math.nan
        if not math.isnan(score):
            one.start, one.alarm = self._place(onset), self._place(now - 1)
        # The models may not have seen yet what a neighbour has.
        kind = _HEARD if math.isnan(score) else self.family.kind(*moments)
        one.kind, one.score = _KINDS.index(kind), score
        one.expected = self.family.mean_and_spread(*moments[:2])[0]
        one.observed = self.family.mean_and_spread(*moments[2:])[0]
        one.home, one.latest = moments[0], onset
        self._prolong(j, moments[2], now)
        one.since = max(since, onset - one.patience / 2)

    def _prolong(self, j: int, level: float, now: float) -> None:
        one = named(self.records, _RECORD, j)
        self._current.add(j)
        paced = _LASTING_PACES * (now - one.latest)
        one.patience = max(_LASTING_MODELS * self.head.model_size, paced)
        one.away, one.latest, one.end = level, now, math.nan
        one.due = now + _FIRST_REVIEW * self.head.decay

    def _review(self, one: Record, link: FloatArray, floor: float, now: float) -> None:
        """Rename the incident if it is a drift, and end it if it is over."""
        quiet, kind = now - one.latest, _kind(one)
        wait = max(_FIRST_REVIEW * self.head.decay, round(_REVIEW_GROWTH * quiet))
        one.due = min(now + wait, one.latest + one.patience)
        ramp = shapes.best_ramp(shapes.buckets(link, one.since, floor))
        if ramp and ramp.gradual and one.gentle and not kind.startswith("drift"):
            kind = kind_of("drift", ramp.height)
            one.kind = _KINDS.index(kind)
            if not math.isnan(one.alarm[0]):
                one.start = min(tuple(one.start), self._place(ramp.start))
        if kind.startswith("level") and kind != _HEARD:
            past = shapes.buckets(link, one.latest, floor)
            if (end := shapes.return_position(past, one.home, one.away)) is not None:
                self._close(one, end, back=True)
                return
        if ramp and kind.startswith("drift"):
            flat = ramp.over and now - ramp.stop >= self.head.model_size
            if flat or quiet >= one.patience:
                self._close(one, ramp.stop)
        elif quiet >= one.patience:
            one.end, one.due = self._place(now - 1), math.nan

    def _enter(self, j: int, link: FloatArray, now: float, score: float) -> None:
        """Let an alarm end or prolong the link's incident, or open another."""
        one, floor = named(self.records, _RECORD, j), self.floors[j]
        onset, *moments = named(link, m.PAST, m.HISTORY).shift.tolist()
        heard = math.isnan(score)
        gentle = heard or not self._abrupt(link, floor, onset, moments[2], now)
        if one.due >= 0 and gentle:
            self._review(one, link, floor, now)
        pause, is_open = (now if heard else onset) - one.latest, one.due >= 0
        if heard and is_open:
            return
        change = self.family.kind(*moments)
        drift = _kind(one).startswith("drift")
        soon = pause <= _PAUSE * max(now - onset, self.head.model_size)
        moving = one.gentle == 1 and (soon or (drift and is_open))
        if is_open and _undoes(one, change, moments):
            self._close(one, onset, back=True)
        elif moving and gentle and not heard and _onward(one, change):
            if drift:
                # Over its latest two alarms, a drift that bends is nearly straight.
                one.since = max(one.since, one.latest - self.head.model_size)
            self._prolong(j, moments[2], now)
        elif is_open and not one.gentle and _nearness(one, moments) < 1:
            self._prolong(j, moments[2], now)
        elif not (gentle and pause <= _ECHO_BLOCKS * self.head.decay):
            self._open(j, link, now, score)
            one.gentle = gentle
            self._review(one, link, floor, now)

    def _abrupt(
        self, link: FloatArray, floor: float, onset: float, after: float, now: float
    ) -> bool:
        """Tell whether the mean has just jumped from that of the block before."""
        past = shapes.buckets(link, -math.inf, floor)
        enough = past.rows >= min(self.head.decay, GLANCE)
        whole = (past.edges[1:] <= onset) & enough
        if now - onset > self.head.decay or not whole.any():
            return False
        mean, variance = past.means[whole][-1], past.variances[whole][-1]
        return bool(abs(after - mean) > _ABRUPT * math.sqrt(variance))


def _kind(one: Record) -> str:
    return "" if math.isnan(one.kind) else _KINDS[int(one.kind)]


def _nearness(one: Record, moments: list[float]) -> float:
    """Return the distance from the level before the incident, after over before."""
    before, after = abs(moments[0] - one.home), abs(moments[2] - one.home)
    return after / before if before else math.inf


def _undoes(one: Record, change: str, moments: list[float]) -> bool:
    """Tell whether an alarm of this kind, with these moments, is a step's way back."""
    kind = _kind(one)
    if kind.startswith("spread"):
        return change.startswith("spread") and change != kind
    return kind.startswith("level") and _nearness(one, moments) < 0.5


def _onward(one: Record, change: str) -> bool:
    """Tell whether an alarm of this kind does not turn the level round."""
    kind = _kind(one)
    unknown = kind == _HEARD or "spread" in kind + change
    return unknown or kind.split()[1] == change.split()[1]
