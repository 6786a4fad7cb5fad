"""Monitors in mid-stream, and the script that saves them as fixtures.

``python -m tests.persistence.monitors`` writes the fixtures of the current format.
Those of a released format are never written again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.preprocessing import StandardScaler

import sktime_cpd as cpd
from sktime_cpd._persistence import FORMAT_VERSION
from tests.registry import ENTRIES, make

N_TRAIN, CUT = 400, 502


def make_rows():
    """Return rows that change just before the cut, and again after it."""
    X = np.random.default_rng(0).normal(100, 2, size=(900, 2))
    X[CUT - 2 : 700, 0] += 12
    X[820:, 1] += 20
    return X.round(3)


def as_frame(rows):
    index = pd.date_range("2026", periods=len(rows), freq="h")
    return pd.DataFrame(rows, index, ["a", "b"])


def make_monitors(X):
    train, labels = X[:N_TRAIN], np.repeat([0, 1], [300, 100])
    monitors = {name: make(name).fit(train) for name in ENTRIES}
    for name in ("gaussian", "deepllr"):
        monitors[f"{name}_labelled"] = make(name).fit(
            train + 12 * np.outer(labels, [1, 0]), labels
        )
    steps = [StandardScaler(), cpd.preprocessing.WindowFeatures(), cpd.GaussianCUSUM()]
    monitors["windows"] = cpd.compose.StreamPipeline(steps).fit(train)
    monitors["kpi_recipe"] = cpd.recipes.seasonal_kpi("1D").fit(train)
    # The series "b" is still gathering the rows for its fit.
    monitors["fleet"] = cpd.compose.Fleet(cpd.GaussianCUSUM(arl=100)).fit(train[["a"]])
    monitors["fleet_budget"] = cpd.compose.Fleet(cpd.recipes.metric(), arl="30D").fit(
        train
    )
    return {name: monitor.update(X[N_TRAIN:CUT]) for name, monitor in monitors.items()}


def resume(monitor, X):
    """Return the alarms in the rest of the stream, as JSON would hold them."""
    found = monitor.update_predict(X[CUT:]).to_dict("list")
    why = monitor.explain(X[CUT:])
    return found | {"kind": why["kind"].tolist(), "score": why["score"].tolist()}


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    folder.mkdir()
    rows, expected = make_rows(), {}
    for name, monitor in make_monitors(as_frame(rows)).items():
        monitor.save(folder / name).close()
        expected[name] = resume(monitor, as_frame(rows))
    np.save(folder / "rows.npy", rows)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
