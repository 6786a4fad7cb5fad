"""Group the series that alarm together into the incidents of a fleet."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd.base._ledger import REMEMBERED
from sktime_cpd.base._places import Place, are_at
from sktime_cpd.compose._fleet.rows import BEGIN, END, Event

# Alarms or onsets this many rows apart are together. Onsets are dated about this well.
_TOGETHER = 10
# Alarms that follow each other that closely are one incident for at most so many rows.
_LONGEST_CHAIN = 100
# Under a budget, both are also at most these shares of its run length. Alarms that
# never stop must be charged faster than it repays, or no threshold would rise.
_TOGETHER_SHARE, _CHAIN_SHARE = 1 / 8, 1 / 2
# Open incidents outlast the REMEMBERED latest ones, up to this many in all.
_MOST_OPEN = 1_000

#: Plain data. "start", "alarm" and "end" are places; "onset", "tick", "last" and
#: "ended" the ticks of its start, its first and latest alarm, and the news of its end.
#: "lead" is the strongest alarm, and "members" has per series its "size", the places of
#: its "alarms", and whether it is "open" and "real". "open" counts the open ones, and
#: "back" is the latest place at which one returned.
Incident = dict[str, Any]


def reach(arl: float) -> int:
    """Return the rows within which alarms are together, under a fleet's run length."""
    return int(np.clip(_TOGETHER_SHARE * arl, 1, _TOGETHER))


class Log:
    """The latest incidents, by number."""

    def __init__(self) -> None:
        self.incidents: dict[int, Incident] = {}
        self.count = 0
        #: The number of the latest incident of each series.
        self.latest: dict[Hashable, int] = {}

    def _joined_by(self, tick: int, onset: int, arl: float) -> int | None:
        near, chain = reach(arl), min(_LONGEST_CHAIN, _CHAIN_SHARE * arl)
        for number, one in reversed(self.incidents.items()):
            age, follows = tick - one["tick"], tick - one["last"] < near
            if abs(onset - one["onset"]) <= near or (
                follows and age < max(chain, near)
            ):
                return number
            if one["tick"] < onset - near:
                break
        return None

    def close(self, key: Hashable, tick: int, place: Callable[[], Place]) -> None:
        """End a series' part in its incident. The last to end, ends the incident."""
        one = self.incidents.get(self.latest.get(key, -1))
        if one and one["members"][key]["open"]:
            one["members"][key]["open"] = False
            one["open"] -= 1
            one["back"] = max(one["back"], place())
            if not one["open"]:
                one["end"], one["ended"] = one["back"], tick

    def enter(
        self,
        key: Hashable,
        event: Event,
        tick: int,
        at: Callable[[int], Place],
        arl: float,
    ) -> tuple[Incident | None, bool]:
        """Enter an event; ``at`` gives the places of rows.

        Return the incident if it is new, and whether the series is to be charged.
        """
        if event.what == END:
            self.close(key, tick, lambda: at(event.since))
            return None, False
        if event.what != BEGIN:
            one = self.incidents.get(self.latest.get(key, -1))
            alarms = one["members"][key]["alarms"] if one else []
            alarms[:] = [*alarms[1 - REMEMBERED :], at(event.row)]
            # The first further alarm is the way back.
            return None, len(alarms) > 2
        self.close(key, tick, lambda: at(event.since))
        onset, alarm, new = tick - event.row + event.since, at(event.row), None
        if (number := self._joined_by(tick, onset, arl)) is None:
            number, self.count = self.count, self.count + 1
            new = self.incidents[number] = {"start": at(event.since), "alarm": alarm}
            new.update(
                onset=onset, tick=tick, members={}, open=0, lead=None, back=alarm
            )
        one, size = self.incidents[number], abs(event.size)
        member = one["members"].setdefault(
            key, {"size": 0.0, "alarms": [], "real": False}
        )
        member.update(size=max(size, member["size"]), open=True)
        member["alarms"] = [*member["alarms"][1 - REMEMBERED :], alarm]
        one.update(last=tick, end=None, ended=None, open=one["open"] + 1)
        if one["lead"] is None or size > one["lead"]["size"]:
            one["lead"] = {"size": size, "key": key, "event": event}
        self.latest[key] = number
        return new, True

    def settle(self, since: int) -> None:
        """Put into words the leading alarms of the incidents that grew since a tick."""
        for one in self.incidents.values():
            if one["last"] >= since and (event := one["lead"].pop("event", None)):
                fields = explained(event, one["lead"].pop("key"))
                one["lead"] |= {"kind": fields["kind"], "columns": fields["columns"]}
                one["lead"] |= {
                    n: getattr(event, n) for n in ("expected", "observed", "score")
                }

    def trim(self) -> list[Incident]:
        """Forget the oldest incidents, and return them."""
        gone = []
        while len(self.incidents) > REMEMBERED:
            number, one = next(iter(self.incidents.items()))
            if one["open"] and len(self.incidents) <= _MOST_OPEN:
                break
            gone.append(self.incidents.pop(number))
            for key in one["members"]:
                if self.latest.get(key) == number:
                    del self.latest[key]
        return gone

    def named(
        self, alarm: Any, series: Hashable
    ) -> tuple[Incident | None, list[Hashable]]:
        """Return the latest incident with this alarm, and the series that are meant."""
        for one in reversed(self.incidents.values()):
            members = one["members"]
            keys = list(members) if series is None else [series] * (series in members)
            places = [place for key in keys for place in members[key]["alarms"]]
            if places and (alarm is None or are_at(np.array(places), alarm).any()):
                return one, keys
        return None, []

    def frame(
        self, since: float, labels: Callable[[list[Any]], pd.Series]
    ) -> pd.DataFrame:
        """Return the incidents that were open at a tick or after it."""
        seen = [
            one
            for one in self.incidents.values()
            if one["open"] or one["ended"] >= since
        ]

        def lead(name: str, dtype: Any) -> pd.Series:
            return pd.Series([one["lead"][name] for one in seen], dtype=dtype)

        def strongest_first(members: dict[Hashable, Any]) -> list[Hashable]:
            return sorted(members, key=lambda key: -members[key]["size"])

        series = [strongest_first(one["members"]) for one in seen]
        return pd.DataFrame(
            {
                "start": labels([one["start"] for one in seen]),
                "end": labels([one["end"] for one in seen]),
                "alarm_time": labels([one["alarm"] for one in seen]),
                "series": pd.Series(series, dtype=object),
                "kind": lead("kind", str),
                "columns": lead("columns", object),
                **{
                    name: lead(name, float)
                    for name in ("expected", "observed", "score")
                },
            }
        )


def explained(event: Event, key: Hashable) -> dict[str, Any]:
    """Return an alarm's fields. A block leaves out the name of a series' own column."""
    fields = event.fields()
    return fields | {"columns": [key]} if fields["columns"] == [None] else fields
