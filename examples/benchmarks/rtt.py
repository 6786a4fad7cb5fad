"""Change locations on labelled round-trip times: the recipe beside other detectors."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from common import data_files, options, show
from river.drift import PageHinkley
from sktime.detection.moving_window import MovingWindow
from sktime.detection.pelt import PELT
from sktime.detection.seeded_binseg import SeededBinarySegmentation

import sktime_cpd
from sktime_cpd import recipes
from sktime_cpd.datasets import load_rtt
from sktime_cpd.evaluation import compare, detection_delays

N_TRAIN, N_LONG, MARGIN = 200, 2_000, 5
GRID = {
    "min_shift": (4, 5, 6),
    "min_change": ("0%", "0.5%", "1%", "1.5%"),
    "min_duration": (4, 5, 6, 7, 8, 10),
}
OURS = ("GaussianCUSUM", "LatencyShiftDetector", "KLIEPDetector")
NEURAL = ("DeepLLRCUSUM", "LSTMCUSUM")
Traces = dict[str, tuple[pd.DataFrame, pd.Series]]


def judge(detectors: dict[str, Any], traces: Traces, jobs: int) -> pd.DataFrame:
    """Return the F1 of locations, with a row per trace and a column per detector."""
    table = compare(
        detectors, traces, n_train=N_TRAIN, margin=MARGIN, baselines=False, n_jobs=jobs
    )
    failed = table.dropna(subset="error")
    if len(failed):
        raise SystemExit(failed[["detector", "dataset", "error"]].to_string())
    return table.pivot_table("location_f1", "dataset", "detector", sort=False)


def filled(X: pd.DataFrame, standardise: bool) -> pd.DataFrame:
    """Prepare a trace for detectors that take no NaN and depend on the unit."""
    X = X.ffill().bfill()
    return (X - X.mean()) / X.std() if standardise else X


def n_matched(y: pd.Series, found: Any) -> int:
    return np.isfinite(detection_delays(y, found, tolerance=MARGIN, early=MARGIN)).sum()


def location_f1(y: pd.Series, found: Any) -> float:
    return 2 * n_matched(y, found) / (len(y) + len(found))


def page_hinkley_f1(X: pd.DataFrame, y: pd.Series) -> float:
    detector, alarms = PageHinkley(), []
    for row, value in X["rtt"].dropna().items():
        detector.update(value)
        if detector.drift_detected:
            alarms.append(row)
    return location_f1(y, alarms)


def grid_f1(traces: Traces) -> pd.DataFrame:
    """Return the recipe's F1, with a row per trace and a column per setting."""
    f1 = {}
    for shift, change, rows in itertools.product(*GRID.values()):
        # The threshold that min_duration sets, given here to save the calibration.
        detector = recipes.latency(
            min_shift=shift, min_change=change, threshold=rows - 0.5, report="onset"
        )
        f1[shift, change, rows] = {
            name: location_f1(y, detector.fit(X[:N_TRAIN]).predict(X)["ilocs"])
            for name, (X, y) in traces.items()
        }
    return pd.DataFrame(f1).rename_axis(columns=list(GRID))


def leave_out(f1: pd.DataFrame) -> pd.DataFrame:
    """Choose a setting by its mean F1 on some traces, and score it on the others."""
    singly = [f1.loc[trace, f1.drop(trace).mean().idxmax()] for trace in f1.index]
    rng, halves = np.random.default_rng(0), []
    for _ in range(1000):
        chosen = f1.sample(frac=0.5, random_state=rng)
        others = f1.drop(chosen.index)[chosen.mean().idxmax()]
        halves.append([others.median(), others.mean()])
    figures = {"one trace at a time": [np.median(singly), np.mean(singly)]}
    for share in (0.5, 0.1, 0.9):
        figures[f"random halves, {share:.0%} quantile"] = np.quantile(halves, share, 0)
    return pd.DataFrame(figures, index=["median", "mean"]).T.rename_axis("left out")


def unlabelled_run_length(traces: Traces, arl: float) -> float:
    """Return the rows per alarm that matches no label, after a longer reference."""
    n_rows = n_alarms = 0
    for X, y in traces.values():
        if len(X) > 2 * N_LONG:
            detector = recipes.latency(arl=arl, report="onset").fit(X[:N_LONG])
            onsets = detector.predict(X[N_LONG:])["ilocs"] + N_LONG
            n_rows += len(X) - N_LONG
            n_alarms += len(onsets) - n_matched(y[y >= N_LONG], onsets)
    return n_rows / n_alarms


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--detectors", nargs="*", default=[*OURS, *NEURAL])
    parser.add_argument("--no-peers", action="store_true", help="sktime's are slow")
    args = parser.parse_args()
    loaded = {f.name: load_rtt(f) for f in data_files(args.data, "rtt/*.csv*")}
    traces = {name: (X.reset_index(drop=True), y) for name, (X, y) in loaded.items()}

    f1 = grid_f1(traces)
    ranked = f1.agg(["median", "mean"]).T.sort_values("mean", ascending=False)
    show("The best settings, and the worst", ranked.iloc[[0, 1, 2, -1]], 3)
    show("Chosen without the traces that it is scored on", leave_out(f1), 3)
    achieved = {arl: unlabelled_run_length(traces, arl) for arl in (300, 1000, 10_000)}
    table = pd.Series(achieved).rename_axis("arl").to_frame("rows per unlabelled alarm")
    show(f"After a reference of {N_LONG} rows", table, 0)

    ours = {"recipes.latency()": recipes.latency()}
    ours["PlateauDetector"] = recipes.PlateauDetector()
    ours |= {name: getattr(sktime_cpd, name)() for name in args.detectors}
    peers = {
        f"sktime {peer.__name__}": peer()
        for peer in (PELT, MovingWindow, SeededBinarySegmentation)
    }
    f1 = judge(ours, traces, args.jobs)
    units = {} if args.no_peers else {", in ms": False, ", standardised": True}
    for unit, standardise in units.items():
        prepared = {k: (filled(X, standardise), y) for k, (X, y) in traces.items()}
        f1 = f1.join(judge(peers, prepared, args.jobs).add_suffix(unit))
    f1["river PageHinkley"] = [page_hinkley_f1(*traces[name]) for name in f1.index]
    show(f"F1 on {len(traces)} traces", f1.agg(["median", "mean"]).T, 3)


if __name__ == "__main__":
    main()
