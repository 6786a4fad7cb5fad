"""Each column's baseline: it turns values into standardised innovations.

A baseline is a fixed autoregression plus an intercept and a scale. After an alarm
those two start again from the new rows, and are refined until ``LEARNING_ROWS``.
Each row is standardised by earlier rows only, so the innovations of a regime keep
their distribution while it is being learned.
"""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import Record, layout, named, width
from sktime_cpd._stats.robust import (
    HUBER_CLIP,
    HUBER_LEVEL_SLOPE,
    HUBER_SCALE_SLOPE,
    HUBER_SQUARE,
    huber_step,
    median_and_mad,
)
from sktime_cpd._stats.scalars import clipped
from sktime_cpd._typing import FloatArray

#: A new regime gives no evidence until it has a level from this many rows.
BLIND_ROWS = 5
#: The first rows of a regime are kept, so that estimates can start afresh from them.
SAMPLE_ROWS = 64
#: After this many rows a level is known to 2% of the scale, and is left alone.
LEARNING_ROWS = 2000
#: No innovation is larger, so that squares and sums of them stay finite.
HUGE = 1e12

#: The fixed fields of a column. Its autoregressive coefficients follow them.
COLUMN = layout(
    "origin",  # Subtracted from every value, which keeps precision.
    "floor",  # The least scale.
    "memory",  # The share of variance that a missing lag passes on.
    "lag_bound",  # The largest innovation that enters the lags.
    "retune",  # 1 if a new regime may have a correlation of its own.
)
#: The changing fields of a column. Its lags follow them, the newest first.
BASELINE = layout(
    "intercept",
    "scale",
    "old_scale",  # That of the regime before.
    "count",  # The rows behind the intercept.
    "scale_count",  # The rows behind the scale.
    "inflation",  # The variance of the next innovation, above 1 after missing rows.
    "latest",  # The last value present.
    "previous",  # The last innovation.
    "correlation",  # The lag-1 autocorrelation that the autoregression leaves.
    ("sample", SAMPLE_ROWS),
)
COEFFICIENTS, LAGS = width(COLUMN), width(BASELINE)

# Estimates start afresh at each of a regime's first so many rows, then once in as many.
_REFRESH = 8
# Fewer rows than this are too few for Huber's estimates, or to lower the scale.
_SCALE_ROWS = 16
# Too large a scale costs delay, too small a one false alarms. So a scale from n rows
# is widened by 1 + margin / n, and a fall needs more evidence than a rise.
_EARLY_MARGIN, _MARGIN = 2, 3
_FALL, _RISE = -2.5, 1.5
# An old scale that the new rows confirm counts as this many rows.
_CONFIRMED = 200
# The series may really have moved during a gap, so the lags then follow it further.
_GAP_BOUND = 3
# A correlation is removed once it is this many standard errors from 0.
_SIGNIFICANT = 3
# Removing a correlation nearer to 1 would remove a step too.
_MAX_CORRELATION = 0.95


@kernel
def _reestimate(baseline: Record, count: int, floor: float) -> None:
    """Set the intercept and scale from the new regime's first ``count`` rows."""
    sample = baseline.sample[:count]
    level, scale, _ = median_and_mad(sample, upper=False)
    old = baseline.old_scale
    if scale == 0:
        # Tied rows say little about the spread until there are many of them.
        scale = old if count < SAMPLE_ROWS else floor
    scale = max(scale, floor)
    if count >= _SCALE_ROWS:
        level, scale = huber_step(sample, level, scale, floor)
    evidence = math.log(scale / old) * math.sqrt(count)
    baseline.scale_count = count
    if count < _SCALE_ROWS:
        scale = max(old, scale * (1 + _EARLY_MARGIN / count))
    elif _FALL < evidence < _RISE:
        scale = old
        baseline.scale_count += _CONFIRMED
    else:
        scale *= 1 + _MARGIN / count
    baseline.intercept, baseline.scale = level, scale


@kernel
def _is_due(count: int) -> bool:
    """Tell whether `_reestimate` follows this row of a regime."""
    early = BLIND_ROWS <= count <= _REFRESH
    return early or (count <= SAMPLE_ROWS and count % _REFRESH == 0)


@kernel
def _learn(column: Record, baseline: Record, innovation: float, z: float) -> float:
    """Take one more row of the regime in, and return its innovation for the charts."""
    baseline.count += 1
    count = int(baseline.count)
    if count <= SAMPLE_ROWS:
        baseline.sample[count - 1] = innovation
    if count < BLIND_ROWS:
        return math.nan
    bounded, rate = clipped(z, HUBER_CLIP), 1 / count
    if not _is_due(count):
        # One stochastic Newton step on Huber's equations. The divisions are kept apart
        # from ``bounded``, so that the processor can do them ahead of time.
        baseline.intercept += (
            baseline.scale * (rate * (1 / HUBER_LEVEL_SLOPE)) * bounded
        )
        if count > _SCALE_ROWS:
            baseline.scale_count += 1
            weight = baseline.scale * (1 / (HUBER_SCALE_SLOPE * baseline.scale_count))
            scale = baseline.scale + weight * (bounded * bounded - HUBER_SQUARE)
            baseline.scale = scale if scale > column.floor else column.floor
    if count == BLIND_ROWS:
        return math.nan
    product = bounded * clipped(baseline.previous, HUBER_CLIP) * (1 / HUBER_SQUARE)
    baseline.correlation += column.retune * rate * (product - baseline.correlation)
    # The error of an intercept from n rows widens the innovation; take that out.
    return z * math.sqrt(1 - rate)


@kernel
def _decorrelated(baseline: Record, z: float, bound: float) -> float:
    """Remove from ``z`` a correlation that the regime has beyond the fitted one."""
    r = baseline.correlation
    if r * r * baseline.count > _SIGNIFICANT * _SIGNIFICANT:
        r = clipped(r, _MAX_CORRELATION)
        return (z - r * clipped(baseline.previous, bound)) / math.sqrt(1 - r * r)
    return z


@kernel
def _observe(
    column: Record, baseline: Record, x: float, forecast: float, learning: bool
) -> tuple[float, float]:
    """Return the standardised innovation of ``x``, and what enters the lags for it."""
    baseline.latest = x
    error, scale, bound = x - forecast, baseline.scale, column.lag_bound
    if baseline.inflation > 1:
        scale *= math.sqrt(baseline.inflation)
        bound *= _GAP_BOUND
        baseline.inflation = 1.0
    z = clipped(error / scale, HUGE)
    # An outlier must not enter the forecasts of the rows after it.
    if abs(z) > bound and baseline.count >= BLIND_ROWS:
        x = forecast + math.copysign(bound * scale, z)
    if learning and baseline.count < LEARNING_ROWS:
        z = _learn(column, baseline, error + baseline.intercept, z)
        if _is_due(int(baseline.count)):
            _reestimate(baseline, int(baseline.count), column.floor)
    innovation = _decorrelated(baseline, z, bound)
    baseline.previous = 0.0 if math.isnan(z) else z
    return innovation, x


@kernel
def standardise(
    columns: FloatArray,
    baselines: FloatArray,
    values: FloatArray,
    innovations: FloatArray,
    learning: bool,
) -> None:
    """Advance the baselines over ``values``; a row without evidence gives NaN.

    An innovation is (x - intercept - sum of coefficient * lag) / scale.
    """
    order = columns.shape[1] - COEFFICIENTS
    for j in range(values.shape[1]):
        column, baseline = named(columns, COLUMN, j), named(baselines, BASELINE, j)
        for t in range(len(values)):
            x = values[t, j] - column.origin
            forecast = baseline.intercept
            for lag in range(order):
                forecast += columns[j, COEFFICIENTS + lag] * baselines[j, LAGS + lag]
            if math.isnan(x):
                # The forecast stands in for the value, and the next one is less sure.
                innovations[t, j], x = math.nan, forecast
                baseline.inflation = 1 + column.memory * baseline.inflation
                baseline.previous = 0.0
            else:
                innovations[t, j], x = _observe(column, baseline, x, forecast, learning)
            for lag in range(order - 1, 0, -1):
                baselines[j, LAGS + lag] = baselines[j, LAGS + lag - 1]
            if order:
                baselines[j, LAGS] = x


@kernel
def restart_baselines(baselines: FloatArray) -> None:
    """Begin to learn a new regime at the latest values."""
    for j in range(len(baselines)):
        baseline = named(baselines, BASELINE, j)
        baseline.old_scale = baseline.scale
        baseline.count = baseline.previous = baseline.correlation = 0.0
        for lag in range(LAGS, baselines.shape[1]):
            baselines[j, lag] = baseline.latest
