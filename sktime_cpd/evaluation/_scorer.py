"""Scorers for scikit-learn's model selection."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._params import check_choice, check_number
from sktime_cpd.base._labels import event_f1, read_labels
from sktime_cpd.base._pipelines import alarm_rows
from sktime_cpd.base._tables import as_frame, as_pandas
from sktime_cpd.evaluation._metrics import (
    count_spurious,
    detection_delays,
    read_positions,
)

_METRICS = ("f1", "recall", "false_alarms", "delay")


def _frame_for(metric: Any, X: Any) -> pd.DataFrame:
    """Keep a clock for the metrics that need one; sktime's others fail on it."""
    frame = as_frame(X)
    keep = metric.get_tag("requires_X") or frame.index.dtype.kind in "iuf"
    return frame if keep else frame.reset_index(drop=True)


@dataclass(frozen=True)
class _Scorer:
    metric: Any
    tolerance: int
    early: int

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        changes = read_labels(y, len(as_pandas(X))).changes
        locations = self.early or callable(self.metric)
        found = estimator.predict(X) if locations else alarm_rows(estimator, X)
        alarms = read_positions(found, "The result of predict")
        if callable(self.metric):
            frames = (pd.DataFrame({"ilocs": rows}) for rows in (changes, alarms))
            value = self.metric(*frames, _frame_for(self.metric, X))
            return -value if self.metric.get_tag("lower_is_better") else value
        if self.metric == "f1":
            return event_f1(changes, alarms, self.tolerance, self.early)
        if self.metric == "false_alarms":
            return -float(count_spurious(changes, alarms, self.tolerance, self.early))
        if not len(changes):
            return float(self.metric == "recall")
        delays = detection_delays(
            changes, alarms, tolerance=self.tolerance, early=self.early
        )
        if self.metric == "recall":
            return float(np.isfinite(delays).mean())
        return -float(np.abs(np.nan_to_num(delays, nan=self.tolerance)).mean())


def make_detection_scorer(
    metric: Any = "f1", *, tolerance: int = 50, early: int = 0
) -> Any:
    """Return a ``scoring`` for ``GridSearchCV`` or ``cross_validate``.

    Greater is better, so costs are negated. The named metrics are never NaN: a fold
    without changes has the recall 1, the delay 0 and the F1 ``1 / (1 + alarms)``.

    Parameters
    ----------
    metric : str or sktime detection metric, default="f1"
        "f1", "recall", "false_alarms" (their number) or "delay" (the restricted
        mean). An sktime metric, such as ``WindowedF1Score(5)``, has its own margin.
    tolerance : int, default=50
        The most rows that an alarm may come after its change.
    early : int, default=0
        The most rows that it may come before, for onsets and offline detectors.
        At 0, our detectors are judged on their alarms whatever their ``report``.

    Examples
    --------
    >>> from sktime_cpd import GaussianCUSUM
    >>> from sktime_cpd.datasets import make_steps
    >>> from sktime_cpd.evaluation import make_detection_scorer
    >>> X, y = make_steps([0, 5], 300)
    >>> make_detection_scorer("recall")(GaussianCUSUM().fit(X[:200]), X, y)
    1.0
    """
    if not (callable(metric) and hasattr(metric, "get_tag")):
        check_choice("metric, unless an sktime metric,", metric, _METRICS)
    check_number("tolerance", tolerance, 0)
    check_number("early", early, 0)
    return _Scorer(metric, tolerance, early)
