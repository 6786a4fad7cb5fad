"""A bank of CUSUMs that share one threshold and restart together.

Each chart sums ``gain * min(evidence, cap) - offset``. In a new regime the evidence
may no longer be a log-likelihood ratio against normal. Subtracting the log of the
running mean of its exponential makes it one again, whatever the change was.
"""

import math

from sktime_cpd._kernels.jit import kernel
from sktime_cpd._typing import FloatArray

# Fixed fields of a chart. NOISE is the standard deviation of exp(increment) on the
# reference. WARMUP is the rows of a new regime for which the chart is silent.
# A GAIN of 0 marks a Shewhart chart: it has no memory, and alarms at an evidence of 1.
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
def _renormalise(
    charts: FloatArray, sums: FloatArray, evidence: FloatArray, cap: float
) -> bool:
    """Update the corrections with one row; tell whether any chart needs more rows."""
    settling = False
    # A labelled change may have so low a threshold that an exact ratio would reach it.
    caution = 2.0 if charts[-1, MIRROR] >= 0 else 1.0
    for c in range(len(charts)):
        seen = sums[c, SEEN]
        if seen >= SETTLING_ROWS:
            continue
        settling = True
        if math.isnan(evidence[c]):
            continue
        step = charts[c, GAIN] * min(evidence[c], cap) - charts[c, OFFSET]
        seen += 1
        mean = sums[c, MEAN_EXP]
        mean += (math.exp(min(step, 30.0)) - mean) / seen
        sums[c, SEEN], sums[c, MEAN_EXP] = seen, mean
        mirror = int(charts[c, MIRROR])
        if seen < charts[c, WARMUP] or (mirror >= 0 and mean >= sums[mirror, MEAN_EXP]):
            sums[c, CORRECTION] = SILENT
        elif mean > 1 and (mean - 1) ** 2 * seen > (2.5 * charts[c, NOISE]) ** 2:
            sums[c, CORRECTION] = caution * math.log(mean) + 0.005
        else:
            # After a false alarm the mean is 1 but for noise, and is left alone.
            sums[c, CORRECTION] = 0.0
    return settling


@kernel
def accumulate(
    charts: FloatArray,
    sums: FloatArray,
    evidence: FloatArray,
    cap: float,
    threshold: float,
    scores: FloatArray,
) -> tuple[int, int]:
    """Advance to the first alarm. Return the rows used, and its chart or -1."""
    settling = True
    inverse = 1 / threshold
    for t in range(len(evidence)):
        top = 0.0
        for c in range(len(charts)):
            total = sums[c, SUM]
            value = evidence[t, c]
            if charts[c, GAIN] == 0:
                total = threshold * value if value > 0 else 0.0
            elif not math.isnan(value):
                total += (
                    charts[c, GAIN] * min(value, cap)
                    - charts[c, OFFSET]
                    - sums[c, CORRECTION]
                )
                total = max(total, 0.0)
            sums[c, SUM] = total
            sums[c, AGE] = (sums[c, AGE] + 1) * (total > 0)
            top = max(top, total)
        scores[t] = top * inverse
        if top >= threshold:
            scores[t] = top / threshold
            for c in range(len(charts)):
                if sums[c, SUM] == top:
                    return t + 1, c
        if settling:
            settling = _renormalise(charts, sums, evidence[t], cap)
    return len(evidence), -1


@kernel
def restart_charts(charts: FloatArray, sums: FloatArray, adapt: bool) -> None:
    """Set every sum to 0 and, if ``adapt``, begin to settle in a new regime."""
    for c in range(len(charts)):
        sums[c, SUM] = sums[c, AGE] = 0.0
        if adapt:
            sums[c, SEEN] = sums[c, MEAN_EXP] = 0.0
            sums[c, CORRECTION] = SILENT if charts[c, WARMUP] > 0 else 0.0


@kernel
def gaussian_evidence(
    charts: FloatArray, innovations: FloatArray, evidence: FloatArray
) -> None:
    """Write each Gaussian chart's log-likelihood ratios.

    A source beyond the last column is the sum of all clipped innovations.
    """
    n_rows, n_columns = innovations.shape
    for c in range(len(charts)):
        source, bound = int(charts[c, SOURCE]), charts[c, BOUND]
        constant, linear = charts[c, CONSTANT], charts[c, LINEAR]
        square = charts[c, SQUARE]
        if source < n_columns:
            for t in range(n_rows):
                z = innovations[t, source]
                z = bound if z > bound else z
                z = -bound if z < -bound else z
                evidence[t, c] = constant + z * (linear + square * z)
            continue
        for t in range(n_rows):
            z, present = 0.0, 0
            for j in range(n_columns):
                if not math.isnan(innovations[t, j]):
                    z += min(max(innovations[t, j], -bound), bound)
                    present += 1
            evidence[t, c] = (
                constant + z * (linear + square * z) if present else math.nan
            )
