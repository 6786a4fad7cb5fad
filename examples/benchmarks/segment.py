"""``segment`` at its defaults, beside the online onsets and tuned PELT."""

import itertools
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import options, run_all, show
from comparison import peers, standardised
from comparison_suites import Series, Suite, suites

from sktime_cpd import GaussianCUSUM, recipes
from sktime_cpd.datasets import make_noise
from sktime_cpd.evaluation import SklearnAdapter, detection_delays

MARGIN, N_SHORT, N_TRENDS = 5, 100, 5
SUITES = ["steps", "heavy tails", "AR(1) 0.8", "spread", "rtt"]
NOISES = ["gaussian", "student_t", "ar_0.8"]
TRENDS: dict[str, Callable] = {
    "line": lambda u: u,
    "exponential": lambda u: np.exp(4 * u - 4),
    "logistic": lambda u: 1 / (1 + np.exp(5 - 10 * u)),
    "wave": lambda u: np.sin(9 * u),
    "flat, then rising": lambda u: np.maximum(2 * u - 1, 0),
}


def mean_f1(locate: Callable, series: list[Series]) -> float:
    def f1(X: pd.DataFrame, y: pd.DataFrame) -> float:
        found = locate(X)
        errors = detection_delays(y, found, tolerance=MARGIN, early=MARGIN)
        return 2 * np.isfinite(errors).sum() / (len(y) + len(found))

    return float(np.mean([f1(*pair) for pair in series]))


def locations(title: str, suite: Suite) -> dict:
    make = recipes.latency if title == "rtt" else GaussianCUSUM
    scaled = standardised(suite)
    pelts = [
        lambda X, pelt=pelt: SklearnAdapter(pelt).fit(X).predict(X)
        for pelt in peers(1)["PELT"]
    ]
    tuned = max(pelts, key=partial(mean_f1, series=scaled.tuning))

    def onsets(X: pd.DataFrame) -> pd.DataFrame:
        return make(report="onset").fit(X[: suite.n_train]).predict(X)

    record = {"suite": title, "onsets": mean_f1(onsets, suite.scored)}
    for name, locate, series in (
        ("segment", make().segment, suite.scored),
        ("tuned PELT", tuned, scaled.scored),
    ):
        start = time.process_time()
        record[name] = mean_f1(locate, series)
        record[f"{name}, s"] = (time.process_time() - start) / len(series)
    return record


def changes(x: np.ndarray) -> list[int]:
    return GaussianCUSUM().segment(x)["ilocs"].tolist()


def short(noise: str, n_rows: int) -> dict:
    step = 6 * (np.arange(n_rows) >= n_rows // 2)
    series = [make_noise(n_rows, noise, random_state=s)[:, 0] for s in range(N_SHORT)]
    found = [changes(x + step) for x in series]
    near = sum(any(abs(row - n_rows // 2) <= 1 for row in rows) for rows in found)
    false = sum(len(changes(x)) > 0 for x in series)
    return {"noise": noise, "rows": n_rows, "cell": f"{near} / {false}"}


def trend(name: str, n_rows: int) -> dict:
    shape = TRENDS[name](np.linspace(0, 1, n_rows))
    cases = itertools.product([3, 10, 100, 10_000], range(N_TRENDS))
    counts = [
        len(changes(height * shape + make_noise(n_rows, random_state=seed)[:, 0]))
        for height, seed in cases
    ]
    cell = f"{np.count_nonzero(counts)} / {max(counts)}"
    return {"trend": name, "rows": n_rows, "cell": cell}


def grid(function: Callable, names: list, sizes: list[int], jobs: int) -> pd.DataFrame:
    cells = pd.DataFrame(run_all(function, itertools.product(names, sizes), jobs))
    return cells.set_index([cells.columns[0], "rows"])["cell"].unstack(sort=False)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("parts", nargs="*", default=["locations", "short", "trends"])
    args = parser.parse_args()
    if "locations" in args.parts:
        cases = [pair for pair in suites(args.data).items() if pair[0] in SUITES]
        table = pd.DataFrame(run_all(locations, cases, args.jobs)).set_index("suite")
        show(f"F1 of locations within {MARGIN} rows, and seconds a series", table)
    if "short" in args.parts:
        table = grid(short, NOISES, [12, 20, 30, 90], args.jobs)
        show(f"Of {N_SHORT} series: steps found / false reports without one", table)
    if "trends" in args.parts:
        table = grid(trend, list(TRENDS), [12, 30, 90, 300], args.jobs)
        show(f"Of {4 * N_TRENDS} trends: those with a report / most reports", table)


if __name__ == "__main__":
    main()
