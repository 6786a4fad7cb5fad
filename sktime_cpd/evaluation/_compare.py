"""Run many detectors over many labelled series."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sktime.detection.base import BaseDetector
from sktime.detection.dummy import DummyRegularChangePoints, ZeroChangePoints
from tqdm.auto import tqdm

from sktime_cpd._params import check_number
from sktime_cpd._typing import IntArray
from sktime_cpd.base._labels import event_f1, read_labels
from sktime_cpd.base._pipelines import final_step
from sktime_cpd.base._tables import as_pandas
from sktime_cpd.evaluation._adapter import SklearnAdapter
from sktime_cpd.evaluation._metrics import (
    count_spurious,
    delay_mae,
    detection_delays,
    mean_delay,
    read_positions,
)

_COLUMNS = [
    *("detector", "dataset", "online", "location_f1", "location_error", "f1", "recall"),
    *("delay", "false_alarms", "n_alarms", "n_changes", "n_rows"),
    *("fit_seconds", "predict_seconds", "error"),
]


def _named(items: Mapping | Sequence, name_of: Any) -> dict[Any, Any]:
    if isinstance(items, Mapping):
        return dict(items)
    names = [name_of(number, item) for number, item in enumerate(items)]
    return {
        name if names.count(name) == 1 else f"{name} {number}": item
        for number, (name, item) in enumerate(zip(names, items, strict=True))
    }


def _is_online(detector: Any) -> bool:
    """Tell whether a detector's rows are causal alarms rather than locations."""
    if hasattr(detector, "explain"):
        return True
    if hasattr(detector, "steps"):
        last = detector.steps[-1]
        return _is_online(last[1] if isinstance(last, tuple) else last)
    if isinstance(detector, GridSearchCV | RandomizedSearchCV):
        return _is_online(detector.estimator)
    if isinstance(detector, DummyRegularChangePoints | ZeroChangePoints):
        return True
    return isinstance(detector, BaseDetector) and detector.get_tag("capability:update")


def _detect(
    detector: Any, X: Any, n_train: int | None
) -> tuple[dict, IntArray, IntArray]:
    """Return the facts of one run, its alarms, and its estimated locations."""
    online = _is_online(detector)
    if isinstance(detector, DummyRegularChangePoints):
        # It would count by the clock, and fail on one with gaps.
        X = np.zeros(len(X))
    foreign = isinstance(detector, BaseDetector) and not hasattr(detector, "explain")
    detector = SklearnAdapter(detector) if foreign else clone(detector)
    start = time.perf_counter()
    detector.fit(getattr(X, "iloc", X)[: n_train if online else None])
    middle = time.perf_counter()
    alarms = locations = read_positions(detector.predict(X), "The result of predict")
    facts = {
        "online": online,
        "fit_seconds": middle - start,
        "predict_seconds": time.perf_counter() - middle,
    }
    last, seen = final_step(detector, X)
    if hasattr(last, "explain"):
        why = last.explain(seen)
        alarms, locations = (np.sort(why[name]) for name in ("alarm", "onset"))
    return facts, alarms, locations


def _judge(
    detector: Any,
    X: Any,
    changes: IntArray,
    n_train: int | None,
    tolerance: int,
    margin: int,
) -> dict[str, Any]:
    try:
        record, alarms, locations = _detect(detector, X, n_train)
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}
    early = 0 if record["online"] else margin
    record |= {
        "location_f1": event_f1(changes, locations, margin, margin),
        "location_error": delay_mae(changes, locations, tolerance=margin, early=margin),
        "false_alarms": count_spurious(changes, alarms, tolerance, early),
        "n_alarms": len(alarms),
    }
    if record["online"]:
        delays = pd.Series(detection_delays(changes, alarms, tolerance=tolerance))
        record["f1"] = event_f1(changes, alarms, tolerance)
        record["recall"] = delays.notna().mean()
        record["delay"] = mean_delay(changes, alarms, tolerance=tolerance)
    return record


def compare(
    detectors: Mapping[str, Any] | Sequence[Any],
    datasets: Mapping[Any, tuple[Any, Any]] | Sequence[tuple[Any, Any]],
    *,
    n_train: int | None = None,
    tolerance: int = 50,
    margin: int = 5,
    baselines: bool = True,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> pd.DataFrame:
    """Measure each detector on each series. No detector sees the labels.

    Every detector is judged on where it puts the changes, ours by their onsets.
    Online detectors are judged on their alarms too: ours, and those of sktime that
    have the tag ``capability:update``. An offline detector looks ahead, so it has
    no delay.

    Parameters
    ----------
    detectors : dict by name, or list
        Our detectors, pipelines, and any sktime detector. Each run uses a clone.
    datasets : dict by name, or list, of (X, y)
        ``y`` is one label per row, or an ``ilocs`` frame.
    n_train : int, default=None
        Online detectors are fitted on this many first rows; by default on all. They
        then run over the whole series.
    tolerance : int, default=50
        The most rows that an alarm may come after its change.
    margin : int, default=5
        The most rows that a location may be off, either way.
    baselines : bool, default=True
        Add "never", and "periodic", which alarms every ``2 * tolerance + 1`` rows.
    n_jobs : int, default=None
        Processes, as in joblib. They disturb each other's times.
    verbose : int, default=1
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        One row per ``detector`` and ``dataset``. For all: ``location_f1``,
        ``location_error``, ``false_alarms`` (near no change), ``n_alarms``,
        ``n_changes``, ``n_rows``, ``fit_seconds`` and ``predict_seconds``. If
        ``online``: ``f1``, ``recall`` and ``delay``. A run that failed has its
        ``error`` and no measures.

    Examples
    --------
    >>> from sktime_cpd import GaussianCUSUM
    >>> from sktime_cpd.datasets import make_steps
    >>> from sktime_cpd.evaluation import compare
    >>> table = compare([GaussianCUSUM()], [make_steps([0, 5], 250)], verbose=0)
    >>> table[["detector", "f1", "false_alarms"]]
            detector   f1  false_alarms
    0  GaussianCUSUM  1.0             0
    1          never  0.0             0
    2       periodic  0.0             4
    """
    check_number("tolerance", tolerance, 0, integer=True)
    check_number("margin", margin, 0, integer=True)
    if n_train is not None:
        check_number("n_train", n_train, 1, integer=True)
    entrants = _named(detectors, lambda _, detector: type(detector).__name__)
    if baselines:
        entrants.setdefault("never", ZeroChangePoints())
        entrants.setdefault("periodic", DummyRegularChangePoints(2 * tolerance + 1))
    records, tasks = [], []
    for dataset, pair in _named(datasets, lambda number, _: number).items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"The data set {dataset!r} must be a pair (X, y).")
        X = as_pandas(pair[0])
        changes = read_labels(pair[1], len(X)).changes
        sizes = {"dataset": dataset, "n_changes": len(changes), "n_rows": len(X)}
        for name, detector in entrants.items():
            records.append({"detector": name, **sizes})
            tasks.append(
                delayed(_judge)(detector, X, changes, n_train, tolerance, margin)
            )
    results = Parallel(n_jobs, return_as="generator")(tasks)
    progress = tqdm(results, "compare", len(tasks), disable=not verbose, unit="run")
    rows = [record | result for result, record in zip(progress, records, strict=True)]
    return pd.DataFrame(rows, columns=_COLUMNS)
