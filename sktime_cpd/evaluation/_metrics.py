"""The measures of alarms against true changes that sktime does not have."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._params import check_number
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._labels import match_alarms
from sktime_cpd.base._tables import as_pandas


def read_positions(events: Any, name: str) -> IntArray:
    """Return sorted row positions from an ``ilocs`` frame or a plain sequence."""
    events = as_pandas(events)
    if isinstance(events, pd.DataFrame):
        if "ilocs" not in events.columns:
            raise ValueError(f"{name} must have a column 'ilocs' of row positions.")
        events = events["ilocs"]
    if isinstance(getattr(events, "dtype", None), pd.IntervalDtype):
        starts = pd.IntervalIndex(events).left
        events = starts[starts > 0]
    # numpy would turn them into counts of microseconds without a word.
    if pd.api.types.infer_dtype(np.ravel(events)).startswith(("date", "time")):
        raise ValueError(
            f"{name} holds times. Pass row positions, as X.index.get_indexer gives."
        )
    rows = np.asarray(events, dtype=np.float64)
    if rows.ndim != 1 or not (np.isfinite(rows) & (rows == np.floor(rows))).all():
        raise ValueError(f"{name} must be a flat sequence of whole row positions.")
    if len(rows) > 3 and np.isin(rows, (0, 1)).all():
        raise ValueError(
            f"{name} looks like one label per row. Pass the positions of the changes."
        )
    return np.sort(rows.astype(np.int64))


def _mean(values: FloatArray) -> float:
    values = values[~np.isnan(values)]
    return float(values.mean()) if len(values) else math.nan


def detection_delays(
    y_true: Any, y_pred: Any, *, tolerance: int = 50, early: int = 0
) -> FloatArray:
    """Return the rows from each change to its alarm, or NaN if it was missed.

    An alarm on the first changed row has the delay 0, and serves one change only.

    Parameters
    ----------
    y_true, y_pred : DataFrame with ``ilocs``, or sequence of int
        The positions of the changes and of the alarms.
    tolerance : int, default=50
        The most rows that an alarm may come after its change.
    early : int, default=0
        The most rows that it may come before; use it to judge estimated onsets.

    Examples
    --------
    >>> from sktime_cpd.evaluation import detection_delays
    >>> detection_delays([100, 300], [20, 104, 110])
    array([ 4., nan])
    """
    check_number("tolerance", tolerance, 0)
    check_number("early", early, 0)
    changes, alarms = read_positions(y_true, "y_true"), read_positions(y_pred, "y_pred")
    matches = match_alarms(changes, alarms, tolerance, early)
    return np.append(alarms, np.nan)[matches] - changes


def mean_delay(y_true: Any, y_pred: Any, *, tolerance: int = 50) -> float:
    """Return the mean of `detection_delays` over the changes found; NaN if none is.

    Unlike sktime's ``MeanDetectionOffset``, it counts rows and needs no ``X``.
    """
    return _mean(detection_delays(y_true, y_pred, tolerance=tolerance))


def restricted_mean_delay(y_true: Any, y_pred: Any, *, tolerance: int = 50) -> float:
    """Return the restricted mean time to detection: a miss counts as ``tolerance``.

    Examples
    --------
    >>> from sktime_cpd.evaluation import restricted_mean_delay
    >>> restricted_mean_delay([100, 300], [104], tolerance=20)
    12.0
    """
    delays = detection_delays(y_true, y_pred, tolerance=tolerance)
    return _mean(np.nan_to_num(delays, nan=tolerance))


def delay_mae(
    y_true: Any, y_pred: Any, *, tolerance: int = 50, early: int = 0
) -> float:
    """Return the mean absolute value of `detection_delays` over the changes found."""
    return _mean(
        abs(detection_delays(y_true, y_pred, tolerance=tolerance, early=early))
    )


def delay_rmse(
    y_true: Any, y_pred: Any, *, tolerance: int = 50, early: int = 0
) -> float:
    """Return the root mean square of `detection_delays` over the changes found."""
    delays = detection_delays(y_true, y_pred, tolerance=tolerance, early=early)
    return math.sqrt(_mean(delays**2))


def count_spurious(
    changes: IntArray, alarms: IntArray, tolerance: float, early: float = 0
) -> int:
    """Count the alarms that are near no change."""
    padded = np.append(-np.inf, changes)
    latest = padded[np.searchsorted(changes, alarms + early, side="right")]
    return int((alarms - latest > tolerance).sum())


def spurious_alarm_rate(y_true: Any, y_pred: Any, *, tolerance: int = 50) -> float:
    """Return the share of alarms that follow no change within ``tolerance`` rows.

    It is 0 without alarms.
    """
    check_number("tolerance", tolerance, 0)
    changes, alarms = read_positions(y_true, "y_true"), read_positions(y_pred, "y_pred")
    return count_spurious(changes, alarms, tolerance) / max(len(alarms), 1)


def additional_alarm_rate(y_true: Any, y_pred: Any, *, tolerance: int = 50) -> float:
    """Return the share of alarms that repeat the news of a change already found.

    Every alarm is a change's first, or additional, or spurious.

    Examples
    --------
    >>> from sktime_cpd.evaluation import additional_alarm_rate
    >>> additional_alarm_rate([100], [20, 104, 110, 120])
    0.5
    """
    first = (~np.isnan(detection_delays(y_true, y_pred, tolerance=tolerance))).sum()
    changes, alarms = read_positions(y_true, "y_true"), read_positions(y_pred, "y_pred")
    spurious = count_spurious(changes, alarms, tolerance)
    return float(len(alarms) - first - spurious) / max(len(alarms), 1)
