"""The evidence that samples give about one node, and the samples that it takes."""

import math
import sys
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sktime_cpd._stats.kinds import kind_of
from sktime_cpd._typing import FloatArray
from sktime_cpd.search._family import CERTAIN, Family, Hypotheses
from sktime_cpd.search._node import Node

#: Samples per child in a fixed test, beyond which the simulation takes too long.
MAX_SAMPLE_SIZE = 2_000
# The sizes that are tried: every small one, and then steps of a fifth.
_SIZES = sorted({*range(1, 9), *np.geomspace(9, MAX_SAMPLE_SIZE, 30).round().tolist()})
# Simulated tests per size, which give a probability to within 0.01.
_TRIALS = 2_000
# Where mean and spread move alike, as an exponential's do, the level is named.
_LEVEL_PREFERENCE = 0.9


@lru_cache(maxsize=4096)
def _memo(*key: Any) -> dict[Any, Any]:
    """Return the store for simulated results, which later searches share."""
    return {}


class Contrast:
    """One node's benign hypothesis against its anomalous set.

    With ``known``, the set is narrowed to one parameter.
    """

    def __init__(self, family: Family, node: Node, known: bool = False) -> None:
        self.family, self.node = family, node
        self.hypotheses = Hypotheses(*family.hypotheses(node))
        benign, anomalous, _ = self.hypotheses
        if not len(anomalous) or (known and len(anomalous) > 1):
            raise ValueError(
                f"{type(family).__name__} gives {len(anomalous)} anomalous parameters. "
                "A search needs at least one, and policy='irw' exactly one: the true."
            )
        if known:
            self.hypotheses = Hypotheses(benign, anomalous)

    def log_ratio(self, y: float, parameter: Any) -> float:
        return self.family._log_ratio(y, parameter, self.hypotheses.benign)

    def row_ratios(self, y: FloatArray) -> list[float]:
        """Return each sample's log ratio for an even mix of the listed anomalies."""
        members = [self.family._uncapped(x) for x in self.hypotheses.anomalous]
        ratios = np.logaddexp.reduce(self._log_ratios(y, members))
        return (ratios - math.log(len(members))).tolist()

    def summarize(self, y: float) -> list[float]:
        """Return the statistics of one sample, which add up over samples."""
        if self.hypotheses.bounds is None:
            return [self.log_ratio(y, member) for member in self.hypotheses.anomalous]
        return [float(part) for part in self.family.summarize(y, self.hypotheses)]

    def maximize(self, n: int, totals: Sequence[float]) -> tuple[float, Any]:
        """Return the GLLR (equation 13) and the estimate (14) from ``n`` samples."""
        if not n:
            return 0.0, self.hypotheses.anomalous[0]
        if self.hypotheses.bounds is None:
            best = max(totals)
            return best, self.hypotheses.anomalous[totals.index(best)]
        ratio, estimate = self.family.maximize(n, totals, self.hypotheses)
        # Only a sample whose square overflows gives NaN, which must end the test.
        return -CERTAIN if math.isnan(ratio) else min(float(ratio), CERTAIN), estimate

    def kind(self, n: int, totals: Sequence[float]) -> str:
        """Name the difference between the estimate and the benign parameter."""
        mean, std = self.family._moments(self.maximize(n, totals)[1])
        normal_mean, normal_std = self.family._moments(self.hypotheses.benign)
        if abs(mean - normal_mean) >= _LEVEL_PREFERENCE * abs(std - normal_std):
            return kind_of("level", mean - normal_mean)
        return kind_of("spread", std - normal_std)

    @cached_property
    def _simulated(self) -> dict[Any, Any]:
        """The results simulated so far for this family and these hypotheses."""
        kind: Any = type(self.family)
        # A user's family may keep what it learned in private attributes; ours put it
        # all in the hypotheses.
        ours = kind.__module__.startswith("sktime_cpd")
        settings = {
            k: v for k, v in vars(self.family).items() if k[0] != "_" or not ours
        }
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            return _memo(kind, repr(settings), repr(self.hypotheses))

    @cached_property
    def divergence(self) -> float:
        """The evidence per sample, on average, of the faintest anomaly."""
        benign, anomalous, _ = self.hypotheses
        simulated = type(self.family)._divergence is Family._divergence
        store = self._simulated if simulated else {}
        if "divergence" not in store:
            divergences = (self.family._divergence(x, benign) for x in anomalous)
            store["divergence"] = min(divergences)
        return store["divergence"]

    def sample_size(self, n_children: int, confidence: float, seed: int) -> int:
        """Return the fewest samples per child that send a fixed test the right way.

        Among ``n_children`` like this node, the test must step back if all are
        benign and enter the anomalous one otherwise, each with a probability above
        ``confidence``. That is simulated for every member of the anomalous set.
        """
        key = (n_children, confidence, seed)
        if key not in self._simulated:
            self._simulated[key] = self._smallest_size(*key)
        return self._simulated[key]

    def _smallest_size(self, n_children: int, confidence: float, seed: int) -> int:
        rng = np.random.default_rng(seed)
        parameters = [self.hypotheses.benign, *self.hypotheses.anomalous]
        totals: list[Any] = [0.0] * len(parameters)
        error = math.sqrt(confidence * (1 - confidence) / _TRIALS)
        drawn = 0
        for size in map(int, _SIZES):
            scores = []
            for number, parameter in enumerate(parameters):
                y = self.family.sample(parameter, (size - drawn) * _TRIALS, rng)
                parts = self._summarize_all(np.asarray(y, dtype=np.float64))
                totals[number] += parts.reshape(len(parts), -1, _TRIALS).sum(axis=1)
                trials = totals[number].T.tolist()
                scores.append(np.sort([self.maximize(size, t)[0] for t in trials]))
            drawn, (benign, *anomalous) = size, scores
            # All benign children score at most 0; an anomalous one beats 0 and them.
            chances = [np.mean(benign <= 0) ** n_children] + [
                np.mean(
                    (s > 0) * (benign.searchsorted(s) / _TRIALS) ** (n_children - 1)
                )
                for s in anomalous
            ]
            if min(chances) >= min(confidence + 2 * error, 1):
                break
        return drawn

    def _summarize_all(self, y: FloatArray) -> FloatArray:
        _, anomalous, bounds = self.hypotheses
        if bounds is not None:
            return np.array(self.family.summarize(y, self.hypotheses))
        return self._log_ratios(y, anomalous)

    def _log_ratios(self, y: FloatArray, members: Sequence[Any]) -> FloatArray:
        density, benign = self.family.log_density, self.hypotheses.benign
        with np.errstate(invalid="ignore", over="ignore"):
            ratios = np.array([density(y, x) for x in members]) - density(y, benign)
        return np.where(np.isnan(ratios), 0, ratios.clip(-CERTAIN, CERTAIN))
