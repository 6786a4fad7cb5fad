"""Let a real incident widen no limit, and a false one widen them all."""

import numpy as np

from sktime_cpd._methods.metric.fitting import tables
from sktime_cpd._methods.metric.loop import JOIN_ROWS
from sktime_cpd._methods.metric.state import (
    N_INCIDENTS,
    PAST,
    PAST_START,
    STATE,
    STATE_WIDTH,
    WEEK,
)
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._typing import FloatArray


def _sign_peaks(model: Record, state: FloatArray, past: Record, sign: float) -> None:
    """Give a sign to an incident's errors in the slots; negative ones excuse nothing.

    Each slot also holds the errors of its neighbours, and the last few are not filed.
    """
    here, n_slots = named(state, STATE).recurrence, int(model.slots)
    unfiled = here.slot - np.arange(len(here.peaks))
    during = (past.first_slot <= unfiled) & (unfiled <= past.last_slot)
    here.peaks[during] = np.copysign(here.peaks[during], sign)
    first = max(past.first_slot, here.slot - WEEK * n_slots) - 1
    numbers = np.arange(first, min(past.last_slot + 2, here.slot - 1), dtype=int)
    peaks = tables(model, state)[0].peaks
    cells = numbers % n_slots, numbers // n_slots % WEEK
    peaks[cells] = np.copysign(peaks[cells], sign)


def hear(model: Record, state: FloatArray, age: int, real: bool) -> None:
    """Take the verdict on the alarm ``age`` rows ago, if this column took part."""
    s = named(state, STATE)
    kept = state[PAST_START:STATE_WIDTH].reshape(N_INCIDENTS, -1)
    # In other columns than the leading one, it began a little later.
    distance = np.abs(named(kept, PAST).row - (s.reading.row + 1 - age))
    past = named(kept, PAST, int(distance.argmin()))
    if distance.min() > JOIN_ROWS or not past.row:
        return
    change = int(not real) - int(past.verdict < 0)
    s.limits.refuted = max(s.limits.refuted + change, 0.0)
    past.verdict = 1 if real else -1
    if model.slots:
        _sign_peaks(model, state, past, -past.verdict)
