"""Run length, recall and delay of the seasonal recipe on six web-service KPIs."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import data_files, options, run_all, show

from sktime_cpd import GaussianCUSUM
from sktime_cpd.datasets import load_kpi
from sktime_cpd.evaluation import detection_delays
from sktime_cpd.preprocessing import SeasonalAdjuster
from sktime_cpd.recipes import seasonal_kpi

RECIPE, LABELLED = "seasonal_kpi", "seasonal_kpi, fitted with labels"


def candidates(arl: float) -> dict[str, Any]:
    return {
        RECIPE: seasonal_kpi("1D", arl=arl),
        LABELLED: seasonal_kpi("1D", arl=arl),
        'seasonal_kpi, period="auto"': seasonal_kpi("auto", arl=arl),
        "seasonal_kpi, spikes=False": seasonal_kpi("1D", arl=arl, spikes=False),
        "SeasonalAdjuster * GaussianCUSUM": SeasonalAdjuster(period="1D")
        * GaussianCUSUM(arl=arl),
        "GaussianCUSUM": GaussianCUSUM(arl=arl),
    }


def measure(name: str, path: Path, arl: float) -> dict:
    X, y = load_kpi(path)
    half = len(X) // 2
    detector = candidates(arl)[name]
    detector.fit(X[:half], y[:half] if name == LABELLED else None)
    alarms, labels = detector.predict(X[half:])["ilocs"], y.to_numpy()[half:]
    starts, stops = (
        np.flatnonzero(np.diff(labels, prepend=0, append=0)).reshape(-1, 2).T
    )
    delays = np.concatenate(
        [
            detection_delays([start], alarms, tolerance=int(stop - start - 1))
            for start, stop in zip(starts, stops, strict=True)
        ]
    )
    false_alarms = int((labels[alarms] == 0).sum())
    rate = false_alarms / (labels == 0).sum()
    return {
        "detector": name,
        "KPI": path.name[:8],
        "rows": len(labels),
        "false alarms": false_alarms,
        "achieved / target": 1 / (rate * arl) if rate else np.inf,
        "episodes": len(starts),
        "recall": np.mean(~np.isnan(delays)),
        # What alarms at the same rate, but at random, would find.
        "by chance": np.mean(1 - (1 - rate) ** (stops - starts)),
        "median delay": pd.Series(delays).median(),
        "mean delay": pd.Series(delays).mean(),
    }


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--arl", type=float, default=500)
    args = parser.parse_args()
    files = data_files(args.data, "kpi/*.csv.gz")
    cases = [(name, path, args.arl) for name in candidates(args.arl) for path in files]
    results = pd.DataFrame(run_all(measure, cases, args.jobs))
    groups = results.groupby("detector", sort=False)
    ours = groups.get_group(RECIPE).drop(columns="detector").set_index("KPI")
    show(f"{RECIPE}, fitted on each first half at arl={args.arl:,.0f}", ours)
    ratios = groups["achieved / target"]
    summary = {
        "median achieved / target": ratios.median(),
        "series at 0.5 or more": ratios.agg(lambda ratio: (ratio >= 0.5).sum()),
        "mean recall": groups["recall"].mean(),
        "median delay": groups["median delay"].median(),
    }
    show("Over the series", pd.DataFrame(summary))
    median, enough = (summary[key][RECIPE] for key in list(summary)[:2])
    verdict = "met" if median <= 3 and 6 * enough >= 5 * len(files) else "missed"
    print(f"\nAt least 0.5 on five series of six, at most 3 at the median: {verdict}")


if __name__ == "__main__":
    main()
