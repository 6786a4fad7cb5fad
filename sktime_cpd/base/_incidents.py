"""Group a stream's alarms into incidents, and find where each ends.

A detector that follows incidents itself reports their ends with its alarms. For any
other, an incident ends when its leading column is back at the level from before, when
an alarm marks the way back, or when it has lasted long enough to be the new normal.

The log is plain data. `follow` returns a new one, and leaves the old one as it was.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray
from sktime_cpd.base._alarms import Alarms, responsible
from sktime_cpd.base._places import Place, Places
from sktime_cpd.base._state import copy_state

# An alarm dated within this many rows of an incident's end is its echo or flicker.
_GRACE_ROWS = 50
# Evidence for a return is at most 1 a row, and this much ends an incident.
_BACK = 10.0
# In scales: the least distance that counts as away, and the reach of plain noise.
_LEAST_AWAY, _NOISE = 0.5, 3.0
# An incident's size follows its rows this fast; the alarm's own row overstates it.
_SIZE_RATE = 0.2
# An alarm at this multiple of an open incident's size begins a new one.
_WORSE = 2.0
_UNDONE_BY = {"spread up": "spread down", "spread down": "spread up"}


class Incident(TypedDict):
    """One row of ``incidents``, and what it takes to follow it."""

    start: Place
    alarm: Place
    end: Place | None
    kind: str
    #: The positions of the columns responsible, the leading one first.
    columns: list[int]
    expected: float
    observed: float
    score: float
    #: The row at which it becomes the new normal, unless it alarms again.
    deadline: float
    #: For a change of level: its sign, else 0; and its mean size, in scales.
    sign: float
    size: float
    #: The evidence that the level is back, and the row at which that began to rise.
    back: float
    back_since: float


class Log(TypedDict):
    """What a stream remembers of its incidents."""

    #: Per column, the level that is normal now, and the spread around it.
    level: FloatArray
    scale: FloatArray
    #: Per column, the sum and the count of its values since it last alarmed.
    sums: FloatArray
    counts: FloatArray
    #: The latest incident that each column led: its numbers, its kind and its columns.
    numbers: FloatArray
    names: dict[int, tuple[str, list[int]]]


_PLACES = ("start", "alarm", "end")
_NUMBERS = (
    "expected",
    "observed",
    "score",
    "deadline",
    "sign",
    "size",
    "back",
    "back_since",
)
_NOWHERE = (np.nan, np.nan, np.nan)


def new_log(level: FloatArray, scale: FloatArray) -> Log:
    """Return a log without incidents. It keeps its size."""
    width = len(_NOWHERE) * len(_PLACES) + len(_NUMBERS)
    return {
        "level": level,
        "scale": scale,
        "sums": np.zeros(len(level)),
        "counts": np.zeros(len(level)),
        "numbers": np.zeros((len(level), width)),
        "names": {},
    }


def _pack(incident: Any) -> list[float]:
    places = [x for name in _PLACES for x in incident[name] or _NOWHERE]
    return places + [incident[name] for name in _NUMBERS]


def _unpack(log: Log) -> dict[int, Incident]:
    latest: dict[int, Any] = {}
    for lead, (kind, columns) in log["names"].items():
        numbers = iter(log["numbers"][lead].tolist())
        latest[lead] = {"kind": kind, "columns": columns}
        for name in _PLACES:
            place = tuple(next(numbers) for _ in _NOWHERE)
            latest[lead][name] = None if math.isnan(place[0]) else place
        latest[lead].update(zip(_NUMBERS, numbers, strict=True))
    return latest


def _still_open(latest: dict[int, Incident]) -> list[Incident]:
    return [one for one in latest.values() if one["end"] is None]


def open_incidents(log: Log) -> list[Incident]:
    """Return the incidents that have not ended."""
    return _still_open(_unpack(log))


class _Follower:
    """Takes a log through the rows of one chunk."""

    def __init__(
        self, log: Log, places: Places, values: FloatArray, usual: Any, lasting: int
    ) -> None:
        self.places, self.lasting = places, lasting
        self.usual = np.broadcast_to(usual, values.shape)
        self.values = values - usual
        self.log = copy_state(log)
        self.level, self.scale = self.log["level"], self.log["scale"]
        self.sums, self.counts = self.log["sums"], self.log["counts"]
        self.latest = _unpack(log)
        #: All that were open at some row of the chunk.
        self.seen = _still_open(self.latest)

    def finish(self) -> Log:
        """Return the log as it now stands."""
        for lead, incident in self.latest.items():
            self.log["numbers"][lead] = _pack(incident)
            self.log["names"][lead] = incident["kind"], incident["columns"]
        return self.log

    def _row(self, stream_row: float) -> int:
        return int(stream_row) - self.places.first

    def _restart(self, incident: Incident, row: int) -> None:
        incident["end"], incident["back"] = None, 0.0
        incident["deadline"] = self.places.first + row + self.lasting
        self.sums[incident["columns"]] = self.counts[incident["columns"]] = 0.0

    def _away(self, rows: Any, column: int) -> Any:
        return (self.values[rows, column] - self.level[column]) / self.scale[column]

    def _close(self, incident: Incident, row: int) -> None:
        earliest = self._row(incident["alarm"][0]) + 1
        incident["end"] = self.places.at(max(row, earliest))

    def watch(self, start: int, stop: int) -> None:
        """End the incidents that return or settle from row ``start`` to ``stop``."""
        for incident in _still_open(self.latest):
            deadline = self._row(incident["deadline"])
            if incident["sign"]:
                self._watch_level(incident, start, min(stop, deadline))
            if incident["end"] is None and deadline <= stop - 1:
                self._close(incident, deadline)
                moved = [j for j in incident["columns"] if self.counts[j]]
                self.level[moved] = self.sums[moved] / self.counts[moved]

    def _watch_level(self, incident: Incident, start: int, stop: int) -> None:
        lead, back, size = incident["columns"][0], incident["back"], incident["size"]
        away = incident["sign"] * self._away(slice(start, stop), lead)
        for row, z in enumerate(away.tolist(), start):
            if math.isnan(z):
                continue
            if back == 0:
                incident["back_since"] = self.places.first + row
            # Nearer to normal than to the incident, and not as far on the other side.
            middle = max(size / 2, _LEAST_AWAY)
            evidence = min(middle - z, middle + _NOISE + z, 1.0)
            back = max(back + max(evidence, -1.0), 0.0)
            if back == 0:
                size += _SIZE_RATE * min(z - size, _NOISE)
            if back >= _BACK:
                self._close(incident, self._row(incident["back_since"]))
                break
        rows = self.values[start:stop, incident["columns"]]
        self.sums[incident["columns"]] += np.nansum(rows, axis=0)
        self.counts[incident["columns"]] += (~np.isnan(rows)).sum(axis=0)
        incident["back"], incident["size"] = back, size

    def _belongs(self, incident: Incident, row: int, onset: int, kind: str) -> bool:
        """Let an alarm end or prolong the incident, unless it is a new one."""
        first, end = self.places.first, incident["end"]
        if end is not None and first + onset > end[0] + _GRACE_ROWS:
            return False
        z, size = self._away(row, incident["columns"][0]), abs(incident["size"])
        if incident["sign"]:
            turned = kind.endswith("down" if incident["sign"] > 0 else "up")
            undone = abs(z) < (max(size / 2, _NOISE) if turned else size / 2)
            other = not -_NOISE <= incident["sign"] * z <= _WORSE * size + _NOISE
        else:
            undone = kind == _UNDONE_BY.get(incident["kind"])
            other = kind.startswith("level") and abs(z) > _WORSE * size + _NOISE
        if undone or kind == "return":
            if end is None:
                self._close(incident, onset)
            return True
        if other and not math.isnan(z):
            return False
        if not any(one is incident for one in self.seen):
            self.seen.append(incident)
        self._restart(incident, row)
        return True

    def enter(
        self, row: int, onset: int, score: float, detail: dict[str, Any], merge: bool
    ) -> None:
        """Enter an alarm. Unless ``merge``, it begins an incident in any case."""
        columns, kind = responsible(detail["columns"]), detail["kind"]
        lead = columns[0]
        related = (one for one in self.latest.values() if lead in one["columns"])
        if merge and any(self._belongs(one, row, onset, kind) for one in related):
            return
        earlier = self.latest.get(lead)
        if detail.get("repeat") and earlier:
            return
        if earlier and earlier["end"] is None:
            self._close(earlier, onset)
        usual, z = self.usual[row, lead], float(np.nan_to_num(self._away(row, lead)))
        sign = {"level up": 1.0, "level down": -1.0}.get(kind, 0.0)
        self.latest[lead] = {
            "start": self.places.at(onset),
            "alarm": self.places.at(row),
            "end": None,
            "kind": kind,
            "columns": columns,
            "expected": float(detail.get("expected", self.level[lead] + usual)),
            "observed": float(detail.get("observed", self.values[row, lead] + usual)),
            "score": float(score),
            "deadline": 0,
            "sign": sign * merge,
            "size": abs(z),
            "back": 0.0,
            "back_since": 0,
        }
        self._restart(self.latest[lead], row)
        self.seen.append(self.latest[lead])
        if "since" in detail:
            self.latest[lead]["start"] = self.places.between(onset, detail["since"])
        if detail.get("over"):
            self.latest[lead]["end"] = self.places.at(row)

    def end(self, row: int, column: int) -> None:
        """Enter an end that the detector itself found."""
        if column in self.latest and self.latest[column]["end"] is None:
            self._close(self.latest[column], row)


def follow(
    log: Log,
    places: Places,
    values: FloatArray,
    usual: Any,
    alarms: Alarms,
    lasting: int,
) -> tuple[Log, list[Incident]]:
    """Return the log after a chunk, and the incidents that were open during it.

    ``usual`` is the part of ``values`` that time alone explains, and an incident
    becomes the new normal ``lasting`` rows after its latest alarm.
    """
    follower = _Follower(log, places, values, usual, lasting)
    own_ends = alarms.ends is not None
    ends, done = [] if alarms.ends is None else alarms.ends.tolist(), 0
    columns = alarms.rows.tolist(), alarms.onsets.tolist(), alarms.scores
    for row, onset, score, detail in zip(*columns, alarms.details, strict=True):
        while ends and ends[0][0] <= row:
            follower.end(*ends.pop(0)[1:])
        if not own_ends:
            follower.watch(done, row + 1)
        follower.enter(row, onset, score, detail, merge=not own_ends)
        done = row + 1
    for _, row, column in ends:
        follower.end(row, column)
    if not own_ends:
        follower.watch(done, len(values))
    return follower.finish(), follower.seen


def incident_frame(
    incidents: list[Incident], places: Places, names: Sequence[Hashable]
) -> pd.DataFrame:
    """Return the frame of ``incidents``."""
    ordered: list[Any] = sorted(incidents, key=lambda one: one["alarm"][0])

    def field(name: str, dtype: Any) -> pd.Series:
        return pd.Series([one[name] for one in ordered], dtype=dtype)

    columns = [[names[j] for j in one["columns"]] for one in ordered]
    return pd.DataFrame(
        {
            "start": places.labels([one["start"] for one in ordered]),
            "end": places.labels([one["end"] for one in ordered]),
            "alarm_time": places.labels([one["alarm"] for one in ordered]),
            "kind": field("kind", str),
            "columns": pd.Series(columns, dtype=object),
            **{name: field(name, float) for name in ("expected", "observed", "score")},
        }
    )
