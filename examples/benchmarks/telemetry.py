"""False alarms and recall on labelled service metrics: the kpi, cloud and nab sets."""

import json
import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import data_files, options, run_all, show
from river import drift

from sktime_cpd import datasets, recipes

#: An alarm finds an incident from this many rows before it to that many after it.
BEFORE, AFTER = 2, 10
FEEDBACK_ROWS = 60
#: The set, the run length, and whether each alarm gets feedback.
RUNS = [
    ("kpi", 10_000, False),
    ("kpi", 10_000, True),
    ("kpi", 100_000, True),
    ("cloud", 1_000, False),
    ("nab", 1_000, False),
    ("nab", 3_000, False),
    ("nab", 10_000, False),
]


def load(name: str, path: Path) -> tuple[pd.Series, np.ndarray, int]:
    """Return a series, its labels, and how many rows it is fitted on."""
    if name == "kpi":
        X, y = datasets.load_kpi(path)
        n_train = int(np.sum(X.index < X.index[0] + pd.Timedelta("7D")))
    elif name == "cloud":
        X, y = datasets.load_cloud(path)
        n_train = min(len(X) // 4, 10_080)
    else:
        X, y = datasets.load_nab(path, path.parents[1] / "windows.json")
        n_train = min(int(0.15 * len(X)), 750)
    return X["value"], y.to_numpy().astype(int), n_train


def spans(labels: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(labels, prepend=0, append=0)).reshape(-1, 2)


def ours(make: Callable, x: pd.Series, n_train: int, arl: float, real: Any) -> Any:
    """Return the alarms of a recipe; ``real`` per row, if given, is its feedback."""
    if make is not recipes.metric:
        # The others refuse a clock that steps back.
        x = x.set_axis(np.maximum.accumulate(x.index.to_numpy()))
    monitor = make(arl=arl).fit(x.iloc[:n_train])
    if real is None:
        return n_train + monitor.predict(x.iloc[n_train:])["ilocs"].to_numpy()
    alarms = []
    for start in range(n_train, len(x), FEEDBACK_ROWS):
        chunk = x.iloc[start : start + FEEDBACK_ROWS]
        for row in monitor.update_predict(chunk)["ilocs"]:
            monitor.feedback(bool(real[start + row]), chunk.index[row])
            alarms.append(start + row)
    return alarms


def river(make: Callable, x: pd.Series, n_train: int, *_: Any) -> Any:
    train, model = x.iloc[:n_train], make()
    alarms = []
    for row, z in enumerate(((x - train.mean()) / (train.std() or 1)).ffill().tolist()):
        model.update(z)
        if model.drift_detected and row >= n_train:
            alarms.append(row)
    return alarms


def three_sigma(x: pd.Series, n_train: int, *_: Any) -> Any:
    """Alarm beyond three deviations of the last 288 rows, once per 10 quiet rows."""
    x = x.reset_index(drop=True)
    past = x.shift().rolling(288, min_periods=20)
    rows = np.flatnonzero((x - past.mean()).abs() > 3 * past.std())
    rows = rows[np.diff(rows, prepend=-math.inf) > AFTER]
    return rows[rows >= n_train]


DETECTORS: dict[str, Callable] = {
    "recipes.metric": partial(ours, recipes.metric),
    "recipes.seasonal_kpi": partial(ours, recipes.seasonal_kpi),
    "PageHinkley": partial(river, drift.PageHinkley),
    "ADWIN": partial(river, drift.ADWIN),
    "rolling three sigma": three_sigma,
}


def _sigmoid(t: float) -> float:
    return -1.0 if t > 3 else 2 / (1 + math.exp(5 * t)) - 1


def nab_points(labels: np.ndarray, n_train: int, alarms: Any) -> tuple[float, int]:
    """Return a file's points under NAB's standard profile, and its windows."""
    alarms, windows = np.array(alarms, int), spans(labels)
    alarms, points = alarms[alarms >= n_train], 0.0
    scored = windows[windows[:, 1] > n_train]
    for a, b in scored:
        inside = alarms[(alarms >= a) & (alarms < b)]
        points += (
            _sigmoid((inside[0] - b) / (b - a)) / _sigmoid(-1) if len(inside) else -1
        )
    for row in alarms[labels[alarms] == 0]:
        before = windows[windows[:, 1] <= row]
        a, b = before[-1] if len(before) else (-3, -1)
        points += 0.11 * _sigmoid((row - b + 1) / (b - a - 1))
    return points, len(scored)


def nab_score(points: Any, windows: Any) -> float:
    return 100 * (sum(points) + sum(windows)) / (2 * sum(windows))


def measure(detector: str, name: str, arl: float, feedback: bool, path: Path) -> dict:
    warnings.simplefilter("ignore")
    x, labels, n_train = load(name, path)
    incidents = n_train + spans(labels[n_train:])
    real = np.zeros(len(x), bool)
    for start, stop in incidents:
        real[start - BEFORE : stop + AFTER] = True
    alarms = DETECTORS[detector](x, n_train, arl, real if feedback else None)
    alarms = np.array(alarms, int)
    edges = np.searchsorted(alarms, incidents + np.array([-BEFORE, AFTER]))
    points, windows = nab_points(labels, n_train, alarms)
    return {
        "budget": np.sum(labels[n_train:] == 0) / arl,
        "false": np.sum(~real[alarms]),
        "found": np.sum(edges[:, 1] > edges[:, 0]),
        "incidents": len(incidents),
        "points": points,
        "windows": windows,
    }


def summary(name: str, files: pd.DataFrame) -> dict[str, float]:
    if name == "nab":
        score = nab_score(files["points"], files["windows"])
        return {"score": score, "false alarms": files["false"].sum()}
    return {
        "pooled": files["budget"].sum() / files["false"].sum(),
        "within": (files["false"] <= 2 * files["budget"] + 2).mean(),
        "recall": files["found"].sum() / files["incidents"].sum(),
    }


def entrants(data: Path) -> pd.DataFrame:
    """Score the alarms of NAB's leaderboard, whose scores are known."""
    scores = {}
    for entrant, files in json.loads((data / "nab/entrants.json").read_text()).items():
        results = [
            nab_points(*load("nab", data / "nab" / f"{file}.gz")[1:], rows)
            for file, rows in files.items()
        ]
        scores[entrant] = nab_score(*zip(*results, strict=True))
    return pd.Series(scores, name="score").rename_axis("entrant").to_frame()


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("sets", nargs="*", default=["kpi", "cloud", "nab"])
    parser.add_argument("--detectors", nargs="*", default=list(DETECTORS))
    args = parser.parse_args()
    for name, arl, feedback in RUNS:
        if name not in args.sets:
            continue
        files, table = data_files(args.data, f"{name}/**/*.csv*"), {}
        for detector in args.detectors:
            # Only a monitor on a budget can use feedback.
            if feedback and detector != "recipes.metric":
                continue
            cases = [(detector, name, arl, feedback, path) for path in files]
            table[detector] = summary(
                name, pd.DataFrame(run_all(measure, cases, args.jobs))
            )
        title = f"{name}, arl={arl:,}{', with feedback' if feedback else ''}"
        show(title, pd.DataFrame(table).T.rename_axis("detector"))
    if "nab" in args.sets and (args.data / "nab/entrants.json").exists():
        show("NAB's entrants, by this scorer", entrants(args.data), 1)


if __name__ == "__main__":
    main()
