"""Two things that a loop over many small states needs, and numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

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
prefetch: Any = intrinsic(_prefetch)
