"""Learn how noisy each time of day is, and which errors come back at it."""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._methods.metric.forecast import surplus
from sktime_cpd._methods.metric.state import (
    N_CHARTS,
    ROW,
    SLOT,
    SLOT_WIDTH,
    STATE,
    STATE_WIDTH,
    WEEK,
)
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._stats.scalars import between
from sktime_cpd._typing import FloatArray

# An error of three days is taken at its largest, up to this multiple of its usual size.
# Any that recurs may be a little larger next time.
_VARIES = 1.5
_LEEWAY = 1.2
# Below this share of the limit, what recurs is ordinary noise and needs no excuse.
_ORDINARY = 0.8
# A slot's noise factor starts with the weight of a few rows, remembers a week or
# enough rows to be steady, and stays within this multiple of 1.
_PRIOR_ROWS = 8.0
_FACTOR_ROWS = 80.0
_MOST_FACTOR = 50.0
# An error of more scales than this is a job or a spike, and not the noise of its slot.
_JOB = 5.0


@kernel
def _place(model: Record, number: float) -> tuple[int, int]:
    """Return where a slot is kept in the state, and its day of the week."""
    day = math.floor((number + 0.5) / model.slots)
    return int(STATE_WIDTH + (number - day * model.slots) * SLOT_WIDTH), day % WEEK


@kernel
def _recurring(slot: Record, today: int, first_week: bool) -> float:
    """Return the size of an error that came on three days, or on the last two."""
    first = second = third = 0.0
    for day in range(WEEK):
        # An earlier pass over the training rows has seen the first week.
        peak = 0.0 if first_week and day == today else slot.peaks[day]
        third = max(third, min(peak, second))
        second = max(second, min(peak, first))
        first = max(first, peak)
    twice = min(slot.peaks[(today - 1) % WEEK], slot.peaks[(today - 2) % WEEK])
    return max(min(first, _VARIES * third), twice)


@kernel
def enter_slot(model: Record, state: FloatArray, turns: float) -> None:
    """Look up the noise factor and the excused errors, if the slot is a new one."""
    s = named(state, STATE)
    here, number = s.recurrence, float(math.floor(turns * model.slots))
    if number == here.slot:
        return
    at, day = _place(model, here.slot - 1)
    done = named(state, SLOT, at)
    at, today = _place(model, number)
    slot = named(state, SLOT, at)
    # A slot answers for its neighbours too, since jobs start early or late.
    done.peaks[day] = max(here.peaks[0], max(here.peaks[1], here.peaks[2]))
    here.peaks[2], here.peaks[1], here.peaks[0] = here.peaks[1], here.peaks[0], 0.0
    before = named(state, SLOT, _place(model, number - 1)[0]).factor
    after = named(state, SLOT, _place(model, number + 1)[0]).factor
    here.slot, here.at, here.factor = number, at, (before + slot.factor + after) / 3
    reach = _LEEWAY * _recurring(slot, today, number < WEEK * model.slots)
    limit = max(s.charts.limit[ROW], s.charts.limit[N_CHARTS + ROW])
    beyond = reach - _ORDINARY * limit * s.forecast.scale * here.factor
    here.excused = between(2 * beyond, 0.0, reach)


@kernel
def learn_slot(model: Record, here: Record, slot: Record, z: float) -> None:
    """Move the present slot's noise factor towards the size of an error."""
    if abs(z) > _JOB:
        return
    slot.rows += 1
    most = max(_FACTOR_ROWS, WEEK * model.cycle / model.slots)
    step = surplus(z * here.factor / slot.factor) / min(slot.rows + _PRIOR_ROWS, most)
    slot.factor = between(slot.factor * (1 + step), 1 / _MOST_FACTOR, _MOST_FACTOR)
