import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from sktime_cpd.datasets import load_kpi
from sktime_cpd.evaluation import detection_delays, run_lengths
from sktime_cpd.recipes import seasonal_kpi

DAY, N_TRAIN = 288, 14 * 288


def metric(days, memory, seed=0):
    """Return a metric with more noise at its peak, and the noise's scale."""
    n_rows = days * DAY
    load = 2 + np.sin(np.arange(n_rows) * 2 * np.pi / DAY)
    noise = np.random.default_rng(seed).normal(size=n_rows)
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    index = pd.date_range("2026-01-05", periods=n_rows, freq="5min")
    return pd.Series(load * (50 + noise), index), load


@pytest.mark.parametrize("memory", [0.0, 0.9])
@pytest.mark.parametrize("period", ["1D", "auto"])
def test_run_length_by_day_and_by_night(memory, period):
    x, load = metric(214, memory)
    pipeline = seasonal_kpi(period, arl=300).fit(x[:N_TRAIN])
    assert 150 < run_lengths(pipeline, x[N_TRAIN:]).mean < 600
    at_peak = load[N_TRAIN:][pipeline.predict(x[N_TRAIN:])["ilocs"]] > 2
    assert 0.25 < at_peak.mean() < 0.75


@pytest.mark.parametrize("memory", [0.0, 0.9])
@pytest.mark.parametrize(("size", "length", "delay"), [(9, 1, 0), (-4, 40, 10)])
def test_spikes_and_shifts_are_found(memory, size, length, delay):
    x, load = metric(34, memory)
    starts = np.arange(100, 20 * DAY - 100, 401)
    rows = N_TRAIN + (starts[:, None] + np.arange(length)).ravel()
    x.iloc[rows] += size * load[rows]
    alarms = seasonal_kpi(DAY).fit(x[:N_TRAIN]).predict(x[N_TRAIN:])
    assert np.isfinite(detection_delays(starts, alarms, tolerance=delay)).mean() > 0.85


def test_a_lasting_shift_does_not_alarm_every_day():
    x, _ = metric(34, 0.0)
    alarms = seasonal_kpi(DAY).fit(x[:N_TRAIN]).predict(x[N_TRAIN:] + 30)["ilocs"]
    assert alarms[0] <= 1
    # The 19 later days hold 0.55 false alarms on average.
    assert (alarms > DAY).sum() <= 2


def test_keywords_go_to_the_detector():
    params = seasonal_kpi("1D", arl=77, spikes=False).get_params()
    assert (params["detector__arl"], params["detector__spikes"]) == (77, False)
    with pytest.raises(TypeError, match="sensitivity"):
        seasonal_kpi("1D", sensitivity=3)


def test_a_real_kpi(data_folder):
    X, y = load_kpi(next(data_folder.glob("kpi/301c70d8*")))
    half = len(X) // 2
    alarms = seasonal_kpi("1D", arl=500).fit(X[:half]).predict(X[half:])["ilocs"]
    labels = y.to_numpy()[half:]
    assert (labels == 0).sum() / (labels[alarms] == 0).sum() > 250
    assert labels[alarms].sum() >= 15
