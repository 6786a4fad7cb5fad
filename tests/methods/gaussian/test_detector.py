import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from sktime_cpd import GaussianCUSUM
from sktime_cpd._methods.gaussian.ratio import gaussian_ratio
from sktime_cpd.datasets import make_noise, make_steps
from sktime_cpd.evaluation import run_lengths


def textbook(threshold):
    x = make_noise(1000, random_state=0)
    detector = GaussianCUSUM(
        threshold=threshold,
        direction="up",
        spread=False,
        robust=False,
        ar_order=0,
        after_alarm="reset",
    )
    return detector.fit((x - x.mean()) / x.std(ddof=1))


@pytest.mark.parametrize(("threshold", "known"), [(4, 336), (5, 931)])
def test_textbook_run_lengths(threshold, known):
    measured = run_lengths(textbook(threshold), make_noise(4_000_000, random_state=1))
    assert measured.mean == pytest.approx(known, rel=3 / np.sqrt(measured.n_alarms))


def test_textbook_statistic_is_pages_recursion():
    x = make_noise(3000, random_state=1)[:, 0]
    total, expected = 0.0, []
    for value in x:
        total = max(0.0, total + value - 0.5)
        expected.append(total / 4)
        total *= total < 4
    np.testing.assert_allclose(
        textbook(4).transform_scores(x)["score"], expected, atol=1e-9
    )


@pytest.mark.parametrize("after_alarm", ["adapt", "reset"])
@pytest.mark.parametrize("noise", ["lognormal", "ar_0.95", "correlated"])
def test_calibrated_run_length(noise, after_alarm):
    X = make_noise(120_000, noise, random_state=0)
    detector = GaussianCUSUM(arl=200, after_alarm=after_alarm).fit(X[:20_000])
    # The reference holds 100 runs and the test 500: a standard error of 0.11.
    assert abs(np.log(run_lengths(detector, X[20_000:]).mean / 200)) < 0.33


def test_fit_predict_dates_each_step():
    extra = 0
    for seed in range(10):
        X, y = make_steps([0, 3, 0, 3, 6], 200, random_state=seed)
        onsets = GaussianCUSUM(report="onset").fit_predict(X)["ilocs"]
        assert all(abs(onsets - change).min() <= 5 for change in y["ilocs"])
        extra += len(onsets) - len(y)
    # One false alarm is expected in 10,000 rows; five have a chance of 0.4%.
    assert extra < 5


@pytest.mark.parametrize(
    ("level", "spread", "kind"),
    [
        (3, 1, "level up"),
        (-3, 1, "level down"),
        (0, 2.5, "spread up"),
        (0, 0.3, "spread down"),
    ],
)
def test_kind_and_column_are_named(level, spread, kind):
    rng, names = np.random.default_rng(0), ["a", "b", "c"]
    detector = GaussianCUSUM().fit(
        pd.DataFrame(rng.normal(size=(2000, 3)), columns=names)
    )
    firsts = []
    for _ in range(21):
        X = rng.normal(size=(220, 3))
        X[20:, 1] = level + spread * X[20:, 1]
        first = detector.explain(X).iloc[0]
        firsts.append((first["kind"], first["columns"][0]))
    assert firsts.count((kind, "b")) > 10


def test_direction_and_min_shift_narrow_what_alarms():
    X, _ = make_steps([0, -3], 1000)
    assert GaussianCUSUM(direction="up", spread=False).fit(X[:900]).predict(X).empty
    assert len(GaussianCUSUM(direction="down").fit(X[:900]).predict(X)) == 1
    X, _ = make_steps([0, 0.5], 5000)
    small, large = (
        GaussianCUSUM(min_shift=shift, after_alarm="reset")
        .fit(X[:5000])
        .predict(X[5000:])
        for shift in (0.5, 3)
    )
    assert len(small) > 3 * len(large)


def test_labelled_ratio_is_scipys_on_the_columns_present():
    means = np.array([[0.0, 0.0], [1.0, -1.0]])
    covariances = np.array([np.eye(2), [[2, 0.8], [0.8, 1]]])
    ratios = gaussian_ratio((means, covariances), np.array([[0.3, 2], [0.3, np.nan]]))
    whole = [
        multivariate_normal(m, c).logpdf([0.3, 2])
        for m, c in zip(means, covariances, strict=True)
    ]
    part = [multivariate_normal(m, c).logpdf(0.3) for m, c in [(0, 1), (1, 2)]]
    np.testing.assert_allclose(ratios[:, 0], [whole[1] - whole[0], part[1] - part[0]])


def test_a_labelled_change_alarms_at_its_start_and_its_end():
    X, _ = make_steps([0, 2, 0, 2, 0], 500)
    detector = GaussianCUSUM().fit(X[:1500], np.repeat([0, 1, 0], 500))
    why = detector.explain(X[1200:])
    np.testing.assert_allclose(why["onset"], [300, 800], atol=10)
    assert why["kind"].tolist() == ["level up", "return"]


@pytest.mark.parametrize("shift", [0.5, 4])
def test_a_lasting_labelled_change_stays_quiet(shift):
    X, _ = make_steps([0, shift], 2000)
    detector = GaussianCUSUM().fit(X, np.repeat([0, 1], 2000))
    alarms = detector.predict(make_noise(100_000, random_state=1) + shift)
    # Ten false alarms are allowed on average, and twenty have a chance of 0.3%.
    assert 1 <= len(alarms) <= 20


def test_labels_without_a_visible_change_keep_the_run_length():
    X = make_noise(140_000, random_state=0)
    detector = GaussianCUSUM(arl=200, after_alarm="reset")
    detector.fit(X[:40_000], np.repeat([0, 1], 20_000))
    assert abs(np.log(run_lengths(detector, X[40_000:]).mean / 200)) < 0.33


def test_a_spike_is_not_dated_by_another_column():
    X = np.random.default_rng(0).normal(size=(2040, 2))
    X[2000:, 0] += 2
    X[2030, 1] = 30
    # No CUSUM reaches this threshold.
    detector = GaussianCUSUM(spikes=True, threshold=1e4, arl=1e6).fit(X[:2000])
    why = detector.explain(X[2000:])
    assert why[["alarm", "onset"]].to_numpy().tolist() == [[30, 30]]
    assert why["columns"][0][0] == 1


def test_the_budget_raises_the_limit_for_spikes():
    x = np.random.default_rng(0).normal(size=6000)
    x[2050::100] = 8
    fixed, online = (
        GaussianCUSUM(spikes=True, calibration=calibration).fit(x[:2000])
        for calibration in ("fixed", "online")
    )
    assert len(fixed.predict(x[2000:])) >= 40
    # The limit of about 4 has doubled after three alarms, far below the allowance.
    assert len(online.update_predict(x[2000:])) <= 5
    assert online.step(100.0)
