"""Treat the columns of a table as the processes of a search."""

import itertools
import math
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from sktime_cpd._typing import BoolArray, FloatArray, IntArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import MIN_REGIME_ROWS
from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._envelope import Envelope
from sktime_cpd.search._family import Family
from sktime_cpd.search._rates import Bernoulli
from sktime_cpd.search._reach import reach, resolution
from sktime_cpd.search._summaries import WINDOW, counts, moments
from sktime_cpd.search._tree import Tree, read_tree

# Real events cluster, so two or three in a row must not convict a silent process.
_LEAST_PROBABILITY = 0.05
# An episode fills this share of the rows between its ends; less is a recurring habit.
_UNBROKEN = 0.8
# Anomalies are few: episodes in more columns than 3, and than 1 in 10, are a season.
_FEW_COLUMNS, _ONE_IN = 3, 10


def column_labels(chunk: Chunk) -> Sequence[Hashable]:
    """Return the names of the columns, or their positions if names repeat or lack."""
    names, n_columns = chunk.names, chunk.values.shape[1]
    return names if names and len(set(names)) == n_columns else range(n_columns)


def match_columns(tree: Tree, chunk: Chunk) -> IntArray:
    """Return the column of each process: by name, or in order if a side has none."""
    labels = column_labels(chunk)
    if len(labels) != len(tree):
        raise ValueError(
            f"The tree has {len(tree):,} processes, and X has {len(labels):,} columns. "
            "Give each column one leaf."
        )
    columns = {label: column for column, label in enumerate(labels)}
    processes = tree._processes()
    absent = [process for process in processes if process not in columns]
    if not absent:
        return np.array([columns[process] for process in processes])
    if list(range(len(labels))) in (list(labels), list(processes)):
        return np.arange(len(labels))
    raise ValueError(
        f"X has no column for the tree's leaves {absent[:5]}. Name the leaves as the "
        "columns are named."
    )


def tree_over_columns(tree: Any, chunk: Chunk, normal: FloatArray) -> Tree:
    """Return the tree whose processes are the columns, at their positions."""
    labels = column_labels(chunk)
    # Like is pooled with like, so that a loud column drowns few quiet ones.
    loudest_first = np.argsort(-moments(normal.T)[1], kind="stable").tolist()
    if tree is None:
        if not all(isinstance(label, tuple) for label in labels):
            return Tree(len(labels))._reordered(labels, loudest_first)
        tree = Tree.from_levels(labels)
    given = read_tree(tree)
    columns = match_columns(given, chunk)
    if chunk.names is None and (columns == np.arange(len(given))).all():
        labels = given._processes()
    order = [columns[given._position(rank)] for rank in range(len(given))]
    matched = given._reordered(labels, order)
    return matched._regrouped(loudest_first) if given._halved else matched


def default_family(normal: FloatArray) -> Family:
    """Choose a family: counts can only surge, and other values can go either way."""
    if np.nanmin(normal) < 0 or not resolution(normal):
        return Envelope(direction="both")
    if np.nanmax(normal) == 1 and np.nansum(normal) >= MIN_REGIME_ROWS:
        learned = Bernoulli()._learn(normal)
        return Bernoulli(benign_probability=np.maximum(learned, _LEAST_PROBABILITY))
    return Envelope()


def saturated(family: Family, normal: FloatArray) -> BoolArray:
    """Return the flags that are nearly always 1: a test for a rise would never end."""
    high = np.nanmean(normal, axis=0) >= 1 - _LEAST_PROBABILITY
    return high & (isinstance(family, Bernoulli) and not high.all())


def check_support(family: Family, chunk: Chunk) -> None:
    """Refuse a value that the family cannot explain."""
    if family._lowest > -math.inf and (wrong := chunk.values < family._lowest).any():
        row, column = np.argwhere(wrong)[0].tolist()
        raise ValueError(
            f"X is negative at row {row}, column {column_labels(chunk)[column]!r}, "
            f"which {type(family).__name__} cannot explain. Replace the value with "
            "NaN, or use another family."
        )


def unwatched(normal: FloatArray) -> BoolArray:
    """Return the columns that have too few values to learn from."""
    return counts(normal.T) < WINDOW


def with_stand_ins(normal: FloatArray) -> FloatArray:
    """Give the `unwatched` columns a constant, so that every node has a model."""
    empty = unwatched(normal)
    return np.where(empty, 1.0, normal) if empty.any() else normal


def learn(
    family: Family | None, tree: Tree, normal: FloatArray
) -> tuple[Family, BoolArray]:
    """Return the family ready for these rows, and the columns to leave out."""
    left_out, complete = unwatched(normal), with_stand_ins(normal)
    if family is None:
        family = default_family(complete if left_out.all() else normal)
        left_out |= saturated(family, complete)
    return family.prepare(tree, complete), left_out


def ranks(tree: Tree, chosen: BoolArray) -> list[int]:
    """Return the places among the tree's leaves of the chosen columns."""
    return np.flatnonzero(chosen[tree._positions]).tolist()


def warn_of_unwatched(chunk: Chunk, normal: FloatArray) -> None:
    """Name the columns with too few values, or raise if all are such."""
    empty = unwatched(normal)
    if not empty.any():
        return
    if empty.all():
        raise ValueError(
            f"Too few rows: no column has {WINDOW} normal values. Fit on more data."
        )
    names = list(itertools.compress(column_labels(chunk), empty))
    warnings.warn(
        f"{len(names)} columns have fewer than {WINDOW} normal values and are left "
        f"out of the search, among them {names[:5]}. Fit on more rows, or fill in 0 "
        "where a missing count means that nothing happened.",
        stacklevel=5,
    )


def pooled_sample(contrast: Contrast, row: FloatArray, fill: FloatArray) -> float:
    """Return a node's sample from a row; NaN if none of its leaves has a value."""
    positions = contrast.node.leaves.positions
    cells = row[positions]
    missing = np.isnan(cells)
    if missing.any():
        if missing.all():
            return math.nan
        cells = np.where(missing, fill[positions], cells)
    return float(contrast.family.pool(cells))


def _episode(x: FloatArray, step: float) -> slice | None:
    """Return the one stretch in which ``x`` stays beyond the envelope of the rest."""
    width = MIN_REGIME_ROWS
    if len(x) < 3 * width or np.count_nonzero(x != x[0]) < width // 2:
        return None
    smooth = uniform_filter1d(median_filter(x - x[0], WINDOW), width)
    middle = (smooth.min() + smooth.max()) / 2
    side = 1 if smooth[0] < middle else -1
    away = np.flatnonzero(side * (smooth - middle) > 0)
    if len(away) <= width or len(away) < _UNBROKEN * (away[-1] - away[0]):
        return None
    span = slice(away[0] - width // 2, away[-1] + width // 2)
    if span.start < width:  # No normal regime comes before it.
        return None
    rest = side * np.delete(x, span)[None]
    level, spread = moments(rest)
    limit = level + reach(rest, level, spread, Envelope().margin, step)
    return span if np.median(side * x[away]) > limit[0] else None


def without_episodes(normal: FloatArray) -> FloatArray | None:
    """Return the rows with NaN where a column is plainly anomalous, or None."""
    step, episodes = resolution(normal), {}
    for column, values in enumerate(normal.T):
        rows = np.flatnonzero(~np.isnan(values))
        if span := _episode(values[rows], step):
            episodes[column] = rows[span]
    if not 0 < len(episodes) <= max(_FEW_COLUMNS, normal.shape[1] // _ONE_IN):
        return None
    clean = normal.copy()
    for column, rows in episodes.items():
        clean[rows, column] = np.nan
    return clean
