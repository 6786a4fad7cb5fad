"""Fit the baselines that CUSUM detectors standardise their columns with."""

from typing import NamedTuple

import numpy as np

from sktime_cpd._baseline.kernels import (
    BASELINE,
    COEFFICIENTS,
    COLUMN,
    LAGS,
    SAMPLE_ROWS,
    standardise,
)
from sktime_cpd._stats.autoregression import (
    OUTLIER_SCALES,
    fit_autoregression,
    most_lags,
    residuals,
)
from sktime_cpd._stats.layout import named
from sktime_cpd._stats.robust import huber_step
from sktime_cpd._stats.series import despike, middle, robust_scale
from sktime_cpd._typing import FloatArray

# Fewer rows than this give no level and scale.
_MIN_ROWS = 5
# A chart for a smaller shift of the innovations would mostly watch estimation error.
_SMALLEST_SHIFT = 0.2
# Gaussian innovations pass this many standard deviations once in 2,000 rows.
_LAG_BOUND = 3.5
# A regime keeps a scale of its own if that is about this many standard errors off.
_SCALE_EVIDENCE = 2


class Baselines(NamedTuple):
    """Fitted baselines, in the layout of `sktime_cpd._baseline.kernels`."""

    columns: FloatArray
    #: The changing fields at the start of a stream that resembles the reference.
    start: FloatArray
    #: Per column, the lasting shift of the innovations, in their standard
    #: deviations, when the values shift by one of theirs.
    response: FloatArray

    def shifts(self, min_shift: float) -> FloatArray:
        """Return the shift of each column's innovations that charts should look for."""
        return np.maximum(min_shift * self.response, min(_SMALLEST_SHIFT, min_shift))

    def innovations(self, values: FloatArray) -> FloatArray:
        """Standardise ``values`` without learning from them."""
        values = np.require(values, requirements=["C", "W"])
        result = np.empty(values.shape)
        standardise(self.columns, self.start.copy(), values, result, False)
        return result


def _floor(x: FloatArray) -> float:
    """Return the least scale that the resolution of the values supports."""
    distinct, counts = np.unique(x, return_counts=True)
    # Rounding error, for a constant column; its first real move is then an outlier.
    floor = max(1e-14 * abs(middle(x)), 1e-100)
    if 2 * counts.max() >= len(x):
        return max(robust_scale(x), floor)
    return max(float(np.diff(distinct).min() / np.sqrt(12)), floor)


def _level_and_scale(x: FloatArray, floor: float, robust: bool) -> tuple[float, float]:
    x = x[~np.isnan(x)]
    if not robust:
        return float(x.mean()), max(float(x.std(ddof=1)), floor)
    return huber_step(x, middle(x), max(robust_scale(x), floor), floor)


def _autoregression(x: FloatArray, order: int | str, robust: bool) -> FloatArray:
    if robust:
        # Despiking leaves bursts of three rows or more, which the clip then bounds.
        reach = OUTLIER_SCALES * robust_scale(x)
        x = np.clip(despike(x, OUTLIER_SCALES), -reach, reach)
    coefficients = fit_autoregression(x - np.nanmean(x), order)[0]
    return coefficients if len(residuals(x, coefficients)) >= _MIN_ROWS else x[:0]


def fit_baselines(reference: FloatArray, order: int | str, robust: bool) -> Baselines:
    """Fit each column's autoregression, intercept and scale.

    A column with hardly any values gets a NaN origin, and is never watched.
    """
    n_columns = reference.shape[1]
    longest = most_lags(order, len(reference))
    columns = np.zeros((n_columns, COEFFICIENTS + longest))
    start = np.zeros((n_columns, LAGS + longest))
    response = np.ones(n_columns)
    used = 0
    for j in range(len(columns)):
        column, baseline = named(columns, COLUMN, j), named(start, BASELINE, j)
        present = reference[~np.isnan(reference[:, j]), j]
        if len(present) < _MIN_ROWS:
            column.origin, baseline.scale = np.nan, 1.0
            continue
        origin, floor = middle(present), _floor(present)
        x = reference[:, j] - origin
        level, spread = _level_and_scale(x, floor, robust)
        coefficients = _autoregression(x, order, robust)
        intercept, scale = _level_and_scale(residuals(x, coefficients), floor, robust)
        used = max(used, len(coefficients))
        columns[j, COEFFICIENTS:][: len(coefficients)] = coefficients
        column.origin, column.floor = origin, floor
        column.lag_bound = _LAG_BOUND if robust else np.inf
        column.retune = order != 0
        inflation = max(spread / scale, 1.0) ** 2 if len(coefficients) else 1.0
        column.memory = 1 - 1 / inflation
        baseline.intercept, baseline.scale = intercept, scale
        baseline.count = max(len(present), SAMPLE_ROWS)
        baseline.scale_count = len(present)
        baseline.inflation = inflation
        start[j, LAGS:] = baseline.latest = level
        response[j] = (1 - coefficients.sum()) * spread / scale
    return Baselines(
        columns[:, : COEFFICIENTS + used].copy(),
        start[:, : LAGS + used].copy(),
        response,
    )


def move_baselines(
    columns: FloatArray, start: FloatArray, regime: FloatArray, reference: FloatArray
) -> None:
    """Move ``start`` from the reference to one of the regimes that it was made of."""
    for j in range(len(columns)):
        column, baseline = named(columns, COLUMN, j), named(start, BASELINE, j)
        rows = ~np.isnan(regime[:, j])
        if np.array_equal(regime[rows, j], reference[rows, j]):
            continue
        x = regime[:, j] - column.origin
        errors = residuals(x, columns[j, COEFFICIENTS:])
        if len(errors) < _MIN_ROWS:
            continue
        intercept, scale = _level_and_scale(errors, column.floor, True)
        baseline.intercept = intercept
        baseline.count = max(len(errors), SAMPLE_ROWS)
        start[j, LAGS:] = baseline.latest = np.nanmedian(x)
        # Within its own error, the scale of one regime yields to that of them all.
        if abs(np.log(scale / baseline.scale)) * np.sqrt(len(errors)) > _SCALE_EVIDENCE:
            baseline.scale, baseline.scale_count = scale, len(errors)
