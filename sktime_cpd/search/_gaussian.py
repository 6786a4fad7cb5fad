"""The Gaussian family, with an unknown anomalous mean and spread."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._stats.scalars import between
from sktime_cpd._typing import FloatArray
from sktime_cpd.search._family import (
    DEFAULT_SHIFT,
    HUGE,
    TINY,
    Family,
    Hypotheses,
    extremes,
    needs_fit,
    per_process,
    total,
)
from sktime_cpd.search._node import Node
from sktime_cpd.search._summaries import look_up, moments, node_table
from sktime_cpd.search._tree import Tree

# A constant column gets this share of its level as a spread, well above rounding.
_LEAST_SPREAD = 1e-9
# Columns that cancelled in training may stop doing so, so a node keeps this share
# of the variance that independent columns would give it.
_LEAST_VARIANCE = 0.25
_NAMES = ("benign_mean", "benign_std", "anomalous_mean", "anomalous_std", "anomalous")


def _interval(name: str, value: Any, lowest: float) -> tuple[float, float]:
    ends = np.asarray(value)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf":
        raise ValueError(f"{name} must be a pair (low, high); got {value!r}.")
    if not (lowest <= ends[0] <= ends[1] and ends[1] > lowest and ends[0] < math.inf):
        raise ValueError(f"{name} must have {lowest:g} <= low <= high; got {value!r}.")
    return float(ends[0]), float(ends[1])


def _boxes(means: Any, stds: Any, finite: Any) -> list[tuple[Any, Any]]:
    """Return the anomalous set as pairs of intervals; None is the benign value."""
    if finite is None:
        if means is None and stds is None:
            return []
        means = None if means is None else _interval("anomalous_mean", means, -math.inf)
        return [(means, None if stds is None else _interval("anomalous_std", stds, 0))]
    if means is not None or stds is not None:
        raise ValueError("Give anomalous, or anomalous_mean and _std, but not both.")
    if np.ndim(finite) != 2 or np.shape(finite)[1] != 2:
        raise ValueError(f"anomalous must be pairs (mean, std); got {finite!r}.")
    for mean, std in finite:
        check_number("Each mean in anomalous", mean)
        check_number("Each std in anomalous", std, 0, strict=True)
    return [((mean, mean), (std, std)) for mean, std in finite]


@public("sktime_cpd.search")
class Gaussian(Family):
    """Gaussian samples, whose anomalous mean and spread are known only within bounds.

    With no anomalous set given, an anomaly moves a process's mean by at least three
    standard deviations either way.

    Parameters
    ----------
    benign_mean, benign_std : float, array-like or mapping, default=None
        Those of one normal process. None learns them in ``fit``, for every node.
    anomalous_mean, anomalous_std : (low, high), default=None
        Those of an anomalous process; an end may be infinite. If only one of the
        two is given, the other keeps its benign value.
    anomalous : sequence of (mean, std), default=None
        A finite set in place of the intervals.
    pooling : {"sum", "none"}, default="sum"
        "sum": a node's sample is the sum over its leaves. "none": the parameters
        describe the node itself, and each may be a function of the `Node`. That
        suits an aggregate such as an entropy, in a live search.

    Examples
    --------
    >>> from sktime_cpd.search import Gaussian
    >>> Gaussian(benign_mean=0, benign_std=1, anomalous_std=(3, float("inf")))
    Gaussian(anomalous_std=(3, inf), benign_mean=0, benign_std=1)
    """

    # Set by prepare.
    _means: Any
    _variances: Any
    _nodes: dict[str, Any] | None

    def __init__(
        self,
        *,
        benign_mean: Any = None,
        benign_std: Any = None,
        anomalous_mean: Any = None,
        anomalous_std: Any = None,
        anomalous: Any = None,
        pooling: str = "sum",
    ) -> None:
        self.benign_mean = benign_mean
        self.benign_std = benign_std
        self.anomalous_mean = anomalous_mean
        self.anomalous_std = anomalous_std
        self.anomalous = anomalous
        self.pooling = pooling

    def prepare(self, tree: Tree, X: FloatArray | None = None) -> Self:
        check_choice("pooling", self.pooling, ("sum", "none"))
        mean, std = self.benign_mean, self.benign_std
        if X is None and (mean is None or std is None):
            raise needs_fit(self, "benign_mean and benign_std")
        if self.pooling == "none":
            if X is not None:
                raise ValueError("Recorded columns are summed: use pooling='sum'.")
            return self
        ready = self._copy()
        ready._nodes = None
        if X is not None and (mean is None or std is None):
            levels, spreads = moments(X.T)
            mean = levels if mean is None else mean
            if std is None:
                std = np.maximum(spreads, _LEAST_SPREAD * np.abs(levels)).clip(TINY)
                ready._nodes = node_table(X, tree, moments)
        ready._means = per_process("benign_mean", mean, tree, -HUGE, HUGE)
        ready._variances = per_process("benign_std", std, tree, TINY, HUGE) ** 2
        for means, stds in _boxes(*(getattr(self, name) for name in _NAMES[2:])):
            _check_apart(ready._means, ready._variances, means, stds)
        return ready

    def hypotheses(self, node: Node) -> Hypotheses:
        """Return parameters of the form (mean, standard deviation)."""
        values = [getattr(self, name) for name in _NAMES]
        if self.pooling == "none":
            mean, std, *anomalous = (x(node) if callable(x) else x for x in values)
            check_number("benign_mean", mean)
            check_number("benign_std", std, TINY, HUGE)
            variance, boxes = std * std, _boxes(*anomalous)
            own_means, own_variances = (mean, mean), (variance, variance)
            for means, stds in boxes:
                _check_apart(mean, variance, means, stds)
        else:
            mean, variance = total(self._means, node), total(self._variances, node)
            if self._nodes is not None and len(node.leaves) > 1:
                # Columns may be correlated, so the node's own spread is used.
                removed = self._variances[node.leaves._removed_positions()].sum()
                share = variance / (variance + float(removed))
                learned = look_up(self._nodes, node)[1] ** 2 * share
                variance = max(learned, _LEAST_VARIANCE * variance)
            own_means = extremes(self._means, node)
            own_variances = extremes(self._variances, node)
            std, boxes = math.sqrt(variance), _boxes(*values[2:])
        shift = DEFAULT_SHIFT * math.sqrt(own_variances[0])
        # An anomalous process replaces a benign one in the sum.
        bounds = [
            (
                (mean, mean)
                if means is None
                else (mean + means[0] - own_means[1], mean + means[1] - own_means[0]),
                (std, std)
                if stds is None
                else [
                    math.sqrt(max(variance - own, 0) + end * end)
                    for end, own in zip(stds, own_variances[::-1], strict=True)
                ],
            )
            for means, stds in boxes
        ] or [
            ((mean + shift, math.inf), (std, std)),
            ((-math.inf, mean - shift), (std, std)),
        ]
        nearest = [(between(mean, *m), between(std, *s)) for m, s in bounds]
        return Hypotheses((mean, std), nearest, bounds)

    def log_density(self, y: Any, parameter: Any) -> Any:
        z = (y - parameter[0]) / parameter[1]
        return -z * z / 2 - math.log(parameter[1])

    def sample(self, parameter: Any, size: int, rng: np.random.Generator) -> Any:
        return rng.normal(parameter[0], parameter[1], size)

    def summarize(self, y: Any, hypotheses: Hypotheses) -> Sequence[Any]:
        z = (y - hypotheses.benign[0]) / hypotheses.benign[1]
        return z, z * z

    def maximize(
        self, n: int, totals: Sequence[float], hypotheses: Hypotheses
    ) -> tuple[float, Any]:
        (origin, unit), members, bounds = hypotheses
        first, second, options = totals[0] / n, totals[1] / n, []
        for (_, nearest), (means, stds) in zip(members, bounds, strict=True):
            mean = between(origin + unit * first, *means)
            miss = first - (mean - origin) / unit
            scatter = max(second - first * first, 0) + miss * miss
            # Without a floor, one sample would fit a spread of 0 infinitely well.
            std = between(max(unit * math.sqrt(scatter), nearest / n), *stds)
            ratio = unit / std
            gain = (second - scatter * ratio * ratio) / 2 + math.log(ratio or TINY)
            options.append((n * gain, (mean, std)))
        return max(options)

    def _divergence(self, parameter: Any, benign: Any) -> float:
        shift, ratio = (parameter[0] - benign[0]) / benign[1], parameter[1] / benign[1]
        return (shift * shift + ratio * ratio - 1) / 2 - math.log(ratio)

    def _moments(self, parameter: Any) -> tuple[float, float]:
        return parameter

    def _truth(self, node: Node, anomalies: Sequence[int]) -> Any:
        (mean, std), members, _ = self.hypotheses(node)
        n = min(len(anomalies), 1) if self.pooling == "none" else len(anomalies)
        variance = std**2 + n * (members[0][1] ** 2 - std**2)
        return mean + n * (members[0][0] - mean), math.sqrt(max(variance, 0))


def _check_apart(mean: Any, variance: Any, means: Any, stds: Any) -> None:
    overlap = np.asarray(True)
    for value, ends in ((mean, means), (np.sqrt(variance), stds)):
        if ends is not None:
            overlap = overlap & (ends[0] <= value) & (value <= ends[1])
    if overlap.any():
        raise ValueError(
            "The anomalous set contains a benign mean and spread. Move anomalous_mean "
            "or anomalous_std away from them."
        )
