"""What LatencyShiftDetector knows of each family, apart from its divergence."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from sktime_cpd._methods.latency import divergences as codes
from sktime_cpd._stats.kinds import kind_of
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._ranges import FAILED_PROBES

# The spread of a few rows is uncertain, so its move counts for less than the mean's.
_SPREAD_WEIGHT = 0.75


class Family(NamedTuple):
    """A family of distributions that its first two moments determine."""

    code: int
    #: The quantile, from the probability and a model's mean and variance.
    quantile: Callable[[float, float, float], float]
    #: The valid values, and what to do about others.
    low: float = -math.inf
    high: float = math.inf
    remedy: str = ""

    def least(self, x: FloatArray, model_size: int) -> float:
        """Return what stands in for a mean of 0, or for a 0 before its logarithm."""
        if self.code in (codes.POISSON, codes.BERNOULLI):
            return 0.5 / model_size
        smallest = x[x > 0].min() if (x > 0).any() else 1e-50
        return float(smallest / (2 if self.code == codes.LOGNORMAL else 2 * model_size))

    def modelled(self, x: FloatArray, least: float) -> FloatArray:
        """Return the values whose moments the models keep."""
        return np.log(np.where(x == 0, least, x)) if self.code == codes.LOGNORMAL else x

    def mean_and_spread(self, mean: float, variance: float) -> tuple[float, float]:
        """Return a model's mean and standard deviation in the units of the data."""
        if self.code != codes.LOGNORMAL:
            return mean, math.sqrt(variance)
        with np.errstate(over="ignore"):
            level = np.exp(mean + variance / 2)
            return float(level), float(level * np.sqrt(np.expm1(variance)))

    def kind(self, m1: float, v1: float, m2: float, v2: float) -> str:
        """Name the shift from one mean and variance to another."""
        level = abs(m2 - m1) >= abs(math.sqrt(v2) - math.sqrt(v1)) * _SPREAD_WEIGHT
        if level or self.code in (codes.POISSON, codes.BERNOULLI):
            return kind_of("level", m2 - m1)
        return kind_of("spread", v2 - v1)


def _gamma(p: float, mean: float, variance: float) -> float:
    if mean <= 0:
        return 0.0
    return special.gammaincinv(mean**2 / variance, p) * variance / mean


def _gaussian(p: float, mean: float, variance: float) -> float:
    return mean + special.ndtri(p) * math.sqrt(variance)


def _lognormal(p: float, mean: float, variance: float) -> float:
    return np.exp(_gaussian(p, mean, variance))


def _poisson(p: float, mean: float, variance: float) -> float:
    return math.ceil(special.pdtrik(p, mean)) if mean > 0 else 0.0


def _bernoulli(p: float, mean: float, variance: float) -> float:
    return float(p > 1 - mean)


FAMILIES = {
    "gamma": Family(codes.GAMMA, _gamma, 0, remedy=FAILED_PROBES),
    "lognormal": Family(codes.LOGNORMAL, _lognormal, 0, remedy=FAILED_PROBES),
    "gaussian": Family(codes.GAUSSIAN, _gaussian),
    "poisson": Family(
        codes.POISSON,
        _poisson,
        0,
        remedy="A count cannot be negative: mark missing counts as NaN.",
    ),
    "bernoulli": Family(
        codes.BERNOULLI,
        _bernoulli,
        0,
        1,
        "family='bernoulli' takes 1 for a lost packet, 0 for a delivered one, or the "
        "share lost. Mark unknown outcomes as NaN.",
    ),
}
