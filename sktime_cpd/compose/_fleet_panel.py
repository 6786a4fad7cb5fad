"""Split the forms of a panel into its series."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd.base._inputs import check_sorted


def split_panel(X: Any, name: str = "X") -> dict[Hashable, Any]:
    """Return the series by key. Each is validated later, so that it fails alone."""
    if isinstance(X, Mapping):
        return dict(X)
    if isinstance(X, pd.DataFrame | pd.Series) and X.index.nlevels > 1:
        levels = list(range(X.index.nlevels - 1))
        keys = levels if len(levels) > 1 else 0
        groups = X.groupby(level=keys, sort=False, observed=True, dropna=False)
        return {key: rows.droplevel(levels) for key, rows in groups}
    if isinstance(X, pd.DataFrame):
        if X.columns.has_duplicates:
            key = X.columns[X.columns.duplicated()][0]
            raise ValueError(
                f"{name} has two series named {key!r}. Rename one of them."
            )
        check_sorted(X.index)
        return dict(X.items())
    if isinstance(X, list) and all(isinstance(s, pd.DataFrame | pd.Series) for s in X):
        return dict(enumerate(X))
    if isinstance(X, np.ndarray) and X.ndim in (2, 3):
        # sktime orders a 3-D panel as (series, column, time).
        return dict(enumerate(X.T if X.ndim == 2 else X.transpose(0, 2, 1)))
    raise TypeError(
        f"{name} must be a wide frame or 2-D array with one column per series, a dict "
        "of series, or an sktime panel (a frame with a MultiIndex of series and time, "
        f"a list of frames, or a 3-D array); got a {type(X).__name__}."
    )
