"""Named fields over the flat float arrays that models and states are saved as."""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import populate_array

from sktime_cpd._typing import FloatArray

#: What `named` returns. Its attributes read and write the array beneath it.
Record = Any


def layout(*fields: str | tuple[str, int | np.dtype]) -> np.dtype:
    """Describe consecutive floats: a name, (name, length) or (name, inner layout)."""
    pairs = [(f, "f8") if isinstance(f, str) else f for f in fields]
    parts = [(name, ("f8", (n,)) if isinstance(n, int) else n) for name, n in pairs]
    if hidden := [part[0] for part in parts if hasattr(np.recarray, part[0])]:
        raise ValueError(f"NumPy's own attributes would hide the fields {hidden}.")
    return np.dtype(parts, align=True)


def width(fields: np.dtype) -> int:
    """Return the number of floats in a layout."""
    return fields.itemsize // 8


def offset(fields: Any, name: str) -> int:
    """Return the number of floats before a field."""
    return fields.fields[name][1] // 8


@functools.cache
def _with_attributes(fields: np.dtype) -> np.dtype:
    return np.dtype((np.record, fields))


def named(array: FloatArray, fields: np.dtype, at: int | None = None) -> Record:
    """View the floats from ``array[at]`` on, a cell or a row, through a layout.

    Outside kernels, a table without ``at`` gives each field as a column. Inside, the
    record is a bare pointer, which is free where ``array.view`` takes 60 ns. It checks
    no bounds and keeps nothing alive, so ``array`` must belong to the kernel's caller.
    """
    if at is not None:
        array = array[at:] if array.ndim == 1 else array[at]
    records = array[..., : width(fields)].view(_with_attributes(fields))
    return records[0] if array.ndim == 1 else records[:, 0].view(np.recarray)


@type_callable(named)
def _type_named(context: Any) -> Any:
    def typer(array: Any, fields: Any, at: Any = None) -> Any:
        flat = array.layout == "C" and array.dtype == types.float64
        return fields.dtype if flat else None

    return typer


@lower_builtin(named, types.Array, types.DType)
@lower_builtin(named, types.Array, types.DType, types.Integer)
def _compile_named(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    start = array.data
    if len(args) == 3:
        at = context.cast(builder, args[2], signature.args[2], types.intp)
        if signature.args[0].ndim == 2:
            at = builder.mul(at, builder.extract_value(array.shape, 1))
        start = builder.gep(start, [at])
    return builder.bitcast(start, context.get_value_type(signature.return_type))


def table(array: FloatArray, start: int, n_rows: int, n_columns: int) -> FloatArray:
    """View the floats of a contiguous array from ``start`` on as rows.

    Inside kernels it checks no bounds, and compiles far quicker than ``reshape``.
    """
    return array.ravel()[start : start + n_rows * n_columns].reshape(n_rows, n_columns)


@type_callable(table)
def _type_table(context: Any) -> Any:
    def typer(array: Any, start: Any, n_rows: Any, n_columns: Any) -> Any:
        flat = array.layout == "C" and array.dtype == types.float64
        return array.copy(ndim=2) if flat else None

    return typer


@lower_builtin(table, types.Array, types.Integer, types.Integer, types.Integer)
def _compile_table(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    flat = context.make_array(signature.args[0])(context, builder, args[0])
    start, *shape = (
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(args[1:], signature.args[1:], strict=True)
    )
    view = context.make_array(signature.return_type)(context, builder)
    data, size = builder.gep(flat.data, [start]), flat.itemsize
    strides = [builder.mul(shape[1], size), size]
    populate_array(view, data, shape, strides, size, flat.meminfo)
    context.nrt.incref(builder, signature.return_type, view._getvalue())
    return view._getvalue()
