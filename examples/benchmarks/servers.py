"""Whether the first column that explain names is one that the operators named."""

from typing import Any

import pandas as pd
from common import data_files, options, show

from sktime_cpd import LSTMCUSUM, DeepLLRCUSUM, GaussianCUSUM, recipes
from sktime_cpd.datasets import load_servers
from sktime_cpd.preprocessing import SeasonalAdjuster

#: Rows after an episode's end in which an alarm still counts for it.
GRACE = 2
ARL, DAY = 500, 288


def detectors() -> dict[str, Any]:
    found = {"seasonal_kpi": recipes.seasonal_kpi(DAY, arl=ARL)}
    for cls in (GaussianCUSUM, DeepLLRCUSUM, LSTMCUSUM):
        found[f"SeasonalAdjuster * {cls.__name__}"] = SeasonalAdjuster(
            period=DAY
        ) * cls(arl=ARL)
    return found | {"GaussianCUSUM alone": GaussianCUSUM(arl=ARL)}


def main() -> None:
    args = options(__doc__).parse_args()
    episodes_seen, quiet = [], []
    for path in data_files(args.data, "servers/*.npz"):
        train, test, episodes = load_servers(path)
        for name, detector in detectors().items():
            why = detector.fit(train).explain(test)
            unlabelled = pd.Series(True, test.index)
            for start, stop, columns in episodes.itertuples(index=False):
                named = why.loc[why["alarm"].between(start, stop + GRACE), "columns"]
                unlabelled[start : stop + 50] = False
                record = {"detector": name, "detected": len(named) > 0}
                if len(named):
                    record["first column right"] = float(named.iloc[0][0] in columns)
                    record["chance"] = len(columns) / test.shape[1]
                episodes_seen.append(record)
            runs = unlabelled.sum() / max(unlabelled[why["alarm"]].sum(), 1)
            quiet.append({"detector": name, "median achieved / target": runs / ARL})
    table = pd.DataFrame(episodes_seen).groupby("detector", sort=False).mean()
    table = table.join(pd.DataFrame(quiet).groupby("detector").median())
    show(f"Shares of {len(episodes_seen) // len(table)} episodes, at arl=500", table)


if __name__ == "__main__":
    main()
