"""Turn what users pass as ``X`` into a float matrix, or say what is wrong with it."""

from collections.abc import Hashable, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._time import CLOCKS, microseconds


class Chunk(NamedTuple):
    """Consecutive rows of a stream."""

    #: Shape (n_rows, n_columns). NaN is a missing value; there is no infinity.
    values: FloatArray
    #: The rows' index, as one of `CLOCKS` if it tells the time; None without an index.
    stamps: pd.Index | None = None
    #: The column labels, or None for an unnamed Series, an array or a list.
    names: list[Hashable] | None = None
    #: The user's own index, where ``stamps`` was parsed from it or from a column.
    labels: pd.Index | None = None

    @property
    def row_labels(self) -> pd.Index:
        """The index that outputs carry."""
        if self.labels is not None:
            return self.labels
        return pd.RangeIndex(len(self.values)) if self.stamps is None else self.stamps

    def take(self, rows: Any) -> "Chunk":
        """Select by slice, mask or positions, in the layout that kernels expect."""
        values = np.require(self.values[rows], requirements=["C", "W"])
        stamps = None if self.stamps is None else self.stamps[rows]
        labels = None if self.labels is None else self.labels[rows]
        return Chunk(values, stamps, self.names, labels)

    def rows(self, start: int, stop: int) -> "Chunk":
        """Return a slice in the one memory layout that kernels are compiled for."""
        return self.take(slice(start, stop))

    def times(self) -> IntArray | None:
        """Return all rows' UTC microseconds, or None if the index is no clock."""
        return microseconds(self.stamps) if isinstance(self.stamps, CLOCKS) else None

    def time(self, row: int) -> int | None:
        """Return one row's entry of `times`."""
        if not isinstance(self.stamps, CLOCKS):
            return None
        return int(microseconds(self.stamps, row))


def _column_values(column: pd.Series, name: Hashable) -> FloatArray:
    if column.dtype == object:
        numeric = [isinstance(cell, Number | np.bool_) for cell in column.dropna()]
        usable = all(numeric)
    else:
        usable = column.dtype.kind in "biuf" or bool(column.isna().all())
    if not usable:
        raise TypeError(
            f"Column {name!r} of X is not numeric (dtype {column.dtype}). Drop it or "
            "convert it to numbers; a time column belongs in the index (set_index)."
        )
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _frame_values(frame: pd.DataFrame) -> FloatArray:
    if all(isinstance(t, np.dtype) and t.kind in "biuf" for t in frame.dtypes):
        return frame.to_numpy(dtype=np.float64)
    return np.column_stack(
        [_column_values(cells, name) for name, cells in frame.items()]
    )


def _array_values(X: Any) -> FloatArray:
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64), np.nan)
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
    return _frame_values(pd.DataFrame(array))


def check_sorted(index: pd.Index, ordered: bool = True) -> None:
    """Require one level of labels in order; a clock need not be, unless ``ordered``."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            "X has a MultiIndex on its rows. Pass one series with a time index, or "
            "use compose.Fleet for a panel of series."
        )
    if index.is_monotonic_increasing:
        return
    if index.hasnans:
        row = int(np.argmax(index.isna()))
        raise ValueError(f"The index of X is missing at row {row}; drop that row.")
    if not ordered and isinstance(index, CLOCKS):
        return
    row = int(np.argmax(index[1:] < index[:-1])) + 1
    raise ValueError(
        f"The index of X is not sorted: row {row} ({index[row]}) is earlier than the "
        f"row before it ({index[row - 1]}). Sort it with X.sort_index()."
    )


def _check_finite(chunk: Chunk) -> None:
    infinite = np.isinf(chunk.values)
    if infinite.any():
        row, column = np.argwhere(infinite)[0].tolist()
        name = column if chunk.names is None else chunk.names[column]
        raise ValueError(
            f"X holds an infinite value at row {row}, column {name!r}. "
            "Replace it with NaN to mark it as missing."
        )


def read_chunk(X: Any, *, ordered: bool = True) -> Chunk:
    """Validate ``X``. The values may be a read-only view of the caller's data.

    Unless ``ordered``, a clock may step back.
    """
    if isinstance(X, pd.Series):
        names = None if X.name is None else [X.name]
        chunk = Chunk(_column_values(X, X.name or 0)[:, None], X.index, names)
    elif isinstance(X, pd.DataFrame):
        chunk = Chunk(_frame_values(X), X.index, X.columns.tolist())
    else:
        chunk = Chunk(_array_values(X))
    if chunk.stamps is not None:
        check_sorted(chunk.stamps, ordered)
    _check_finite(chunk)
    return chunk


def frame_columns(X: Any) -> list[Hashable] | None:
    """Return the labels that later frames must repeat; arrays and Series have none."""
    if isinstance(X, pd.DataFrame) and not X.columns.equals(pd.RangeIndex(X.shape[1])):
        return X.columns.tolist()
    return None


def read_like(
    X: Any, n_columns: int, columns: Sequence[Hashable] | None, *, ordered: bool = True
) -> Chunk:
    """Validate ``X`` and require the columns that ``fit`` saw."""
    chunk = read_chunk(X, ordered=ordered)
    if not len(chunk.values):
        return Chunk(np.empty((0, n_columns)), chunk.stamps)
    given = frame_columns(X)
    if columns is not None and given is not None and given != list(columns):
        missing = [name for name in columns if name not in given]
        unknown = [name for name in given if name not in columns]
        cause = f"missing {missing}, unexpected {unknown}"
        raise ValueError(
            f"X has other columns than in fit "
            f"({cause if missing or unknown else 'the order differs'}). "
            "Select the same columns in the same order, or fit again."
        )
    if chunk.values.shape[1] != n_columns:
        raise ValueError(
            f"X has {chunk.values.shape[1]} columns, but fit saw {n_columns}. "
            f"Pass the same columns, in the shape (n_rows, {n_columns})."
        )
    return chunk


def read_row(
    x: Any, n_columns: int, columns: Sequence[Hashable] | None, *, ordered: bool = True
) -> Chunk:
    """Validate one row, and copy it.

    A Series named by a timestamp, as ``iterrows`` gives, keeps its time.
    """
    if isinstance(x, dict):
        x = pd.Series(x)
    if isinstance(x, pd.Series):
        timed = isinstance(x.name, pd.Timestamp | pd.Period)
        frame = pd.DataFrame([x.to_numpy()], index=[x.name if timed else 0])
        x = frame.set_axis(x.index, axis=1) if n_columns > 1 else frame
    elif not isinstance(x, pd.DataFrame):
        x = np.array(x, ndmin=2)
    if len(x) != 1:
        raise ValueError(f"step takes one row; got {len(x)}. Use update_predict.")
    chunk = read_like(x, n_columns, columns, ordered=ordered)
    return Chunk(np.array(chunk.values, order="C"), chunk.stamps)
