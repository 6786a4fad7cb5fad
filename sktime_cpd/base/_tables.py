"""Turn the tables that users hold into pandas frames, with time as the index."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd.base._stamps import read_stamps
from sktime_cpd.base._time import CLOCKS

# A counter can look like epoch time, so a column of numbers needs such a name too.
_TIME_NAMES = {"time", "timestamp", "ts", "epoch", "date", "datetime"}


def _pandas_column(column: Any) -> pd.Series:
    # By way of numpy, since polars' own conversion needs pyarrow.
    cells = pd.Series(column.to_numpy(), name=column.name or None, copy=False)
    zone = getattr(column.dtype, "time_zone", None)
    return cells.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else cells


def _from_other_library(X: Any) -> Any:
    import narwhals.stable.v2 as nw

    table = nw.from_native(X, allow_series=True, pass_through=True)
    if isinstance(table, nw.Series):
        return _pandas_column(table)
    if isinstance(table, nw.DataFrame):
        columns = {
            column.name: _pandas_column(column) for column in table.iter_columns()
        }
        return pd.DataFrame(columns, copy=False)
    if isinstance(table, nw.LazyFrame) and not hasattr(X, "__array__"):
        raise TypeError(f"X is a {type(X).__name__}, not yet computed. Collect it.")
    # narwhals does not know Arrow's record batches.
    return X.to_pandas() if type(X).__name__ == "RecordBatch" else X


def as_pandas(X: Any) -> Any:
    """Return a table with named columns as pandas holds it, and all else as it is.

    Tables are polars and Arrow frames and series, dicts of columns, lists of dicts
    and structured arrays.
    """
    if isinstance(X, np.ndarray):
        return pd.DataFrame(X) if X.dtype.names else X
    if isinstance(X, (pd.DataFrame, pd.Series)):
        return X
    if isinstance(X, (list, tuple)):
        return pd.DataFrame(list(X)) if X and isinstance(X[0], Mapping) else X
    if isinstance(X, Mapping):
        return pd.DataFrame(dict(X)) if any(map(np.ndim, X.values())) else X
    return _from_other_library(X)


def names_time(name: Hashable) -> bool:
    """Tell whether a column of numbers with this name may be epoch time."""
    return isinstance(name, str) and name.lower() in _TIME_NAMES


def _time_columns(
    frame: pd.DataFrame, keep: Collection[Hashable], strict: bool
) -> dict[int, pd.Index]:
    """Return, by position, the index that each column of time would make."""
    stamped, numbered = {}, {}
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        numeric = dtype.kind in "iuf"
        if name in keep or dtype.kind in "bm" or (numeric and not names_time(name)):
            continue
        cells = pd.Index(frame.iloc[:, position])
        stamps = read_stamps(cells, strict)
        if stamps is None or isinstance(stamps, pd.TimedeltaIndex):
            continue
        if numeric:
            numbered[position] = cells
        elif not (strict and len(stamps) > 1 and stamps.min() == stamps.max()):
            stamped[position] = stamps.rename(name)
    return stamped or numbered


def as_frame(
    X: Any, *, keep: Collection[Hashable] = (), strict: bool = False
) -> pd.DataFrame:
    """Return any supported table as a pandas frame with its time as the index.

    An index that tells the time stays as it is. Otherwise the one column that does
    becomes the index, unless it is in ``keep``; if ``strict``, it has to advance.
    Nothing else is checked: rows may be unsorted, and other columns may hold text.
    """
    frame = as_pandas(X)
    if not isinstance(frame, pd.DataFrame):
        frame = pd.DataFrame(frame)
    index = frame.index
    if isinstance(index, CLOCKS) or index.nlevels > 1 or frame.shape[1] < 2:
        return frame
    found = _time_columns(frame, keep, strict)
    if not found or (index.dtype.kind not in "iuf" and read_stamps(index) is not None):
        return frame
    if len(found) > 1:
        raise ValueError(
            f"X has several columns of time, {frame.columns[list(found)].tolist()}. "
            "Keep one of them."
        )
    ((position, stamps),) = found.items()
    return frame.iloc[:, np.arange(frame.shape[1]) != position].set_axis(stamps)
