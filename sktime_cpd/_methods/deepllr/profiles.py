"""Describe each series of the reference, for the features that DeepLLR sees."""

import numpy as np

from sktime_cpd._methods.deepllr.features import N_TRAITS, PROFILE, WEIGHTS
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray

# The least variance that other columns leave, which keeps duplicates usable.
_RIDGE = 0.03
# A regression that leaves more of a column's standard deviation is only noise.
_UNCOUPLED = 0.95
# Innovations with a smaller standard deviation are those of a constant column.
_CONSTANT = 0.1
# Reference rows that are kept for filling gaps, from the share with the fewest gaps.
_STORED_ROWS, _FULLEST = 256, 0.25
# Traits are rounded to one part in this many, since standardisation would blow up
# differences that are only noise.
_TRAIT_STEPS = 20


def _regressions(z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Regress each column on the others; return the weights and the spread left."""
    n_rows, n_columns = z.shape
    # The second term shrinks the weights where there are few rows for each.
    ridge = _RIDGE + 2 * n_columns / n_rows
    precision = np.linalg.inv(z.T @ z / n_rows + ridge * np.eye(n_columns))
    weights = np.eye(n_columns) - precision / np.diag(precision)[:, None]
    left = np.sqrt((z - z @ weights.T).var(axis=0) / np.maximum(z.var(axis=0), 1e-9))
    coupled = (left < _UNCOUPLED) & (z.std(axis=0) > _CONSTANT)
    residuals = np.where(coupled, np.maximum(left, _RIDGE**0.5), 1.0)
    return weights * coupled[:, None], residuals


def fit_profiles(
    innovations: FloatArray, shifts: FloatArray, bound: float
) -> FloatArray:
    """Return a profile for each column and, if there are several, for their sum."""
    z = np.clip(innovations[~np.isnan(innovations).all(axis=1)], -bound, bound)
    n_missing, z = np.isnan(z).sum(axis=1), np.nan_to_num(z)
    n_columns = z.shape[1]
    several, stored = n_columns > 1, WEIGHTS + n_columns
    profiles = np.zeros((n_columns + several, stored + _STORED_ROWS * several))
    table = named(profiles, PROFILE)
    table.others_scale = table.residual = 1.0
    table.shift[:n_columns], table.bound = shifts, bound
    if several:
        total = z.sum(axis=1, keepdims=True)
        table.others_scale = np.maximum(np.hstack([total - z, total]).std(axis=0), 1.0)
        scale = table.others_scale[-1]
        table.shift[-1] = shifts.mean()
        profiles[:-1, WEIGHTS:stored], table.residual[:-1] = _regressions(z)
        fullest = z[n_missing <= np.quantile(n_missing, _FULLEST)]
        chosen = np.linspace(0, len(fullest) - 1, _STORED_ROWS, dtype=int)
        profiles[:-1, stored:] = fullest[chosen].T
        z = np.hstack([z, np.clip(total / scale, -bound, bound)])
    table.skew, table.tail = (z * np.abs(z)).mean(axis=0), np.abs(z).mean(axis=0)
    traits = profiles[:, :N_TRAITS]
    traits[:] = np.round(traits * _TRAIT_STEPS) / _TRAIT_STEPS
    table.shift = np.maximum(table.shift, 1 / _TRAIT_STEPS)
    return profiles
