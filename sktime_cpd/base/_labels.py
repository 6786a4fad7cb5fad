"""Read ``y``, and match alarms with the changes that it marks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_cpd._typing import IntArray
from sktime_cpd.base._tables import as_pandas


class Labels(NamedTuple):
    """What ``y`` says about the rows of ``X``."""

    #: The first row of each new regime.
    changes: IntArray
    #: Per row, 0 for normal and 1, 2, ... for changed regimes. None if ``y`` only
    #: marks events, or is absent.
    regimes: IntArray | None = None


def _from_regimes(regimes: IntArray) -> Labels:
    edges = np.flatnonzero(np.diff(regimes)) + 1
    padded = np.pad(regimes, 1)
    lone = (regimes != 0) & (padded[:-2] == 0) & (padded[2:] == 0)
    # A lone mark is one event: the return to 0 after it is no second change.
    changes = np.union1d(edges[~lone[edges - 1]], np.flatnonzero(lone))
    lasting = np.where(lone, 0, regimes)
    return Labels(changes, lasting if lasting.any() else None)


def _from_ilocs(y: pd.DataFrame, n_rows: int) -> Labels:
    segments = isinstance(y["ilocs"].dtype, pd.IntervalDtype)
    if segments:
        spans = pd.IntervalIndex(y["ilocs"])
        starts, stops = spans.left, spans.right + (spans.closed == "both")
        rows = np.union1d(starts, stops)
        rows = rows[(rows != 0) & (rows != n_rows)]
    else:
        rows = np.unique(y["ilocs"].to_numpy(dtype=float))
    wrong = rows[(rows < 0) | (rows >= n_rows) | (rows != np.floor(rows))]
    if len(wrong):
        raise ValueError(
            f"y marks row {wrong[0]:g}, but X has the rows 0 to {n_rows - 1}. "
            "ilocs are positions, counted from the start of X."
        )
    if not segments:
        return Labels(rows.astype(np.int64))
    # Segments that tile X only divide it; others stand out from a normal background.
    inside = np.zeros(n_rows, dtype=np.int64)
    for start, stop in zip(starts, stops, strict=True):
        inside[int(start) : int(stop)] = 1
    return Labels(rows.astype(np.int64), inside if 0 < inside.sum() < n_rows else None)


def read_labels(y: Any, n_rows: int) -> Labels:
    """Read sktime's ``ilocs`` frame, or one label per row."""
    if y is None:
        return Labels(np.empty(0, dtype=np.int64))
    y = as_pandas(y)
    if isinstance(getattr(y, "index", None), pd.IntervalIndex) and len(y) != n_rows:
        # sktime's own helpers hold segments in the index.
        y = pd.DataFrame({"ilocs": y.index})
    if isinstance(y, pd.Series) and y.name == "ilocs":
        y = y.to_frame()
    if isinstance(y, pd.DataFrame) and "ilocs" in y.columns:
        return _from_ilocs(y, n_rows)
    labels = np.asarray(y)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"y has the shape {labels.shape}, but X has {n_rows} rows. Pass one label "
            "per row, or change points as pd.DataFrame({'ilocs': [...]})."
        )
    labels = labels.reshape(n_rows)
    if pd.isna(labels).any():
        row = int(np.argmax(pd.isna(labels)))
        raise ValueError(f"y is missing at row {row}. Label normal rows 0.")
    regimes = np.zeros(n_rows, dtype=np.int64)
    changed = labels != 0
    regimes[changed] = pd.factorize(labels[changed])[0] + 1
    return _from_regimes(regimes)


def match_alarms(
    changes: IntArray, alarms: IntArray, tolerance: float, early: float = 0
) -> IntArray:
    """Return, per change, the position in ``alarms`` of its alarm, or -1.

    An alarm may come from ``early`` rows before a change to ``tolerance`` rows
    after it, and serves one change. Both arrays are sorted, so that taking the
    earliest free alarm gives the largest matching.
    """
    matches = np.full(len(changes), -1)
    free = 0
    for number, change in enumerate(changes):
        free = max(free, int(np.searchsorted(alarms, change - early)))
        if free < len(alarms) and alarms[free] <= change + tolerance:
            matches[number] = free
            free += 1
    return matches


def event_f1(
    changes: IntArray, alarms: IntArray, tolerance: float, early: float = 0
) -> float:
    """Return F1 over events; without changes, ``1 / (1 + false alarms)``."""
    if not len(changes):
        return 1 / (1 + len(alarms))
    hits = int((match_alarms(changes, alarms, tolerance, early) >= 0).sum())
    return 2 * hits / (len(changes) + len(alarms))
