"""The default family for recorded data, which assumes no distribution."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._typing import FloatArray
from sktime_cpd.search._family import (
    ROW_EVIDENCE,
    Family,
    Hypotheses,
    extremes,
    per_process,
)
from sktime_cpd.search._node import Node
from sktime_cpd.search._reach import EDGE, peer_reach, reach, resolution
from sktime_cpd.search._summaries import in_batches, look_up, moments, node_table
from sktime_cpd.search._tree import Tree

_SIDES = {"up": (1,), "down": (-1,), "both": (1, -1)}


@public("sktime_cpd.search")
class Envelope(Family):
    """Each process is normal inside the range that it kept to in training.

    The envelope covers seasonal peaks and habitual bursts. A row beyond it is
    bounded evidence, so a process must stay outside for several rows. A node's
    sample is the sum over its leaves. The family is learned in ``fit``.

    Parameters
    ----------
    direction : {"up", "down", "both"}, default="up"
        The side on which a process may leave its envelope.
    min_shift : float, array-like or mapping, default=0
        The envelope reaches at least this far from the mean, in the data's units.
    margin : float, default=4
        How far the envelope goes beyond the levels seen, in multiples of the amount
        by which a process's bursts and drifts exceeded those of independent rows.

    Attributes
    ----------
    lower_, upper_ : ndarray of shape (n_processes,)
        The envelope, on the ``family_`` of a fitted search.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import HierarchicalSearch
    >>> from sktime_cpd.search import Envelope
    >>> X = np.random.default_rng(0).poisson(20, size=(500, 2))
    >>> HierarchicalSearch(family=Envelope(min_shift=30)).fit(X).family_.upper_.round()
    array([50., 50.])
    """

    # With no distribution to go by, quiet training rows do not show a light tail.
    _least_slope = 0.5

    # Set by prepare: each process's mean and its reach on each side, and each
    # node's mean and own reaches.
    _levels: FloatArray
    _reaches: list[FloatArray]
    _nodes: dict[str, Any]

    def __init__(
        self, *, direction: str = "up", min_shift: Any = 0, margin: float = 4
    ) -> None:
        self.direction = direction
        self.min_shift = min_shift
        self.margin = margin

    def prepare(self, tree: Tree, X: FloatArray | None = None) -> Self:
        check_choice("direction", self.direction, _SIDES)
        check_number("margin", self.margin, 0)
        least = per_process("min_shift", self.min_shift, tree, 0, 1e300)
        if X is None:
            raise ValueError(
                "Envelope is learned: fit the search on normal rows first."
            )
        sides, step = _SIDES[self.direction], resolution(X)

        def summarise(series: FloatArray) -> list[FloatArray]:
            level, spread = moments(series)
            return [level] + [
                reach(side * series, side * level, spread, self.margin, step)
                for side in sides
            ]

        ready = self._copy()
        ready._nodes = node_table(X, tree, summarise)
        ready._levels, *own = in_batches(summarise, X.T)
        ready._reaches = [
            np.maximum(peer_reach(X.T, side, alone, self.margin, step), least)
            for side, alone in zip(sides, own, strict=True)
        ]
        by_side = dict(zip(sides, ready._reaches, strict=True))
        ready.lower_ = ready._levels - by_side.get(-1, np.inf)
        ready.upper_ = ready._levels + by_side.get(1, np.inf)
        return ready

    def hypotheses(self, node: Node) -> Hypotheses:
        """Return parameters of the form (mean, unit below, unit above, shift, cap).

        In those units a sample counts as Gaussian with the mean ``shift``.
        """
        sides = _SIDES[self.direction]
        # An anomaly lies as far beyond a leaf's envelope as that from the mean.
        nearest = [extremes(reaches, node)[0] for reaches in self._reaches]
        leaf = len(node.leaves) == 1
        if leaf:
            level, reaches = float(self._levels[node.leaves.positions[0]]), nearest
        else:
            level, *reaches = look_up(self._nodes, node)
            level -= float(self._levels[node.leaves._removed_positions()].sum())
        frame = (level, reaches[-1] / EDGE, reaches[0] / EDGE)
        cap = ROW_EVIDENCE if leaf else math.inf
        members = [
            (*frame, side * 2 * EDGE * least / own, cap)
            for side, least, own in zip(sides, nearest, reaches, strict=True)
        ]
        return Hypotheses((*frame, 0.0, cap), members, None if leaf else sides)

    def log_density(self, y: Any, parameter: Any) -> Any:
        """Return the log-likelihood ratio to the benign parameter, capped."""
        shift, cap = parameter[3:]
        if not shift:
            return 0.0 * y
        ratio = shift * (_standardise(y, parameter) - shift / 2)
        return np.minimum(np.maximum(ratio, -cap), cap)

    def sample(self, parameter: Any, size: int, rng: np.random.Generator) -> Any:
        level, below, above, shift, _ = parameter
        z = rng.normal(shift, size=size)
        return level + z * np.where(z > 0, above, below)

    def summarize(self, y: Any, hypotheses: Hypotheses) -> Sequence[Any]:
        return (_standardise(y, hypotheses.benign),)

    def maximize(
        self, n: int, totals: Sequence[float], hypotheses: Hypotheses
    ) -> tuple[float, Any]:
        mean, options = totals[0] / n, []
        for *frame, least, cap in hypotheses.anomalous:
            shift = max(mean, least) if least > 0 else min(mean, least)
            options.append((n * shift * (mean - shift / 2), (*frame, shift, cap)))
        return max(options)

    def _uncapped(self, parameter: Any) -> Any:
        return (*parameter[:4], math.inf)

    def _divergence(self, parameter: Any, benign: Any) -> float:
        return parameter[3] * parameter[3] / 2

    def _moments(self, parameter: Any) -> tuple[float, float]:
        level, below, above, shift, _ = parameter
        return level + shift * (above if shift > 0 else below), (above + below) / 2


def _standardise(y: Any, parameter: Any) -> Any:
    level, below, above = parameter[:3]
    return (y - level) / (above * (y > level) + below * (y <= level))
