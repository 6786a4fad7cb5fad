"""A bank of CUSUMs that share one threshold and restart together.

Each chart sums ``gain * min(evidence, cap) - offset``. In a new regime the evidence
may no longer be a log-likelihood ratio against normal. Subtracting the log of the
running mean of its exponential makes it one again, whatever the change was.

Evidence is laid out as (chart, time), so that all but the sum itself runs in SIMD.
Bounds are written as conditional expressions, which compile to one instruction.
"""

import math

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._stats.scalars import clipped
from sktime_cpd._typing import FloatArray

# Fixed fields of a chart. NOISE is the standard deviation of exp(increment) on the
# reference. WARMUP is the rows of a new regime for which the chart is silent.
# A GAIN of 0 marks a Shewhart chart: it has no memory, alarms at an evidence of 1,
# and comes after the CUSUMs.
# MIRROR, unless negative, is the chart whose change this one watches the end of.
GAIN, OFFSET, NOISE, WARMUP, MIRROR = range(5)
# For Gaussian charts: evidence = CONSTANT + LINEAR * z + SQUARE * z**2, with z the
# innovation of column SOURCE, clipped at BOUND.
SOURCE, CONSTANT, LINEAR, SQUARE, BOUND, CHART_FIELDS = range(5, 11)
# Changing fields. AGE is the rows since the sum was 0.
SUM, AGE, SEEN, MEAN_EXP, CORRECTION, SUM_FIELDS = range(6)

#: The correction of a chart that is switched off.
SILENT = 1e300
SETTLING_ROWS = 1000


@kernel
def _count_cusums(charts: FloatArray) -> int:
    count = len(charts)
    while count and charts[count - 1, GAIN] == 0:
        count -= 1
    return count


@kernel
def _increment(value: float, cap: float, gain: float, offset: float) -> float:
    return gain * (cap if value > cap else value) - offset


@kernel
def _exp(x: float) -> float:
    """Return exp(x) for x clipped at 30, within 1e-6 of it; unlike libm, in SIMD."""
    y = clipped(x, 30.0) / 256
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    for _ in range(8):
        power *= power
    return power


@kernel
def _settle(
    charts: FloatArray, sums: FloatArray, evidence: FloatArray, cap: float
) -> None:
    """Do what `to_increments` does, while the corrections change from row to row."""
    # A labelled change may have so low a threshold that an exact ratio would reach it.
    caution = 2.0 if charts[-1, MIRROR] >= 0 else 1.0
    means = np.empty_like(evidence)
    for c in range(_count_cusums(charts)):
        gain, offset, warmup = charts[c, GAIN], charts[c, OFFSET], charts[c, WARMUP]
        for t in range(evidence.shape[1]):
            evidence[c, t] = _increment(evidence[c, t], cap, gain, offset)
            means[c, t] = _exp(evidence[c, t])
        mirror, noise = int(charts[c, MIRROR]), (2.5 * charts[c, NOISE]) ** 2
        seen, mean, correction = sums[c, SEEN], sums[c, MEAN_EXP], sums[c, CORRECTION]
        for t in range(evidence.shape[1]):
            missing = math.isnan(evidence[c, t])
            evidence[c, t] = 0.0 if missing else evidence[c, t] - correction
            if seen < SETTLING_ROWS and not missing:
                seen += 1
                rate = 1 / seen
                mean = (1 - rate) * mean + rate * means[c, t]
                if seen < warmup or (mirror >= 0 and mean >= means[mirror, t]):
                    correction = SILENT
                elif (mean - 1) * abs(mean - 1) * seen > noise:
                    correction = caution * math.log(mean) + 0.005
                else:
                    # After a false alarm the mean is 1 but for noise; leave it alone.
                    correction = 0.0
            means[c, t] = mean
        sums[c, SEEN], sums[c, MEAN_EXP], sums[c, CORRECTION] = seen, mean, correction


@kernel
def to_increments(
    charts: FloatArray, sums: FloatArray, evidence: FloatArray, cap: float
) -> None:
    """Turn evidence into increments in place, and advance the corrections.

    The increments hold until an alarm that adapts, which also resets the corrections.
    """
    n_cusums = _count_cusums(charts)
    for c in range(n_cusums):
        if sums[c, SEEN] < SETTLING_ROWS:
            _settle(charts, sums, evidence, cap)
            return
    for c in range(n_cusums):
        gain, offset = charts[c, GAIN], charts[c, OFFSET]
        correction = sums[c, CORRECTION]
        for t in range(evidence.shape[1]):
            step = _increment(evidence[c, t], cap, gain, offset) - correction
            evidence[c, t] = 0.0 if math.isnan(step) else step


@kernel
def accumulate(
    charts: FloatArray,
    sums: FloatArray,
    increments: FloatArray,
    start: int,
    threshold: float,
    scores: FloatArray,
) -> tuple[int, int]:
    """Advance from row ``start`` to the first alarm, writing sums over increments.

    Return the row after the last one used, and the alarm's chart or -1.
    """
    inverse, top, stop = 1 / threshold, 0.0, max(start, 0)
    n_cusums = _count_cusums(charts)
    while stop < increments.shape[1]:
        top = 0.0
        for c in range(n_cusums, len(charts)):
            sums[c, SUM] = 0.0
            increments[c, stop] *= threshold
        for c in range(len(charts)):
            total = sums[c, SUM] + increments[c, stop]
            total = total if total > 0 else 0.0
            sums[c, SUM] = increments[c, stop] = total
            top = total if total > top else top
        scores[stop] = top * inverse
        stop += 1
        if top >= threshold:
            break
    chart = -1
    for c in range(len(charts)):
        since = stop
        while since > start and increments[c, since - 1] > 0:
            since -= 1
        sums[c, AGE] = stop - since + (sums[c, AGE] if since == start else 0.0)
        if chart < 0 and sums[c, SUM] == top >= threshold:
            chart, scores[stop - 1] = c, top / threshold
    return stop, chart


@kernel
def restart_charts(charts: FloatArray, sums: FloatArray, adapt: bool) -> None:
    """Set every sum to 0 and, if ``adapt``, begin to settle in a new regime."""
    for c in range(len(charts)):
        sums[c, SUM] = sums[c, AGE] = 0.0
        if adapt:
            sums[c, SEEN] = sums[c, MEAN_EXP] = 0.0
            sums[c, CORRECTION] = SILENT if charts[c, WARMUP] > 0 else 0.0


@kernel
def gaussian_evidence(charts: FloatArray, innovations: FloatArray) -> FloatArray:
    """Return each Gaussian chart's log-likelihood ratios.

    A source beyond the last column is the sum of all clipped innovations.
    """
    n_rows, n_columns = innovations.shape
    evidence = np.empty((len(charts), n_rows))
    for c in range(len(charts)):
        source, bound = int(charts[c, SOURCE]), charts[c, BOUND]
        constant, linear = charts[c, CONSTANT], charts[c, LINEAR]
        square = charts[c, SQUARE]
        if source < n_columns:
            for t in range(n_rows):
                z = clipped(innovations[t, source], bound)
                evidence[c, t] = constant + z * (linear + square * z)
            continue
        for t in range(n_rows):
            z, present = 0.0, 0
            for j in range(n_columns):
                if not math.isnan(innovations[t, j]):
                    z += clipped(innovations[t, j], bound)
                    present += 1
            evidence[c, t] = (
                constant + z * (linear + square * z) if present else math.nan
            )
    return evidence
