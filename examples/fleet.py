"""Watch many hosts at once, while one breaks and another joins."""

import numpy as np
import pandas as pd

from sktime_cpd import GaussianCUSUM
from sktime_cpd.compose import Fleet

time = pd.date_range("2026-01-01", periods=1400, freq="min")
noise = np.random.default_rng(0).normal(50, 2, size=(len(time), 21))
load = pd.DataFrame(noise, time, [f"host-{j}" for j in range(21)])
load.loc[time[1150] :, "host-7"] += 8
load.loc[time[1350] :, "host-20"] -= 8

# arl holds per series, so a fleet needs a larger one than a single monitor.
fleet = Fleet(GaussianCUSUM(arl=1e6)).fit(load[:1000].drop(columns="host-20"))

for start in range(1000, len(load), 100):
    chunk = load[start : start + 100]
    if len(fleet.update_predict(chunk)):
        for alarm in fleet.explain(chunk).itertuples():
            print(f"{alarm.alarm_time}  {alarm.series}: {alarm.kind}")
