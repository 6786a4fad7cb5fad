"""Scales, correlations and whitening matrices of rows with gaps and outliers."""

import warnings

import numpy as np
from scipy.stats import chi2
from sklearn.covariance import MinCovDet, ledoit_wolf_shrinkage, shrunk_covariance

from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import BoolArray, FloatArray

# Eigenvalues of a correlation matrix below this are rounding error.
_NULL = 1e-10
# The robust fit starts from at most this many rows, evenly spaced.
_ROBUST_ROWS = 1_000
_ROBUST_LEVEL = 0.999


def wild_limit(x: FloatArray) -> float:
    """Return the distance from 0 beyond which a value is a fault, not a heavy tail."""
    sizes = np.abs(x[~np.isnan(x)])
    if len(sizes) < 10:
        return np.inf
    usual = np.quantile(sizes, 0.99, method="lower")
    return 10 * float(usual or robust_scale(x) * np.sqrt(len(sizes)))


def without_wild(values: FloatArray) -> FloatArray:
    """Return the values with NaN in place of the wild ones."""
    result = values.copy()
    for x in result.T:
        if not np.isnan(x).all():
            centred = x - np.nanmedian(x)
            x[np.abs(centred) > wild_limit(centred)] = np.nan
    return result


def moments(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each column's mean and standard deviation; a constant's is exactly 0."""
    present = ~np.isnan(values)
    counts = np.maximum(present.sum(axis=0), 1)
    origin = np.nan_to_num(values[present.argmax(axis=0), np.arange(values.shape[1])])
    shift = np.nansum(values - origin, axis=0) / counts
    squares = np.nansum(np.square(values - origin - shift), axis=0)
    return origin + shift, np.sqrt(squares / counts)


def correlation(values: FloatArray, shrinkage: float | str) -> tuple[FloatArray, float]:
    """Return the shrunk correlation matrix, and the shrinkage used.

    A pair of columns is measured on the rows that have both.
    """
    mean, scale = moments(values)
    varying = scale > 0
    result = np.eye(len(scale))
    if varying.sum() < 2:
        return result, 0.0
    z = (values - mean)[:, varying] / scale[varying]
    z = z[~np.isnan(z).all(axis=1)]
    present, z = 1.0 * ~np.isnan(z), np.nan_to_num(z)
    squares = np.square(z).T @ present
    matrix = z.T @ z / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    if isinstance(shrinkage, str):
        shrinkage = float(ledoit_wolf_shrinkage(z, assume_centered=True))
    # Pairs from different rows can contradict each other, by about this much.
    deficit = 0.0 if present.all() else -2 * np.linalg.eigvalsh(matrix)[0]
    shrinkage = float(np.clip(max(shrinkage, deficit / (1 + abs(deficit))), 0, 1))
    result[np.ix_(varying, varying)] = shrunk_covariance(matrix, shrinkage)
    return result, shrinkage


def inverse_root(matrix: FloatArray) -> FloatArray:
    """Return the symmetric inverse root; a direction without variance keeps its size.

    Columns that are correlated with no other stay exactly apart.
    """
    result = np.eye(len(matrix))
    linked = np.flatnonzero(np.count_nonzero(matrix, axis=0) > 1)
    if len(linked):
        values, vectors = np.linalg.eigh(matrix[np.ix_(linked, linked)])
        gains = np.where(values > _NULL, values, 1.0) ** -0.5
        result[np.ix_(linked, linked)] = (vectors * gains) @ vectors.T
    return result


def principal_axes(matrix: FloatArray) -> FloatArray:
    """Return the eigenvectors as rows, the largest first, each mainly positive."""
    axes = np.linalg.eigh(matrix)[1].T[::-1]
    leading = np.abs(axes).round(9).argmax(axis=1)
    return axes * np.sign(axes[np.arange(len(axes)), leading])[:, None]


def inliers(values: FloatArray, jointly: bool) -> BoolArray:
    """Return the cells that agree with the minimum covariance determinant fit.

    Unless ``jointly``, or where that cannot be fitted, each column is judged alone.
    """
    scales = np.array([robust_scale(x) for x in values.T])
    varying = scales > 0
    z = values[:, varying]
    z = (z - np.nanmedian(z, axis=0)) / scales[varying] if z.size else z
    kept = np.ones(values.shape, dtype=bool)
    kept[:, varying] = ~(np.abs(z) > 5)
    z = z[:, [2 * np.count_nonzero(np.nan_to_num(x)) > len(x) for x in z.T]]
    complete = np.flatnonzero(~np.isnan(z).any(axis=1))
    if not jointly or z.shape[1] < 2 or len(complete) < 5 * z.shape[1] + 10:
        return kept
    sample = z[complete[:: -(-len(complete) // _ROBUST_ROWS)]]
    with warnings.catch_warnings():
        # It warns of singular data, for which the rank below allows.
        warnings.simplefilter("ignore")
        try:
            fit = MinCovDet(support_fraction=0.75, random_state=0).fit(sample)
        except ValueError:
            return kept
    rank = max(np.linalg.matrix_rank(fit.covariance_, hermitian=True), 1)
    distances = fit.mahalanobis(z[complete])
    unit = np.median(distances) / chi2.median(rank)
    kept[complete[distances > unit * chi2.ppf(_ROBUST_LEVEL, rank)]] = False
    return kept
