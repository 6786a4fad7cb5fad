"""Fit an autoregression to one centred column, in which NaN is a missing value."""

import numpy as np

from sktime_cpd._params import check_number
from sktime_cpd._typing import FloatArray

# "auto" tries up to this many lags, and no more than one for so many rows.
_AUTO_ORDER, _ROWS_PER_LAG = 8, 20
# Each lag costs time at every row, and longer memory is better treated as a season.
_MAX_ORDER = 100
# Fewer pairs of rows than this give no partial autocorrelation.
_MIN_PAIRS = 8
# A partial autocorrelation below 1 keeps the autoregression stable.
_STABLE = 0.999
#: In a robust fit, values beyond this many standard deviations are outliers.
OUTLIER_SCALES = 6.0


def check_order(order: int | str) -> None:
    """Raise unless ``order`` is a valid ``ar_order``."""
    if not (isinstance(order, str) and order == "auto"):
        check_number("ar_order, unless 'auto',", order, 0, _MAX_ORDER, integer=True)


def most_lags(order: int | str, n_rows: int, auto_order: int = _AUTO_ORDER) -> int:
    """Return the most coefficients that `fit_autoregression` can give."""
    return min(auto_order, n_rows // _ROWS_PER_LAG) if order == "auto" else int(order)


def fit_autoregression(
    x: FloatArray, order: int | str, auto_order: int = _AUTO_ORDER
) -> tuple[FloatArray, float]:
    """Return what `burg` does, for a number of lags or "auto"."""
    return burg(x, most_lags(order, len(x), auto_order), select=order == "auto")


def residuals(x: FloatArray, coefficients: FloatArray) -> FloatArray:
    """Return the forecast errors on the rows whose lags are all present."""
    errors = np.convolve(x, np.append(1.0, -coefficients), mode="valid")
    return errors[~np.isnan(errors)]


def burg(x: FloatArray, order: int, select: bool = False) -> tuple[FloatArray, float]:
    """Fit a stable autoregression to centred data by Burg's method.

    Returns the coefficients, lag 1 first, and the share of the variance that is
    left in the innovations. ``select`` takes the order up to ``order`` with the
    best BIC.
    """
    forward = backward = x
    coefficients, share, bic = np.empty(0), 1.0, 0.0
    best = (bic, coefficients, share)
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        paired = ~np.isnan(forward + backward)
        ahead, behind = forward[paired], backward[paired]
        power = np.square(ahead).sum() + np.square(behind).sum()
        if len(ahead) < _MIN_PAIRS or power == 0:
            break
        partial = np.clip(2 * (ahead * behind).sum() / power, -_STABLE, _STABLE)
        forward, backward = forward - partial * backward, backward - partial * forward
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        share *= 1 - partial**2
        bic += len(ahead) * np.log(1 - partial**2) + np.log(len(ahead))
        if bic < best[0] or not select:
            best = (bic, coefficients, share)
    return best[1], float(best[2])
