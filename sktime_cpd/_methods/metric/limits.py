"""Learn how far each chart goes in normal times.

A chart's limit is a little above its record, the largest value of the last run lengths.
A record alone is too low on a short history and too high after an incident, so the
limit stays between two extrapolations of the maxima of recent blocks of rows: a floor,
as if the tail were Gaussian, and a ceiling, as if it stayed as heavy as it begins.
"""

import math

import numpy as np
from scipy.special import ndtri

from sktime_cpd._jit import kernel
from sktime_cpd._methods.metric.season import insert_sorted
from sktime_cpd._methods.metric.state import (
    JUMP,
    N_BLOCKS,
    N_CHARTS,
    N_INCIDENTS,
    N_SIDES,
    PAST,
    PAST_START,
    PAST_WIDTH,
    STATE,
)
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._stats.scalars import between
from sktime_cpd._typing import FloatArray

_BLOCK_ROWS = 48
# What a Gaussian's largest size exceeds in 0%, 1%, 2% and so on of the blocks.
_GAUSSIAN = ndtri((1 - np.arange(0.5, 100) / 100) ** (1 / (2 * _BLOCK_ROWS)))
# The tail is read at this rank among the maxima, so that two outliers cannot move it,
# and at the least rank while there are few.
_RANK, _LEAST_RANK = 3, 2
# Heaviness is the tail's growth over a Gaussian's. It needs this many blocks, and no
# more than the most is extrapolated.
_LEAST_BLOCKS = 8
_MOST_HEAVY = 3.5
# Maxima above a Gaussian's come from errors that are tied to each other, whose rare
# runs go further still. So their excess counts to this power.
_EXCESS_POWER = 1.3
# So few maxima give a noisy ceiling, so its logarithm is averaged over a run length.
# The average is at most this multiple of the latest, lest a wild week blind the next.
_MOST_LAG = 3.0
# A peak enters the maxima at no more than this multiple of the ceiling.
_CAP = 2.0
# A limit is this far above the record, which fades over this many run lengths.
_MARGIN = 1.05
_RECORD_RUNS = 10.0
# A jump alarms inside the band, so it must be this much plainer than other changes.
_JUMPS = 1.4
# Each alarm that the user calls false adds this to the limits' logarithm for a run
# length. Early ones say that the fit is wrong, so it halves over some run lengths.
_CAUTION = 0.35
_CAUTION_RUNS = 4.0
_MOST_CAUTION = 3.0


@kernel
def set_limits(s: Record, scale: float) -> None:
    """Set the charts' limits for a row with this scale."""
    limits, unit = s.limits, _MARGIN / scale
    for c in range(N_CHARTS):
        floor, ceiling = limits.floor[c], limits.ceiling[c]
        weight = limits.caution * (_JUMPS if c == JUMP else 1.0)
        for side in (c, N_CHARTS + c):
            limit = between(limits.record[side] * unit, floor, ceiling)
            s.charts.limit[side] = weight * limit


@kernel
def note_peaks(s: Record, holder: Record, scale: float) -> None:
    """Raise the peaks of a block or an incident to the charts' present values."""
    for c in range(N_SIDES):
        holder.peaks[c] = between(s.charts.value[c] * scale, holder.peaks[c], math.inf)


@kernel
def past_at(number: float) -> int:
    """Return where an incident is kept in the state, given how many came before."""
    return PAST_START + int(number) % N_INCIDENTS * PAST_WIDTH


@kernel
def _faded(model: Record, rows: float) -> float:
    return math.exp(-rows / (_RECORD_RUNS * model.arl))


@kernel
def remember(model: Record, s: Record, oldest: Record) -> None:
    """Let the incident that begins at this row take the place of the oldest."""
    share = 0.0 if oldest.verdict > 0 else _faded(model, s.reading.row - oldest.row)
    for c in range(N_SIDES):
        s.limits.settled[c] = max(s.limits.settled[c], share * oldest.peaks[c])
        oldest.peaks[c] = 0.0
    oldest.row, oldest.verdict = s.reading.row, 0.0
    oldest.first_slot = s.recurrence.slot
    s.limits.incidents += 1


@kernel
def _gaussian(share: float) -> float:
    return _GAUSSIAN[int(100 * share)]


@kernel
def count_row(s: Record, scale: float) -> bool:
    """Enter a normal row in the present block, and tell whether that is full."""
    limits = s.limits
    note_peaks(s, limits, scale)
    for c in range(N_CHARTS):
        value = between(abs(s.charts.value[c]), 0.0, _CAP * limits.ceiling[c])
        limits.scaled[c] = between(value, limits.scaled[c], math.inf)
    limits.rows += 1
    return int(limits.rows) % _BLOCK_ROWS == 0


@kernel
def _learn_bounds(model: Record, s: Record) -> None:
    """File the block's maxima, and set the floors and the ceilings."""
    limits, threshold = s.limits, model.threshold
    blocks = int(limits.rows) // _BLOCK_ROWS
    n = min(blocks, N_BLOCKS)
    rank = min(max(round(_RANK * n / N_BLOCKS), _LEAST_RANK), (n + 1) // 2)
    near, far = _gaussian(0.5), _gaussian(rank / (n + 1))
    rate = 1 / max(min(blocks - N_BLOCKS, model.arl / _BLOCK_ROWS), 1.0)
    for c in range(N_CHARTS):
        s.maxima[c * N_BLOCKS + (blocks - 1) % N_BLOCKS] = limits.scaled[c]
        limits.scaled[c] = 0.0
        for k in range(n):
            insert_sorted(s, k, s.maxima[c * N_BLOCKS + k])
        middle, high, heavy = s.work[n // 2], s.work[rank - 1], 1.0
        if n >= _LEAST_BLOCKS and high > 0:
            heavy = math.log(high / max(middle, near / 2)) / math.log(far / near)
        floor = threshold * max(middle / near, 1.0) ** _EXCESS_POWER
        growth = (threshold / far) ** (between(heavy, 1.0, _MOST_HEAVY) - 1)
        ceiling = threshold * (high / far) ** _EXCESS_POWER * growth
        ceiling = max(ceiling, floor)
        ceiling *= min((limits.ceiling[c] / ceiling) ** (1 - rate), _MOST_LAG)
        limits.floor[c], limits.ceiling[c] = floor, max(ceiling, floor)


@kernel
def _learn_records(model: Record, state: FloatArray) -> None:
    """Add the block to the records, and the incidents that are not known as real."""
    s = named(state, STATE)
    limits = s.limits
    fade = _faded(model, float(_BLOCK_ROWS))
    for c in range(N_SIDES):
        limits.settled[c] = max(fade * limits.settled[c], limits.peaks[c])
        limits.record[c], limits.peaks[c] = limits.settled[c], 0.0
    for k in range(N_INCIDENTS):
        past = named(state, PAST, past_at(k))
        if past.verdict <= 0:
            fade = _faded(model, s.reading.row - past.row)
            for c in range(N_SIDES):
                limits.record[c] = max(limits.record[c], fade * past.peaks[c])


@kernel
def close_block(model: Record, state: FloatArray) -> None:
    """Learn the limits anew, from a full block."""
    s = named(state, STATE)
    _learn_bounds(model, s)
    _learn_records(model, state)
    s.limits.refuted = max(s.limits.refuted - _BLOCK_ROWS / model.arl, 0.0)
    gain = _CAUTION / (1 + s.reading.row / (_CAUTION_RUNS * model.arl))
    s.limits.caution = math.exp(min(gain * s.limits.refuted, _MOST_CAUTION))
