"""Choose a column's kind, cycle and threshold, and learn its first state."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from sktime_cpd._methods.metric import state as fields
from sktime_cpd._methods.metric.charts import MEAN_MOVE
from sktime_cpd._methods.metric.loop import advance
from sktime_cpd._methods.metric.state import BIN, MODEL, SLOT, STATE, WEEK
from sktime_cpd._methods.metric.trend import steady_slope
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._budget import MUTED
from sktime_cpd.base._time import DAY, HOUR
from sktime_cpd.preprocessing._clock import Clock, period_ticks
from sktime_cpd.preprocessing._periods import find_periods

# A day is kept in bins of five minutes, and its noise in slots of a quarter hour.
_MOST_BINS, _MOST_SLOTS = 288, 96
# A cycle that fits into fewer bins of the day than this is lost in them.
_LEAST_BINS = 4
# A counter rises this often at least, and falls in no more than this share of moves.
_LEAST_RISES, _RESET_SHARE = 8, 0.05
# Whole numbers with a mean below this are counts of events.
_FEW = 10
# The least noise, as a share of the values' spacing, of their range, and of their size.
_OF_SPACING, _OF_RANGE, _OF_SIZE = 0.3, 1e-3, 1e-12
# The noise of a metric that is always 0, small but with scores that a budget can mute.
_TINY = 1e-30
# On white noise the charts together, with their learnt limits, alarm a little less
# often than this many one-sided Gaussian tests of single rows.
_CHARTS = 2.9
# An incident is the new normal once it has outlasted a weekend, and enough rows to
# learn from.
_LASTING_CYCLES = 2.5
_LASTING_ROWS = 300.0
# The first state is learnt from the first week, and from this many rows at least.
_FIRST_ROWS = 2000
# A stream starts from its first value, unless that is wild among this many.
_START_ROWS, _WILD = 9, 4.0
# A column without training values is judged after this many of its own.
_STRANGE_ROWS = 100.0
# A limit rests on the maxima of no more rows than this.
_LIMIT_ROWS = 1536


def choose_kind(x: FloatArray) -> str:
    """Return the kind of metric that these values look like."""
    x = x[~np.isnan(x)]
    if not len(x) or x.min() < 0:
        return "gauge"
    moves = np.diff(x)
    rises, falls = np.count_nonzero(moves > 0), np.count_nonzero(moves < 0)
    if rises >= _LEAST_RISES and falls <= _RESET_SHARE * rises:
        return "counter"
    if (x == np.round(x)).all() and np.median(x) < _FEW:
        return "count"
    return "ratio" if x.max() <= 1 else "gauge"


def rates(x: FloatArray, ticks: FloatArray) -> FloatArray:
    """Return a counter's rise per step, and NaN where it was reset."""
    rises, steps = np.diff(x, prepend=np.nan), np.diff(ticks, prepend=np.nan)
    valid = (rises >= 0) & (steps > 0)
    return np.divide(rises, steps, out=np.full(len(x), np.nan), where=valid)


def _divides(part: float, whole: float) -> bool:
    return abs(whole / part - round(whole / part)) < 1e-3 * whole / part


def choose_cycle(period: Any, x: FloatArray, ticks: FloatArray, clock: Clock) -> float:
    """Return the steps in the cycle of which seven are remembered, or 0 for none."""
    day = DAY / clock["step"] if clock["step"] else 0.0
    calendar = [steps for steps in (day, WEEK * day) if steps >= 2]
    if isinstance(period, str) and period == "auto":
        # A steep trend would pass for a long cycle.
        level = x - steady_slope(x, ticks, 0.0) * ticks
        periods = find_periods(level[:, None], ticks, calendar, spread=True)
        finest = _LEAST_BINS * day / _MOST_BINS
        at_home = [p for p in periods if p >= finest and _divides(p, WEEK * day)]
        # The calendar's cycles can appear later, and hold those that divide them.
        if calendar and (at_home or not periods or max(periods) < _LEAST_BINS):
            return calendar[0]
    else:
        listed = period if isinstance(period, list | tuple) else [period]
        periods = [period_ticks(one, clock, ticks) for one in listed]
    longest = max(periods, default=0.0)
    days = [p for p in [*periods, *calendar] if math.isclose(WEEK * p, longest)]
    return days[0] if days else longest


def choose_threshold(arl: float, n_columns: int) -> float:
    """Return the threshold that has this run length on white Gaussian noise."""
    return float(-ndtri(1 / (_CHARTS * n_columns * arl)))


def run_lengths(threshold: float, n_rows: int, n_columns: int) -> tuple[float, float]:
    """Return a 90% interval for that run length, from the error of a learnt scale."""
    error = ndtri(0.95) * 1.5 / math.sqrt(min(n_rows, _LIMIT_ROWS))
    low, high = (threshold * math.exp(sign * error) for sign in (-1, 1))
    chances = _CHARTS * n_columns * ndtr([-low, -high])
    return 1 / chances[0], 1 / max(chances[1], 1e-300)


def _least_scale(x: FloatArray, kind: str, stated: bool) -> float:
    """Return the noise below which the values cannot be told apart."""
    x = x[~np.isnan(x)]
    if not len(x):
        return _TINY
    spacing = np.diff(np.unique(x))
    # The two values of a square wave are no lattice: it rarely moves between them.
    lattice = min(spacing.min(), 4 * np.abs(np.diff(x)).mean()) if len(spacing) else 0.0
    if stated and kind == "count":
        lattice = max(lattice, 1.0)
    extent = np.subtract(*np.quantile(x, [0.95, 0.05]))
    size = abs(np.median(x))
    return max(_OF_SPACING * lattice, _OF_RANGE * extent, _OF_SIZE * size, _TINY)


def shape_model(
    model: Record, x: FloatArray, kind: str, stated: bool, cycle: float
) -> None:
    """Fill in what a column's values or rates decide; ``stated`` if the user chose."""
    model.cycle, model.bins = cycle, min(int(cycle), _MOST_BINS)
    model.slots = min(model.bins, _MOST_SLOTS)
    if math.isclose(cycle * model.step, DAY):
        model.hour = round(model.bins * HOUR / DAY)
    # A row lies in the middle of its step.
    model.origin -= model.step / 2
    model.counter, model.least_scale = kind == "counter", _least_scale(x, kind, stated)
    model.lowest = -math.inf if kind == "gauge" else 0.0
    model.highest = math.inf
    if kind == "ratio" and stated:
        model.highest = 1.0 if np.nanmax(x, initial=0.0) <= 1 else 100.0
    if model.lasting < math.inf:
        model.lasting = max(_LASTING_CYCLES * cycle, _LASTING_ROWS)


def state_width(model: Record) -> int:
    """Return the floats that a column's state needs."""
    cells = model.slots * fields.SLOT_WIDTH + model.bins * fields.BIN_WIDTH
    return fields.STATE_WIDTH + int(cells)


def tables(model: Record, state: FloatArray) -> tuple[Record, Record]:
    """Return views of a state's slots and bins."""
    middle = fields.STATE_WIDTH + int(model.slots) * fields.SLOT_WIDTH
    slots = state[fields.STATE_WIDTH : middle].reshape(-1, fields.SLOT_WIDTH)
    bins = state[middle : state_width(model)].reshape(-1, fields.BIN_WIDTH)
    return named(slots, SLOT), named(bins, BIN)


def _forget_noise(model: Record, state: FloatArray, x: FloatArray) -> None:
    """Put back a first guess of the noise, and keep the seasons."""
    s, slots = named(state, STATE), tables(model, state)[0]
    slots.factor, slots.rows, slots.peaks = 1.0, 0.0, 0.0
    scale = robust_scale(np.diff(x)) / math.sqrt(2)
    s.forecast.scale, s.forecast.rows = max(scale, model.least_scale), 0.0
    s.limits.rows = s.limits.record = s.limits.settled = 0.0
    s.limits.scaled = s.limits.peaks = 0.0
    s.limits.floor = s.limits.ceiling = s.charts.limit = model.threshold
    s.charts.memory, s.charts.power, s.limits.caution = 0.0, 1.0, 1.0


def _rewind(model: Record, state: FloatArray, x: FloatArray) -> None:
    """Go back to before the first row, and keep what was learnt."""
    s, first = named(state, STATE), x[~np.isnan(x)][:_START_ROWS]
    s.reading.row, s.reading.behind, s.reading.late_rows = -1.0, 0.0, 0.0
    s.reading.raw = s.reading.heard = s.charts.last = s.season.bin = math.nan
    s.reading.time = s.reading.wall = model.origin - model.step / 2
    s.trend.slope, s.trend.rise, s.trend.time = model.slope, 0.0, s.reading.time
    s.season.middle, s.season.count = math.nan, 0.0
    s.recurrence.slot, s.recurrence.factor, s.recurrence.peaks = -1.0, 1.0, 0.0
    s.forecast.level, s.forecast.level_rows, s.forecast.unrest = math.nan, 0.0, 1.0
    if len(first) and abs(first[0] - np.median(first)) > _WILD * robust_scale(first):
        s.forecast.level = np.median(first)
    s.forecast.strange = 0.0 if len(first) > 2 else _STRANGE_ROWS
    s.charts.longest, s.charts.run = max(s.charts.longest, s.charts.run), 0.0
    s.charts.fast = s.charts.slow = s.charts.evidence = s.charts.previous = 0.0
    s.charts.spread, s.result.span = MEAN_MOVE, 1.0


def run_through(
    models: FloatArray, states: FloatArray, rows: FloatArray, factor: float
) -> None:
    """Advance the states over some rows, whatever those bring."""
    traces, outcomes = np.empty((len(rows), 1)), np.empty(len(states), np.int64)
    t = -1
    while t < len(rows):
        t = advance(models, states, rows, t + 1, factor, traces, outcomes)


def first_states(
    models: FloatArray, rows: FloatArray, levels: FloatArray
) -> FloatArray:
    """Return the states before the training rows; ``levels`` has counters as rates.

    One pass over the first rows learns the seasons, and a second the noise around them.
    """
    columns = [named(model, MODEL) for model in models]
    states = np.zeros((len(models), max(map(state_width, columns))))
    n_rows = max(_FIRST_ROWS, *(int(WEEK * model.cycle) for model in columns))
    present = np.flatnonzero(~np.isnan(levels).all(axis=1))[:n_rows]
    stop = present[-1] + 1 if len(present) else len(rows)
    everything = list(zip(columns, states, levels[:stop].T, strict=True))
    for model, state, _ in everything:
        bins = tables(model, state)[1]
        bins.days = bins.usual = math.nan
        named(state, STATE).forecast.gain[0] = 1.0
    for _ in range(2):
        for column in everything:
            _forget_noise(*column)
            _rewind(*column)
        run_through(models, states, rows[:stop], MUTED)
    for column in everything:
        _rewind(*column)
    return states
