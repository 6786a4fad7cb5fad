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
    FAST,
    JUMP,
    N_BLOCKS,
    N_CHARTS,
    N_INCIDENTS,
    PAST,
    PAST_START,
    PAST_WIDTH,
    ROW,
    SLOW,
    SPREAD,
    STATE,
)
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._stats.scalars import between
from sktime_cpd._typing import FloatArray

_BLOCK_ROWS = 48
# The tail is read at this rank among the maxima, so that two outliers cannot move it.
_RANK = 3.0
# What a Gaussian's block maxima exceed, by the percentage of them that do.
_GAUSSIAN = ndtri((1 - np.arange(0.5, 100) / 100) ** (1 / _BLOCK_ROWS))
# Heaviness is the tail's growth over a Gaussian's. It needs this many blocks, and this
# share of its excess over 1 is extrapolated, up to a bound.
_LEAST_BLOCKS = 8
_HEAVY = 0.5
_MOST_HEAVY = 3.0
# A peak enters the maxima at no more than this multiple of the ceiling.
_CAP = 2.0
# No limit is below this share of the one for white noise, or of the other side's.
_LEAST = 1.0
_OTHER_SIDE = 1.0
# A limit is this far above the record, which fades over this many run lengths.
_MARGIN = 1.05
_RECORD_RUNS = 10.0
_FLOOR = 1.0
_DELAY = 0.0
_TOP = 1.0
_LOW_RANK = 1.0
_W_FAST = 1.0
_W_SLOW = 1.0
_W_JUMP = 1.2
_W_SPREAD = 1.0


@kernel
def set_limits(s: Record, scale: float) -> None:
    """Set the charts' limits for a row with this scale."""
    limits, unit = s.limits, _MARGIN / scale
    for c in range(N_CHARTS):
        record = limits.record[c] * unit
        s.charts.limit[c] = between(record, limits.floor[c], limits.ceiling[c])


@kernel
def note_peaks(s: Record, holder: Record, scale: float) -> None:
    """Raise the peaks of a block or an incident to the charts' present values."""
    for c in range(N_CHARTS):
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
    share = 0.0 if oldest.confirmed else _faded(model, s.reading.row - oldest.row)
    for c in range(N_CHARTS):
        s.limits.settled[c] = max(s.limits.settled[c], share * oldest.peaks[c])
        oldest.peaks[c] = 0.0
    oldest.row, oldest.confirmed = s.reading.row, 0.0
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
        value = between(s.charts.value[c], 0.0, _CAP * limits.ceiling[c])
        limits.scaled[c] = between(value, limits.scaled[c], math.inf)
    limits.rows += 1
    return int(limits.rows) % _BLOCK_ROWS == 0


@kernel
def close_block(model: Record, state: FloatArray) -> None:
    """File the block's peaks, and learn the records, floors and ceilings anew."""
    s = named(state, STATE)
    limits, threshold = s.limits, model.threshold
    blocks = int(limits.rows) // _BLOCK_ROWS
    n = min(blocks, N_BLOCKS)
    rank = max(int(_LOW_RANK), int(_RANK * n / N_BLOCKS + 0.5))
    rank = min(rank, (n + 1) // 2)
    near, far = _gaussian(0.5), _gaussian(rank / (n + 1))
    fade = _faded(model, float(_BLOCK_ROWS))
    for c in range(N_CHARTS):
        s.maxima[c * N_BLOCKS + (blocks - 1) % N_BLOCKS] = limits.scaled[c]
        limits.settled[c] = max(fade * limits.settled[c], limits.peaks[c])
        limits.record[c] = limits.settled[c]
        limits.scaled[c] = limits.peaks[c] = 0.0
        for k in range(n):
            insert_sorted(s, k, s.maxima[c * N_BLOCKS + k])
        middle, high, power = s.work[n // 2], s.work[rank - 1], 1.0
        if n >= _LEAST_BLOCKS and high > 0:
            heavy = math.log(high / max(middle, near / 2)) / math.log(far / near)
            power += _HEAVY * between(heavy - 1, 0.0, _MOST_HEAVY)
        w = (
            1.0
            if c < FAST
            else _W_FAST
            if c < SLOW
            else _W_SLOW
            if c < JUMP
            else _W_JUMP
            if c < SPREAD
            else _W_SPREAD
        )
        limits.floor[c] = w * threshold * max(_FLOOR * middle / near, _LEAST)
        limits.ceiling[c] = max(
            w * _TOP * high * (threshold / far) ** power, limits.floor[c]
        )
    for c in range(ROW, SPREAD):
        limits.floor[c] = max(limits.floor[c], _OTHER_SIDE * limits.floor[c ^ 1])
        limits.ceiling[c] = max(limits.ceiling[c], _OTHER_SIDE * limits.ceiling[c ^ 1])
    for k in range(N_INCIDENTS):
        past = named(state, PAST, past_at(k))
        if not past.confirmed and s.reading.row - past.row >= _DELAY:
            fade = _faded(model, s.reading.row - past.row)
            for c in range(N_CHARTS):
                limits.record[c] = max(limits.record[c], fade * past.peaks[c])
