"""Our detectors against sktime's and river's, at the defaults and tuned.

Each detector has one setting tuned, among its default and a few other values, on
series that are not scored. Peers get standardised input without gaps.
"""

import warnings
from typing import Any

import pandas as pd
from common import options, show
from comparison_suites import Suite, suites
from river import drift
from sktime.detection.base import BaseDetector
from sktime.detection.clasp import ClaSPSegmentation
from sktime.detection.moving_window import MovingWindow
from sktime.detection.pelt import PELT
from sktime.detection.seeded_binseg import SeededBinarySegmentation

import sktime_cpd as cpd
from sktime_cpd.evaluation import compare


class River(BaseDetector):
    """One of river's drift detectors on each column; any of them raises the alarm."""

    _tags = {
        "task": "change_point_detection",
        "learning_type": "unsupervised",
        "capability:multivariate": True,
        "capability:update": True,
        "fit_is_empty": True,
    }

    def __init__(self, model: Any) -> None:
        self.model = model
        super().__init__()

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        alarms = set()
        for _, column in X.items():
            model = self.model.clone()
            for row, value in enumerate(column.tolist()):
                model.update(value)
                if model.drift_detected:
                    alarms.add(row)
        return pd.DataFrame({"ilocs": sorted(alarms)}, dtype="int64")


def ours() -> dict[str, list]:
    classes = [
        *(cpd.GaussianCUSUM, cpd.DeepLLRCUSUM, cpd.LSTMCUSUM),
        *(cpd.KLIEPDetector, cpd.LatencyShiftDetector),
    ]
    makers = {cls.__name__: cls for cls in classes}
    makers["recipes.latency"] = cpd.recipes.latency
    makers["recipes.metric"] = cpd.recipes.metric
    makers["recipes.seasonal_kpi"] = cpd.recipes.seasonal_kpi
    return {
        name: [make(), *(make(arl=arl) for arl in (300, 2_000, 1e6))]
        for name, make in makers.items()
    }


def peers(n_columns: int) -> dict[str, list]:
    levels = (2.0, 8.0, 20.0, 80.0)
    penalties = [None, *(n_columns * p for p in levels)]
    # The scores of the next two are on the scale of the root of PELT's.
    roots = [None, *(n_columns * p**0.5 for p in levels)]
    return {
        "PELT": [PELT(penalty=p) for p in penalties],
        "MovingWindow": [MovingWindow(penalty=p) for p in roots],
        "SeededBinarySegmentation": [
            SeededBinarySegmentation(penalty=p) for p in roots
        ],
        "ClaSP": [ClaSPSegmentation(n_cps=n) for n in (1, 3, 8, 20)],
        "PageHinkley": [
            River(drift.PageHinkley(threshold=t)) for t in (50, 10, 25, 100)
        ],
        "ADWIN": [River(drift.ADWIN(delta=d)) for d in (0.002, 1e-5, 0.05, 0.5)],
    }


def standardised(suite: Suite) -> Suite:
    def prepare(X: pd.DataFrame) -> pd.DataFrame:
        return ((X - X.mean()) / X.std().replace(0, 1)).ffill().fillna(0)

    parts = (
        [(prepare(X), y) for X, y in part] for part in (suite.tuning, suite.scored)
    )
    return Suite(suite.n_train, *parts)


def run(name: str, candidates: list, suite: Suite, jobs: int) -> dict[str, Any]:
    """Return one detector's measures on one suite, at its default and tuned."""

    def measure(chosen: set[int], series: list) -> pd.DataFrame:
        detectors = {number: candidates[number] for number in sorted(chosen)}
        settings = {"baselines": name == "ADWIN", "n_jobs": jobs, "verbose": 0}
        table = compare(detectors, series, n_train=suite.n_train, **settings)
        table["failed"] = table.pop("error").notna()
        table["seconds"] = table["fit_seconds"] + table["predict_seconds"]
        return table.groupby("detector", sort=False).mean()

    tuning = measure(set(range(len(candidates))), suite.tuning)[: len(candidates)]
    best = {m: int(tuning[m].fillna(0).argmax()) for m in ("location_f1", "f1")}
    scored = measure({0, *best.values()}, suite.scored)
    records = scored.rename({0: name}).to_dict("index")
    for metric, number in best.items():
        records[name][f"tuned {metric}"] = scored.loc[number, metric]
    return {key: record for key, record in records.items() if isinstance(key, str)}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("suites", nargs="*", help="by default all")
    parser.add_argument("--detectors", nargs="*", help="by default all")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    records = {}
    for title, suite in suites(args.data).items():
        if args.suites and title not in args.suites:
            continue
        width = suite.scored[0][0].shape[1]
        for entrants, data in ((ours(), suite), (peers(width), standardised(suite))):
            for name, candidates in entrants.items():
                if args.detectors and name not in args.detectors:
                    continue
                for key, record in run(name, candidates, data, args.jobs).items():
                    records[key, title] = record
    results = pd.DataFrame(records).T.astype(float).rename_axis(["detector", "suite"])

    def table(*columns: str, digits: int = 2) -> pd.DataFrame:
        part = results[list(columns)].dropna(how="all")
        cells = part.map(lambda x: "-" if pd.isna(x) else f"{x:.{digits}f}")
        wide = cells.agg(" / ".join, axis=1).unstack(sort=False)
        return wide.fillna("-")

    show("Location F1: default / tuned", table("location_f1", "tuned location_f1"))
    show("Alarm F1: default / tuned", table("f1", "tuned f1"))
    show(
        "Defaults: delay / false alarms a series",
        table("delay", "false_alarms", digits=1),
    )
    seconds = results["seconds"].groupby("detector", sort=False).median()
    show("Defaults: seconds a series, the median over suites", seconds.to_frame())
    print(
        "\nShare of runs that failed:",
        results["failed"][results["failed"] > 0].to_dict(),
    )


if __name__ == "__main__":
    main()
