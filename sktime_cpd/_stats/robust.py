"""Robust level and scale inside kernels, for samples without NaN.

`sktime_cpd._stats.series` has the NumPy forms, which need no compilation.
"""

import math

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._stats.scalars import clipped, copy_into
from sktime_cpd._stats.series import MAD_TO_SD
from sktime_cpd._typing import FloatArray

#: Huber's proposal 2 clips standardised values here.
HUBER_CLIP = 2.0
#: For Gaussian values: the mean clipped square, and the derivatives of the estimating
#: equations for the level and the scale.
HUBER_SQUARE, HUBER_LEVEL_SLOPE, HUBER_SCALE_SLOPE = 0.9205, 0.9545, 1.477
# From the median and the MAD, more iterations move less than the sampling error.
_HUBER_STEPS = 12


@kernel
def select(work: FloatArray, rank: int) -> float:
    """Return the value of this rank, from 0, and move all smaller ones before it.

    This is Hoare's selection, which compiles far quicker than NumPy's sort or median.
    """
    low, high = 0, len(work) - 1
    while low < high:
        pivot, i, j = work[rank], low, high
        while i <= j:
            while work[i] < pivot:
                i += 1
            while work[j] > pivot:
                j -= 1
            if i <= j:
                work[i], work[j] = work[j], work[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return work[rank]


@kernel
def median(work: FloatArray, upper: bool) -> float:
    """Reorder ``work`` to find its median; ``upper`` takes the higher middle value."""
    half = len(work) // 2
    above = select(work, half)
    if upper or len(work) % 2:
        return above
    below = work[0]
    for i in range(1, half):
        below = work[i] if work[i] > below else below
    return (below + above) / 2


@kernel
def median_and_mad(sample: FloatArray, upper: bool) -> tuple[float, float, FloatArray]:
    """Return the median, the MAD as a standard deviation, and the distances above 0.

    The MAD of mostly tied values is 0. A caller may then take a scale from the rest.
    """
    work, departures, count = np.empty(len(sample)), np.empty(len(sample)), 0
    copy_into(work, sample)
    level = median(work, upper)
    for i in range(len(work)):
        work[i] = departures[count] = abs(work[i] - level)
        count += work[i] > 0
    return level, MAD_TO_SD * median(work, upper), departures[:count]


@kernel
def huber_step(
    sample: FloatArray, level: float, scale: float, floor: float
) -> tuple[float, float]:
    """Iterate from a robust start to Huber's joint level and scale."""
    for _ in range(_HUBER_STEPS):
        total = squares = 0.0
        inverse = 1 / scale
        for value in sample:
            z = clipped((value - level) * inverse, HUBER_CLIP)
            total += z
            squares += z * z
        level += scale * total / len(sample)
        scale = max(
            scale * math.sqrt(squares / (HUBER_SQUARE * (len(sample) - 1))), floor
        )
    return level, scale
