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
    AGE,
    CHART_FIELDS,
    GAIN,
    MIRROR,
    SOURCE,
    SUM_FIELDS,
    accumulate,
    gaussian_evidence,
    restart_charts,
    to_increments,
)
from sktime_cpd._jit import kernel
from sktime_cpd._stats.scalars import clipped, copy_into
from sktime_cpd._typing import FloatArray

# The head of a model. CAP bounds a row's evidence; ADAPT lets the charts settle in
# a new regime, and RELEARN the baselines too.
N_COLUMNS, ORDER, N_CHARTS, CAP, ADAPT, RELEARN, HEAD = range(7)
# An event: the alarm's row, the rows from onset to alarm, the score, the chart.
ROW, SPAN, SCORE, CHART, EVENT_FIELDS = range(5)
#: Innovations that a state remembers, for onsets, lags and explanations.
HISTORY = 64
# Not a power of two, which would make the charts collide in the processor's cache.
_BLOCK = 1000


@kernel
def model_parts(model: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return views of the columns and the charts."""
    n_columns, width = int(model[N_COLUMNS]), COEFFICIENTS + int(model[ORDER])
    split = HEAD + n_columns * width
    return (
        model[HEAD:split].reshape((n_columns, width)),
        model[split:].reshape((int(model[N_CHARTS]), CHART_FIELDS)),
    )


@kernel
def state_parts(
    model: FloatArray, state: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return views of the baselines, the sums and the recent innovations.

    The state's first number is the rows since the last alarm.
    """
    n_columns, n_charts = int(model[N_COLUMNS]), int(model[N_CHARTS])
    width = LAGS + int(model[ORDER])
    first = 1 + n_columns * width
    second = first + n_charts * SUM_FIELDS
    return (
        state[1:first].reshape((n_columns, width)),
        state[first:second].reshape((n_charts, SUM_FIELDS)),
        state[second:].reshape((HISTORY, n_columns)),
    )


@kernel
def block_rows(state: FloatArray, most: int) -> int:
    """Return a size that grows with the quiet: rows after an alarm are done in vain."""
    return int(min(max(state[0], 128), most))


@kernel
def look_ahead(
    model: FloatArray, state: FloatArray, values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the baselines after ``values``, and the recent and new innovations."""
    baselines, _, recent = state_parts(model, state)
    ahead = baselines.copy()
    innovations = np.empty((HISTORY + len(values), values.shape[1]))
    copy_into(innovations.ravel(), recent.ravel())
    columns = model_parts(model)[0]
    standardise(columns, ahead, values, innovations[HISTORY:], model[RELEARN] > 0)
    return ahead, innovations


@kernel
def _span(innovations: FloatArray, age: float, longest: float) -> float:
    """Return the rows from the onset to the alarm, which is the last row.

    A chart's last zero is too early for a step much larger than the chart's own,
    so a clear step is dated by maximum likelihood.
    """
    best, span = 12.0, age
    for j in range(innovations.shape[1]):
        total, present = 0.0, 0
        for back in range(1, int(min(longest, HISTORY)) + 1):
            z = innovations[-back, j]
            if not math.isnan(z):
                total += clipped(z, 4.0)
                present += 1
                if total * total > max(best, 2.0 * present) * present:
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
    adapt, relearn = model[ADAPT] > 0, model[RELEARN] > 0
    to_increments(charts, sums, evidence, model[CAP])
    done = n_events = 0
    while done < len(values) and n_events < len(events) and not (n_events and adapt):
        stop, chart = accumulate(charts, sums, evidence, done, threshold, scores)
        state[0] += stop - done
        done = stop
        if chart >= 0:
            event = events[n_events]
            event[ROW], event[SCORE], event[CHART] = done - 1, scores[done - 1], chart
            event[SPAN] = sums[chart, AGE]
            seen = innovations[: HISTORY + done]
            if charts[chart, GAIN] == 0:
                # A spike is one row, unless its own column has stepped.
                own = seen[-HISTORY:, int(charts[chart, SOURCE])].copy()
                event[SPAN] = _span(own.reshape((HISTORY, 1)), 1.0, state[0])
            elif charts[chart, MIRROR] < 0:
                # A return is no step away from the baseline.
                event[SPAN] = _span(seen, event[SPAN], state[0])
            n_events += 1
            restart_charts(charts, sums, adapt)
            state[0] = 0.0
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
def step_gaussian(
    model: FloatArray, state: FloatArray, row: FloatArray, threshold: float
) -> bool:
    """Do what `run_gaussian` does for one row, less the event; tell if it alarms."""
    columns, charts = model_parts(model)
    baselines, sums, recent = state_parts(model, state)
    past = state[len(state) - recent.size :]
    copy_into(past, past[row.size :])
    standardise(columns, baselines, row, recent[-1:], model[RELEARN] > 0)
    evidence = gaussian_evidence(charts, recent[-1:])
    to_increments(charts, sums, evidence, model[CAP])
    # The score is not needed, and lands on the count, which saves an allocation.
    quiet = state[0] + 1
    chart = accumulate(charts, sums, evidence, 0, threshold, state)[1]
    state[0] = quiet if chart < 0 else 0.0
    if chart < 0:
        return False
    restart_charts(charts, sums, model[ADAPT] > 0)
    if model[RELEARN] > 0:
        restart_baselines(baselines)
    return True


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
