"""What a probe is asked to sample."""

import itertools
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._typing import IntArray
from sktime_cpd.search._tree import Span, Tree


@public("sktime_cpd.search")
class Leaves(Collection[Hashable]):
    """The processes below a node, without those that were already declared.

    ``len`` and ``in`` take constant time, and nothing is listed until you iterate.
    """

    def __init__(self, tree: Tree, span: Span, removed: Collection[int] = ()) -> None:
        self._tree, self._span, self._removed = tree, span, frozenset(removed)

    def __len__(self) -> int:
        return self._span[1] - self._span[0] - len(self._removed)

    def __contains__(self, process: object) -> bool:
        rank = self._tree._rank(process)
        return self._span[0] <= rank < self._span[1] and rank not in self._removed

    def __iter__(self) -> Iterator[Hashable]:
        ranks = (rank for rank in range(*self._span) if rank not in self._removed)
        return map(self._tree._process, ranks)

    @cached_property
    def positions(self) -> IntArray:
        """Where these processes stand in an array that has one entry per process."""
        ranks = np.arange(*self._span)
        if self._removed:
            ranks = np.delete(ranks, [rank - self._span[0] for rank in self._removed])
        order = self._tree._positions
        positions = ranks if order is None else order[ranks]
        positions.flags.writeable = False
        return positions

    def _removed_positions(self) -> list[int]:
        return [self._tree._position(rank) for rank in sorted(self._removed)]

    def __repr__(self) -> str:
        first = ", ".join(map(repr, itertools.islice(self, 3)))
        return f"Leaves({first}{f', ... {len(self):,} in all' * (len(self) > 3)})"


@public("sktime_cpd.search")
@dataclass(frozen=True, eq=False)
class Node:
    """A node of the tree, as a search hands it to a probe or to a family.

    Attributes
    ----------
    leaves : Leaves
        The processes whose aggregate is wanted.
    depth : int
        The steps from the root.
    name : hashable or None
        A leaf's process, or the name that your tree gives to a group.
    """

    leaves: Leaves
    depth: int
    name: Hashable = None


def make_node(
    tree: Tree, span: Span, depth: int, removed: Collection[int] = ()
) -> Node:
    """Return the node at ``span``, less the ``removed`` ranks, which lie in it."""
    leaf = span[1] - span[0] == 1
    name = tree._process(span[0]) if leaf else tree._names.get(span)
    return Node(Leaves(tree, span, removed), depth, name)
