"""The first experiment of Steinert and Gillblad: divergence and delay by N and T."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import options, run_all, show

from sktime_cpd import LatencyShiftDetector

SIZES = (1000, 3000, 5000, 7000)
DECAYS = (10, 25, 50, 100, 200, 300, 450, 600, 750)
THRESHOLD, REARM = 5e-3, 1e-5
SCALE, SHAPE, RATE, DURATION = 2.5e-3, 44.0, 1e-4, 7200.0


def drifting(seed: int) -> tuple[np.ndarray, int, int]:
    """Return back-to-back probes, and the rows at which the drift starts and ends."""
    rng = np.random.default_rng(seed)
    # A random length, so that the drift meets the blocks at any phase.
    quiet = rng.gamma(SHAPE, SCALE, 10_000 + rng.integers(3000))
    drift, elapsed = [], 0.0
    while elapsed < DURATION:
        drift.append(rng.gamma(SHAPE + RATE * elapsed, SCALE + RATE * elapsed))
        elapsed += drift[-1]
    after = rng.gamma(SHAPE + RATE * DURATION, SCALE + RATE * DURATION, 20_000)
    return np.concatenate([quiet, drift, after]), len(quiet), len(quiet) + len(drift)


def measure(size: int, decay: int, runs: list[tuple[np.ndarray, int, int]]) -> dict:
    detector = LatencyShiftDetector(
        model_size=size,
        decay=decay,
        threshold=THRESHOLD,
        rearm_threshold=REARM,
        robust=False,
    ).fit(np.random.default_rng(size).gamma(SHAPE, SCALE, 10_000))
    averages, delays = [], []
    for x, start, end in runs:
        divergence = THRESHOLD * detector.transform_scores(x)["score"].to_numpy()
        # A run ends when the models have taken in the new regime, and converged.
        converged = np.flatnonzero(divergence[end + size :] < REARM)
        stop = end + size + converged[0] if len(converged) else len(x)
        averages.append(divergence[:stop].mean())
        delays.append(np.argmax(divergence[start:] > THRESHOLD))
    return {
        "N": size,
        "T": decay,
        "divergence": np.mean(averages),
        "delay": np.mean(delays),
    }


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--runs", type=int, default=40)
    args = parser.parse_args()
    runs = [drifting(seed) for seed in range(args.runs)]
    cases = itertools.product(SIZES, DECAYS, [runs])
    results = pd.DataFrame(run_all(measure, cases, args.jobs))
    labels = {"divergence": "Average divergence", "delay": "Delay in probes"}
    for name, label in labels.items():
        table = results.pivot_table(name, "T", "N")
        show(label, table.T, 4 if name == "divergence" else 0)
        ax = table.plot(marker="o", figsize=(5.5, 3.2), logy=name == "divergence")
        ax.set(xlabel="decay (T)", ylabel=label)
        ax.legend(title="model_size (N)")
        plt.tight_layout()
        plt.savefig(args.images / f"latency_{name}.png", dpi=90)


if __name__ == "__main__":
    main()
