"""Achieved over target run length on real traffic, raw and at the default settings.

The series have no labels, so the real changes in them count as false alarms.
"""

import pandas as pd
from common import data_files, options, run_all, show

import sktime_cpd
from sktime_cpd.datasets import load_cesnet
from sktime_cpd.evaluation import run_lengths

ARL = 500
METRICS = ["n_flows", "n_bytes", "avg_duration"]
DETECTORS = [
    name
    for name in sktime_cpd.__all__
    if name not in ("HierarchicalSearch", "precompile")
]


def measure(name: str, after_alarm: str, x: pd.Series) -> dict:
    half = len(x) // 2
    detector = getattr(sktime_cpd, name)(arl=ARL, after_alarm=after_alarm).fit(x[:half])
    measured = run_lengths(detector, x[half:])
    return {
        "detector": f"{name}, {after_alarm}",
        "ratio": measured.n_rows / max(measured.n_alarms, 1) / ARL,
    }


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("detectors", nargs="*", default=DETECTORS)
    args = parser.parse_args()
    paths = data_files(args.data, "cesnet/hourly/*.csv.gz")
    tables = [
        load_cesnet(p, args.data / "cesnet" / "times_1_hour.csv.gz") for p in paths
    ]
    series = [table[metric] for table in tables for metric in METRICS]
    setups = [(name, "adapt") for name in args.detectors] + [("GaussianCUSUM", "reset")]
    cases = [(*setup, x) for setup in setups for x in series]
    ratios = pd.DataFrame(run_all(measure, cases, args.jobs)).groupby("detector")[
        "ratio"
    ]
    table = ratios.quantile([0.1, 0.5, 0.9]).unstack()
    table.columns = ["10%", "median", "90%"]
    table["share within 0.5 to 2"] = ratios.agg(lambda r: r.between(0.5, 2).mean())
    show(f"Achieved / target over {len(series)} series, at arl={ARL}", table)


if __name__ == "__main__":
    main()
