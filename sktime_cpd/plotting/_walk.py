"""The walk of a search, drawn on its tree."""

import bisect
from collections.abc import Iterable
from typing import Any

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd.plotting._axes import axes
from sktime_cpd.search._result import SearchResult
from sktime_cpd.search._tree import Span, Tree

# More names than this would overlap.
_MAX_LABELS = 12
# In square points: the area that all dots share, and the range of the largest dot's.
_INK, _DOT_AREAS = 9000, (30, 160)


def _parents(tree: Tree, spans: Iterable[Span]) -> dict[Span, Span]:
    """Return the parent of each of the nodes and of each of their ancestors."""
    parents: dict[Span, Span] = {}
    children: dict[Span, list[Span]] = {}
    for span in spans:
        above = (0, len(tree))
        while above != span:
            if above not in children:
                children[above] = tree._children(above)
            below = children[above]
            child = below[bisect.bisect_right(below, span[0], key=lambda x: x[0]) - 1]
            parents[child], above = above, child
    return parents


def _layout(root: Span, parents: dict[Span, Span]) -> dict[Span, tuple[float, int]]:
    """Space the lowest drawn nodes evenly, and centre each parent over its own."""
    inner = set(parents.values())
    ends = sorted(span[0] for span in [root, *parents] if span not in inner)
    places = {root: ((len(ends) - 1) / 2, 0)}
    for span, parent in parents.items():
        first, stop = (bisect.bisect_left(ends, edge) for edge in span)
        places[span] = ((first + stop - 1) / 2, places[parent][1] + 1)
    return places


@public("sktime_cpd.plotting")
def plot_walk(result: SearchResult, ax: Any = None) -> Any:
    """Draw the nodes that a search probed, and the way to each anomaly.

    Only probed nodes and their ancestors are drawn, so the picture grows with the
    walk and not with the tree. A node's area shows its samples, and its colour when
    it was last probed.

    Parameters
    ----------
    result : search.SearchResult
        From ``HierarchicalSearch.search`` or ``HierarchicalSearch.trace``.
    ax : matplotlib Axes, default=None
        None makes a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from sktime_cpd import HierarchicalSearch
    >>> from sktime_cpd.plotting import plot_walk
    >>> from sktime_cpd.search import Poisson, SimulatedSource
    >>> family = Poisson(benign_rate=1, min_anomalous_rate=100)
    >>> search = HierarchicalSearch(family=family, n_anomalies=1)
    >>> plot_walk(search.search(SimulatedSource(family, [5]), 16)).get_ylabel()
    'depth'
    """
    if not isinstance(result, SearchResult):
        raise TypeError(
            "result must come from HierarchicalSearch.search or .trace; got a "
            f"{type(result).__name__}."
        )
    ax, tree, walk = axes(ax), result.tree, result.walk
    # A watched column that has recovered is no longer among the anomalies.
    names = list(dict.fromkeys([*result.anomalies, *walk["name"][walk["declared"]]]))
    probed = walk.groupby(["start", "stop"])["row"].agg(["size", "max"])
    spans = [(int(start), int(stop)) for start, stop in probed.index]
    found = [(rank, rank + 1) for rank in map(tree._rank, names)]
    parents = _parents(tree, [*spans, *found])
    places = _layout((0, len(tree)), parents)

    def draw_edges(links: dict[Span, Span], **style: Any) -> None:
        gap = (np.nan, np.nan)
        points = [p for a, b in links.items() for p in (places[a], places[b], gap)]
        ax.plot(*np.reshape(points, (-1, 2)).T, zorder=1, **style)

    draw_edges(parents, color="0.75", linewidth=0.7)
    draw_edges(_parents(tree, found), color="C3", linewidth=1.8)
    if spans:
        largest = np.clip(_INK / len(spans), *_DOT_AREAS)
        dots = ax.scatter(
            *np.transpose([places[span] for span in spans]),
            s=largest * (0.1 + 0.9 * probed["size"] / probed["size"].max()),
            c=probed["max"],
            linewidths=0,
        )
        ax.figure.colorbar(dots, ax=ax, label="last probed at")
    for number, (name, span) in enumerate(zip(names, found, strict=True)):
        ax.plot(*places[span], "o", color="C3", markersize=14, fillstyle="none")
        if len(found) <= _MAX_LABELS:
            below = {"xytext": (0, -19 - 10 * (number % 2)), "ha": "center"}
            ax.annotate(str(name), places[span], textcoords="offset points", **below)
    depth = max(depth for _, depth in places.values())
    ax.set(
        title=f"{result.status}: {len(found)} named in {result.n_samples:,} samples",
        xlabel=f"probed part of the tree over {len(tree):,} processes",
        ylabel="depth",
        xticks=[],
        yticks=range(0, depth + 1, depth // 10 + 1),
        ylim=(1.15 * depth + 0.5, -0.5),
    )
    return ax
