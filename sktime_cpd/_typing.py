"""Type aliases shared by the whole package."""

from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
Float32Array: TypeAlias = NDArray[np.float32]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
#: Rows, or a duration such as "30D".
RunLength: TypeAlias = float | str | timedelta
#: What a stream carries between chunks: arrays, numbers, and lists or dicts of them.
State: TypeAlias = Any
