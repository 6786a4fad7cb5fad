"""Bounds and copies for use inside kernels."""

from sktime_cpd._jit import kernel
from sktime_cpd._typing import FloatArray


@kernel
def between(x: float, low: float, high: float) -> float:
    """Clip in two instructions, where ``min`` and ``max`` take six. NaN stays."""
    x = high if x > high else x
    return low if x < low else x


@kernel
def clipped(x: float, bound: float) -> float:
    """Keep ``x`` within ``bound`` of 0. NaN stays."""
    return between(x, -bound, bound)


@kernel
def copy_into(target: FloatArray, source: FloatArray) -> None:
    """Overwrite the start of ``target``; slice assignment compiles and runs slowly."""
    for i in range(len(source)):
        target[i] = source[i]
