"""The evidence against one column of a watched table, and the threshold for it.

It is a CUSUM of the rows' log-likelihood ratios, so it grows with both the size and
the length of an anomaly. Real columns often leave their benign model a little or
briefly, and one threshold on this sum can pass over both kinds.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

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
# Half the width of a 95% interval, in standard errors.
_Z = 1.96


def new_evidence() -> Evidence:
    return {
        "score": 0.0,  # the CUSUM for an anomaly, in nats
        "calm": 0.0,  # the CUSUM for its end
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
    calm = evidence["calm"] + min(-ratio, ROW_EVIDENCE)
    evidence["calm"] = max(calm, 0.0)


def recovered(evidence: Evidence) -> bool:
    return evidence["calm"] >= _RECOVERED


def excursions(ratios: Iterable[float]) -> Iterator[tuple[int, float, Evidence | None]]:
    """Yield the first row and the peak of each rise of the score from 0.

    The third item is the evidence of a rise that is still open after the last row.
    """
    evidence, start, peak = None, 0, 0.0
    for row, ratio in enumerate(ratios):
        if evidence is None:
            if ratio <= 0:
                continue
            evidence, start, peak = new_evidence(), row, 0.0
        add_row(evidence, ratio)
        peak = max(peak, evidence["score"])
        if recovered(evidence) or not evidence["score"]:
            evidence = None
            yield start, peak, None
    if evidence is not None:
        yield start, peak, evidence


def held_out_peaks(family: Family | None, tree: Tree, rows: FloatArray) -> list[float]:
    """Return the peaks of all columns in each half, under the other half's model."""
    halves, peaks = np.array_split(rows, 2), []
    leaves = [(span, depth) for span, depth in tree._nodes() if span[1] - span[0] == 1]
    for past, future in (halves, halves[::-1]):
        model, unwatched = learn(family, tree, past)
        for span, depth in leaves:
            if not unwatched[column := tree._position(span[0])]:
                values = future[:, column]
                contrast = Contrast(model, make_node(tree, span, depth))
                ratios = contrast.row_ratios(values[~np.isnan(values)])
                peaks += [peak for _, peak, _ in excursions(ratios)]
    return peaks


def threshold_for(
    arl: float, peaks: list[float], shape: tuple[int, ...], least_slope: float
) -> tuple[float, tuple[float, float]]:
    """Return the threshold that one peak in ``arl`` rows reaches, and the interval.

    ``shape`` is that of the table that gave the peaks. Their tail is taken for a
    power law, with Hill's estimate of the exponent and Weissman's of the quantile.
    """
    n_rows, n_columns = shape
    *top, base = sorted([*peaks, *[ROW_EVIDENCE] * (_PEAKS + 1)])[::-1][: _PEAKS + 1]
    # One real incident among the rows must not set the slope, and beyond a slope of 1
    # the threshold would grow faster than the run length.
    excess = np.log(np.minimum(np.divide(top, base), _PEAKS))
    slope = min(max(float(excess.mean()), least_slope), 1)
    beyond = _PEAKS * arl / n_rows
    learned = base * beyond**slope
    # Under a true model, a column's CUSUM reaches h at most once in exp(h) rows.
    least = math.log(n_columns * arl)
    error = math.exp(_Z * math.sqrt((1 + math.log(beyond) ** 2) / _PEAKS))
    longest = arl * error if learned > least else math.inf
    return max(learned, least), (arl / error, longest)
