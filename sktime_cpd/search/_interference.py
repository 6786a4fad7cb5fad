"""The family whose anomaly shows in the shape of the samples more than in the mean."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._params import check_number
from sktime_cpd._typing import FloatArray
from sktime_cpd.search._family import HUGE, TINY, Family, Hypotheses, per_process, total
from sktime_cpd.search._node import Node
from sktime_cpd.search._tree import Tree

# The border and the sub-Gaussian constant that Gafni et al. give to CBRW.
_BORDER, _SUB_GAUSSIAN = 1.0, 0.05


@public("sktime_cpd.search")
class BernoulliInterference(Family):
    """Exponential waits, to which an anomaly adds one of two offsets at random.

    A node with an anomaly below it adds ``offset`` or an unknown amplitude, each
    with probability 1/2. The defaults are scenario 2 of Gafni et al.

    Parameters
    ----------
    benign_rate : float, array-like or mapping, default=0.1
        Events per unit of time in one process.
    amplitudes : sequence of float, default=(1, 5, 10)
        The values that the amplitude may have.
    offset : float, default=-6

    Examples
    --------
    >>> from sktime_cpd.search import BernoulliInterference
    >>> BernoulliInterference(amplitudes=[10])
    BernoulliInterference(amplitudes=[10])
    """

    _rates: Any

    def __init__(
        self,
        *,
        benign_rate: Any = 0.1,
        amplitudes: Sequence[float] = (1, 5, 10),
        offset: float = -6,
    ) -> None:
        self.benign_rate = benign_rate
        self.amplitudes = amplitudes
        self.offset = offset

    def prepare(self, tree: Tree, X: FloatArray | None = None) -> Self:
        check_number("offset", self.offset)
        if np.ndim(self.amplitudes) != 1 or not len(self.amplitudes):
            raise ValueError(
                f"amplitudes must be a sequence of numbers; got {self.amplitudes!r}."
            )
        for amplitude in self.amplitudes:
            check_number("Each of amplitudes", amplitude)
        ready = self._copy()
        ready._rates = per_process("benign_rate", self.benign_rate, tree, TINY, HUGE)
        return ready

    def hypotheses(self, node: Node) -> Hypotheses:
        """Return parameters of the form (rate, one offset, the other offset)."""
        rate = total(self._rates, node)
        members = [(rate, self.offset, amplitude) for amplitude in self.amplitudes]
        return Hypotheses((rate, 0.0, 0.0), members)

    def log_density(self, y: Any, parameter: Any) -> Any:
        rate, *offsets = parameter
        first, second = (np.where(y >= x, rate * (x - y), -np.inf) for x in offsets)
        return math.log(rate / 2) + np.logaddexp(first, second)

    def sample(self, parameter: Any, size: int, rng: np.random.Generator) -> Any:
        rate, first, second = parameter
        offsets = np.where(rng.random(size) < 0.5, first, second)
        return rng.exponential(1 / rate, size) + offsets

    def pool(self, values: FloatArray) -> float:
        """Return the shortest wait."""
        return float(values.min())

    def _divergence(self, parameter: Any, benign: Any) -> float:
        # No benign wait is negative.
        if min(parameter[1:]) < 0:
            return math.inf
        return super()._divergence(parameter, benign)

    def _moments(self, parameter: Any) -> tuple[float, float]:
        rate, first, second = parameter
        spread = math.hypot(1 / rate, (first - second) / 2)
        return 1 / rate + (first + second) / 2, spread

    def _mean_tails(
        self, n: int, mean: float, hypotheses: Hypotheses
    ) -> tuple[float, float]:
        tail = math.exp(-n * (mean - _BORDER) * (mean - _BORDER) / (2 * _SUB_GAUSSIAN))
        return (tail, 1.0) if mean > _BORDER else (1.0, tail)
