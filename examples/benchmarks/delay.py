"""DeepLLR's delay beside that of the CUSUM on the true ratio, at one run length."""

import itertools

import numpy as np
import pandas as pd
from common import options, run_all, show
from numba import njit
from scipy import stats
from scipy.optimize import brentq

from sktime_cpd import DeepLLRCUSUM, GaussianCUSUM
from sktime_cpd.evaluation import run_lengths

N_COLUMNS, N_SIDE, N_NORMAL, N_CHANGED = 5, 5_000, 150_000, 20_000
NORMAL = stats.multivariate_normal(np.zeros(N_COLUMNS))
CHANGES = {
    "mean 0.4": stats.multivariate_normal(np.full(N_COLUMNS, 0.4)),
    "correlation 0.6": stats.multivariate_normal(cov=0.6 + 0.4 * np.eye(N_COLUMNS)),
    "Laplace": stats.laplace(scale=0.5**0.5),
}


@njit
def oracle_run_length(ratios: np.ndarray, threshold: float) -> float:
    total, alarms = 0.0, 0
    for ratio in ratios:
        total = max(total + ratio, 0.0)
        if total >= threshold:
            total, alarms = 0.0, alarms + 1
    return len(ratios) / max(alarms, 0.5)


def has_hidden_layers(detector: object) -> float:
    if not isinstance(detector, DeepLLRCUSUM):
        return 0.0
    return float(len(detector.ratio_.net_.module_.layers) > 1)


def measure(change: str, arl: int, seed: int) -> list[dict]:
    rng, after = np.random.default_rng(seed), CHANGES[change]
    n_rows = N_SIDE + N_CHANGED
    shape = (n_rows, N_COLUMNS) if change == "Laplace" else n_rows
    changed = after.rvs(size=shape, random_state=rng)
    normal = NORMAL.rvs(N_SIDE + N_NORMAL, random_state=rng)
    both = np.vstack([normal[:N_SIDE], changed[:N_SIDE]]), np.repeat([0, 1], N_SIDE)
    ratios = [
        after.logpdf(X).reshape(len(X), -1).sum(axis=1) - NORMAL.logpdf(X)
        for X in (normal[N_SIDE:], changed[N_SIDE:])
    ]
    records = []
    for cls, labels in itertools.product((DeepLLRCUSUM, GaussianCUSUM), (True, False)):
        detector = cls(arl=arl, after_alarm="reset", random_state=seed)
        detector.fit(*both) if labels else detector.fit(normal[:N_SIDE])
        # After a reset every run starts from 0, so on changed rows it is a delay.
        achieved = run_lengths(detector, normal[N_SIDE:]).mean
        delay = run_lengths(detector, changed[N_SIDE:]).mean
        threshold = brentq(
            lambda h, to=achieved: oracle_run_length(ratios[0], h) - to,
            0.1,
            30,
            xtol=0.01,
        )
        oracle = oracle_run_length(ratios[1], threshold)
        records.append(
            {
                "change": change,
                "detector": f"{cls.__name__}, {'' if labels else 'un'}labelled",
                "run length": achieved,
                "delay": delay,
                "true ratio's delay": oracle,
                "quotient": delay / oracle,
                "hidden layers": has_hidden_layers(detector),
            }
        )
    return records


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--arl", type=int, default=1_000)
    args = parser.parse_args()
    cases = itertools.product(CHANGES, [args.arl], range(args.seeds))
    results = pd.DataFrame(itertools.chain(*run_all(measure, cases, args.jobs)))
    table = results.groupby(["change", "detector"], sort=False).mean()
    show(f"Mean over {args.seeds} seeds; a delay includes the alarm's row", table)


if __name__ == "__main__":
    main()
