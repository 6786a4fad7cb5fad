"""Each family's divergence against numerical integration or summation."""

import numpy as np
import pytest
from scipy import integrate, stats

from sktime_cpd._methods.latency.divergences import divergence, terms
from sktime_cpd._methods.latency.families import FAMILIES


def ours(family, one, two):
    code = FAMILIES[family].code
    return divergence(code, terms(code, 1e-9, *one), terms(code, 1e-9, *two))


def integrated(p, q):
    """Add up both directions, each over its own quantiles."""

    def one_way(p, q):
        def log_ratio(z):
            x = p.ppf(stats.norm.cdf(z)) if z < 0 else p.isf(stats.norm.sf(z))
            return (p.logpdf(x) - q.logpdf(x)) * stats.norm.pdf(z)

        return integrate.quad(log_ratio, -9, 9, epsabs=1e-11, epsrel=1e-8)[0]

    return one_way(p, q) + one_way(q, p)


@pytest.mark.parametrize(
    ("one", "two"),
    [
        ((30, 2.5e-3), (44, 2.5e-3)),
        ((30, 1.0), (30, 1.04)),
        ((0.4, 3.0), (2.0, 1.0)),
        ((7.9, 1.0), (8.1, 1.0)),
        ((5, 1e-4), (100, 10.0)),
    ],
)
def test_gamma(one, two):
    p, q = (stats.gamma(shape, scale=scale) for shape, scale in (one, two))
    expected = integrated(p, q)
    assert ours("gamma", p.stats(), q.stats()) == pytest.approx(expected, rel=1e-6)


def test_a_narrow_gamma_keeps_its_precision():
    # At a shape of 2e13 a Gamma is a Gaussian, and the textbook formula is noise.
    one, two = (225.43, 5e-5**2), (225.43 + 1e-6, 5.1e-5**2)
    assert ours("gamma", one, two) == pytest.approx(ours("gaussian", one, two), 1e-5)


def test_gaussian():
    expected = integrated(stats.norm(-1, 2), stats.norm(0.5, 3))
    assert ours("gaussian", (-1.0, 4.0), (0.5, 9.0)) == pytest.approx(expected)


def test_lognormal():
    p, q = stats.lognorm(0.5, scale=np.exp(3)), stats.lognorm(0.8, scale=np.exp(3.4))
    assert ours("lognormal", (3.0, 0.25), (3.4, 0.64)) == pytest.approx(
        integrated(p, q)
    )


@pytest.mark.parametrize(
    ("family", "means", "support"),
    [("poisson", (3.0, 7.5), range(80)), ("bernoulli", (0.025, 0.3), range(2))],
)
def test_discrete(family, means, support):
    p, q = (getattr(stats, family).pmf(support, mean) for mean in means)
    expected = stats.entropy(p, q) + stats.entropy(q, p)
    assert ours(family, (means[0], 1.0), (means[1], 1.0)) == pytest.approx(expected)
