from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from sktime_cpd.base._inputs import read_chunk, read_like
from sktime_cpd.base._time import read_duration, usual_step

DAY = 86_400


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("D", DAY),
        ("h", 3600),
        ("W", 7 * DAY),
        ("30D", 30 * DAY),
        ("30d", 30 * DAY),
        ("2 weeks", 14 * DAY),
        ("1H30min", 5400),
        ("PT5M", 300),
        ("01:00:00", 3600),
        ("250ms", 0.25),
        (pd.Timedelta("2h"), 7200),
        (timedelta(days=1), DAY),
        (np.timedelta64(3, "m"), 180),
        (pd.offsets.Day(2), 2 * DAY),
        (pd.offsets.Week(), 7 * DAY),
    ],
)
def test_durations(value, seconds):
    assert read_duration("arl", value) == seconds * 10**6


@pytest.mark.parametrize(
    "value", ["100", 100, None, "", "M", "MS", "1Y", "0D", "-1D", "NaT", "soon", pd.NaT]
)
def test_what_is_no_duration_is_refused_by_name(value):
    with pytest.raises(ValueError, match="max_silence must be a positive, fixed"):
        read_duration("max_silence", value)


def test_the_usual_step_passes_over_gaps_repeats_and_jitter():
    stamps = pd.date_range("2024-03-30", periods=500, freq="5min", tz="Europe/Oslo")
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(2000, size=500), "ms")
    for index in (stamps.delete(range(9, 99)), stamps.repeat(3), stamps + jitter):
        assert usual_step(index) == 300 * 10**6
    assert usual_step(None) == usual_step(pd.RangeIndex(9)) == 0
    assert usual_step(stamps[:1]) == 0


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("1970-01-02", periods=2, unit="s"),
        pd.date_range("1970-01-02 09:00", periods=2, tz="Asia/Tokyo", unit="ns"),
        pd.period_range("1970-01-02", periods=2, freq="D"),
        pd.to_timedelta([1, 2], "D"),
    ],
)
def test_times_are_utc_microseconds(index):
    chunk = read_chunk(pd.Series([1.0, 2.0], index))
    assert chunk.times().tolist() == [DAY * 10**6, 2 * DAY * 10**6]
    assert [chunk.time(0), chunk.time(-1)] == chunk.times().tolist()


def test_only_a_clock_may_step_back_and_only_on_request():
    X = pd.Series([1.0, 2.0], pd.to_datetime([5, 3], unit="s"))
    assert read_like(X, 1, None, ordered=False).times().tolist() == [5e6, 3e6]
    with pytest.raises(ValueError, match="not sorted"):
        read_like(X, 1, None)
    with pytest.raises(ValueError, match="not sorted"):
        read_chunk(X.set_axis([5, 3]), ordered=False)
    with pytest.raises(ValueError, match="missing at row 1"):
        read_chunk(X.set_axis(pd.to_datetime(["2024", None])), ordered=False)
