"""Keep the baselines at the level and scale of KLIEP's reference window.

The CUSUM detectors refine a baseline at every row. Here that would make old and new
rows differ, which is what the windows look for. So a baseline moves only now and
then, and all rows in the windows are standardised again when it does.
"""

import math

import numpy as np

from sktime_cpd._baseline.kernels import (
    BASELINE,
    BLIND_ROWS,
    COEFFICIENTS,
    COLUMN,
    LAGS,
)
from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import named
from sktime_cpd._stats.robust import (
    HUBER_CLIP,
    huber_step,
    median,
    median_and_mad,
    select,
)
from sktime_cpd._stats.scalars import between, clipped
from sktime_cpd._stats.series import MIN_DEPARTURES
from sktime_cpd._typing import FloatArray

# A level, log scale or correlation that is off by less than this hardly matters.
_SLACK = 0.2
# The standard errors that move an estimate, and those that lower a correlation.
_SIGNIFICANT, _SURE = 2, 3.5
# Fewer rows than this can hide any persistence.
_ROWS_TO_LOWER = 100
# The median of this many rows outlasts a short burst.
_FIRST_ROWS = 15
# The correlations that may be removed; nearer to 1, a step would leave no trace.
_CORRELATIONS = (-0.95, 0.98)


@kernel
def _present(column: FloatArray, values: FloatArray) -> FloatArray:
    """Return the values that are not missing, from the column's origin."""
    origin, x, count = named(column, COLUMN).origin, np.empty(len(values)), 0
    for value in values:
        x[count] = value - origin
        count += not math.isnan(x[count])
    return x[:count]


@kernel
def _residuals(column: FloatArray, values: FloatArray) -> FloatArray:
    """Return the autoregression's errors, with the gaps in ``values`` closed."""
    x = _present(column, values)
    for t in range(len(x) - 1, -1, -1):
        forecast = 0.0
        for lag in range(len(column) - COEFFICIENTS):
            forecast += column[COEFFICIENTS + lag] * x[max(t - 1 - lag, 0)]
        x[t] -= forecast
    return x


@kernel
def _estimate(errors: FloatArray, scale: float, floor: float) -> tuple[float, float]:
    """Return a robust level and scale; tied errors keep the given scale."""
    level, mad, departures = median_and_mad(errors, upper=True)
    count = len(departures)
    if count < MIN_DEPARTURES:
        return level, scale
    if 2 * count <= len(errors):
        typical = select(departures, (count + 1) // 2)
        floor = max(floor, typical * math.sqrt(count / len(errors)))
    return huber_step(errors, level, max(mad, floor), floor)


@kernel
def _correlation(errors: FloatArray, level: float, scale: float) -> float:
    """Return the lag-1 autocorrelation of clipped errors."""
    products, squares, previous = 0.0, 1e-9, 0.0
    for error in errors:
        z = clipped((error - level) / scale, HUBER_CLIP)
        products, squares, previous = products + z * previous, squares + z * z, z
    r = products / squares
    # Kendall's correction for the bias of a short sample.
    return between(r + (1 + 3 * r) / len(errors), *_CORRELATIONS)


@kernel
def _persistence(found: float, old: float, n_rows: int) -> float:
    """Return the correlation to remove: ``found`` if it refutes ``old``.

    Too little causes false alarms, each of which discards the rows that would have
    shown it. Too much only costs delay, so a new regime needs less evidence for more.
    """
    error = math.sqrt((1 - old * old) / n_rows)
    if found > old:
        return (
            found
            if found - old > max(_SLACK * (1 - old), _SIGNIFICANT * error)
            else old
        )
    if n_rows < _ROWS_TO_LOWER:
        return old
    if old > 0 and abs(found) < min(old / 2, _SIGNIFICANT / math.sqrt(n_rows)):
        return 0.0
    return found if old - found > _SURE * error else old


@kernel
def follow(
    fitted: FloatArray,
    columns: FloatArray,
    baselines: FloatArray,
    reference: FloatArray,
) -> bool:
    """Move the baselines that the reference refutes, and tell whether any moved.

    The autoregressions of ``columns`` are those of ``fitted``, whose last lag is
    spare, times ``1 - r B`` for the lag-1 correlation r that those leave.
    """
    moved = False
    for j in range(len(columns)):
        column, baseline = named(columns, COLUMN, j), named(baselines, BASELINE, j)
        errors = _residuals(fitted[j], reference[:, j])
        if len(errors) <= BLIND_ROWS:
            continue
        level, scale = _estimate(errors, baseline.scale, column.floor)
        r = old = columns[j, COEFFICIENTS] - fitted[j, COEFFICIENTS]
        if column.retune:
            r = _persistence(_correlation(errors, level, scale), old, len(errors))
        if r:
            for t in range(len(errors) - 1):
                errors[t] = errors[t + 1] - r * errors[t]
            level, scale = _estimate(errors[:-1], baseline.scale, column.floor)
        slack = max(_SLACK, _SIGNIFICANT / math.sqrt(len(errors)))
        if r != old:
            slack, moved, earlier = 0.0, True, -1.0
            for lag in range(COEFFICIENTS, columns.shape[1]):
                columns[j, lag], earlier = fitted[j, lag] - r * earlier, fitted[j, lag]
            column.memory = max(named(fitted, COLUMN, j).memory, r * r)
        if abs(math.log(scale / baseline.scale)) > slack:
            baseline.scale, moved = scale, True
        if abs(level - baseline.intercept) > slack * baseline.scale:
            baseline.intercept, moved = level, True
    return moved


@kernel
def rewind(columns: FloatArray, baselines: FloatArray, values: FloatArray) -> None:
    """Set the lags to the median of each column's first ``values``.

    The very first may be the end of a burst, which the lags would be slow to forget.
    """
    for j in range(len(columns)):
        baseline = named(baselines, BASELINE, j)
        baseline.previous, baseline.inflation = 0.0, 1.0
        first = _present(columns[j], values[:, j])[:_FIRST_ROWS]
        if len(first):
            baselines[j, LAGS:] = median(first, upper=True)
