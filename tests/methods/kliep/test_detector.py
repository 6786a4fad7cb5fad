"""What KLIEPDetector does beyond the contract of all detectors."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV

from sktime_cpd import KLIEPDetector
from sktime_cpd.datasets import make_noise, make_steps
from sktime_cpd.evaluation import run_lengths

SHORT = {"window": 2, "min_support": 0, "sigma": 1}


def quick(**settings):
    """Return a detector without search or calibration, and hardly any false alarm."""
    return KLIEPDetector(**{"threshold": 16, "sigma": 0.7, "n_basis": 10} | settings)


def alarms(detector, X, n_train=500):
    return detector.fit(X[:n_train]).predict(X)["ilocs"].tolist()


@pytest.mark.parametrize(
    ("noise", "settings"),
    [
        ("lognormal", {}),
        ("ar_0.8", {"after_alarm": "reset"}),
        ("correlated", {"rule": "two-sided"}),
        ("poisson", {"lags": 2, "window": 20}),
    ],
)
def test_the_run_length_is_near_its_target(noise, settings):
    X = make_noise(63_000, noise, random_state=0)
    detector = KLIEPDetector(arl=200, **settings).fit(X[:3000])
    # The range that is promised; 300 alarms measure the ratio to 6%.
    assert 0.7 < run_lengths(detector, X[3000:]).mean / 200 < 1.5


def test_the_interval_covers_the_run_length_of_a_persistent_series():
    covered = 0
    for seed in range(20):
        X = make_noise(30_400, "ar_0.8", random_state=seed)
        detector = quick(threshold=None, arl=100, window=10, reference_window=60)
        low, high = detector.fit(X[:400]).arl_interval_
        covered += low < run_lengths(detector, X[400:]).mean < high
        assert high / low < 10
    # A 90% interval falls below this in one of a hundred such trials.
    assert covered >= 15


def test_anomalies_of_one_or_two_rows_need_a_short_window():
    x = make_noise(9000)[:, 0]
    starts = np.arange(3250, 9000, 500)
    for number, start in enumerate(starts):
        x[start : start + 1 + number % 2] += 12
    short = alarms(KLIEPDetector(**SHORT), x, 3000)
    assert set(starts) <= set(short)
    # Fewer than one false alarm is expected.
    assert len(short) <= len(starts) + 4
    late = np.array(alarms(KLIEPDetector(sigma=1), x, 3000), dtype=int)
    assert not np.isin(starts, late[:, None] - np.arange(10)).any()


def test_only_without_the_bound_does_a_larger_anomaly_score_more():
    def statistics(min_support):
        detector = KLIEPDetector(**SHORT, threshold=1e6)
        detector.set_params(min_support=min_support).fit(make_noise(500))
        bursts = (detector.transform_scores([size] * 2) for size in (12.0, 24.0))
        return [detector.threshold_ * burst["score"].max() for burst in bursts]

    assert statistics(1) == pytest.approx([2 * np.log(250)] * 2, rel=0.01)
    small, large = statistics(0)
    assert 2 * np.log(250) < small
    assert small < large


def test_without_the_bound_the_interval_allows_for_unseen_tails():
    X = make_noise(202_000, "student_t")
    detector = KLIEPDetector(**SHORT, arl=100_000).fit(X[:2000])
    assert detector.arl_interval_[0] < run_lengths(detector, X[2000:]).mean < 50_000


def test_the_search_is_kept_and_does_not_prefer_the_widest_kernel():
    detector = quick(sigma=[0.02, 0.7, 30], n_basis=[3, 12, 500])
    with pytest.warns(UserWarning, match="n_basis=500 counts as 35"):
        detector.fit(make_noise(600))
    search = pickle.loads(pickle.dumps(detector)).search_
    assert isinstance(search, GridSearchCV)
    assert search.param_grid["n_basis"] == [3, 12, 35]
    assert search.best_params_ == {"sigma": 0.7, "n_basis": detector.n_basis_}
    assert detector.get_fitted_params()["sigma"] == 0.7
    assert quick().fit(make_noise(600)).search_ is None


def test_labelled_changes_select_the_width():
    rng = np.random.default_rng(0)
    x = np.append(rng.normal(size=600), rng.choice([-1.0, 0.0, 1.0], 300))
    detector = quick(sigma=[0.05, 0.7])
    assert detector.fit(x, np.arange(900) >= 600).sigma_ == 0.05
    assert detector.fit(x[:600]).sigma_ == 0.7


@pytest.mark.parametrize("rule", ["direct", "two-sided"])
@pytest.mark.parametrize(
    ("level", "spread", "kind"),
    [(5, 1, "level up"), (-5, 1, "level down"), (0, 8, "spread up")],
)
def test_a_clear_change_is_dated_and_named_once(rule, level, spread, kind):
    X = make_steps([0, level], 700, spreads=[1, spread])[0]
    why = quick(rule=rule).fit(X[:500]).explain(X)
    assert why["kind"].tolist() == [kind]
    assert 700 <= why["alarm"][0] < 735
    assert abs(why["onset"][0] - 700) <= 5


def test_the_onset_counts_missing_rows():
    X = make_steps([0, 8], 700)[0]
    X[702:750] = np.nan
    assert quick().fit(X[:500]).explain(X)["onset"].tolist() == [700]


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_the_kernel_follows_the_scale_of_a_new_regime(factor):
    X = make_steps([0, 0, 5 * factor], 700, spreads=[1, factor, factor])[0]
    first, second = alarms(quick(), X)
    assert 700 <= first < 740
    assert 1400 <= second < 1415


def test_a_change_soon_after_an_alarm_is_found():
    X = make_noise(1000)
    X[700:760] += 8
    first, second = alarms(quick(), X)
    assert 700 <= first < 710
    assert 760 <= second < 775


def test_a_new_regime_may_be_autocorrelated():
    x = make_noise(6000)[:, 0]
    x[700:] = 10 + lfilter([1], [1, -0.9], x[700:])
    assert len(alarms(quick(), x)) <= 2
    assert len(alarms(quick(ar_order=0), x)) > 10


def test_lags_show_a_change_of_dynamics():
    # Negative correlation at an unchanged variance hardly shows in single rows.
    shocks = np.random.default_rng(1).normal(size=(200, 100))
    streams = lfilter([np.sqrt(1 - 0.9**2)], [1, 0.9], shocks)
    found = []
    for lags in (0, 1):
        detector = quick(threshold=None, sigma=0.5, lags=lags).fit(make_noise(2000))
        found.append(sum(len(detector.predict(x)) > 0 for x in streams))
    # Three times the largest standard error of a difference of two counts in 200.
    assert found[1] - found[0] > 3 * np.sqrt(2 * 200 / 4)


def test_a_wider_spread_is_found_in_many_columns():
    X = np.random.default_rng(0).normal(size=(900, 30))
    X[700:] *= 1.5
    (alarm,) = alarms(quick(), X)
    assert 700 <= alarm < 735


def test_a_column_that_goes_missing_and_returns_is_no_change():
    X = make_noise(3000, "correlated")
    X[800:1800, :3] = np.nan
    assert alarms(quick(), X) == []


def test_only_a_burst_of_outliers_alarms():
    x = make_noise(1500)[:, 0]
    x[[600, 700, 701]] = x[1200:1208] = 1e9
    assert [row // 10 for row in alarms(quick(), x)] == [120]
    assert alarms(quick(min_support=20), x) == []


def test_a_constant_that_turns_noisy_alarms_once():
    x = np.append(np.zeros(700), make_noise(2000))
    (alarm,) = alarms(KLIEPDetector(arl=1e6, sigma=0.7, n_basis=5), x)
    assert 700 <= alarm < 735


def test_a_missing_row_after_fit_raises_no_alarm():
    x = make_noise(600)[:, 0]
    x[-3:] += 50
    assert quick(threshold=0.5).fit(x).predict([np.nan]).empty


@pytest.mark.parametrize("after_alarm", ["adapt", "reset"])
def test_chunks_agree_with_lags_gaps_and_many_alarms(after_alarm):
    rng = np.random.default_rng(0)
    X = np.hstack([make_noise(2500, "ar_0.8", random_state=seed) for seed in (1, 2)])
    X[rng.random(X.shape) < 0.1] = np.nan
    detector = quick(threshold=4, lags=1, rule="two-sided", after_alarm=after_alarm)
    expected = detector.fit(X[:500]).predict(X[500:])["ilocs"].tolist()
    assert len(expected) > 10
    assert [t for t, row in enumerate(X[500:]) if detector.step(row)] == expected


@pytest.mark.parametrize(
    "bad",
    [
        {"window": 1},
        {"window": 10**9},
        {"reference_window": 5},
        {"sigma": []},
        {"sigma": [1, -1]},
        {"n_basis": 2.5},
        {"min_support": -1},
        {"fit_intercept": "no"},
        {"numerator": "older"},
        {"preprocess": None},
        {"ar_order": 2, "preprocess": False},
        {"rule": "both"},
        {"lags": -1},
        {"ar_order": "long"},
    ],
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}.* must be"):
        quick(**bad).fit(make_noise(100))


def test_windows_that_would_not_fit_in_memory_are_refused():
    with pytest.raises(ValueError, match="Lower lags or reference_window"):
        quick(lags=100, reference_window=100_000).fit(make_noise(100))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 5, "reference_window": 10, "arl": 1e6}, "no change can reach"),
        ({"reference_window": 35, "after_alarm": "reset"}, "more often than arl"),
    ],
)
def test_windows_too_short_for_the_run_length_are_warned_of(settings, message):
    with pytest.warns(UserWarning, match=message):
        KLIEPDetector(sigma=0.7, n_basis=5, **settings).fit(make_noise(1000))
