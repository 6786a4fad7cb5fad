"""Date and size a shift without keeping rows.

The divergence says that two models differ, but not since when. Beside it run five
small CUSUMs, each with the sums of the rows since it was last 0. At an alarm, the
likeliest of those stretches is the new regime. They never raise an alarm.
"""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._methods.latency import models as m
from sktime_cpd._stats.layout import named
from sktime_cpd._stats.scalars import between, clipped
from sktime_cpd._typing import FloatArray

# A stretch with less evidence than this, in nats, is no better than noise.
_CONVINCING = 3.0
# Rows are clipped at this many standard deviations, and those that reach it are far.
_BOUND = 3.0
# Without a fence, as for packet loss, the rare large rows are the signal.
_UNFENCED_BOUND = 10.0
# The trackers rise beyond half a standard deviation, or twice or half the variance.
_SLACK, _WIDER, _NARROWER = 0.5, 2, 0.5
_UP, _DOWN, _WIDE, _NARROW, _FAR = range(m.TRACKERS, m.HISTORY, m.TRACKER_FIELDS)


@kernel
def _resume(link: FloatArray, at: int) -> tuple[float, int]:
    """Return a tracker's CUSUM in the form of `_accumulate`."""
    return named(link, m.TRACKER, at).total, 0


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
    up, down, wide = _resume(link, _UP), _resume(link, _DOWN), _resume(link, _WIDE)
    narrow, far = _resume(link, _NARROW), _resume(link, _FAR)
    scale = 1 / math.sqrt(variance)
    bound = _BOUND if reach < math.inf else _UNFENCED_BOUND
    for t in range(len(x)):
        if math.isnan(x[t]):
            continue
        z = clipped((x[t] - mean) * scale, bound)
        up = _accumulate(up, z - _SLACK, t)
        down = _accumulate(down, -z - _SLACK, t)
        wide = _accumulate(wide, z * z - _WIDER, t)
        narrow = _accumulate(narrow, _NARROWER - z * z, t)
        far = _accumulate(far, 1.0 if z * z >= _BOUND**2 else -math.inf, t)
    for number, (total, first) in enumerate((up, down, wide, narrow, far)):
        at = m.TRACKERS + number * m.TRACKER_FIELDS
        tracker = named(link, m.TRACKER, at)
        fresh = first > 0 or tracker.total == 0
        tracker.total = total
        # An unbroken run of outliers is a large step, whose size the fence would hide.
        side = math.inf if at == _FAR else reach
        for t in range(first, len(x) if total > 0 else 0):
            if math.isnan(x[t]):
                continue
            if fresh:
                tracker.start, fresh = clock + t, False
                tracker.old_mean, tracker.old_variance = mean, variance
                tracker.rows = tracker.gaps = tracker.squares = 0.0
            gap = between(x[t], mean - side, mean + side) - tracker.old_mean
            tracker.rows += 1
            tracker.gaps += gap
            tracker.squares += gap * gap


@kernel
def likeliest_shift(
    link: FloatArray, shift: m.Shift, memory: float, bar: float
) -> m.Shift:
    """Return the best tracker's shift, or ``shift`` if none convinces; clear them.

    ``shift`` comes from the two models, which have forgotten a shift after
    ``memory`` rows. A tracker also has to have ``bar`` nats of evidence.
    """
    best, narrow = max(_CONVINCING, bar), named(link, m.TRACKER, _NARROW)
    # Sparse or constant rows look narrow for ever, so the models have to agree.
    if narrow.rows > memory or shift[4] >= shift[2]:
        narrow.total = 0.0
    for at in range(m.TRACKERS, m.HISTORY, m.TRACKER_FIELDS):
        tracker = named(link, m.TRACKER, at)
        if tracker.total == 0:
            continue
        tracker.total = 0.0
        rows, mean = tracker.rows, tracker.old_mean
        variance, gap = tracker.old_variance, tracker.gaps / rows
        scatter = max(tracker.squares - rows * gap * gap, 0.0)
        # The Gaussian likelihood ratio, with one row of the old variance as a prior.
        ratio = (scatter / variance + 1) / rows
        evidence = rows * (gap * gap / variance + ratio - 1 - math.log(ratio)) / 2
        if evidence > best:
            best = evidence
            after = scatter / (rows - 1) if rows > 1 else variance
            shift = (tracker.start, mean, variance, mean + gap, after)
    return shift
