"""Whether the first column that explain names is one that the operators named."""

import pandas as pd
from common import data_files, options, show

import sktime_cpd
from sktime_cpd.datasets import load_servers

#: Rows after an episode's end in which an alarm still counts for it.
GRACE = 2


def main() -> None:
    parser = options(__doc__)
    default = ["GaussianCUSUM", "DeepLLRCUSUM", "LSTMCUSUM"]
    parser.add_argument("detectors", nargs="*", default=default)
    args = parser.parse_args()
    episodes_seen, quiet = [], []
    for path in data_files(args.data, "servers/*.npz"):
        train, test, episodes = load_servers(path)
        for name in args.detectors:
            why = getattr(sktime_cpd, name)(arl=500).fit(train).explain(test)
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
            quiet.append({"detector": name, "median achieved / target": runs / 500})
    table = pd.DataFrame(episodes_seen).groupby("detector", sort=False).mean()
    table = table.join(pd.DataFrame(quiet).groupby("detector").median())
    show(f"Shares of {len(episodes_seen) // len(table)} episodes, at arl=500", table)


if __name__ == "__main__":
    main()
