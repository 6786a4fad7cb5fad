"""Achieved over target run length on stationary latencies, and its interval's cover."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from common import options, run_all, show
from scipy import special

from sktime_cpd import LatencyShiftDetector, recipes
from sktime_cpd.datasets import make_noise
from sktime_cpd.evaluation import run_lengths

#: Training rows, target run length, and fresh rows in units of that target.
DESIGNS = [(5_000, 500, 200), (2_000, 10_000, 40), (20_000, 5_000, 100)]
#: Per kind of latency, a noise and what turns it into milliseconds.
LATENCIES = {
    "Gamma": ("gaussian", lambda z: 2.5 * special.gammaincinv(30, special.ndtr(z))),
    "lognormal": ("lognormal", lambda z: z),
    "Student t": ("student_t", lambda z: np.abs(100 + z)),
    "Poisson": ("poisson", lambda z: z),
    "AR 0.8": ("ar_0.8", lambda z: np.exp(3 + 0.3 * z)),
    "AR 0.95": ("ar_0.95", lambda z: np.exp(3 + 0.3 * z)),
}
DETECTORS = {
    "one scale": LatencyShiftDetector,
    "horizon": partial(LatencyShiftDetector, horizon=20_000),
    "plateau": recipes.PlateauDetector,
    "recipe": recipes.latency,
}


def measure(
    names: list[str], design: tuple[int, int, int], latency: str, seed: int
) -> list[dict]:
    (n_train, arl, n_runs), (noise, to_latency) = design, LATENCIES[latency]
    X = to_latency(make_noise(n_train + n_runs * arl, noise, random_state=seed))
    after_alarm, records = ("adapt", "reset")[seed % 2], []
    for name in names:
        detector = DETECTORS[name](arl=arl, after_alarm=after_alarm, random_state=seed)
        measured = run_lengths(detector.fit(X[:n_train]), X[n_train:], confidence=0.5)
        low, high = detector.arl_interval_
        case = {"detector": name, "rows": n_train, "arl": arl, "latency": latency}
        covered = low <= measured.high and measured.low <= high
        outcome = {"ratio": measured.mean / arl, "covered": covered}
        records.append(case | outcome | {"width": high / low})
    return records


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("detectors", nargs="*", default=list(DETECTORS))
    parser.add_argument("--seeds", type=int, default=4, help="odd ones use 'reset'")
    args = parser.parse_args()
    seeds = range(100, 100 + args.seeds)
    cases = itertools.product([args.detectors], DESIGNS, LATENCIES, seeds)
    results = pd.DataFrame(itertools.chain(*run_all(measure, cases, args.jobs)))
    keys = ["detector", "rows", "arl"]
    table = results.pivot_table("ratio", keys, "latency", "median", sort=False)
    table["in arl_interval_"] = results.groupby(keys)["covered"].mean()
    table["high / low"] = results.groupby(keys)["width"].median()
    show(f"Median of achieved / target over {args.seeds} seeds", table)


if __name__ == "__main__":
    main()
