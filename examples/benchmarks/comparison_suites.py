"""The labelled series of the comparison."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import data_files

from sktime_cpd import datasets

# ClaSP's time grows with the square of the rows.
MAX_ROWS = 6_000
_MAX_TUNING = 6
Series = tuple[pd.DataFrame, pd.DataFrame]


class Suite(NamedTuple):
    n_train: int
    tuning: list[Series]
    scored: list[Series]


def _series(X: np.ndarray | pd.DataFrame, changes: object) -> Series:
    rows = np.ravel(changes)
    return pd.DataFrame(X)[:MAX_ROWS], pd.DataFrame({"ilocs": rows[rows < MAX_ROWS]})


def _alternate(n_train: int, series: list[Series]) -> Suite:
    return Suite(n_train, series[1::2][:_MAX_TUNING], series[::2])


def _steps(levels: list[float], noise: str, seed: int, **more: list[float]) -> Series:
    X, y = datasets.make_steps(levels, 450, noise, random_state=seed, **more)
    return _series(X + 100, y)


def _shape(seed: int) -> Series:
    X = datasets.make_noise(1800, random_state=seed)
    for start, kind in ((450, "bimodal"), (1350, "skew")):
        rows = slice(start, start + 450)
        X[rows] = datasets.inject_change(X[rows], kind)
    return _series(X + 100, [450, 900, 1350])


def suites(data: Path) -> dict[str, Suite]:
    """Return each suite, split into series for tuning and series for scoring."""
    seeds, levels = range(40), [0, 2, 0.5, 3.5]
    synthetic = {
        "steps": [_steps(levels, "gaussian", s) for s in seeds],
        "heavy tails": [_steps(levels, "student_t", s) for s in seeds],
        "AR(1) 0.8": [_steps(levels, "ar_0.8", s) for s in seeds],
        "spread": [
            _steps([0] * 4, "gaussian", s, spreads=[1, 3, 1, 0.4]) for s in seeds
        ],
        "shape": [_shape(s) for s in seeds],
    }
    found = {name: _alternate(400, series) for name, series in synthetic.items()}
    traces = [_series(*datasets.load_rtt(p)) for p in data_files(data, "rtt/*.csv.gz")]
    found["rtt"] = _alternate(200, [pair for pair in traces if len(pair[1])])
    return found
