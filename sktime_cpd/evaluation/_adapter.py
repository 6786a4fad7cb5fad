"""Let sktime's own detectors into scikit-learn's model selection."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from sktime_cpd._exports import public
from sktime_cpd._params import check_number
from sktime_cpd._typing import IntArray
from sktime_cpd.base._labels import event_f1, read_labels
from sktime_cpd.base._tables import as_frame, as_pandas


def _as_frame(X: Any) -> pd.DataFrame:
    """Keep a clock, which some detectors need; sktime refuses many other indexes."""
    X = as_frame(X)
    timed = isinstance(X.index, pd.DatetimeIndex) and X.index.is_unique
    return X if timed else X.reset_index(drop=True)


def _change_points(found: pd.DataFrame, segments: bool, n_rows: int) -> IntArray:
    """Read points, intervals, or the label per row that some segmenters give."""
    if segments and len(found) == n_rows:
        labels = found.get("labels", found.iloc[:, 0]).to_numpy()
        return np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return read_labels(found, n_rows).changes if len(found) else np.empty(0, np.int64)


@public("sktime_cpd.evaluation")
class SklearnAdapter(BaseEstimator):
    """Wrap an sktime detector for ``Pipeline`` and ``GridSearchCV``.

    Parameters
    ----------
    detector : sktime detector
        Its parameters are reached as ``detector__...``. It is fitted without ``y``.
    margin : int, default=5
        The rows by which `score` lets a location be off, either way.

    Attributes
    ----------
    detector_ : sktime detector
        The fitted clone.

    Examples
    --------
    >>> from sktime.detection.dummy import DummyRegularChangePoints
    >>> from sktime_cpd.evaluation import SklearnAdapter
    >>> adapter = SklearnAdapter(DummyRegularChangePoints(10)).fit(range(15))
    >>> adapter.score(range(15), [0] * 8 + [1] * 7)
    1.0
    """

    def __init__(self, detector: Any, *, margin: int = 5) -> None:
        self.detector = detector
        self.margin = margin

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the detector."""
        check_number("margin", self.margin, 0)
        self.detector_ = clone(self.detector).fit(_as_frame(X))
        return self

    def predict(self, X: Any) -> pd.DataFrame:
        """Return the change points in ``X`` as a column ``ilocs``."""
        check_is_fitted(self)
        X = _as_frame(X)
        found = self.detector_.predict(X)
        segments = self.detector_.get_tag("task") == "segmentation"
        return pd.DataFrame({"ilocs": _change_points(found, segments, len(X))})

    def score(self, X: Any, y: Any = None) -> float:
        """Return the F1 of the locations; without changes, ``1 / (1 + found)``."""
        found = self.predict(X)["ilocs"].to_numpy()
        changes = read_labels(y, len(as_pandas(X))).changes
        return event_f1(changes, found, self.margin, self.margin)
