"""The evidence against one column of a watched table, and the threshold for it.

It is a CUSUM of the rows' log-likelihood ratios, so it grows with both the size and
the length of an anomaly. Real columns often leave their benign model a little or
briefly, and one threshold on this sum can pass over both kinds.
"""

import heapq
import math
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sktime_cpd._typing import FloatArray
from sktime_cpd.base._training import MIN_REGIME_ROWS
from sktime_cpd.search._columns import learn
from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._family import ROW_EVIDENCE, Family
from sktime_cpd.search._node import make_node
from sktime_cpd.search._summaries import WINDOW
from sktime_cpd.search._tree import Tree

Evidence: TypeAlias = dict[str, Any]

# A column has recovered once it has looked plainly benign for as long as a regime.
_RECOVERED = MIN_REGIME_ROWS * ROW_EVIDENCE
# The highest peaks, from which the tail is extrapolated; lower ones are not in it.
_PEAKS = 10
# One real incident among the training rows must not set the tail's slope, so a peak
# counts as at most this multiple of the tail's base.
_LARGEST_RATIO = 10
# Half the width of a 95% interval, in standard errors.
_Z = 1.96


class Thresholds(NamedTuple):
    """What a watch learns about its false declarations."""

    threshold: float
    arl_interval: tuple[float, float]
    #: The factor that puts one row's ratio on the scale of `threshold`, or 0.
    spike_weight: float = 0.0


def new_evidence(onset: int) -> Evidence:
    """Return the evidence just before the row at ``onset``."""
    return {
        "onset": onset,
        "score": 0.0,  # the CUSUM for an anomaly, in nats
        "peak": 0.0,  # its highest value
        "calm": 0.0,  # the CUSUM for the anomaly's end
        "wildest": 0.0,  # the largest ratio
        "recent": [0.0] * (WINDOW - 1),  # the latest ratios
    }


def add_row(evidence: Evidence, ratio: float) -> None:
    """Add one row's ratio. A burst shorter than `WINDOW` rows counts for little."""
    recent = evidence["recent"]
    most = max(min(recent), ROW_EVIDENCE)
    evidence["wildest"] = max(evidence["wildest"], ratio)
    evidence["recent"] = [*recent[1:], ratio]
    evidence["score"] = max(evidence["score"] + min(ratio, most), 0.0)
    evidence["peak"] = max(evidence["peak"], evidence["score"])
    evidence["calm"] = max(evidence["calm"] + min(-ratio, ROW_EVIDENCE), 0.0)


def recovered(evidence: Evidence) -> bool:
    """Tell whether the column has plainly been benign for a while."""
    return evidence["calm"] >= _RECOVERED


def is_open(evidence: Evidence) -> bool:
    """Tell whether an undeclared column is still worth following."""
    return evidence["score"] > 0 and not recovered(evidence)


def excursions(ratios: Iterable[float]) -> list[Evidence]:
    """Return the evidence of each rise of the score from 0. The last may be open."""
    rises: list[Evidence] = []
    rising = False
    for row, ratio in enumerate(ratios):
        if not rising and ratio > 0:
            rises.append(new_evidence(row))
        if rising or ratio > 0:
            add_row(rises[-1], ratio)
            rising = is_open(rises[-1])
    return rises


def held_out(family: Family | None, tree: Tree, rows: FloatArray) -> list[Evidence]:
    """Return the rises of all columns in each half, under the other half's model."""
    halves, rises = np.array_split(rows, 2), []
    leaves = [(span, depth) for span, depth in tree._nodes() if span[1] - span[0] == 1]
    for past, future in (halves, halves[::-1]):
        model, unwatched = learn(family, tree, past)
        for span, depth in leaves:
            if not unwatched[column := tree._position(span[0])]:
                values = future[:, column]
                contrast = Contrast(model, make_node(tree, span, depth))
                rises += excursions(contrast.row_ratios(values[~np.isnan(values)]))
    return rises


def _rise(run_lengths: float) -> float:
    """Return log(threshold / base) over the slope, for a multiple of the rows seen.

    A new peak of a power law passes that threshold with the chance asked for, on
    average over the errors of base and slope. Weissman's quantile, which takes both
    for exact, is passed several times as often.
    """
    return _PEAKS * (((_PEAKS + 1) * run_lengths) ** (1 / _PEAKS) - 1)


def threshold_for(
    arl: float, peaks: list[float], shape: tuple[int, ...], least_slope: float
) -> Thresholds:
    """Return the threshold that one peak in ``arl`` rows reaches.

    ``shape`` is that of the table that gave the peaks. Their tail is taken for a
    power law, whose slope is Hill's estimate.
    """
    n_rows, n_columns = shape
    *top, base = heapq.nlargest(_PEAKS + 1, [*peaks, *[ROW_EVIDENCE] * (_PEAKS + 1)])
    slope = float(np.log(np.minimum(np.divide(top, base), _LARGEST_RATIO)).mean())
    multiple = arl / n_rows
    rise = slope * _rise(multiple)
    if multiple > 1:
        # Far beyond the rows seen, a threshold that outgrew the run length would hide
        # every anomaly on the strength of ten peaks.
        rise = min(rise, slope * _rise(1) + math.log(multiple))
    rise = max(rise, least_slope * math.log(_PEAKS * multiple))
    learned = base * math.exp(rise)
    # Under a true model, a column's CUSUM reaches h at most once in exp(h) rows.
    least = math.log(n_columns * arl)
    slope = max(slope, least_slope)
    # The logarithm of the run length over the rows between the highest peaks.
    beyond = rise / slope if slope else math.log(_PEAKS * multiple)
    error = _Z * math.sqrt((1 + beyond**2) / _PEAKS)
    low, high = (n_rows / _PEAKS * math.exp(beyond + x) for x in (-error, error))
    high = max(high, arl) if learned > least else math.inf
    return Thresholds(max(learned, least), (min(low, arl), high))


def calibrate(
    arl: float,
    spikes: bool,
    rises: list[Evidence],
    shape: tuple[int, ...],
    least_slope: float,
) -> Thresholds:
    """Spend ``arl`` on the CUSUM or, with ``spikes``, half of it on single rows."""
    keys = ("peak", "wildest") if spikes else ("peak",)
    parts = [
        threshold_for(len(keys) * arl, [x[key] for x in rises], shape, least_slope)
        for key in keys
    ]
    if not spikes:
        return parts[0]
    lasting, lone = parts
    rates = np.reciprocal(lasting.arl_interval) + np.reciprocal(lone.arl_interval)
    low, high = (1 / rate if rate else math.inf for rate in rates.tolist())
    weight = lasting.threshold / lone.threshold
    return Thresholds(lasting.threshold, (low, high), weight)
