"""What a search needs to know about the distribution of its samples."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.base import BaseEstimator
from sktime.utils.deep_equals import deep_equals

from sktime_cpd._exports import public
from sktime_cpd._persistence import Versioned
from sktime_cpd._typing import FloatArray
from sktime_cpd.search._node import Node
from sktime_cpd.search._tree import Tree

#: The log-likelihood ratio of a sample that one hypothesis rules out.
CERTAIN = 1e12
#: The range of rates and scales, within which squares and products stay finite.
TINY, HUGE = 1e-100, 1e100
#: Stands in for 0 as a divisor or in a logarithm.
NEAR_ZERO = 1e-300
#: The least anomaly, in standard deviations, where the user states none.
DEFAULT_SHIFT = 3.0
#: The most evidence, in nats, that a lone row of real data gives for or against.
ROW_EVIDENCE = 2.0
# Draws from which a user's family gets its moments, to within a tenth of its spread.
_DRAWS = 200


@public("sktime_cpd.search")
class Hypotheses(NamedTuple):
    """The parameters of one node's samples, without an anomaly below it and with one.

    Attributes
    ----------
    benign : object
        The benign parameter.
    anomalous : sequence
        The finite set of anomalous parameters. For a set of intervals, the member of
        each that is nearest to ``benign``.
    bounds : object, default=None
        The intervals, in whatever form the family's ``maximize`` reads.
    """

    benign: Any
    anomalous: Sequence[Any]
    bounds: Any = None


@public("sktime_cpd.search")
class Family(Versioned, BaseEstimator):
    """The base class of distribution families.

    A subclass supplies `hypotheses`, `log_density` and `sample`, and for intervals
    also `summarize` and `maximize`. As in scikit-learn, ``__init__`` stores each
    argument under its own name.

    Examples
    --------
    >>> from scipy.stats import laplace
    >>> from sktime_cpd import HierarchicalSearch
    >>> from sktime_cpd.search import Family, Hypotheses, SimulatedSource
    >>> class Laplace(Family):
    ...     def hypotheses(self, node):
    ...         return Hypotheses(benign=0.0, anomalous=[3.0, 6.0])
    ...     def log_density(self, y, parameter):
    ...         return laplace.logpdf(y, parameter)
    ...     def sample(self, parameter, size, rng):
    ...         return rng.laplace(parameter, size=size)
    >>> probe = SimulatedSource(Laplace(), [11])
    >>> HierarchicalSearch(family=Laplace()).search(probe, n_processes=20).anomalies
    [11]
    """

    #: The smallest sample that the family can explain.
    _lowest = -math.inf
    #: The least power of the run length with which a watch's threshold grows.
    _least_slope = 0.0

    def hypotheses(self, node: Node) -> Hypotheses:
        """Return the benign and anomalous parameters of the aggregate at ``node``."""
        raise NotImplementedError(f"{type(self).__name__} must define hypotheses.")

    def log_density(self, y: Any, parameter: Any) -> Any:
        """Return the log density of a number or, elementwise, of an array.

        Terms that do not depend on ``parameter`` may be left out.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_density.")

    def sample(self, parameter: Any, size: int, rng: np.random.Generator) -> Any:
        """Return an array of ``size`` independent draws."""
        raise NotImplementedError(f"{type(self).__name__} must define sample.")

    def summarize(self, y: Any, hypotheses: Hypotheses) -> Sequence[Any]:
        """Return the sufficient statistics of ``y``, each in the shape of ``y``.

        They are added up over samples. Only hypotheses with ``bounds`` need this.
        """
        return (y,)

    def maximize(
        self, n: int, totals: Sequence[float], hypotheses: Hypotheses
    ) -> tuple[float, Any]:
        """Return the largest log-likelihood ratio within ``bounds``, and its parameter.

        ``totals`` are the sums of `summarize` over ``n`` samples.
        """
        raise NotImplementedError(
            f"{type(self).__name__} gives bounds, so it must define maximize."
        )

    def pool(self, values: FloatArray) -> float:
        """Return a node's sample from the recorded values of its leaves: their sum."""
        return float(values.sum())

    def prepare(self, tree: Tree, X: FloatArray | None = None) -> Self:
        """Return the family ready for ``tree``, and leave this one unchanged.

        ``X`` holds normal rows to learn from, with NaN where a value is missing and
        one column per process. It is None in a live search.
        """
        return self

    def _copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        return twin

    def _log_ratio(self, y: float, parameter: Any, benign: Any) -> float:
        ratio = float(self.log_density(y, parameter))
        ratio -= float(self.log_density(y, benign))
        return 0.0 if math.isnan(ratio) else max(-CERTAIN, min(ratio, CERTAIN))

    def _uncapped(self, parameter: Any) -> Any:
        """Return the parameter without any cap that it puts on a row's evidence."""
        return parameter

    def _draws(self, parameter: Any) -> FloatArray:
        return np.asarray(self.sample(parameter, _DRAWS, np.random.default_rng(0)))

    def _divergence(self, parameter: Any, benign: Any) -> float:
        """Return the Kullback-Leibler divergence of ``parameter`` from ``benign``."""
        draws = self._draws(parameter).tolist()
        return sum(self._log_ratio(y, parameter, benign) for y in draws) / len(draws)

    def _moments(self, parameter: Any) -> tuple[float, float]:
        """Return the mean and the standard deviation."""
        draws = self._draws(parameter)
        return float(draws.mean()), float(draws.std())

    def _mean_tails(
        self, n: int, mean: float, hypotheses: Hypotheses
    ) -> tuple[float, float]:
        """Return the p-values with which a mean shows an anomaly, and shows none.

        They are those of the distribution on the border between the two.
        """
        low, low_std = self._moments(hypotheses.benign)
        high, high_std = self._moments(hypotheses.anomalous[0])
        # A two-sided set has a border on either side of the benign mean.
        for member in hypotheses.anomalous[1:]:
            if (high - low) * (mean - low) < 0:
                other = self._moments(member)
                if (other[0] - low) * (mean - low) > 0:
                    high, high_std = other
        z = (2 * mean - low - high) * math.sqrt(n) / (low_std + high_std or NEAR_ZERO)
        z = z if high > low else -z
        return float(ndtr(-z)), float(ndtr(z))

    def _truth(self, node: Node, anomalies: Sequence[int]) -> Any:
        """Return the parameter of a node, given the positions of its anomalies."""
        benign, anomalous, *_ = self.hypotheses(node)
        return anomalous[0] if anomalies else benign

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return bool(deep_equals(self.get_params(False), other.get_params(False)))

    def __hash__(self) -> int:
        return hash(type(self))


def check_family(family: Any) -> None:
    """Require an instance of a family."""
    if not isinstance(family, Family):
        raise ValueError(
            "family must be an instance of a sktime_cpd.search.Family, such as "
            f"Poisson(benign_rate=3, min_anomalous_rate=10); got {family!r}."
        )


def per_process(
    name: str, value: Any, tree: Tree, low: float = -math.inf, high: float = math.inf
) -> Any:
    """Read one number for all processes, or one each, in ``[low, high]``."""
    if isinstance(value, Mapping | pd.Series):
        absent = [p for p in tree._processes()[: len(value) + 1] if p not in value]
        if absent:
            raise ValueError(f"{name} has no value for the process {absent[0]!r}.")
        value = [value[process] for process in tree._processes()]
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.shape not in ((), (len(tree),)):
        raise ValueError(
            f"{name} must be a number, or one for each of the {len(tree):,} "
            f"processes; got {value!r:.80}."
        )
    wrong = array[~((array >= low) & (array <= high))]
    if wrong.size:
        raise ValueError(f"{name} must be from {low:g} to {high:g}; got {wrong[0]:g}.")
    return array.astype(np.float64) if array.ndim else float(array)


def at(values: Any, positions: Any) -> Any:
    """Select from a result of `per_process`."""
    return values if isinstance(values, float) else values[positions]


def total(values: Any, node: Node) -> float:
    """Sum a result of `per_process` over a node."""
    if isinstance(values, float):
        return values * len(node.leaves)
    return float(values[node.leaves.positions].sum())


def extremes(values: Any, node: Node) -> tuple[float, float]:
    """Return the least and the greatest of a result of `per_process` in a node."""
    if isinstance(values, float):
        return values, values
    inside = values[node.leaves.positions]
    return float(inside.min()), float(inside.max())


def needs_fit(family: Family, names: str) -> ValueError:
    """Return the error for a live search whose benign model is unknown."""
    return ValueError(
        f"{type(family).__name__} has no benign model. Give it {names}, or fit the "
        "search on normal rows first."
    )
