"""A fleet of the 1,000 CESNET addresses: its incidents against its budget."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_files, options, show

from sktime_cpd import GaussianCUSUM, recipes
from sktime_cpd.compose import Fleet

N_TRAIN = 4 * 7 * 24
# A fault is put in this often and lasts this long. It is found if it alarms by its end.
EVERY, HOURS = 240, 12
# An outage silences this many of the addresses that are busy in nine hours of ten.
OUTAGE = 50


def load(data: Path) -> pd.DataFrame:
    """Return log(1 + flows) per hour and address. An hour without a record has none."""
    sample = np.load(data_files(data, "cesnet/ip_sample_hourly.npz")[0])
    flows = np.where(sample["present"], sample["n_flows"], 0).T
    hours = pd.date_range("2023-10-09", periods=len(flows), freq="h")
    return pd.DataFrame(np.log1p(flows.astype(float)), hours)


def with_faults(X: pd.DataFrame) -> tuple[pd.DataFrame, list[tuple]]:
    """Put in floods of 100 times one address's flows and outages, by turns."""
    rng, X, faults = np.random.default_rng(0), X.copy(), []
    busy = np.flatnonzero((X > 0).mean() > 0.9)
    for number, start in enumerate(range(EVERY, len(X) - HOURS, EVERY // 2)):
        kind = ("flood", "outage")[number % 2]
        hit = rng.choice(busy, 1 if kind == "flood" else OUTAGE, replace=False)
        rows = slice(start, start + HOURS)
        X.iloc[rows, hit] = X.iloc[rows, hit] + np.log(100) if kind == "flood" else 0.0
        faults.append((kind, start, X.columns[hit]))
    return X, faults


def measure(fitted: Fleet, live: pd.DataFrame, budget: pd.Timedelta) -> dict:
    fleet = copy.deepcopy(fitted)
    alarms = fleet.update_predict(live)
    pages = fleet.incidents(live)
    allowed = len(live) * pd.Timedelta("1h") / budget
    X, faults = with_faults(live)
    found = fitted.predict(X)
    recall: dict[str, list[bool]] = {"flood": [], "outage": []}
    for kind, start, hit in faults:
        during = found["ilocs"].between(start, start + HOURS - 1)
        share = np.isin(hit, found["series"][during]).mean()
        recall[kind].append(share >= (1 if kind == "flood" else 0.2))
    return {
        "allowed": round(allowed),
        "incidents": len(pages),
        "over allowed": len(pages) / allowed,
        "series' alarms": len(alarms),
        "floods found": np.mean(recall["flood"]),
        "outages found": np.mean(recall["outage"]),
    }


def main() -> None:
    arguments = options(__doc__).parse_args()
    X, records = load(arguments.data), []
    detectors = {"GaussianCUSUM": GaussianCUSUM(), "metric": recipes.metric()}
    for name, detector in detectors.items():
        for arl, shared in (("1D", False), ("1D", True), ("7D", True)):
            budget = pd.Timedelta(arl)
            if shared:
                fleet = Fleet(detector, arl=arl, n_jobs=arguments.jobs)
            else:
                own = detector.clone().set_params(arl=24 * budget.days * X.shape[1])
                fleet = Fleet(own, n_jobs=arguments.jobs)
            label = f"{name}, {'fleet' if shared else 'equal shares of'} {arl}"
            result = measure(fleet.fit(X[:N_TRAIN]), X[N_TRAIN:], budget)
            records.append({"fleet": label, **result})
    title = f"{X.shape[1]:,} addresses, {len(X) - N_TRAIN:,} hours"
    show(title, pd.DataFrame(records).set_index("fleet"))


if __name__ == "__main__":
    main()
