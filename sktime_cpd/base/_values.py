"""Turn cells into floats: missing ones into NaN, and durations into seconds."""

from collections.abc import Hashable
from datetime import timedelta
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray

_DURATIONS = (timedelta, np.timedelta64)
_NUMBERS = (Number, np.bool_)


def column_values(column: pd.Series, name: Hashable) -> FloatArray:
    """Return one column as floats, or say why it has none."""
    kind = column.dtype.kind
    if kind in "biuf" and isinstance(column.dtype, np.dtype):
        return column.values.astype(np.float64, copy=False)
    if kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == "m":
        return np.asarray(column.dt.total_seconds().astype(np.float64))
    present = column.notna().to_numpy()
    cells = column[present].to_numpy(dtype=object)
    values = np.full(len(column), np.nan)
    # numpy counts its durations among the numbers, so those are tried first.
    if all(isinstance(cell, _DURATIONS) for cell in cells):
        values[present] = pd.to_timedelta(cells).total_seconds()
    elif column.dtype != "category" and all(isinstance(c, _NUMBERS) for c in cells):
        values[present] = cells
    else:
        raise TypeError(
            f"Column {name!r} of X is not numeric (dtype {column.dtype}). Drop it or "
            "convert it to numbers. Time belongs in the index (set_index), or else in "
            "one column of stamps that advance."
        )
    return values


def is_plain(frame: pd.DataFrame) -> bool:
    """Tell whether all columns are numpy's numbers, which convert in one go."""
    return all(isinstance(t, np.dtype) and t.kind in "biuf" for t in frame.dtypes)


def frame_values(frame: pd.DataFrame) -> FloatArray:
    """Return the columns of any dtypes as a float matrix."""
    columns = [column_values(cells, name) for name, cells in frame.items()]
    return np.column_stack(columns) if columns else np.empty(frame.shape)


def array_values(X: Any) -> FloatArray:
    """Return an array or a list as a float matrix."""
    if isinstance(X, np.ma.MaskedArray):
        values = array_values(X.data)
        return np.where(np.ma.getmaskarray(X).reshape(values.shape), np.nan, values)
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length; pad them with NaN."
        ) from error
    if array.ndim not in (1, 2):
        raise ValueError(
            "X must be a dense 1-D or 2-D array, list, Series or DataFrame; got a "
            f"{type(X).__name__} of {array.ndim} dimensions. Use step for a single "
            "value, and compose.Fleet for a panel of series."
        )
    if array.ndim == 1:
        array = array[:, None]
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    return frame_values(pd.DataFrame(array))
