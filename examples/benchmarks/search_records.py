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

SETTINGS: dict[str, dict[str, Any]] = {
    "cost": {},
    "scan": {"policy": "ds"},
    "arl=1000": {"arl": 1_000},
    "arl=10000": {"arl": 10_000},
}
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


def cesnet(data: Path) -> Iterator[Case]:
    with np.load(data_files(data, "cesnet/ip_sample_hourly.npz")[0]) as arrays:
        X = pd.DataFrame(arrays["n_flows"].T, columns=arrays["id_ip"], dtype=float)
        keys = ("id_institution", "id_institution_subnet")
        levels = pd.DataFrame({key: arrays[key] for key in keys}, index=X.columns)
    starts = range(3024, len(X) - 336, 336)
    yield from injected("CESNET", Tree.from_levels(levels), X, 672, starts)
    yield from injected("CESNET, no tree given", None, X, 672, starts)


def abilene(data: Path) -> Iterator[Case]:
    flows = np.loadtxt(data_files(data, "abilene/AbileneTM.txt.gz")[0])
    columns = pd.MultiIndex.from_product([range(12), range(12)])
    X = pd.DataFrame(flows, columns=columns)
    yield from injected("Abilene", None, X, 864, range(1152, len(X), 288))


def delay(search: HierarchicalSearch, episode: Episode) -> float:
    """Return the rows of the anomaly until its target is named, or NaN."""
    # Most targets are named early, so the rest of the rows seldom has to be run.
    for rows in (episode.rows[: 2 * LEAD], episode.rows):
        for why in search.explain(rows).itertuples():
            if why.alarm >= LEAD and why.columns == [episode.target]:
                return why.alarm - LEAD + 1
    return np.nan


def measure(case: Case, settings: list[str]) -> tuple[list[dict], list[dict]]:
    quiet, found = [], []
    for name in settings:
        search = HierarchicalSearch(tree=case.tree, **SETTINGS[name]).fit(case.train)
        keys = {"data": case.data, "setting": name}
        declared = len(search.predict(case.quiet))
        quiet.append(keys | {"rows": len(case.quiet), "declared": declared})
        quiet[-1]["probes"] = search.trace(case.quiet[: 2 * LEAD]).n_samples / 2 / LEAD
        for episode in case.episodes:
            outcome = {"length": len(episode.rows) - LEAD, "anomaly": episode.label}
            found.append(keys | outcome | {"delay": delay(search, episode)})
    return quiet, found


def main() -> None:
    parser = options(__doc__)
    sources = {source.__name__: source for source in (darpa, cesnet, abilene)}
    parser.add_argument("sets", nargs="*", default=list(sources))
    parser.add_argument(
        "--settings", nargs="+", default=list(SETTINGS), choices=SETTINGS
    )
    args = parser.parse_args()
    cases = (case for name in args.sets for case in sources[name](args.data))
    quiet, found = (
        pd.DataFrame([row for part in parts for row in part])
        for parts in zip(*(measure(x, args.settings) for x in cases), strict=True)
    )
    table = found.groupby(["data", "anomaly", "setting"], sort=False).agg(
        episodes=("delay", "size"),
        rows=("length", "median"),
        found=("delay", "count"),
        delay=("delay", "median"),
    )
    show("Targets found, and the median rows until then", table, 0)
    table = quiet.groupby(["data", "setting"], sort=False).agg(
        rows=("rows", "sum"),
        declared=("declared", "sum"),
        probes_per_row=("probes", "mean"),
    )
    show("Declarations on stretches without an anomaly", table, 0)


if __name__ == "__main__":
    main()
