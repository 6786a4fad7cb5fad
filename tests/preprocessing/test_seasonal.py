import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from sktime_cpd.preprocessing import SeasonalAdjuster


def wave(t, period):
    return 10 * np.exp(2 * np.cos(2 * np.pi * np.asarray(t) / period) - 2)


def noise(n_rows, seed=0):
    return np.random.default_rng(seed).normal(size=n_rows)


def leftover(adjuster, season, n_train, disturbance=0.0):
    """Return the spread of what remains of a pure season after a noisy training."""
    adjuster.fit(season[:n_train] + noise(n_train) + disturbance)
    return np.std(np.asarray(adjuster.transform(season[n_train:])))


def test_a_week_of_minutes_gives_a_smooth_profile():
    season = wave(np.arange(8 * 1440), 1440)
    # Means by phase would leave 0.38; a dozen coefficients leave 0.035.
    assert leftover(SeasonalAdjuster(period=1440), season, 7 * 1440) < 0.08


def test_a_scheduled_spike_is_not_smoothed_away():
    t = np.arange(8 * 1440)
    season = wave(t, 1440) + 20 * (t % 1440 == 180)
    adjuster = SeasonalAdjuster(period=1440).fit(season[:-1440] + noise(7 * 1440))
    assert np.ptp(adjuster.transform(season[-1440:])) < 4 / np.sqrt(7)


@pytest.mark.parametrize("kind", ["burst", "outliers", "step", "growth", "gaps"])
def test_untidy_training_leaves_the_profile_alone(kind):
    t = np.arange(7 * 288)
    disturbance = {
        "burst": 15.0 * (abs(t - 700) < 40),
        "outliers": 1e9 * (t % 101 == 0),
        "step": 20.0 * (t > 1100),
        "growth": t / 100,
        "gaps": np.where((t % 5 == 0) | (abs(t - 700) < 100), np.nan, 0),
    }[kind]
    season = wave(np.arange(8 * 288), 288)
    assert leftover(SeasonalAdjuster(period=288), season, len(t), disturbance) < 0.2


def test_two_cycles_and_one_wild_row():
    season, wild = wave(np.arange(3 * 288), 288), 1e9 * (np.arange(576) == 100)
    assert leftover(SeasonalAdjuster(period=288), season, 576, wild) < 0.3


def test_a_level_shift_passes_in_full():
    x = wave(np.arange(2000), 24) + noise(2000)
    adjuster = SeasonalAdjuster(period=24).fit(x[:1000])
    shifted = adjuster.transform(x[1000:] + 3)
    np.testing.assert_allclose(shifted - adjuster.transform(x[1000:]), 3)


def test_training_rows_are_no_calmer_than_fresh_ones():
    # With four cycles of a rough profile, a fit in sample would leave 3/4 of the
    # noise variance, where fresh rows have 5/4.
    x = np.tile(5 * noise(500, seed=1), 8) + noise(4000)
    adjuster = SeasonalAdjuster(period=500)
    training, fresh = adjuster.fit_transform(x[:2000]), adjuster.transform(x[2000:])
    assert 0.9 < training.var() / fresh.var() < 1.3


def test_noise_gets_no_season():
    x = np.random.default_rng(0).normal(size=(1000, 40))
    profiles = SeasonalAdjuster(period=24).fit(x).seasonal_[0]
    assert profiles.any(axis=0).sum() <= 2


def test_daily_and_weekly():
    index = pd.date_range("2026-01-05", periods=5 * 168, freq="h")
    season = pd.Series(
        wave(index.hour, 24) * np.where(index.day_of_week < 5, 1, 0.3), index
    )
    both = SeasonalAdjuster(period=["7D", "1D"])
    assert leftover(both, season, 4 * 168) < 0.5
    assert both.periods_ == (24, 168)
    assert leftover(SeasonalAdjuster(period="1D"), season, 4 * 168) > 1.2


@pytest.mark.parametrize("period", ["1D", 48, pd.Timedelta(hours=24)])
def test_phase_follows_the_local_clock_through_gaps_and_clock_changes(period):
    index = pd.date_range("2026-03-01", "2026-04-10", freq="30min", tz="Europe/Prague")
    index = index[np.random.default_rng(1).random(len(index)) < 0.8]
    season = pd.Series(wave(index.hour + index.minute / 60, 24), index)
    adjuster = SeasonalAdjuster(period=period)
    assert leftover(adjuster, season, 800) < 0.2
    live = season[1200:]
    np.testing.assert_array_equal(
        adjuster.transform(live), adjuster.transform(live.tz_convert("UTC"))
    )


def test_jittered_stamps_do_not_drift():
    seconds = 300 * np.arange(40 * 288) + 2 * noise(40 * 288, seed=3)
    season = pd.Series(wave(seconds, 86_400), pd.to_datetime(seconds, unit="s"))
    assert leftover(SeasonalAdjuster(period=288), season, 5 * 288) < 0.2


@pytest.mark.parametrize(
    ("index", "period"),
    [
        (pd.date_range("1990", periods=600, freq="MS"), 12),
        (pd.period_range("1990", periods=600, freq="M"), 12),
        (pd.period_range("1900", periods=600, freq="Q"), 4),
        (pd.bdate_range("2024-01-01", periods=600), 5),
        (pd.timedelta_range(0, periods=600, freq="s"), 10),
    ],
)
def test_row_counts_on_calendars(index, period):
    season = pd.Series(wave(np.arange(600), period), index).drop(index[450:453])
    assert leftover(SeasonalAdjuster(period=period), season, 400) < 0.3


def test_rows_without_stamps_follow_the_last_stamp():
    x = pd.Series(
        wave(np.arange(500), 24), pd.date_range("2026", periods=500, freq="h")
    )
    adjuster = SeasonalAdjuster(period="1D").fit(x[:410])
    assert np.ptp(adjuster.transform(x[410:].to_numpy())) < 1e-6


def test_a_fractional_period():
    season = wave(np.arange(1500), 52.18)
    assert leftover(SeasonalAdjuster(period=52.18), season, 1000) < 0.2


def test_multiplicative_season_scales_with_the_level():
    factor = 1 + wave(np.arange(2400), 24)
    x = 100 * factor[:1200] * np.exp(0.05 * noise(1200))
    adjuster = SeasonalAdjuster(period=24, model="multiplicative").fit(x)
    doubled = adjuster.transform(200 * factor[1200:])
    assert doubled.std() / doubled.mean() < 0.05 * 2 / np.sqrt(50)
    with pytest.raises(ValueError, match="negative at row 0"):
        adjuster.fit(-x)


def test_multiplicative_counts_with_zeros():
    counts = np.random.default_rng(0).poisson(3 * wave(np.arange(4800), 24))
    out = SeasonalAdjuster(period=24, model="multiplicative").fit_transform(counts)
    means = out.reshape(-1, 24).mean(axis=0)
    assert (counts == 0).any()
    assert means.max() / means.min() < 1.5


def test_seasonal_spread_is_evened_out():
    t = np.arange(200 * 24)
    x = wave(t, 24) + noise(len(t)) * (1 + 0.4 * wave(t + 6, 24))
    out = SeasonalAdjuster(period=24, spread=True).fit(x[:2400]).transform(x[2400:])
    spreads = out.reshape(-1, 24).std(axis=0)
    assert spreads.max() / spreads.min() < 1.6


def test_a_shift_under_a_seasonal_spread_does_not_become_a_season():
    t = np.arange(200 * 24)
    x = noise(len(t)) * (1 + 0.4 * wave(t, 24))
    adjuster = SeasonalAdjuster(period=24, spread=True).fit(x[:2400])
    moved = adjuster.transform(x[2400:] + 100) - adjuster.transform(x[2400:])
    np.testing.assert_allclose(moved[480:], 100, atol=0.1)


def test_detrend_follows_growth_and_not_a_step():
    t = np.arange(3000)
    x = wave(t, 24) + 0.01 * t + 10 * (t > 900) + noise(3000)
    out = SeasonalAdjuster(period=24, detrend=True).fit(x[:2000]).transform(x[2000:])
    assert abs(np.polyfit(t[2000:], out[:, 0], 1)[0]) < 0.001


@pytest.mark.parametrize("model", ["additive", "multiplicative"])
def test_components(model):
    t = np.arange(2400)
    level = 50 + 20.0 * (t >= 1200)
    season = wave(t, 24) - wave(t, 24).mean()
    x = level + season * (1 if model == "additive" else level / 50) + 0.3 * noise(2400)
    adjuster = SeasonalAdjuster(period=24, model=model).fit(x)
    trend, seasonal, remainder = (p[:, 0] for p in adjuster.decompose(x).values())
    combine = np.sum if model == "additive" else np.prod
    np.testing.assert_allclose(combine([trend, seasonal, remainder], axis=0), x)
    assert np.abs(trend - level)[abs(t - 1200) > 50].max() < 0.5
    np.testing.assert_allclose(seasonal[:24], adjuster.seasonal_[0][:, 0], atol=0.1)
    np.testing.assert_allclose(adjuster.trend_[[0, -1], 0], [50, 70], atol=0.5)


@pytest.mark.parametrize(
    ("shape", "period", "cycles"),
    [
        (wave, 7, 30),
        (wave, 24, 10),
        (wave, 100, 10),
        (wave, 1440, 7),
        (lambda t, period: 10.0 * (t % period == 5), 60, 20),
        (lambda t, period: wave(t, period) + 30 * (t > 1000), 288, 7),
        (lambda t, period: wave(t, period) + wave(t + 3, period / 2), 48, 20),
    ],
)
def test_auto_finds_the_period(shape, period, cycles):
    t = np.arange(period * cycles)
    adjuster = SeasonalAdjuster().fit(shape(t, period) + noise(len(t)))
    assert adjuster.periods_ == (period,)


def test_auto_finds_day_and_week():
    index = pd.date_range("2026-01-05", periods=6 * 168, freq="h")
    x = wave(index.hour, 24) - 3 * (index.day_of_week > 4) + noise(len(index))
    assert SeasonalAdjuster().fit(pd.Series(x, index)).periods_ == (24, 168)


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_auto_finds_nothing_in_noise(memory):
    series = [lfilter([1], [1, -memory], noise(2000, seed)) for seed in range(10)]
    assert sum(bool(SeasonalAdjuster().fit(x).periods_) for x in series) <= 1


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(ValueError, match="two cycles of 24"):
        SeasonalAdjuster(period=24).fit(noise(40))
    with pytest.raises(ValueError, match="no timestamps"):
        SeasonalAdjuster(period="1D").fit(noise(400))
    days = pd.Series(noise(100), pd.bdate_range("2026-01-05", periods=100))
    with pytest.raises(ValueError, match="skip hours or days"):
        SeasonalAdjuster(period=5).fit(days).transform([0.0])
