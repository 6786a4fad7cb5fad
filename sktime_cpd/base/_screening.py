"""Find the clear changes inside one training column.

Screening must find steps that would spoil the reference, and leave alone the
wander of an autocorrelated series, which calibration has to see.
"""

import itertools

import numpy as np

from sktime_cpd._stats.autoregression import burg
from sktime_cpd._stats.segmentation import seeded_splits
from sktime_cpd._stats.series import despike, middle, robust_scale
from sktime_cpd._typing import FloatArray, IntArray

# A shorter stretch is a spike, and no regime.
_SHORTEST = 4
# Bounds the time spent on a series that steps all the time.
_MAX_CANDIDATES = 400
# Steps are in standard deviations of the rows around them.
_SMALL_STEP = 0.4
_LARGE_STEP = 2.5
# A column with more steps than this moves as a habit: only large ones are changes.
_FEW = 12
# Beyond the first few, this many counts of steps are tried, about 30% apart.
_TRIED_COUNTS = 14
# So many of the strongest splits are likely even if an autoregression explains them.
_ALWAYS_TRIED = 6
# Two lags describe wander, and are too few to imitate a step.
_ORDER = 2
# A column is sparse if it moves on less than this share of its rows.
_SPARSE_SHARE = 0.2
# A chance cluster of rare events gains about this much more than Gaussian noise can.
_SPARSE_PENALTY = 3
# Moves are capped at this quantile, so that an outlier is no change of spread.
_SPREAD_QUANTILE = 0.99


def _sparse(x: FloatArray) -> bool:
    """Tell whether ``x`` stands still but for rare events."""
    return bool(np.mean(np.diff(x) != 0) < _SPARSE_SHARE)


def _candidates(x: FloatArray, min_gain: float) -> list[int]:
    """Return splits, the strongest first, each from an interval free of the others."""
    found = seeded_splits(np.append(0.0, np.cumsum(x)), _SHORTEST, min_gain)
    found = found[np.argsort(-found[:, 0], kind="stable")]
    splits: list[int] = []
    while len(found) and len(splits) < _MAX_CANDIDATES:
        split = found[0, 2]
        splits.append(int(split))
        found = found[(found[:, 1] >= split) | (found[:, 3] <= split)]
    return splits


def _centred(x: FloatArray, splits: list[int]) -> FloatArray:
    edges = np.array([0, *sorted(splits), len(x)])
    lengths = np.diff(edges)
    return x - np.repeat(np.add.reduceat(x, edges[:-1]) / lengths, lengths)


def _best_prefix(x: FloatArray, splits: list[int], penalty: float) -> list[int]:
    """Let steps compete with an autoregression to explain the series."""

    def cost(count: int) -> float:
        residuals = _centred(x, splits[:count])
        variance = residuals.var() * burg(residuals, _ORDER)[1]
        return len(x) * np.log(variance + 1e-12) + penalty * count

    counts = {
        *range(_FEW),
        *np.geomspace(_FEW, _MAX_CANDIDATES, _TRIED_COUNTS).astype(int),
    }
    tried = sorted({min(count, len(splits)) for count in counts} | {len(splits)})
    return sorted(splits[: min(tried, key=cost)])


def _prune(x: FloatArray, splits: list[int], step: float, min_gain: float) -> list[int]:
    """Merge neighbours, the most alike first, until each step is large and sure."""
    sums, squares = (np.append(0.0, np.cumsum(power)) for power in (x, x * x))
    edges = np.array([0, *splits, len(x)])
    while len(edges) > 2:
        n = np.diff(edges)
        means = np.diff(sums[edges]) / n
        scatter = np.maximum(np.diff(squares[edges]) - n * means**2, 0)
        pair = n[1:] + n[:-1]
        size = np.diff(means) ** 2 / ((scatter[1:] + scatter[:-1]) / pair + 1e-12)
        margin = np.minimum(size / step**2, size * n[1:] * n[:-1] / pair / min_gain)
        if margin.min() >= 1:
            break
        edges = np.delete(edges, margin.argmin() + 1)
    return edges[1:-1].tolist()


def _standardised(x: FloatArray) -> FloatArray:
    """Return ``x`` in units of its noise from row to row, which steps leave alone."""
    scale = robust_scale(np.diff(x)) / np.sqrt(2) or x.std()
    return (x - middle(x)) / (scale or 1.0)


def _moves(x: FloatArray) -> FloatArray:
    """Return a series whose level is the spread of ``x``, from its second row on."""
    # The root of a distance is close to Gaussian for most distributions.
    roots = np.sqrt(np.abs(np.diff(x)))
    return np.minimum(roots, np.quantile(roots, _SPREAD_QUANTILE))


def _steps(x: FloatArray) -> list[int]:
    if len(x) < 4 * _SHORTEST:
        return []
    x = _standardised(x)
    # Above the largest gain of noise, which is near 2 log n.
    penalty = 3 * np.log(len(x)) + 4
    if _sparse(x):
        penalty *= _SPARSE_PENALTY
    splits = _candidates(x, penalty)
    if not splits:
        return []
    splits = _best_prefix(x, splits, penalty)
    coefficients, share = burg(_centred(x, splits), _ORDER)
    long_run = max(share / (1 - coefficients.sum()) ** 2, 1.0)
    splits = _prune(x, splits, _SMALL_STEP, penalty * long_run)
    if len(splits) > _FEW:
        splits = _prune(x, splits, _LARGE_STEP, penalty * long_run)
    return splits


def level_changes(x: FloatArray) -> IntArray:
    """Return the rows at which the level of ``x`` steps."""
    rows = np.flatnonzero(~np.isnan(x))
    return rows[_steps(despike(x[rows]))] if len(rows) > 1 else rows[:0]


def spread_changes(x: FloatArray) -> IntArray:
    """Return the rows at which the spread of ``x``, a series without steps, changes."""
    rows = np.flatnonzero(~np.isnan(x))
    if len(rows) < 3 or _sparse(x[rows]):
        return rows[:0]
    return rows[1:][_steps(_moves(x[rows]))]


def likely_changes(x: FloatArray) -> list[int]:
    """Return more rows than have a change of level or spread, for a test to sift."""
    rows, penalty = [], 2 * np.log(len(x))
    for offset, view in enumerate((despike(x), _moves(x))):
        view = _standardised(view)
        splits = _candidates(view, penalty)
        if len(splits) > _ALWAYS_TRIED:
            splits = [*splits[:_ALWAYS_TRIED], *_best_prefix(view, splits, penalty)]
        rows += [offset + split for split in splits]
    return rows


def spans(changes: IntArray, n_rows: int) -> list[slice]:
    """Return the stretches between changes."""
    edges = np.unique([0, *changes, n_rows]).tolist()
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]
