"""Gather the first rows of a series that appeared after ``fit``."""

from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd.base._inputs import CLOCKS, Chunk, check_sorted

# A warm-up may have this many rows, gaps included, per row that it needs.
_MAX_SPAN = 20

#: Rows as plain data, which opens under any version of pandas.
Gathered = dict[str, Any]


def _pack(chunk: Chunk) -> Gathered:
    index, stamps, period = chunk.stamps, np.arange(len(chunk.values)), None
    if isinstance(index, pd.PeriodIndex):
        stamps, period = index.asi8, index.freqstr
    elif isinstance(index, CLOCKS):
        stamps = index.asi8.view(f"{index.dtype.kind}8[{index.unit}]")
    return {
        "values": chunk.values,
        "columns": chunk.names or list(range(chunk.values.shape[1])),
        "stamps": stamps,
        "zone": getattr(index, "tz", None),
        "period": period,
    }


def _index(rows: Gathered) -> pd.Index | None:
    if rows["period"]:
        return pd.PeriodIndex.from_ordinals(rows["stamps"], freq=rows["period"])
    if rows["stamps"].dtype.kind not in "Mm":
        return None
    index = pd.Index(rows["stamps"])
    return index.tz_localize("UTC").tz_convert(rows["zone"]) if rows["zone"] else index


def _joined(earlier: Gathered, new: Gathered) -> Gathered:
    if (
        earlier["columns"] != new["columns"]
        and len(new["columns"] + earlier["columns"]) > 2
    ):
        if set(earlier["columns"]) != set(new["columns"]):
            raise ValueError(
                f"X has the columns {new['columns']}, but the series began with "
                f"{earlier['columns']}. Pass the same columns."
            )
        order = [new["columns"].index(name) for name in earlier["columns"]]
        new = new | {"values": new["values"][:, order]}
    clocks = [
        (r["stamps"].dtype.kind, not r["zone"], r["period"]) for r in (earlier, new)
    ]
    if clocks[0] != clocks[1]:
        raise ValueError(
            "X has another kind of time than the first rows of the series. Give all "
            "its rows stamps, with a time zone or without, or none."
        )
    parts = {name: (earlier[name], new[name]) for name in ("values", "stamps")}
    rows = earlier | {name: np.concatenate(both) for name, both in parts.items()}
    if new["stamps"][0] < earlier["stamps"][-1] and (index := _index(rows)) is not None:
        check_sorted(index)
    return rows


def _cut(rows: Gathered, start: int, stop: int | None = None) -> Gathered:
    return rows | {name: rows[name][start:stop].copy() for name in ("values", "stamps")}


def gather(
    earlier: Gathered | None, chunk: Chunk, warmup: int
) -> tuple[Gathered | None, pd.DataFrame | None, int]:
    """Add rows to those gathered.

    Return what to keep, the reference once it is complete, and the new rows taken.
    """
    rows = _joined(earlier, _pack(chunk)) if earlier else _pack(chunk)
    n_rows, n_new = len(rows["values"]), len(chunk.values)
    # Gaps stay among the rows, since a season may be counted by position.
    present = np.flatnonzero(~np.isnan(rows["values"]).all(axis=1))
    firsts, lasts = present[: max(len(present) - warmup + 1, 0)], present[warmup - 1 :]
    ready = np.flatnonzero(lasts - firsts < _MAX_SPAN * warmup)
    if not len(ready):
        kept = present[present >= n_rows - _MAX_SPAN * warmup]
        return _cut(rows, kept[0]) if len(kept) else None, None, n_new
    stop = int(lasts[ready[0]]) + 1
    rows = _cut(rows, firsts[ready[0]], stop)
    reference = pd.DataFrame(rows["values"], _index(rows), rows["columns"])
    return None, reference, max(stop - n_rows + n_new, 0)
