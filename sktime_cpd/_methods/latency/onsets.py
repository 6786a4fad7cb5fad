"""Date and size a shift without keeping rows.

The divergence says that two models differ, but not since when. Beside it run five
small CUSUMs, each with the sums of the rows since it was last 0. At an alarm, the
likeliest of those stretches is the new regime. They never raise an alarm.
"""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._methods.latency import models as m
from sktime_cpd._stats.scalars import between, clipped
from sktime_cpd._typing import FloatArray

#: The onset, and the mean and variance before and after it.
Shift = tuple[float, float, float, float, float]

# A stretch with less evidence than this, in nats, is no better than noise.
_CONVINCING = 3.0
_UP, _DOWN, _WIDE, _NARROW, _FAR = range(m.TRACKERS, m.RING, m.TRACKER_FIELDS)


@kernel
def _accumulate(cusum: tuple[float, int], step: float, t: int) -> tuple[float, int]:
    """Return a CUSUM after row ``t``, and the first row since it was 0."""
    total, first = cusum[0] + step, cusum[1]
    return (total if total > 0 else 0.0), max(first, (t + 1) * (total <= 0))


@kernel
def track(
    link: FloatArray,
    x: FloatArray,
    clock: float,
    mean: float,
    variance: float,
    reach: float,
) -> None:
    """Advance the trackers over rows that share one previous model.

    ``clock`` is the number of the first row, and ``reach`` that of the fence.
    """
    up, down, wide = (link[_UP], 0), (link[_DOWN], 0), (link[_WIDE], 0)
    narrow, far = (link[_NARROW], 0), (link[_FAR], 0)
    scale = 1 / math.sqrt(variance)
    # Without a fence, as for packet loss, the rare large rows are the signal.
    bound = 3.0 if reach < math.inf else 10.0
    for t in range(len(x)):
        if math.isnan(x[t]):
            continue
        z = clipped((x[t] - mean) * scale, bound)
        up = _accumulate(up, z - 0.5, t)
        down = _accumulate(down, -z - 0.5, t)
        wide = _accumulate(wide, z * z - 2, t)
        narrow = _accumulate(narrow, 0.5 - z * z, t)
        far = _accumulate(far, 1.0 if z * z >= 9 else -math.inf, t)
    for number, (total, first) in enumerate((up, down, wide, narrow, far)):
        at = m.TRACKERS + number * m.TRACKER_FIELDS
        fresh = first > 0 or link[at + m.SUM] == 0
        link[at + m.SUM] = total
        # An unbroken run of outliers is a large step, whose size the fence would hide.
        side = math.inf if at == _FAR else reach
        for t in range(first, len(x) if total > 0 else 0):
            if math.isnan(x[t]):
                continue
            if fresh:
                link[at + m.START], fresh = clock + t, False
                link[at + m.OLD_MEAN], link[at + m.OLD_VARIANCE] = mean, variance
                link[at + m.ROWS] = link[at + m.FIRST] = link[at + m.SECOND] = 0.0
            gap = between(x[t], mean - side, mean + side) - link[at + m.OLD_MEAN]
            link[at + m.ROWS] += 1
            link[at + m.FIRST] += gap
            link[at + m.SECOND] += gap * gap


@kernel
def likeliest_shift(link: FloatArray, shift: Shift, memory: float) -> Shift:
    """Return the best tracker's shift, or ``shift`` if none convinces; clear them.

    ``shift`` comes from the two models, which have forgotten a shift after
    ``memory`` rows.
    """
    best = _CONVINCING
    # Sparse or constant rows look narrow for ever, so the models have to agree.
    if link[_NARROW + m.ROWS] > memory or shift[4] >= shift[2]:
        link[_NARROW + m.SUM] = 0.0
    for at in range(m.TRACKERS, m.RING, m.TRACKER_FIELDS):
        if link[at + m.SUM] == 0:
            continue
        link[at + m.SUM] = 0.0
        rows, mean = link[at + m.ROWS], link[at + m.OLD_MEAN]
        variance, gap = link[at + m.OLD_VARIANCE], link[at + m.FIRST] / rows
        scatter = max(link[at + m.SECOND] - rows * gap * gap, 0.0)
        # The Gaussian likelihood ratio, with one row of the old variance as a prior.
        ratio = (scatter / variance + 1) / rows
        evidence = rows * (gap * gap / variance + ratio - 1 - math.log(ratio)) / 2
        if evidence > best:
            best = evidence
            after = scatter / (rows - 1) if rows > 1 else variance
            shift = (link[at + m.START], mean, variance, mean + gap, after)
    return shift
