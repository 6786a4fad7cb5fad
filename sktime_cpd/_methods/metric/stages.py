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
    ticks, usable = monitor._usable(chunk)
    timed = monitor._step and chunk.times() is not None
    index, n_columns = (
        chunk.take(usable).stamps if timed else None,
        chunk.values.shape[1],
    )
    values = np.full(chunk.values.shape, np.nan)
    for j, kind in enumerate(np.broadcast_to(monitor.kind_, n_columns)):
        x = chunk.values[usable, j]
        x = rates(x, ticks) if kind == "counter" else x
        values[usable, j] = _without_seasons(pd.Series(x, index), monitor.period)
    return Stages(monitor, values)
