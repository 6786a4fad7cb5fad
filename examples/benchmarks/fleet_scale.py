"""Time and memory of fleets, beside a loop of river's PageHinkley.

Times are those of the processor, except where cores or workers are compared.
"""

import itertools
import pickle
import time
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from common import options, show
from river.drift import PageHinkley

from sktime_cpd import GaussianCUSUM, LatencyShiftDetector, recipes
from sktime_cpd.compose import Fleet

N_TRAIN, N_SERIES, N_TICKS, N_CHUNK = 500, 10_000, 100, 100
PARTS = ("tick", "fit", "growth", "cores", "dask")
RNG = np.random.default_rng(0)
MINUTES = itertools.count()


def rows(n_rows: int, n_series: int) -> pd.DataFrame:
    """Return the next rows of a wide frame."""
    minutes = list(itertools.islice(MINUTES, n_rows))
    index = pd.Timestamp("2026") + pd.to_timedelta(minutes, unit="min")
    return pd.DataFrame(RNG.normal(50, 2, (n_rows, n_series)), index)


def seconds(
    call: Callable, argument: Any, clock: Callable = time.process_time
) -> float:
    start = clock()
    call(argument)
    return clock() - start


def ticks(n_series: int) -> Iterable[pd.DataFrame]:
    return (rows(1, n_series) for _ in range(N_TICKS))


def long_table(row: pd.DataFrame) -> pd.DataFrame:
    cells = {"time": row.index[0], "series": row.columns, "value": row.to_numpy()[0]}
    return pd.DataFrame(cells)


def copied(detector: Any, n_series: int, distinct: int, **settings: Any) -> Fleet:
    """Return a running fleet whose series repeat a few fitted detectors."""
    fleet = Fleet(detector, **settings).fit(rows(N_TRAIN, min(distinct, n_series)))
    fitted = list(fleet.detectors_.values())
    fleet.detectors_ = dict(zip(range(n_series), itertools.cycle(fitted)))
    return fleet.update(rows(N_CHUNK, n_series))


def tick(distinct: int) -> None:
    peers = [PageHinkley() for _ in range(N_SERIES)]

    def loop(values: list[float]) -> list[int]:
        alarmed = []
        for key, (peer, value) in enumerate(zip(peers, values, strict=True)):
            peer.update(value)
            if peer.drift_detected:
                alarmed.append(key)
        return alarmed

    fleets = {
        "GaussianCUSUM(arl=1e6)": (GaussianCUSUM(arl=1e6), {}),
        "GaussianCUSUM()": (GaussianCUSUM(), {}),
        "GaussianCUSUM(), fleet's arl": (GaussianCUSUM(), {"arl": 1e5}),
        "LatencyShiftDetector()": (LatencyShiftDetector(), {}),
        "metric()": (recipes.metric(), {}),
    }
    records = {}
    for name, (detector, settings) in fleets.items():
        few = distinct // 5 if "Latency" in name else distinct
        fleet, times = copied(detector, N_SERIES, few, **settings), []
        calls = [
            (loop, lambda X: X.iloc[0].tolist()),
            (fleet.step, lambda X: X.to_numpy()[0]),
            (fleet.update_predict, lambda X: X),
            (fleet.update_predict, long_table),
        ]
        # By turns of ten ticks, so that all feel the same load.
        for _ in range(N_TICKS // 10):
            for call, form in calls:
                inputs = [form(rows(1, N_SERIES)) for _ in range(10)]
                times.append([seconds(call, X) for X in inputs])
        by_call = np.reshape(times, (-1, len(calls), 10))
        peer, step, wide, long = 1e3 * np.median(by_call, axis=(0, 2))
        records[name] = {"loop, ms": peer, "step, ms": step, "loop / step": peer / step}
        records[name] |= {"wide / step": wide / step, "long / step": long / step}
    table = pd.DataFrame(records).T.rename_axis("fleet")
    show(f"One tick of {N_SERIES:,} series", table)


def fit(distinct: int) -> None:
    records = {}
    for arl in (1_000, 10_000):
        detector, X = GaussianCUSUM(arl=arl), rows(N_TRAIN, distinct)
        detector.clone().fit(X[0])
        alone = np.mean([seconds(detector.clone().fit, X[key]) for key in range(20)])
        fleet = Fleet(detector)
        ours = seconds(fleet.fit, X) / distinct
        found = sum(len(fleet.update_predict(rows(arl, distinct))) for _ in range(10))
        records[arl] = {"alone, ms": 1e3 * alone, "in a fleet, ms": 1e3 * ours}
        records[arl] |= {
            "gain": alone / ours,
            "run length / arl": 10 * distinct / found,
        }
    table = pd.DataFrame(records).T.rename_axis("arl")
    show(f"fit, per series of {distinct:,} with {N_TRAIN} rows", table)


def growth(distinct: int) -> None:
    fleets, records = {}, []
    for n_series in (N_SERIES, 10 * N_SERIES):
        saved = pickle.dumps(copied(GaussianCUSUM(arl=1e6), n_series, distinct))
        tracemalloc.start()
        fleet = pickle.loads(saved).update(rows(1, n_series))
        fleets[n_series] = fleet, tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    for _, (n_series, (fleet, memory)) in itertools.product(range(9), fleets.items()):
        steps = [seconds(fleet.step, X) for X in rows(10, n_series).to_numpy().copy()]
        chunk = seconds(fleet.update, rows(N_CHUNK, n_series))
        times = 1e3 * np.median(steps), 1e3 * chunk
        records.append((n_series, *times, memory / 1e6, memory / n_series / 1e3))
    names = ["series", "step, ms", f"{N_CHUNK} rows, ms", "memory, MB", "kB a series"]
    table = pd.DataFrame(records, columns=names).groupby("series").median()
    show("GaussianCUSUM(arl=1e6)", table)


def cores(distinct: int) -> None:
    fleet, times = copied(GaussianCUSUM(arl=1e6), N_SERIES, distinct), {1: [], 2: []}
    for _, fleet.n_jobs in itertools.product(range(60), times):
        X = rows(N_CHUNK, N_SERIES)
        times[fleet.n_jobs].append(
            1e3 * seconds(fleet.update_predict, X, time.perf_counter)
        )
    table = (
        pd.DataFrame(times).min().to_frame("least wall time, ms").rename_axis("n_jobs")
    )
    show(f"{N_CHUNK} rows of {N_SERIES:,} series", table)


def dask(distinct: int) -> None:
    from distributed import Client, LocalCluster
    from distributed.protocol import dumps
    from distributed.utils import nbytes

    def traffic(dask_scheduler: Any) -> None:
        """Count the bytes of the graphs that reach the scheduler."""
        handlers, dask_scheduler.received = dask_scheduler.stream_handlers, 0
        update = handlers["update-graph"]

        async def counted(**message: Any) -> None:
            dask_scheduler.received += sum(map(nbytes, dumps(message)))
            await update(**message)

        handlers["update-graph"] = counted

    records, settings = {}, {"host": "127.0.0.1", "dashboard_address": None}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **settings)
    with cluster, Client(cluster):
        traffic(cluster.scheduler)
        for name, arl in (("without", None), ("with", 1e5)):
            fleet = copied(GaussianCUSUM(arl=1e6), N_SERIES, distinct, arl=arl)
            fleet.backend = "dask"
            fleet.update(rows(1, N_SERIES))
            before, clock = cluster.scheduler.received, time.perf_counter
            times = [seconds(fleet.update_predict, X, clock) for X in ticks(N_SERIES)]
            sent = (cluster.scheduler.received - before) / N_TICKS
            records[name] = {"sent / size of the row": sent / (8 * N_SERIES)}
            records[name]["wall time, ms"] = 1e3 * np.median(times)
    table = pd.DataFrame(records).T.rename_axis("a fleet's arl")
    show(f"One tick of {N_SERIES:,} series on two Dask workers", table)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of {PARTS}")
    parser.add_argument("--distinct", type=int, default=250, help="series to fit")
    arguments = parser.parse_args()
    for part in arguments.parts:
        globals()[part](arguments.distinct)


if __name__ == "__main__":
    main()
