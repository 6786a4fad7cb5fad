"""Achieved over target run length, on stationary streams of seven kinds."""

import itertools

import pandas as pd
from common import options, run_all, show

import sktime_cpd
from sktime_cpd.datasets import make_noise
from sktime_cpd.evaluation import run_lengths

NOISES = [
    *("gaussian", "student_t", "lognormal", "poisson"),
    *("ar_0.8", "ar_0.95", "correlated"),
]
#: Training rows, target run length, and fresh rows in units of that target.
DESIGNS = [(5_000, 500, 200), (2_000, 10_000, 40)]


def has_hidden_layers(detector: sktime_cpd.DeepLLRCUSUM) -> bool:
    """Tell whether the fit kept them, or fell back on the model without."""
    return getattr(detector.ratio_.net_, "module__hidden", None) != ()


def measure(
    name: str, design: tuple[int, int, int], after_alarm: str, noise: str, seed: int
) -> dict:
    n_train, arl, n_runs = design
    X = make_noise(n_train + n_runs * arl, noise, random_state=seed)
    settings = {"arl": arl, "after_alarm": after_alarm, "random_state": seed}
    home = sktime_cpd.recipes if name == "PlateauDetector" else sktime_cpd
    detector = getattr(home, name)(**settings).fit(X[:n_train])
    measured = run_lengths(detector, X[n_train:], confidence=0.5)
    low, high = detector.arl_interval_
    return {
        "rows": n_train,
        "arl": arl,
        "after_alarm": after_alarm,
        "noise": noise,
        "ratio": measured.mean / arl,
        "covered": low <= measured.high and measured.low <= high,
        "strictly": low <= measured.mean <= high,
        "factor": arl / low,
        "hidden": name == "DeepLLRCUSUM" and has_hidden_layers(detector),
    }


def main() -> None:
    parser = options(__doc__)
    parser.add_argument(
        "detectors", nargs="*", default=["GaussianCUSUM", "DeepLLRCUSUM"]
    )
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--noises", nargs="+", default=NOISES)
    args = parser.parse_args()
    for name in args.detectors:
        cases = itertools.product(
            [name], DESIGNS, ["adapt", "reset"], args.noises, range(args.seeds)
        )
        results = pd.DataFrame(run_all(measure, cases, args.jobs))
        keys = ["rows", "arl", "after_alarm"]
        table = results.pivot_table("ratio", keys, "noise", "median", sort=False)
        summaries = {"covered": "mean", "strictly": "mean", "factor": "median"}
        table = table.join(results.groupby(keys).agg(summaries))
        show(f"{name}: median of achieved / target over {args.seeds} seeds", table)
        if name == "DeepLLRCUSUM":
            print(f"\nHidden layers: {results['hidden'].sum()} of {len(results)} fits")


if __name__ == "__main__":
    main()
