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


def advance(
    node: LatencyShiftDetector, x: pd.Series, by_incident: bool
) -> tuple[LatencyShiftDetector, dict[float, tuple]]:
    """Return a copy of a node after ``x``, and its reports' kinds and ends by time.

    A report is an alarm, or if ``by_incident`` an alarm that opens an incident.
    """
    node = copy.deepcopy(node)
    alarms = x.index[node.update_predict(x)["ilocs"]]
    if not by_incident:
        return node, dict.fromkeys(alarms, (None, np.nan))
    return node, {i.alarm_time: (i.kind, i.end) for i in node.incidents(x).itertuples()}


def watch_link(
    detector: LatencyShiftDetector, ends: list[pd.Series], by_incident: bool
) -> pd.DataFrame:
    """Return the reports of a link's two ends, which tell each other at once."""
    nodes, reports = [detector, detector], {}

    def run_until(moment: float) -> list[tuple]:
        chunks = [x.iloc[: x.index.searchsorted(moment, "right")] for x in ends]
        return [advance(*pair, by_incident) for pair in zip(nodes, chunks, strict=True)]

    while any(len(x) for x in ends):
        moment = min(x.index[:AHEAD][-1] for x in ends if len(x))
        runs = run_until(moment)
        new = [(t, k) for k, run in enumerate(runs) for t in run[1] if t not in reports]
        if new:
            moment, sender = min(new)
            runs = run_until(moment)
            runs[1 - sender][0].suppress()
        nodes, reports = [node for node, _ in runs], reports | runs[0][1] | runs[1][1]
        ends = [x.iloc[x.index.searchsorted(moment, "right") :] for x in ends]
    rows = [(time, *report) for time, report in sorted(reports.items())]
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
    errors = [
        abs(times.searchsorted(r.end) - ends[j]) for j, r in found.items() if r.kind
    ]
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
    parser.add_argument("--seeds", type=int, default=5, help="1 to 5 events a day")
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
