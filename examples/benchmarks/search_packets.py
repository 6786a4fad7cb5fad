"""Scenario 4 of Gafni et al., on generated packets: a flood lowers their entropy."""

import numpy as np
import pandas as pd
from common import options
from numpy.typing import NDArray
from search_scenarios import COST, POLICIES, draw, report, summary

from sktime_cpd import HierarchicalSearch
from sktime_cpd.datasets import make_packets
from sktime_cpd.preprocessing import packet_entropy
from sktime_cpd.search import Gaussian, Node

SIZES = [1, 2, 4, 8, 16, 32, 64]
#: The entropies of a node, by its number of interfaces and whether one is flooded.
Entropies = dict[tuple[int, bool], NDArray[np.float64]]


def capture(seed: int) -> Entropies:
    """Return 1,000 intervals of 100 ms for each kind of node."""
    packets = make_packets(
        SIZES[-1] + 1, 100, attacked=[0], attack_rate=1000, random_state=seed
    )
    return {
        (size, flooded): packet_entropy(
            packets["time"],
            packets["size"],
            interfaces=packets["interface"],
            pool=range(1 - flooded, size + 1 - flooded),
        ).to_numpy()
        for size in SIZES
        for flooded in (False, True)
    }


def make_family(training: Entropies, known: bool) -> Gaussian:
    """Return the estimated flood if ``known``, else all beyond halfway to it."""
    moments = {key: np.array([x.mean(), x.std()]) for key, x in training.items()}

    def between(node: Node, share: float) -> NDArray[np.float64]:
        benign, flooded = (moments[len(node.leaves), kind] for kind in (False, True))
        return benign + share * (flooded - benign)

    composite = {
        "anomalous_mean": lambda node: (-np.inf, between(node, 0.5)[0]),
        "anomalous_std": lambda node: (0, between(node, 0.5)[1]),
    }
    return Gaussian(
        benign_mean=lambda node: between(node, 0)[0],
        benign_std=lambda node: between(node, 0)[1],
        pooling="none",
        **({"anomalous": lambda node: [between(node, 1)]} if known else composite),
    )


def search_once(
    search: HierarchicalSearch, test: Entropies, size: int, rng: np.random.Generator
) -> tuple[int, bool]:
    target = int(rng.integers(size))

    def probe(node: Node) -> float:
        entropies = test[len(node.leaves), target in node.leaves]
        return entropies[rng.integers(len(entropies))]

    result = search.search(probe, size)
    return result.n_samples, result.anomalies != [target]


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="searches per case")
    args = parser.parse_args()
    training, test, rows = capture(0), capture(1), []
    for policy, settings in POLICIES.items():
        family = make_family(training, known=policy.startswith("IRW"))
        search = HierarchicalSearch(family=family, n_anomalies=1, cost=COST, **settings)
        for size in (8, 32, 128):
            rng = np.random.default_rng(size)
            outcomes = [search_once(search, test, size, rng) for _ in range(args.runs)]
            case = {"scenario": 4, "processes": size, "policy": policy}
            rows.append(case | summary(outcomes))
    report(pd.DataFrame(rows), ["processes"])
    draw(pd.DataFrame(rows), args.images / "search_packets.png")


if __name__ == "__main__":
    main()
