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

N_TRAIN, MARGIN = 200, 5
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


def page_hinkley_f1(X: pd.DataFrame, y: pd.Series) -> float:
    detector, alarms = PageHinkley(), []
    for row, value in X["rtt"].dropna().items():
        detector.update(value)
        if detector.drift_detected:
            alarms.append(row)
    delays = detection_delays(y, alarms, tolerance=MARGIN, early=MARGIN)
    return 2 * np.isfinite(delays).sum() / (len(y) + len(alarms))


def leave_out(f1: pd.DataFrame) -> pd.DataFrame:
    """Choose a setting by its mean F1 on some traces, and score it on the others."""
    singly = [f1.loc[trace, f1.drop(trace).mean().idxmax()] for trace in f1.index]
    rng, halves = np.random.default_rng(0), []
    for _ in range(1000):
        chosen = f1.sample(frac=0.5, random_state=rng)
        halves.append(f1.drop(chosen.index)[chosen.mean().idxmax()].median())
    low, middle, high = np.quantile(halves, [0.1, 0.5, 0.9])
    medians = {
        "one trace at a time": np.median(singly),
        "random halves, median": middle,
        "random halves, 10% quantile": low,
        "random halves, 90% quantile": high,
    }
    return pd.Series(medians).rename_axis("left out").to_frame("median F1")


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--detectors", nargs="*", default=[*OURS, *NEURAL])
    args = parser.parse_args()
    loaded = {f.name: load_rtt(f) for f in data_files(args.data, "rtt/*.csv*")}
    traces = {name: (X.reset_index(drop=True), y) for name, (X, y) in loaded.items()}

    grid = itertools.product((4, 6, 8), (1e8, 1e10, 1e12))
    settings = {
        f"min_shift={shift}, arl={arl:.0e}": recipes.latency(min_shift=shift, arl=arl)
        for shift, arl in grid
    }
    f1 = judge(settings, traces, args.jobs)
    show("Settings of the recipe", f1.agg(["median", "mean"]).T, 3)
    show("Chosen without the traces that it is scored on", leave_out(f1), 3)

    ours = {"recipes.latency()": recipes.latency()}
    ours["PlateauDetector"] = recipes.PlateauDetector()
    ours |= {name: getattr(sktime_cpd, name)() for name in args.detectors}
    peers = {
        f"sktime {peer.__name__}": peer()
        for peer in (PELT, MovingWindow, SeededBinarySegmentation)
    }
    f1 = judge(ours, traces, args.jobs)
    for unit, standardise in ((", in ms", False), (", standardised", True)):
        prepared = {k: (filled(X, standardise), y) for k, (X, y) in traces.items()}
        f1 = f1.join(judge(peers, prepared, args.jobs).add_suffix(unit))
    f1["river PageHinkley"] = [page_hinkley_f1(*traces[name]) for name in f1.index]
    show(f"F1 on {len(traces)} traces", f1.agg(["median", "mean"]).T, 3)


if __name__ == "__main__":
    main()
