"""Trace an alarm on mixed or derived columns back to the columns that went in."""

import numpy as np

from sktime_cpd._stats.kinds import (
    column_evidence,
    moment_kind,
    step_kind,
    swings_both_ways,
)
from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.preprocessing._covariance import inverse_root
from sktime_cpd.preprocessing._whitener import Whitener

#: Rows that a pipeline remembers: the latest of a change, and those before it.
HISTORY = 192
_CHANGED_ROWS = 64
_FEWEST_BEFORE = 5
# Rows before the onset that may show a wider spread, which is dated too late.
_LEAD = 8
_OPPOSITE = {"level up": "level down", "level down": "level up"}


def mixes(loadings: FloatArray) -> bool:
    """Tell whether some output depends on more than one input."""
    return bool((np.count_nonzero(loadings, axis=1) > 1).any())


def through(
    loadings: FloatArray, evidence: FloatArray, kind: str
) -> tuple[FloatArray, str]:
    """Give each input the evidence of the output that it drives most."""
    evidence = np.maximum(np.nan_to_num(evidence), 0)
    weights = np.square(loadings)
    weights /= np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
    traced = (weights * evidence[:, None]).max(axis=0)
    if loadings[evidence.argmax(), traced.argmax()] < 0:
        kind = _OPPOSITE.get(kind, kind)
    return traced, kind


def _departures(
    witness: Whitener, rows: FloatArray, span: int, calm: int
) -> FloatArray:
    """Standardise the last ``span`` rows by the ``calm`` rows before them.

    The training rows stand in for those unless they clearly differ. ``_LEAD``
    earlier rows come first.
    """
    z = witness._errors(witness._origin.copy(), rows) / witness._scale
    changed = z[-min(span, _CHANGED_ROWS) - _LEAD :].copy()
    for before, after in zip(z[:-span][::-1][:calm].T, changed.T, strict=True):
        before = before[~np.isnan(before)]
        if len(before) < _FEWEST_BEFORE:
            continue
        level, scale = np.median(before), robust_scale(before)
        root = np.sqrt(len(before))
        scale = scale if scale and abs(np.log(scale)) * root > 4 else 1.0
        after -= level if abs(level) * root > 3.5 * scale else 0.0
        after /= scale
    return changed


def _suspects(z: FloatArray, precision: FloatArray) -> IntArray:
    """Return the fewest columns without which the others look as they always did."""
    precision, left = precision.copy(), np.ones(len(precision), dtype=bool)
    seen, z = ~np.isnan(z), np.nan_to_num(z)
    products = z @ precision
    order, gains = [], []
    for _ in range(len(precision)):
        # Each column's surprise, given the columns that are left.
        scale = np.sqrt(np.where(left, np.diag(precision), 1.0))
        evidence = column_evidence(np.where(seen, products / scale, np.nan))
        j = int(np.where(left, evidence, -np.inf).argmax())
        order.append(j)
        gains.append(evidence[j] - 3 - np.log(len(precision)))
        slopes = precision[j] / precision[j, j]
        products -= np.outer(products[:, j], slopes)
        precision -= np.outer(precision[j], slopes)
        left[j] = False
    return np.array(order[: np.cumsum([0, *gains]).argmax()], dtype=np.int64)


def examine(
    witness: Whitener,
    rows: FloatArray,
    span: int,
    calm: int,
    mixed: bool,
    evidence: FloatArray,
    kind: str,
) -> tuple[FloatArray, str]:
    """Revise a traced explanation by the ``rows`` that end at its alarm.

    Whitening spreads one column's move over all that are correlated with it, and
    only the signs, which evidence does not have, tell them apart. A change that
    shows in no column's level or spread keeps its traced explanation.
    """
    z = _departures(witness, rows, span, calm)
    root = inverse_root(witness._correlation)
    precision = root @ root
    suspects = _suspects(z[_LEAD:], precision) if mixed else np.empty(0, dtype=np.int64)
    if not len(suspects):
        leader = z[:, evidence.argmax()]
        plain = None if swings_both_ways(leader) else step_kind(leader[_LEAD:])
        return evidence, plain or kind
    # The suspects' errors when they are predicted from the columns that did not move.
    covariance = np.linalg.inv(precision[np.ix_(suspects, suspects)])
    errors = np.nan_to_num(z) @ precision[:, suspects] @ covariance
    errors /= np.sqrt(np.diag(covariance))
    errors[np.isnan(z[:, suspects])] = np.nan
    found = column_evidence(errors[_LEAD:])
    evidence = np.zeros(len(precision))
    evidence[suspects] = found
    leader = errors[:, found.argmax()]
    if not kind.startswith(("level", "spread")):
        return evidence, kind
    if swings_both_ways(leader):
        return evidence, "spread up"
    seen = step_kind(leader[_LEAD:]) or moment_kind(leader[_LEAD:])
    return evidence, kind if seen == "shape" else seen
