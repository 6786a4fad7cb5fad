"""The alarm budget: a threshold that rises while alarms come faster than allowed.

Each alarm that is not confirmed as real adds 1 to a debt, and each row repays
``1 / arl``. The threshold grows with the debt, and no alarm may take the debt beyond
``ALLOWANCE``. So any n rows hold at most ``n / arl + ALLOWANCE`` such alarms.

A budget is plain data that is replaced and never altered, so keeping an earlier one
costs nothing. Rows are counted from the start of the stream.
"""

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypedDict

import numpy as np

from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._state import copy_state

#: The most alarms beyond the budget, in any stretch of any stream.
ALLOWANCE = 20
#: The factor of a threshold that nothing may reach.
MUTED = 1e100
#: The range of all finite values.
FINITE = (-sys.float_info.max, sys.float_info.max)
# The end of the allowance is kept for rows that dwarf those of the alarms before.
_RESERVE = 3
# A row dwarfs another at this multiple of its distance from the usual level.
_DWARFS = 2.0
# After such a row the fitted threshold holds for this long, enough for any window.
_TRUCE_ROWS = 200
# Until only the reserve is left, it also holds for a row that sets a clear record.
_RECORD = 1.15
# The debt at which the threshold is e times the fitted one starts at a handful of
# incidents, since more say that the fit is wrong, and grows by the run length.
_FIRST_ROOM, _ROOM_GROWTH, _LAST_ROOM = 6.0, 0.75, 14.0
# A cube leaves the threshold almost alone after the lone alarms that are due anyway.
_POWER = 3
# The threshold sinks in this many steps per run length; each step is a call.
_STEPS = 8
# While nothing is owed, this many rows at least are tried at once.
_LEAST_TRIAL = 256

Owed = tuple[float, float]
#: Advances a state in place over the rows from start to stop, at a threshold factor.
Advance = Callable[[State, int, int, float], Alarms]


class Budget(TypedDict):
    """The account of one stream."""

    #: The debt just after the latest alarm that was charged, and the row after it.
    owed: Owed
    #: Per column, the training level and the largest distance from it in training.
    centre: FloatArray
    spread: FloatArray
    #: The largest such distance since nothing was owed, at an alarm or a truce.
    reach: FloatArray
    #: The row until which an extraordinary row has brought back the fitted threshold.
    truce: int


def new_budget(centre: FloatArray, spread: FloatArray) -> Budget:
    """Return the account of a stream that owes nothing."""
    return {
        "owed": (0.0, 0.0),
        "centre": centre,
        "spread": spread,
        "reach": spread,
        "truce": 0,
    }


def raise_factor(debt: Any, age: Any) -> Any:
    """Return the threshold over the fitted one, at an ``age`` in run lengths.

    Numbers and arrays both work.
    """
    room = np.minimum(_FIRST_ROOM + _ROOM_GROWTH * age, _LAST_ROOM)
    factor = np.exp(np.minimum((debt / room) ** _POWER, math.log(MUTED)))
    return np.where(debt > ALLOWANCE - _RESERVE - 1, MUTED, factor)


def factor_at(budget: Budget, row: int, arl: float) -> tuple[float, float]:
    """Return the threshold's factor at a row, and the first row with another."""
    debt, since = budget["owed"]
    stride = math.ceil(arl / _STEPS)
    start = row - (row - since) % stride
    debt -= (start - since) / arl
    if debt <= 0:
        return 1.0, math.inf
    if row < budget["truce"] and debt <= ALLOWANCE - 1:
        return 1.0, budget["truce"]
    return float(raise_factor(debt, start / arl)), start + stride


def _debt_at(owed: Owed, row: float, arl: float) -> float:
    return max(owed[0] - (row - owed[1]) / arl, 0.0)


def charge(owed: Owed, rows: Iterable[float], arl: float) -> Owed:
    """Return what is owed after alarms at these rows."""
    for row in rows:
        owed = _debt_at(owed, row + 1, arl) + 1, row + 1.0
    return owed


def _distance(budget: Budget, values: FloatArray) -> FloatArray:
    return np.abs(values - budget["centre"])


def _ordinary(budget: Budget, factor: float) -> FloatArray:
    return (_DWARFS if factor >= MUTED else _RECORD) * budget["reach"]


def extraordinary(budget: Budget, values: FloatArray, factor: float) -> Any:
    """Tell for each row whether it is well beyond training and the recent alarms."""
    return (_distance(budget, values) > _ordinary(budget, factor)).any(axis=1)


def ordinary_range(budget: Budget, factor: float) -> tuple[float, float]:
    """Return the values of a single column that cannot bring a truce."""
    if factor <= 1:
        return FINITE
    # A hair inside, so that rounding cannot make the two disagree.
    centre, reach = budget["centre"][0], 0.999 * _ordinary(budget, factor)[0]
    return float(centre - reach), float(centre + reach)


def _truce(budget: Budget, row: int, values: FloatArray) -> Budget:
    """Bring back the fitted threshold from an `extraordinary` row on."""
    distance = _distance(budget, values)
    rows = _TRUCE_ROWS if (distance > _DWARFS * budget["reach"]).any() else 1
    return budget | {"reach": np.fmax(budget["reach"], distance), "truce": row + rows}


def run_on_budget(
    budget: Budget,
    arl: float,
    first: int,
    values: FloatArray,
    state: State,
    advance: Advance,
) -> tuple[Budget, State, Alarms]:
    """Advance over ``values``, which begin at the stream's row ``first``.

    A detector takes one threshold per call. So each stretch of constant threshold
    is tried on a copy of the state, and run again up to its first alarm if it has one.
    """
    parts, done = [], 0
    while done < len(values):
        factor, until = factor_at(budget, first + done, arl)
        stop = int(min(len(values), until - first, done + max(arl, _LEAST_TRIAL)))
        if factor > 1:
            # A bounded statistic may never reach a raised threshold, however large
            # the incident. The values themselves are not bounded.
            found = np.flatnonzero(extraordinary(budget, values[done:stop], factor))
            if len(found) and found[0] == 0:
                budget = _truce(budget, first + done, values[done])
                continue
            stop = done + int(found[0]) if len(found) else stop
        trial = copy_state(state)
        alarms = advance(trial, done, stop, factor)
        if factor >= MUTED:
            alarms = alarms.silenced()
        elif len(alarms.rows):
            row = done + int(alarms.rows[0])
            if row + 1 < stop:
                stop, trial = row + 1, state
                alarms = advance(trial, done, stop, factor)
            owing = _debt_at(budget["owed"], first + row, arl) > 0
            reach = budget["reach"] if owing else budget["spread"]
            reach = np.fmax(reach, _distance(budget, values[row]))
            owed = charge(budget["owed"], [first + row], arl)
            budget = budget | {"owed": owed, "reach": reach, "truce": 0}
        parts.append((done, alarms))
        state, done = trial, stop
    return budget, state, Alarms.join(parts)
