"""Lags and trailing statistics of each column."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training
from sktime_cpd.preprocessing._filters import window_statistics
from sktime_cpd.preprocessing._transformer import StreamTransformer

# In the order of the kernel's output, each with the shortest window that defines it.
_SHORTEST = {
    "mean": 1,
    "variance": 2,
    "skewness": 3,
    "kurtosis": 4,
    "autocorrelation": 2,
}
_MAX_WINDOW, _MAX_LAG, _MAX_OUTPUTS = 10_000, 100_000, 10_000


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple | range | np.ndarray)
    return list(value) if several else [value]


@public("sktime_cpd.preprocessing")
class WindowFeatures(StreamTransformer):
    """Describe each row by its lags and by statistics of the window that it ends.

    A missing value gives missing features in its own row. Later windows skip it,
    and give NaN while more than half of their rows are missing or not yet seen.

    Parameters
    ----------
    window : int or list of int, default=20
        Rows in the trailing window, the current one included; at most 10,000.
    statistics : str or list of str, default=all five
        Any of "mean", "variance", "skewness", "kurtosis" (excess) and
        "autocorrelation" (at lag 1). The first four are those of pandas.
    lags : int or list of int, default=0
        A number n adds the lags 1 to n. A list adds those lags, where 0 is the
        value itself.

    Attributes
    ----------
    n_features_in_ : int
        Columns seen in ``fit``.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_cpd.preprocessing import WindowFeatures
    >>> X = pd.DataFrame({"load": [1.0, 3.0, 8.0, 4.0]})
    >>> WindowFeatures(window=3, statistics="mean", lags=1).fit_transform(X)
       load_lag1  load_mean3
    0        NaN         NaN
    1        1.0         2.0
    2        3.0         4.0
    3        8.0         5.0
    """

    def __init__(
        self,
        *,
        window: int | Sequence[int] = 20,
        statistics: str | Sequence[str] = tuple(_SHORTEST),
        lags: int | Sequence[int] = 0,
    ) -> None:
        self.window = window
        self.statistics = statistics
        self.lags = lags

    def _learn(self, training: Training) -> FloatArray:
        statistics, windows = _listed(self.statistics), _listed(self.window)
        lags = _listed(self.lags)
        for name in statistics:
            check_choice("statistics", name, _SHORTEST)
        shortest = max((_SHORTEST[name] for name in statistics), default=1)
        for window in windows:
            check_number("window", window, shortest, _MAX_WINDOW, integer=True)
        for lag in lags:
            check_number("lags", lag, 0, _MAX_LAG, integer=True)
        if isinstance(self.lags, Integral):
            lags = list(range(1, int(self.lags) + 1))
        self._statistics = list(dict.fromkeys(statistics))
        self._windows = list(dict.fromkeys(map(int, windows))) if statistics else []
        self._lags = list(dict.fromkeys(map(int, lags)))
        n_outputs = self.n_features_in_ * len(self._features())
        if not 1 <= n_outputs <= _MAX_OUTPUTS:
            raise ValueError(
                f"window, statistics and lags must be set to give 1 to "
                f"{_MAX_OUTPUTS:,} output columns; they give {n_outputs:,}."
            )
        depth = max([*self._lags, *(window - 1 for window in self._windows)])
        return np.full((depth, self.n_features_in_), np.nan)

    def _features(self) -> list[tuple[str, int]]:
        """Return the name and the span of each input's outputs."""
        trailing = [(name, w) for w in self._windows for name in self._statistics]
        return [("lag", lag) for lag in self._lags] + trailing

    def _advance(self, state: FloatArray, chunk: Chunk) -> FloatArray:
        n_rows, depth = len(chunk.values), len(state)
        rows = np.vstack([state, chunk.values])
        chosen = [list(_SHORTEST).index(name) for name in self._statistics]
        parts = []
        for x in np.ascontiguousarray(rows.T):
            missing = np.isnan(x[depth:])
            for lag in self._lags:
                parts.append(np.where(missing, np.nan, x[depth - lag :][:n_rows]))
            for window in self._windows:
                table = window_statistics(x[depth - window + 1 :], window)
                parts.append(table[:, chosen])
        state[:] = rows[n_rows:]
        return np.ascontiguousarray(np.column_stack(parts))

    def _loadings(self) -> FloatArray:
        return np.repeat(np.eye(self.n_features_in_), len(self._features()), axis=0)

    def _kind(self, output: int, kind: str) -> str:
        features = self._features()
        name = features[output % len(features)][0]
        if name == "variance":
            return "spread down" if kind.endswith("down") else "spread up"
        if name == "autocorrelation":
            return "dependence"
        return kind if name in ("lag", "mean") else "shape"

    def _labels(self, names: Sequence[Hashable]) -> list[Hashable]:
        stems = [name if isinstance(name, str) else f"x{name}" for name in names]
        features = self._features()
        return [f"{stem}_{name}{span}" for stem in stems for name, span in features]
