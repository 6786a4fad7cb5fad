"""The compiled loop over the series of a block, for any method.

A method supplies two kernels:

``glide(model, state, spare, row, threshold, scores)``
    Advances over one uneventful row and returns True, or else keeps the state.
    ``scores`` is empty unless the row's score is wanted.
``run(model, state, spare, values, times, threshold, scores, event)``
    Advances up to the first event, describes it, and returns the rows used. It counts
    the event's ``since`` from the event's own row.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from sktime_cpd._jit import kernel
from sktime_cpd._jit.memory import LINE, borrowed, prefetch
from sktime_cpd._stats.layout import Record, layout, named, width
from sktime_cpd._stats.scalars import between, copy_into
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base import _incidents as rule
from sktime_cpd.base._budget import MUTED
from sktime_cpd.compose._fleet.rows import BEGIN, ECHO, END

#: What the fleet keeps of a series beside its state.
LANE = layout(
    "threshold",
    "seen",  # The rows streamed so far,
    "clock",  # and the latest time among them, or NaN.
    "first",  # The first training value, by which a replay is suspected.
    "level",  # What is normal now,
    "scale",  # and the spread around it.
    "shift",  # The signed size of the latest incident, in scales.
    "deadline",  # The row at which it becomes normal, or 0 once it has ended.
    "back",  # The evidence that it is over,
    "since",  # and the row at which that began to rise.
)
#: What follows that for a series with a budget of its own: the threshold's factor, the
#: row until which it holds, and the range of the values that are no news to the budget.
STEERED = layout(("lane", LANE), "factor", "until", "low", "high")
FACTOR = width(LANE)
#: An `Event` as numbers. The method's own follow.
EVENT = layout(
    "series", "row", "what", "since", "score", "away", "expected", "observed"
)
OWN = width(EVENT)
#: Further values of ``what``: a row for the series' own budget to see first, rows that
#: the detector refuses, no event, an alarm of a method that follows no incidents, and
#: one for an incident that is over already.
HALT, REFUSED, NOTHING, ALARM, PASSED = range(END + 1, END + 6)
#: What holds for a whole sweep.
SETTINGS = layout(
    "low",  # The least and the greatest value that the detector takes.
    "high",
    "ordered",  # 1 if it refuses a stamp earlier than one seen.
    "lasting",  # The rows after which an incident is the new normal.
    "undo",  # 1 to keep the state from before the rows, if a series has an event.
)
# Rows that a method gets at once. Those after an event are wasted, if it ran ahead.
_PIECE = 500
# Waiting for a state's memory takes as long as its row, so the state this many series
# ahead is asked for early. Every row reads no more than the first so many cells.
_AHEAD, _BUSY_CELLS = 2, 192
# So many series are stirred together, whose values stay in the nearest cache.
_TILE = 16


@kernel
def _ends(lane: Record, x: float, row: float) -> bool:
    """Tell whether a series' incident ends with this row, as `base._incidents` does."""
    sign, size = math.copysign(1.0, lane.shift), abs(lane.shift)
    if row >= lane.deadline:
        lane.level += lane.shift * lane.scale
        lane.since, lane.deadline, lane.shift = row, 0.0, 0.0
        return True
    if math.isnan(x):
        return False
    if lane.back == 0:
        lane.since = row
    z = sign * (x - lane.level) / lane.scale
    middle = max(size / 2, rule._LEAST_AWAY)
    evidence = min(middle - z, middle + rule._NOISE + z)
    lane.back = max(lane.back + between(evidence, -1.0, 1.0), 0.0)
    if lane.back == 0:
        lane.shift += sign * rule._SIZE_RATE * min(z - size, rule._NOISE)
    if lane.back >= rule._BACK:
        lane.deadline = 0.0
    return lane.deadline == 0


@kernel
def _classify(lane: Record, event: Record, row: float, lasting: float) -> None:
    """Decide whether an alarm begins an incident, or belongs to the latest."""
    z = (event.observed - lane.level) / lane.scale
    event.expected, event.away = lane.level, 0.0 if math.isnan(z) else z
    along, size = event.away * math.copysign(1.0, lane.shift), abs(lane.shift)
    recent = row + event.since <= lane.since + rule._GRACE_ROWS
    if lane.deadline:
        same = -rule._NOISE <= along <= rule._WORSE * size + rule._NOISE
    else:
        same = size > 0 and recent and abs(along) < max(size / 2, rule._NOISE)
    event.what = ECHO if same else BEGIN
    if not same:
        lane.shift, lane.back, lane.deadline = event.away, 0.0, row + lasting


@kernel
def _enter(events: FloatArray, at: int, series: int, row: int, what: int) -> Record:
    event = named(events, EVENT, at)
    event.series, event.row, event.what, event.since = series, row, what, row
    return event


@kernel
def _note_size(lane: Record, x: float, largest: Any) -> None:
    size = abs(x - lane.level) / lane.scale
    largest[0] = size if size > largest[0] else largest[0]


@kernel
def _is_news(own: Record, x: float, ahead: int) -> bool:
    """Tell whether a series' own budget must see a row before its detector does."""
    return own.lane.seen + ahead >= own.until or x < own.low or x > own.high


@njit(inline="always")
def _advance(run: Any, series: Any, rules: Record, work: Any, out: Any) -> Any:
    """Take a series on from row ``t``; return the row reached, and ``n_events``."""
    k, t, own, steered, state, factor, cells, down, count, times = series
    model, spare, values, noted = work
    events, n_events, scores, sizes = out
    lane, halted = own.lane, False
    while t < count and n_events + 2 <= len(events) and not halted:
        n = min(count - t, len(values))
        for i in range(n):
            values[i, 0] = cells[(t + i) * down]
            if steered and _is_news(own, values[i, 0], i):
                n = i
                break
        if n == 0:
            _enter(events, n_events, k, t, HALT)
            return t, n_events + 1
        # The place before it is kept for the end of an earlier incident.
        found, event = _enter(events, n_events + 1, k, 0, NOTHING), events[n_events + 1]
        piece, threshold = values[:n], factor * lane.threshold
        n = run(
            model, state, spare, piece, times[t : t + n], threshold, noted[:n], event
        )
        for i in range(n if len(scores) else 0):
            scores[t + i] = noted[i]
            _note_size(lane, values[i, 0], sizes)
        for i in range(n if lane.deadline else 0):
            if _ends(lane, values[i, 0], lane.seen + i):
                _enter(events, n_events, k, t + i, END).since = (
                    t + lane.since - lane.seen
                )
                n_events += 1
                break
        t, lane.seen = t + n, lane.seen + n
        if found.what == END or (found.what != NOTHING and factor < MUTED):
            if found.what == ALARM:
                found.observed = values[n - 1, 0]
                _classify(lane, found, lane.seen - 1, rules.lasting)
            found.row, found.since = t - 1, found.since + t - 1
            halted = steered and found.what != END
            copy_into(events[n_events], event)
            n_events += 1
    return t, n_events


@njit(inline="always")
def sweep(
    glide: Any, run: Any, block: Any, work: Any, given: Any, out: Any
) -> tuple[int, int, int]:
    """Advance series until ``events`` is full, or they need their own budget.

    Return the series from which to go on, the events, and the rows of ``undone``.
    """
    settings, varying, sources, models, states, lanes = block
    slots, members, done, start, arrays = work
    flat, down, across, bounds, n_rows, times, factors = given
    events, undone, scores, sizes = out
    rules, steered = named(settings, SETTINGS), lanes.shape[1] > FACTOR
    model, spare = borrowed(arrays[0]), borrowed(arrays[1])
    values, noted, states = borrowed(arrays[2]), arrays[3], borrowed(states)
    lanes, flat, models = borrowed(lanes), borrowed(flat), borrowed(models)
    times, events, noted = borrowed(times), borrowed(events), borrowed(noted)
    scores, sizes = borrowed(scores), borrowed(sizes)
    row = values[:1]
    n_events = n_undone = 0
    for k in range(start, len(slots)):
        slot, j = slots[k], members[k]
        first, count, offset = 0, n_rows, j * n_rows
        if len(bounds):
            first, count, offset = bounds[j], bounds[j + 1] - bounds[j], bounds[j]
        if done[k] >= count:
            continue
        if n_events + 2 > len(events):
            return k, n_events, n_undone
        coming = slots[min(k + _AHEAD, len(slots) - 1)] * states.shape[1]
        for cell in range(0, min(states.shape[1], _BUSY_CELLS), LINE):
            prefetch(states, coming + cell)
        own, at = named(lanes, STEERED, slot), first * down + j * across
        lane = own.lane
        last = times[first + count - 1, 0] if len(times) else lane.clock
        if done[k] == 0:
            bad = len(times) > 0 and rules.ordered > 0 and times[first, 0] < lane.clock
            for i in range(count):
                bad |= (
                    flat[at + i * down] < rules.low or flat[at + i * down] > rules.high
                )
            if bad:
                _enter(events, n_events, k, 0, REFUSED)
                n_events, done[k] = n_events + 1, count
                continue
        for c in range(len(varying)):
            model[varying[c]] = models[slot, sources[c]]
        factor = own.factor if steered else 1.0
        factor = min(factor * factors[j], MUTED) if len(factors) else factor
        state, row[0, 0] = states[slot], flat[at]
        calm = not (lane.deadline or (steered and _is_news(own, flat[at], 0)))
        limit, score = factor * lane.threshold, scores[offset : offset + 1]
        if calm and count == 1 and glide(model, state, spare, row, limit, score):
            done[k], lane.seen, lane.clock = 1, lane.seen + 1, last
            if len(score):
                _note_size(lane, flat[at], sizes[j:])
            continue
        undo, earlier = done[k] == 0 and rules.undo > 0, n_events
        if undo:
            undone[n_undone, 0] = k
            copy_into(undone[n_undone, 1:], lanes[slot])
            copy_into(undone[n_undone, 1 + lanes.shape[1] :], state)
        stamps = times[first : first + count]
        series = k, done[k], own, steered, state, factor, flat[at:], down, count, stamps
        results = events, n_events, scores[offset:], sizes[j:]
        done[k], n_events = _advance(
            run, series, rules, (model, spare, values, noted), results
        )
        lane.clock = last if done[k] == count else lane.clock
        n_undone += undo and n_events > earlier
    return len(slots), n_events, n_undone


def scratch(model: FloatArray, n_cells: int) -> tuple[FloatArray, ...]:
    """Return the working arrays of `sweep`, for states of ``n_cells``."""
    return model.copy(), np.empty(n_cells), np.empty((_PIECE, 1)), np.empty(_PIECE)


@kernel
def fingerprints(
    bits: Any, down: int, across: int, bounds: IntArray, n_rows: int, out: Any
) -> None:
    """Stir the values of each series, as `Rows.cells` gives them, into ``out``."""
    # SplitMix64's multiplier and shift.
    odd, shift = np.uint64(0xBF58476D1CE4E5B9), np.uint64(27)
    for first in range(0, len(out) if n_rows else 0, _TILE):
        for t in range(n_rows):
            for j in range(first, min(first + _TILE, len(out))):
                at, value = np.uint64(j), bits[np.uint64(t * down + j * across)]
                mixed = (out[at] + value) * odd + odd
                out[at] = mixed ^ (mixed >> shift)
    for j in range(len(bounds) - 1):
        for cell in range(bounds[j] * down, bounds[j + 1] * down):
            mixed = (out[j] + bits[cell]) * odd + odd
            out[j] = mixed ^ (mixed >> shift)
