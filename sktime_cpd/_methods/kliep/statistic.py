"""KLIEP's statistic on one pair of windows, whose rows are stored as columns.

`resolve` starts from the solution for the row before, and relies on the intercept and
on a least mass to keep that start near. `refit` needs neither, and starts afresh.
"""

import math

import numpy as np

from sktime_cpd._jit import vector_kernel
from sktime_cpd._methods.kliep.solver import maximise
from sktime_cpd._stats.layout import Record
from sktime_cpd._typing import FloatArray

#: The mean log ratio of `resolve` is at most this far below its optimum.
TOLERANCE = 0.01
#: That of `refit`: the paper's widest kernel gives mean log ratios near 1e-4.
FINE_TOLERANCE = 1e-6
# Far more steps than each needs; they only guard against an endless loop.
_MAX_STEPS, _MAX_FINE_STEPS = 1000, 100_000
# A product of this many ratios stays finite, and needs only one logarithm.
_FACTORS = 16


@vector_kernel
def gaussians(
    points: FloatArray,
    count: int,
    source: FloatArray,
    at: int,
    sigma: float,
    out: FloatArray,
) -> float:
    """Write the kernel between ``source[:, at]`` and the first points; return the sum.

    exp(-u) is the 256th power of a series in u / 256, which unlike the library's
    exp uses SIMD. The absolute error is below 1e-12, and no value is below
    exp(-64), which keeps every ratio finite.
    """
    for j in range(count):
        out[j] = 0.0
    for i in range(len(points)):
        x = source[i, at]
        for j in range(count):
            out[j] += (points[i, j] - x) ** 2
    total, factor = 0.0, 1 / (512 * sigma * sigma)
    for j in range(count):
        u = out[j] * factor
        u = u if u < 0.25 else 0.25
        value = 1 / 24 - u * (1 / 120 - u * (1 / 720))
        value = 1 - u * (1 - u * (1 / 2 - u * (1 / 6 - u * value)))
        for _ in range(8):
            value *= value
        out[j] = value
        total += value
    return total


@vector_kernel
def resolve(
    basis: FloatArray,
    mass: FloatArray,
    shares: FloatArray,
    count: int,
    ratio: FloatArray,
    work: FloatArray,
) -> float:
    """Solve from the last shares, and return the sum of log ratios (equation 7)."""
    shares[-1] += max(1 - shares.sum(), 0.0)
    for j in range(count):
        ratio[j] = 0.0
    for k in range(len(shares)):
        if shares[k] > 0:
            weight = shares[k] / mass[k]
            for j in range(count):
                ratio[j] += weight * basis[k, j]
    # At the optimum no ratio is below 1 / count, and from far below it steps are slow.
    least, low = 1 / count, 0
    for j in range(count):
        low += ratio[j] < least
    if low:
        for k in range(len(shares)):
            shares[k] *= 1 - least
        shares[-1] += least
        for j in range(count):
            ratio[j] += least * (1 - ratio[j])
    maximise(basis, mass, shares, count, TOLERANCE, np.int64(_MAX_STEPS), ratio, work)
    total, product = 0.0, 1.0
    for j in range(count):
        product *= ratio[j]
        if j % _FACTORS == _FACTORS - 1:
            total, product = total + math.log(product), 1.0
    return max(total + math.log(product), 0.0)


@vector_kernel
def _mix(
    basis: FloatArray, mass: FloatArray, shares: FloatArray, ratio: FloatArray
) -> None:
    """Write the ratio at the rows of ``basis``."""
    for j in range(basis.shape[1]):
        ratio[j] = 0.0
        for k in range(len(shares)):
            ratio[j] += shares[k] / mass[k] * basis[k, j]


@vector_kernel
def refit(
    setting: Record,
    above: FloatArray,
    n_above: int,
    newest: int,
    below: FloatArray,
    n_below: int,
    ratio: FloatArray,
) -> float:
    """Fit the ratio of the first rows of ``above`` to those of ``below``.

    The centres are the rows of ``above`` up to ``newest``, in a ring. Write the ratio
    of test to reference density at the test rows, and return its sum of logarithms.
    """
    n_centres = min(int(setting.n_basis), n_above)
    n_functions = n_centres + (setting.no_intercept == 0)
    basis, at_below = np.ones((n_functions, n_above)), np.ones((n_functions, n_below))
    mass, shares = np.ones(n_functions), np.zeros(n_functions)
    for k in range(n_centres):
        centre = (newest - k) % n_above
        gaussians(above, n_above, above, centre, setting.sigma, basis[k])
        total = gaussians(below, n_below, above, centre, setting.sigma, at_below[k])
        mass[k] = max(total, setting.support) / n_below
    # Each row gives a share to the function that is largest at it. No ratio is then
    # far below its optimum, from where steps would be slow.
    for j in range(n_above):
        best = 0
        for k in range(n_functions):
            if basis[k, j] * mass[best] > basis[best, j] * mass[k]:
                best = k
        shares[best] += 1 / n_above
    fitted, work = np.empty(n_above), np.empty(n_above + n_functions)
    _mix(basis, mass, shares, fitted)
    steps = np.int64(_MAX_FINE_STEPS)
    maximise(basis, mass, shares, n_above, FINE_TOLERANCE, steps, fitted, work)

    at_test, total = at_below if setting.swapped else basis, 0.0
    _mix(at_test, mass, shares, ratio)
    for j in range(at_test.shape[1]):
        if setting.swapped:
            ratio[j] = 1 / ratio[j]
        total += math.log(ratio[j])
    return total
