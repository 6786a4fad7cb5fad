"""Achieved over target run length on stationary latencies."""

import itertools

import numpy as np
import pandas as pd
from common import options, run_all, show
from scipy import special

from sktime_cpd import LatencyShiftDetector, recipes
from sktime_cpd.datasets import make_noise
from sktime_cpd.evaluation import run_lengths

ARL, N_TRAIN, N_RUNS = 5_000, 20_000, 100
#: Per kind of latency, a Gaussian noise and what turns it into milliseconds.
LATENCIES = {
    "Gamma": ("gaussian", lambda z: 2.5 * special.gammaincinv(30, special.ndtr(z))),
    "lognormal": ("gaussian", lambda z: np.exp(3 + 0.5 * z)),
    "AR 0.8": ("ar_0.8", lambda z: np.exp(3 + 0.3 * z)),
    "AR 0.95": ("ar_0.95", lambda z: np.exp(3 + 0.3 * z)),
}
DETECTORS = {"LatencyShiftDetector": LatencyShiftDetector, "recipe": recipes.latency}


def measure(latency: str, seed: int) -> list[dict]:
    noise, to_latency = LATENCIES[latency]
    X = to_latency(make_noise(N_TRAIN + N_RUNS * ARL, noise, random_state=seed))
    records = []
    for name, after_alarm in itertools.product(DETECTORS, ("adapt", "reset")):
        detector = DETECTORS[name](arl=ARL, after_alarm=after_alarm).fit(X[:N_TRAIN])
        ratio = run_lengths(detector, X[N_TRAIN:]).mean / ARL
        case = {"detector": name, "after_alarm": after_alarm, "latency": latency}
        records.append(case | {"ratio": ratio})
    return records


def summary(ratios: pd.Series) -> str:
    return f"{ratios.median():.2f} ({ratios.min():.2f} to {ratios.max():.2f})"


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    cases = itertools.product(LATENCIES, range(args.seeds))
    results = pd.DataFrame(itertools.chain(*run_all(measure, cases, args.jobs)))
    keys = ["detector", "after_alarm"]
    table = results.pivot_table("ratio", keys, "latency", summary, sort=False)
    show(f"Median (and range) of achieved / target over {args.seeds} seeds", table)


if __name__ == "__main__":
    main()
