"""A fleet of the 1,000 CESNET addresses: its incidents against its budget."""

from pathlib import Path

import numpy as np
import pandas as pd
from common import data_files, options, run_all, show

from sktime_cpd import GaussianCUSUM, recipes
from sktime_cpd.compose import Fleet

N_TRAIN = 4 * 7 * 24
# Faults are tried this often and last this long. One is found if it alarms by its end.
EVERY, HOURS = 125, 12
# An outage silences this many of the addresses that are busy in nine hours of ten.
OUTAGE = 50
MAKERS = {"GaussianCUSUM": GaussianCUSUM, "recipes.metric": recipes.metric}


def load(data: Path) -> pd.DataFrame:
    """Return log(1 + flows) per hour and address. An hour without a record has none."""
    sample = np.load(data_files(data, "cesnet/ip_sample_hourly.npz")[0])
    flows = np.where(sample["present"], sample["n_flows"], 0).T
    hours = pd.date_range("2023-10-09", periods=len(flows), freq="h")
    return pd.DataFrame(np.log1p(flows.astype(float)), hours)


def try_faults(fleet: Fleet, X: pd.DataFrame, hit: np.ndarray) -> tuple[bool, bool]:
    """Tell whether a flood of 100 times the flows, and an outage, would be found."""
    flood, outage = X.copy(), X.copy()
    flood[hit[0]] += np.log(100)
    outage[hit] = 0.0
    return (
        hit[0] in set(fleet.predict(flood)["series"]),
        np.isin(hit, fleet.predict(outage)["series"]).mean() >= 0.2,
    )


def measure(name: str, days: int, shared: bool, data: Path) -> dict:
    X, rng, make = load(data), np.random.default_rng(0), MAKERS[name]
    arl, busy = 24 * days, np.flatnonzero((X > 0).mean() > 0.9)
    fleet = Fleet(make(), arl=arl) if shared else Fleet(make(arl=arl * X.shape[1]))
    fleet.fit(X[:N_TRAIN])
    alarms, pages, found = 0, set(), []
    for start in range(N_TRAIN, len(X), EVERY):
        chunk, hit = X[start : start + EVERY], rng.choice(busy, OUTAGE, replace=False)
        found.append(try_faults(fleet, chunk[:HOURS], hit))
        alarms += len(fleet.update_predict(chunk))
        pages |= set(fleet.incidents(chunk)["alarm_time"])
    floods, outages = np.mean(found, axis=0)
    return {
        "detector": name,
        "budget": f"{days}D, {'for the fleet' if shared else 'in equal shares'}",
        "allowed": round((len(X) - N_TRAIN) / arl),
        "incidents": len(pages),
        "series' alarms": alarms,
        "floods found": floods,
        "outages found": outages,
    }


def main() -> None:
    args = options(__doc__).parse_args()
    budgets = [(1, False), (1, True), (7, True)]
    cases = [(name, *budget, args.data) for name in MAKERS for budget in budgets]
    table = pd.DataFrame(run_all(measure, cases, args.jobs))
    show("The CESNET addresses, by hour", table.set_index("detector"))


if __name__ == "__main__":
    main()
