"""The cost of a row of KLIEPDetector, beside one fit by the densratio package."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import options, show
from densratio import densratio

from sktime_cpd import GaussianCUSUM, KLIEPDetector
from sktime_cpd.datasets import make_noise, make_steps
from sktime_cpd.ratio import KLIEP

N_TEST, N_REFERENCE, N_BASIS, SIGMA = 25, 50, 25, 0.7
BOTH, NEVER = N_TEST + N_REFERENCE, 1e6
SMALL = {
    "window": N_TEST,
    "reference_window": N_REFERENCE,
    "n_basis": N_BASIS,
    "sigma": SIGMA,
}


def seconds(work: Callable[[], object]) -> float:
    """Return the least of three timings, which leaves out compilation."""
    timings = []
    for _ in range(3):
        start = time.process_time()
        work()
        timings.append(time.process_time() - start)
    return min(timings)


def shortfalls(X: np.ndarray) -> np.ndarray:
    """Return, per row, how far the sliding solver's mean log ratio is from the best."""
    detector = KLIEPDetector(**SMALL, preprocess=False, threshold=NEVER).fit(X[:BOTH])
    sums = NEVER * detector.transform_scores(X)["score"].to_numpy()
    exact = KLIEP(sigma=SIGMA, n_basis=N_BASIS, fit_intercept=True, tol=1e-7)
    y, best = np.repeat([0, 1], [N_REFERENCE, N_TEST]), []
    for stop in range(BOTH, len(X) + 1):
        rows = X[stop - BOTH : stop]
        exact.fit(rows, y)
        # The detector leaves out the estimator's last rescaling, which is undone here.
        kernels = np.exp(-((rows[:N_REFERENCE] - exact.centers_.T) ** 2) / 2 / SIGMA**2)
        mass = np.maximum(kernels.sum(axis=0), 1) / N_REFERENCE
        charged = mass @ exact.weights_ + exact.intercept_
        best.append(exact.score(rows, y) - np.log(charged))
    return best - sums[BOTH - 1 :] / N_TEST


def main() -> None:
    options(__doc__).parse_args()
    X = make_noise(105_000)
    train, live = X[:5000], X[5000:]
    pairs = [np.split(rows, [N_TEST]) for rows in np.split(live[: 200 * BOTH], 200)]
    peer = {"method": "KLIEP", "sigma": SIGMA, "kernel_num": N_BASIS, "verbose": False}
    fit = seconds(lambda: [densratio(*pair, **peer) for pair in pairs]) / len(pairs)
    small = KLIEPDetector(**SMALL).fit(train)
    short = KLIEPDetector(window=2, min_support=0, sigma=1).fit(train)
    default, values = KLIEPDetector().fit(train), live[:20_000, 0].tolist()
    costs = {
        "densratio, one fit": fit,
        "predict, a row": seconds(lambda: small.predict(live)) / len(live),
        "step": seconds(lambda: [small.step(x) for x in values]) / len(values),
        "predict, a row, defaults": seconds(lambda: default.predict(live)) / len(live),
        "predict, a row, short anomalies": seconds(lambda: short.predict(live))
        / len(live),
    }
    table = pd.Series(costs).rename_axis("work")
    title = f"Windows of {N_REFERENCE} and {N_TEST} rows, {N_BASIS} centres"
    show(title, pd.DataFrame({"µs": 1e6 * table, "times faster": fit / table}), 1)

    lost = shortfalls(make_steps([0, 1, 0, 5], 500, spreads=[1, 1, 3, 1])[0])
    print(
        f"\nObjective below its optimum: mean {lost.mean():.4f}, most {lost.max():.4f}"
    )
    for detector in (KLIEPDetector(), GaussianCUSUM()):
        whole = seconds(partial(detector.fit, train))
        print(f"{detector}, fit on {len(train):,} rows: {whole:.2f} s")


if __name__ == "__main__":
    main()
