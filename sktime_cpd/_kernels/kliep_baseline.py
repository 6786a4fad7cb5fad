"""Keep the baselines at the level and scale of KLIEP's reference window.

The CUSUM detectors refine a baseline at every row. Here that would make old and new
rows differ, which is what the windows look for. So a baseline moves only now and
then, and all rows in the windows are standardised again when it does.
"""

import math

import numpy as np

from sktime_cpd._kernels.baseline import (
    BLIND_ROWS,
    COEFFICIENTS,
    CORRELATION,
    COUNT,
    FLOOR,
    INFLATION,
    INTERCEPT,
    LAGS,
    ORIGIN,
    PREVIOUS,
    RETUNE,
    SCALE,
    huber_step,
)
from sktime_cpd._kernels.jit import kernel
from sktime_cpd._kernels.series import MAD_TO_SD
from sktime_cpd._typing import FloatArray

# A level, log scale or correlation that is off by less than this hardly matters.
_SLACK = 0.2
# Fewer departures than this from a tied value are outliers, and give no scale.
_MIN_DEPARTURES = 4


@kernel
def _residuals(column: FloatArray, values: FloatArray) -> FloatArray:
    """Return the autoregression's errors, with the gaps in ``values`` closed."""
    x, count = np.empty(len(values)), 0
    for value in values:
        x[count] = value - column[ORIGIN]
        count += not math.isnan(x[count])
    for t in range(count - 1, -1, -1):
        forecast = 0.0
        for lag in range(len(column) - COEFFICIENTS):
            forecast += column[COEFFICIENTS + lag] * x[max(t - 1 - lag, 0)]
        x[t] -= forecast
    return x[:count]


@kernel
def _estimate(errors: FloatArray, scale: float, floor: float) -> tuple[float, float]:
    """Return a robust level and scale; tied errors keep the given scale."""
    ordered, n = errors.copy(), len(errors)
    ordered.sort()
    level, departures = ordered[n // 2], 0
    for t in range(n):
        ordered[t] = abs(errors[t] - level)
        departures += ordered[t] > 0
    if departures < _MIN_DEPARTURES:
        return level, scale
    ordered.sort()
    if 2 * departures <= n:
        floor = max(floor, ordered[n - departures // 2] * math.sqrt(departures / n))
    return huber_step(errors, level, max(MAD_TO_SD * ordered[n // 2], floor), floor)


@kernel
def _correlation(errors: FloatArray, level: float, scale: float) -> float:
    """Return the lag-1 autocorrelation of clipped errors, or 0 if it may be chance."""
    products, squares, previous = 0.0, 1e-9, 0.0
    for error in errors:
        z = min(max((error - level) / scale, -2.0), 2.0)
        products, squares, previous = products + z * previous, squares + z * z, z
    r = products / squares
    return r if r * r * len(errors) > 9 else 0.0


@kernel
def follow(columns: FloatArray, baselines: FloatArray, reference: FloatArray) -> bool:
    """Move the baselines that the reference refutes, and tell whether any moved."""
    moved = False
    for j in range(len(columns)):
        column, baseline = columns[j], baselines[j]
        errors = _residuals(column, reference[:, j])
        if len(errors) < BLIND_ROWS:
            continue
        level, scale = _estimate(errors, baseline[SCALE], column[FLOOR])
        r = column[RETUNE] * _correlation(errors, level, scale)
        slack = max(_SLACK, 2 / math.sqrt(len(errors)))
        if abs(math.log(scale / baseline[SCALE])) > slack:
            baseline[SCALE], moved = scale, True
        if abs(level - baseline[INTERCEPT]) > slack * baseline[SCALE]:
            baseline[INTERCEPT], moved = level, True
        if abs(r - baseline[CORRELATION]) > _SLACK / 2:
            baseline[CORRELATION], baseline[COUNT], moved = r, len(errors), True
    return moved


@kernel
def rewind(columns: FloatArray, baselines: FloatArray, values: FloatArray) -> None:
    """Set the lags as if each column had stood at the first of its ``values``."""
    for j in range(len(columns)):
        baseline = baselines[j]
        baseline[PREVIOUS], baseline[INFLATION] = 0.0, 1.0
        for value in values[:, j]:
            if not math.isnan(value - columns[j, ORIGIN]):
                baseline[LAGS:] = value - columns[j, ORIGIN]
                break
