"""The paper's own form, against its equations solved by SciPy."""

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.metrics.pairwise import rbf_kernel

from sktime_cpd import KLIEPDetector
from sktime_cpd.datasets import make_noise, make_steps
from sktime_cpd.evaluation import run_lengths

PAPER = {"preprocess": False, "fit_intercept": False, "min_support": 0}
N_OLD, N_NEW, SIGMA, NEVER = 30, 5, 40.0, 1e6


def equation_7(old, new, numerator, n_basis):
    """Return the sum over the new window of the log ratio that solves problem 5."""
    above, below = (old, new) if numerator == "reference" else (new, old)

    def basis(rows):
        return rbf_kernel(rows, above[-n_basis:], gamma=1 / (2 * SIGMA**2))

    A, b = basis(above), basis(below).mean(axis=0)
    alpha = minimize(
        lambda alpha: (-np.log(A @ alpha).sum(), -A.T @ (1 / (A @ alpha))),
        np.full(n_basis, 1 / b.sum()),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * n_basis,
        constraints={"type": "eq", "fun": lambda alpha: b @ alpha - 1},
        options={"ftol": 1e-12, "maxiter": 500},
    ).x
    return np.log(basis(new) @ alpha).sum()


@pytest.mark.parametrize("after_alarm", ["adapt", "reset"])
@pytest.mark.parametrize(
    ("numerator", "n_basis", "n_columns"),
    [("reference", 21, 1), ("reference", 8, 2), ("test", 4, 1), ("test", 5, 2)],
)
def test_the_statistic_is_the_papers(numerator, n_basis, n_columns, after_alarm):
    # Persistent, heavy-tailed and on two scales: any preparation of rows would show.
    noise = np.random.default_rng(0).standard_t(4, size=(321, n_columns))
    X = 100 + (noise[1:] + noise[:-1]) * [10, 3][:n_columns]
    X[280:] += 40
    detector = KLIEPDetector(
        **PAPER,
        numerator=numerator,
        rule="two-sided",
        window=N_NEW,
        reference_window=N_OLD,
        sigma=SIGMA,
        n_basis=n_basis,
        threshold=NEVER,
        after_alarm=after_alarm,
    ).fit(X[:200])
    found = detector.transform_scores(X[200:])["score"].to_numpy() * NEVER
    windows = [np.split(X[t - N_OLD - N_NEW : t], [N_OLD]) for t in range(231, 321)]
    g = np.array([equation_7(*pair, numerator, n_basis) for pair in windows])
    expected = [abs(g[t] - g[t - N_OLD : t].mean()) for t in range(N_OLD, len(g))]
    assert detector.n_basis_ == n_basis
    assert max(expected) > 0.5
    # A gap of 1e-6 in the objective leaves about its root in a row's log ratio.
    np.testing.assert_allclose(found[-len(expected) :], expected, atol=N_NEW * 1e-3)


@pytest.mark.parametrize(
    "switch",
    [
        {"preprocess": False},
        {"fit_intercept": False},
        {"min_support": 0},
        {"numerator": "reference"},
    ],
    ids=str,
)
def test_each_switch_works_alone(switch):
    small = {"window": 8, "reference_window": 100, "n_basis": (3, 6)}
    detector = KLIEPDetector(arl=60, after_alarm="reset", **small, **switch)
    X = make_noise(14_000, "correlated")[:, :2]
    detector.fit(X[:2000])
    # The range that is promised; 200 alarms measure the ratio to 7%.
    assert 0.7 < run_lengths(detector, X[2000:]).mean / 60 < 1.5

    live = X[2000:2600].copy()
    live[np.random.default_rng(0).random(live.shape) < 0.1] = np.nan
    live[300] = 1e9
    assert detector.transform_scores(live)["score"].between(0, 1e6).all()
    expected = detector.explain(live)["alarm"].tolist()
    assert [t for t, row in enumerate(live) if detector.step(row)] == expected


def test_the_papers_settings_for_its_synthetic_series_find_a_step():
    X = 100 + 2 * make_steps([0, 3], 400)[0]
    settings = {"sigma": 125, "n_basis": 17, "window": 25, "rule": "two-sided"}
    detector = KLIEPDetector(**PAPER, **settings, arl=5000).fit(X[:350])
    why = detector.explain(X)
    assert why["kind"].tolist() == ["level up"]
    assert 400 <= why["alarm"][0] < 425


def test_more_centres_than_numerator_rows_are_warned_of():
    settings = {"window": 5, "n_basis": 210, "sigma": 1, "threshold": 9}
    with pytest.warns(UserWarning, match="n_basis=210 counts as 5"):
        assert KLIEPDetector(**settings).fit(make_noise(300)).n_basis_ == 5
    detector = KLIEPDetector(**settings, numerator="reference")
    assert detector.fit(make_noise(40)).n_basis_ == 210
