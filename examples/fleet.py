"""Watch many hosts under one alarm budget, through an outage and a newcomer."""

import numpy as np
import pandas as pd

from sktime_cpd import GaussianCUSUM
from sktime_cpd.compose import Fleet

time = pd.date_range("2026-01-01", periods=1400, freq="min")
noise = np.random.default_rng(0).normal(50, 2, size=(len(time), 21))
load = pd.DataFrame(noise, time, [f"host-{j}" for j in range(21)])
load.loc[time[1150] : time[1190], "host-3":"host-12"] += 12
load.loc[time[1300] :, "host-20"] -= 8

# One false page a month, for all hosts together.
fleet = Fleet(GaussianCUSUM(), arl="30D").fit(load[:1000].drop(columns="host-20"))

sizes = {}
for now, row in load[1000:].iterrows():
    if not fleet.step(row):
        continue
    for incident in fleet.incidents().itertuples():
        worst, *others = incident.series
        known = sizes.get(incident.alarm_time)
        if known != len(others):
            news = "PAGE" if known is None else "grew"
            print(f"{now}  {news}  {worst}: {incident.kind}, and {len(others)} more")
            sizes[incident.alarm_time] = len(others)
