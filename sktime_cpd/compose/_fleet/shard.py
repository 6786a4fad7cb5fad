"""The states of some of a fleet's series, or of all."""

import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from sktime_cpd.base._inputs import read_chunk
from sktime_cpd.compose._fleet import columns, singles
from sktime_cpd.compose._fleet.arrivals import Gathered, gather
from sktime_cpd.compose._fleet.block import (
    BLOCK_SERIES,
    CLOCK,
    FACTOR,
    LEVEL,
    Block,
    Frozen,
    freeze,
)
from sktime_cpd.compose._fleet.fitting import fit_one
from sktime_cpd.compose._fleet.methods import is_columnar
from sktime_cpd.compose._fleet.rows import Event, Ids, Job, Order, Reply, message

# With fewer values than this, starting threads takes longer than they save.
_THREAD_CELLS = 5_000
# A block with this many values to take is cut, so that all threads finish together.
_CUT_CELLS = 50_000


def _run(tasks: list[Callable[[], Any]], n_threads: int, progress: bool) -> None:
    """Do the tasks, and then in this thread whatever they return to be done."""
    threaded = n_threads > 1 and len(tasks) > 1
    with ThreadPoolExecutor(n_threads) if threaded else nullcontext() as pool:
        done = (pool.map if pool else map)(operator.call, tasks)
        left = list(tqdm(done, "Fleet", len(tasks), unit="part") if progress else done)
    for task in filter(None, left):
        task()


def _cuts(n_slots: int, job: Job, n_threads: int) -> list[slice]:
    """Divide a block's part of a job among the threads, if it is much work."""
    heavy = n_slots * job.rows.chunk.values.size >= _CUT_CELLS * len(job.ids)
    size = -(-n_slots // n_threads) if heavy else n_slots
    return [slice(start, start + size) for start in range(0, n_slots, size)]


class Shard:
    """Series by id. Each is in a block, a detector object, or still to be fitted."""

    def __init__(
        self,
        blocks: Iterable[Block] = (),
        objects: dict[int, Any] | None = None,
        arrivals: dict[int, Gathered | None] | None = None,
        keys: dict[int, Hashable] | None = None,
    ) -> None:
        self.blocks = [block for block in blocks if len(block.ids)]
        self.objects, self.arrivals = objects or {}, arrivals or {}
        #: The keys of the series outside blocks.
        self.keys = keys or {}
        self._index()

    def __reduce__(self) -> Any:
        return type(self).from_plain, (self.plain(),)

    def plain(self) -> dict[str, Any]:
        """Return the shard as plain data and detectors."""
        blocks = [block.__getstate__() for block in self.blocks]
        names = "objects", "arrivals", "keys"
        return {"blocks": blocks, **{name: getattr(self, name) for name in names}}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """Undo `plain`."""
        blocks = [Block(**block) for block in plain["blocks"]]
        return cls(blocks, plain["objects"], plain["arrivals"], plain["keys"])

    def _index(self) -> None:
        """Note each id's block and slot. The last entry stands for all higher ids."""
        size = max((int(block.ids.max()) for block in self.blocks), default=-1) + 2
        self._homes = np.full(size, -1, np.int32)
        self._routed: tuple[Ids, Any] | None = None
        for number, block in enumerate(self.blocks):
            self._homes[block.ids] = number * BLOCK_SERIES + np.arange(len(block.ids))

    def _route(self, ids: Ids) -> tuple[list[Any], list[int]]:
        """Return (block, slots, positions) for ids in blocks, and other positions."""
        # Most ticks bring the same series as the one before.
        if self._routed and np.array_equal(ids, self._routed[0]):
            return self._routed[1]
        homes = self._homes.take(ids, mode="clip")
        order = np.argsort(homes, kind="stable").astype(np.int32)
        homes = homes[order]
        cuts = np.searchsorted(homes, np.arange(len(self.blocks) + 1) * BLOCK_SERIES)
        slots = homes % BLOCK_SERIES
        spans = [(n, slice(*cuts[n : n + 2])) for n in np.flatnonzero(np.diff(cuts))]
        found = [(self.blocks[n], slots[span], order[span]) for n, span in spans]
        self._routed = ids, (found, order[: cuts[0]].tolist())
        return self._routed[1]

    def absorb(self, other: "Shard") -> None:
        """Take over the series of another shard."""
        for new in other.blocks:
            for number, block in enumerate(self.blocks):
                room = len(block.ids) + len(new.ids) <= BLOCK_SERIES
                if room and block.signature == new.signature:
                    self.blocks[number] = block.joined(new)
                    break
            else:
                self.blocks.append(new)
        self.objects |= other.objects
        self.arrivals |= other.arrivals
        self.keys |= other.keys
        self._index()

    def select(self, ids: Ids) -> "Shard":
        """Return some of the series. Their blocks are copies, and their objects not."""
        found, loose = self._route(ids)
        blocks = [block.select(np.isin(block.ids, ids[at])) for block, _, at in found]
        chosen = ids[loose].tolist()
        parts: list[dict[int, Any]] = [self.objects, self.arrivals, self.keys]
        return Shard(blocks, *({i: p[i] for i in chosen if i in p} for p in parts))

    def ids(self) -> Ids:
        """Return the ids of all series."""
        return np.append(
            np.flatnonzero(self._homes >= 0), np.array(list(self.keys), int)
        )

    def enrol(self, keys: dict[int, Hashable]) -> None:
        """Add series that are still to be fitted."""
        self.keys |= keys
        self.arrivals |= dict.fromkeys(keys)

    def drop(self, ids: Ids) -> None:
        """Forget series."""
        found, loose = self._route(ids)
        for i in ids[loose].tolist():
            for part in (self.objects, self.arrivals, self.keys):
                part.pop(i, None)
        for block, _, at in found:
            self.blocks[self.blocks.index(block)] = block.select(
                ~np.isin(block.ids, ids[at])
            )
        if found:
            self.blocks = [block for block in self.blocks if len(block.ids)]
            self._index()

    def get(self, keys: dict[int, Hashable]) -> dict[int, Any]:
        """Return fitted series as detectors."""
        found = {}
        for i, key in keys.items():
            number, slot = divmod(int(self._homes.take(i, mode="clip")), BLOCK_SERIES)
            found[i] = (
                self.objects[i] if number < 0 else self.blocks[number].thaw(slot, key)
            )
        return found

    def put(self, entries: dict[int, tuple[Hashable, Any, bool]]) -> None:
        """Add or replace series, given as (key, detector, whether it was lent)."""
        groups: dict[Any, dict[int, Frozen]] = defaultdict(dict)
        new = Shard()
        for i, (key, detector, lent) in entries.items():
            if not is_columnar(detector):
                new.objects[i], new.keys[i] = detector, key
                continue
            frozen = freeze(detector, key)
            number, slot = divmod(int(self._homes.take(i, mode="clip")), BLOCK_SERIES)
            if lent and number >= 0:
                # The detector does not know of the incident that its lane follows.
                lane = self.blocks[number].lanes[slot]
                if np.array_equal(
                    lane[1 : CLOCK + 1], frozen.lane[1 : CLOCK + 1], True
                ):
                    frozen.lane[LEVEL:FACTOR] = lane[LEVEL:FACTOR]
            group = groups[frozen.signature]
            # One copy of the signature will do, and many slow the garbage collector.
            group[i] = frozen._replace(
                signature=next(iter(group.values()), frozen).signature
            )
        for group in groups.values():
            items = list(group.items())
            for start in range(0, len(items), BLOCK_SERIES):
                new.blocks.append(Block.of(dict(items[start : start + BLOCK_SERIES])))
        self.drop(np.array(list(entries), int))
        self.absorb(new)

    def fork(self, jobs: list[Job]) -> "Shard":
        """Return the series of the jobs, each where ``predict`` would start."""
        trial = self.select(np.concatenate([np.empty(0, int), *(j.ids for j in jobs)]))
        for ids, rows, _ in jobs:
            found, loose = trial._route(ids)
            for block, slots, members in found:
                columns.place(block, slots, members, rows, live=False)
            for j in loose:
                if (i := int(ids[j])) in trial.objects:
                    X = rows.native(j, trial.keys[i])
                    trial.objects[i] = singles.fork(trial.objects[i], X)
        return trial

    def advance(self, jobs: list[Job], order: Order) -> list[Reply]:
        """Advance each series over its rows. One that fails keeps its state."""
        replies = [Reply.blank(job.rows, order.measure) for job in jobs]
        tasks: list[Callable[[], Any]] = []
        born: dict[int, Any] = {}
        for job, reply in zip(jobs, replies, strict=True):
            found, loose = self._route(job.ids)
            feed = columns.Feed.of(job.rows, job.factors)
            tasks += [
                partial(columns.advance, block, slots[k], at[k], feed, order, reply)
                for block, slots, at in found
                for k in _cuts(len(slots), job, order.n_threads)
            ]
            edges = job.rows.edges if loose else None
            tasks += [
                partial(self._one, j, edges, job, order, reply, born) for j in loose
            ]
        # Several jobs are the series of a dict, whose time goes to Python.
        busy = len(jobs) == 1 and jobs[0].rows.chunk.values.size >= _THREAD_CELLS
        _run(tasks, order.n_threads if busy or not self.blocks else 1, order.progress)
        if born:
            self.put({i: (self.keys[i], born[i], False) for i in sorted(born)})
        return replies

    def _one(
        self,
        j: int,
        edges: Any,
        job: Job,
        order: Order,
        reply: Reply,
        born: dict[int, Any],
    ) -> None:
        """Advance a series outside the blocks; a new one may be fitted first."""
        i, taken = int(job.ids[j]), 0
        rows, detector = job.rows, self.objects.get(i)
        try:
            if detector is None:
                chunk = rows.of(j) if rows.raw is None else read_chunk(rows.raw)
                if (
                    chunk.names is None
                    and rows.bounds is None
                    and chunk.stamps is not None
                ):
                    chunk = chunk._replace(names=[self.keys[i]])
                kept, reference, taken = gather(self.arrivals[i], chunk, order.warmup)
                if reference is None:
                    self.arrivals[i] = kept
                    return
                if reference.shape[1] == 1:
                    reference = reference.iloc[:, 0]
                detector = fit_one(order.template, reference, None, order.large)
                X = pd.DataFrame(chunk.values, chunk.stamps, chunk.names)[taken:]
            else:
                X = rows.native(j, self.keys[i])
            factor = 1.0 if job.factors is None else float(job.factors[j])
            events: list[Event] = []
            scores, size = 0.0, 0.0
            if taken < edges[j + 1] - edges[j]:
                events, scores, size = singles.advance(detector, X, factor, order)
        except Exception as error:
            reply.errors[j] = message(error)
            return
        if i in self.arrivals:
            born[i] = detector
            reply.born.append(j)
        reply.events.extend([event.moved(j, taken) for event in events])
        if order.measure:
            reply.scores[edges[j] + taken : edges[j + 1]], reply.sizes[j] = scores, size
