"""What one-parameter exponential families with additive rates have in common."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sktime_cpd._typing import FloatArray
from sktime_cpd.search._family import (
    HUGE,
    TINY,
    Family,
    Hypotheses,
    at,
    extremes,
    needs_fit,
    per_process,
    total,
)
from sktime_cpd.search._node import Node
from sktime_cpd.search._summaries import moments
from sktime_cpd.search._tree import Tree


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


class AdditiveFamily(Family):
    """A family whose log density is linear in the sample.

    A node's rate is the sum over its leaves, and an anomaly adds its excess rate.
    """

    #: What the names of the constructor's parameters end in, singular and plural.
    _words: tuple[str, str]
    #: The parameters that users may give, and those to which they are clipped.
    _accepted = (0.0, math.inf)
    _range = (TINY, HUGE)

    # Set by prepare: the benign rates, and the excess rates of the finite set or of
    # the interval's two ends.
    _benign: Any
    _excesses: list[Any]
    _interval: bool

    def _to_rate(self, parameter: Any) -> Any:
        return parameter

    def _from_rate(self, rate: float) -> float:
        return min(max(rate, TINY), HUGE)

    def _estimate(self, mean: Any) -> Any:
        """Return the parameter that has this mean."""
        return mean

    def _learn(self, X: FloatArray) -> FloatArray:
        return self._estimate(moments(X.T)[0])

    def _default_minimum(self, benign: Any) -> Any:
        raise NotImplementedError

    def _mean_log_density(self, mean: Any, parameter: float) -> Any:
        return self.log_density(mean, parameter)

    def prepare(self, tree: Tree, X: FloatArray | None = None) -> Self:
        word, words = self._words
        names = [f"{kind}_{word}" for kind in ("min_anomalous", "max_anomalous")]
        finite_name, benign_name = f"anomalous_{words}", f"benign_{word}"

        def read(name: str, value: Any) -> Any:
            if value is None:
                return None
            values = per_process(name, value, tree, *self._accepted)
            return _plain(np.clip(values, *self._range))

        benign = read(benign_name, getattr(self, benign_name))
        if benign is None:
            if X is None:
                raise needs_fit(self, benign_name)
            benign = self._learn(X)
        low, high = (read(name, getattr(self, name)) for name in names)
        finite = getattr(self, finite_name)
        if finite is None:
            if low is None:
                low = self._default_minimum(benign) if high is None else TINY
            values = [low, self._range[1] if high is None else high]
            valid: Any = np.all(low <= values[1]) and (
                np.all(low > benign) or np.all(values[1] < benign)
            )
        elif low is not None or high is not None:
            raise ValueError(f"Give {finite_name} or {names[0]}, but not both.")
        else:
            listed = [finite] if np.isscalar(finite) else finite
            values = [read(finite_name, value) for value in listed]
            valid = bool(values) and all(
                np.all(value > benign) or np.all(value < benign) for value in values
            )
        if not valid:
            raise ValueError(
                f"The anomalous {words} must be a non-empty set that lies above or "
                f"below {benign_name}, for every process; {benign_name} is from "
                f"{np.min(benign):g} to {np.max(benign):g}. Change "
                f"{' or '.join(names) if finite is None else finite_name}."
            )
        ready = self._copy()
        ready._benign, ready._interval = _plain(self._to_rate(benign)), finite is None
        ready._excesses = [_plain(self._to_rate(v) - ready._benign) for v in values]
        return ready

    def _benign_rate(self, node: Node) -> float:
        return total(self._benign, node)

    def hypotheses(self, node: Node) -> Hypotheses:
        rate = self._benign_rate(node)
        benign = self._from_rate(rate)
        ranges = [extremes(excess, node) for excess in self._excesses]
        if not self._interval:
            # Where processes differ, the faintest anomaly stands for all.
            members = [self._from_rate(rate + min(ends, key=abs)) for ends in ranges]
            return Hypotheses(benign, members)
        least, most = ranges[0][0], ranges[1][1]
        low, high = self._from_rate(rate + least), self._from_rate(rate + most)
        return Hypotheses(benign, [low if least > 0 else high], (low, high))

    def maximize(
        self, n: int, totals: Sequence[float], hypotheses: Hypotheses
    ) -> tuple[float, float]:
        mean, (low, high) = totals[0] / n, hypotheses.bounds
        best = min(max(self._estimate(mean), low), high)
        benign = self._mean_log_density(mean, hypotheses.benign)
        return n * (self._mean_log_density(mean, best) - benign), best

    def _divergence(self, parameter: float, benign: float) -> float:
        mean, density = self._moments(parameter)[0], self._mean_log_density
        return density(mean, parameter) - density(mean, benign)

    def _truth(self, node: Node, anomalies: Sequence[int]) -> float:
        excess = self._excesses[0]
        if self._interval and at(excess, 0) < 0:
            excess = self._excesses[1]
        added = sum(at(excess, position) for position in anomalies)
        return self._from_rate(self._benign_rate(node) + added)
