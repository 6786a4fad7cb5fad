"""Spread the fitting of a fleet over processes or a cluster."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from sktime_cpd.compose._fleet.cluster import current_client, submit
from sktime_cpd.compose._fleet.fitting import fit_many
from sktime_cpd.compose._fleet.panels import Panel
from sktime_cpd.compose._fleet.rows import FEW_SERIES, Job
from sktime_cpd.compose._fleet.shard import Shard

# Eight batches fill a block.
_MAX_BATCH = 256
# Each worker gets at least this many batches, which evens out the load.
_BATCHES = 4


def _fit_batch(
    template: Any, jobs: list[Job], keys: dict[int, Hashable], *others: Any
) -> tuple[Shard, dict[int, str], int]:
    fitted, errors = fit_many(template, jobs, keys, *others)
    shard = Shard()
    shard.enrol({i: keys[i] for i in errors})
    shard.put({i: (keys[i], detector, False) for i, detector in fitted.items()})
    return shard, errors, len(keys)


def _batches(panel: Panel, size: int) -> Iterator[list[Job]]:
    """Yield jobs for about ``size`` series at a time. Ids are the panel's positions."""
    batch, start = [], 0
    for rows in panel.parts:
        for first in range(0, rows.n_series, size):
            chosen = np.arange(first, min(first + size, rows.n_series))
            batch.append(Job(start + chosen, rows.select(chosen)))
            if len(batch) >= size or len(chosen) > 1:
                yield batch
                batch = []
        start += rows.n_series
    if batch:
        yield batch


def fit_panel(
    template: Any, panel: Panel, labels: dict[Hashable, Any], fleet: Any
) -> tuple[Shard, dict[int, str]]:
    """Return the shard of all series and the failures, from the fleet's workers."""
    client = current_client(required=True) if fleet.backend == "dask" else None
    n_workers = (
        sum(client.nthreads().values()) if client else effective_n_jobs(fleet.n_jobs)
    )
    n_series = len(panel.keys)
    size = min(max(n_series // (_BATCHES * max(n_workers, 1)), 1), _MAX_BATCH)

    def calls() -> Iterator[tuple[Any, ...]]:
        for jobs in _batches(panel, size):
            keys = {i: panel.keys[i] for job in jobs for i in job.ids.tolist()}
            known = {i: labels[key] for i, key in keys.items() if key in labels}
            yield template, jobs, keys, known, n_series > FEW_SERIES

    if client:
        futures = [submit(client, _fit_batch, *call) for call in calls()][::-1]
        batches = (futures.pop().result() for _ in range(len(futures)))
    else:
        parallel = Parallel(fleet.n_jobs, return_as="generator", max_nbytes=None)
        batches = parallel(delayed(_fit_batch)(*call) for call in calls())
    whole = Shard()
    errors: dict[int, str] = {}
    with tqdm(None, "fit", n_series, unit="series", disable=not fleet.verbose) as bar:
        for shard, failures, count in batches:
            whole.absorb(shard)
            errors |= failures
            bar.update(count)
    return whole, errors
