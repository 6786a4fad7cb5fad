"""The two real uses of the KLIEP paper, beside CUSUM: service KPIs and power use."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import data_files, options, run_all, show
from sklearn.model_selection import ParameterGrid
from sktime.datasets import load_electric_devices_segmentation

from sktime_cpd import GaussianCUSUM, KLIEPDetector
from sktime_cpd.datasets import load_kpi
from sktime_cpd.evaluation import detection_delays, spurious_alarm_rate
from sktime_cpd.preprocessing import SeasonalAdjuster

SHORT = KLIEPDetector(window=2, min_support=0, sigma=1)
DETECTORS = {
    "KLIEP for short anomalies": SHORT,
    "CUSUM": GaussianCUSUM(),
    "CUSUM, spikes=True": GaussianCUSUM(spikes=True),
    "KLIEP": KLIEPDetector(),
}
# One change each, to show what the window, the bound and the whitening do.
VARIANTS = {
    "window=5": SHORT.clone().set_params(window=5),
    "min_support=1": SHORT.clone().set_params(min_support=1),
    "ar_order=0": SHORT.clone().set_params(ar_order=0),
}
GRID = {"window": [2, 3, 5], "min_support": [1, 0.01, 0], "sigma": [1, 2, 4]}
# SHORT is the best of GRID on these series, and the others were held out.
CHOSEN_ON = ("05f10d3a", "0efb375b", "301c70d8", "431a8542", "4d2af31a", "54350a12")
GRACE, POWER_TRAIN, POWER_TOLERANCE = 10, 1000, 100


def kpi(path: Path, detectors: dict) -> list[dict]:
    """Fit on the first half without its anomalies, and count on the second."""
    X, y = load_kpi(path)
    half = len(X) // 2
    season = SeasonalAdjuster(period="1D", spread=True)
    train = season.fit_transform(X[:half].mask(y[:half] == 1, axis=0))
    test = season.transform(X[half:])
    edges = np.flatnonzero(np.diff(np.pad(y[half:].to_numpy(), 1)))
    starts, stops = edges[::2], edges[1::2]
    records = []
    for name, detector in detectors.items():
        alarms = detector.clone().fit(train).predict(test)["ilocs"].to_numpy()[:, None]
        inside = (starts <= alarms) & (alarms < stops + GRACE)
        records.append(
            {
                "KPI": path.name[:8],
                "series": "chosen on" if path.name[:8] in CHOSEN_ON else "held out",
                "detector": name,
                "anomalies": len(starts),
                "found": int(inside.any(axis=0).sum()),
                "false alarms": int((~inside.any(axis=1)).sum()),
            }
        )
    return records


def power() -> pd.DataFrame:
    """Fit on the start of the first device, and watch the rest."""
    x, _, changes = load_electric_devices_segmentation()
    x, changes = x.to_numpy(), changes - POWER_TRAIN
    records = {}
    for name, detector in DETECTORS.items():
        alarms = detector.clone().fit(x[:POWER_TRAIN]).predict(x[POWER_TRAIN:])
        delays = detection_delays(changes, alarms, tolerance=POWER_TOLERANCE)
        share = spurious_alarm_rate(changes, alarms, tolerance=POWER_TOLERANCE)
        records[name] = {
            "found": f"{np.isfinite(delays).sum()} of {len(delays)}",
            "delays": ", ".join(f"{d:.0f}" for d in delays[np.isfinite(delays)]) or "-",
            "false alarms": round(share * len(alarms)),
        }
    return pd.DataFrame.from_dict(records, orient="index").rename_axis("detector")


def cells(results: pd.DataFrame, rows: list[str], columns: list[str]) -> pd.DataFrame:
    """Return a table of "anomalies found / false alarms"."""
    sums = results.groupby(rows + columns, sort=False)[["found", "false alarms"]].sum()
    text = sums["found"].astype(str) + " / " + sums["false alarms"].astype(str)
    return text.unstack(columns, sort=False)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--search", action="store_true", help="repeat the choice")
    args = parser.parse_args()
    files, detectors = data_files(args.data, "kpi/*.csv*"), DETECTORS | VARIANTS
    if args.search:
        files = [path for path in files if path.name[:8] in CHOSEN_ON]
        detectors = {str(one): KLIEPDetector(**one) for one in ParameterGrid(GRID)}
    cases = [(path, detectors) for path in files]
    results = pd.concat(map(pd.DataFrame, run_all(kpi, cases, args.jobs)))
    show("KPIs: found / false alarms", cells(results, ["detector"], ["series"]))
    if not args.search:
        results = results[results["detector"].isin(list(DETECTORS))]
        show("By KPI", cells(results, ["KPI", "series", "anomalies"], ["detector"]))
        show("Electric devices", power())


if __name__ == "__main__":
    main()
