"""Validation of the score sequences that calibration starts from."""

import numpy as np
from numpy.typing import ArrayLike

from sktime_cpd._typing import FloatArray


def read_scores(scores: ArrayLike) -> FloatArray:
    """Return scores as (n_rows, n_sequences), without the rows that are all NaN."""
    values = np.asarray(scores, dtype=np.float64)
    if values.ndim not in (1, 2):
        raise ValueError(f"scores must be 1-D or 2-D; got {values.ndim} dimensions.")
    if np.isinf(values).any():
        row = int(np.argwhere(np.isinf(values))[0, 0])
        raise ValueError(f"scores is infinite at row {row}. Bound it, or use NaN.")
    if values.ndim == 1:
        values = values[:, None]
    values = values[~np.isnan(values).all(axis=1)]
    if len(values) < 2:
        raise ValueError("scores needs at least 2 rows that are not NaN.")
    return values
