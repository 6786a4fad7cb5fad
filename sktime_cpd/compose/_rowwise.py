"""Stream other libraries' transformers, if each row's output depends on it alone."""

import warnings
from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils import get_tags

from sktime_cpd._typing import FloatArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training

#: How to call a transformer: its step's "name", the "columns" of its input (None
#: for an array), whether it takes "gaps", and the "width" of its output.
Calling: TypeAlias = dict[str, Any]

_PROBE_ROWS = 48


def _as_input(values: FloatArray, columns: list[Hashable] | None) -> Any:
    # Always a copy, because a transformer may work in place.
    return values.copy() if columns is None else pd.DataFrame(values, columns=columns)


def _call(transformer: Any, calling: Calling, values: FloatArray) -> FloatArray:
    output = transformer.transform(_as_input(values, calling["columns"]))
    output = output.toarray() if issparse(output) else output
    output = np.array(output, dtype=np.float64, order="C")
    return output[:, None] if output.ndim == 1 else output


def apply_rowwise(transformer: Any, calling: Calling, chunk: Chunk) -> FloatArray:
    """Transform the rows that the transformer can take; the others become NaN."""
    missing = np.isnan(chunk.values)
    usable = ~(missing.all(axis=1) if calling["gaps"] else missing.any(axis=1))
    result = np.full((len(missing), calling["width"]), np.nan)
    if usable.any():
        result[usable] = _call(transformer, calling, chunk.values[usable])
    if np.isinf(result).any():
        row = int(np.isinf(result).any(axis=1).argmax())
        where = "" if chunk.stamps is None else f" at {chunk.stamps[row]}"
        raise ValueError(
            f"Step {calling['name']!r} turned the row {chunk.values[row]}{where} into "
            "an infinite value. Mark it as missing with NaN, or use a transform that "
            "stays finite, such as log1p in place of log."
        )
    return result


def _takes_gaps(transformer: Any, calling: Calling, probe: FloatArray) -> bool:
    try:
        _call(transformer, calling, probe)
    except ValueError:
        return False
    return True


def _check_rowwise(transformer: Any, calling: Calling, probe: FloatArray) -> None:
    """Require that rows give the same output together, reversed and alone."""
    refusal = TypeError(
        f"Step {calling['name']!r} ({type(transformer).__name__}) cannot stream: its "
        "output for a row depends on other rows or on the index. Use SeasonalAdjuster, "
        "Whitener or WindowFeatures, which carry their state, or transform X first."
    )
    try:
        together = _call(transformer, calling, probe)
        backwards = _call(transformer, calling, probe[::-1])[::-1]
        alone = np.vstack(
            [_call(transformer, calling, row[None]) for row in probe[::8]]
        )
    except Exception as error:
        raise refusal from error
    if len(together) != len(probe):
        raise refusal
    slack = 1e-7 * np.abs(np.nan_to_num(together, posinf=0, neginf=0)).max(axis=0)
    for ours, theirs in ((together, backwards), (together[::8], alone)):
        if ours.shape != theirs.shape:
            raise refusal
        if not np.isclose(ours, theirs, rtol=0, atol=slack, equal_nan=True).all():
            raise refusal
    calling["width"] = together.shape[1]


def _loadings(transformer: Any, calling: Calling, probe: FloatArray) -> FloatArray:
    """Measure how each output moves with each input, in its standard deviations."""
    before = _call(transformer, calling, probe)
    scale = np.nan_to_num(before.std(axis=0))
    loadings = np.zeros((before.shape[1], probe.shape[1]))
    for j in range(probe.shape[1]):
        moved = probe.copy()
        moved[:, j] = probe[::-1, j] if np.ptp(probe[:, j]) else probe[:, j] + 1
        try:
            change = np.nan_to_num(_call(transformer, calling, moved) - before)
        except ValueError:
            # A value that it never saw, as for an encoder of a constant column.
            continue
        way = np.where((moved - probe)[:, j] @ change < 0, -1, 1)
        loadings[:, j] = way * change.std(axis=0) + change.mean(axis=0) * (scale == 0)
    loadings /= np.where(scale > 0, scale, 1.0)[:, None]
    return np.where(np.abs(loadings) > 1e-6, loadings, 0.0)


def fit_rowwise(
    name: str, transformer: Any, training: Training
) -> tuple[Calling, FloatArray, list[Hashable] | None]:
    """Fit on the normal rows; return how to call it, its loadings and its labels."""
    columns, values = training.chunk.names, training.normal
    if hasattr(transformer, "get_tag"):
        columns = columns or list(range(values.shape[1]))
        gaps = transformer.get_tag(
            "capability:missing_values", False, raise_error=False
        )
    else:
        tags = (
            get_tags(transformer) if hasattr(transformer, "__sklearn_tags__") else None
        )
        gaps = tags is not None and (tags.input_tags.allow_nan or not tags.requires_fit)
    missing = np.isnan(values)
    rows = values[~(missing.all(axis=1) if gaps else missing.any(axis=1))]
    if len(rows) < 2:
        raise ValueError(
            f"Too few rows: step {name!r} has {len(rows)} without missing values to "
            "learn from. Fit on more data, or drop the columns that are mostly empty."
        )
    transformer.fit(_as_input(rows, columns))
    calling: Calling = {"name": name, "columns": columns}
    spaced = rows[np.linspace(0, len(rows) - 1, _PROBE_ROWS).astype(int)]
    probe = pd.DataFrame(spaced).ffill().bfill().fillna(1.0).to_numpy(copy=True)
    # An extreme row and a gap bring out filters and imputers that look around them.
    probe[8] = np.fmax.reduce([probe[8], *rows[:: max(len(rows) // 5_000, 1)]])
    holed = probe.copy()
    holed[16, 0] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _check_rowwise(transformer, calling, probe)
        calling["gaps"] = _takes_gaps(transformer, calling, holed)
        if calling["gaps"]:
            _check_rowwise(transformer, calling, holed)
        loadings = _loadings(transformer, calling, probe)
        output = transformer.transform(_as_input(probe, columns))
    if isinstance(output, pd.DataFrame):
        return calling, loadings, output.columns.tolist()
    one_to_one = np.array_equal(loadings != 0, np.eye(len(probe.T), dtype=bool))
    return calling, loadings, training.chunk.names if one_to_one else None
