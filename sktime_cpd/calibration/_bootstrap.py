"""The circular block bootstrap, and its block length."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from sktime_cpd._exports import public
from sktime_cpd._params import check_number, make_rng
from sktime_cpd._typing import FloatArray, IntArray, Seed
from sktime_cpd.calibration._scores import read_scores

# Autocorrelation has ended after this many insignificant lags in a row.
_QUIET_LAGS = 5
# The lag window can give a negative variance, so its ratio is at least this.
_LEAST_LONG_RUN = 0.1
#: With fewer blocks than this in the data, resampling would only repeat it.
MIN_BLOCKS = 10


def dependence(x: FloatArray) -> tuple[float, float]:
    """Return one sequence's block length, and its long-run variance over variance.

    Both come from the flat-top lag window of Politis and White.
    """
    x = x[~np.isnan(x)]
    n_rows = len(x)
    if n_rows < 4 * _QUIET_LAGS or np.ptp(x) == 0:
        return 1.0, 1.0
    size = 1 << (2 * n_rows).bit_length()
    spectrum = np.abs(np.fft.rfft((x - x.mean()) / np.ptp(x), size)) ** 2
    covariance = np.fft.irfft(spectrum)[:n_rows]
    correlation = covariance / covariance[0]
    longest = int(np.sqrt(n_rows))
    bound = 2 * np.sqrt(np.log10(n_rows) / n_rows)
    small = np.abs(correlation[1 : longest + _QUIET_LAGS + 1]) < bound
    quiet = sliding_window_view(small, _QUIET_LAGS).all(axis=1)
    width = 2 * (int(quiet.argmax()) if quiet.any() else longest)
    if width == 0:
        return 1.0, 1.0
    lags = np.arange(1, width + 1)
    weighted = np.minimum(2 * (1 - lags / width), 1) * correlation[lags]
    long_run = max(1 + 2 * weighted.sum(), _LEAST_LONG_RUN)
    length = (1.5 * n_rows * (2 * (lags * weighted).sum() / long_run) ** 2) ** (1 / 3)
    return float(np.clip(length, 1, min(3 * longest, n_rows / MIN_BLOCKS))), float(
        long_run
    )


@public("sktime_cpd.calibration")
def block_length(scores: ArrayLike) -> int:
    """Choose the length of bootstrap blocks from the autocorrelation of the data.

    Parameters
    ----------
    scores : array-like of shape (n_rows,) or (n_rows, n_sequences)
        Of several sequences, the most persistent decides.

    Returns
    -------
    int
        1 for independent rows, and at most a tenth of the rows.

    References
    ----------
    Politis and White, "Automatic Block-Length Selection for the Dependent Bootstrap".

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.calibration import block_length
    >>> noise = np.random.default_rng(0).normal(size=2000)
    >>> block_length(noise), block_length(np.repeat(noise, 10)) > 30
    (1, True)
    """
    return round(max(dependence(column)[0] for column in read_scores(scores).T))


def draw_rows(
    starts: IntArray, n_source: int, n_rows: int, length: int, rng: np.random.Generator
) -> IntArray:
    """Return ``n_rows`` row numbers in circular blocks that begin at ``starts``."""
    chosen = starts[rng.integers(len(starts), size=-(-n_rows // length))]
    if length == 1:
        return chosen
    rows = (chosen[:, None] + np.arange(length)).ravel()[:n_rows]
    rows[rows >= n_source] -= n_source
    return rows


@public("sktime_cpd.calibration")
def block_bootstrap(
    scores: ArrayLike,
    n_rows: int | None = None,
    *,
    length: int | None = None,
    random_state: Seed = None,
) -> FloatArray:
    """Resample rows in circular blocks, which keeps short-range dependence.

    Parameters
    ----------
    scores : array-like of shape (n_source,) or (n_source, n_sequences)
        Rows that are all NaN are left out.
    n_rows : int, default=None
        Rows to draw; by default as many as there are.
    length : int, default=None
        Rows in a block; by default from `block_length`.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    ndarray of shape (n_rows,) or (n_rows, n_sequences)

    Examples
    --------
    >>> from sktime_cpd.calibration import block_bootstrap
    >>> block_bootstrap(range(10), 6, length=3, random_state=0)
    array([8., 9., 0., 6., 7., 8.])
    """
    values = read_scores(scores)
    n_rows = len(values) if n_rows is None else n_rows
    length = block_length(values) if length is None else length
    check_number("n_rows", n_rows, 1, integer=True)
    check_number("length", length, 1, len(values), integer=True)
    everywhere = np.arange(len(values))
    rows = draw_rows(everywhere, len(values), n_rows, length, make_rng(random_state))
    return values[rows] if np.ndim(scores) == 2 else values[rows, 0]
