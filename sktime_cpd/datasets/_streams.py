"""Synthetic streams without a change, and with steps."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sktime_cpd._params import check_choice, check_number, make_rng
from sktime_cpd._typing import FloatArray, Seed


def _autoregression(rng: np.random.Generator, n_rows: int, phi: float) -> FloatArray:
    shocks = rng.normal(size=n_rows)
    shocks[1:] *= np.sqrt(1 - phi**2)
    return lfilter([1.0], [1.0, -phi], shocks)


def _correlated(rng: np.random.Generator, n_rows: int) -> FloatArray:
    draws = rng.normal(size=(n_rows, 6))
    return np.sqrt(0.6) * draws[:, :1] + np.sqrt(0.4) * draws[:, 1:]


NOISES: dict[str, Callable[[np.random.Generator, int], FloatArray]] = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "student_t": lambda rng, n: rng.standard_t(3, size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "poisson": lambda rng, n: rng.poisson(3, size=n).astype(np.float64),
    "ar_0.8": lambda rng, n: _autoregression(rng, n, 0.8),
    "ar_0.95": lambda rng, n: _autoregression(rng, n, 0.95),
    "correlated": _correlated,
}


def make_noise(
    n_rows: int, noise: str = "gaussian", *, random_state: Seed = None
) -> FloatArray:
    """Draw a stationary stream, on which every alarm is false.

    Parameters
    ----------
    n_rows : int
    noise : str, default="gaussian"
        "gaussian", "student_t" (3 degrees of freedom), "lognormal", "poisson"
        (mean 3), "ar_0.8" or "ar_0.95" (Gaussian AR(1) of variance 1), or
        "correlated" (five Gaussian columns with a correlation of 0.6).
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    ndarray of shape (n_rows, n_columns)

    Examples
    --------
    >>> from sktime_cpd.datasets import make_noise
    >>> make_noise(100, "correlated").shape
    (100, 5)
    """
    check_number("n_rows", n_rows, 1, integer=True)
    check_choice("noise", noise, NOISES)
    return NOISES[noise](make_rng(random_state), n_rows).reshape(n_rows, -1)


def make_steps(
    levels: Sequence[float] = (0, 3, 0, -3),
    segment_rows: int = 500,
    noise: str = "gaussian",
    *,
    spreads: Sequence[float] | None = None,
    random_state: Seed = None,
) -> tuple[FloatArray, pd.DataFrame]:
    """Draw a stream whose level and spread change from segment to segment.

    Parameters
    ----------
    levels : sequence of float, default=(0, 3, 0, -3)
        What each segment adds to the noise.
    segment_rows : int, default=500
    noise : str, default="gaussian"
        See `make_noise`.
    spreads : sequence of float, default=None
        What each segment multiplies the noise by, about its median.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    X : ndarray of shape (n_rows, n_columns)
    y : DataFrame
        The first row of each later segment, in ``ilocs``.

    Examples
    --------
    >>> from sktime_cpd.datasets import make_steps
    >>> make_steps([0, 2, 0], 100)[1]["ilocs"].tolist()
    [100, 200]
    """
    check_number("segment_rows", segment_rows, 1, integer=True)
    X = make_noise(len(levels) * segment_rows, noise, random_state=random_state)
    if spreads is not None:
        if len(spreads) != len(levels):
            raise ValueError("spreads must have one value for each of the levels.")
        middle = np.median(X, axis=0)
        X = middle + (X - middle) * np.repeat(spreads, segment_rows)[:, None]
    changes = pd.DataFrame({"ilocs": np.arange(1, len(levels)) * segment_rows})
    return X + np.repeat(levels, segment_rows)[:, None], changes
