"""Speed at the default settings, in processor time, beside peers in the same run."""

import itertools
import os
import pickle
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import options, show
from river.drift import PageHinkley
from sktime.detection.moving_window import MovingWindow

import sktime_cpd as cpd

N_ROWS, N_TRAIN = 1_000_000, 5_000
X = np.random.default_rng(0).normal(100, 2, N_TRAIN + N_ROWS)
TRAIN, LIVE = X[:N_TRAIN], X[N_TRAIN:]
VALUES = LIVE[:30_000].tolist()
CLASSES = [
    *(cpd.GaussianCUSUM, cpd.LatencyShiftDetector, cpd.KLIEPDetector),
    *(cpd.DeepLLRCUSUM, cpd.LSTMCUSUM),
]
PARTS = ["peers", "steps", "start", "growth", "endurance"]
FIRST_RESULT = """
import sys, numpy, sktime_cpd
x = numpy.random.default_rng(0).normal(size=2000)
sktime_cpd.{}.fit(x[:1000]).predict(x[1000:])
assert "torch" not in sys.modules
"""


def seconds(work: Callable[..., Any], *args: Any, repeats: int = 3) -> float:
    """Return the best time of a few calls; the first also compiles."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(*args)
        times.append(time.process_time() - start)
    return min(times)


def per_call(work: Callable[[Any], Any], items: Any, repeats: int = 3) -> float:
    def loop() -> None:
        for item in items:
            work(item)

    return seconds(loop, repeats=repeats) / len(items)


def by_turns(*works: Callable[[float], Any]) -> np.ndarray:
    """Return the median time of a call of each, over 15 turns under the same load."""
    times = []
    for part in np.split(LIVE[: 15 * len(VALUES)], 15):
        times.append([per_call(work, part.tolist(), 1) for work in works])
    return np.median(times, axis=0)


def metric_row(step: str) -> float:
    """Return the time of ``metric().predict`` for a row, at this step of the clock."""
    x = pd.Series(X, pd.date_range("2024", periods=len(X), freq=step))
    monitor = cpd.recipes.metric().fit(x.iloc[:N_TRAIN])
    return seconds(monitor.predict, x.iloc[N_TRAIN:]) / N_ROWS


def against_peers() -> pd.DataFrame:
    gaussian, latency, deep = (CLASSES[k]().fit(TRAIN) for k in (0, 1, 3))
    steps = (detector.step for detector in (gaussian, latency, deep))
    hinkley, *step = by_turns(PageHinkley().update, *steps)
    frame = pd.DataFrame(LIVE - 100) / 2
    window = seconds(MovingWindow().fit(frame).predict, frame) / N_ROWS
    net = deep.ratio_.net_
    features = np.zeros((30_000, deep.ratio_.n_features_in_), dtype=np.float32)
    skorch = seconds(net.predict_proba, features) / len(features)
    skorch_row = per_call(net.predict_proba, features[:300, None])
    batch = [seconds(d.predict, LIVE) / N_ROWS for d in (gaussian, latency, deep)]
    any_size = seconds(cpd.GaussianCUSUM(min_shift=0).fit(TRAIN).predict, LIVE) / N_ROWS
    lines = [
        ("GaussianCUSUM.predict", batch[0], "PageHinkley", hinkley),
        ("GaussianCUSUM.predict", batch[0], "MovingWindow", window),
        ("GaussianCUSUM(min_shift=0).predict", any_size, "PageHinkley", hinkley),
        ("metric().predict, minutes", metric_row("min"), "PageHinkley", hinkley),
        ("metric().predict, five minutes", metric_row("5min"), "PageHinkley", hinkley),
        ("LatencyShiftDetector.predict", batch[1], "PageHinkley", hinkley),
        ("DeepLLRCUSUM.predict", batch[2], "PageHinkley", hinkley),
        ("DeepLLRCUSUM.predict", batch[2], "skorch predict_proba", skorch),
        ("GaussianCUSUM.step", step[0], "PageHinkley", hinkley),
        ("LatencyShiftDetector.step", step[1], "PageHinkley", hinkley),
        ("DeepLLRCUSUM.step", step[2], "skorch, one row", skorch_row),
    ]
    table = pd.DataFrame(lines, columns=["work", "us", "peer", "peer's us"])
    table[["us", "peer's us"]] *= 1e6
    table["times as fast"] = table["peer's us"] / table["us"]
    return table.set_index("work")


def timed_steps(detector: Any) -> dict[str, float]:
    """Return the microseconds of a step, with and without the row's time."""
    index = pd.date_range("2024", periods=3 * N_TRAIN, freq="5min", tz="Europe/Paris")
    detector.fit(pd.Series(TRAIN, index[:N_TRAIN]))
    times = {
        "time=datetime": index[N_TRAIN:].to_pydatetime(),
        "no time": [None] * 10_000,
    }
    found = {}
    for name, stamps in times.items():
        rows = iter(zip(VALUES, stamps, strict=False))
        for row in itertools.islice(rows, 10):
            detector.step(*row)
        start = time.process_time()
        for x, stamp in rows:
            detector.step(x, stamp)
        found[name] = 1e6 * (time.process_time() - start) / (len(stamps) - 10)
    return found


def process_seconds(code: str, cache: str) -> float:
    """Return the processor time of a new process, whose kernels are in ``cache``."""
    env, before = os.environ | {"NUMBA_CACHE_DIR": cache}, os.times()
    subprocess.run(
        [sys.executable, "-c", code], env=env, check=True, capture_output=True
    )
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def start_up(detector: str, repeats: int) -> dict[str, float]:
    """Return the medians of a first result's time, as multiples of sktime's import."""
    codes = ["import sktime.detection.base", FIRST_RESULT.format(detector)]
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            # The import is timed on both sides, in case the machine's load drifts.
            before, cold, after, warm = (process_seconds(c, cache) for c in 2 * codes)
        sktime = (before + after) / 2
        runs.append([sktime, cold / sktime, warm / sktime])
    names = ["import of sktime, s", "empty cache", "filled cache"]
    return dict(zip(names, np.median(runs, axis=0), strict=True))


def growth(cls: type) -> dict[str, Any]:
    """Measure how one detector's costs grow with the rows."""
    rows = LIVE[: N_ROWS // 10] if cls in (cpd.KLIEPDetector, cpd.LSTMCUSUM) else LIVE
    detector = cls()
    fits = [seconds(detector.fit, x, repeats=2) for x in (X[: 10 * N_TRAIN], TRAIN)]
    rare = seconds(cls(arl=1e6).fit, TRAIN, repeats=2)
    small, large = (
        seconds(detector.predict, x) for x in (rows[: len(rows) // 10], rows)
    )
    tracemalloc.start()
    detector.predict(rows)
    extra = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    updates, sizes = [], []
    for seen in (LIVE[:1_000], LIVE):
        sizes.append(len(pickle.dumps(detector.update(seen))))
        updates.append(per_call(detector.update, np.split(LIVE[:20_000], 200)))
    return {
        "detector": cls.__name__,
        "fit, s": fits[1],
        "predict, us a row": 1e6 * large / len(rows),
        "fit: arl 1e6 / 1e4": rare / fits[1],
        "fit: 10 x rows": fits[0] / fits[1],
        "predict: 10 x rows": large / small,
        "predict memory / input": extra / rows.nbytes,
        "update time: 1M / 1,000": updates[1] / updates[0],
        "saved size: 1M / 1,000": sizes[1] / sizes[0],
        "saved, kB": sizes[1] / 1e3,
    }


def metric_week() -> dict[str, float]:
    """Measure the metric monitor's fit on a week of minutes, and its saved size."""
    x = pd.Series(X, pd.date_range("2024", periods=len(X), freq="min"))
    monitor, week = cpd.recipes.metric(), 7 * 1440
    fit = seconds(monitor.fit, x.iloc[:week])
    saved = pickle.dumps(monitor.update(x.iloc[week:]))
    return {"fit, s": fit, "saved, kB": len(saved) / 1e3}


def endurance(cls: type) -> dict[str, Any]:
    """Feed one million rows a hundred times; compare the last lap with the second."""
    detector = cls(after_alarm="reset").fit(TRAIN)
    scores, memory = [], []
    tracemalloc.start()
    for lap in range(100):
        if lap in (1, 99):
            memory.append(
                tracemalloc.get_traced_memory()[0] - sum(s.nbytes for s in scores)
            )
            scores.append(detector.transform_scores(LIVE[:-1])["score"].to_numpy())
        detector.update(LIVE)
    tracemalloc.stop()
    return {
        "detector": cls.__name__,
        "largest drift of the score": f"{np.abs(scores[1] - scores[0]).max():.1e}",
        "memory growth, kB": (memory[1] - memory[0]) / 1e3,
    }


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--starts", type=int, default=3, help="repeats of a start")
    args = parser.parse_args()
    parts = args.parts
    if "peers" in parts:
        show("Time per row or call", against_peers(), 3)
    if "steps" in parts:
        monitors = {
            "GaussianCUSUM()": cpd.GaussianCUSUM(),
            "GaussianCUSUM(min_shift=0)": cpd.GaussianCUSUM(min_shift=0),
            "recipes.seasonal_kpi('D')": cpd.recipes.seasonal_kpi("D"),
            "recipes.metric()": cpd.recipes.metric(),
        }
        steps = {name: timed_steps(monitor) for name, monitor in monitors.items()}
        show("Microseconds a step", pd.DataFrame(steps).T, 1)
    if "start" in parts:
        starts = {
            name: start_up(name, args.starts)
            for name in ("GaussianCUSUM()", "recipes.metric()")
        }
        show("A first result in a new process", pd.DataFrame(starts).T)
    if "growth" in parts:
        show("Growth", pd.DataFrame(map(growth, CLASSES)).set_index("detector").T)
        show("A week of minutes", pd.DataFrame({"recipes.metric()": metric_week()}))
    if "endurance" in parts:
        table = pd.DataFrame(map(endurance, CLASSES[:2])).set_index("detector")
        show("After 100 million rows", table)


if __name__ == "__main__":
    main()
