"""The latest alarms of a stream, and what the user has said of them."""

from typing import Any, TypedDict

import numpy as np

from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._budget import Owed, charge
from sktime_cpd.base._places import Places, are_at

#: The alarms that feedback can still refer to.
REMEMBERED = 100
# The fields of an entry: a `Place`, which begins with the row, and then the verdict.
_ROW, _REAL = 0, 3


class Ledger(TypedDict):
    """Plain data of a fixed size."""

    #: One entry per alarm, the latest last; NaN until there have been enough.
    entries: FloatArray
    #: What was owed after the alarms that have left the entries.
    settled: Owed


def new_ledger() -> Ledger:
    """Return the ledger of a stream without alarms."""
    return {"entries": np.full((REMEMBERED, _REAL + 1), np.nan), "settled": (0.0, 0.0)}


def _charged_rows(entries: FloatArray) -> list[float]:
    return entries[entries[:, _REAL] == 0, _ROW].tolist()


def enter(ledger: Ledger, places: Places, rows: IntArray, arl: float) -> Ledger:
    """Return the ledger with the alarms at these rows of a chunk."""
    new = [(*places.at(row), 0.0) for row in rows[-REMEMBERED:].tolist()]
    entries = np.vstack([ledger["entries"], *new])
    gone = _charged_rows(entries[:-REMEMBERED])
    gone += (places.first + rows[:-REMEMBERED]).tolist()
    settled = charge(ledger["settled"], gone, arl)
    return {"entries": entries[-REMEMBERED:].copy(), "settled": settled}


def judge(ledger: Ledger, alarm: Any, real: bool, arl: float) -> tuple[int, Owed]:
    """Mark an alarm in place; return its row, and what is owed when counted anew."""
    entries = ledger["entries"]
    named = ~np.isnan(entries[:, _ROW]) if alarm is None else are_at(entries, alarm)
    if not named.any():
        which = "yet" if alarm is None else f"at {alarm!r} among its last {REMEMBERED}"
        raise ValueError(
            f"This stream has no alarm {which}. Only update, update_predict and "
            "step enter alarms; name one by the alarm_time that explain gives."
        )
    entry = entries[np.flatnonzero(named)[-1]]
    entry[_REAL] = real
    return int(entry[_ROW]), charge(ledger["settled"], _charged_rows(entries), arl)
