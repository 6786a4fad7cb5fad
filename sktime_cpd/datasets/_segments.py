"""A series whose distribution changes in more than its level."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sktime_cpd._exports import public
from sktime_cpd._params import check_number, make_rng
from sktime_cpd._typing import FloatArray, Seed

_MAX_ROWS = 10**9
_LAWS: list[Callable[[np.random.Generator, int], FloatArray]] = [
    lambda rng, n: rng.normal(100, 2, n),
    lambda rng, n: rng.uniform(95, 105, n),
    lambda rng, n: 100 + rng.standard_t(11, n),
    lambda rng, n: rng.normal(101, 3, n),
]


@public("sktime_cpd.datasets")
def make_distribution_changes(
    n_segments: int = 4,
    *,
    min_rows: int = 300,
    max_rows: int = 500,
    random_state: Seed = None,
) -> tuple[FloatArray, pd.DataFrame]:
    """Draw the synthetic series of Oblakova and Kasupovich.

    Each segment follows one of N(100, 2), U(95, 105), 100 + t(11) and N(101, 3),
    drawn at random among those that its predecessor does not follow. The second
    number of a normal law is its standard deviation.

    Parameters
    ----------
    n_segments : int, default=4
    min_rows, max_rows : int, default=300 and 500
        The length of a segment is uniform between these, both included.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    X : ndarray of shape (n_rows, 1)
    y : DataFrame
        The first row of each later segment, in ``ilocs``.

    Examples
    --------
    >>> from sktime_cpd.datasets import make_distribution_changes
    >>> X, y = make_distribution_changes(random_state=0)
    >>> X.shape, y["ilocs"].tolist()
    ((1654, 1), [470, 898, 1300])
    """
    check_number("n_segments", n_segments, 1, _MAX_ROWS, integer=True)
    longest = _MAX_ROWS // n_segments
    check_number("min_rows", min_rows, 1, longest, integer=True)
    check_number("max_rows", max_rows, min_rows, longest, integer=True)
    rng = make_rng(random_state)
    lengths = rng.integers(min_rows, max_rows + 1, n_segments)
    moves = rng.integers(1, len(_LAWS), n_segments)
    laws = (rng.integers(len(_LAWS)) + moves.cumsum()) % len(_LAWS)
    parts = [_LAWS[law](rng, n) for law, n in zip(laws, lengths, strict=True)]
    changes = pd.DataFrame({"ilocs": lengths.cumsum()[:-1]})
    return np.concatenate(parts)[:, None], changes
