"""The loop of LatencyShiftDetector: compare overlapping models, alarm and rearm.

A model and a state are each one flat array, because every further argument slows
the call that ``step`` makes.
"""

import math

import numpy as np

from sktime_cpd._jit import fused_kernel, kernel
from sktime_cpd._methods.latency import models as m
from sktime_cpd._methods.latency.divergences import LOGNORMAL, divergence, terms
from sktime_cpd._methods.latency.onsets import likeliest_shift, track
from sktime_cpd._stats.scalars import clipped, copy_into
from sktime_cpd._typing import FloatArray

# The head of a state: the rows seen, and the number of the row after the last alarm.
CLOCK, EARLIEST, STATE_HEAD = range(3)
# An event: the highest score of the links that alarm on its row (0 if none does),
# that link's onset and its moments before and after, and then each link's score.
SCORE, ONSET, MOMENTS = range(3)
EVIDENCE = MOMENTS + 4

#: The default rearm threshold over the threshold.
REARM_SHARE = 0.25
#: No value counts as larger, so that squares and their ratios stay finite.
LARGEST = 1e75
# The rows in a row beyond the fence that make a shift, and no longer an outlier.
_PERSISTENT = 3


@kernel
def link_width(model: FloatArray) -> int:
    """Return the numbers that a state has per link."""
    return m.RING + int(model[m.SLOTS]) * m.SLOT_FIELDS


@fused_kernel
def _compare_rows(
    model: FloatArray,
    link: FloatArray,
    x: FloatArray,
    scores: FloatArray,
    floor: float,
    least: float,
    limit: float,
) -> tuple[int, float]:
    """Advance to an alarm, or to the end of a model or a block.

    Return the rows used, and the alarm's score or 0.
    """
    family, slot, mode = int(model[m.FAMILY]), m.open_slot(link), link[m.MODE]
    size, decay, rearm = model[m.SIZE], model[m.DECAY], model[m.REARM]
    centre, spread = m.floored(m.load(link, m.PREVIOUS), floor)
    previous = terms(family, least, centre, spread)
    reach = model[m.FENCE] * math.sqrt(spread) if mode != m.BLIND else math.inf
    current, block, run = m.load(link, m.CURRENT), m.load(link, slot), link[m.RUN]
    used, alarm, inverse = len(x), 0.0, 1 / limit
    for t in range(len(x)):
        value = x[t]
        if math.isnan(value):
            continue
        if abs(value - centre) > reach:
            run += 1
            if run < _PERSISTENT:
                # A block's first wild row counts as an ordinary one.
                wild = link[m.PARDON] * (abs(value - centre) > 2 * reach)
                link[m.PARDON] -= wild
                pulled = math.sqrt(spread) if wild else reach
                value = centre + math.copysign(pulled, value - centre)
        else:
            run = 0.0
        row = (1.0, value, 0.0)
        current, block = m.merged(current, row), m.merged(block, row)
        # One block is enough to tell a second shift that clears the fence.
        if mode <= m.WAITING or run >= _PERSISTENT:
            mean, variance = m.floored(current, floor)
            gap = divergence(family, terms(family, least, mean, variance), previous)
            score = gap * inverse
            scores[t] = max(scores[t], score)
            if mode == m.WAITING:
                mode = m.WATCHING if gap < rearm else mode
            elif score > 1:
                alarm = score
        if alarm or current[m.COUNT] > size or block[m.COUNT] == decay:
            used = t + 1
            break
    m.store(link, m.CURRENT, current)
    m.store(link, slot, block)
    link[m.RUN], link[m.MODE] = run, mode
    return used, alarm


@kernel
def _learn_block(
    model: FloatArray, link: FloatArray, floor: float, least: float, limit: float
) -> None:
    """Pool one more block of a new regime, and start the models from the pool."""
    block, pool, mode = m.load(link, m.RING), m.load(link, m.POOL), link[m.MODE]
    if mode == m.SETTLING:
        family = int(model[m.FAMILY])
        one = terms(family, least, *m.floored(block, floor))
        two = terms(family, least, *m.floored(pool, floor))
        # Models that differ by these two blocks would diverge by about this much.
        gap = divergence(family, one, two) * (model[m.DECAY] / model[m.SIZE]) ** 2
        mode = m.LEARNING if gap < REARM_SHARE * limit else mode
    if mode == m.LEARNING:
        pool = m.merged(pool, block)
        link[m.MODE] = m.WATCHING if pool[m.COUNT] >= model[m.SIZE] else mode
    else:
        pool, link[m.MODE] = block, m.SETTLING
    m.store(link, m.POOL, pool)
    m.fill(model, link, m.estimate(pool))


@kernel
def _alarm(
    model: FloatArray, link: FloatArray, clock: float, score: float, event: FloatArray
) -> None:
    """Describe a link's alarm at the row ``clock``, and disarm or restart the link."""
    current = m.load(link, m.CURRENT)
    moments = m.load(link, m.PREVIOUS)[1:] + m.estimate(current)[1:]
    shift = (clock + 2 - current[m.COUNT], *moments)
    shift = likeliest_shift(link, shift, 2 * model[m.SIZE])
    if score > event[SCORE]:
        event[SCORE] = score
        for field in range(len(shift)):
            event[ONSET + field] = shift[field]
    if model[m.RESET]:
        if math.isnan(link[m.ANCHOR + m.MEAN]):
            m.store(link, m.ANCHOR, (1.0, shift[1], shift[2]))
        m.fill(model, link, m.load(link, m.ANCHOR))
        link[m.RUN] = 0.0
    elif math.isnan(model[m.REARM]):
        m.fill(model, link, (1.0, shift[3], shift[4]))
        link[m.MODE] = m.BLIND
    else:
        link[m.MODE] = m.WAITING


@kernel
def run_models(
    model: FloatArray,
    state: FloatArray,
    values: FloatArray,
    threshold: float,
    scores: FloatArray,
    events: FloatArray,
) -> None:
    """Advance over ``values``, into ``scores`` and ``events`` that start as zeros.

    ``events`` has a row per row of ``values``; an onset is counted from the first.
    Without any rows in ``events``, it only scores.
    """
    width, clock, alarmed = link_width(model), state[CLOCK], False
    x = np.empty(len(values))
    for j in range(values.shape[1]):
        link = state[STATE_HEAD + j * width :][:width]
        constants = m.HEAD + j * m.LINK_CONSTANTS
        floor, least = model[constants + m.FLOOR], model[constants + m.LEAST]
        limit = threshold * model[constants + m.FACTOR]
        for t in range(len(x)):
            x[t] = clipped(values[t, j], LARGEST)
            if model[m.FAMILY] == LOGNORMAL:
                x[t] = math.log(least if x[t] == 0 else x[t])
        t = 0
        while t < len(x):
            used, score = _compare_rows(
                model, link, x[t:], scores[t:], floor, least, limit
            )
            if link[m.MODE] != m.BLIND and len(events):
                mean, variance = m.floored(m.load(link, m.PREVIOUS), floor)
                reach = model[m.FENCE] * math.sqrt(variance)
                track(link, x[t : t + used], clock + t, mean, variance, reach)
            t += used
            if score and len(events):
                _alarm(model, link, clock + t - 1, score, events[t - 1])
                events[t - 1, EVIDENCE + j], alarmed = score, True
            if link[m.CURRENT + m.COUNT] > model[m.SIZE]:
                m.finish_model(model, link)
            if link[m.open_slot(link) + m.COUNT] < model[m.DECAY]:
                continue
            if link[m.MODE] in (m.WATCHING, m.WAITING):
                m.open_model(model, link)
            else:
                _learn_block(model, link, floor, least, limit)
    # No onset precedes the alarm before it, so that onsets come in order.
    for t in range(len(events) if alarmed else 0):
        if events[t, SCORE]:
            events[t, ONSET] = max(events[t, ONSET], state[EARLIEST]) - clock
            state[EARLIEST] = clock + t + 1
    state[CLOCK] += len(values)


@kernel
def step_models(
    model: FloatArray, state: FloatArray, row: FloatArray, threshold: float
) -> int:
    """Advance over one row; return 1 for an alarm, 0 for none, -1 for a bad value."""
    for j in range(row.shape[1]):
        if row[0, j] < model[m.LOW] or row[0, j] > model[m.HIGH]:
            return -1
    # One allocation: the last cell is the row's score.
    events = np.zeros((1, EVIDENCE + row.shape[1] + 1))
    run_models(model, state, row, threshold, events[0, -1:], events)
    return int(events[0, SCORE] > 0)


@kernel
def step_value(
    model: FloatArray,
    state: FloatArray,
    before: FloatArray,
    value: float,
    threshold: float,
) -> int:
    """Keep ``state`` in ``before``, then run `step_models` on a single link."""
    if value < model[m.LOW] or value > model[m.HIGH]:
        return -1
    copy_into(before, state)
    return step_models(model, state, np.full((1, 1), value), threshold)
