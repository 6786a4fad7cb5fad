"""HierarchicalSearch on real records, by ``cost`` and by ``arl``, and a linear scan.

The numeric defaults were chosen on DARPA's June, CESNET's first 3,024 hours and
Abilene's first 1,152 rows. Only later rows are scored, but for two days of June.
"""

from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import data_files, options, show

from sktime_cpd import HierarchicalSearch
from sktime_cpd.search import Tree

SCAN, ONLINE = {"policy": "ds"}, {"calibration": "online"}
OFTEN, RARE = {"arl": 1_000}, {"arl": 10_000}
DAY = pd.Timedelta(days=1)
#: Rows for which a search has been running when an anomaly begins.
LEAD = 30
#: July has only one flood of the kind "back", so these two are reported beside it.
BACK_IN_JUNE = pd.to_datetime(["1998-06-12", "1998-06-17"])


class Episode(NamedTuple):
    label: str
    #: `LEAD` rows, then the rows of the anomaly.
    rows: pd.DataFrame
    target: Hashable


class Case(NamedTuple):
    data: str
    tree: Tree | None
    train: pd.DataFrame
    quiet: pd.DataFrame
    episodes: list[Episode]


def read_darpa(data: Path) -> pd.DataFrame:
    names = ["source", "address", "time", "label"]
    file = data_files(data, "darpa98/darpa_original.zip")[0]
    log = pd.read_csv(file, names=names, usecols=names[1:], dtype="category")
    stamps = log["time"].cat
    times = pd.to_datetime(stamps.categories, format="%m/%d/%Y-%H:%M", errors="coerce")
    log["time"] = times[stamps.codes]
    counts = log.dropna().groupby(names[1:], observed=True).size()
    return counts.reset_index(name="count").astype({"address": str})


def per_minute(log: pd.DataFrame, minutes: pd.Index, columns: pd.Index) -> pd.DataFrame:
    inside = log[log["time"].between(minutes[0], minutes[-1])]
    counts = inside.groupby(["time", "address"])["count"].sum().unstack()
    return counts.reindex(index=minutes, columns=columns).fillna(0)


def floods(log: pd.DataFrame) -> Iterator[tuple[str, str, pd.DatetimeIndex]]:
    """Yield each denial of service with 1,000 connections in unbroken minutes."""
    attacks = log[log["label"].isin(["neptune", "smurf", "pod", "back", "teardrop"])]
    for (label, address), rows in attacks.groupby(["label", "address"], observed=True):
        breaks = rows["time"].diff() > pd.Timedelta(minutes=2)
        for _, run in rows.groupby(breaks.cumsum()):
            if run["count"].sum() >= 1000:
                start = run["time"].min() - pd.Timedelta(minutes=LEAD)
                yield (
                    label,
                    address,
                    pd.date_range(start, run["time"].max(), freq="min"),
                )


def darpa(data: Path) -> Iterator[Case]:
    """Yield the days to score, each with the weekday before it for training."""
    log = read_darpa(data)
    benign, attacks = log[log["label"] == "-"], list(floods(log))
    for day in [*BACK_IN_JUNE, *pd.bdate_range("1998-07-01", "1998-07-31")]:
        before = day - pd.offsets.BDay()
        past, present = (
            pd.date_range(d, periods=1440, freq="min") for d in (before, day)
        )
        seen = log[log["time"].between(before, day + DAY)]["address"]
        columns = pd.Index(sorted(set(seen)))
        octets = pd.DataFrame([name.split(".")[:3] for name in columns], index=columns)
        episodes = [
            Episode(label, per_minute(log, minutes, columns), address)
            for label, address, minutes in attacks
            if minutes[LEAD].normalize() == day
        ]
        train, quiet = (per_minute(benign, m, columns) for m in (past, present))
        name = f"DARPA, {day:%B}"
        yield Case(name, Tree.from_levels(octets), train, quiet, episodes)


def injected(
    name: str, tree: Tree | None, X: pd.DataFrame, n_train: int, starts: range
) -> Iterator[Case]:
    """Yield stretches in which a random column gains a share of the total traffic."""
    rng = np.random.default_rng(0)
    for start in starts:
        train, quiet = X[start - n_train : start], X[start : start + starts.step]
        episodes = []
        for share in np.repeat([0.01, 0.1, 1], 8):
            target = X.columns[rng.integers(X.shape[1])]
            first = rng.integers(len(quiet) - LEAD - 168)
            rows = quiet[first : first + LEAD + 168].copy()
            rate = share * train.sum(axis=1).median()
            rows.loc[rows.index[LEAD:], target] += rng.poisson(rate, 168)
            episodes.append(Episode(f"+{share:.0%} of traffic", rows, target))
        yield Case(name, tree, train, quiet, episodes)


def read_cesnet(data: Path) -> tuple[pd.DataFrame, Tree]:
    with np.load(data_files(data, "cesnet/ip_sample_hourly.npz")[0]) as arrays:
        X = pd.DataFrame(arrays["n_flows"].T, columns=arrays["id_ip"], dtype=float)
        keys = ("id_institution", "id_institution_subnet")
        levels = pd.DataFrame({key: arrays[key] for key in keys}, index=X.columns)
    return X, Tree.from_levels(levels)


def read_abilene(data: Path) -> pd.DataFrame:
    flows = np.loadtxt(data_files(data, "abilene/AbileneTM.txt.gz")[0])
    return pd.DataFrame(flows, columns=pd.MultiIndex.from_product([range(12)] * 2))


def cesnet(data: Path) -> Iterator[Case]:
    X, tree = read_cesnet(data)
    starts = range(3024, len(X) - 336, 336)
    yield from injected("CESNET", tree, X, 672, starts)
    yield from injected("CESNET, no tree given", None, X, 672, starts)


def abilene(data: Path) -> Iterator[Case]:
    X = read_abilene(data)
    yield from injected("Abilene", None, X, 864, range(1152, len(X), 288))


def unbroken(data: Path) -> Iterator[Case]:
    """Yield all the scored rows after a single fit."""
    X, tree = read_cesnet(data)
    yield Case("CESNET, one fit", tree, X[3024 - 672 : 3024], X[3024:], [])
    X = read_abilene(data)
    yield Case("Abilene, one fit", None, X[1152 - 864 : 1152], X[1152:], [])


#: Each source of cases, and the settings that run on it.
SETS = {
    "darpa": (darpa, [{}, SCAN, OFTEN, RARE, RARE | {"spikes": True}]),
    "cesnet": (cesnet, [{}, SCAN, OFTEN, RARE]),
    "abilene": (abilene, [{}, SCAN, OFTEN, RARE]),
    "unbroken": (unbroken, [{}, OFTEN, OFTEN | ONLINE, RARE, RARE | ONLINE]),
}


def delay(search: HierarchicalSearch, episode: Episode) -> float:
    """Return the rows of the anomaly until its target is named, or NaN."""
    # Most targets are named early, so the rest of the rows seldom has to be run.
    for rows in (episode.rows[: 2 * LEAD], episode.rows):
        for why in search.explain(rows).itertuples():
            if why.alarm >= LEAD and why.columns == [episode.target]:
                return why.alarm - LEAD + 1
    return np.nan


def measure(case: Case, settings: dict[str, Any]) -> tuple[dict, list[dict]]:
    """Return the outcome on the quiet rows, and that of each episode."""
    search = HierarchicalSearch(tree=case.tree, **settings).fit(case.train)
    name = ", ".join(f"{key}={value}" for key, value in settings.items())
    keys = {"data": case.data, "settings": name or "defaults"}
    walk = search.trace(case.quiet).walk
    quiet = {"rows": len(case.quiet), "declared": walk["declared"].sum()}
    found = [
        keys
        | {"anomaly": x.label, "rows": len(x.rows) - LEAD, "delay": delay(search, x)}
        for x in case.episodes
    ]
    return keys | quiet | {"probes": len(walk)}, found


def report(outcomes: list[tuple[dict, list[dict]]]) -> None:
    found = pd.DataFrame([row for _, rows in outcomes for row in rows])
    if len(found):
        table = found.groupby(["data", "anomaly", "settings"], sort=False).agg(
            episodes=("delay", "size"),
            shortest=("rows", "min"),
            longest=("rows", "max"),
            found=("delay", "count"),
            delay=("delay", "median"),
        )
        show("Targets found, and the median rows until then", table, 0)
    quiet = pd.DataFrame([row for row, _ in outcomes])
    table = quiet.groupby(["data", "settings"], sort=False).sum()
    table["probes"] /= table["rows"]
    show("Declarations without an anomaly, and probes per row", table, 0)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("sets", nargs="*", default=list(SETS), help=", ".join(SETS))
    args = parser.parse_args()
    for name in args.sets:
        source, settings = SETS[name]
        report([measure(case, one) for case in source(args.data) for one in settings])


if __name__ == "__main__":
    main()
