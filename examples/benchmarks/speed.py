"""Speed at the default settings, as ratios to peers in the same run."""

import pickle
import subprocess
import sys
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
FIRST_RESULT = """
import sys, numpy, sktime_cpd
x = numpy.random.default_rng(0).normal(size=2000)
sktime_cpd.GaussianCUSUM().fit(x[:1000]).predict(x[1000:])
assert "torch" not in sys.modules
"""


def seconds(work: Callable[..., Any], *args: Any, repeats: int = 3) -> float:
    """Return the best time of a few calls; the first also compiles."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work(*args)
        times.append(time.perf_counter() - start)
    return min(times)


def per_call(work: Callable[[Any], Any], items: Any) -> float:
    def loop() -> None:
        for item in items:
            work(item)

    return seconds(loop) / len(items)


def against_peers() -> pd.DataFrame:
    gaussian, latency, deep = (CLASSES[k]().fit(TRAIN) for k in (0, 1, 3))
    hinkley = per_call(PageHinkley().update, VALUES)
    frame = pd.DataFrame(LIVE - 100) / 2
    window = seconds(MovingWindow().fit(frame).predict, frame) / N_ROWS
    net = deep.ratio_.net_
    features = np.zeros((30_000, deep.ratio_.n_features_in_), dtype=np.float32)
    skorch = seconds(net.predict_proba, features) / len(features)
    skorch_row = per_call(net.predict_proba, features[:300, None])
    batch = [seconds(d.predict, LIVE) / N_ROWS for d in (gaussian, latency, deep)]
    step = [per_call(d.step, VALUES) for d in (gaussian, latency, deep)]
    start, sktime = (
        seconds(subprocess.check_call, [sys.executable, "-c", code], repeats=5)
        for code in (FIRST_RESULT, "import sktime.detection.base")
    )
    lines = [
        ("GaussianCUSUM.predict", batch[0], "PageHinkley", hinkley, 20),
        ("GaussianCUSUM.predict", batch[0], "MovingWindow", window, 1),
        ("LatencyShiftDetector.predict", batch[1], "PageHinkley", hinkley, 10),
        ("DeepLLRCUSUM.predict", batch[2], "PageHinkley", hinkley, 1),
        ("DeepLLRCUSUM.predict", batch[2], "skorch predict_proba", skorch, 15),
        ("GaussianCUSUM.step", step[0], "PageHinkley", hinkley, 1 / 3),
        ("LatencyShiftDetector.step", step[1], "PageHinkley", hinkley, 1 / 3),
        ("DeepLLRCUSUM.step", step[2], "skorch, one row", skorch_row, 20),
        ("import and first result", start, "import sktime", sktime, 1 / 1.5),
    ]
    table = pd.DataFrame(lines, columns=["work", "us", "peer", "peer's us", "target"])
    table[["us", "peer's us"]] *= 1e6
    table["times as fast"] = table["peer's us"] / table["us"]
    return table.set_index("work")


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
    parser.add_argument("parts", nargs="*", default=["peers", "growth", "endurance"])
    parts = parser.parse_args().parts
    if "peers" in parts:
        show("Time per row, call or start", against_peers(), 3)
    if "growth" in parts:
        show("Growth", pd.DataFrame(map(growth, CLASSES)).set_index("detector").T)
    if "endurance" in parts:
        table = pd.DataFrame(map(endurance, CLASSES[:2])).set_index("detector")
        show("After 100 million rows", table)


if __name__ == "__main__":
    main()
