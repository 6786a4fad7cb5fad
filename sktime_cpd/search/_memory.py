"""The latest rows of a watched table, from which its benign model is learned again."""

import struct
from typing import Any

import numpy as np

from sktime_cpd._typing import FloatArray

# As many rows are learned from as `fit` had, but enough for a steady envelope, and
# no more than a week of minutes, which bounds the memory.
_LEAST_ROWS, _MOST_ROWS = 400, 10_080
# Renewals of the model while those rows pass; each costs about as much as a fit.
_RENEWALS = 4
_CELL = np.dtype("<f8")


def learning_rows(normal: FloatArray) -> FloatArray:
    """Return the latest training rows that have a value."""
    return normal[~np.isnan(normal).all(axis=1)][-_MOST_ROWS:]


def _pack(values: FloatArray, time: int) -> bytes:
    """A stream copies its state at each update, and copies share what is in bytes."""
    return np.append(values, time).astype(_CELL).tobytes()


def new_memory(rows: FloatArray, replay: bool) -> dict[str, Any]:
    """Return the state of a `Memory` before or after the `learning_rows`."""
    window = max(len(rows), _LEAST_ROWS)
    period = window // _RENEWALS
    return {
        "window": window,  # rows that are learned from
        "period": period,  # rows between renewals
        "due": period + (window if replay else period),  # rows until the next
        "rows": [] if replay else [_pack(row, -1) for row in rows],
        "masks": [],  # [column, first time, last time] of cells that teach nothing
    }


class Memory:
    """Advances a state in place. Training rows have the time -1.

    The rows of the latest period are not learned from yet, since they may hold the
    start of an anomaly that is still to be declared.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        self.state = state

    def add(self, values: FloatArray, time: int) -> bool:
        """Keep a row, and tell whether a renewal is due."""
        state = self.state
        state["rows"].append(_pack(values, time))
        del state["rows"][: -state["window"] - state["period"]]
        due = state["due"] == 1
        state["due"] = state["period"] if due else state["due"] - 1
        return due

    def mask(self, column: int, first: int, last: int) -> None:
        self.state["masks"].append([column, first, last])

    def recent(self, column: int) -> tuple[FloatArray, FloatArray]:
        """Return a column's times and values in the latest period, after its masks."""
        state = self.state
        rows = state["rows"][-state["period"] :]
        size = _CELL.itemsize
        times, values = (
            np.array([struct.unpack_from("<d", row, offset)[0] for row in rows])
            for offset in (-size, column * size)
        )
        ends = [last for masked, _, last in state["masks"] if masked == column]
        usable = (times > max(ends, default=-1)) & ~np.isnan(values)
        return times[usable], values[usable]

    def lesson(self) -> tuple[FloatArray, FloatArray]:
        """Return the times and values of the rows to learn from, NaN where masked."""
        state = self.state
        rows = state["rows"][: -state["period"]]
        table = np.frombuffer(b"".join(rows), _CELL).reshape(len(rows), -1)
        times, values = table[:, -1], table[:, :-1].astype(np.float64)
        state["masks"] = [mask for mask in state["masks"] if mask[2] >= times[0]]
        for column, first, last in state["masks"]:
            values[(first <= times) & (times <= last), column] = np.nan
        return times, values
