"""Baselines and charts together: the loop of every CUSUM detector.

A model and a state are each one flat array, because every further argument slows
the call that ``step`` makes. Rows go through in blocks: the baselines run ahead on
a copy, the evidence is computed for the whole block, and `commit` keeps what
precedes the first alarm that adapts.
"""

import math

import numpy as np

from sktime_cpd._baseline.kernels import (
    COEFFICIENTS,
    LAGS,
    restart_baselines,
    standardise,
)
from sktime_cpd._cusum.charts import (
    CHART,
    CHART_FIELDS,
    CUSUM,
    SHEWHART,
    SUM_FIELDS,
    accumulate,
    gaussian_evidence,
    restart_charts,
    to_increments,
)
from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import layout, named, width
from sktime_cpd._stats.scalars import clipped, copy_into
from sktime_cpd._typing import FloatArray

#: The head of a model. Its columns and its charts follow.
MODEL = layout(
    "n_columns",
    "order",  # The lags of the autoregressions.
    "n_charts",
    "cap",  # The most evidence that one row gives.
    "adapt",  # 1 if the charts settle in a new regime after an alarm,
    "relearn",  # and 1 if the baselines learn it too.
)
HEAD = width(MODEL)
#: The head of a state: the rows since the last alarm.
STATE = layout("quiet")
# An event: the alarm's row, the rows from onset to alarm, the score, the chart.
ROW, SPAN, SCORE, ALARMED, EVENT_FIELDS = range(5)
#: Innovations that a state remembers, for onsets, lags and explanations.
HISTORY = 64
# Not a power of two, which would make the charts collide in the processor's cache.
_BLOCK = 1000
# A shorter block would not repay the cost of its calls.
_LEAST_BLOCK = 128
# A step is clear if its squared z-score and its squared size reach these.
_CLEAR_SCORE, _CLEAR_SIZE = 12.0, 2.0
# In dating a step, one outlier counts as at most this many standard deviations.
_ONSET_BOUND = 4.0


@kernel
def model_parts(model: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return views of the columns and the charts."""
    head = named(model, MODEL)
    n_columns, n_fields = int(head.n_columns), COEFFICIENTS + int(head.order)
    split = HEAD + n_columns * n_fields
    return (
        model[HEAD:split].reshape((n_columns, n_fields)),
        model[split:].reshape((int(head.n_charts), CHART_FIELDS)),
    )


@kernel
def state_parts(
    model: FloatArray, state: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return views of the baselines, the sums and the recent innovations."""
    head = named(model, MODEL)
    n_columns, n_charts = int(head.n_columns), int(head.n_charts)
    n_fields = LAGS + int(head.order)
    first = 1 + n_columns * n_fields
    second = first + n_charts * SUM_FIELDS
    return (
        state[1:first].reshape((n_columns, n_fields)),
        state[first:second].reshape((n_charts, SUM_FIELDS)),
        state[second : second + HISTORY * n_columns].reshape((HISTORY, n_columns)),
    )


@kernel
def block_rows(state: FloatArray, most: int) -> int:
    """Return a block's rows: few while alarms are frequent, as each wastes the rest."""
    return int(min(max(named(state, STATE).quiet, _LEAST_BLOCK), most))


@kernel
def look_ahead(
    model: FloatArray, state: FloatArray, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the baselines after ``values``, and the recent and new innovations."""
    baselines, _, recent = state_parts(model, state)
    ahead = baselines.copy()
    innovations = np.empty((HISTORY + len(values), values.shape[1]))
    copy_into(innovations.ravel(), recent.ravel())
    columns, relearn = model_parts(model)[0], named(model, MODEL).relearn > 0
    standardise(columns, ahead, values, innovations[HISTORY:], relearn)
    return ahead, innovations


@kernel
def _span(innovations: FloatArray, age: float, longest: float) -> float:
    """Return the rows from the onset to the alarm, which is the last row.

    A chart's last zero is too early for a step much larger than the chart's own,
    so a clear step is dated by maximum likelihood.
    """
    best, span = _CLEAR_SCORE, age
    for j in range(innovations.shape[1]):
        total, present = 0.0, 0
        for back in range(1, int(min(longest, HISTORY)) + 1):
            z = innovations[-back, j]
            if not math.isnan(z):
                total += clipped(z, _ONSET_BOUND)
                present += 1
                if total * total > max(best, _CLEAR_SIZE * present) * present:
                    best, span = total * total / present, back
    return span


@kernel
def commit(
    model: FloatArray,
    state: FloatArray,
    values: FloatArray,
    ahead: FloatArray,
    innovations: FloatArray,
    evidence: FloatArray,
    threshold: float,
    scores: FloatArray,
    events: FloatArray,
) -> tuple[int, int]:
    """Advance over a block of `look_ahead`, and return the rows and events used.

    It stops early when ``events`` is full, or at an alarm that adapts. ``evidence`` is
    (chart, time), and is overwritten.
    """
    columns, charts = model_parts(model)
    baselines, sums, recent = state_parts(model, state)
    head, stream = named(model, MODEL), named(state, STATE)
    adapt, relearn = head.adapt > 0, head.relearn > 0
    to_increments(charts, sums, evidence, head.cap)
    done = n_events = 0
    while done < len(values) and n_events < len(events) and not (n_events and adapt):
        stop, chart = accumulate(charts, sums, evidence, done, threshold, scores)
        stream.quiet += stop - done
        done = stop
        if chart >= 0:
            event = events[n_events]
            event[ROW], event[SCORE], event[ALARMED] = done - 1, scores[done - 1], chart
            event[SPAN] = named(sums, CUSUM, chart).age
            seen, alarmed = innovations[: HISTORY + done], named(charts, CHART, chart)
            if alarmed.gain == SHEWHART:
                # A spike is one row, unless its own column has stepped.
                own = seen[-HISTORY:, int(alarmed.source)].copy()
                event[SPAN] = _span(own.reshape((HISTORY, 1)), 1.0, stream.quiet)
            elif alarmed.mirror < 0:
                # Only a change is dated as a step; a return keeps its chart's age.
                event[SPAN] = _span(seen, event[SPAN], stream.quiet)
            n_events += 1
            restart_charts(charts, sums, adapt)
            stream.quiet = 0.0
    copy_into(recent.ravel(), innovations[done : done + HISTORY].ravel())
    if done == len(values):
        copy_into(baselines.ravel(), ahead.ravel())
    else:
        standardise(columns, baselines, values[:done], innovations, relearn)
    if n_events and relearn:
        restart_baselines(baselines)
    return done, n_events


@kernel
def run_gaussian(
    model: FloatArray,
    state: FloatArray,
    values: FloatArray,
    threshold: float,
    scores: FloatArray,
    events: FloatArray,
) -> tuple[int, int]:
    """Advance Gaussian charts until ``events`` is full; return rows and events used."""
    charts = model_parts(model)[1]
    done = n_events = 0
    while done < len(values) and n_events < len(events):
        block = values[done : done + block_rows(state, _BLOCK)]
        ahead, innovations = look_ahead(model, state, block)
        used, found = commit(
            model,
            state,
            block,
            ahead,
            innovations,
            gaussian_evidence(charts, innovations[HISTORY:]),
            threshold,
            scores[done:],
            events[n_events:],
        )
        for event in events[n_events : n_events + found]:
            event[ROW] += done
        done += used
        n_events += found
    return done, n_events


@kernel
def restart(model: FloatArray, state: FloatArray) -> None:
    """Do what follows an alarm."""
    baselines, sums, _ = state_parts(model, state)
    head = named(model, MODEL)
    named(state, STATE).quiet = 0.0
    restart_charts(model_parts(model)[1], sums, head.adapt > 0)
    if head.relearn:
        restart_baselines(baselines)


@kernel
def step_gaussian(
    model: FloatArray, state: FloatArray, row: FloatArray, threshold: float
) -> bool:
    """Do what `run_gaussian` does for one row, less the event; tell if it alarms."""
    columns, charts = model_parts(model)
    baselines, sums, recent = state_parts(model, state)
    head, stream = named(model, MODEL), named(state, STATE)

    # Drop the oldest of the recent innovations, and put this row's in the last place.
    history = recent.ravel()
    copy_into(history, history[row.size :])
    newest = recent[-1:]
    standardise(columns, baselines, row, newest, head.relearn > 0)

    # Page's recursion on every chart: total = max(0, total + increment).
    evidence = gaussian_evidence(charts, newest)
    to_increments(charts, sums, evidence, head.cap)
    # The unused score needs a cell. Borrowing that of ``quiet`` saves an allocation.
    quiet, scratch = stream.quiet, state
    alarm = accumulate(charts, sums, evidence, 0, threshold, scratch)[1] >= 0
    stream.quiet = quiet + 1
    if alarm:
        restart(model, state)
    return alarm


@kernel
def step_gaussian_value(
    model: FloatArray,
    state: FloatArray,
    before: FloatArray,
    value: float,
    threshold: float,
) -> bool:
    """Keep ``state`` in ``before``, then run `step_gaussian` on a single column."""
    copy_into(before, state)
    return step_gaussian(model, state, np.full((1, 1), value), threshold)
