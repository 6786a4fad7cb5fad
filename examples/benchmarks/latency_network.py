"""The network experiment of Steinert and Gillblad, at their thresholds and at ours."""

import copy
import itertools
from typing import Any

import numpy as np
import pandas as pd
from common import options, run_all, show

from sktime_cpd import LatencyShiftDetector
from sktime_cpd.datasets import make_network_probes

# All ends together send 4 to 50 million probes in a run, hence the run length.
SETUPS: dict[str, dict[str, Any]] = {
    "paper": {"threshold": 1.5e-2, "rearm_threshold": 1e-7, "robust": False},
    "one scale": {"arl": 1e8},
    "horizon": {"arl": 1e8, "horizon": 50_000},
}
#: A report up to this many probes after an event's end is put down to that event.
WINDOW = 5_000
# The probes that a node looks ahead at, to learn which end reports first.
AHEAD = 50_000


def watch_link(
    detector: LatencyShiftDetector, ends: list[pd.Series], by_incident: bool
) -> pd.DataFrame:
    """Return the reports of a link's two ends, each of which tells the other at once.

    A report is an alarm, or if ``by_incident`` an alarm that opens an incident.
    """
    nodes, done = [copy.deepcopy(detector) for _ in ends], [0, 0]
    reports: dict[float, Any] = {}
    while any(row < len(x) for row, x in zip(done, ends, strict=True)):
        ahead = [x.iloc[row : row + AHEAD] for x, row in zip(ends, done, strict=True)]
        moment, sender = min(x.index[-1] for x in ahead if len(x)), None
        seen = [
            node.incidents(x)["alarm_time"]
            if by_incident
            else x.index[node.predict(x)["ilocs"]]
            for node, x in zip(nodes, ahead, strict=True)
        ]
        for k, times in enumerate(seen):
            new = [time for time in times if time <= moment and time not in reports]
            if new:
                moment, sender = new[0], k
        for k, (node, x) in enumerate(zip(nodes, ahead, strict=True)):
            chunk = x.loc[:moment]
            done[k] += len(chunk)
            node.update(chunk)
            if by_incident and len(seen[k]):
                reports |= {i.alarm_time: i for i in node.incidents(chunk).itertuples()}
        if sender is not None:
            reports.setdefault(moment, None)
            nodes[1 - sender].suppress()
    rows = [(t, i and i.kind, i and i.end) for t, i in sorted(reports.items())]
    return pd.DataFrame(rows, columns=["time", "kind", "end"]).astype({"end": float})


def tally(reports: pd.DataFrame, events: pd.DataFrame, times: pd.Index) -> dict:
    """Match reports, one to one, with the events in whose windows they fall."""
    starts, ends = events["start"].to_numpy(), times.searchsorted(events["end"])
    closes = times.to_numpy()[np.minimum(ends + WINDOW, len(times) - 1)]
    found: dict[int, Any] = {}
    related = 0
    for report in reports.itertuples():
        causes = set(np.flatnonzero((starts <= report.time) & (report.time <= closes)))
        related += bool(causes)
        if causes - set(found):
            found[min(causes - set(found), key=lambda event: closes[event])] = report
    errors = [abs(times.searchsorted(r.end) - ends[j]) for j, r in found.items()]
    return {
        "events": len(events),
        "found": len(found),
        "related": related,
        "reports": len(reports),
        "drifts": sum(str(r.kind).startswith("drift") for r in found.values()),
        "ended": sum(error <= 10 for error in errors),
    }


def measure(seed: int) -> list[dict[str, Any]]:
    """Fit on one network's quiet day, and run it with each kind of event."""
    quiet = make_network_probes(1e-3, 0, random_state=seed)[0]
    fitted = {
        (link, name): LatencyShiftDetector(**settings).fit(x.loc[:0])
        for link, x in quiet.items()
        for name, settings in SETUPS.items()
        if link[0] < link[1]
    }
    records = []
    for shift in ("step", "drift"):
        probes, events = make_network_probes(16, 1 + seed % 5, shift, random_state=seed)
        for (link, name), detector in fitted.items():
            ends = [probes[end].loc[0:] for end in (link, link[::-1])]
            own = events.loc[[other == link for other in events["link"]]]
            for unit in ("alarms", "incidents")[: 2 if name == "horizon" else 1]:
                reports = watch_link(detector, ends, unit == "incidents")
                case = {"shift": shift, "setup": name, "reports are": unit}
                records.append(case | tally(reports, own, ends[0].index))
    return records


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="1 to 5 events a day")
    args = parser.parse_args()
    runs = run_all(measure, [(seed,) for seed in range(args.seeds)], args.jobs)
    keys = ["shift", "setup", "reports are"]
    total = pd.DataFrame(itertools.chain(*runs)).groupby(keys, sort=False).sum()
    shares = {
        "detected": total["found"] / total["events"],
        "additional": (total["related"] - total["found"]) / total["reports"],
        "spurious": 1 - total["related"] / total["reports"],
        "named a drift": total["drifts"] / total["found"],
        "end within 10 probes": total["ended"] / total["found"],
    }
    table = (100 * pd.DataFrame(shares)).assign(events=total["events"])
    show(f"Percentages in {args.seeds} runs of 16 days", table, 1)


if __name__ == "__main__":
    main()
