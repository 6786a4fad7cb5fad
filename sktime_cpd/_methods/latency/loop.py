"""The loop of LatencyShiftDetector: compare overlapping models, alarm and rearm.

A model and a state are each one flat array, because every further argument slows
the call that ``step`` makes.
"""

import math

import numpy as np

from sktime_cpd._jit import ValueKernel, fused_kernel, kernel
from sktime_cpd._jit.memory import borrowed, on_stack
from sktime_cpd._methods.latency import models as m
from sktime_cpd._methods.latency.divergences import LOGNORMAL, divergence, terms
from sktime_cpd._methods.latency.history import compare_scales, remember
from sktime_cpd._methods.latency.onsets import likeliest_shift, track
from sktime_cpd._stats.layout import named, table
from sktime_cpd._stats.onsets import ONSET, SCORE, STATE_HEAD, STREAM, order_onsets
from sktime_cpd._stats.scalars import clipped, copy_into
from sktime_cpd._typing import FloatArray

# After its score and onset, an event has that link's mean and variance before and
# after, and then each link's score.
MOMENTS = ONSET + 1
EVIDENCE = MOMENTS + 4
LINK_EVENT = EVIDENCE + 1

#: The default rearm threshold over the threshold.
REARM_SHARE = 0.25
#: No value counts as larger, so that squares and their ratios stay finite.
LARGEST = 1e75
# Consecutive rows beyond the fence that make a shift, and no longer an outlier.
_PERSISTENT = 3
# A row this many fences away is a fault, and no part of a heavy tail.
_WILD = 2
#: The shortest scale. So many rows give a new regime's spread to about a fifth.
GLANCE = 12


@kernel
def link_width(model: FloatArray) -> int:
    """Return the numbers that a state has per link."""
    return m.RING + int(named(model, m.MODEL).slots) * m.SLOT_FIELDS


@kernel
def _block_rows(model: FloatArray, link: FloatArray) -> float:
    """Return the rows at which the open block is full."""
    head = named(model, m.MODEL)
    glance = head.horizon and named(link, m.LINK).mode == m.BLIND
    return min(head.decay, GLANCE) if glance else head.decay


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
    """Advance to an alarm or a rearming, or to the end of a model or a block.

    Return the rows used, and the alarm's score or 0.
    """
    head, status = named(model, m.MODEL), named(link, m.LINK)
    family, slot, mode = int(head.family), m.open_slot(link), status.mode
    size, decay, rearm = head.model_size, _block_rows(model, link), head.rearm
    centre, spread = m.floored(m.load(link, m.PREVIOUS), floor)
    previous = terms(family, least, centre, spread)
    reach = head.fence * math.sqrt(spread) if mode != m.BLIND else math.inf
    current, block, run = m.load(link, m.CURRENT), m.load(link, slot), status.run
    used, alarm, inverse = len(x), 0.0, 1 / limit
    for t in range(len(x)):
        value = x[t]
        if math.isnan(value):
            continue
        if abs(value - centre) > reach:
            run += 1
            if run < _PERSISTENT:
                # A block's first wild row counts as an ordinary one.
                wild = status.pardon * (abs(value - centre) > _WILD * reach)
                status.pardon -= wild
                pulled = math.sqrt(spread) if wild else reach
                value = centre + math.copysign(pulled, value - centre)
        else:
            run = 0.0
        row = m.Moments(1.0, value, 0.0)
        current, block = m.merged(current, row), m.merged(block, row)
        # A link that is still settling is compared only on a run beyond the fence.
        if mode <= m.WAITING or run >= _PERSISTENT:
            mean, variance = m.floored(current, floor)
            gap = divergence(family, terms(family, least, mean, variance), previous)
            score = gap * inverse
            scores[t] = max(scores[t], score)
            if mode == m.WAITING:
                if gap < rearm:
                    mode, used = m.WATCHING, t + 1
                    break
            elif score > 1:
                alarm = score
        if alarm or current.rows > size or block.rows == decay:
            used = t + 1
            break
    m.store(link, m.CURRENT, current)
    m.store(link, slot, block)
    status.run, status.mode = run, mode
    return used, alarm


@kernel
def _learn_block(
    model: FloatArray, link: FloatArray, floor: float, least: float, limit: float
) -> None:
    """Pool one more block of a new regime, and start the models from the pool."""
    head, status = named(model, m.MODEL), named(link, m.LINK)
    block, pool, mode = m.load(link, m.RING), m.load(link, m.POOL), status.mode
    if block.rows < head.decay:
        # A few dependent rows look too narrow, so the old spread is a lower bound.
        _, mean, variance, _, _ = named(link, m.PAST, m.HISTORY).shift
        if head.low == 0 and head.family != LOGNORMAL and block.mean < mean:
            variance *= (block.mean / mean) ** 2
        scatter = max(block.scatter, block.rows * variance)
        block = m.Moments(block.rows, block.mean, scatter)
    if mode == m.SETTLING:
        family = int(head.family)
        one = terms(family, least, *m.floored(block, floor))
        two = terms(family, least, *m.floored(pool, floor))
        # Models that differ by these two blocks would diverge by about this much.
        gap = divergence(family, one, two) * (head.decay / head.model_size) ** 2
        mode = m.LEARNING if gap < REARM_SHARE * limit else mode
    if mode == m.LEARNING:
        pool = m.merged(pool, block)
        status.mode = m.WATCHING if pool.rows >= head.model_size else mode
    else:
        pool, status.mode = block, m.SETTLING
    m.store(link, m.POOL, pool)
    m.fill(model, link, m.estimate(pool))


@kernel
def _return_to_reference(model: FloatArray, link: FloatArray) -> None:
    m.fill(model, link, m.load(link, m.ANCHOR))
    named(link, m.LINK).run = 0.0


@kernel
def restart(model: FloatArray, link: FloatArray, stop: float, shift: m.Shift) -> None:
    """Disarm or restart a link after a shift that was reported before ``stop``."""
    head, status = named(model, m.MODEL), named(link, m.LINK)
    past = named(link, m.PAST, m.HISTORY)
    past.since = stop
    for field in range(len(shift)):
        past.shift[field] = shift[field]
    if head.reset and math.isnan(m.load(link, m.ANCHOR).mean):
        m.store(link, m.ANCHOR, m.Moments(1.0, shift[1], shift[2]))
    if not math.isnan(head.rearm):
        status.mode = m.WAITING
    elif head.reset:
        _return_to_reference(model, link)
    else:
        remember(model, link, m.load(link, m.open_slot(link)), stop)
        m.fill(model, link, m.Moments(1.0, shift[3], shift[4]))
        status.mode = m.BLIND


@kernel
def _alarm(
    model: FloatArray,
    link: FloatArray,
    stop: float,
    score: float,
    shift: m.Shift,
    bar: float,
    event: FloatArray,
) -> None:
    """Describe a link's alarm at the row before ``stop``, and restart the link."""
    shift = likeliest_shift(link, shift, 2 * named(model, m.MODEL).model_size, bar)
    if score > event[SCORE]:
        event[SCORE] = score
        for field in range(len(shift)):
            event[ONSET + field] = shift[field]
    restart(model, link, stop, shift)


@kernel
def shift_of_models(link: FloatArray, stop: float) -> m.Shift:
    """Return the shift from the previous model to the current one."""
    current = m.load(link, m.CURRENT)
    old, new = m.load(link, m.PREVIOUS), m.estimate(current)
    return stop + 1 - current.rows, old.mean, old.scatter, new.mean, new.scatter


@kernel
def _end_block(
    model: FloatArray,
    link: FloatArray,
    stop: float,
    floor: float,
    least: float,
    limit: float,
) -> None:
    """Remember the block that is full, and begin the next one."""
    mode = named(link, m.LINK).mode
    remember(model, link, m.load(link, m.open_slot(link)), stop)
    if mode >= m.WAITING:
        named(link, m.PAST, m.HISTORY).since = stop
    if mode in (m.WATCHING, m.WAITING):
        m.open_model(model, link)
    else:
        _learn_block(model, link, floor, least, limit)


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
    _run(model, state, values, threshold, scores, events, np.empty(len(values)))


@kernel
def _run(
    model: FloatArray,
    state: FloatArray,
    values: FloatArray,
    threshold: float,
    scores: FloatArray,
    events: FloatArray,
    x: FloatArray,
) -> None:
    """Do the work of `run_models`; ``x`` has room for one link's values."""
    head, stream = named(model, m.MODEL), named(state, STREAM)
    width, clock, alarmed = link_width(model), stream.clock, False
    for j in range(values.shape[1]):
        link = state[STATE_HEAD + j * width :][:width]
        status = named(link, m.LINK)
        constants = named(model, m.CONSTANTS, m.HEAD + j * m.LINK_CONSTANTS)
        floor, least = constants.floor, constants.least
        limit = threshold * constants.factor
        for t in range(len(x)):
            x[t] = clipped(values[t, j], LARGEST)
            if head.family == LOGNORMAL:
                x[t] = math.log(least if x[t] == 0 else x[t])
        t = 0
        while t < len(x):
            waited = status.mode == m.WAITING
            used, score = _compare_rows(
                model, link, x[t:], scores[t:], floor, least, limit
            )
            if status.mode != m.BLIND and len(events):
                mean, variance = m.floored(m.load(link, m.PREVIOUS), floor)
                reach = head.fence * math.sqrt(variance)
                track(link, x[t : t + used], clock + t, mean, variance, reach)
            t += used
            stop = clock + t
            if score and len(events):
                shift = shift_of_models(link, stop)
                _alarm(model, link, stop, score, shift, 0.0, events[t - 1])
                events[t - 1, EVIDENCE + j], alarmed = score, True
            elif head.reset and waited and status.mode == m.WATCHING:
                _return_to_reference(model, link)
            if m.load(link, m.CURRENT).rows > head.model_size:
                m.finish_model(model, link)
            if m.load(link, m.open_slot(link)).rows < _block_rows(model, link):
                continue
            _end_block(model, link, stop, floor, least, limit)
            if head.horizon:
                gap, evidence, shift = compare_scales(model, link, floor, least)
                score = gap / limit
                scores[t - 1] = max(scores[t - 1], score)
                if score > 1 and len(events):
                    _alarm(model, link, stop, score, shift, evidence, events[t - 1])
                    events[t - 1, EVIDENCE + j], alarmed = score, True
    if alarmed:
        order_onsets(stream, events)
    stream.clock += len(values)


@kernel
def step_models(
    model: FloatArray, state: FloatArray, row: FloatArray, threshold: float
) -> int:
    """Advance over one row; return 1 for an alarm, 0 for none, -1 for a bad value."""
    head = named(model, m.MODEL)
    for j in range(row.shape[1]):
        if row[0, j] < head.low or row[0, j] > head.high:
            return -1
    # One allocation: the last cell is the row's score.
    events = np.zeros((1, EVIDENCE + row.shape[1] + 1))
    run_models(model, state, row, threshold, events[0, -1:], events)
    return int(events[0, SCORE] > 0)


@kernel
def step_link(
    model: FloatArray, state: FloatArray, value: float, threshold: float
) -> int:
    """Do what `step_models` does for one link's valid value, without allocating."""
    row, events = (
        table(on_stack(1), 0, 1, 1),
        table(on_stack(LINK_EVENT), 0, 1, LINK_EVENT),
    )
    row[0, 0] = value
    _run(
        borrowed(model),
        borrowed(state),
        row,
        threshold,
        on_stack(1),
        events,
        on_stack(1),
    )
    return int(events[0, SCORE] > 0)


@ValueKernel
def step_value(
    model: FloatArray,
    state: FloatArray,
    before: FloatArray,
    value: float,
    threshold: float,
) -> int:
    """Keep ``state`` in ``before``, then run `step_models` on a single link."""
    head = named(model, m.MODEL)
    if value < head.low or value > head.high:
        return -1
    copy_into(before, state)
    return step_link(model, state, value, threshold)
