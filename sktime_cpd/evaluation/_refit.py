"""A rule by which ``GridSearchCV`` picks its best detector."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd.base._time import read_duration

_TIE_BREAKS = ("threshold", "arl", "window")


def _setting(params: Mapping[str, Any], name: str) -> float:
    """Return a candidate's value of ``name``, also inside a pipeline."""
    keys = [key for key in params if key.split("__")[-1] == name]
    value = params[min(keys, key=len)] if keys else None
    if value is None or (name != "arl" and not isinstance(value, Real)):
        return math.inf
    return float(value) if isinstance(value, Real) else read_duration(name, value)


@public("sktime_cpd.evaluation")
def fewest_false_alarms(cv_results: Mapping[str, Any]) -> int:
    """Pick the fewest false alarms, then the lowest threshold, then the least window.

    This is the rule of Oblakova and Kasupovich. Pass it as ``refit`` to a search
    that scores by ``make_detection_scorer("false_alarms")``; among several scorers,
    name that one "false_alarms". A grid over ``arl`` counts as one over thresholds.
    The rule does not look at missed changes, so check the recall of its choice.

    Parameters
    ----------
    cv_results : dict
        The search's ``cv_results_``. Candidates that failed are passed over.

    Returns
    -------
    int
        The position of the best candidate.

    Examples
    --------
    >>> from sktime_cpd.evaluation import fewest_false_alarms
    >>> params = [{"threshold": 5}, {"threshold": 20}, {"threshold": 10}]
    >>> fewest_false_alarms({"params": params, "mean_test_score": [-3, 0, 0]})
    2
    """
    found = cv_results.get("mean_test_false_alarms", cv_results.get("mean_test_score"))
    scores = np.asarray([] if found is None else found, dtype=np.float64)
    if found is None or (scores > 0).any():
        raise ValueError(
            "fewest_false_alarms needs scoring=make_detection_scorer('false_alarms'), "
            "or that scorer under the name 'false_alarms' in a dict of scorers."
        )
    if np.isnan(scores).all():
        raise ValueError("Every candidate failed. Pass error_score='raise' to see why.")
    # Means of the same counts in another order may differ by rounding.
    fewest = np.flatnonzero(scores >= np.nanmax(scores) - 1e-9).tolist()
    params = cv_results["params"]
    return min(fewest, key=lambda i: [_setting(params[i], key) for key in _TIE_BREAKS])
