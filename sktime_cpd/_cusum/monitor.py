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
    step_charts,
    to_increments,
)
from sktime_cpd._jit import ValueKernel, kernel, shared
from sktime_cpd._stats.layout import Record, layout, named, table, width
from sktime_cpd._stats.scalars import between, clipped, copy_into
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


@shared
def model_parts(model: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return views of the columns and the charts."""
    head = named(model, MODEL)
    columns = table(model, HEAD, int(head.n_columns), COEFFICIENTS + int(head.order))
    return columns, table(model, HEAD + columns.size, int(head.n_charts), CHART_FIELDS)


@shared
def state_parts(
    model: FloatArray, state: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return views of the baselines, the sums and the recent innovations."""
    head = named(model, MODEL)
    n_columns = int(head.n_columns)
    baselines = table(state, 1, n_columns, LAGS + int(head.order))
    sums = table(state, 1 + baselines.size, int(head.n_charts), SUM_FIELDS)
    recent = table(state, 1 + baselines.size + sums.size, HISTORY, n_columns)
    return baselines, sums, recent


@kernel
def _copy_rows(target: FloatArray, source: FloatArray, first: int, n_rows: int) -> None:
    """Overwrite the start of ``target`` with rows of ``source`` from ``first`` on."""
    size = n_rows * source.shape[1]
    new, old = (
        table(source, first * source.shape[1], 1, size),
        table(target, 0, 1, size),
    )
    for i in range(size):
        old[0, i] = new[0, i]


@kernel
def block_rows(state: FloatArray, most: int) -> int:
    """Return a block's rows: few while alarms are frequent, as each wastes the rest."""
    return int(between(named(state, STATE).quiet, float(_LEAST_BLOCK), float(most)))


@kernel
def look_ahead(
    model: FloatArray, state: FloatArray, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the baselines after ``values``, and the recent and new innovations."""
    baselines, _, recent = state_parts(model, state)
    ahead = np.empty(baselines.shape)
    innovations = np.empty((HISTORY + len(values), values.shape[1]))
    _copy_rows(ahead, baselines, 0, len(ahead))
    _copy_rows(innovations, recent, 0, HISTORY)
    columns, relearn = model_parts(model)[0], named(model, MODEL).relearn > 0
    standardise(columns, ahead, values, innovations[HISTORY:], relearn)
    return ahead, innovations


@kernel
def _span(recent: FloatArray, chart: Record, age: float, quiet: float) -> float:
    """Return the rows from the onset to the alarm, which is the last row.

    A chart's last zero is too early for a step much larger than the chart's own,
    so a clear step is dated by maximum likelihood.
    """
    if chart.mirror >= 0:
        # Only a change is dated as a step; a return keeps its chart's age.
        return age
    # A spike is one row, unless its own column has stepped.
    spike = chart.gain == SHEWHART
    best, span = _CLEAR_SCORE, 1.0 if spike else age
    for j in range(recent.shape[1]):
        if spike and j != chart.source:
            continue
        total = present = back = 0.0
        while back < quiet and back < HISTORY:
            back += 1
            z = recent[HISTORY - int(back), j]
            if not math.isnan(z):
                total += clipped(z, _ONSET_BOUND)
                present += 1
                if total * total > max(best, _CLEAR_SIZE * present) * present:
                    best, span = total * total / present, back
    return span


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
        _copy_rows(recent, innovations, done, HISTORY)
        if chart >= 0:
            alarmed, age = named(charts, CHART, chart), named(sums, CUSUM, chart).age
            events[n_events, ROW], events[n_events, ALARMED] = done - 1, chart
            events[n_events, SCORE] = scores[done - 1]
            events[n_events, SPAN] = _span(recent, alarmed, age, stream.quiet)
            n_events += 1
            restart_charts(charts, sums, adapt)
            stream.quiet = 0.0
    if done == len(values):
        _copy_rows(baselines, ahead, 0, len(ahead))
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
        for event in range(n_events, n_events + found):
            events[event, ROW] += done
        done += used
        n_events += found
    return done, n_events


@kernel
def _make_room(model: FloatArray, state: FloatArray) -> FloatArray:
    """Drop the oldest of the recent innovations, and return the row for the newest."""
    recent = state_parts(model, state)[2]
    _copy_rows(recent, recent, 1, HISTORY - 1)
    return recent[HISTORY - 1 :]


@kernel
def step_row(
    model: FloatArray,
    state: FloatArray,
    row: FloatArray,
    newest: FloatArray,
    threshold: float,
) -> bool:
    """Do what `step_gaussian` does, but leave the row's innovations in ``newest``."""
    columns, charts = model_parts(model)
    baselines, sums, _ = state_parts(model, state)
    head = named(model, MODEL)
    standardise(columns, baselines, row, newest, head.relearn > 0)
    named(state, STATE).quiet += 1
    alarm = step_charts(charts, sums, newest, head.cap, threshold)
    if alarm:
        restart(model, state)
    return alarm


@kernel
def step_gaussian(
    model: FloatArray, state: FloatArray, row: FloatArray, threshold: float
) -> bool:
    """Do what `run_gaussian` does for one row, less the event; tell if it alarms."""
    return step_row(model, state, row, _make_room(model, state), threshold)


@kernel
def _step_value(
    model: FloatArray, state: FloatArray, value: float, threshold: float
) -> bool:
    # The value waits in the cell that its innovation will take.
    newest = _make_room(model, state)
    newest[0, 0] = value
    return step_row(model, state, newest, newest, threshold)


@ValueKernel
def step_gaussian_value(
    model: FloatArray,
    state: FloatArray,
    before: FloatArray,
    value: float,
    threshold: float,
) -> int:
    """Keep ``state`` in ``before``, then do `step_gaussian` on a single column."""
    copy_into(before, state)
    return int(_step_value(model, state, value, threshold))
