"""Find lasting changes in the training rows, which must not be learnt as noise."""

import numpy as np
import pandas as pd

from sktime_cpd._stats.layout import Record
from sktime_cpd._stats.series import middle
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._screening import level_changes, spans

# A shorter regime may be one of the metric's habits, which the limits have to allow.
_REGIME_ROWS = 300


def _without_cycle(model: Record, x: FloatArray, ticks: FloatArray) -> FloatArray:
    """Subtract each bin's median distance from the median of its cycle."""
    if not model.bins or ticks[-1] - ticks[0] < 3 * model.cycle:
        return x
    turns, series = (ticks + 0.5) / model.cycle, pd.Series(x)
    swings = series - series.groupby(turns // 1).transform("median")
    profile = swings.groupby(turns % 1 * model.bins // 1).transform("median")
    return x - profile.to_numpy()


def regime_shifts(model: Record, x: FloatArray, ticks: FloatArray) -> FloatArray:
    """Return per row how far its regime lies from the first one."""
    shifts, level = np.zeros(len(x)), _without_cycle(model, x, ticks)
    regimes = spans(level_changes(level), len(x))
    if len(regimes) > 1 and min(r.stop - r.start for r in regimes) >= _REGIME_ROWS:
        for regime in regimes:
            shifts[regime] = middle(level[regime][~np.isnan(level[regime])])
    return shifts - shifts[0]
