"""Refuse numbers that a detector's model cannot give."""

import numpy as np

from sktime_cpd.base._inputs import Chunk

#: The remedy for a negative latency, which is how many probes record a failure.
FAILED_PROBES = (
    "A latency cannot be negative: mark failed probes as NaN, for example with "
    "X.where(X >= 0) or np.where(X >= 0, X, np.nan)."
)


def check_range(chunk: Chunk, low: float, high: float, remedy: str) -> None:
    """Raise for the first value below ``low`` or above ``high``, and name its cell."""
    bad = (chunk.values < low) | (chunk.values > high)
    if bad.any():
        row, column = np.argwhere(bad)[0].tolist()
        name = column if chunk.names is None else chunk.names[column]
        raise ValueError(
            f"X holds {chunk.values[row, column]:g} at row {row}, column "
            f"{name!r}. {remedy}"
        )
