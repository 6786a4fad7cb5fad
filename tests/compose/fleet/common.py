"""A small panel with a step in each series, and ways of comparing alarms."""

import numpy as np
import pandas as pd

from sktime_cpd import GaussianCUSUM

DETECTOR = GaussianCUSUM(threshold=9.0)


def noise(n_rows, n_series, seed=0):
    return pd.DataFrame(
        np.random.default_rng(seed).normal(size=(n_rows, n_series)),
        pd.date_range("2026", periods=n_rows, freq="min"),
    )


WIDE = noise(700, 8).set_axis(list("abcdefgh"), axis=1)
WIDE += 6 * (np.arange(700)[:, None] >= 520 + 20 * np.arange(8))
TRAIN, LIVE = WIDE[:300], WIDE[300:]


def pairs(table, offset=0):
    return sorted(zip(table["series"], table["ilocs"] + offset, strict=True))


def streamed(fleet, X, size):
    starts = range(0, len(X), size)
    return sorted(
        p for s in starts for p in pairs(fleet.update_predict(X[s : s + size]), s)
    )


def stepped(fleet, X):
    rows = enumerate(X.iterrows())
    return sorted((key, n) for n, (_, row) in rows for key in fleet.step(row))


def one_by_one(detectors, X):
    found = {k: detectors[k].predict(X[k])["ilocs"] for k in X}
    return sorted((key, row) for key, rows in found.items() for row in rows)
