"""Made-up metrics at five minutes: a week to fit, and three weeks to watch."""

import numpy as np
import pandas as pd

from sktime_cpd.recipes import metric

HOUR, DAY = 12, 288
TRAIN, N = 7 * DAY, 28 * DAY
#: From a Monday. Summer time begins in Europe on day 20.
TIME = pd.date_range("2026-03-09", periods=N, freq="5min")
HOURS = np.arange(N) % DAY / HOUR
#: Where most incidents start: on day 17 at 11:00.
AT = 17 * DAY + 11 * HOUR


def wave(hours=HOURS):
    """Return a smooth square wave from 40 to 160."""
    return 100 + 60 * np.tanh(4 * np.sin(2 * np.pi * (hours - 6) / 24))


def during(start, rows):
    return (np.arange(N) >= start) & (np.arange(N) < start + rows)


def watch(x, time=TIME, train=TRAIN, **settings):
    """Return the incidents after the training rows, with their rows as ``alarm``."""
    X = pd.Series(x, time)
    monitor = metric(**settings).fit(X.iloc[:train])
    incidents = monitor.incidents(X.iloc[train:])
    return incidents.assign(alarm=train + monitor.predict(X.iloc[train:])["ilocs"])
