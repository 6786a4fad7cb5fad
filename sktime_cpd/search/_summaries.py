"""Summaries of normal rows, for single processes and for every node.

Series are the rows of a matrix here, and NaN is a missing value.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.search._node import Node
from sktime_cpd.search._tree import Span, Tree

#: A level counts as reached if most of this many consecutive rows reach it.
WINDOW = 5
# Cells summarised at once, which bounds the working memory of a wide table.
_BATCH_CELLS = 2**18
# The share of values at each end that is pulled in, so that outliers do no harm.
_WINSORISED = 0.005


def in_batches(
    summarise: Callable[[FloatArray], Any], series: FloatArray
) -> FloatArray:
    """Apply ``summarise`` to a few series at a time, and join on the last axis."""
    size = max(_BATCH_CELLS // series.shape[1], 1)
    parts = [
        np.asarray(summarise(np.ascontiguousarray(series[start : start + size])))
        for start in range(0, len(series), size)
    ]
    return np.concatenate(parts, axis=-1)


def counts(series: FloatArray) -> IntArray:
    """Return the number of values in each series."""
    return (~np.isnan(series)).sum(axis=1)


def order_statistic(ordered: FloatArray, ranks: Any) -> FloatArray:
    """Return one value of each sorted series."""
    return ordered[np.arange(len(ordered)), np.maximum(ranks, 0).astype(np.int64)]


def medians(series: FloatArray) -> FloatArray:
    """Return a middle value of each series."""
    return in_batches(lambda x: order_statistic(np.sort(x), counts(x) // 2), series)


def moments(series: FloatArray) -> FloatArray:
    """Return the winsorised means and standard deviations."""

    def summarise(x: FloatArray) -> tuple[FloatArray, FloatArray]:
        ordered, n = np.sort(x), np.maximum(counts(x), 1)
        cut = np.minimum(np.ceil(_WINSORISED * n), (n - 1) // 2)
        low, high = order_statistic(ordered, cut), order_statistic(ordered, n - 1 - cut)
        rise = np.clip(x, low[:, None], high[:, None]) - low[:, None]
        mean = np.nansum(rise, axis=1) / n
        scatter = np.nansum(np.square(rise - mean[:, None]), axis=1)
        return low + mean, np.sqrt(scatter / np.maximum(n - 1, 1))

    return in_batches(summarise, series)


def _windows(series: FloatArray) -> list[FloatArray]:
    """Return the values at each place of a sliding window that skips gaps."""
    missing = np.isnan(series)
    if missing.any():
        series = np.take_along_axis(series, np.argsort(missing, kind="stable"), axis=1)
    n_windows = max(series.shape[1] - WINDOW + 1, 0)
    return [series[:, lag : lag + n_windows] for lag in range(WINDOW)]


def _highest(series: FloatArray) -> FloatArray:
    return np.fmax.reduce(series, axis=1, initial=-np.inf)


def highest_held(series: FloatArray) -> FloatArray:
    """Return the highest level that a whole window reaches."""
    return _highest(reduce(np.minimum, _windows(series)))


def highest_reached(series: FloatArray) -> FloatArray:
    """Return the highest median of a window."""
    a, b, c, d, e = _windows(series)
    # Neither the least nor the greatest of four values is the median of five.
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return _highest(np.clip(e, np.minimum(low, high), np.maximum(low, high)))


def node_table(
    X: FloatArray, tree: Tree, summarise: Callable[[FloatArray], Any]
) -> dict[str, Any]:
    """Summarise the sum over the root's and each internal node's columns.

    As in a search, a missing value counts as its column's median, and a node is
    missing only if all its leaves are.
    """
    fill = medians(X.T)
    keys: list[int] = []
    batch: list[FloatArray] = []
    parts = []

    def leaf(span: Span) -> tuple[FloatArray, Any]:
        column = tree._position(span[0])
        missing = np.isnan(X[:, column])
        return np.where(missing, fill[column], X[:, column]), missing

    def pooled(span: Span) -> tuple[FloatArray, Any]:
        sums, missing = np.zeros(len(X)), np.ones(len(X), dtype=bool)
        for child in tree._children(span) or [span]:
            values, absent = (leaf if child[1] - child[0] == 1 else pooled)(child)
            sums += values
            missing &= absent
        if len(batch) * len(X) >= _BATCH_CELLS:
            parts.append(np.asarray(summarise(np.array(batch))))
            batch.clear()
        keys.append(_key(tree, span))
        batch.append(np.where(missing, np.nan, sums))
        return sums, missing

    pooled((0, len(tree)))
    parts.append(np.asarray(summarise(np.array(batch))))
    order = np.argsort(keys)
    return {"keys": np.array(keys)[order], "rows": np.hstack(parts).T[order]}


def _key(tree: Tree, span: Span) -> int:
    return span[0] * (len(tree) + 1) + span[1]


def look_up(table: dict[str, Any], node: Node) -> list[float]:
    """Return a node's summaries, which include the leaves removed from it since."""
    key = _key(node.leaves._tree, node.leaves._span)
    return table["rows"][table["keys"].searchsorted(key)].tolist()
