"""Keep many objects of one shape as a table, in which no number is stored twice."""

import math
import pickle
from typing import Any, TypedDict

import numpy as np

from sktime_cpd._typing import FloatArray

# A float holds every integer up to this.
_EXACT = 2**53


def flatten(tree: Any, numbers: list[Any]) -> Any:
    """Append the runs of numbers in nested data to a list; return the rest."""
    kind = type(tree)
    if kind is dict:
        return "dict", tuple(tree), tuple(flatten(v, numbers) for v in tree.values())
    if kind in (list, tuple):
        return kind.__name__, tuple(flatten(item, numbers) for item in tree)
    if tree is None or kind in (str, bool):
        return "same", tree
    if kind is np.ndarray and tree.dtype == np.float64:
        numbers.append(tree.ravel())
        return "array", tree.shape
    if isinstance(tree, float) or (kind is int and abs(tree) < _EXACT):
        numbers.append([float(tree)])
        return ("int",) if kind is int else ("float",)
    return "pickled", pickle.dumps(tree)


def unflatten(whole: Any, numbers: FloatArray) -> Any:
    """Undo `flatten`, given its numbers in one array."""
    used = 0

    def take(count: int) -> FloatArray:
        nonlocal used
        used += count
        return numbers[used - count : used]

    def build(part: Any) -> Any:
        match part:
            case "dict", keys, values:
                return dict(zip(keys, map(build, values), strict=True))
            case "list", items:
                return list(map(build, items))
            case "tuple", items:
                return tuple(map(build, items))
            case "array", shape:
                return take(math.prod(shape)).reshape(shape).copy()
            case "same", value:
                return value
            case "pickled", data:
                return pickle.loads(data)
        return (int if part == ("int",) else float)(take(1)[0])

    return build(whole)


class Table(TypedDict):
    """A matrix, less the columns that are constant or repeat another."""

    #: Any one row in full.
    common: FloatArray
    #: The columns that vary, and where each is among the ``distinct`` ones.
    cells: Any
    sources: Any
    distinct: FloatArray


def pack(matrix: FloatArray) -> Table:
    """Return the table of a matrix."""
    bits = matrix.view(np.int64)
    cells = np.flatnonzero((bits != bits[0]).any(axis=0))
    known: dict[bytes, int] = {}
    sources = [known.setdefault(c.tobytes(), len(known)) for c in matrix.T[cells]]
    firsts = cells[np.unique(sources, return_index=True)[1]]
    return {
        "common": matrix[0].copy(),
        "cells": cells.astype(np.uint32),
        "sources": np.array(sources, np.uint32),
        "distinct": np.ascontiguousarray(matrix[:, firsts]),
    }


def unpack(table: Table, rows: Any = slice(None)) -> FloatArray:
    """Return some rows of the matrix."""
    distinct = table["distinct"][rows]
    matrix = np.tile(table["common"], (len(distinct), 1))
    matrix[:, table["cells"]] = distinct[:, table["sources"]]
    return matrix


def stack(upper: Table, lower: Table) -> Table:
    """Return the table of both matrices, one above the other, without unpacking."""
    tables = upper, lower
    # Per table and column: its source or -1, and the bits of its constant or 0.
    kinds = np.full((len(upper["common"]), 4), -1)
    for n, table in enumerate(tables):
        kinds[:, 2 + n] = table["common"].view(np.int64)
        kinds[table["cells"], n], kinds[table["cells"], 2 + n] = table["sources"], 0
    cells = np.flatnonzero(
        (kinds[:, :2] >= 0).any(axis=1) | (kinds[:, 2] != kinds[:, 3])
    )
    _, firsts, sources = np.unique(kinds[cells], True, True, axis=0)
    parts = []
    for n, table in enumerate(tables):
        own = kinds[cells[firsts], n]
        parts.append(
            np.tile(table["common"][cells[firsts]], (len(table["distinct"]), 1))
        )
        parts[-1][:, own >= 0] = table["distinct"][:, own[own >= 0]]
    return {
        "common": upper["common"],
        "cells": cells.astype(np.uint32),
        "sources": sources.ravel().astype(np.uint32),
        "distinct": np.vstack(parts),
    }
