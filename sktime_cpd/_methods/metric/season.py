"""Remember the last seven cycles, and say what they expect of the present row."""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._methods.metric.state import (
    BIN,
    BIN_WIDTH,
    EARLY,
    HABIT,
    LAST_WEEK,
    LATE,
    N_TERMS,
    SLOT_WIDTH,
    STATE,
    STATE_WIDTH,
    USUAL,
    WEEK,
)
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._stats.scalars import between
from sktime_cpd._typing import FloatArray

# Days within this many scales of the median are alike, and are averaged.
_NEAR = 3.0


@kernel
def _place(model: Record, number: float) -> tuple[int, int]:
    """Return where a bin is kept in the state, and its day of the week."""
    day = math.floor((number + 0.5) / model.bins)
    at = (
        STATE_WIDTH + model.slots * SLOT_WIDTH + (number - day * model.bins) * BIN_WIDTH
    )
    return int(at), day % WEEK


@kernel
def insert_sorted(s: Record, count: int, value: float) -> int:
    """Add a value to the ``count`` that descend in the work area; return the count."""
    # A search for its place would stop early, but mispredict its branch.
    for i in range(count):
        kept = s.work[i]
        s.work[i] = kept if kept > value else value
        value = kept if kept < value else value
    s.work[count] = value
    return count + 1


@kernel
def _file_bin(model: Record, s: Record, cell: Record, day: int) -> None:
    """Keep the mean of the bin that has ended, and learn the habit of its day."""
    mean = s.season.total / s.season.count
    now, before = mean - cell.usual, cell.days[day] - cell.usual
    if s.season.bin >= WEEK * model.bins and now == now and before == before:
        # The median of both weeks' gaps and the habit: what happens once is no habit.
        cell.habit[day] = between(cell.habit[day], min(now, before), max(now, before))
    cell.days[day] = mean


@kernel
def _find_usual(s: Record, cell: Record, skipped: int, tie: float) -> None:
    """Set the mean of the days near the median, if there are two or more.

    Of two middle days, the one nearer to ``tie`` is the median.
    """
    count = 0
    for day in range(WEEK):
        if cell.days[day] == cell.days[day] and day != skipped:
            count = insert_sorted(s, count, cell.days[day])
    if count < 2:
        cell.usual = math.nan
        return
    low, high = s.work[count // 2], s.work[(count - 1) // 2]
    median = high if high - tie < tie - low else low
    reach, total, near = _NEAR * s.forecast.scale * s.recurrence.factor, 0.0, 0
    for i in range(count):
        alike = abs(s.work[i] - median) <= reach
        total, near = total + alike * (s.work[i] - median), near + alike
    cell.usual = median + total / near


@kernel
def _change_bin(model: Record, state: FloatArray, number: float) -> None:
    """File the bin that has ended, and look up the terms around the new one.

    In the first week a bin's own day is not used: it holds the training row itself,
    from an earlier pass.
    """
    s = named(state, STATE)
    season, ahead, week = s.season, model.hour + 1, WEEK * model.bins
    follows = number == season.bin + 1
    if season.count:
        at, day = _place(model, season.bin)
        _file_bin(model, s, named(state, BIN, at), day)
    season.bin, season.total, season.count = number, 0.0, 0.0
    n = number + ahead if follows else number - ahead
    while n <= number + ahead:
        at, today = _place(model, n)
        tie = named(state, BIN, _place(model, n - 1)[0]).usual
        _find_usual(s, named(state, BIN, at), today if n < week else WEEK, tie)
        n += 1
    for n_ahead in range(1 if follows else -1, 2):
        n = number + n_ahead
        for i in range(0, 3 * N_TERMS, 3):
            season.near[i], season.near[i + 1] = season.near[i + 1], season.near[i + 2]
        at, day = _place(model, n)
        cell = named(state, BIN, at)
        earlier = cell.days[day] if n >= week else math.nan
        if cell.usual != cell.usual:
            # Until there is a usual day, yesterday stands in for last week.
            earlier = cell.days[(day - 1) % WEEK]
        season.near[3 * USUAL + 2] = cell.usual
        season.near[3 * HABIT + 2] = cell.habit[day]
        season.near[3 * LAST_WEEK + 2] = earlier
        early, late = _place(model, n + model.hour)[0], _place(model, n - model.hour)[0]
        season.near[3 * EARLY + 2] = named(state, BIN, early).usual
        season.near[3 * LATE + 2] = named(state, BIN, late).usual


@kernel
def follow_season(model: Record, state: FloatArray, turns: float, x: float) -> None:
    """Set each term's swing, so many cycles from the origin, and remember the value."""
    season = named(state, STATE).season
    position = turns * model.bins
    number = float(math.floor(position))
    if number != season.bin:
        _change_bin(model, state, number)
    if x == x:
        season.total += x
        season.count += 1
    offset = position - number - 0.5
    for term in range(N_TERMS):
        value = season.near[3 * term + 1]
        neighbour = season.near[3 * term + (2 if offset > 0 else 0)]
        if neighbour == neighbour:
            value += abs(offset) * (neighbour - value)
        swing = value - season.middle[term]
        if swing != swing:
            season.middle[term], swing = value, 0.0
        season.swing[term] = swing


@kernel
def forget_season(model: Record, state: FloatArray, last: float) -> None:
    """Drop the days up to a bin, as after a lasting change, and keep the habits."""
    season = named(state, STATE).season
    number = season.bin - WEEK * model.bins
    while number <= last:
        at, day = _place(model, number)
        named(state, BIN, at).days[day] = math.nan
        number += 1
    season.bin, season.count = math.nan, 0.0
