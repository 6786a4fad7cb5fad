"""Shards that stay on the workers of a Dask cluster.

Dask may run a task twice or on another worker, and may copy or spill a future's value
at any time, so nothing that changes is kept in a future. A worker keeps its shard in
this module, with the stamp of the last call that it took. A task that does not find the
stamp it expects changes nothing, and is sent again with the last checkpoint and the
calls since.
"""

import contextlib
import pickle
import uuid
import warnings
import weakref
import zlib
from collections import Counter
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from sktime_cpd._typing import IntArray
from sktime_cpd.compose._fleet.rows import Ids, Job, Order, Reply
from sktime_cpd.compose._fleet.shard import Shard

# A checkpoint is taken when the calls since the last are as large as it, or this many.
_MOST_CALLS = 1_000
#: On a worker: by name, the "shard", its open "trial", and the "stamp".
_RESIDENT: dict[str, dict[str, Any]] = {}


def current_client(required: bool) -> Any:
    """Return the running client, or else None unless it is ``required``."""
    try:
        from distributed import get_client
    except ImportError as error:
        if not required:
            return None
        raise ImportError(
            "backend='dask' needs Dask: pip install 'sktime-cpd[dask]'."
        ) from error
    with contextlib.suppress(ValueError):
        # Inside a ``with`` block, this is the block's client even after it has closed.
        if (client := get_client()).status == "running":
            return client
    if required:
        raise RuntimeError(
            "backend='dask' needs a running client. Create a distributed.Client first."
        )
    return None


def submit(client: Any, function: Any, *arguments: Any, **options: Any) -> Any:
    """Return the future of a call whose arguments are used once."""
    with warnings.catch_warnings():
        # Scattering them, as Dask advises, would lose them with the worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        # Dask would search plain arguments for its own keys and tasks.
        return client.submit(partial(function, *arguments), pure=False, **options)


def _dumps(data: Any) -> bytes:
    import cloudpickle

    # Unlike pickle, it can send a detector whose class is defined in a script.
    return cloudpickle.dumps(data)


def _squeezed(job: Job) -> tuple[Any, ...]:
    """Return a job whose ids and factors, which are regular, take next to no bytes."""
    arrays = np.diff(job.ids, prepend=0).astype(np.int32), job.factors
    return job.rows, zlib.compress(pickle.dumps(arrays), 1)


def _job(rows: Any, arrays: bytes) -> Job:
    steps, factors = pickle.loads(zlib.decompress(arrays))
    return Job(np.cumsum(steps), rows, factors)


def _apply(home: dict[str, Any], call: bytes) -> Any:
    """Make one call on a shard or its trial."""
    method, on_trial, arguments = pickle.loads(call)
    shard = home["trial"] if on_trial else home["shard"]
    home["trial"] = shard if on_trial else None
    if method == "checkpoint":
        return _dumps(shard)
    if method not in ("advance", "fork"):
        return getattr(shard, method)(*arguments)
    jobs = [_job(*job) for job in arguments[0]]
    if method == "fork":
        home["trial"] = shard.fork(jobs)
        return None
    replies = shard.advance(jobs, arguments[1])
    for reply in replies:
        reply.events[:] = [
            event._replace(detail=event.fields()) for event in reply.events
        ]
    return replies


def _restored(checkpoint: bytes, calls: list[bytes]) -> dict[str, Any]:
    home = {"shard": pickle.loads(checkpoint), "trial": None}
    for call in calls:
        _apply(home, call)
    return home


def _serve(name: str, stamps: tuple[str, str], call: bytes, history: Any) -> Any:
    """Return the worker's address and the result, or None if the shard is not here."""
    from distributed import get_worker

    if history:
        _RESIDENT[name] = _restored(*history) | {"stamp": stamps[0]}
    # Without its stamp, a shard on which the call breaks off is never used again.
    home = _RESIDENT.get(name, {})
    if home.pop("stamp", None) != stamps[0]:
        _RESIDENT.pop(name, None)
        return None
    result = _apply(home, call)
    home["stamp"] = stamps[1]
    return get_worker().address, result


def _evict(names: list[str]) -> None:
    for name in names:
        _RESIDENT.pop(name, None)


def _release(client: Any, names: list[str], addresses: set[str]) -> None:
    """Free the workers' memory. The garbage collector calls this, so it cannot wait."""
    from distributed import fire_and_forget

    for address in addresses if client.status == "running" else ():
        with contextlib.suppress(Exception):
            options = {"workers": [address], "allow_other_workers": True}
            fire_and_forget(
                client.submit(partial(_evict, names), pure=False, **options)
            )


class _Remote:
    """One shard, as the client knows it."""

    def __init__(self, shard: Shard, address: str) -> None:
        self.name, self.address = f"sktime-cpd-{uuid.uuid4().hex}", address
        self.checkpoint = _dumps(shard)
        self.calls: list[bytes] = []
        #: The calls on an open trial, which follow the others.
        self.trial: list[bytes] = []
        #: That of the last call, or "" if the worker is known not to have the shard.
        self.stamp = ""


class Cluster:
    """The methods of `Shard`, for one shard per worker. Series i is in shard i % n."""

    def __init__(self, client: Any, shard: Shard) -> None:
        client.wait_for_workers(1)
        self.client, self.threads, self.on_trial = client, client.nthreads(), False
        ids, n = shard.ids(), len(self.threads)
        self.remotes = [
            _Remote(shard.select(ids[ids % n == k]), address)
            for k, address in enumerate(self.threads)
        ]
        self._used = set(self.threads)
        names = [remote.name for remote in self.remotes]
        weakref.finalize(self, _release, client, names, self._used).atexit = False

    def tend(self) -> bool:
        """Place shards evenly and take checkpoints; or return False for new workers."""
        self.threads = self.client.nthreads() or self.threads
        if len(self.threads) > len(self.remotes):
            return False
        self._used.update(self.threads)
        loads = Counter(remote.address for remote in self.remotes)
        for remote in self.remotes:
            idlest = min(self.threads, key=lambda address: loads[address])
            if (
                remote.address not in self.threads
                or loads[remote.address] > loads[idlest] + 1
            ):
                _release(self.client, [remote.name], {remote.address})
                loads.update({remote.address: -1, idlest: 1})
                remote.address, remote.stamp = idlest, ""
        self._checkpoint(
            k
            for k, remote in enumerate(self.remotes)
            if len(remote.calls) >= _MOST_CALLS
            or sum(map(len, remote.calls)) > len(remote.checkpoint)
        )
        return True

    def _checkpoint(self, numbers: Any) -> None:
        for k, saved in self._call("checkpoint", dict.fromkeys(numbers, ())).items():
            self.remotes[k].checkpoint, self.remotes[k].calls = saved, []

    def gather(self) -> Shard:
        """Return all series as one shard; without the cluster, by a replay here."""
        if self.client.status == "running":
            self._checkpoint(k for k, remote in enumerate(self.remotes) if remote.calls)
        whole = Shard()
        for remote in self.remotes:
            whole.absorb(_restored(remote.checkpoint, remote.calls)["shard"])
        return whole

    def _send(self, remote: _Remote, call: bytes, stamp: str, restore: bool) -> Any:
        calls = remote.calls + remote.trial * self.on_trial
        history = (remote.checkpoint, calls) if restore else None
        # A task for a worker that has died must go elsewhere, and not wait for it.
        options = {"workers": [remote.address], "allow_other_workers": True}
        arguments = remote.name, (remote.stamp, stamp), call, history
        return submit(self.client, _serve, *arguments, **options)

    def _call(self, method: str, arguments: dict[int, Any]) -> dict[int, Any]:
        """Call some shards. Unless all answer, the call has not happened for any."""
        stamp = uuid.uuid4().hex
        answers: dict[int, Any] = {}
        calls = {
            k: _dumps((method, self.on_trial, one)) for k, one in arguments.items()
        }
        lost = {k for k in calls if not self.remotes[k].stamp}
        while waiting := [k for k in calls if answers.get(k) is None]:
            futures = [
                self._send(self.remotes[k], calls[k], stamp, k in lost) for k in waiting
            ]
            answers.update(zip(waiting, self.client.gather(futures), strict=True))
            lost = set(waiting)
        for k, call in calls.items():
            remote = self.remotes[k]
            remote.address, remote.stamp = answers[k][0], stamp
            self._used.add(remote.address)
            remote.trial = [*remote.trial * self.on_trial, call]
            if not self.on_trial and method not in ("fork", "get", "checkpoint"):
                remote.calls.append(call)
        return {k: answers[k][1] for k in calls}

    def _by_id(self, method: str, entries: dict[int, Any]) -> dict[int, Any]:
        shares: dict[int, tuple[dict[int, Any]]] = {}
        for i, entry in entries.items():
            shares.setdefault(i % len(self.remotes), ({},))[0][i] = entry
        return self._call(method, shares)

    def enrol(self, keys: dict[int, Hashable]) -> None:
        """See `Shard.enrol`."""
        self._by_id("enrol", keys)

    def put(self, entries: dict[int, Any]) -> None:
        """See `Shard.put`."""
        self._by_id("put", entries)

    def get(self, keys: dict[int, Hashable]) -> dict[int, Any]:
        """See `Shard.get`."""
        return {
            i: one
            for part in self._by_id("get", keys).values()
            for i, one in part.items()
        }

    def drop(self, ids: Ids) -> None:
        """See `Shard.drop`."""
        owners = ids % len(self.remotes)
        self._call("drop", {int(k): (ids[owners == k],) for k in np.unique(owners)})

    def _split(self, jobs: list[Job]) -> dict[int, list[tuple[int, IntArray, Any]]]:
        """Return per shard its shares of jobs: their numbers, positions and rows."""
        shares: dict[int, list[Any]] = {k: [] for k in range(len(self.remotes))}
        for number, (ids, rows, factors) in enumerate(jobs):
            for k, share in shares.items():
                if len(at := np.flatnonzero(ids % len(shares) == k)):
                    job = Job(
                        ids[at],
                        rows.select(at),
                        None if factors is None else factors[at],
                    )
                    share.append((number, at, _squeezed(job)))
        return shares

    def fork(self, jobs: list[Job]) -> "Cluster":
        """See `Shard.fork`."""
        shares = self._split(jobs)
        self._call(
            "fork", {k: ([job for *_, job in share],) for k, share in shares.items()}
        )
        trial = object.__new__(Cluster)
        vars(trial).update(vars(self), on_trial=True)
        return trial

    def advance(self, jobs: list[Job], order: Order) -> list[Reply]:
        """See `Shard.advance`."""
        shares = {k: share for k, share in self._split(jobs).items() if share}
        arguments = {}
        for k, share in shares.items():
            n_threads = self.threads.get(self.remotes[k].address, 1)
            arguments[k] = (
                [job for *_, job in share],
                order._replace(n_threads=n_threads, progress=False),
            )
        replies = [Reply.blank(job.rows, order.measure) for job in jobs]
        for k, answers in self._call("advance", arguments).items():
            for (number, at, _), part in zip(shares[k], answers, strict=True):
                whole = replies[number]
                whole.events.extend(e.moved(int(at[e.series]), 0) for e in part.events)
                whole.errors.update(
                    {int(at[j]): text for j, text in part.errors.items()}
                )
                whole.born.extend(at[part.born].tolist())
                if order.measure:
                    counts = np.diff(jobs[number].rows.edges)
                    whole.scores[np.isin(np.arange(len(counts)), at).repeat(counts)] = (
                        part.scores
                    )
                    whole.sizes[at] = part.sizes
        return replies
