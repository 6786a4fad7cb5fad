import numpy as np
import pandas as pd
import pytest

from sktime_cpd import LatencyShiftDetector
from sktime_cpd.datasets import make_noise
from tests.methods.latency.test_detector import gamma
from tests.registry import rows

SPREAD = 2.5 * np.sqrt(30)


@pytest.mark.parametrize("after_alarm", ["adapt", "reset"])
@pytest.mark.parametrize("noise", ["gaussian", "ar_0.8"])
def test_all_scales_share_one_run_length(noise, after_alarm):
    x = np.exp(3 + 0.3 * make_noise(1_020_000, noise, random_state=3))
    detector = LatencyShiftDetector(arl=5000, horizon=20_000, after_alarm=after_alarm)
    assert 0.5 < 200 / len(detector.fit(x[:20_000]).predict(x[20_000:])) < 2


def test_a_step_too_small_for_the_models_is_found_and_dated():
    x = gamma(12_000, 1) + 0.25 * SPREAD * (np.arange(12_000) >= 6000)
    settings = {"arl": 1e7, "report": "onset"}
    assert not len(LatencyShiftDetector(**settings).fit(gamma(5000)).predict(x))
    detector = LatencyShiftDetector(**settings, horizon=10_000).fit(gamma(5000))
    # Such a step's place is uncertain by some 16 / 0.25**2 rows, and by a bucket.
    np.testing.assert_allclose(rows(detector.predict(x)), [6000], atol=400)


def test_the_score_of_a_long_scale_is_the_two_sample_statistic():
    size, decay, past = 100, 20, gamma(400)
    x = gamma(12 * decay, 1) + np.repeat([0, 6], 6 * decay)
    settings = {"model_size": size, "decay": decay, "threshold": 1, "robust": False}
    one, several = (
        LatencyShiftDetector(family="gaussian", horizon=horizon, **settings)
        .fit(past)
        .transform_scores(x)["score"]
        .iloc[-1]
        for horizon in (None, 10_000)
    )

    def chi_square(a, b):
        level = (a.mean() - b.mean()) ** 2 * (1 / a.var() + 1 / b.var())
        spread = (a.var() - b.var()) ** 2 / (a.var() * b.var())
        return (level + spread) / 2 / (1 / len(a) + 1 / len(b))

    both = np.append(past, x)
    borders = range(len(past), len(both) - decay, decay)
    best = max(chi_square(both[:border], both[border:]) for border in borders)
    assert several > one
    assert several == pytest.approx(best * 2 * decay / size**2)


def test_shifts_within_one_block_are_told_apart():
    x = gamma(2000, 1) * np.repeat([1, 4, 16, 1], [1000, 30, 30, 940])
    detector = LatencyShiftDetector(arl=1e7, horizon=5000, report="onset")
    assert rows(detector.fit(gamma(3000)).predict(x)) == [1000, 1030, 1060]


def test_the_horizon_may_be_a_duration():
    x = pd.Series(gamma(3000), pd.date_range("2026", periods=3000, freq="min"))
    one, two = (
        LatencyShiftDetector(threshold=0.01, horizon=horizon).fit(x[:1000])
        for horizon in ("1D", 1440)
    )
    pd.testing.assert_frame_equal(one.transform_scores(x), two.transform_scores(x))
    with pytest.raises(ValueError, match="horizon must be"):
        LatencyShiftDetector(horizon=100).fit(x)
