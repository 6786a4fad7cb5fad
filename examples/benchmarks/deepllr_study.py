"""The DeepLLR paper's study: injected changes in real series, at matched run length.

Alternate blocks of a series are its training and its test rows. Each detector's
threshold is moved until it has the same number of alarms on the clean test rows.
"""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import data_files, options, run_all, show
from matplotlib import pyplot as plt

from sktime_cpd import LSTMCUSUM, DeepLLRCUSUM, GaussianCUSUM
from sktime_cpd.datasets import inject_change, load_cesnet
from sktime_cpd.evaluation import detection_delays, run_lengths
from sktime_cpd.plotting import plot_scores
from sktime_cpd.preprocessing import SeasonalAdjuster

ARL, HORIZON, BLOCK = 200, 100, 336
METRICS = ["n_flows", "n_packets", "n_bytes", "avg_duration", "avg_ttl"]
KINDS = ["skew", "tails", "bimodal", "shared_volatility", "correlation"]
STRENGTHS = {"strong": 0.95, "weak": 0.6}
COMMON = {"arl": ARL, "after_alarm": "reset"}
SETTINGS = [{"robust": r, "ar_order": a} for r in (True, False) for a in ("auto", 0)]


def cesnet(data: Path, n_addresses: int) -> list[np.ndarray]:
    times = data / "cesnet" / "times_1_hour.csv.gz"
    series = []
    for path in data_files(data, "cesnet/hourly/*.csv.gz")[:n_addresses]:
        X = np.log1p(load_cesnet(path, times)[METRICS])
        # Most addresses change level by themselves, which would drown the injections.
        X -= X.rolling(168, min_periods=24).median().shift()
        series.append(
            np.asarray(SeasonalAdjuster(period=["1D", "7D"]).fit_transform(X))
        )
    return [X[~np.isnan(X).any(axis=1)] for X in series]


def markets() -> list[np.ndarray]:
    from arch.data import sp500, vix

    prices = pd.concat(
        [sp500.load()["Adj Close"], vix.load()["vix"]], axis=1, sort=True
    )
    return [np.log(prices.dropna()).diff().dropna().to_numpy()]


def match(detector: Any, clean: np.ndarray) -> Any:
    """Set the lowest threshold whose run length on ``clean`` is at least ARL."""
    low, high = detector.threshold_ / 30, detector.threshold_ * 30
    for _ in range(10):
        detector.threshold_ = middle = (low * high) ** 0.5
        enough = len(detector.predict(clean)) * ARL <= len(clean)
        low, high = (low, middle) if enough else (middle, high)
    detector.threshold_ = high
    return detector


def trials(clean: np.ndarray, changed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return stretches of clean rows that run into changed ones, and the changes."""
    onsets = range(HORIZON, len(clean) - HORIZON, HORIZON // 2)
    parts = [(clean[t - HORIZON : t], changed[t : t + HORIZON]) for t in onsets]
    stream = np.vstack(list(itertools.chain(*parts)))
    return stream, np.arange(HORIZON, len(stream), 2 * HORIZON)


def delays(
    detector: Any, clean: np.ndarray, changed: np.ndarray
) -> tuple[float, float]:
    """Return the mean delay of the detected trials, and that with misses counted."""
    stream, changes = trials(clean, changed)
    alarms = detector.predict(stream)
    found = pd.Series(1 + detection_delays(changes, alarms, tolerance=HORIZON - 1))
    return found.mean(), found.fillna(HORIZON).mean()


def halves(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.arange(len(X)) // min(BLOCK, len(X) // 10) % 2 == 0
    return X[first], X[~first]


def study(source: str, number: int, X: np.ndarray) -> tuple[list[dict], dict]:
    train, clean = halves(X)
    labels = np.repeat([0, 1], len(train))

    def ready(detector: Any, *data: Any) -> tuple[Any, Any]:
        calibrated = run_lengths(detector.fit(*data), clean)
        return match(detector, clean), calibrated

    blind = {}
    for k, settings in enumerate(SETTINGS):
        if settings["robust"]:
            blind["LSTM", k] = ready(LSTMCUSUM(**COMMON, **settings), train)
        blind["Gaussian", 4 + k] = ready(GaussianCUSUM(**COMMON, **settings), train)
    records, picture = [], {}
    for kind, (size, strength) in itertools.product(KINDS, STRENGTHS.items()):
        taught, changed = (
            inject_change(part, kind, strength=strength, random_state=seed)
            for seed, part in enumerate((train, clean))
        )
        both = np.vstack([train, taught]), labels
        detectors = {("DeepLLR", 0): ready(DeepLLRCUSUM(**COMMON), *both)}
        for k, settings in enumerate(SETTINGS):
            detectors["Gaussian", k] = ready(GaussianCUSUM(**COMMON, **settings), *both)
        for (name, setting), (detector, calibrated) in (detectors | blind).items():
            delay, restricted = delays(detector, clean, changed)
            records.append(
                {"source": source, "series": number, "kind": kind, "size": size}
                | {"detector": name, "setting": setting, "delay": delay}
                | {"restricted": restricted}
                | {"alarms": calibrated.n_alarms, "rows": calibrated.n_rows}
            )
        if (kind, size) == ("skew", "strong"):
            shown = [("DeepLLR", 0), ("Gaussian", 4), ("LSTM", 0)]
            picture = {key[0]: (detectors | blind)[key][0] for key in shown}
            picture["rows"] = trials(clean, changed)[0][HORIZON // 2 : 2 * HORIZON]
    return records, picture


def best_settings(results: pd.DataFrame) -> pd.DataFrame:
    """Keep, per source and injection, each baseline's best setting on the test rows."""
    keys = ["source", "kind", "size", "detector"]
    mean = results.groupby([*keys, "setting"])["restricted"].transform("mean")
    ranked = results.assign(mean=mean).sort_values("mean", kind="stable")
    return ranked.drop_duplicates([*keys, "series"]).sort_index()


def run_length_table(results: pd.DataFrame) -> pd.DataFrame:
    """Return quantiles of the run lengths before matching."""
    runs = results["rows"] / results["alarms"].clip(lower=1)
    table = runs.groupby([results["source"], results["detector"]]).quantile(
        [0.1, 0.5, 0.9]
    )
    return table.unstack().set_axis(["10%", "median", "90%"], axis=1)


def draw(results: pd.DataFrame, picture: dict, images: Path) -> None:
    rows = picture.pop("rows")
    ax = plot_scores(picture, rows, pd.DataFrame({"ilocs": [HORIZON // 2]}))
    ax.set_xlabel("row")
    ax.figure.savefig(images / "deepllr_traces.png", dpi=80)
    results = results[results["source"] == "CESNET"]
    names = ["DeepLLR", "Gaussian", "LSTM"]
    figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), layout="constrained")
    titles = {"restricted": "restricted mean time to detection", "delay": "mean delay"}
    for ax, (column, title) in zip(axes[0], titles.items(), strict=True):
        table = results.pivot_table(column, "kind", "detector")[names]
        table.plot.barh(ax=ax, title=title, xlabel="rows", ylabel="", legend=False)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    paired = results.pivot_table("restricted", ["kind", "size", "series"], "detector")
    difference = (paired["DeepLLR"] - paired["Gaussian"]).unstack("kind")
    difference.plot.box(
        ax=axes[1, 0], vert=False, title="DeepLLR less Gaussian, per series"
    )
    axes[1, 0].axvline(0, color="black", linewidth=0.8)
    low, middle, high = run_length_table(results).loc["CESNET"].loc[names].to_numpy().T
    axes[1, 1].errorbar(middle, names, xerr=[middle - low, high - middle], fmt="o")
    axes[1, 1].axvline(ARL, color="black", linestyle="--", linewidth=0.8)
    axes[1, 1].set(
        title="run length as calibrated, 10% to 90%",
        xlabel="rows",
        xscale="log",
        ymargin=0.3,
    )
    figure.savefig(images / "deepllr_study.png", dpi=80)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--addresses", type=int, default=20)
    args = parser.parse_args()
    sources = {"CESNET": cesnet(args.data, args.addresses), "S&P 500, VIX": markets()}
    cases = [
        (name, *item) for name, all_ in sources.items() for item in enumerate(all_)
    ]
    outputs = run_all(study, cases, args.jobs)
    results = best_settings(
        pd.DataFrame([r for records, _ in outputs for r in records])
    )
    for source, part in results.groupby("source"):
        keys = ["kind", "size"]
        paired = part.pivot_table(
            "restricted", [*keys, "series"], "detector", sort=False
        )
        table = paired.groupby(keys, sort=False).mean()
        difference = (paired["DeepLLR"] - paired["Gaussian"]).groupby(keys)
        table["DeepLLR less Gaussian"] = difference.mean()
        table["its standard error"] = difference.sem()
        show(f"{source}: restricted mean time to detection", table.dropna(axis=1), 1)
        same = part[part["kind"] != "correlation"]
        means = same.groupby(["size", "detector"])[["delay", "restricted"]].mean()
        show(f"{source}: where mean and covariance do not change", means, 1)
    show(
        f"Run length as calibrated for {ARL}, before matching",
        run_length_table(results),
        0,
    )
    draw(results, outputs[0][1], args.images)


if __name__ == "__main__":
    main()
