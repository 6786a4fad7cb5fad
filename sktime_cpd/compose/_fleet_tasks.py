"""The work on one series of a fleet, and the ways of spreading it over workers.

A task takes a series' state and returns a new one, and never alters what it was
given. So a task that a dying worker left half done can simply run again.
"""

import copy
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import clone

from sktime_cpd.base._fingerprint import chunk_fingerprint
from sktime_cpd.base._inputs import CLOCKS, check_sorted, read_chunk

_MAX_BATCH = 250
# A warm-up may have this many rows, gaps included, per row that it needs.
_MAX_SPAN = 20


class Task(NamedTuple):
    """One series' rows and state."""

    X: Any
    y: Any = None
    detector: Any = None
    #: For a series that appeared after ``fit``: the "rows" gathered for its own
    #: fit, and the "fingerprint" and the number of rows "taken" of its latest chunk.
    arrival: dict[str, Any] | None = None


class Outcome(NamedTuple):
    """A series' alarms and new state, or else its error."""

    alarms: dict[str, Any] | None = None
    detector: Any = None
    arrival: dict[str, Any] | None = None
    error: str | None = None


def _pack(rows: pd.DataFrame) -> dict[str, Any]:
    """Return a frame as plain data, which opens under any version of pandas."""
    index, zone = rows.index, getattr(rows.index, "tz", None)
    period = index.freqstr if isinstance(index, pd.PeriodIndex) else None
    index = index.tz_convert(None) if zone else index
    return {
        "values": rows.to_numpy(copy=True),
        "columns": rows.columns.tolist(),
        "stamps": np.array(index.asi8 if period else index),
        "zone": zone,
        "period": period,
    }


def _unpack(rows: dict[str, Any]) -> pd.DataFrame:
    index = pd.Index(rows["stamps"])
    if rows["zone"]:
        index = index.tz_localize("UTC").tz_convert(rows["zone"])
    if rows["period"]:
        index = pd.PeriodIndex.from_ordinals(index, freq=rows["period"])
    return pd.DataFrame(rows["values"], index, rows["columns"])


def _gather(task: Task, template: Any, warmup: int) -> tuple[Any, dict[str, Any]]:
    """Add rows to a new series' reference, and fit it once there are enough."""
    chunk = read_chunk(task.X)
    earlier = task.arrival["rows"] if task.arrival else None
    timed = isinstance(chunk.stamps, CLOCKS)
    new = pd.DataFrame(chunk.values, chunk.row_labels, chunk.names)
    rows = pd.concat([earlier and _unpack(earlier), new], ignore_index=not timed)
    check_sorted(rows.index)
    # Gaps stay among the rows, since a season may be counted by position.
    present, span = np.flatnonzero(rows.notna().any(axis=1)), _MAX_SPAN * warmup
    firsts, lasts = present[: max(len(present) - warmup + 1, 0)], present[warmup - 1 :]
    ready = np.flatnonzero(lasts - firsts < span)
    arrival = {"fingerprint": chunk_fingerprint(chunk.values), "rows": None}
    if not len(ready):
        kept = present[present >= len(rows) - span]
        rows = _pack(rows.iloc[kept[0] :]) if len(kept) else None
        return None, arrival | {"rows": rows, "taken": len(new)}
    first, stop = firsts[ready[0]], int(lasts[ready[0]]) + 1
    detector = clone(template).fit(rows.iloc[first:stop])
    return detector, arrival | {"taken": max(stop - len(rows) + len(new), 0)}


def _run(method: str, task: Task, template: Any, warmup: int) -> Outcome:
    if method == "fit":
        return Outcome(detector=clone(template).fit(task.X, task.y))
    live = method == "update_predict"
    detector, arrival, taken = task.detector, None, 0
    if (
        task.arrival
        and not live
        and np.array_equal(
            chunk_fingerprint(read_chunk(task.X).values), task.arrival["fingerprint"]
        )
    ):
        taken = task.arrival["taken"]
    elif detector is None:
        detector, arrival = _gather(task, template, warmup)
        taken = arrival["taken"]
    elif live:
        detector = copy.deepcopy(detector)
    alarms = None
    if detector is not None:
        rest = getattr(task.X, "iloc", task.X)[taken:] if taken else task.X
        found = getattr(detector, method)(rest)
        if len(found):
            alarms = {name: column.tolist() for name, column in found.items()}
            positions = {"ilocs", "alarm", "onset"}
            if not hasattr(task.X, "iloc"):
                positions |= {"alarm_time", "onset_time"}
            for name in positions & alarms.keys():
                alarms[name] = [row + taken for row in alarms[name]]
    return Outcome(alarms, detector, arrival) if live else Outcome(alarms)


def run_batch(
    method: str, tasks: list[Task], template: Any, warmup: int
) -> list[Outcome]:
    """Run a method on each series, and catch what goes wrong with any one."""
    outcomes = []
    for task in tasks:
        try:
            outcomes.append(_run(method, task, template, warmup))
        except Exception as error:
            outcomes.append(Outcome(error=f"{type(error).__name__}: {error}"))
    return outcomes


def _dask_client() -> Any:
    try:
        from distributed import get_client
    except ImportError as error:
        raise ImportError(
            "backend='dask' needs Dask: pip install 'sktime-cpd[dask]'."
        ) from error
    try:
        return get_client()
    except ValueError as error:
        raise RuntimeError(
            "backend='dask' needs a running client. Create a distributed.Client first."
        ) from error


def spread(
    method: str,
    tasks: list[Task],
    template: Any,
    warmup: int,
    backend: str,
    n_jobs: int | None,
) -> Iterator[Outcome]:
    """Yield the outcomes in order. Each worker gets a few batches, to even out load."""
    client = _dask_client() if backend == "dask" else None
    n_workers = sum(client.nthreads().values()) if client else effective_n_jobs(n_jobs)
    size = min(max(len(tasks) // (4 * max(n_workers, 1)), 1), _MAX_BATCH)
    calls = [
        (method, tasks[start : start + size], template, warmup)
        for start in range(0, len(tasks), size)
    ]
    if client:
        # Dask would search plain arguments for its own keys and tasks.
        futures = [
            client.submit(partial(run_batch, *call), pure=False) for call in calls
        ]
        batches = (future.result() for future in futures)
    else:
        parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
        batches = parallel(delayed(run_batch)(*call) for call in calls)
    for batch in batches:
        yield from batch
