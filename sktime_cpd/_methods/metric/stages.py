"""The rows of a metric as ``segment`` looks at them."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._methods.metric.fitting import rates
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._segment import Stages
from sktime_cpd.preprocessing._seasonal import SeasonalAdjuster


def _without_seasons(x: pd.Series, period: Any) -> Any:
    """Remove the seasons that the series itself is long enough to show."""
    for wanted in (period, "auto"):
        try:
            return np.ravel(SeasonalAdjuster(period=wanted).fit(x).transform(x))
        except ValueError:
            continue
    return x


def metric_stages(monitor: Any, chunk: Chunk) -> Stages:
    """Return levels or rates without their seasons, and NaN in late or ignored rows.

    The monitor's own forecast will not do, since it follows the steps that are sought.
    """
    n_rows, n_columns = chunk.values.shape
    ticks, usable, index = np.arange(float(n_rows)), np.ones(n_rows, bool), None
    if monitor._step and chunk.times() is not None:
        times, _, excused = monitor._clocks(chunk).T
        usable = times >= np.maximum(np.maximum.accumulate(times), excused)
        ticks, index = times / monitor._step, chunk.take(usable).stamps
    values = np.full(chunk.values.shape, np.nan)
    for j, kind in enumerate(np.broadcast_to(monitor.kind_, n_columns)):
        x = chunk.values[usable, j]
        x = rates(x, ticks[usable]) if kind == "counter" else x
        values[usable, j] = _without_seasons(pd.Series(x, index), monitor.period)
    return Stages(monitor, values)
