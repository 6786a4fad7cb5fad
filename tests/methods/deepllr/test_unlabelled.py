"""What DeepLLR adds to the paper so that it works without labels."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sktime_cpd import DeepLLRCUSUM
from sktime_cpd._baseline.fitting import fit_baselines
from sktime_cpd._cusum.samples import with_past
from sktime_cpd._methods.deepllr import shapes, wander
from sktime_cpd.datasets import inject_change, make_noise, make_steps
from sktime_cpd.evaluation import run_lengths


def shape_evidence(model, innovations):
    out = np.empty((len(shapes.KINDS), len(innovations)))
    shapes.shape_evidence(model, with_past(innovations), out)
    return out


@pytest.fixture(scope="module")
def rows_and_shapes():
    z = make_noise(3000, "correlated")
    return z, shapes.fit_shapes(z, np.full((5, 1), 0.5))


def test_the_view_of_the_values_undoes_the_autoregression(rows_and_shapes):
    z, (filters, whiteners, _) = rows_and_shapes
    values = lfilter([1], [1, -0.5], z.clip(-4, 4), axis=0)
    view = shapes._filtered(filters[1], with_past(z))[-len(z) :]
    np.testing.assert_allclose(view, values, atol=1e-5)
    # The ridge of 0.01 takes 2.5% from variances of 0.4.
    np.testing.assert_allclose(np.cov(whiteners[1] @ values.T), np.eye(5), atol=0.03)


def test_shapes_see_a_change_of_shape_and_no_change_of_scale(rows_and_shapes):
    z, model = rows_and_shapes

    def best_drift(rows):
        return np.nanmean(shape_evidence(model, rows), axis=1).max()

    # A CUSUM rises only where its mean increment is positive.
    assert max(best_drift(z / 3), best_drift(z * 1.5)) < 0
    for kind in ("skew", "tails", "bimodal", "shared_volatility"):
        assert best_drift(inject_change(z, kind, strength=0.95)) > 0.1, kind


def test_an_incomplete_row_has_no_shape_and_spoils_no_other(rows_and_shapes):
    z, model = rows_and_shapes[0][:50].copy(), rows_and_shapes[1]
    z[20, 1] = np.nan
    evidence = shape_evidence(model, z)
    assert np.isnan(evidence[:, 20]).all()
    assert np.isfinite(evidence[:, 22:]).all()


@pytest.fixture(scope="module")
def one_column():
    return DeepLLRCUSUM().fit(make_noise(4000))


def test_a_change_of_shape_alarms_at_its_start_and_at_its_end(one_column):
    exact = 0
    for seed in range(1, 21):
        X = make_noise(700, random_state=seed)
        X[100:500] = inject_change(X[100:500], "bimodal")
        why = one_column.explain(X)
        on_time = (why["alarm"] // 50).tolist() == [2, 10]
        exact += on_time and why["kind"].tolist() == ["tails", "return"]
    assert exact > 10


def test_a_change_to_uniform_is_found(one_column):
    X = np.random.default_rng(1).uniform(-(3**0.5), 3**0.5, (20, 200))
    # The true ratio gains 0.18 nats a row, and so needs about 60 rows.
    assert sum(len(one_column.predict(x)) > 0 for x in X) > 15


def seasons(seed, spreads=(1, 0.5, 1, 1.8, 1, 0.5, 1, 1.8)):
    return make_steps([0] * len(spreads), 500, spreads=spreads, random_state=seed)[0]


def test_only_a_habit_of_mild_changes_counts_as_normal():
    def wanders(X, arl=200):
        return wander.wanders(X, fit_baselines(make_noise(2000), 0, True), arl)

    assert wanders(seasons(0))
    assert not wanders(seasons(0), arl=10_000)
    assert not wanders(seasons(0, [1, 1, 1, 2, 1, 1]))
    assert not wanders(make_steps([0, 4] * 4, 500)[0])
    assert not wanders(make_noise(4000))


def test_reset_keeps_its_run_length_on_a_series_that_keeps_changing():
    def fit(**settings):
        return DeepLLRCUSUM(arl=200, after_alarm="reset", **settings).fit(seasons(0))

    detector, fresh = fit(), [seasons(seed) for seed in range(1, 6)]
    assert not detector.screened_
    # The held-out rows hold 12 runs and the test 100: a standard error of 0.31.
    assert abs(np.log(run_lengths(detector, fresh).mean / 200)) < 3 * 0.31
    assert run_lengths(fit(screen=True), fresh).mean < 50
    assert detector.predict(make_noise(50, random_state=9) + 6)["ilocs"][0] < 30
