"""Control charts of the errors. Each has about the tails of a standard Gaussian."""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._methods.metric.forecast import CLIP
from sktime_cpd._methods.metric.state import JUMP, MEAN, N_CHARTS, N_SIDES, ROW, SPREAD
from sktime_cpd._stats.layout import Record
from sktime_cpd._stats.scalars import between, clipped

# The running means of the errors span about 7 and 31 rows, and that of their moves 49.
_FAST_RATE = 0.25
_SLOW_RATE = 0.0625
_SPREAD_RATE = 0.04
# Under heavy tails the limit of single rows is far out. An error, and a move, count as
# at most these multiples of a running mean's own limit, so one spike fills half of it.
_MOST_ERROR, _MOST_MOVE = 1.5, 2.1
#: The mean distance between two standard Gaussians.
MEAN_MOVE = 2 / math.sqrt(math.pi)
# The running mean of such distances has a standard deviation of 0.15 and a long right
# tail. In this unit, and from half its mean, it reaches 4 as rarely as a Gaussian.
_SPREAD_UNIT = 3.0
# The autocorrelation of the errors is learnt over this many rows, up to a bound.
_MEMORY_ROWS = 1000.0
_MOST_MEMORY = 0.95
# An onset is dated by a CUSUM that is tuned to a shift of twice this, in scales.
_ONSET_DRIFT = 0.75
# A value is stuck after this many repeats, plus a multiple of the longest usual run.
_LEAST_RUN, _RUN_MULTIPLE = 8.0, 3.0
# Where long runs are usual, their lengths vary widely, so the multiple grows with them.
_RUN_GROWTH = 0.25
# The longest run is forgotten over 10,000 changes of value.
_RUN_FADE = 1e-4
# Moves that agree to this share lie on a line.
_STRAIGHT = 1e-3


@kernel
def interpolated(charts: Record) -> bool:
    """Tell whether the latest four values lie on a sloping line."""
    return charts.straight >= 2 and not charts.run


@kernel
def chart(charts: Record, z: float, row: float) -> None:
    """Advance the charts over an error in scales."""
    # The running means leave wild rows to the chart of single rows.
    mild = between(z, -charts.limit[N_CHARTS + ROW], charts.limit[ROW])
    # A filled gap repeats the errors at its ends, which adds no evidence.
    news = 0.0 if interpolated(charts) else mild
    charts.fast += _FAST_RATE * (news - charts.fast)
    low, high = -charts.limit[N_CHARTS + MEAN], charts.limit[MEAN]
    news = between(news, _MOST_ERROR * low, _MOST_ERROR * high)
    charts.slow += _SLOW_RATE * (news - charts.slow)
    move = min(abs(mild - charts.previous), _MOST_MOVE * charts.limit[SPREAD])
    charts.spread += _SPREAD_RATE * (move - charts.spread)
    memory = clipped(charts.memory / charts.power, _MOST_MEMORY)
    jump = (z - memory * charts.previous) / math.sqrt(1 - memory * memory)
    charts.value[ROW] = z
    charts.value[MEAN] = math.sqrt(2 / _SLOW_RATE - 1) * charts.slow
    # The way back from a spike is no spike.
    charts.value[JUMP] = jump if jump * z > 0 else 0.0
    charts.value[SPREAD] = _SPREAD_UNIT * max(charts.spread - MEAN_MOVE / 2, 0.0)
    for c in range(N_CHARTS):
        charts.value[N_CHARTS + c] = -charts.value[c]
    for side in range(2):
        if charts.evidence[side] == 0:
            charts.since[side] = row
        evidence = charts.evidence[side] + (-mild if side else mild) - _ONSET_DRIFT
        charts.evidence[side] = max(evidence, 0.0)
    charts.previous = mild


@kernel
def highest(charts: Record) -> tuple[float, int]:
    """Return the largest of the charts' values over their limits, and its place."""
    value, limit, top = 0.0, 1.0, ROW
    for c in range(N_SIDES):
        if charts.value[c] * limit > value * charts.limit[c]:
            value, limit, top = charts.value[c], charts.limit[c], c
    return value / limit, top


@kernel
def learn_memory(charts: Record, before: float, rows: float) -> None:
    """Learn the autocorrelation from the latest error and the one before."""
    rate = 1 / min(rows + 20, _MEMORY_ROWS)
    z = clipped(charts.previous, CLIP)
    charts.memory += rate * (z * clipped(before, CLIP) - charts.memory)
    charts.power += rate * (max(z * z, 1e-6) - charts.power)


@kernel
def flatness(charts: Record, x: float) -> float:
    """Count the repeats of a value and of its move; return the first over its limit."""
    move, multiple = x - charts.last, _RUN_MULTIPLE + _RUN_GROWTH * charts.longest
    most = _LEAST_RUN + multiple * charts.longest
    on_a_line = abs(move - charts.move) <= _STRAIGHT * abs(move)
    charts.straight = charts.straight + 1 if on_a_line else 0.0
    charts.last, charts.move = x, move
    if move == 0:
        charts.run += 1
    else:
        charts.longest = max(charts.longest * (1 - _RUN_FADE), min(charts.run, most))
        charts.run = 0.0
    return charts.run / most


@kernel
def restart_charts(charts: Record) -> None:
    """Forget the errors of an incident that is over."""
    charts.fast = charts.slow = charts.evidence[0] = charts.evidence[1] = 0.0
    charts.spread = min(charts.spread, MEAN_MOVE)
