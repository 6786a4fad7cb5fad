"""The flat arrays of one column: its model, which is fixed, and its state.

A state is one `STATE`, then a `SLOT` per slot of the cycle, then a `BIN` per bin.
Times are in microseconds. Rows without stamps follow each other by the model's step.
"""

from sktime_cpd._stats.layout import layout, offset, width

#: The cycles that are remembered. The text speaks of days, and of their week.
WEEK = 7
#: The seasonal terms. Each but the last gives a forecast.
USUAL, LAST_WEEK, EARLY, LATE, HABIT = range(5)
N_FORECASTS, N_TERMS = 4, 5
#: The charts, of single rows, a running mean, sudden jumps and the spread. Arrays by
#: side hold all charts looking up, and then all looking down.
ROW, MEAN, JUMP, SPREAD = range(4)
N_CHARTS, N_SIDES = 4, 8
#: The blocks of rows, and the incidents, whose peaks set the charts' limits.
N_BLOCKS, N_INCIDENTS = 32, 8
#: The kinds of incident, by the number that kernels give them.
KINDS = ("level up", "level down", "spread up", "flat", "missing")
UP, DOWN, NOISY, FLAT, MISSING = range(5)
#: What a row can bring, as bits: an alarm, one that repeats another, an incident's end.
ALARM, REPEAT, END = 1, 2, 4

MODEL = layout(
    "step",
    # The wall time at which the first bin begins, and a cycle's length in steps.
    "origin",
    "cycle",
    # The bins and the slots of a cycle, or 0 without one, and the bins of an hour.
    "bins",
    "slots",
    "hour",
    # The training rows' rise per step, or 0 to follow no trend.
    "slope",
    # Whether the values are cumulative, the least noise, and the bounds of the values.
    "counter",
    "least_scale",
    "lowest",
    "highest",
    # The run length, and the threshold for it in standard deviations of white noise.
    "arl",
    "threshold",
    # The rows after which an incident is the new normal. Infinity repeats its alarm.
    "lasting",
    # 1 or -1 to report one direction alone, else 0.
    "direction",
    # The least change to report, in units and as a share of the expected value.
    "least_change",
    "least_share",
    "max_silence",
)

READING = layout(
    # The rows so far, the newest time, and the wall clock's reading at it.
    "row",
    "time",
    "wall",
    # Whether the latest row came late, and how many have.
    "behind",
    "late_rows",
    # The latest value that was present, its time and row; whether silence has alarmed.
    "raw",
    "heard",
    "heard_row",
    "silent",
)

SEASON = layout(
    # The present bin, counted from the origin, and its values so far.
    "bin",
    "total",
    "count",
    # Per term: its values in the previous, present and next bin; its running mean;
    # and its distance from that mean, which is what a forecast uses.
    ("near", 3 * N_TERMS),
    ("middle", N_TERMS),
    ("swing", N_TERMS),
)

FORECAST = layout(
    # The rows that the scale and the level rest on. A lasting change restarts both.
    "rows",
    "level_rows",
    "level",
    # For a column that training did not show, the rows to see before judging any.
    "strange",
    # The errors' scale over many rows, and that of the latest rows in its units.
    "scale",
    "unrest",
    # The weights of the usual cycle and the weekly habit, and their running sums.
    ("gain", 2),
    ("product", 2),
    ("energy", 2),
    # Per forecast: its value for the present row, its recent squared error, and how
    # much of that it has saved on the usual one.
    ("value", N_FORECASTS),
    ("loss", N_FORECASTS),
    ("merit", N_FORECASTS),
)

#: The rise per step, and its sum until a time. The seasons are kept without that sum.
TREND = layout("slope", "rise", "time")

RECURRENCE = layout(
    # The present slot, counted from the origin; its place; its smoothed noise factor.
    "slot",
    "at",
    "factor",
    # The error that is excused here, and the largest in each of the last three slots.
    "excused",
    ("peaks", 3),
)

CHARTS = layout(
    # The previous error, and running means of its product with the next and its square.
    "previous",
    "memory",
    "power",
    # Running means of the errors, and of their moves.
    "fast",
    "slow",
    "spread",
    ("value", N_SIDES),
    ("limit", N_SIDES),
    # Per side, a CUSUM of the errors and the row at which it left 0, to date onsets.
    ("evidence", 2),
    ("since", 2),
    # The previous value and move, how often each has repeated, and the longest run
    # of one value that is usual.
    "last",
    "move",
    "run",
    "straight",
    "longest",
)

LIMITS = layout(
    # The rows learnt from, and the charts' peaks in the present block of them, in
    # scales and in the metric's units.
    "rows",
    ("scaled", N_CHARTS),
    ("peaks", N_SIDES),
    # A chart's limit is its record, kept between a floor and a ceiling.
    ("record", N_SIDES),
    ("floor", N_CHARTS),
    ("ceiling", N_CHARTS),
    # The part of the record that no feedback can change any more.
    ("settled", N_SIDES),
    "incidents",
    # The alarms called false, less one per run length, and the limits' factor for them.
    "refuted",
    "caution",
)
#: A past incident: its first row and its slots; 1 if it was real, -1 if it was false,
#: and else 0; and the charts' peaks in the metric's units.
PAST = layout("row", "first_slot", "last_slot", "verdict", ("peaks", N_SIDES))

INCIDENT = layout(
    # Its rows so far, or 0 while all is well; its age at its latest alarm, if any.
    "age",
    "alarmed",
    "first_bin",
    # Its mean error, the latest row that was away, and the rows since then.
    "shift",
    "away",
    "calm",
    # The recent top and bottom of its errors, and of its values.
    ("errors", 2),
    ("extremes", 2),
)

#: What the latest row came to. ``onset`` and ``end`` are rows of the stream.
RESULT = layout(
    "score",
    "kind",
    "onset",
    "end",
    "expected",
    "observed",
    # The distances from the expected value to the edges of the band.
    ("reach", 2),
    # A counter's band is ``offset + span * rate``; any other has 0 and 1 here.
    "offset",
    "span",
    # When the latest silence began.
    "since",
)

STATE = layout(
    ("result", RESULT),
    ("reading", READING),
    ("season", SEASON),
    ("forecast", FORECAST),
    ("trend", TREND),
    ("recurrence", RECURRENCE),
    ("charts", CHARTS),
    ("incident", INCIDENT),
    ("limits", LIMITS),
    ("work", N_BLOCKS),
    ("maxima", N_CHARTS * N_BLOCKS),
    ("past", N_INCIDENTS * width(PAST)),
)
#: A slot's noise factor and rows, and per day the largest error near it, which is
#: negative if it came from an incident known to be real.
SLOT = layout("factor", "rows", ("peaks", WEEK))
#: A bin's mean on each of the last days, their usual one, and each day's habit.
BIN = layout(("days", WEEK), "usual", ("habit", WEEK))

STATE_WIDTH, SLOT_WIDTH, BIN_WIDTH = width(STATE), width(SLOT), width(BIN)
PAST_WIDTH = width(PAST)
LATE_ROWS = offset(STATE, "reading") + offset(READING, "late_rows")
PAST_START = STATE_WIDTH - N_INCIDENTS * PAST_WIDTH
