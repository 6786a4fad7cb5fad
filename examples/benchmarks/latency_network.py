"""The network experiment of Steinert and Gillblad, at their thresholds and at ours."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from common import options, run_all, show

from sktime_cpd import LatencyShiftDetector
from sktime_cpd.datasets import make_network_probes

PAPER = {"threshold": 1.5e-2, "rearm_threshold": 1e-7, "robust": False}
# All ends together send 4 to 50 million probes in a run, hence the run lengths.
DETECTORS: dict[str, dict[str, Any]] = {
    "paper": {"model_size": 500, "decay": 75, **PAPER},
    "short": {"model_size": 500, "decay": 75, "arl": 1e9},
    "long": {"model_size": 4000, "decay": 1000, "arl": 1e8},
}
#: The detectors that each end runs.
SETUPS = {"paper": ["paper"], "ours": ["short"], "ours, two scales": ["short", "long"]}


def later(times: pd.Index, moments: Any, n_probes: int) -> Any:
    """Return the times that many probes after ``moments``."""
    rows = times.searchsorted(moments) + n_probes
    return times.to_numpy()[np.minimum(rows, len(times) - 1)]


def reports(alarms: list[tuple[pd.Index, int]], times: pd.Index) -> list[float]:
    """Merge the alarms of a link's detectors, given with their model sizes.

    The first to alarm reports, and tells the others. Each of them then drops its own
    next alarm, if that comes within the length of its models.
    """
    sent, told_until = [], np.full(len(alarms), -np.inf)
    for moment, source in sorted((t, k) for k, (a, _) in enumerate(alarms) for t in a):
        if moment > told_until[source]:
            sent.append(moment)
            told_until[:] = [later(times, moment, size) for _, size in alarms]
        told_until[source] = -np.inf
    return sent


def tally(sent: list[float], starts: np.ndarray, ends: np.ndarray) -> dict[str, int]:
    """Match reports, one to one, with the events in whose windows they fall."""
    found: set[int] = set()
    related = 0
    for moment in sent:
        causes = set(np.flatnonzero((starts <= moment) & (moment <= ends)))
        related += bool(causes)
        if causes - found:
            found.add(min(causes - found, key=lambda event: ends[event]))
    return {
        "events": len(starts),
        "found": len(found),
        "related": related,
        "reports": len(sent),
    }


def watch_link(
    detectors: dict[str, LatencyShiftDetector],
    ends: list[pd.Series],
    events: pd.DataFrame,
) -> list[dict[str, Any]]:
    """Return the counts of each setup, from the probes of a link's two ends."""
    alarms = {
        name: [(x.index[d.predict(x.to_numpy())["ilocs"]], d.model_size_) for x in ends]
        for name, d in detectors.items()
    }
    times, records = ends[0].index, []
    for setup, names in SETUPS.items():
        sent = reports([found for name in names for found in alarms[name]], times)
        # An event's window closes when its last row has left the models.
        memory = max(detectors[n].model_size_ + detectors[n].decay_ for n in names)
        closes = later(times, events["end"], memory)
        records.append(
            {"thresholds": setup} | tally(sent, events["start"].to_numpy(), closes)
        )
    return records


def measure(seed: int) -> list[dict[str, Any]]:
    """Fit on one network's quiet day, and run it at each rate of each kind of event."""
    quiet = make_network_probes(1e-3, 0, random_state=seed)[0]
    fitted = {
        link: {
            name: LatencyShiftDetector(**settings).fit(x.loc[:0].to_numpy())
            for name, settings in DETECTORS.items()
        }
        for link, x in quiet.items()
        if link[0] < link[1]
    }
    records = []
    for shift, rate in itertools.product(("step", "drift"), range(1, 6)):
        probes, events = make_network_probes(16, rate, shift, random_state=seed)
        for link, detectors in fitted.items():
            ends = [probes.pop(end).loc[0:] for end in (link, link[::-1])]
            own = events.loc[[other == link for other in events["link"]]]
            case = {"shift": shift, "a day": rate}
            records += [case | counts for counts in watch_link(detectors, ends, own)]
    return records


def rates(counts: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    total = counts.groupby(keys, sort=False)[["events", "found", "related", "reports"]]
    events, found, related, sent = (column for _, column in total.sum().items())
    shares = {
        "detected %": found / events,
        "additional %": (related - found) / sent,
        "spurious %": 1 - related / sent,
    }
    return (100 * pd.DataFrame(shares)).assign(events=events)


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    args = parser.parse_args()
    runs = run_all(measure, [(seed,) for seed in range(args.seeds)], args.jobs)
    counts = pd.DataFrame(itertools.chain(*runs))
    table = rates(counts, ["shift", "a day", "thresholds"])
    cells = table.iloc[:, :3].map("{:.1f}".format).agg(" / ".join, axis=1)
    title = f"Detected / additional / spurious %, in {args.seeds} runs of 16 days"
    show(title, cells.unstack(sort=False))
    show("All rates together", rates(counts, ["shift", "thresholds"]), 1)


if __name__ == "__main__":
    main()
