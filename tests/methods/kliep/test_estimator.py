"""KLIEP against SciPy's optimiser and against ratios known in closed form."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

from sktime_cpd.ratio import KLIEP

every_solver = pytest.mark.parametrize("solver", ["exchange", "gradient"])


def two_samples(n, shift=1.0, scale=1.0, columns=1, seed=0):
    X = np.random.default_rng(seed).normal(size=(2 * n, columns))
    X[:n] = shift + scale * X[:n]
    return X, np.repeat([1, 0], n)


@every_solver
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize(("columns", "sigma"), [(1, 0.5), (3, 1.5)])
def test_reaches_the_constrained_optimum(solver, fit_intercept, columns, sigma):
    X, y = two_samples(80, 0.5, columns=columns)
    model = KLIEP(sigma=sigma, n_basis=12, min_support=0, solver=solver)
    model.set_params(fit_intercept=fit_intercept).fit(X, y)

    basis = rbf_kernel(X, model.centers_, gamma=1 / (2 * sigma**2))
    if fit_intercept:
        basis = np.column_stack([basis, np.ones(len(X))])
    A, b = basis[y == 1], basis[y == 0].mean(axis=0)
    best = minimize(
        lambda alpha: -np.log(A @ alpha).mean(),
        np.full(len(b), 1 / b.sum()),
        method="SLSQP",
        bounds=[(1e-12, None)] * len(b),
        constraints={"type": "eq", "fun": lambda alpha: b @ alpha - 1},
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    assert best.success
    assert -1e-7 < -best.fun - model.score(X, y) < model.tol
    assert (model.weights_ >= 0).all()
    assert model.predict(X[y == 0]).mean() == pytest.approx(1)
    expected = basis[:, :12] @ model.weights_ + model.intercept_
    np.testing.assert_allclose(model.predict(X), expected)


@every_solver
def test_recovers_a_gaussian_ratio(solver):
    X, y = two_samples(3000, 0.5, 0.6)
    model = KLIEP(sigma=0.6, n_basis=30, solver=solver, tol=1e-3).fit(X, y)
    fresh = two_samples(20_000, 0.5, 0.6, seed=1)[0][:20_000]
    truth = norm.logpdf(fresh[:, 0], 0.5, 0.6) - norm.logpdf(fresh[:, 0])
    # With k effective weights, the squared error is near k (1/n + 1/n); k is below 10.
    assert np.mean((model.log_ratio(fresh) - truth) ** 2) < 10 * 2 / 3000
    divergence = -np.log(0.6) + (0.6**2 + 0.5**2 - 1) / 2
    # Three standard errors of the normalisation, whose variance is E[w] - 1 over n.
    error = 3 * np.sqrt((np.exp(truth).mean() - 1) / 3000)
    assert model.score(fresh, np.ones(20_000)) == pytest.approx(divergence, abs=error)


def test_grid_search_is_likelihood_cross_validation():
    grid = {"sigma": [0.02, 0.4, 20.0]}
    changed = GridSearchCV(KLIEP(n_basis=20), grid).fit(*two_samples(300, 0, 0.4))
    assert changed.best_params_ == {"sigma": 0.4}
    same = GridSearchCV(KLIEP(n_basis=20), grid).fit(*two_samples(300, 0))
    assert same.best_params_ == {"sigma": 20.0}


def test_a_far_centre_has_a_bounded_weight():
    X, y = two_samples(50, 0)
    X[0] = 12
    plain = KLIEP(sigma=1.0, min_support=0).fit(X, y)
    assert plain.predict(X[:1])[0] > 1e10
    model = KLIEP(sigma=1.0).fit(X, y)
    # One row in 50, over the one denominator row in 50 that the kernel is granted.
    assert model.predict(X[:1])[0] == pytest.approx(1, abs=0.1)
    assert model.predict(X[y == 0]).mean() == pytest.approx(1)


@every_solver
def test_samples_that_do_not_overlap_give_finite_logs(solver):
    X, y = two_samples(50, 1e6)
    model = KLIEP(sigma=1.0, n_basis=5, solver=solver).fit(X, y)
    assert np.isfinite(model.log_ratio(X)).all()
    assert 10 < np.median(model.predict(X[:50])) <= 50**2


def test_ties_leave_a_usable_width():
    X, y = np.zeros((2000, 1)), np.repeat([1, 0], 1000)
    assert KLIEP().fit(X, y).predict([[0]]) == pytest.approx(1)
    X[:200] = X[1000:1100] = 1
    ratios = KLIEP().fit(X, y).predict([[0], [1]])
    np.testing.assert_allclose(ratios, [0.8 / 0.9, 2], rtol=0.03)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_default_width_follows_the_units(factor):
    X, y = two_samples(100)
    scaled = KLIEP().fit(factor * X, y).score(factor * X, y)
    assert scaled == pytest.approx(KLIEP().fit(X, y).score(X, y), abs=1e-4)


def test_memory_is_linear_in_the_rows():
    X, y = two_samples(20_000)
    model = KLIEP(n_basis=20).fit(X[::100], y[::100])
    tracemalloc.start()
    model.fit(X, y).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 100


@every_solver
def test_too_few_steps_warn(solver):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        KLIEP(solver=solver, max_iter=1).fit(*two_samples(100))


@pytest.mark.parametrize(
    "bad", [{"sigma": 0}, {"n_basis": 10**6}, {"solver": "newton"}, {"min_support": -1}]
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}.* must be"):
        KLIEP(**bad).fit(*two_samples(10))


def test_a_failed_fit_keeps_the_last_one():
    X, y = two_samples(30)
    model = KLIEP().fit(X, y)
    saved = pickle.dumps(model)
    with pytest.raises(ValueError, match="one class"):
        model.fit(np.hstack([X, X]), 0 * y)
    assert pickle.dumps(model) == saved


def test_scikit_learn_checks_pass():
    results = check_estimator(KLIEP(n_basis=10), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30
