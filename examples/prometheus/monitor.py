"""Poll a Prometheus range query, print its incidents, and survive restarts.

    python examples/prometheus/monitor.py URL 'sum(rate(http_requests_total[5m]))'

The first start learns from the past week. A later one loads the saved monitor, and
catches up with the rows that it missed. `demo.py` runs it against a mock.
"""

import argparse
import json
import time
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import urlopen

import numpy as np
import pandas as pd

from sktime_cpd.recipes import MetricMonitor, metric

#: In seconds. A day of steps is well within the 11,000 that Prometheus will return.
STEP, DAY = 300, 86_400


def fetch(url: str, query: str, start: int, end: int) -> pd.Series:
    """Return the query's one series, with NaN at the steps that have no sample."""
    asked = urlencode({"query": query, "start": start, "end": end, "step": STEP})
    with urlopen(f"{url}/api/v1/query_range?{asked}", timeout=30) as response:
        found = json.load(response)["data"]["result"]
    if len(found) > 1:
        raise SystemExit(f"The query gives {len(found)} series. Sum them into one.")
    samples = {t: float(value) for series in found for t, value in series["values"]}
    rows = pd.Series(samples, dtype=float).reindex(range(start, end + 1, STEP))
    # A division by zero in the query is no measurement.
    rows = rows.where(np.isfinite(rows))
    return rows.set_axis(pd.to_datetime(rows.index, unit="s", utc=True))


def report(incidents: pd.DataFrame, rows: pd.Series) -> None:
    """Print the incidents that these rows opened or closed."""
    for one in incidents.itertuples():
        name = f"{one.kind} since {one.start:%Y-%m-%d %H:%M}"
        if one.alarm_time in rows.index:
            observed = "no value" if np.isnan(one.observed) else f"{one.observed:.4g}"
            print(f"OPEN    {name}: {observed}, expected {one.expected:.4g}")
        if pd.notna(one.end):
            print(f"CLOSED  {name}, at {one.end:%H:%M}")


def poll(url: str, query: str, folder: Path, now: float) -> None:
    """Bring the monitor in ``folder`` up to the time ``now``, or start one there."""
    saved, cursor = folder / "monitor.zip", folder / "cursor"
    end = int(now) // STEP * STEP
    if cursor.exists():
        monitor, seen = MetricMonitor.load_from_path(saved), int(cursor.read_text())
        for start in range(seen + STEP, end + 1, DAY):
            rows = fetch(url, query, start, min(start + DAY - STEP, end))
            report(monitor.update(rows).incidents(rows), rows)
    else:
        week = fetch(url, query, end - 7 * DAY, end)
        monitor = metric(arl="30D", max_silence="30min").fit(week)
    # The monitor is saved first. After a crash between the two, some rows come twice,
    # and it passes over those.
    folder.mkdir(parents=True, exist_ok=True)
    monitor.save(saved).close()
    draft = cursor.with_suffix(".new")
    draft.write_text(str(end))
    draft.replace(cursor)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("url", help="the address of the server")
    parser.add_argument("query", help="an expression that gives one series")
    parser.add_argument("--folder", type=Path, default="monitor", help="for the state")
    parser.add_argument("--at", type=int, help="poll once, as of this Unix time")
    args = parser.parse_args()
    if args.at:
        poll(args.url, args.query, args.folder, args.at)
        return
    while True:
        try:
            poll(args.url, args.query, args.folder, time.time())
        except OSError as error:
            print(f"The poll failed, and the next will catch up: {error}")
        time.sleep(STEP)


if __name__ == "__main__":
    main()
