"""Each column's baseline: it turns values into standardised innovations.

A baseline is a fixed autoregression plus an intercept and a scale. After an alarm
those two start again from the new rows, and are refined until ``LEARNING_ROWS``.
Each row is standardised by earlier rows only, so the innovations of a regime keep
their distribution while it is being learned.
"""

import math

from sktime_cpd._jit import kernel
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

# Fixed fields of a column, followed by its autoregressive coefficients. FLOOR is
# the least scale; MEMORY is the share of variance that a missing lag passes on;
# CLIP bounds the innovation that enters the lags; RETUNE allows CORRELATION.
ORIGIN, FLOOR, MEMORY, CLIP, RETUNE, COEFFICIENTS = range(6)
# Changing fields, followed by the new regime's first innovations and by the lags.
# INFLATION is the variance of the next innovation after missing rows; CORRELATION
# is the lag-1 autocorrelation that a new regime has beyond the fitted one.
INTERCEPT, SCALE, OLD_SCALE, COUNT, SCALE_COUNT = range(5)
INFLATION, LATEST, PREVIOUS, CORRELATION, SAMPLE = range(5, 10)
SAMPLE_ROWS = 64
LAGS = SAMPLE + SAMPLE_ROWS

BLIND_ROWS = 5
LEARNING_ROWS = 2000
#: No innovation is larger, so that squares and sums of them stay finite.
HUGE = 1e12

# An old scale that the new rows confirm counts as this many rows.
_CONFIRMED = 200


@kernel
def _reestimate(baseline: FloatArray, count: int, floor: float) -> None:
    """Set the intercept and scale from the new regime's first ``count`` rows."""
    sample = baseline[SAMPLE : SAMPLE + count]
    level, scale, _ = median_and_mad(sample, upper=False)
    old = baseline[OLD_SCALE]
    if scale == 0:
        # Tied rows say little about the spread until there are many of them.
        scale = old if count < SAMPLE_ROWS else floor
    scale = max(scale, floor)
    if count >= 16:
        level, scale = huber_step(sample, level, scale, floor)
    evidence = math.log(scale / old) * math.sqrt(count)
    baseline[SCALE_COUNT] = count
    # Too large a scale costs delay, too small a one false alarms: lean to large.
    if count < 16:
        scale = max(old, scale * (1 + 2 / count))
    elif -2.5 < evidence < 1.5:
        scale = old
        baseline[SCALE_COUNT] += _CONFIRMED
    else:
        scale *= 1 + 3 / count
    baseline[INTERCEPT], baseline[SCALE] = level, scale


@kernel
def _is_due(count: int) -> bool:
    """Tell whether `_reestimate` follows this row of a regime.

    `_learn` leaves that call to its caller: numba would count references at every row.
    """
    return BLIND_ROWS <= count <= 8 or (count <= SAMPLE_ROWS and count % 8 == 0)


@kernel
def _learn(
    column: FloatArray, baseline: FloatArray, innovation: float, z: float
) -> float:
    """Take one more row of the regime in, and return its innovation for the charts."""
    baseline[COUNT] += 1
    count = int(baseline[COUNT])
    if count <= SAMPLE_ROWS:
        baseline[SAMPLE + count - 1] = innovation
    if count < BLIND_ROWS:
        return math.nan
    bounded, rate = clipped(z, HUBER_CLIP), 1 / count
    if not _is_due(count):
        # The next row waits for these two, so no division depends on this row.
        baseline[INTERCEPT] += (
            baseline[SCALE] * (rate * (1 / HUBER_LEVEL_SLOPE)) * bounded
        )
        if count > 16:
            baseline[SCALE_COUNT] += 1
            weight = baseline[SCALE] * (1 / (HUBER_SCALE_SLOPE * baseline[SCALE_COUNT]))
            scale = baseline[SCALE] + weight * (bounded * bounded - HUBER_SQUARE)
            baseline[SCALE] = scale if scale > column[FLOOR] else column[FLOOR]
    if count == BLIND_ROWS:
        return math.nan
    product = bounded * clipped(baseline[PREVIOUS], HUBER_CLIP) * (1 / HUBER_SQUARE)
    baseline[CORRELATION] += column[RETUNE] * rate * (product - baseline[CORRELATION])
    return z * math.sqrt(1 - rate)


@kernel
def standardise(
    columns: FloatArray,
    baselines: FloatArray,
    values: FloatArray,
    innovations: FloatArray,
    learning: bool,
) -> None:
    """Advance the baselines over ``values``; a row without evidence gives NaN."""
    order = columns.shape[1] - COEFFICIENTS
    for j in range(values.shape[1]):
        column, baseline = columns[j], baselines[j]
        for t in range(len(values)):
            x = values[t, j] - column[ORIGIN]
            forecast = baseline[INTERCEPT]
            for lag in range(order):
                forecast += column[COEFFICIENTS + lag] * baseline[LAGS + lag]
            if math.isnan(x):
                x = forecast
                baseline[INFLATION] = 1 + column[MEMORY] * baseline[INFLATION]
                baseline[PREVIOUS] = 0.0
                innovations[t, j] = math.nan
            else:
                baseline[LATEST] = x
                error, scale, clip = x - forecast, baseline[SCALE], column[CLIP]
                if baseline[INFLATION] > 1:
                    scale *= math.sqrt(baseline[INFLATION])
                    clip *= 3
                    baseline[INFLATION] = 1.0
                z = clipped(error / scale, HUGE)
                # An outlier must not enter the forecasts of the rows after it.
                if abs(z) > clip and baseline[COUNT] >= BLIND_ROWS:
                    x = forecast + math.copysign(clip * scale, z)
                if learning and baseline[COUNT] < LEARNING_ROWS:
                    z = _learn(column, baseline, error + baseline[INTERCEPT], z)
                    if _is_due(int(baseline[COUNT])):
                        _reestimate(baseline, int(baseline[COUNT]), column[FLOOR])
                innovations[t, j] = z
                r = baseline[CORRELATION]
                if r * r * baseline[COUNT] > 9:
                    r = clipped(r, 0.95)
                    previous = clipped(baseline[PREVIOUS], clip)
                    innovations[t, j] = (z - r * previous) / math.sqrt(1 - r * r)
                baseline[PREVIOUS] = 0.0 if math.isnan(z) else z
            for lag in range(order - 1, 0, -1):
                baseline[LAGS + lag] = baseline[LAGS + lag - 1]
            if order:
                baseline[LAGS] = x


@kernel
def restart_baselines(baselines: FloatArray) -> None:
    """Begin to learn a new regime at the latest values."""
    for baseline in baselines:
        baseline[OLD_SCALE] = baseline[SCALE]
        baseline[COUNT] = baseline[PREVIOUS] = baseline[CORRELATION] = 0.0
        baseline[LAGS:] = baseline[LATEST]
