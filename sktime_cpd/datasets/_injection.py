"""Changes of shape and of dependence, injected into any series."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sktime_cpd._params import check_choice, check_number, make_rng
from sktime_cpd._typing import FloatArray, Seed
from sktime_cpd.base._inputs import read_chunk

_KINDS = ("skew", "tails", "bimodal", "shared_volatility", "correlation")


def _whiten(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the ZCA-whitened rows, and the matrix that colours them again."""
    left, spread, right = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    root = np.sqrt(len(x))
    return root * left @ right, right.T * spread @ right / root


def _reshape(
    white: FloatArray, kind: str, strength: float, rng: np.random.Generator
) -> FloatArray:
    if kind == "tails":
        return white * rng.lognormal(0, strength, white.shape)
    if kind == "shared_volatility":
        # Each column keeps its sizes, but in an order that all columns share.
        common = strength * rng.normal(size=(len(white), 1))
        order = common + np.sqrt(1 - strength**2) * rng.normal(size=white.shape)
        ranks = order.argsort(axis=0).argsort(axis=0)
        sizes = np.take_along_axis(np.sort(np.abs(white), axis=0), ranks, axis=0)
        return np.sign(white) * sizes
    quantiles = (stats.rankdata(white, axis=0) - 0.5) / len(white)
    target = (
        stats.expon.ppf(quantiles) - 1 if kind == "skew" else np.sign(quantiles - 0.5)
    )
    return (1 - strength) * white + strength * target


def inject_change(
    X: Any,
    kind: str,
    start: int = 0,
    *,
    strength: float = 0.8,
    random_state: Seed = None,
) -> Any:
    """Return a copy of ``X`` whose distribution changes at the row ``start``.

    The changed rows keep their means and variances and, for every kind but
    "correlation", their whole covariance matrix. A Gaussian model cannot see them.

    Parameters
    ----------
    X : array-like of shape (n_rows,) or (n_rows, n_columns)
        Rows with a NaN are left as they are.
    kind : str
        The whitened columns move towards an exponential ("skew") or two-point
        ("bimodal") shape, get a random scale per cell ("tails"), or become large
        and small together ("shared_volatility"). "correlation" mixes a common
        factor into the columns, with alternating signs.
    start : int, default=0
    strength : float, default=0.8
        Above 0, and at most 1.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    ndarray, Series or DataFrame
        Of the shape of ``X``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.datasets import inject_change, make_noise
    >>> X = make_noise(1000, "correlated")
    >>> np.allclose(np.cov(inject_change(X, "skew").T), np.cov(X.T))
    True
    """
    check_choice("kind", kind, _KINDS)
    check_number("strength", strength, 0, 1, strict=True)
    values, rng = read_chunk(X).values.copy(), make_rng(random_state)
    check_number("start", start, 0, len(values) - 1, integer=True)
    n_columns = values.shape[1]
    if n_columns < 2 and kind in _KINDS[3:]:
        raise ValueError(f"A change of {kind} needs at least two columns.")
    rows = start + np.flatnonzero(~np.isnan(values[start:]).any(axis=1))
    if len(rows) < n_columns + 2:
        raise ValueError(f"X needs {n_columns + 2} complete rows from start on.")
    mean, spread = values[rows].mean(axis=0), values[rows].std(axis=0)
    z = (values[rows] - mean) / np.where(spread > 0, spread, 1)
    if kind == "correlation":
        factor = rng.normal(size=(len(z), 1)) * (-1) ** np.arange(n_columns)
        z = stats.zscore(np.sqrt(1 - strength**2) * z + strength * factor)
    else:
        white, colour = _whiten(z)
        z = _whiten(_reshape(white, kind, strength, rng))[0] @ colour
    values[rows] = mean + spread * z
    if isinstance(X, pd.DataFrame):
        return pd.DataFrame(values, X.index, X.columns)
    if isinstance(X, pd.Series):
        return pd.Series(values[:, 0], X.index, name=X.name)
    return values.reshape(np.shape(X))
