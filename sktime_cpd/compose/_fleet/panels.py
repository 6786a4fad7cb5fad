"""Read the forms in which users hold many series."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_cpd.base._inputs import Chunk, _check_zone, _read, check_sorted
from sktime_cpd.base._stamps import read_stamps
from sktime_cpd.base._tables import as_frame, as_pandas, names_time
from sktime_cpd.base._time import CLOCKS, microseconds
from sktime_cpd.base._values import array_values, column_values, frame_values, is_plain
from sktime_cpd.compose._fleet.rows import Rows, message


class Panel(NamedTuple):
    """The series of one call. Those without rows are left out."""

    #: The keys of the series of all parts, in order.
    keys: pd.Index
    parts: list[Rows]
    #: The series that could not be read.
    errors: dict[Hashable, str]


def key_index(keys: Iterable[Hashable]) -> pd.Index:
    """Return keys as an index that matches them as a dict would."""
    if isinstance(keys, pd.Index) and keys.dtype in (np.int64, object):
        return keys.to_flat_index()
    if isinstance(keys, range):
        return pd.RangeIndex(keys)
    return pd.Index(list(keys), dtype=object, tupleize_cols=False)


def split_panel(X: Any, name: str = "X") -> dict[Hashable, Any]:
    """Return the series by key, as they are."""
    if isinstance(X, Mapping):
        return dict(X)
    if isinstance(X, pd.DataFrame | pd.Series) and X.index.nlevels > 1:
        levels = list(range(X.index.nlevels - 1))
        keys = levels if len(levels) > 1 else 0
        groups = X.groupby(level=keys, sort=False, observed=True, dropna=False)
        return {key: rows.droplevel(levels) for key, rows in groups}
    if isinstance(X, pd.DataFrame):
        return dict(X.items())
    if isinstance(X, list) and all(isinstance(s, pd.DataFrame | pd.Series) for s in X):
        return dict(enumerate(X))
    if isinstance(X, np.ndarray) and X.ndim in (2, 3):
        # sktime orders a 3-D panel as (series, column, time).
        return dict(enumerate(X.T if X.ndim == 2 else X.transpose(0, 2, 1)))
    raise TypeError(
        f"{name} must be a wide frame or 2-D array with one column per series, a long "
        "table, a dict of series, or an sktime panel (a frame with a MultiIndex of "
        f"series and time, a list of frames, or a 3-D array); got a {type(X).__name__}."
    )


def _is_label(name: Hashable, cells: pd.Series) -> bool:
    if name == "series" or cells.dtype == "category":
        return True
    return cells.dtype.kind in "OU" and pd.api.types.infer_dtype(cells) == "string"


class Reader:
    """Reads panels, and remembers what the first ones looked like."""

    def __init__(self, by: Any, ordered: bool) -> None:
        #: The label columns of a long table, given or found.
        self.by = by if by is None or isinstance(by, list) else [by]
        self.ordered = ordered
        #: `Chunk.timing` of the first rows.
        self.timing: str | None = None
        #: The series that the columns of an array stand for, if fit named them.
        self.order: Any = None
        # The latest columns, their keys, and whether one has the name of a time.
        self._columns: tuple[Any, pd.Index, bool] | None = None

    def read(self, X: Any, known: Callable[[Hashable], bool]) -> Panel:
        """Return any panel. ``known`` tells whether the fleet has a series."""
        if isinstance(X, Mapping):
            is_table = (self.by and set(self.by) <= set(X)) or "series" in X
            X = as_pandas(X) if is_table and not known("series") else X
        else:
            X = as_pandas(X)
        if isinstance(X, np.ndarray) and X.ndim == 2:
            panel = self._array(X)
        elif isinstance(X, pd.DataFrame) and X.index.nlevels == 1:
            panel = self._table(X, known)
        elif isinstance(X, pd.DataFrame | pd.Series) and X.index.nlevels > 1:
            panel = self._stacked(X)
        else:
            panel = self._separate(split_panel(X))
        return panel

    def labels(self, y: Any) -> dict[Hashable, Any]:
        """Return the labels of each series."""
        y = y if isinstance(y, Mapping) else as_pandas(y)
        if not (self.by and isinstance(y, pd.DataFrame) and set(self.by) <= set(y)):
            return split_panel(y, "y")
        keys, (rows,), _ = self._table(y, bool)
        return {key: rows.of(j).values[:, 0] for j, key in enumerate(keys)}

    def read_row(self, row: Any, time: Any) -> Panel:
        """Return one value per series as a panel."""
        if isinstance(row, Mapping):
            row = pd.Series(list(row.values()), key_index(row))
        if isinstance(row, pd.Series):
            if time is None and isinstance(
                row.name, pd.Timestamp | pd.Period | pd.Timedelta
            ):
                time = row.name
            if row.dtype == object and time is None:
                return self._table(row.to_frame().T.infer_objects(), lambda _: True)
            keys, values = self._keys(row.index)[0], column_values(row, "row")
        else:
            values = np.atleast_1d(row)
            if values.ndim != 1:
                raise ValueError(
                    "step takes one value per series, as a 1-D array, a Series or a "
                    f"dict; got the shape {values.shape}. Use update_predict."
                )
            keys, values = self._numbered(len(values)), array_values(values)[:, 0]
        chunk = Chunk(values[None].copy())
        if time is not None:
            chunk = self._timed(chunk, pd.Index([time]))
        return Panel(keys, [Rows(chunk)] if len(keys) else [], {})

    def _numbered(self, n_series: int) -> pd.Index:
        if self.order is None:
            return pd.RangeIndex(n_series)
        if n_series != len(self.order):
            raise ValueError(
                f"X has {n_series:,} series without names, but fit saw "
                f"{len(self.order):,}. Pass them in the order of fit, or by name."
            )
        return self.order

    def _keys(self, columns: pd.Index) -> tuple[pd.Index, bool]:
        """Return the keys of columns, and whether one has the name of a time."""
        if self._columns is None or not columns.equals(self._columns[0]):
            keys = key_index(columns)
            if keys.has_duplicates:
                key = keys[keys.duplicated()][0]
                raise ValueError(f"X has two series named {key!r}. Rename one of them.")
            timed = keys.dtype == object and any(map(names_time, keys))
            self._columns = columns, keys, timed
        return self._columns[1:]

    def _timed(self, chunk: Chunk, index: pd.Index, even: bool = False) -> Chunk:
        """Give rows their index, and read the time in it."""
        parse = self.timing != "untimed" or index.dtype.kind not in "iuf"
        stamps = read_stamps(index, even and self.timing is None) if parse else None
        if stamps is None or stamps is index:
            chunk = chunk._replace(stamps=index)
        else:
            chunk = chunk._replace(stamps=stamps, labels=index)
        _check_zone(chunk, self.timing)
        return chunk

    def _array(self, X: np.ndarray) -> Panel:
        if X.dtype.kind not in "biuf":
            return self._table(pd.DataFrame(X, None, self._numbered(X.shape[1])), bool)
        keys = self._numbered(X.shape[1]) if X.size else pd.RangeIndex(0)
        return Panel(keys, [Rows(Chunk(array_values(X)))] if X.size else [], {})

    def _table(self, X: pd.DataFrame, known: Callable[[Hashable], bool]) -> Panel:
        if X.empty:
            return self._separate({})
        if self.by and all(name in X for name in self.by):
            return self._long(as_frame(X, keep=self.by), self.by)
        keys, timed = self._keys(X.columns)
        first = X.iloc[:1].to_numpy() if len(X) > 1 else X.to_numpy()
        if first.dtype.kind not in "biuf" or (
            timed and not isinstance(X.index, CLOCKS)
        ):
            return self._mixed_table(X, known)
        values = X.to_numpy(np.float64, na_value=np.nan) if len(X) > 1 else first
        return self._wide(keys, values.astype(np.float64, copy=False), X.index, {})

    def _mixed_table(self, X: pd.DataFrame, known: Callable[[Hashable], bool]) -> Panel:
        """Read a table that may have columns of time or labels."""
        kept = [n for n in X if (n == "series" or names_time(n)) and known(n)]
        X = as_frame(X, keep=kept)
        if is_plain(X) and "series" not in X:
            return self._wide(
                self._keys(X.columns)[0], X.to_numpy(np.float64), X.index, {}
            )
        labels = [name for name, cells in X.items() if _is_label(name, cells)]
        rest = [name for name in X if name not in labels and not names_time(name)]
        if labels and len(rest) == 1 and not known(rest[0]) and not self.by:
            panel, self.by = self._long(X, labels), labels
            return panel
        if rest and self.by and not any(map(known, rest)):
            raise ValueError(
                f"X lacks the label columns {[n for n in self.by if n not in X]}. Pass "
                "the same label columns in every long table."
            )
        if labels and X.index.has_duplicates and self.timing is None:
            raise ValueError(
                f"X looks like a long table with several columns of values, {rest}. "
                f"Name its label columns, as with Fleet(..., by={labels})."
            )
        columns, errors = {}, {}
        for key, cells in X.items():
            try:
                columns[key] = column_values(cells, key)
            except TypeError as error:
                errors[key] = message(error)
        values = np.array(list(columns.values())).T
        return self._wide(key_index(columns), values, X.index, errors)

    def _wide(self, keys: pd.Index, values: Any, index: pd.Index, errors: Any) -> Panel:
        chunk = self._timed(Chunk(values), index, even=True)
        check_sorted(chunk.stamps, self.ordered)
        return Panel(keys, [Rows(chunk)] if len(keys) else [], errors)

    def _stacked(self, X: Any) -> Panel:
        """Read an sktime panel whose MultiIndex ends with time."""
        frame = X.to_frame(X.name or 0) if isinstance(X, pd.Series) else X
        levels = [X.index.get_level_values(n) for n in range(X.index.nlevels)]
        if not len(X) or not is_plain(frame) or any(n.hasnans for n in levels):
            return self._separate(split_panel(X))
        return self._grouped(levels[:-1], frame.set_axis(levels[-1]))

    def _long(self, X: pd.DataFrame, by: list[Hashable]) -> Panel:
        labels, X = [pd.Index(X[name]) for name in by], X.drop(columns=by)
        clocks = [name for name in X if names_time(name)]
        if clocks and not isinstance(X.index, CLOCKS) and X.shape[1] > 1:
            X = X.set_index(clocks[0])
        elif X.index.name is None and read_stamps(X.index) is None:
            # The numbers of a table's rows are no time, and need not be in order.
            X = X.reset_index(drop=True)
        if not X.shape[1]:
            raise ValueError(f"X has no column of values beside the labels {by}.")
        return self._grouped(labels, X)

    def _grouped(self, labels: list[pd.Index], X: pd.DataFrame) -> Panel:
        """Return a long table's series, each in order of time."""
        codes = np.zeros(len(X), np.int64)
        for cells in labels:
            own, distinct = cells.factorize(use_na_sentinel=False)
            codes = pd.factorize(codes * len(distinct) + own)[0]
        chunk = self._timed(Chunk(frame_values(X), names=X.columns.tolist()), X.index)
        stamps = chunk.stamps
        assert stamps is not None
        if stamps.hasnans:
            check_sorted(stamps)
        order = np.arange(len(X))
        if not stamps.is_monotonic_increasing:
            times = microseconds(stamps) if isinstance(stamps, CLOCKS) else stamps
            order = np.argsort(times, kind="stable")
        order = order[np.argsort(codes[order], kind="stable")]
        bounds = np.append(0, np.cumsum(np.bincount(codes)))
        # A label that is missing is empty, as in Prometheus.
        parts = [
            c[order[bounds[:-1]]].astype(object).fillna("").tolist() for c in labels
        ]
        keys = key_index(zip(*parts, strict=True) if len(parts) > 1 else parts[0])
        if keys.has_duplicates:
            return self._grouped([c.astype(object).fillna("") for c in labels], X)
        return Panel(keys, [Rows(chunk.take(order), bounds)], {})

    def _separate(self, series: dict[Hashable, Any]) -> Panel:
        """Read each series by itself, so that it fails alone."""
        parts, errors = {}, {}
        strict, epochs = self.timing is None, self.timing != "untimed"
        for key, raw in series.items():
            try:
                chunk = _read(as_pandas(raw), (), strict, epochs, self.ordered)
            except (TypeError, ValueError) as error:
                errors[key] = message(error)
                continue
            if chunk.values.size:
                parts[key] = Rows(chunk, np.array([0, len(chunk.values)]), raw)
        return Panel(key_index(parts), list(parts.values()), errors)
