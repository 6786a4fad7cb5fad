"""Families of event streams, whose rates add up when the streams are pooled."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.special import gammainc, gammaincc

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice
from sktime_cpd._typing import FloatArray
from sktime_cpd.search._additive import AdditiveFamily
from sktime_cpd.search._family import DEFAULT_SHIFT, HUGE, TINY, Hypotheses
from sktime_cpd.search._node import Node
from sktime_cpd.search._summaries import moments
from sktime_cpd.search._tree import Tree

# A probability of exactly 1 would let a single 0 refute any amount of evidence.
_SURE = 1 - 1e-9
# At this multiple of the benign rate, one wait gives 0.6 nats: enough to walk on.
_DEFAULT_SPEEDUP = 4


class _RateFamily(AdditiveFamily):
    _lowest = 0.0
    _words = ("rate", "rates")

    def __init__(
        self,
        *,
        benign_rate: Any = None,
        min_anomalous_rate: Any = None,
        max_anomalous_rate: Any = None,
        anomalous_rates: Any = None,
    ) -> None:
        self.benign_rate = benign_rate
        self.min_anomalous_rate = min_anomalous_rate
        self.max_anomalous_rate = max_anomalous_rate
        self.anomalous_rates = anomalous_rates


@public("sktime_cpd.search")
class Exponential(_RateFamily):
    """Waiting times between the events of Poisson processes.

    A node's rate is the sum of its leaves' rates, and its sample is their shortest
    wait. Each rate is one number, a sequence with one per process, or a mapping
    from processes to numbers.

    Parameters
    ----------
    benign_rate : float, array-like or mapping, default=None
        Events per unit of time in one normal process. None learns it in ``fit``.
    min_anomalous_rate, max_anomalous_rate : float, array-like or mapping, default=None
        The interval of an anomalous process's rate; one end is enough. With no
        anomalous rate given, the interval starts at four times the benign rate.
    anomalous_rates : sequence, default=None
        A finite set of rates in place of the interval.

    Examples
    --------
    >>> from sktime_cpd.search import Exponential
    >>> Exponential(benign_rate=1, min_anomalous_rate=500.5)
    Exponential(benign_rate=1, min_anomalous_rate=500.5)
    """

    _accepted = (TINY, math.inf)

    def log_density(self, y: Any, parameter: float) -> Any:
        return math.log(parameter) - parameter * y

    def sample(self, parameter: float, size: int, rng: np.random.Generator) -> Any:
        return rng.exponential(1 / parameter, size)

    def pool(self, values: FloatArray) -> float:
        """Return the shortest wait."""
        return float(values.min())

    def _estimate(self, mean: Any) -> Any:
        return 1 / (mean + TINY)

    def _default_minimum(self, benign: Any) -> Any:
        return _DEFAULT_SPEEDUP * benign

    def _moments(self, parameter: float) -> tuple[float, float]:
        return 1 / parameter, 1 / parameter

    def _mean_tails(
        self, n: int, mean: float, hypotheses: Hypotheses
    ) -> tuple[float, float]:
        benign, rate = hypotheses.benign, hypotheses.anomalous[0]
        # The border is the wait at which the likelihood ratio is 1.
        gap = math.log(rate / benign)
        waits = n * mean * ((rate - benign) / gap if gap else benign)
        short, long = float(gammainc(n, waits)), float(gammaincc(n, waits))
        return (short, long) if rate > benign else (long, short)


@public("sktime_cpd.search")
class Poisson(_RateFamily):
    """Counts of events per sample, with a variance equal to their mean.

    A node's sample is the sum of its leaves' counts. Real counts mostly vary more
    than that: use `Envelope` for them.

    Parameters
    ----------
    benign_rate : float, array-like or mapping, default=None
        The mean count of one normal process. None learns it in ``fit``.
    min_anomalous_rate, max_anomalous_rate : float, array-like or mapping, default=None
        The interval of an anomalous process's mean; one end is enough. With no
        anomalous rate given, it starts three standard deviations and one count
        above the benign rate.
    anomalous_rates : sequence, default=None
        A finite set of means in place of the interval.

    Examples
    --------
    >>> from sktime_cpd.search import Poisson
    >>> Poisson(benign_rate=2, anomalous_rates=[10, 50])
    Poisson(anomalous_rates=[10, 50], benign_rate=2)
    """

    def log_density(self, y: Any, parameter: float) -> Any:
        return y * math.log(parameter) - parameter

    def sample(self, parameter: float, size: int, rng: np.random.Generator) -> Any:
        return rng.poisson(parameter, size)

    def _learn(self, X: FloatArray) -> FloatArray:
        # Half an event keeps a silent process from ruling out its first one.
        return moments(X.T)[0] + 0.5 / (~np.isnan(X)).sum(axis=0)

    def _default_minimum(self, benign: Any) -> Any:
        return benign + DEFAULT_SHIFT * benign**0.5 + 1

    def _moments(self, parameter: float) -> tuple[float, float]:
        return parameter, math.sqrt(parameter)


@public("sktime_cpd.search")
class Bernoulli(AdditiveFamily):
    """Samples of 0 or 1; any positive value counts as 1.

    Parameters
    ----------
    benign_probability : float, array-like or mapping, default=None
        The chance of a 1 in one normal process. None learns it in ``fit``.
    min_anomalous_probability, max_anomalous_probability : default=None
        The interval of that chance in an anomalous process; one end is enough. With
        no anomalous probability given, it starts halfway from the benign one to 1.
    anomalous_probabilities : sequence, default=None
        A finite set in place of the interval.
    pooling : {"any", "none"}, default="any"
        "any": a node gives 1 if any of its leaves does. "none": the probabilities
        hold for a node of any size, as in a noisy group test.

    Examples
    --------
    >>> from sktime_cpd.search import Bernoulli
    >>> Bernoulli(benign_probability=0.1, anomalous_probabilities=[0.9]).pooling
    'any'
    """

    _words = ("probability", "probabilities")
    _range = (TINY, _SURE)
    _accepted = (0.0, 1.0)

    def __init__(
        self,
        *,
        benign_probability: Any = None,
        min_anomalous_probability: Any = None,
        max_anomalous_probability: Any = None,
        anomalous_probabilities: Any = None,
        pooling: str = "any",
    ) -> None:
        self.benign_probability = benign_probability
        self.min_anomalous_probability = min_anomalous_probability
        self.max_anomalous_probability = max_anomalous_probability
        self.anomalous_probabilities = anomalous_probabilities
        self.pooling = pooling

    def prepare(self, tree: Tree, X: FloatArray | None = None) -> Self:
        check_choice("pooling", self.pooling, ("any", "none"))
        ready = super().prepare(tree, X)
        if self.pooling == "none" and (X is not None or np.ndim(ready._benign)):
            raise ValueError(
                "pooling='none' is for a live search with one benign_probability. "
                "Use pooling='any'."
            )
        return ready

    def log_density(self, y: Any, parameter: float) -> Any:
        return self._mean_log_density(1.0 * (y > 0), parameter)

    def sample(self, parameter: float, size: int, rng: np.random.Generator) -> Any:
        return 1.0 * (rng.random(size) < parameter)

    def summarize(self, y: Any, hypotheses: Hypotheses) -> Sequence[Any]:
        return (1.0 * (y > 0),)

    def pool(self, values: FloatArray) -> float:
        """Return 1 if any value is positive."""
        return float(np.sign(np.maximum(values.max(), 0)))

    def _mean_log_density(self, mean: Any, parameter: float) -> Any:
        return mean * math.log(parameter) + (1 - mean) * math.log1p(-parameter)

    def _to_rate(self, parameter: Any) -> Any:
        # A 1 is at least one event of a Poisson process with this rate.
        return -np.log1p(-np.minimum(parameter, _SURE))

    def _from_rate(self, rate: float) -> float:
        return min(-math.expm1(-min(max(rate, TINY), HUGE)), _SURE)

    def _benign_rate(self, node: Node) -> float:
        return self._benign if self.pooling == "none" else super()._benign_rate(node)

    def _truth(self, node: Node, anomalies: Sequence[int]) -> float:
        return super()._truth(node, anomalies[: 1 if self.pooling == "none" else None])

    def _learn(self, X: FloatArray) -> FloatArray:
        # Half a 1 and half a 0 keep the estimate from ruling out either.
        return ((X > 0).sum(axis=0) + 0.5) / ((~np.isnan(X)).sum(axis=0) + 1)

    def _default_minimum(self, benign: Any) -> Any:
        return (1 + benign) / 2

    def _moments(self, parameter: float) -> tuple[float, float]:
        return parameter, math.sqrt(parameter * (1 - parameter))
