"""Prepare the rows that a model of the evidence is trained and tested on."""

import numpy as np

from sktime_cpd._cusum import monitor
from sktime_cpd._typing import BoolArray, FloatArray, IntArray
from sktime_cpd.base._training import MIN_REGIME_ROWS, Training

# Each label has charts of its own, which cost time and false alarms.
_MAX_LABELS = 8
# Steps per standard deviation; rounding to them adds under 0.01% of variance.
_GRID = 32
# Fewer rows cannot be divided for training and testing.
_MIN_ROWS = 10
# Held-out rows come from few and long blocks, since each edge leaks a little.
_BLOCK_ROWS, _MAX_BLOCKS = 100, 8


def with_past(innovations: FloatArray) -> FloatArray:
    """Put ``HISTORY`` missing rows before the innovations."""
    past = np.full((monitor.HISTORY, innovations.shape[1]), np.nan)
    return np.vstack([past, innovations])


def for_training(innovations: FloatArray) -> FloatArray:
    """Round innovations far below their noise.

    Training amplifies the last digits, which differ between units of measurement.
    """
    return np.round(innovations * _GRID) / _GRID


def held_out(innovations: FloatArray, share: float) -> BoolArray:
    """Choose the rows that a network must not be trained on.

    They are the ends of a few contiguous blocks, so that both sides span the whole
    reference and yet share little through autocorrelation.
    """
    rows = np.flatnonzero(~np.isnan(innovations).all(axis=1))
    if len(rows) < _MIN_ROWS:
        raise ValueError(
            f"Too few rows: only {len(rows)} are left to train on, once sparse columns "
            "and bursts are set aside. Fit on more normal data."
        )
    chosen = np.zeros(len(innovations), dtype=bool)
    for block in np.array_split(
        rows, min(max(len(rows) // _BLOCK_ROWS, 1), _MAX_BLOCKS)
    ):
        chosen[block[-round(share * len(block)) :]] = True
    return chosen


def labelled_classes(training: Training) -> IntArray:
    """Return a class per row: 0 for normal, then one per labelled kind of change.

    Labels that are rare, or beyond the most frequent few, share a class.
    """
    regimes = training.labels.regimes
    assert regimes is not None
    counts = np.bincount(regimes)
    frequent = 1 + np.argsort(-counts[1:], kind="stable")[:_MAX_LABELS]
    own = np.sort(frequent[counts[frequent] >= MIN_REGIME_ROWS])
    classes = np.full(len(counts), max(len(own), 1))
    classes[0], classes[own] = 0, np.arange(1, len(own) + 1)
    return classes[regimes]
