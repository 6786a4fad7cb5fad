"""Turn what users pass as ``X`` into a float matrix, or say what is wrong with it."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._stamps import read_stamps
from sktime_cpd.base._tables import as_frame, as_pandas, names_time
from sktime_cpd.base._time import CLOCKS, microseconds
from sktime_cpd.base._values import array_values, column_values, frame_values, is_plain


class Chunk(NamedTuple):
    """Consecutive rows of a stream."""

    #: Shape (n_rows, n_columns). NaN is a missing value; there is no infinity.
    values: FloatArray
    #: The rows' index, as one of `CLOCKS` if it tells the time; None without an index.
    stamps: pd.Index | None = None
    #: The column labels, or None for an unnamed Series, an array or a list.
    names: list[Hashable] | None = None
    #: The user's own index, where ``stamps`` was parsed from it.
    labels: pd.Index | None = None

    @property
    def row_labels(self) -> pd.Index:
        """The rows' labels or times, as the user wrote them."""
        if self.labels is not None:
            return self.labels
        return pd.RangeIndex(len(self.values)) if self.stamps is None else self.stamps

    @property
    def timing(self) -> str:
        """How rows are timed: "zoned", "naive", "epoch", "elapsed" or "untimed"."""
        if not isinstance(self.stamps, CLOCKS):
            return "untimed"
        if isinstance(self.stamps, pd.TimedeltaIndex):
            return "elapsed"
        if self.labels is not None and self.labels.dtype.kind in "iuf":
            return "epoch"
        return "naive" if getattr(self.stamps, "tz", None) is None else "zoned"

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


def output_index(X: Any, chunk: Chunk) -> pd.Index:
    """Return the index on which a result per row can be assigned back to ``X``."""
    return X.index if isinstance(X, pd.Series | pd.DataFrame) else chunk.row_labels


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
        f"row before it ({index[row - 1]}). Sort it with X.sort_index(), or by its "
        "time column."
    )


def _check_finite(chunk: Chunk) -> None:
    infinite = np.isinf(chunk.values)
    if np.count_nonzero(infinite):
        row, column = np.argwhere(infinite)[0].tolist()
        name = column if chunk.names is None else chunk.names[column]
        raise ValueError(
            f"X holds an infinite value at row {row}, column {name!r}. "
            "Replace it with NaN to mark it as missing."
        )


def _check_zone(chunk: Chunk, timing: str | None) -> None:
    given = chunk.timing
    if (timing, given) == ("zoned", "naive"):
        raise ValueError(
            "The stamps of X have no time zone, but those in fit had one. Say which "
            "zone they are in, as with X.tz_localize('UTC')."
        )
    if (timing, given) == ("naive", "zoned"):
        raise ValueError(
            "The stamps of X have a time zone, but those in fit had none. Convert them "
            "to the clock of fit, as with X.tz_convert(zone).tz_localize(None)."
        )


def _read(
    X: Any, keep: Collection[Hashable], strict: bool, epochs: bool, ordered: bool
) -> Chunk:
    """Validate what `as_pandas` returned. ``keep`` and ``strict`` go to `as_frame`."""
    if isinstance(X, pd.Series):
        names = None if X.name is None else [X.name]
        chunk = Chunk(column_values(X, X.name or 0)[:, None], X.index, names)
    elif isinstance(X, pd.DataFrame):
        names, plain = X.columns.tolist(), is_plain(X)
        if not plain or any(map(names_time, names)):
            X = as_frame(X, keep=keep, strict=strict)
            names, plain = X.columns.tolist(), is_plain(X)
        values = X.to_numpy(dtype=np.float64) if plain else frame_values(X)
        chunk = Chunk(values, X.index, names)
    else:
        chunk = Chunk(array_values(X))
    if (index := chunk.stamps) is not None:
        parse = epochs or index.dtype.kind not in "iuf"
        stamps = read_stamps(index, strict) if parse else None
        if stamps is not None and stamps is not index:
            chunk = chunk._replace(stamps=stamps, labels=index)
        check_sorted(chunk.stamps, ordered)
    _check_finite(chunk)
    return chunk


def read_chunk(X: Any, *, ordered: bool = True) -> Chunk:
    """Validate ``X``. The values may be a read-only view of the caller's data.

    Unless ``ordered``, a clock may step back.
    """
    return _read(as_pandas(X), (), strict=True, epochs=True, ordered=ordered)


def _given_names(names: list[Hashable]) -> list[Hashable] | None:
    """Return a frame's labels, unless they are only pandas' default numbering."""
    return None if names == list(range(len(names))) else names


def frame_columns(X: Any) -> list[Hashable] | None:
    """Return the labels that later frames must repeat; arrays and Series have none."""
    X = as_pandas(X)
    if not isinstance(X, pd.DataFrame):
        return None
    return _given_names(as_frame(X, strict=True).columns.tolist())


def _match_columns(chunk: Chunk, columns: list[Hashable]) -> Chunk:
    """Put the columns of a frame in the order of ``fit``."""
    given = chunk.names or []
    positions = {name: position for position, name in enumerate(given)}
    if len(positions) == len(given) == len(columns) and set(given) == set(columns):
        order = [positions[name] for name in columns]
        return chunk._replace(values=chunk.values[:, order], names=columns)
    if _given_names(given) is None:
        return chunk
    missing = [name for name in columns if name not in given]
    unknown = [name for name in given if name not in columns]
    cause = f"missing {missing}, unexpected {unknown}"
    raise ValueError(
        "X has other columns than in fit "
        f"({cause if missing or unknown else 'a repeated name cannot be matched'}). "
        "Select the same columns, or fit again."
    )


def read_like(
    X: Any,
    n_columns: int,
    columns: Sequence[Hashable] | None,
    *,
    ordered: bool = True,
    timing: str | None = None,
) -> Chunk:
    """Validate ``X``, and match it to the columns and the `Chunk.timing` of ``fit``."""
    X = as_pandas(X)
    framed = isinstance(X, pd.DataFrame)
    # What fit took for a metric is not the time.
    keep = columns or (X.columns if framed and X.shape[1] == n_columns else ())
    chunk = _read(X, keep, strict=False, epochs=timing != "untimed", ordered=ordered)
    if not len(chunk.values):
        return chunk._replace(values=np.empty((0, n_columns)), names=None)
    if chunk.stamps is not None:
        _check_zone(chunk, timing)
    if framed and columns is not None and chunk.names != list(columns):
        chunk = _match_columns(chunk, list(columns))
    if chunk.values.shape[1] != n_columns:
        raise ValueError(
            f"X has {chunk.values.shape[1]} columns, but fit saw {n_columns}. "
            f"Pass the same columns, in the shape (n_rows, {n_columns})."
        )
    return chunk


def _row_frame(cells: Any, names: Any, label: Hashable) -> pd.DataFrame:
    """Return one row as a frame; its label stays, since it may be its time."""
    index = [0 if label is None or isinstance(label, tuple) else label]
    if len(cells) == 1:
        names = None  # A lone value needs no name to be matched by.
    return pd.DataFrame([cells], index, names)


def _as_row(x: Any, columns: Sequence[Hashable] | None) -> Any:
    """Return a scalar or a row as a frame or an array."""
    if isinstance(x, (np.ndarray, float, int, np.generic)):
        return np.array(x, ndmin=2)
    if isinstance(x, pd.Series):
        if len(x) == 1 and isinstance(x.index, CLOCKS):
            return x
        return _row_frame(x.to_numpy(), x.index, x.name)
    if isinstance(x, Mapping):
        return _row_frame(list(x.values()), list(x), None)
    if columns and hasattr(x, "_asdict") and set(columns) <= set(x._fields):
        cells = x._asdict()
        label = None if "Index" in columns else cells.pop("Index", None)
        return _row_frame(list(cells.values()), list(cells), label)
    x = as_pandas(x)
    return x if isinstance(x, pd.DataFrame) else np.array(x, ndmin=2)


def read_row(
    x: Any,
    n_columns: int,
    columns: Sequence[Hashable] | None,
    *,
    ordered: bool = True,
    timing: str | None = None,
) -> Chunk:
    """Validate one row, and copy it.

    A row keeps its time, be it a cell or the label from ``iterrows`` or ``itertuples``.
    """
    x = _as_row(x, columns)
    if len(x) != 1:
        raise ValueError(f"step takes one row; got {len(x)}. Use update_predict.")
    chunk = read_like(x, n_columns, columns, ordered=ordered, timing=timing)
    values = np.array(chunk.values, order="C")
    return Chunk(values, chunk.stamps, labels=chunk.labels)
