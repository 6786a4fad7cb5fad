"""Robust summaries of one column, in which NaN is a missing value."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktime_cpd._typing import FloatArray

MAD_TO_SD = 1.4826
# Fewer departures than this from an otherwise constant column are outliers.
_MIN_DEPARTURES = 4


def robust_scale(x: FloatArray) -> float:
    """Return the MAD as a standard deviation, with a fallback for tied data.

    It is 0 only for a column that is constant but for a few outliers.
    """
    x = x[~np.isnan(x)]
    if not len(x):
        return 0.0
    distance = np.abs(x - np.median(x))
    departures = distance[distance > 0]
    if 2 * len(departures) > len(x):
        return MAD_TO_SD * float(np.median(distance))
    if len(departures) < _MIN_DEPARTURES:
        return 0.0
    return float(np.median(departures) * np.sqrt(len(departures) / len(x)))


def despike(x: FloatArray, limit: float = 4.0) -> FloatArray:
    """Pull in spikes of one or two rows, and leave steps as sharp as they are."""
    present = ~np.isnan(x)
    values = x[present]
    if len(values) < 5:
        return x
    windows = sliding_window_view(values, 5)
    local = np.pad(np.partition(windows, 2, axis=1)[:, 2], 2, mode="edge")
    reach = limit * robust_scale(np.diff(values)) / np.sqrt(2)
    result = x.copy()
    result[present] = np.clip(values, local - reach, local + reach)
    return result


def burg(x: FloatArray, order: int, select: bool = False) -> tuple[FloatArray, float]:
    """Fit a stable autoregression to centred data by Burg's method.

    Returns the coefficients, lag 1 first, and the share of the variance that is
    left in the innovations. ``select`` takes the order up to ``order`` with the
    best BIC.
    """
    forward = backward = x
    coefficients, share, bic = np.empty(0), 1.0, 0.0
    best = (bic, coefficients, share)
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        paired = ~np.isnan(forward + backward)
        ahead, behind = forward[paired], backward[paired]
        power = np.square(ahead).sum() + np.square(behind).sum()
        if len(ahead) < 8 or power == 0:
            break
        partial = np.clip(2 * (ahead * behind).sum() / power, -0.999, 0.999)
        forward, backward = forward - partial * backward, backward - partial * forward
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        share *= 1 - partial**2
        bic += len(ahead) * np.log(1 - partial**2) + np.log(len(ahead))
        if bic < best[0] or not select:
            best = (bic, coefficients, share)
    return best[1], float(best[2])
