import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from sktime_cpd import LatencyShiftDetector
from sktime_cpd.datasets import make_noise
from tests.registry import rows

PAPER = {"model_size": 500, "decay": 75, "threshold": 1.5e-2, "robust": False}


def gamma(n, seed=0):
    return np.random.default_rng(seed).gamma(30, 2.5, n)


def paper_divergences(x, past, size, decay):
    """Equations 2 to 5, with one pair of raw sums per model."""

    def parameters(model):
        s1, s2 = model[:2] / (model[2] + 1)
        return (s2 - s1**2) / s1, s1**2 / (s2 - s1**2)

    def kl(a1, b1, a2, b2):
        gammas = special.gammaln(b2) - special.gammaln(b1)
        logs = special.digamma(b1) * (b1 - b2) + b2 * np.log(a2 / a1)
        return logs + gammas - b1 + a1 * b1 / a2

    moments = np.array([past.mean(), np.square(past).mean()])
    ages = range((size - 1) // decay * decay, -1, -decay)
    models = [np.append(moments * (age + 1), age) for age in ages]
    previous, result = parameters(models[0]), []
    for value in x:
        for model in models:
            model += [value, value**2, 1]
        current = parameters(models[0])
        result.append(kl(*current, *previous) + kl(*previous, *current))
        if models[-1][2] == decay:
            models.append(np.append(models[-1][:2] / (decay + 1), 0))
        if models[0][2] == size:
            previous = parameters(models.pop(0))
    return np.array(result)


@pytest.mark.parametrize(("size", "decay"), [(500, 75), (120, 30), (100, 70)])
def test_scores_and_alarms_are_those_of_the_papers_equations(size, decay):
    past, x = gamma(400), gamma(4000, 1) * np.repeat([1, 2, 1, 1.3], 1000)
    settings = {"model_size": size, "decay": decay, "threshold": 0.1}
    detector = LatencyShiftDetector(**PAPER | settings, rearm_threshold=1e-3).fit(past)
    expected = paper_divergences(x, past, size, decay)
    scores = detector.transform_scores(x)["score"]
    np.testing.assert_allclose(0.1 * scores, expected, rtol=1e-6, atol=1e-10)
    alarms = paper_alarms(expected, 0.1, 1e-3)
    assert len(alarms) >= 2
    assert rows(detector.predict(x)) == alarms


def paper_alarms(divergences, threshold, rearm, heard=()):
    """Section 4B: an alarm or the neighbour's report disarms until convergence."""
    alarms, armed = [], True
    for row, divergence in enumerate(divergences):
        armed &= row not in heard
        if armed and divergence > threshold:
            alarms.append(row)
        armed = divergence < rearm or (armed and divergence <= threshold)
    return alarms


def test_a_neighbours_report_disarms_as_in_the_paper():
    past, x = gamma(400), gamma(4000, 1) * np.repeat([1, 2, 1, 2], 1000)
    divergences = paper_divergences(x, past, 500, 75)
    alone = paper_alarms(divergences, 0.1, 1e-3)
    heard = alone[0] - 1
    expected = paper_alarms(divergences, 0.1, 1e-3, [heard])
    assert expected == alone[1:] != []
    settings = PAPER | {"threshold": 0.1, "rearm_threshold": 1e-3}
    detector = LatencyShiftDetector(**settings).fit(past).update(x[:heard]).suppress()
    assert [heard + row for row in rows(detector.predict(x[heard:]))] == expected


def test_under_reset_the_models_return_to_the_reference_on_rearming():
    past, x = gamma(400), gamma(4000, 1) * np.repeat([1, 2], [1000, 3000])
    expected, start = [], 0
    while start < len(x):
        divergences = paper_divergences(x[start:], past, 500, 75)
        alarm = np.argmax(divergences > 0.1)
        converged = np.flatnonzero(divergences[alarm:] < 1e-3)
        expected += [start + alarm] * bool(alarm)
        start += alarm + converged[0] + 1 if alarm and len(converged) else len(x)
    settings = PAPER | {"threshold": 0.1, "rearm_threshold": 1e-3}
    detector = LatencyShiftDetector(**settings, after_alarm="reset").fit(past)
    assert len(expected) > 2
    assert rows(detector.predict(x)) == expected


def test_a_rearm_threshold_of_zero_never_rearms():
    x = gamma(6000, 1) * np.repeat([1, 3, 1], 2000)
    detector = LatencyShiftDetector(**PAPER, rearm_threshold=0).fit(gamma(1000))
    assert len(detector.predict(x)) == 1


def test_by_default_shifts_within_one_model_are_all_found():
    x = gamma(2400, 1) * np.repeat([1, 3, 9, 3], [1000, 120, 280, 1000])
    detector = LatencyShiftDetector(arl=1e7, report="onset").fit(gamma(3000))
    np.testing.assert_allclose(rows(detector.predict(x)), [1000, 1120, 1400], atol=2)


@pytest.mark.parametrize("noise", ["gaussian", "ar_0.8"])
def test_run_length(noise):
    x = np.exp(3 + 0.4 * make_noise(1_020_000, noise, random_state=3))
    detector = LatencyShiftDetector(arl=5000).fit(x[:20_000])
    assert 0.5 < 200 / len(detector.predict(x[20_000:])) < 2
    assert 0 < detector.rearm_threshold_ < detector.threshold_


def test_links_share_the_false_alarms_equally():
    noises = [make_noise(1_020_000, kind)[:, 0] for kind in ("gaussian", "ar_0.8")]
    X = 100 + np.column_stack([noises[0][::-1], noises[1]])
    detector = LatencyShiftDetector(arl=5000).fit(X[:20_000])
    assert detector.link_thresholds_[1] > 4 * detector.link_thresholds_[0]
    counts = detector.explain(X[20_000:])["columns"].str[0].value_counts()
    assert len(counts) == 2
    assert counts.between(50, 200).all()


@pytest.mark.parametrize(
    ("n_rows", "settings", "sizes"),
    [
        (5000, {}, (500, 75)),
        (200, {}, (100, 15)),
        (20, {}, (40, 6)),
        (5000, {"arl": 400}, (100, 15)),
        (200, {"decay": 150}, (1000, 150)),
        (2000, {"model_size": 4000}, (4000, 600)),
    ],
)
def test_sizes(n_rows, settings, sizes):
    detector = LatencyShiftDetector(**settings).fit(gamma(n_rows))
    assert (detector.model_size_, detector.decay_) == sizes
    assert 0 < detector.threshold_ < 10


@pytest.mark.parametrize(
    ("family", "before", "after"),
    [
        ("gamma", stats.gamma(30), stats.gamma(30, scale=1.3)),
        ("lognormal", stats.lognorm(0.5, scale=20), stats.lognorm(0.5, scale=40)),
        ("gaussian", stats.norm(-5, 1), stats.norm(-3.5, 1)),
        ("poisson", stats.poisson(3), stats.poisson(6)),
        ("bernoulli", stats.bernoulli(0.025), stats.bernoulli(0.4)),
    ],
)
def test_each_family_finds_and_sizes_a_shift(family, before, after):
    rng = np.random.default_rng(0)
    x = np.append(before.rvs(4000, random_state=rng), after.rvs(1000, random_state=rng))
    detector = LatencyShiftDetector(family=family, arl=1e6).fit(x[:3000])
    (why,) = detector.explain(x).itertuples()
    assert 4000 <= why.alarm < 4150
    assert abs(why.onset - 4000) < 20
    assert why.kind == "level up"
    assert abs(why.mean_before - before.mean()) < 4 * before.std() / np.sqrt(500)
    error = after.std() / np.sqrt(why.alarm + 1 - why.onset)
    assert abs(why.mean_after - after.mean()) < 4 * error


@pytest.mark.parametrize(("factor", "kind"), [(3, "spread up"), (0.1, "spread down")])
def test_explain_names_the_link_and_its_spread(factor, kind):
    X = pd.DataFrame(gamma(12_000).reshape(-1, 3) + 200, columns=["a", "b", "c"])
    X.loc[3000:, "b"] = 275 + factor * (X.loc[3000:, "b"] - 275)
    why = LatencyShiftDetector(arl=1e6).fit(X[:2000]).explain(X).iloc[0]
    assert (why["columns"], why["kind"]) == (["b"], kind)
    assert abs(why["onset"] - 3000) < 20
    assert why["spread_before"] == pytest.approx(2.5 * np.sqrt(30), rel=0.15)
    assert why["spread_after"] / why["spread_before"] == pytest.approx(factor, rel=0.5)


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
@pytest.mark.parametrize("kind", ["zeros", "all zero", "rounded", "narrow"])
def test_ordinary_oddities(family, kind):
    rng = np.random.default_rng(0)
    x, step = {
        "zeros": (np.round(rng.gamma(1, 1, 4000)), 5),
        "all zero": (np.zeros(4000), 1),
        "rounded": (np.round(rng.normal(20, 0.3, 4000)), 1),
        "narrow": (rng.normal(225.43, 0.05, 4000), 0.15),
    }[kind]
    x[3000:] += step
    detector = LatencyShiftDetector(family=family, arl=1e6).fit(x[:2000])
    (alarm,) = rows(detector.predict(x))
    assert 3000 <= alarm < 3150
    assert np.isfinite(detector.transform_scores(x)["score"]).all()


@pytest.mark.parametrize("after_alarm", ["adapt", "reset"])
def test_a_link_that_was_down_during_fit_is_watched_later(after_alarm):
    X = gamma(8000).reshape(-1, 2)
    X[:2000, 1] = np.nan
    X[3000:, 1] *= 3
    detector = LatencyShiftDetector(arl=1e6, after_alarm=after_alarm).fit(X[:2000])
    assert np.isnan(detector.probe_interval()).tolist() == [False, True]
    assert 3000 <= rows(detector.predict(X))[0] < 3010


def test_a_negative_latency_says_how_to_mark_failed_probes():
    detector = LatencyShiftDetector(threshold=0.01).fit(gamma(500))
    x = pd.Series(gamma(70_001), name="rtt")
    x[70_000] = -1
    detector.step(70.0)
    before = detector.probe_interval()
    for method in (detector.fit, detector.predict, detector.update):
        with pytest.raises(ValueError, match=r"row 70000, column 'rtt'.*probes as NaN"):
            method(x)
    with pytest.raises(ValueError, match="failed probes as NaN"):
        detector.step(-1.0)
    assert detector.probe_interval() == before
    with pytest.raises(ValueError, match="1 for a lost packet"):
        LatencyShiftDetector(family="bernoulli").fit(gamma(100))


@pytest.mark.parametrize(
    "settings",
    [
        {"family": "weibull"},
        {"model_size": 10**9},
        {"decay": 500, "model_size": 500},
        {"decay": 2, "model_size": 10**6},
        {"rearm_threshold": 2, "threshold": 1},
    ],
)
def test_bad_parameters_are_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))} must be"):
        LatencyShiftDetector(**settings).fit(gamma(100))


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("gamma", stats.gamma(3, scale=2)),
        ("lognormal", stats.lognorm(0.5, scale=20)),
        ("gaussian", stats.norm(50, 5)),
        ("poisson", stats.poisson(3)),
        ("bernoulli", stats.bernoulli(0.3)),
    ],
)
def test_probe_interval_is_the_cost_times_a_quantile(family, law):
    detector = LatencyShiftDetector(family=family, model_size=20_000, threshold=1)
    detector.fit(law.rvs(20_000, random_state=0))
    assert detector.probe_interval(0.9, 10) == pytest.approx(10 * law.ppf(0.9), 0.03)
    with pytest.raises(ValueError, match="quantile must be"):
        detector.probe_interval(1.0)


def test_probe_interval_follows_the_stream():
    detector = LatencyShiftDetector(threshold=0.02).fit(gamma(2000))
    before = detector.probe_interval()
    after = detector.update(3 * gamma(1000, 1)).probe_interval()
    assert after / before == pytest.approx(3, rel=0.05)


def test_a_long_past_leaves_no_trace_in_the_sums():
    rng = np.random.default_rng(0)
    fresh, old = (
        LatencyShiftDetector(**PAPER, rearm_threshold=0).fit(gamma(500)) for _ in "ab"
    )
    old.update(1e6 * gamma(75 * 40_000))
    x = rng.normal(225.43, 0.05, 5000)
    one, two = (d.transform_scores(x)["score"][3000:] for d in (fresh, old))
    np.testing.assert_allclose(one, two, rtol=1e-6, atol=1e-9)


def test_a_lone_wild_row_weighs_like_an_ordinary_one():
    detector, x = LatencyShiftDetector().fit(gamma(2000)), gamma(1500, 1)
    ordinary, wild = x.copy(), x.copy()
    ordinary[700], wild[700] = 75 + 2.5 * np.sqrt(30), 1e300
    one, two = (detector.transform_scores(v)["score"] for v in (ordinary, wild))
    np.testing.assert_allclose(one, two, atol=0.02)


def test_the_first_losses_on_a_clean_link_are_dated():
    lost = np.random.default_rng(0).random(5000) < np.repeat([0, 0.2], [4000, 1000])
    why = LatencyShiftDetector(family="bernoulli").fit(lost[:1000]).explain(lost)
    assert why["onset"][0] == lost.argmax()


def test_rearming_above_the_calibrated_threshold_is_refused():
    x = np.random.default_rng(0).gamma(30, 2.5, 3000)
    with pytest.raises(ValueError, match="at most the threshold, which arl puts"):
        LatencyShiftDetector(rearm_threshold=0.05).fit(x)
