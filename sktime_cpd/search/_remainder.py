"""The part of the tree that is still searched, and the order of its patrols.

A node is blind if the faintest anomaly is lost in its aggregate. Patrol 0 visits the
largest nodes that are not blind, from left to right. Each further patrol does the
same for an anomaly ten times as large, and so has fewer nodes to visit.
"""

import bisect

from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._family import Family
from sktime_cpd.search._local import Rules, is_blind
from sktime_cpd.search._node import make_node
from sktime_cpd.search._tree import Span, Tree

#: The patrols that take turns between two tests at the root. The finer ones have
#: more nodes to visit, and so more turns.
ROUND = (0, 0, 1, 1, 0, 0, 2, 2, 0, 0, 1, 3, 3)
# Ten times the shift has a hundred times the divergence.
_GAIN = 100
# Bounds the memory of a search over a huge tree.
_CACHED_NODES = 1024


class Remainder:
    """A tree without the sorted ranks in ``removed``, a list that is kept current."""

    def __init__(
        self, rules: Rules, tree: Tree, family: Family, removed: list[int]
    ) -> None:
        self.rules, self.tree, self.family, self.removed = rules, tree, family, removed
        self._contrasts: dict[Span, Contrast] = {}

    def remove(self, rank: int) -> None:
        bisect.insort(self.removed, rank)
        self._forget(rank)

    def restore(self, rank: int) -> None:
        self.removed.remove(rank)
        self._forget(rank)

    def _forget(self, rank: int) -> None:
        for span in [x for x in self._contrasts if x[0] <= rank < x[1]]:
            del self._contrasts[span]

    def has_leaf(self, span: Span) -> bool:
        return len(self._removed_from(span)) < span[1] - span[0]

    def _removed_from(self, span: Span) -> list[int]:
        ranks = self.removed
        return ranks and ranks[slice(*(bisect.bisect_left(ranks, x) for x in span))]

    def contrast(self, span: Span, depth: int) -> Contrast:
        if span not in self._contrasts:
            if len(self._contrasts) >= _CACHED_NODES:
                self._contrasts.clear()
            node = make_node(self.tree, span, depth, self._removed_from(span))
            known = self.rules.policy == "irw"
            self._contrasts[span] = Contrast(self.family, node, known)
        return self._contrasts[span]

    def children(self, path: list[Span]) -> list[Span]:
        """Return the children that still have a leaf; a lone process is its own."""
        span = path[-1] if path else (0, len(self.tree))
        children = self.tree._children(span) or [span]
        return [x for x in children if self.has_leaf(x)]

    def is_blind(self, span: Span, depth: int, patrol: int = 0) -> bool:
        if self.rules.policy == "ds":
            return span[1] - span[0] > 1
        return is_blind(self.rules, self.contrast(span, depth), gain=_GAIN**patrol)

    def needs(self, patrol: int) -> bool:
        """Tell whether a patrol would see more than a test at the root."""
        if self.rules.concludes and not patrol:
            return True
        return any(self.is_blind(child, 1, patrol) for child in self.children([]))

    def next_stop(self, patrol: int, cursor: int, route: list[Span]) -> Span | None:
        """Return a patrol's first node that ends after ``cursor``, if one is left.

        ``route``, the blind nodes above its previous node, becomes those above this.
        """
        while True:
            while route and not route[-1][0] <= cursor < route[-1][1]:
                route.pop()
            span = next((x for x in self.children(route) if x[1] > cursor), None)
            if span is None:
                if not route:
                    return None
                cursor = route[-1][1]
            elif self.is_blind(span, len(route) + 1, patrol):
                cursor = max(cursor, span[0])
                route.append(span)
            else:
                return span
