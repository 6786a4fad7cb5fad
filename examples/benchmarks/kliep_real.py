"""The two real uses of the KLIEP paper, beside CUSUM: service KPIs and power use."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import data_files, options, run_all, show
from sktime.datasets import load_electric_devices_segmentation

from sktime_cpd import GaussianCUSUM, KLIEPDetector
from sktime_cpd.datasets import load_kpi
from sktime_cpd.evaluation import detection_delays, spurious_alarm_rate
from sktime_cpd.preprocessing import SeasonalAdjuster

# The paper takes a window of 5 rows for both uses.
DETECTORS = {
    "KLIEP": KLIEPDetector(),
    "KLIEP, window=5": KLIEPDetector(window=5),
    "CUSUM": GaussianCUSUM(),
}
GRACE, POWER_TRAIN, POWER_TOLERANCE = 10, 1000, 100


def kpi(path: Path) -> list[dict]:
    """Fit on the first half without its anomalies, and count on the second."""
    X, y = load_kpi(path)
    half = len(X) // 2
    season = SeasonalAdjuster(period="1D", spread=True)
    train = season.fit_transform(X[:half].mask(y[:half] == 1, axis=0))
    test = season.transform(X[half:])
    edges = np.flatnonzero(np.diff(np.pad(y[half:].to_numpy(), 1)))
    starts, stops = edges[::2], edges[1::2]
    records = []
    for name, detector in DETECTORS.items():
        alarms = detector.clone().fit(train).predict(test)["ilocs"].to_numpy()[:, None]
        inside = (starts <= alarms) & (alarms < stops + GRACE)
        records.append(
            {
                "KPI": path.name[:8],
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


def main() -> None:
    args = options(__doc__).parse_args()
    show("Electric devices", power())
    cases = [(path,) for path in data_files(args.data, "kpi/*.csv*")]
    results = pd.concat(map(pd.DataFrame, run_all(kpi, cases, args.jobs)))
    totals = results.groupby("detector", as_index=False).sum().assign(KPI="all")
    results = pd.concat([results, totals], ignore_index=True)
    results["cell"] = [
        f"{a} / {b}" for a, b in results[["found", "false alarms"]].values
    ]
    table = results.pivot(index=["KPI", "anomalies"], columns="detector", values="cell")
    show("KPIs: anomalies found / false alarms", table[list(DETECTORS)])


if __name__ == "__main__":
    main()
