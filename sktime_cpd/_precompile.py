"""Compile every kernel ahead of its first use."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

import sktime_cpd as cpd
from sktime_cpd._exports import public

# Enough for any detector to fit on, to alarm and to settle again.
_N_TRAIN, _N_LIVE = 600, 300
# The rows of a cycle; the series is hourly.
_DAY = 24


def _usual_detectors() -> list[Any]:
    """Return detectors that between them call every kernel. Small settings fit fast."""
    steps = cpd.preprocessing
    return [
        cpd.GaussianCUSUM(arl=100),
        cpd.GaussianCUSUM(arl=100, min_shift=0),
        cpd.LatencyShiftDetector(arl=100),
        cpd.KLIEPDetector(arl=100),
        cpd.DeepLLRCUSUM(arl=100, max_epochs=1),
        cpd.LSTMCUSUM(arl=100, max_epochs=1),
        cpd.HierarchicalSearch(),
        cpd.recipes.metric(),
        cpd.recipes.latency(),
        cpd.recipes.seasonal_kpi(_DAY),
        steps.Whitener() * (steps.WindowFeatures() * cpd.GaussianCUSUM(arl=100)),
    ]


def _exercise(detector: Any, n_columns: int) -> None:
    """Make the calls of a monitor, on positive rows with a step among them."""
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-01-01", periods=_N_TRAIN + _N_LIVE, freq="h")
    X = pd.DataFrame(rng.normal(100, 2, (len(index), n_columns)), index)
    X.iloc[-_N_LIVE // 2 :, 0] += 20
    fitted = clone(detector).fit(X[:_N_TRAIN])
    fitted.update(X[_N_TRAIN:])
    # The first steps take the slower ways.
    for row in X.to_numpy()[-_DAY:]:
        fitted.step(row if n_columns > 1 else float(row[0]))


@public("sktime_cpd")
def precompile(*detectors: Any) -> None:
    """Compile and save the package's kernels, as in the build step of an image.

    Later processes load them, even if nothing is writable by then. They are saved in
    ``NUMBA_CACHE_DIR`` if that is set, else in the package's folder, else in the home
    folder. They suit only the kind of processor that compiled them.

    Parameters
    ----------
    *detectors : detectors or pipelines
        Compile only what these need, by running copies of them on 900 made-up hourly
        rows. By default all detectors are compiled, which takes about a minute.

    Examples
    --------
    >>> import sktime_cpd
    >>> sktime_cpd.precompile(sktime_cpd.GaussianCUSUM())
    """
    with warnings.catch_warnings():
        # Whatever they say would be about the made-up rows.
        warnings.simplefilter("ignore")
        for detector in detectors or _usual_detectors():
            for n_columns in (1, 2):
                _exercise(detector, n_columns)
