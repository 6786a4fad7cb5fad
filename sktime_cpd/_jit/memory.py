"""What work on single rows and many small states needs, and numba does not offer."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

#: The floats that the processor fetches from memory at once.
LINE = 8
# The arguments of LLVM's prefetch: for writing, into the nearest cache, and data.
_HINTS = (1, 3, 1)


def _borrow(typing: Any, array: Any) -> Any:
    """Return the array without its reference count; the caller must keep it alive.

    Counting the references of each series' views takes longer than the series' row.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        view.meminfo = cgutils.get_null_value(view.meminfo.type)
        return view._getvalue()

    return array(array), build


def _on_stack(typing: Any, size: Any) -> Any:
    """Return a constant number of zeros, which last until the kernel returns.

    Allocating an array takes longer than the work on one row.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None
    array = types.float64[::1]

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, step = (cgutils.intp_t(n) for n in (size.literal_value, 8))
        data = cgutils.alloca_once(builder, ir.DoubleType(), count)
        cgutils.memset(builder, data, builder.mul(count, step), 0)
        view = context.make_array(array)(context, builder)
        populate_array(view, data, [count], [step], step, None)
        return view._getvalue()

    return array(size), build


def _prefetch(typing: Any, array: Any, cell: Any) -> Any:
    """Begin to fetch the line of a cell, counted through the flat array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *3 * [cgutils.int32_t]])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, *map(cgutils.int32_t, _HINTS)])

    return types.void(array, types.intp), build


borrowed: Any = intrinsic(_borrow)
on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)
prefetch: Any = intrinsic(_prefetch)
if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    borrowed, on_stack, prefetch = np.asarray, np.zeros, lambda array, cell: None
