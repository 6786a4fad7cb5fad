"""A fitted fleet's state: where it is, how it is saved, and its view as detectors."""

from collections.abc import Hashable, Iterator, Mapping, MutableMapping
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_cpd._persistence import checksum
from sktime_cpd.compose._fleet.cluster import Cluster, current_client
from sktime_cpd.compose._fleet.course import Course
from sktime_cpd.compose._fleet.methods import is_columnar
from sktime_cpd.compose._fleet.panels import Reader, key_index
from sktime_cpd.compose._fleet.shard import Shard


def plain_keys(keys: pd.Index) -> Any:
    """Return keys as data that opens under any version of pandas."""
    if isinstance(keys, pd.RangeIndex):
        return range(keys.start, keys.stop, keys.step)
    return keys.tolist()


def _without_caches(part: Any, **changes: Any) -> dict[str, Any]:
    return {
        n: None if n.startswith("_") else v for n, v in vars(part).items()
    } | changes


class Store(MutableMapping):
    """The fitted detectors of a fleet, by series.

    A detector that is looked up is lent until the fleet's next call, which takes back
    what has been done to it.
    """

    def __init__(self, reader: Reader, course: Course, shard: Shard) -> None:
        self.reader, self.course = reader, course
        self.shards: Shard | Cluster = shard
        # By id: the key, the detector, and its checksum, or None if it was assigned.
        self._lent: dict[int, tuple[Hashable, Any, int | None]] = {}

    def plain(self) -> dict[str, Any]:
        """Return the whole state as plain data and detectors."""
        self._take_back(keep=True)
        shards, course, order = self._reachable(), self.course, self.reader.order
        return {
            "reader": _without_caches(
                self.reader, order=None if order is None else plain_keys(order)
            ),
            "course": {
                "arl": course.arl,
                "expire": course.expire,
                "stretch": course.stretch,
            },
            "roster": _without_caches(
                course.roster, keys=plain_keys(course.roster.keys)
            ),
            "clock": vars(course.clock),
            "log": vars(course.log),
            "budget": course.budget and vars(course.budget),
            "shard": (
                shards.gather() if isinstance(shards, Cluster) else shards
            ).plain(),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """Undo `plain`."""
        reader, course = Reader(None, True), Course(plain["course"]["arl"], None)
        vars(reader).update(plain["reader"])
        vars(course).update(plain["course"])
        for name in ("roster", "clock", "log", "budget"):
            if part := getattr(course, name):
                vars(part).update(plain[name])
        course.roster.keys = key_index(course.roster.keys)
        reader.order = None if reader.order is None else key_index(reader.order)
        return cls(reader, course, Shard.from_plain(plain["shard"]))

    def _reachable(self) -> Shard | Cluster:
        if isinstance(self.shards, Cluster) and self.shards.client.status != "running":
            self.shards = self.shards.gather()
        return self.shards

    def _take_back(self, keep: bool = False) -> None:
        changed = {
            i: (key, detector, mark is not None)
            for i, (key, detector, mark) in self._lent.items()
            if not is_columnar(detector) or checksum(vars(detector)) != mark
        }
        if changed:
            self._reachable().put(changed)
        self._lent = self._lent if keep else {}

    def ready(self, backend: str) -> Shard | Cluster:
        """Return the shards for a call, on the client's workers if there is one."""
        away = isinstance(self.shards, Cluster)
        client = current_client(required=away) if backend == "dask" else None
        if isinstance(self.shards, Cluster) and not (
            self.shards.client is client and self.shards.tend()
        ):
            self.shards = self.shards.gather()
        if self._lent:
            self._take_back()
        if client and isinstance(self.shards, Shard):
            self.shards = Cluster(client, self.shards)
        return self.shards

    def _id(self, key: Hashable) -> int:
        roster = self.course.roster
        i = roster.id_of(key)
        return i if i >= 0 and roster.fitted[i] else -1

    def lend(self, keys: list[Hashable]) -> dict[Hashable, Any]:
        """Return the detectors of several series, in one call to each worker."""
        ids = {key: self._id(key) for key in keys}
        if missing := [key for key, i in ids.items() if i < 0]:
            raise KeyError(missing[0])
        wanted = {i: key for key, i in ids.items() if i not in self._lent}
        for i, detector in self._reachable().get(wanted).items():
            mark = checksum(vars(detector)) if is_columnar(detector) else 0
            self._lent[i] = wanted[i], detector, mark
        return {key: self._lent[i][1] for key, i in ids.items()}

    def assign(self, detectors: Mapping[Hashable, Any]) -> None:
        """Add or replace several series."""
        keys, roster = key_index(detectors), self.course.roster
        self.course.admit(keys[roster.find(keys) < 0])
        ids = roster.find(keys)
        roster.fitted[ids] = True
        for i, (key, detector) in zip(ids.tolist(), detectors.items(), strict=True):
            self._lent[i] = key, detector, None

    def __getitem__(self, key: Hashable) -> Any:
        return self.lend([key])[key]

    def __setitem__(self, key: Hashable, detector: Any) -> None:
        self.assign({key: detector})

    def __delitem__(self, key: Hashable) -> None:
        if (i := self._id(key)) < 0:
            raise KeyError(key)
        self._lent.pop(i, None)
        self.course.dismiss(np.array([i]), self._reachable())

    def __contains__(self, key: Any) -> bool:
        return self._id(key) >= 0

    def __iter__(self) -> Iterator[Hashable]:
        roster = self.course.roster
        return iter(roster.keys[roster.fitted[roster.ids]].tolist())

    def __len__(self) -> int:
        return int(self.course.roster.fitted[self.course.roster.ids].sum())

    def __repr__(self) -> str:
        return f"<the detectors of {len(self):,} series>"

    def __reduce__(self) -> Any:
        return dict, (self.copy(),)

    def copy(self) -> dict[Hashable, Any]:
        """Return a dict of all detectors."""
        return self.lend(list(self))

    def items(self) -> Any:
        """Return the series and their detectors."""
        return self.copy().items()

    def values(self) -> Any:
        """Return the detectors."""
        return self.copy().values()
