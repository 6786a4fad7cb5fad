import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from scipy.signal import lfilter
from sklearn.covariance import LedoitWolf
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from sktime_cpd.preprocessing import Whitener

CORRELATION = np.array([[1, 0.9, 0.5], [0.9, 1, 0.3], [0.5, 0.3, 1]])


def sample(n_rows=4000, seed=0):
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal([5, 0, 9], CORRELATION, n_rows) * [1e-3, 1, 1e6]


def off_white(rows):
    return np.abs(np.cov(rows.T) - np.eye(rows.shape[1])).max()


def test_the_three_methods_against_their_definitions():
    X = sample()
    zca, pca, diagonal = (
        Whitener(method=method, shrinkage=None).fit_transform(X)
        for method in ("zca", "pca", "diagonal")
    )
    root = fractional_matrix_power(np.corrcoef(X.T), -0.5)
    np.testing.assert_allclose(diagonal, scale(X), atol=1e-9)
    np.testing.assert_allclose(zca, scale(X) @ root, atol=1e-9)
    np.testing.assert_allclose(
        abs(pca), abs(scale(PCA().fit_transform(scale(X)))), atol=1e-8
    )


def test_auto_shrinkage_is_ledoit_wolf():
    X = sample(60)
    fitted = Whitener().fit(X)
    assert fitted.shrinkage_ == pytest.approx(LedoitWolf().fit(scale(X)).shrinkage_)
    expected = (X - fitted.mean_) @ fitted.whitening_.T
    np.testing.assert_allclose(fitted.transform(X), expected, atol=1e-9)


@pytest.mark.parametrize("method", ["zca", "pca"])
@pytest.mark.parametrize("shrinkage", [None, "auto"])
@pytest.mark.parametrize("robust", [False, True])
def test_singular_data(method, shrinkage, robust):
    a, b, _ = sample(200).T
    odd = np.column_stack([a, a, b, a + b, np.full(200, 7.0), b > 1.5])
    wide = np.random.default_rng(1).normal(size=(8, 20))
    for X in (odd, wide):
        fitted = Whitener(method=method, shrinkage=shrinkage, robust=robust).fit(X)
        assert np.abs(fitted.transform(X)).max() < 20
        np.testing.assert_allclose(
            fitted.inverse_transform(fitted.transform(X + 1)), X + 1
        )


def test_robust_withstands_outliers_that_no_column_shows():
    X = sample(1000)
    X[::10, 1] *= -1
    fresh = sample(seed=1)
    assert off_white(Whitener().fit(X).transform(fresh)) > 0.3
    assert off_white(Whitener(robust=True).fit(X).transform(fresh)) < 0.25


def test_a_wild_row_and_a_step_are_left_out():
    X = sample()
    X[100, 0] = 1e9
    X[2500:, 1] += 8
    assert off_white(Whitener().fit(X).transform(sample(seed=1))) < 0.12


@pytest.mark.parametrize("method", ["zca", "pca"])
def test_rows_with_a_gap_are_still_white(method):
    train, live = sample(), sample(seed=1)
    train[::7, 0] = train[::5, 2] = live[:, 1] = np.nan
    out = Whitener(method=method).fit(train).transform(live)
    present = ~np.isnan(out).any(axis=0)
    assert present.sum() == 2
    assert off_white(out[:, present]) < 0.12


def test_inverse_of_a_row_with_a_gap():
    X = sample(500)
    X[::9, 1] = np.nan
    fitted = Whitener().fit(X)
    np.testing.assert_allclose(fitted.inverse_transform(fitted.transform(X)), X)


@pytest.mark.parametrize("order", [2, "auto"])
def test_autoregression_recovers_the_innovations(order):
    shocks = np.random.default_rng(0).normal(size=6000)
    x = lfilter([1], [1, -0.6, -0.3], shocks)
    fitted = Whitener(ar_order=order).fit(x[:5000])
    np.testing.assert_allclose(fitted.ar_coefficients_[0, :2], [0.6, 0.3], atol=0.05)
    assert np.std(fitted.transform(x[5000:])[:, 0] - shocks[5000:]) < 0.06


def test_a_long_stretch_of_outliers_keeps_the_forecast_bounded():
    rng = np.random.default_rng(0)
    smooth = lfilter([1], np.poly([0.9] * 4), rng.normal(size=3000))
    fitted = Whitener(ar_order=4).fit(smooth)
    assert np.abs(fitted.transform(1e4 * rng.normal(size=3000))).max() < 1e7


def test_a_wild_row_does_not_echo():
    x = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=2000))
    x[1500] = 1e9
    out = Whitener(ar_order=1).fit(x[:1000]).transform(x[1000:])
    assert np.flatnonzero(np.abs(out) > 5).tolist() == [500]
