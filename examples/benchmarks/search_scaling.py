"""The time and memory of a live search against the number of processes."""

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


def main() -> None:
    options(__doc__).parse_args()
    measure(7, 20)
    table = pd.DataFrame({f"2^{p}": measure(p, 1000) for p in (7, 14, 20, 40)}).T
    show("One live search, its probe included", table.rename_axis("processes"), 1)


if __name__ == "__main__":
    main()
