"""Follow a steady trend, such as a disk that fills, which a running level would lag.

Most metrics have none, and a slope would only carry their wander forward. So a column
follows a trend only if its training rows leave no doubt of one.
"""

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import Record
from sktime_cpd._stats.series import middle, robust_scale
from sktime_cpd._typing import FloatArray

# A trend is the rise over a cycle, of which training needs this many; without a cycle,
# over one of that many parts of the rows.
_LEAST_CYCLES, _PARTS = 4, 8
# The usual rise must be this many times the spread of the rises.
_STEADY = 3.0
# The slope follows the level's moves within this many rows.
_SLOPE_ROWS = 1000.0


def steady_slope(x: FloatArray, ticks: FloatArray, cycle: float) -> float:
    """Return the rise per step, or 0 without a clear trend."""
    x, ticks = x[~np.isnan(x)], ticks[~np.isnan(x)]
    span = np.ptp(ticks) if len(x) >= _PARTS else 0.0
    if not span or span < _LEAST_CYCLES * cycle:
        return 0.0
    lag = cycle or span / _PARTS
    rises = (x - np.interp(ticks - lag, ticks, x))[ticks - lag >= ticks[0]]
    rise = middle(rises)
    return rise / lag if abs(rise) > _STEADY * robust_scale(rises) else 0.0


@kernel
def follow_trend(model: Record, s: Record) -> None:
    """Carry the level along the slope, up to the present row's time."""
    rise = s.trend.slope * (s.reading.time - s.trend.time) / model.step
    s.forecast.level += rise
    s.trend.rise += rise
    s.trend.time = s.reading.time


@kernel
def learn_slope(trend: Record, move: float) -> None:
    """Take in a move of the level that the slope did not foresee."""
    if trend.slope:
        trend.slope += move / _SLOPE_ROWS
