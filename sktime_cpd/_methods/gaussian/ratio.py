"""The log ratio of Gaussians fitted before and after a labelled change."""

import numpy as np

from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray

#: The means (n_classes, d) and covariances (n_classes, d, d); class 0 is normal.
Gaussians = tuple[FloatArray, FloatArray]

# Each fit keeps four fifths of the rows, so it is nearly as good as the full one.
_FOLDS = 5
# A robust fit clips at this many standard deviations, which spares a heavy tail.
_FENCE = 5
# A column is scaled up for its gaps as if at least this share were present.
_LEAST_PRESENT = 0.1


def _fit_gaussian(sample: FloatArray, robust: bool) -> tuple[FloatArray, FloatArray]:
    sample = sample[~np.isnan(sample).all(axis=1)]
    n_rows, n_columns = sample.shape
    if not n_rows:
        return np.zeros(n_columns), np.eye(n_columns)
    present = ~np.isnan(sample)
    sample = np.where(present.any(axis=0), sample, 0.0)
    if robust:
        middle = np.nanmedian(sample, axis=0)
        reach = _FENCE * np.maximum([robust_scale(column) for column in sample.T], 1)
        sample = np.clip(sample, middle - reach, middle + reach)
    mean = np.nanmean(sample, axis=0)
    centred = np.nan_to_num(sample - mean) / np.sqrt(
        np.maximum(present.mean(axis=0), _LEAST_PRESENT)
    )
    # Standard rows as a prior, one per column, keep a singular sample invertible.
    scatter = centred.T @ centred
    ridge = n_columns + 1e-9 * np.diag(scatter)
    return mean, (scatter + np.diag(ridge)) / (n_rows + n_columns)


def fit_gaussians(samples: list[FloatArray], robust: bool) -> Gaussians:
    """Fit one Gaussian to each sample of standardised rows."""
    means, covariances = zip(*(_fit_gaussian(s, robust) for s in samples), strict=True)
    return np.array(means), np.array(covariances)


def gaussian_ratio(gaussians: Gaussians, rows: FloatArray) -> FloatArray:
    """Return each changed class's log ratio to class 0, on the columns present."""
    means, covariances = gaussians
    present = ~np.isnan(rows)
    ratios = np.full((len(rows), len(means) - 1), np.nan)
    patterns = present[:1] if present.all() else np.unique(present, axis=0)
    for pattern in patterns[patterns.any(axis=1)]:
        chosen = (present == pattern).all(axis=1)
        factors = np.linalg.cholesky(covariances[:, pattern][:, :, pattern])
        centred = rows[chosen][:, pattern] - means[:, None, pattern]
        white = np.linalg.inv(factors) @ centred.transpose(0, 2, 1)
        volumes = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        densities = -np.square(white).sum(axis=1).T / 2 - volumes
        ratios[chosen] = densities[:, 1:] - densities[:, :1]
    return ratios


def cross_fitted_ratio(
    normal: FloatArray, changed: list[FloatArray], robust: bool
) -> FloatArray:
    """Return the ratios of the normal rows, each block by a fit that left it out."""
    normal = normal[~np.isnan(normal).all(axis=1)]
    means, covariances = fit_gaussians([normal, *changed], robust)
    ratios = []
    for block in np.array_split(np.arange(len(normal)), _FOLDS):
        means[0], covariances[0] = _fit_gaussian(
            np.delete(normal, block, axis=0), robust
        )
        ratios.append(gaussian_ratio((means, covariances), normal[block]))
    return np.vstack(ratios)
