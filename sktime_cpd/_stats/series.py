"""Robust summaries of one column, in which NaN is a missing value."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktime_cpd._typing import FloatArray

MAD_TO_SD = 1.4826
# Fewer departures than this from an otherwise constant column are outliers.
MIN_DEPARTURES = 4
# The shortest running median that ignores a spike of two rows.
_SPIKE_WINDOW = 5


def middle(x: FloatArray) -> float:
    """Return the median of values without NaN, in a fifth of `np.median`'s time."""
    if not len(x):
        return math.nan
    ordered = np.sort(x)
    return float(ordered[(len(x) - 1) // 2] + ordered[len(x) // 2]) / 2


def robust_scale(x: FloatArray) -> float:
    """Return the MAD as a standard deviation, with a fallback for tied data.

    It is 0 only for a column that is constant but for a few outliers.
    """
    x = x[~np.isnan(x)]
    if not len(x):
        return 0.0
    distance = np.abs(x - middle(x))
    departures = distance[distance > 0]
    if 2 * len(departures) > len(x):
        return MAD_TO_SD * middle(distance)
    if len(departures) < MIN_DEPARTURES:
        return 0.0
    return middle(departures) * math.sqrt(len(departures) / len(x))


def winsorised_moments(
    x: FloatArray, fence: float, *, floor: float = 0.0, steps: int = 1
) -> tuple[float, float]:
    """Return the mean and variance of ``x`` clipped at ``fence`` standard deviations.

    The first clip is around the median, and each further step around the last result.
    ``floor`` is the least variance that sets a fence.
    """
    x = x[~np.isnan(x)]
    mean, variance = middle(x), 0.0
    scale = robust_scale(x)
    for _ in range(steps):
        reach = fence * max(scale, np.sqrt(floor))
        gaps = np.clip(x - mean, -reach, reach)
        mean, variance = mean + float(gaps.mean()), float(gaps.var())
        scale = np.sqrt(variance)
    return mean, variance


def despike(x: FloatArray, limit: float = 4.0) -> FloatArray:
    """Pull in spikes of one or two rows, and leave steps as sharp as they are."""
    present = ~np.isnan(x)
    values = x[present]
    if len(values) < _SPIKE_WINDOW:
        return x
    windows, half = sliding_window_view(values, _SPIKE_WINDOW), _SPIKE_WINDOW // 2
    local = np.pad(np.partition(windows, half, axis=1)[:, half], half, mode="edge")
    reach = limit * robust_scale(np.diff(values)) / np.sqrt(2)
    result = x.copy()
    result[present] = np.clip(values, local - reach, local + reach)
    return result
