"""The hierarchy over the processes.

Processes are ranked from left to right, so a node is the span of ranks below it.
"""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._persistence import Versioned
from sktime_cpd._typing import IntArray

Span: TypeAlias = tuple[int, int]

#: Ranks, and the sum of two, must fit a 64-bit integer.
MAX_PROCESSES = 2**60
# Trees are built by recursion, and a longer chain of parents is taken for a cycle.
_MAX_LEVELS = 100


@public("sktime_cpd.search")
class Tree(Versioned):
    """A hierarchy whose leaves are the processes.

    ``Tree(n)`` is the balanced binary tree over the processes 0 to ``n - 1``, and
    takes no memory. `from_levels` and `from_parents` build uneven ones.

    Parameters
    ----------
    n_processes : int
        From 1 to ``2**60``.

    Attributes
    ----------
    depth : int
        The steps from the root to the farthest leaf.

    Examples
    --------
    >>> from sktime_cpd.search import Tree
    >>> Tree(1000)
    Tree(1000)
    >>> Tree.from_parents({"web": "dmz", "mail": "dmz", "dmz": "site", "db": "site"})
    <Tree of 3 processes, depth 2>
    """

    def __init__(self, n_processes: int) -> None:
        check_number("n_processes", n_processes, 1, MAX_PROCESSES, integer=True)
        self._size = int(n_processes)
        self.depth = (self._size - 1).bit_length()
        # By rank, each process's label and its position in the user's own order.
        self._labels: list[Hashable] | None = None
        self._positions: IntArray | None = None
        self._ranks: dict[Hashable, int] = {}
        # A span that is not listed is halved, and has no name.
        self._edges: dict[Span, list[int]] = {}
        self._names: dict[Span, Hashable] = {}
        # Whether the unnamed nodes are ours, and may be chosen anew.
        self._halved = False

    @classmethod
    def from_levels(cls, levels: Any, *, binary: bool = True) -> Self:
        """Build a tree from the groups to which each process belongs.

        Parameters
        ----------
        levels : MultiIndex, DataFrame or sequence of tuples
            One entry per process, the coarsest group first. A frame's index names
            the processes, and a missing cell skips a level. Otherwise the tuples
            are the names.
        binary : bool, default=True
            Add unnamed nodes that halve each group of more than two children.
            Pass False if only your own groups can be probed.
        """
        if isinstance(levels, pd.DataFrame):
            labels, rows = levels.index.tolist(), levels.to_numpy(object).tolist()
        else:
            labels = rows = list(levels)
            if not all(isinstance(row, tuple) for row in rows):
                raise TypeError(
                    "levels must be a MultiIndex, a DataFrame or a sequence of tuples, "
                    "with one entry per process."
                )
        paths = [tuple(cell for cell in row if not pd.isna(cell)) for row in rows]
        groups = [[path[: n + 1] for n in range(len(path))] for path in paths]
        return cls._from_groups(labels, groups, binary)

    @classmethod
    def from_parents(cls, parents: Any, *, binary: bool = True) -> Self:
        """Build a tree from the parent of each node.

        Parameters
        ----------
        parents : mapping or Series
            From each node to its parent. Keys that are nobody's parent are the
            processes. A top node has no entry, or the parent None; several top
            nodes get a common root.
        binary : bool, default=True
            See `from_levels`.
        """
        if not isinstance(parents, Mapping | pd.Series):
            raise TypeError("parents must map each node to its parent, as a dict does.")
        above = {k: v for k, v in parents.items() if pd.isna(v) is not True}
        groups: dict[Hashable, list[Hashable]] = {}
        for node, _ in parents.items():
            chain = [node]
            while chain[-1] in above:
                chain.append(above[chain[-1]])
                if len(chain) > _MAX_LEVELS:
                    raise ValueError(
                        f"The parents of {node!r} form a cycle, or more than "
                        f"{_MAX_LEVELS} levels. Give the root no parent."
                    )
            groups[node] = chain[:0:-1]
        inner = set(above.values())
        labels = [node for node in groups if node not in inner]
        return cls._from_groups(labels, [groups[label] for label in labels], binary)

    @classmethod
    def _from_groups(
        cls,
        labels: Sequence[Hashable],
        groups: Sequence[Sequence],
        binary: bool,
        priority: Iterable[int] | None = None,
    ) -> Self:
        """Build from each process's groups; siblings follow their first process."""
        check_choice("binary", binary, (True, False))
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(
                "A tree needs at least one process, and a different name for each."
            )
        if max(map(len, groups)) > _MAX_LEVELS:
            raise ValueError(f"A tree has at most {_MAX_LEVELS} levels; merge some.")
        tree, order = cls(len(labels)), list[int]()

        def grow(members: list[int], level: int) -> None:
            start = len(order)
            children: dict[tuple, list[int]] = {}
            for member in members:
                inside = len(groups[member]) > level
                key = (True, groups[member][level]) if inside else (False, member)
                children.setdefault(key, []).append(member)
            edges = [start]
            for (inside, name), child in children.items():
                if inside:
                    grow(child, level + 1)
                    # A chain of only children is one node, under its lowest name.
                    tree._names.setdefault((edges[-1], len(order)), name)
                else:
                    order.extend(child)
                edges.append(len(order))
            tree._divide(edges, binary)

        grow(list(range(len(labels)) if priority is None else priority), 0)
        tree._halved = bool(binary)
        tree._label(labels, order)
        tree.depth = max(depth for _, depth in tree._nodes())
        return tree

    def _divide(self, edges: list[int], binary: bool) -> None:
        if binary and len(edges) > 3:
            middle = (edges[0] + edges[-1]) / 2
            cut = min(range(1, len(edges) - 1), key=lambda n: abs(edges[n] - middle))
            self._divide(edges[: cut + 1], binary)
            self._divide(edges[cut:], binary)
            edges = [edges[0], edges[cut], edges[-1]]
        if len(edges) > 2:
            self._edges[edges[0], edges[-1]] = edges

    def _label(self, labels: Sequence[Hashable], order: Iterable[int]) -> None:
        """Put the process at position ``order[rank]`` at each rank."""
        self._positions = np.fromiter(order, dtype=np.int64)
        self._labels = [labels[position] for position in self._positions]
        self._ranks = {label: rank for rank, label in enumerate(self._labels)}

    def _reordered(self, labels: Sequence[Hashable], order: Iterable[int]) -> "Tree":
        """Return a tree of the same shape over other processes."""
        tree = Tree(self._size)
        tree.depth, tree._edges, tree._names = self.depth, self._edges, self._names
        tree._label(labels, order)
        return tree

    def _regrouped(self, priority: Iterable[int]) -> "Tree":
        """Return the same named groups, halved with their children in a new order."""
        groups: list[list[Hashable]] = [[] for _ in range(self._size)]
        for span, _ in self._nodes():
            if span in self._names:
                for rank in range(*span):
                    groups[self._position(rank)].append(self._names[span])
        return Tree._from_groups(self._processes(), groups, True, priority)

    def _children(self, span: Span) -> list[Span]:
        start, stop = span
        if span in self._edges:
            return list(itertools.pairwise(self._edges[span]))
        middle = (start + stop + 1) // 2
        return [(start, middle), (middle, stop)] if middle < stop else []

    def _nodes(self) -> Iterator[tuple[Span, int]]:
        """Yield each node with its depth, parents first."""
        pending = [((0, self._size), 0)]
        while pending:
            span, depth = pending.pop()
            yield span, depth
            pending += [(child, depth + 1) for child in self._children(span)]

    def _process(self, rank: int) -> Hashable:
        return rank if self._labels is None else self._labels[rank]

    def _rank(self, process: Any) -> int:
        """Return the rank of a process, or -1 if it is none."""
        if self._labels is not None:
            return self._ranks.get(process, -1)
        known = isinstance(process, int | Integral) and 0 <= int(process) < self._size
        return int(process) if known else -1

    def _position(self, rank: int) -> int:
        return rank if self._positions is None else int(self._positions[rank])

    def _processes(self) -> Sequence[Hashable]:
        """Return the labels in the user's own order."""
        if self._positions is None:
            return range(self._size)
        return [self._process(rank) for rank in np.argsort(self._positions)]

    def __len__(self) -> int:
        return self._size

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tree):
            return NotImplemented
        keys = ("_size", "_labels", "_edges", "_names", "_halved")
        return all(vars(self)[key] == vars(other)[key] for key in keys) and (
            self._processes() == other._processes()
        )

    def __hash__(self) -> int:
        return hash((self._size, self.depth))

    def __repr__(self) -> str:
        if self._labels is None:
            return f"Tree({self._size})"
        return f"<Tree of {self._size:,} processes, depth {self.depth}>"


def read_tree(tree: Any) -> Tree:
    """Return the tree that the parameter ``tree`` describes."""
    if isinstance(tree, Tree):
        return tree
    if isinstance(tree, Mapping | pd.Series):
        return Tree.from_parents(tree)
    if isinstance(tree, pd.MultiIndex | pd.DataFrame):
        return Tree.from_levels(tree)
    raise ValueError(
        "tree must be a search.Tree, a mapping to parents, a MultiIndex or a "
        f"DataFrame of levels; got {tree!r}."
    )
