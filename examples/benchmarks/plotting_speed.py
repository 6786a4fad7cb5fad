"""Time `plot_detection` on a million rows, from the call to the saved picture."""

import io
import time

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sktime_cpd import GaussianCUSUM
from sktime_cpd.plotting import plot_detection

N_ROWS = 1_000_000


def main() -> None:
    """Print the processor seconds of a figure, beside those of one `predict`."""
    index = pd.date_range("2026", periods=N_ROWS, freq="min")
    for n_columns in (1, 6):
        X = pd.DataFrame(
            np.random.default_rng(0).normal(size=(N_ROWS, n_columns)), index
        )
        detector = GaussianCUSUM().fit(X[:5000])
        plot_detection(detector, X[:10_000])[0].figure.savefig(io.BytesIO())
        start = time.process_time()
        detector.predict(X)
        middle = time.process_time()
        plot_detection(detector, X)[0].figure.savefig(io.BytesIO())
        figure, predict = time.process_time() - middle, middle - start
        print(f"{n_columns} columns: figure {figure:.1f} s, predict {predict:.2f} s")
        pyplot.close("all")


if __name__ == "__main__":
    main()
