"""Recognise rows that were seen before, without keeping them."""

import zlib
from typing import Any

import numpy as np

from sktime_cpd._typing import FloatArray
from sktime_cpd.base._inputs import Chunk

_HEAD_ROWS = 16
# Transformers upstream may round differently on a longer X.
_TOLERANCE = 1e-9


def _sums(values: FloatArray, origin: FloatArray, lengths: list[int]) -> FloatArray:
    """Sum the distance from ``origin`` between consecutive ``lengths``."""
    starts = [0, *lengths[:-1]]
    return np.array(
        [
            np.nansum(np.abs(values[start:stop] - origin), axis=0)
            for start, stop in zip(starts, lengths, strict=True)
        ]
    )


def training_fingerprint(chunk: Chunk) -> dict[str, Any]:
    """Summarise the training rows in a size that grows with their logarithm."""
    n_rows = len(chunk.values)
    lengths = [2**power for power in range(5, (n_rows - 1).bit_length())] + [n_rows]
    head = chunk.values[:_HEAD_ROWS].copy()
    return {
        "head": head,
        "lengths": lengths,
        "sums": _sums(chunk.values, np.nan_to_num(head[0]), lengths),
        "time": chunk.time(0),
    }


def begins_like_training(chunk: Chunk, fingerprint: dict[str, Any]) -> bool:
    """Tell whether the chunk and the training rows agree as far as both go."""
    head, n_rows = fingerprint["head"], len(chunk.values)
    if not n_rows:
        return False
    shared = min(n_rows, len(head))
    known = np.nan_to_num(head)
    slack = _TOLERANCE * (known.max(axis=0) - known.min(axis=0))
    ours, theirs = head[:shared], chunk.values[:shared]
    if not ((abs(ours - theirs) <= slack) | (np.isnan(ours) & np.isnan(theirs))).all():
        return False
    time = chunk.time(0)
    if time is not None and fingerprint["time"] is not None:
        if time != fingerprint["time"]:
            return False
    elif n_rows < fingerprint["lengths"][-1]:
        # A few tied rows, such as zeros, agree with the training rows by chance.
        distinct = len(np.unique(known, axis=0))
        if distinct < len(head) and len(np.unique(known[:shared], axis=0)) < 5:
            return False
    lengths = [length for length in fingerprint["lengths"] if length <= n_rows]
    return not lengths or np.allclose(
        _sums(chunk.values, known[0], lengths),
        fingerprint["sums"][: len(lengths)],
        rtol=_TOLERANCE,
        atol=0,
    )


def chunk_fingerprint(values: FloatArray) -> FloatArray:
    """Return the row count and a CRC of the values."""
    crc = zlib.crc32(np.ascontiguousarray(values).data)
    return np.array([len(values), crc], dtype=np.float64)
