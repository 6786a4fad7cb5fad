"""The scale and drift that make scores behave like a log-likelihood ratio."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sktime_cpd._exports import public
from sktime_cpd._typing import FloatArray
from sktime_cpd.calibration._bootstrap import dependence
from sktime_cpd.calibration._scores import read_scores

# Below this scale a chart is too far off its model for scaling alone to mend it.
_MIN_SCALE = 0.5
# Keeps the drift of a constant sequence below zero in spite of rounding.
_MARGIN = 0.005


@public("sktime_cpd.calibration")
class MGFRoot(NamedTuple):
    """The result of `mgf_root`: ``exp(scale * (scores - drift))`` has the mean 1."""

    scale: float
    drift: float


def _log_mgf(scores: FloatArray, scale: float) -> tuple[float, float]:
    """Return log mean exp(scale * scores), and its derivative in ``scale``."""
    top = scores.max()
    weights = np.exp(scale * (scores - top))
    slope = (weights * scores).sum() / weights.sum()
    return float(scale * top + np.log(weights.mean())), float(slope)


def _descend(scores: FloatArray, scale: float) -> float:
    """Run Newton's method from above the root, where convexity makes it monotone."""
    for _ in range(100):
        value, slope = _log_mgf(scores, scale)
        if value <= 1e-12 * scale * slope:
            break
        scale -= value / slope
    return scale


@public("sktime_cpd.calibration")
def mgf_root(scores: ArrayLike) -> MGFRoot:
    """Find the positive root of the empirical moment generating function.

    The root (lambda in the DeepLLR paper) solves ``mean(exp(scale * scores)) = 1``.
    A true log-likelihood ratio has the root 1 before the change, and the log run
    length of a CUSUM grows by ``scale`` per unit of its threshold.

    Parameters
    ----------
    scores : array-like of shape (n_rows,)
        Scores of normal rows. NaN is left out.

    Returns
    -------
    MGFRoot
        ``drift`` is 0 if there is a root. There is none if the mean is not
        negative, or no score is positive; then ``scale`` is 1 and ``drift`` is
        the amount to subtract for the equation to hold.

    Examples
    --------
    >>> from sktime_cpd.calibration import mgf_root
    >>> round(mgf_root([1, -1, -1]).scale, 4)  # log 2
    0.6931
    """
    values = read_scores(scores)
    if values.shape[1] != 1:
        raise ValueError("scores must be one sequence; call mgf_root per column.")
    values = values[:, 0]
    if values.mean() >= 0 or values.max() <= 0:
        return MGFRoot(1.0, _log_mgf(values, 1.0)[0])
    # At this scale the largest score alone brings the mean to 1.
    return MGFRoot(_descend(values, float(np.log(len(values)) / values.max())), 0.0)


def balance(scores: FloatArray, max_scale: float) -> tuple[float, float]:
    """Return the gain and offset that let one chart share a threshold with others.

    ``gain * scores - offset`` has an MGF root of at least 1. The gain is the root,
    within bounds, divided by the long-run variance ratio: without that, one
    wandering column would raise the threshold for all.
    """
    scores = scores[~np.isnan(scores)]
    if len(scores) < 2:
        return 1.0, float(np.max(scores + _MARGIN, initial=0.0))
    offset = _log_mgf(scores, _MIN_SCALE)[0]
    if offset > 0:
        gain, offset = _MIN_SCALE, offset + _MARGIN
    else:
        gain, offset = _descend(scores, max_scale), 0.0
    persistence = max(dependence(scores)[1], 1.0)
    return gain / persistence, offset / persistence
