"""Candidate change points in a whole series, by seeded binary segmentation."""

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._typing import FloatArray


@kernel
def seeded_splits(sums: FloatArray, shortest: int, min_gain: float) -> FloatArray:
    """Return (gain, start, split, stop) of each interval worth splitting.

    ``sums`` is the cumulative sum with a leading 0. The intervals halve in length
    and overlap by half; the gain is the fall in the sum of squares.
    """
    n_rows = len(sums) - 1
    found = np.empty((4 * n_rows // shortest + 64, 4))
    n_found = 0
    length = n_rows
    while length >= 2 * shortest:
        for first in range(0, n_rows - length // 2, length // 2):
            start = min(first, n_rows - length)
            mean = (sums[start + length] - sums[start]) / length
            best, best_left = min_gain, 0
            for left in range(shortest, length - shortest + 1):
                excess = sums[start + left] - sums[start] - left * mean
                gain = excess * excess * length / (left * (length - left))
                if gain > best:
                    best, best_left = gain, left
            if best_left:
                found[n_found, 0] = best
                found[n_found, 1] = start
                found[n_found, 2] = start + best_left
                found[n_found, 3] = start + length
                n_found += 1
        length //= 2
    return found[:n_found]
