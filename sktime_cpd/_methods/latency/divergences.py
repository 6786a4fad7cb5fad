"""The symmetric Kullback-Leibler divergence within each family, from moments.

In an exponential family it is the difference of the natural parameters times the
difference of the mean parameters, so the normalising constants cancel. A model is
first reduced to `terms`, which the previous model needs only once per block.
"""

import math

from sktime_cpd._jit import fused_kernel

GAMMA, LOGNORMAL, GAUSSIAN, POISSON, BERNOULLI = range(5)
Terms = tuple[float, float, float, float]


@fused_kernel
def _series(r: float) -> float:
    """Return psi(x) - log(x) for r = 1 / x and x >= 8, free of cancellation."""
    s = r * r
    return -r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240))))


@fused_kernel
def _recurrence(x: float) -> float:
    """Return psi(x) - log(x) for any x, by psi(x) = psi(x + 8) - sum 1 / (x + i)."""
    # The terms i and 7 - i have the sum (2x + 7) / (p + i * (7 - i)).
    p = x * (x + 7)
    a, b = p * (p + 6), (p + 10) * (p + 12)
    total = (2 * x + 7) * ((2 * p + 6) * b + (2 * p + 22) * a) / (a * b)
    return math.log(1 + 8 / x) - total + _series(1 / (x + 8))


@fused_kernel
def _gamma_terms(mean: float, variance: float) -> Terms:
    """Return the mean, its inverse, the shape, and the mean log less the log mean."""
    inverse, shape = 1 / mean, mean * mean / variance
    small = shape < 8
    bias = _recurrence(shape) if small else _series(variance * inverse * inverse)
    return mean, inverse, shape, bias


@fused_kernel
def _gamma(one: Terms, two: Terms) -> float:
    """Return equations 4 and 5 of Steinert and Gillblad, rearranged for precision."""
    (mean1, inverse1, shape1, bias1), (mean2, inverse2, shape2, bias2) = one, two
    u, w = (mean1 - mean2) * inverse2, (mean2 - mean1) * inverse1
    # gap is u - log(1 + u), and the same function of w is -(u * w + gap).
    if abs(u) > 0.05:
        gap = u - math.log(mean1 * inverse2)
    else:
        tail = 1 / 5 - u * (1 / 6 - u * (1 / 7 - u / 8))
        gap = u * u * (1 / 2 - u * (1 / 3 - u * (1 / 4 - u * tail)))
    return shape2 * gap - shape1 * (u * w + gap) + (shape1 - shape2) * (bias1 - bias2)


@fused_kernel
def _gaussian(one: Terms, two: Terms) -> float:
    """Return the divergence of two Gaussians, and so that of their exponentials."""
    (mean1, variance1, precision1, _), (mean2, variance2, precision2, _) = one, two
    level = (mean1 - mean2) ** 2 * (precision1 + precision2)
    return (level + (variance1 - variance2) * (precision2 - precision1)) / 2


@fused_kernel
def terms(family: int, least: float, mean: float, variance: float) -> Terms:
    """Return what `divergence` needs of a model with a positive variance.

    Where the family has an edge, the mean stays ``least`` away from it.
    """
    if family == GAMMA:
        return _gamma_terms(max(mean, least), variance)
    if family <= GAUSSIAN:
        return mean, variance, 1 / variance, 0.0
    # Poisson and Bernoulli: the mean, and its natural parameter.
    mean = max(mean, least)
    if family == POISSON:
        return mean, math.log(mean), 0.0, 0.0
    mean = min(mean, 1 - least)
    return mean, math.log(mean / (1 - mean)), 0.0, 0.0


@fused_kernel
def divergence(family: int, one: Terms, two: Terms) -> float:
    """Return the divergence of two models."""
    if family == GAMMA:
        return _gamma(one, two)
    if family <= GAUSSIAN:
        return _gaussian(one, two)
    return (one[0] - two[0]) * (one[1] - two[1])
