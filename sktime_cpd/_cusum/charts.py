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
from sktime_cpd._stats.layout import Record, layout, named, width
from sktime_cpd._stats.scalars import between, clipped
from sktime_cpd._typing import FloatArray

#: The fixed fields of a chart.
CHART = layout(
    "gain",
    "offset",
    "noise",  # The standard deviation of exp(increment) on the reference.
    "warmup",  # The rows of a new regime for which the chart is silent.
    "mirror",  # Unless negative, the chart whose change this one watches the end of.
    "source",  # The column watched. With z its innovation, clipped at ``bound``,
    "constant",  # a Gaussian chart's evidence is constant + linear z + square z**2.
    "linear",
    "square",
    "bound",
)
#: The changing fields of a chart.
CUSUM = layout(
    "total",
    "age",  # The rows since the total was 0.
    "seen",  # The rows of this regime, up to SETTLING_ROWS.
    "mean_exp",  # The mean of exp(increment) over those rows,
    "correction",  # and what is subtracted from each increment because of it.
)
CHART_FIELDS, SUM_FIELDS = width(CHART), width(CUSUM)

#: In place of a gain, this marks a Shewhart chart, which has no memory and alarms at
#: an evidence of 1. Its offset, unless 0, is the threshold beyond which that limit
#: rises in proportion. Shewhart charts come after all CUSUMs.
SHEWHART = 0.0
#: The correction of a chart that is switched off.
SILENT = 1e300
#: The rows of a new regime after which its corrections are final.
SETTLING_ROWS = 1000
#: Larger exponents are clipped, so that means and squares of exp stay finite.
MAX_EXPONENT = 30.0
# A mean of exp(increment) is corrected once it is this many standard errors above 1.
_SIGNIFICANT = 2.5
# Keeps the drift of a corrected chart below zero, even on constant rows.
_MARGIN = 0.005
# A labelled change may have so low a threshold that an exact ratio would reach it,
# so its corrections are multiplied by this.
_LABELLED_CAUTION = 2.0


@kernel
def _count_cusums(charts: FloatArray) -> int:
    count = len(charts)
    while count and named(charts, CHART, count - 1).gain == SHEWHART:
        count -= 1
    return count


@kernel
def _increment(value: float, cap: float, gain: float, offset: float) -> float:
    return gain * (cap if value > cap else value) - offset


@kernel
def _exp(x: float) -> float:
    """Return exp(x) for x clipped, as exp(x / 256) ** 256: within 1e-6, and in SIMD."""
    y = clipped(x, MAX_EXPONENT) / 256
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    for _ in range(8):
        power *= power
    return power


@kernel
def _correction(chart: Record, seen: float, mean: float, caution: float) -> float:
    """Return the correction after ``seen`` rows with this mean of exp(increment)."""
    noise = _SIGNIFICANT * chart.noise
    if seen < chart.warmup:
        return SILENT
    if (mean - 1) * abs(mean - 1) * seen > noise * noise:
        return caution * math.log(mean) + _MARGIN
    # After a false alarm the mean is 1 but for noise; leave it alone.
    return 0.0


@kernel
def _running_mean(mean: float, value: float, seen: float) -> float:
    rate = 1 / seen
    return (1 - rate) * mean + rate * value


@kernel
def _settle(
    charts: FloatArray, sums: FloatArray, evidence: FloatArray, cap: float
) -> None:
    """Do what `to_increments` does, while the corrections change from row to row."""
    labelled = named(charts, CHART, len(charts) - 1).mirror >= 0
    caution = _LABELLED_CAUTION if labelled else 1.0
    means = np.empty(evidence.shape)
    for c in range(_count_cusums(charts)):
        chart, cusum = named(charts, CHART, c), named(sums, CUSUM, c)
        gain, offset, mirror = chart.gain, chart.offset, int(chart.mirror)
        for t in range(evidence.shape[1]):
            evidence[c, t] = step = _increment(evidence[c, t], cap, gain, offset)
            means[c, t] = _exp(step)
        seen, mean, correction = cusum.seen, cusum.mean_exp, cusum.correction
        for t in range(evidence.shape[1]):
            step = evidence[c, t]
            evidence[c, t] = 0.0 if math.isnan(step) else step - correction
            if seen < SETTLING_ROWS and not math.isnan(step):
                seen += 1
                mean = _running_mean(mean, means[c, t], seen)
                correction = _correction(chart, seen, mean, caution)
                # A return is only watched for while the change itself fits better.
                if mirror >= 0 and mean >= means[mirror, t]:
                    correction = SILENT
            means[c, t] = mean
        cusum.seen, cusum.mean_exp, cusum.correction = seen, mean, correction


@kernel
def to_increments(
    charts: FloatArray, sums: FloatArray, evidence: FloatArray, cap: float
) -> None:
    """Turn evidence into increments in place, and advance the corrections.

    The increments hold until an alarm that adapts, which also resets the corrections.
    """
    n_cusums = _count_cusums(charts)
    for c in range(n_cusums):
        if named(sums, CUSUM, c).seen < SETTLING_ROWS:
            _settle(charts, sums, evidence, cap)
            return
    for c in range(n_cusums):
        chart, cusum = named(charts, CHART, c), named(sums, CUSUM, c)
        gain, offset = chart.gain, chart.offset
        correction = cusum.correction
        for t in range(evidence.shape[1]):
            step = _increment(evidence[c, t], cap, gain, offset) - correction
            evidence[c, t] = 0.0 if math.isnan(step) else step


@kernel
def _spike_scale(chart: Record, threshold: float) -> float:
    """Return the total of a Shewhart chart at its limit."""
    return chart.offset if 0 < chart.offset < threshold else threshold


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
            named(sums, CUSUM, c).total = 0.0
            increments[c, stop] *= _spike_scale(named(charts, CHART, c), threshold)
        for c in range(len(charts)):
            cusum = named(sums, CUSUM, c)
            total = cusum.total + increments[c, stop]
            total = total if total > 0 else 0.0
            cusum.total = increments[c, stop] = total
            top = total if total > top else top
        scores[stop] = top * inverse
        stop += 1
        if top >= threshold:
            break
    chart = -1
    for c in range(len(charts)):
        cusum, since = named(sums, CUSUM, c), stop
        while since > start and increments[c, since - 1] > 0:
            since -= 1
        cusum.age = stop - since + (cusum.age if since == start else 0.0)
        if chart < 0 and cusum.total == top >= threshold:
            chart, scores[stop - 1] = c, top / threshold
    return stop, chart


@kernel
def highest_total(sums: FloatArray) -> float:
    """Return the statistic of the bank, which is that of its highest chart."""
    top = 0.0
    for c in range(len(sums)):
        top = between(named(sums, CUSUM, c).total, top, math.inf)
    return top


@kernel
def restart_charts(charts: FloatArray, sums: FloatArray, adapt: bool) -> None:
    """Set every sum to 0 and, if ``adapt``, begin to settle in a new regime."""
    for c in range(len(charts)):
        chart, cusum = named(charts, CHART, c), named(sums, CUSUM, c)
        cusum.total = cusum.age = 0.0
        if adapt:
            cusum.seen = cusum.mean_exp = 0.0
            cusum.correction = SILENT if chart.warmup > 0 else 0.0


@kernel
def _clipped_sum(innovations: FloatArray, t: int, bound: float) -> float:
    """Return the sum of a row's clipped innovations; NaN if all are missing."""
    total, present = 0.0, False
    for j in range(innovations.shape[1]):
        z = innovations[t, j]
        if not math.isnan(z):
            total, present = total + clipped(z, bound), True
    return total if present else math.nan


@kernel
def gaussian_evidence(charts: FloatArray, innovations: FloatArray) -> FloatArray:
    """Return each Gaussian chart's log-likelihood ratios.

    A source beyond the last column is the sum of all clipped innovations.
    """
    n_rows, n_columns = innovations.shape
    evidence = np.empty((len(charts), n_rows))
    for c in range(len(charts)):
        chart = named(charts, CHART, c)
        source, bound = int(chart.source), chart.bound
        constant, linear, square = chart.constant, chart.linear, chart.square
        for t in range(n_rows):
            if source < n_columns:
                z = clipped(innovations[t, source], bound)
            else:
                z = _clipped_sum(innovations, t, bound)
            evidence[c, t] = constant + z * (linear + square * z)
    return evidence


@kernel
def step_charts(
    charts: FloatArray, sums: FloatArray, row: FloatArray, cap: float, threshold: float
) -> bool:
    """Take Gaussian charts over one row of innovations, and tell whether one alarms.

    This is `gaussian_evidence`, `to_increments` and `accumulate` in a single pass.
    """
    alarm = False
    for c in range(len(charts)):
        chart, cusum = named(charts, CHART, c), named(sums, CUSUM, c)
        if chart.source < row.shape[1]:
            z = clipped(row[0, int(chart.source)], chart.bound)
        else:
            z = _clipped_sum(row, 0, chart.bound)
        evidence = chart.constant + z * (chart.linear + chart.square * z)
        total = cusum.total
        if chart.gain == SHEWHART:
            total = evidence * _spike_scale(chart, threshold)
        elif not math.isnan(evidence):
            step = _increment(evidence, cap, chart.gain, chart.offset)
            total += step - cusum.correction
            if cusum.seen < SETTLING_ROWS:
                cusum.seen += 1
                cusum.mean_exp = _running_mean(cusum.mean_exp, _exp(step), cusum.seen)
                cusum.correction = _correction(chart, cusum.seen, cusum.mean_exp, 1.0)
        # Whether a total is 0 is a coin toss, which a branch would often guess wrong.
        cusum.total = total if total > 0 else 0.0
        cusum.age = (cusum.age + 1) * (total > 0)
        alarm |= total >= threshold
    return alarm
