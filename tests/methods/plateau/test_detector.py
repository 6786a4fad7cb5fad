import numpy as np
import pytest
from sktime.utils.estimator_checks import check_estimator

from sktime_cpd import recipes
from sktime_cpd.datasets import load_rtt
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
