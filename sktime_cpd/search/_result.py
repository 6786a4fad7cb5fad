"""What a search returns."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import pandas as pd

from sktime_cpd._exports import public
from sktime_cpd.search._node import make_node
from sktime_cpd.search._tree import Tree


class Step(NamedTuple):
    """One sample of a walk; see `SearchResult.walk`."""

    row: int
    start: int
    stop: int
    depth: int
    test: str
    value: float
    statistic: float
    threshold: float
    declared: bool


class Trail:
    """Collects the steps from the time ``origin`` on. Copies of a state share it."""

    def __init__(self, origin: int) -> None:
        self.origin, self.steps = origin, list[Step]()

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def record(self, time: int, steps: Iterable[Step]) -> Iterator[Step]:
        """Pass on the steps of a chunk that starts at ``time``, and keep them."""
        first = time - self.origin
        # The alarm budget runs rows again if it tried them at the wrong threshold.
        while self.steps and self.steps[-1].row >= first:
            self.steps.pop()
        for step in steps:
            self.steps.append(step._replace(row=first + step.row))
            yield step


@public("sktime_cpd.search")
@dataclass(frozen=True)
class SearchResult:
    """The outcome of a search.

    Attributes
    ----------
    anomalies : list
        The processes that passed a leaf test, in that order. Nobody is ever named
        on less evidence, however the search ended. With ``arl``, those that have
        recovered since are left out.
    n_samples : int
        The probes spent.
    status : {"found", "none", "undecided"}
        "found": the search is complete. "none": it is complete, and no process is
        anomalous. "undecided": the data or the budget ended first.
    evidence : list of float
        The leaf statistic of each anomaly, in nats.
    tree : Tree
    """

    anomalies: list[Hashable]
    n_samples: int
    status: str
    evidence: list[float] = field(repr=False)
    tree: Tree = field(repr=False)
    _steps: list[tuple] = field(repr=False, compare=False)

    @cached_property
    def walk(self) -> pd.DataFrame:
        """One row per probe.

        The columns are ``row`` (of ``X``, or the number of the probe); ``start``
        and ``stop`` (the node's range of leaves, counted from the tree's left);
        ``depth``; ``test`` ("children", "leaf" or "patrol", and with ``arl`` also
        "lookout" or "suspect"); the sample's ``value``;
        the node's ``statistic`` after it; a leaf test's ``threshold``; whether the
        leaf was ``declared``; and the node's ``name``.
        """
        walk = pd.DataFrame(self._steps, columns=list(Step._fields))
        names = [make_node(self.tree, step[1:3], 0).name for step in self._steps]
        walk["name"] = pd.Series(names, dtype=object)
        return walk.astype(Step.__annotations__)


def make_result(
    tree: Tree, state: dict[str, Any], steps: Sequence[Step]
) -> SearchResult:
    """Describe a walk's state, and the steps that led to it."""
    found = state["found"]
    decided = state["finished"] and not state["inconclusive"]
    return SearchResult(
        [tree._process(rank) for rank, _ in found],
        state["samples"],
        ("found" if found else "none") if decided else "undecided",
        [evidence for _, evidence in found],
        tree,
        [tuple(step) for step in steps],
    )
