"""Watch a seasonal metric: list its incidents, and draw the band that was expected."""

import numpy as np
import pandas as pd

from sktime_cpd.plotting import plot_detection
from sktime_cpd.recipes import metric

# Twelve days of requests per five minutes, with a daily cycle and two faults.
time = pd.date_range("2026-03-02", periods=12 * 288, freq="5min")
load = 400 - 300 * np.cos(2 * np.pi * (time.hour + time.minute / 60) / 24)
requests = pd.Series(np.random.default_rng(0).poisson(load), time, name="requests")
requests["2026-03-10 13:00":"2026-03-10 15:00"] -= 250  # an outage at the peak
requests["2026-03-12 01:00":"2026-03-12 02:30"] += 120  # a crawler at night

# Learn from the first week, and accept one false alarm a month.
monitor = metric(arl="30D").fit(requests[:"2026-03-08"])

live = requests["2026-03-09":]
incidents = monitor.incidents(live)[["start", "end", "kind", "expected", "observed"]]
print(incidents.to_string(float_format="%.0f"))

top, _ = plot_detection(monitor, live)
top.figure.savefig("quickstart.png", dpi=90)
print("Saved quickstart.png")
