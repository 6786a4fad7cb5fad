"""KLIEP's constrained maximum likelihood.

With ``share = weight * mass``, where a basis function's mass is its mean on the
denominator sample, the constraints say that the shares lie on the simplex. The
problem is then that of the proportions of a mixture.
"""

import math

import numpy as np

from sktime_cpd._jit import vector_kernel
from sktime_cpd._typing import FloatArray


@vector_kernel
def maximise(
    basis: FloatArray,
    mass: FloatArray,
    shares: FloatArray,
    n_rows: int,
    tol: float,
    max_iter: int | np.int64,
    ratio: FloatArray,
    work: FloatArray,
) -> tuple[int, float]:
    """Improve ``shares`` in place; return the steps taken and the duality gap.

    ``basis[l, j]`` is function l at numerator row j, and ``ratio`` holds the model at
    the first ``n_rows`` rows, before and after. Each step moves weight between two
    functions. By Jensen's inequality, the mean log ratio is within the log of the
    steepest gradient of its optimum. ``work`` has a cell per row and per function.
    """
    n_basis, step = len(shares), 0
    while True:
        for j in range(n_rows):
            work[j] = 1.0 / ratio[j]
        up, steepest = 0, 0.0
        for k in range(n_basis):
            total = 0.0
            for j in range(n_rows):
                total += basis[k, j] * work[j]
            total /= mass[k]
            work[n_rows + k] = total
            if total > steepest:
                up, steepest = k, total
        gap = math.log(steepest / n_rows)
        if gap <= tol or step == max_iter:
            return step, gap

        # Take from the function for which a Newton step promises the most.
        down, promise, curvature = -1, 0.0, 0.0
        gain = 1.0 / mass[up]
        for k in range(n_basis):
            slope = steepest - work[n_rows + k]
            if shares[k] > 0 and slope > 0:
                loss, squares = 1.0 / mass[k], 1e-300
                for j in range(n_rows):
                    change = (basis[up, j] * gain - basis[k, j] * loss) * work[j]
                    squares += change * change
                if slope * slope > promise * squares:
                    down, promise, curvature = k, slope * slope / squares, squares
        if down < 0:
            return step, gap

        # Damping by the fastest relative fall keeps the ratio positive and the
        # likelihood rising.
        loss, fall = 1.0 / mass[down], 0.0
        for j in range(n_rows):
            fall = max(fall, (basis[down, j] * loss - basis[up, j] * gain) * work[j])
        slope = steepest - work[n_rows + down]
        moved = min(slope / (curvature + slope * fall), shares[down])
        shares[up] += moved
        shares[down] -= moved
        for j in range(n_rows):
            ratio[j] += moved * (basis[up, j] * gain - basis[down, j] * loss)
        step += 1


def exchange(
    basis: FloatArray, mass: FloatArray, tol: float, max_iter: int
) -> tuple[FloatArray, int, bool]:
    """Return the weights of `maximise`, its steps, and whether it converged."""
    n_basis, n_rows = basis.shape
    shares = np.full(n_basis, 1 / n_basis)
    ratio, work = (shares / mass) @ basis, np.empty(n_rows + n_basis)
    steps, gap = maximise(basis, mass, shares, n_rows, tol, max_iter, ratio, work)
    return shares / mass, steps, gap <= tol


def _project(shares: FloatArray) -> FloatArray:
    """Return the nearest point of the simplex.

    The paper shifts onto the plane, clips at 0 and rescales. That is no projection,
    and stalls short of the optimum; shifting the survivors again makes it one.
    """
    kept = np.ones(len(shares), dtype=bool)
    while True:
        shifted = shares + (1 - shares[kept].sum()) / kept.sum()
        if (shifted[kept] >= 0).all():
            return np.where(kept, shifted, 0.0)
        kept &= shifted > 0


def projected_gradient(
    basis: FloatArray, mass: FloatArray, tol: float, max_iter: int, rate: float
) -> tuple[FloatArray, int, bool]:
    """Return what `exchange` does, by the algorithm of Oblakova and Kasupovich.

    A step that lowers the likelihood is taken back and halves the rate; any other
    raises it. Small steps do not show that the optimum is near, so the search ends
    by the duality gap.
    """
    n_basis, n_rows = basis.shape
    shares = np.full(n_basis, 1 / n_basis)
    ratio = (shares / mass) @ basis
    for step in range(max_iter):
        gradient = basis @ (1 / ratio) / mass
        if math.log(gradient.max() / n_rows) <= tol:
            return shares / mass, step, True
        trial = _project(shares + rate * (gradient - n_rows))
        moved = (trial / mass) @ basis
        if moved.min() > 0 and np.log(moved / ratio).sum() >= 0:
            shares, ratio, rate = trial, moved, 1.2 * rate
        else:
            rate /= 2
    return shares / mass, max_iter, False
