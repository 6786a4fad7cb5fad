import numpy as np
import pytest
from sktime.utils.estimator_checks import check_estimator

from sktime_cpd import recipes
from sktime_cpd.datasets import load_rtt, make_noise
from sktime_cpd.evaluation import make_detection_scorer
from tests.registry import rows


def spiky(n, seed=0):
    rng = np.random.default_rng(seed)
    spikes = (rng.random(n) < 0.03) * rng.exponential(20, n)
    return 80 + rng.gamma(4, 0.05, n) + spikes


def onsets(x, **settings):
    return rows(recipes.latency(report="onset", **settings).fit(x[:200]).predict(x))


def test_sktime_checks_pass():
    results = check_estimator(
        recipes.PlateauDetector, raise_exceptions=True, verbose=False
    )
    assert set(results.values()) == {"PASSED"}


def test_both_ends_of_a_short_plateau_are_found_and_bursts_are_not():
    x = spiky(5000)
    x[1000:1012] += 5
    x[2000:2004] += 30
    x[3000:] -= 2
    np.testing.assert_allclose(onsets(x), [1000, 1012, 3000], atol=1)


def test_both_ends_of_congestion_are_found():
    x = spiky(2000)
    x[1000:1100] += 1 + np.random.default_rng(1).exponential(15, 100)
    np.testing.assert_allclose(onsets(x), [1000, 1100], atol=1)


def test_slow_wander_is_absorbed():
    assert onsets(spiky(10_000) + np.linspace(0, 5, 10_000)) == []


def test_lost_probes_do_not_move_the_onset():
    x = spiky(1000)
    x[600:] += 5
    x[601:650] = np.nan
    assert onsets(x) == [600]


def test_explain_gives_the_levels():
    X = np.column_stack([spiky(1000), spiky(1000, 1)])
    X[600:, 1] -= 5
    (why,) = recipes.latency().fit(X[:200]).explain(X).itertuples()
    assert (why.kind, why.columns) == ("level down", [1])
    assert why.level_after - why.level_before == pytest.approx(-5, abs=0.2)


@pytest.mark.parametrize("after_alarm", ["adapt", "reset"])
def test_arl_keeps_its_meaning(after_alarm):
    x = np.random.default_rng(0).gamma(30, 2.5, 210_000)
    detector = recipes.latency(arl=1000, after_alarm=after_alarm).fit(x[:10_000])
    assert 0.5 < 200 / len(detector.predict(x[10_000:])) < 2


def test_arl_takes_over_where_noise_outlasts_min_duration():
    x = np.exp(3 + 0.5 * make_noise(410_000, "ar_0.95", random_state=0))
    detector = recipes.latency(arl=5000, min_duration=5).fit(x[:10_000])
    bare = recipes.latency(threshold=4.5).fit(x[:10_000])
    assert len(detector.predict(x[10_000:])) < 2 * 80 < len(bare.predict(x[10_000:]))


@pytest.mark.parametrize("min_duration", [3, 5, 12])
def test_a_very_large_step_must_last_min_duration(min_duration):
    x = 80 + np.random.default_rng(0).normal(0, 0.1, 1000)
    x[400 : 400 + min_duration - 1] += 100
    x[700:] += 100
    detector = recipes.latency(min_duration=min_duration).fit(x[:200])
    assert rows(detector.predict(x)) == [700 + min_duration - 1]


def test_a_smaller_step_must_last_longer():
    x = 80 + np.random.default_rng(0).normal(0, 0.001, 1000)
    x[700:] += 1.6
    # It is four times half of 1%, and 4.5 - 1 rows of 3.5 nats are needed.
    delay = np.ceil(3.5 * 3.5 / np.log(4))
    assert rows(recipes.latency().fit(x[:200]).predict(x)) == [700 + delay]


@pytest.mark.parametrize(
    ("min_change", "found"), [(None, [400, 700]), ("1%", [700]), (2, [700]), (5, [])]
)
def test_min_change_in_units_or_as_a_share(min_change, found):
    x = np.random.default_rng(0).normal(
        np.repeat([80, 80.3, 82], [400, 300, 300]), 0.01
    )
    assert onsets(x, min_change=min_change) == found


@pytest.mark.parametrize(
    "settings", [{"min_change": "1 ms"}, {"min_change": -1}, {"min_duration": 0}]
)
def test_bad_parameters_are_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))} must be"):
        recipes.latency(**settings).fit(spiky(200))


def test_failed_probes_must_be_nan():
    detector = recipes.latency().fit(spiky(200))
    detector.step(80.0)
    for call in (lambda: detector.step(-1), lambda: detector.predict([80, -1])):
        with pytest.raises(ValueError, match="failed probes as NaN"):
            call()
    assert onsets(spiky(500) - 100, allow_negative=True) == []


def test_the_labelled_traces(data_folder):
    scorer = make_detection_scorer("f1", tolerance=5, early=5)
    files = sorted(data_folder.glob("rtt/*.csv.gz"))
    traces = [(X.to_numpy(), y) for X, y in map(load_rtt, files)]
    f1 = [scorer(recipes.latency(report="onset").fit(X[:200]), X, y) for X, y in traces]
    assert np.median(f1) >= 0.70


def test_congestion_in_the_reference_does_not_deafen_it():
    x = spiky(1000)
    x[60:110] += np.random.default_rng(1).exponential(15, 50) * np.hanning(50)
    x[600:612] += 5
    np.testing.assert_allclose(onsets(x)[-2:], [600, 612], atol=1)
