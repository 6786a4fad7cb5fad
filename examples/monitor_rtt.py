"""Monitor a round-trip-time trace as it would arrive, six hours at a time.

Usage: python examples/monitor_rtt.py [TRACE]. docs/data.md says where traces are.
"""

import os
import sys
from pathlib import Path

from sktime_cpd import recipes
from sktime_cpd.datasets import load_rtt

DEFAULT = Path(os.environ.get("SKTIME_CPD_DATA", "data"), "rtt", "11119.csv.gz")
N_TRAIN, N_CHUNK = 200, 90

X, _ = load_rtt(sys.argv[1] if len(sys.argv) > 1 else DEFAULT)
monitor = recipes.latency().fit(X[:N_TRAIN])

for start in range(N_TRAIN, len(X), N_CHUNK):
    chunk = X[start : start + N_CHUNK]
    if len(monitor.update_predict(chunk)):
        # The latest chunk is replayed, so explaining it does not advance the stream.
        for alarm in monitor.explain(chunk).itertuples():
            print(f"{alarm.alarm_time}  {alarm.kind} since {alarm.onset_time}")
