"""Scenarios 1 to 3 of Gafni et al.: risk against the number of processes."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import options, run_all, show

from sktime_cpd import HierarchicalSearch
from sktime_cpd.search import BernoulliInterference, Exponential, SimulatedSource

COST = 0.01
POLICIES: dict[str, dict[str, Any]] = {
    "HDS fixed, ALLR": {"internal_test": "fixed", "leaf_test": "allr"},
    "HDS active, GLLR": {"internal_test": "active", "leaf_test": "gllr"},
    "IRW active": {"policy": "irw"},
    "DS": {"policy": "ds"},
    "CBRW": {"policy": "cbrw"},
}
HEAVY_HITTER = (
    Exponential(benign_rate=1, anomalous_rates=[1000]),
    Exponential(benign_rate=1, min_anomalous_rate=500.5),
)
#: The truth, what the searches other than IRW are told, and the number of targets.
SCENARIOS = {
    1: (*HEAVY_HITTER, 1),
    2: (BernoulliInterference(amplitudes=[10]), BernoulliInterference(), 1),
    3: (*HEAVY_HITTER, 5),
}
#: Searches of the slow cases, as a share of the others'.
SLOW = {(2, "DS"): 0.2, (2, "HDS fixed, ALLR"): 0.5, (2, "CBRW"): 0.25}


def summary(outcomes: list[tuple[int, bool]]) -> dict[str, float]:
    """Return the figures of searches given as (samples, whether it was wrong)."""
    samples, wrong = np.array(outcomes, dtype=float).T
    return {
        "searches": len(samples),
        "samples": samples.mean(),
        "standard error": samples.std() / np.sqrt(len(samples)),
        "errors": wrong.mean(),
        "risk": wrong.mean() + COST * samples.mean(),
    }


def measure(scenario: int, n_processes: int, policy: str, n_runs: int) -> dict:
    truth, told, n_anomalies = SCENARIOS[scenario]
    search = HierarchicalSearch(
        family=truth if policy.startswith("IRW") else told,
        n_anomalies=n_anomalies,
        cost=COST,
        **POLICIES[policy],
    )
    rng, outcomes = np.random.default_rng([scenario, n_processes]), []
    for _ in range(int(n_runs * SLOW.get((scenario, policy), 1))):
        targets = rng.choice(n_processes, n_anomalies, replace=False).tolist()
        probe = SimulatedSource(truth, targets, random_state=rng)
        result = search.search(probe, n_processes)
        outcomes.append((result.n_samples, set(result.anomalies) != set(targets)))
    case = {"scenario": scenario, "processes": n_processes, "policy": policy}
    return case | summary(outcomes)


def report(results: pd.DataFrame, keys: list[str]) -> None:
    """Print samples and errors, with one column per policy."""
    cells = [
        f"{row['samples']:.1f} ± {row['standard error']:.1f} ({row['errors']:.3f})"
        for row in results.to_dict("records")
    ]
    table = results.assign(cell=cells).pivot(
        index=keys, columns="policy", values="cell"
    )
    show(
        "Mean samples ± standard error (error rate)", table[results["policy"].unique()]
    )


def draw(results: pd.DataFrame, path: Path) -> None:
    """Draw risk against processes, one panel per scenario."""
    scenarios = results.groupby("scenario")
    size = (1.2 + 3.1 * len(scenarios), 3.3)
    figure, axes = plt.subplots(
        1, len(scenarios), figsize=size, layout="constrained", squeeze=False
    )
    for ax, (scenario, rows) in zip(axes[0], scenarios, strict=True):
        for number, policy in enumerate(POLICIES):
            line = rows[rows["policy"] == policy]
            style = {"color": f"C{number}", "marker": "os^vD"[number], "markersize": 4}
            if len(line):
                ax.plot(line["processes"], line["risk"], label=policy, **style)
        ax.set(title=f"Scenario {scenario}", xlabel="processes", yscale="log")
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter("{x:g}")
    axes[0, 0].set_ylabel("risk = errors + 0.01 samples")
    axes[0, 0].legend(fontsize=8)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--runs", type=int, default=2000, help="searches per case")
    parser.add_argument(
        "--processes", type=int, nargs="+", default=[8, 16, 32, 64, 128]
    )
    args = parser.parse_args()
    cases = [
        (scenario, n_processes, policy, args.runs)
        for scenario in SCENARIOS
        for n_processes in args.processes
        for policy in POLICIES
    ]
    results = pd.DataFrame(run_all(measure, cases, args.jobs))
    report(results, ["scenario", "processes"])
    draw(results, args.images / "search_risk.png")


if __name__ == "__main__":
    main()
