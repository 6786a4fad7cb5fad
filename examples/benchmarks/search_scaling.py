"""The time and memory of a live search, and the time of watching a table."""

import time
import tracemalloc

import numpy as np
import pandas as pd
from common import options, show

from sktime_cpd import HierarchicalSearch
from sktime_cpd.search import Exponential, Node, SearchResult


def search_once(n_processes: int, rng: np.random.Generator) -> SearchResult:
    """Search for a stream that is loud enough to show at the root."""
    target, rate = int(rng.integers(n_processes)), 8.0 * n_processes

    def probe(node: Node) -> float:
        return rng.exponential(1 / (len(node.leaves) + rate * (target in node.leaves)))

    family = Exponential(benign_rate=1, min_anomalous_rate=rate / 2)
    search = HierarchicalSearch(family=family, n_anomalies=1, leaf_test="gllr")
    return search.search(probe, n_processes)


def measure(power: int, n_runs: int) -> dict[str, float]:
    rng = np.random.default_rng(power)
    tracemalloc.start()
    search_once(2**power, rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    samples = sum(search_once(2**power, rng).n_samples for _ in range(n_runs))
    return {
        "samples": samples / n_runs,
        "microseconds per sample": 1e6 * (time.process_time() - start) / samples,
        "peak kB": peak / 1000,
    }


def watch(n_columns: int, arl: int | None) -> dict[str, float]:
    """Time a fit on 1,000 rows of counts, and the 1,000 rows after them."""
    X = np.random.default_rng(0).poisson(20, (2000, n_columns))
    search, times = HierarchicalSearch(arl=arl), [time.process_time()]
    search.fit(X[:1000])
    times.append(time.process_time())
    search.predict(X[1000:])
    times.append(time.process_time())
    for row in X[1000:1100]:
        search.step(row)
    fit, predict, steps = np.diff([*times, time.process_time()])
    return {"fit, s": fit, "predict, ms a row": predict, "step, ms": 10 * steps}


def main() -> None:
    options(__doc__).parse_args()
    measure(7, 20)
    table = pd.DataFrame({f"2^{p}": measure(p, 1000) for p in (7, 14, 20, 40)}).T
    show("One live search, its probe included", table.rename_axis("processes"), 1)
    cases = [(n_columns, arl) for n_columns in (100, 1000) for arl in (None, 10_000)]
    table = pd.DataFrame({f"{n}, {arl}": watch(n, arl) for n, arl in cases}).T
    show("Watching a table", table.rename_axis("columns, arl"))


if __name__ == "__main__":
    main()
