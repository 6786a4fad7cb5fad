"""``fit_predict`` at the defaults, on series that hold their own steps."""

import itertools

import numpy as np
import pandas as pd
from common import options, run_all, show

from sktime_cpd import DeepLLRCUSUM, GaussianCUSUM
from sktime_cpd.datasets import make_steps
from sktime_cpd.evaluation import detection_delays

LEVELS, ROWS, MARGIN, N_SERIES = [0, 3, 0, 3, 6], 400, 5, 100


def measure(cls: type, seed: int) -> dict:
    X, y = make_steps(LEVELS, ROWS, random_state=seed)
    onsets = cls(report="onset").fit_predict(X)
    errors = detection_delays(y, onsets, tolerance=MARGIN, early=MARGIN)
    dated = np.isfinite(errors).sum()
    return {
        "detector": cls.__name__,
        f"steps dated within {MARGIN} rows": dated / len(y),
        "other alarms a series": float(len(onsets) - dated),
        "series with exactly the steps": float(len(onsets) == dated == len(y)),
    }


def main() -> None:
    cases = itertools.product([GaussianCUSUM, DeepLLRCUSUM], range(N_SERIES))
    results = pd.DataFrame(run_all(measure, cases, options(__doc__).parse_args().jobs))
    show(f"Means of {N_SERIES} series", results.groupby("detector", sort=False).mean())


if __name__ == "__main__":
    main()
