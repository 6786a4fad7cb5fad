"""Measured run lengths, and the delay that they cost."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gamma
from sklearn.base import clone

from sktime_cpd._exports import public
from sktime_cpd._params import check_number, find_param
from sktime_cpd.base._pipelines import alarm_rows
from sktime_cpd.base._tables import as_frame, as_pandas


@public("sktime_cpd.evaluation")
class RunLength(NamedTuple):
    """The mean number of rows between alarms, and its confidence interval."""

    mean: float
    low: float
    high: float
    n_alarms: int
    n_rows: int


def _streams(X: Any, n_columns: int | None) -> list[Any]:
    """Tell a list of streams from one stream, which may be a list of rows."""
    shape = getattr(X[0], "shape", ()) if isinstance(X, list) and X else ()
    return [X] if shape in ((), (n_columns,)) else X


def run_lengths(detector: Any, X: Any, *, confidence: float = 0.9) -> RunLength:
    """Measure how rarely a fitted detector alarms on data without a change.

    The rows after the last alarm are a right-censored run. They count as time at
    risk, which makes rows over alarms the maximum-likelihood mean of geometric run
    lengths. The interval is the exact Poisson one; alarms that come in clusters
    make it too narrow.

    Parameters
    ----------
    detector : fitted detector or pipeline
        Its state does not change.
    X : array-like, or list of arrays or frames
        One stream, or several that each follow the training rows. Rows that are all
        NaN are not counted.
    confidence : float, default=0.9

    Returns
    -------
    RunLength
        ``mean`` and ``high`` are infinite if there was no alarm.

    Examples
    --------
    >>> from sktime_cpd import GaussianCUSUM
    >>> from sktime_cpd.datasets import make_noise
    >>> from sktime_cpd.evaluation import run_lengths
    >>> detector = GaussianCUSUM(arl=500).fit(make_noise(5000, random_state=1))
    >>> 400 < run_lengths(detector, make_noise(100_000, random_state=2)).mean < 650
    True
    """
    check_number("confidence", confidence, 0, 0.999999, strict=True)
    n_alarms = n_rows = 0
    for stream in _streams(X, getattr(detector, "n_features_in_", None)):
        n_alarms += len(detector.predict(stream))
        n_rows += int(as_frame(stream).notna().any(axis=1).sum())
    if not n_rows:
        raise ValueError("X has no rows to measure on.")
    tail = (1 - confidence) / 2
    low = n_rows / float(gamma.isf(tail, n_alarms + 1))
    if not n_alarms:
        return RunLength(math.inf, low, math.inf, 0, n_rows)
    high = n_rows / float(gamma.ppf(tail, n_alarms))
    return RunLength(n_rows / n_alarms, low, high, n_alarms, n_rows)


def delay_curve(
    detector: Any,
    train: Any,
    normal: Any,
    changed: Sequence[Any],
    *,
    y: Any = None,
    change: int = 0,
    arls: Sequence[float] = (100, 300, 1_000, 3_000),
) -> pd.DataFrame:
    """Trace a detector's delay against its measured run length.

    Parameters
    ----------
    detector : unfitted detector or pipeline
        It is cloned and fitted once for each of ``arls``.
    train, y : array-like
        What ``fit`` is given.
    normal : array-like
        Fresh rows without a change, for `run_lengths`.
    changed : list of array-like
        Streams that each change at the row ``change``.
    change : int, default=0
        Streams that alarm before this row are left out.
    arls : sequence of float, default=(100, 300, 1000, 3000)

    Returns
    -------
    DataFrame
        Per ``arl``: ``run_length`` with ``low`` and ``high``, the restricted mean
        ``delay`` (a miss counts as the rows that remained) with its standard error
        ``delay_se``, and the share of streams ``detected``.
    """
    changed = [as_pandas(X) for X in changed]
    check_number(
        "change", change, 0, min(map(len, changed), default=0) - 1, integer=True
    )
    records = []
    for arl in arls:
        fitted = clone(detector).set_params(**{find_param(detector, "arl"): arl})
        measured = run_lengths(fitted.fit(train, y), normal)
        firsts = [np.append(alarm_rows(fitted, X)["ilocs"], len(X))[0] for X in changed]
        runs = pd.DataFrame({"first": firsts, "end": map(len, changed)}) - change
        runs = runs[runs["first"] >= 0]
        detected = (runs["first"] < runs["end"]).mean()
        delays = runs["first"]
        records.append((arl, *measured[:3], delays.mean(), delays.sem(), detected))
    columns = ["arl", "run_length", "low", "high", "delay", "delay_se", "detected"]
    return pd.DataFrame(records, columns=columns)
