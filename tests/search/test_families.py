import math
import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.base import clone

from sktime_cpd.search import (
    Bernoulli,
    BernoulliInterference,
    Envelope,
    Exponential,
    Gaussian,
    Poisson,
    Tree,
)
from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._node import make_node

INF = math.inf


def contrast(family, size=4, removed=()):
    tree = Tree(8)
    return Contrast(family.prepare(tree), make_node(tree, (0, size), 1, removed))


def gllr(contrast, samples):
    totals = np.sum([contrast.summarize(y) for y in samples], axis=0).tolist()
    return contrast.maximize(len(samples), totals)[0]


@pytest.mark.parametrize(
    ("family", "model", "benign", "bounds", "truths"),
    [
        (
            Exponential(benign_rate=1, min_anomalous_rate=6, max_anomalous_rate=20),
            lambda rate: stats.expon(scale=1 / rate),
            *(4, (9, 23), (4, 14, 60)),
        ),
        (
            Poisson(benign_rate=5, max_anomalous_rate=2),
            stats.poisson,
            *(20, (15, 17), (10, 16, 20)),
        ),
        (
            Bernoulli(benign_probability=0.1, min_anomalous_probability=0.5),
            stats.bernoulli,
            *(1 - 0.9**4, (1 - 0.5 * 0.9**3, 1 - 1e-9), (0.3, 0.8)),
        ),
    ],
)
def test_the_gllr_is_scipys_maximum(family, model, benign, bounds, truths):
    for truth in truths:
        y = model(truth).rvs(30, random_state=0)

        def loss(parameter, y=y):
            frozen = model(parameter)
            return -(getattr(frozen, "logpmf", None) or frozen.logpdf)(y).sum()

        options = {"xatol": 1e-9}
        best = optimize.minimize_scalar(loss, bounds=bounds, options=options).fun
        assert gllr(contrast(family), y) == pytest.approx(loss(benign) - best, abs=1e-4)


@pytest.mark.parametrize("truth", [(4, 4), (9, 6), (20, 30), (12, 1)])
def test_the_gaussian_gllr_is_scipys_maximum(truth):
    family = Gaussian(
        benign_mean=1, benign_std=2, anomalous_mean=(4, INF), anomalous_std=(1, 6)
    )
    y = np.random.default_rng(0).normal(*truth, 30)

    def loss(parameter):
        return -stats.norm(*parameter).logpdf(y).sum()

    bounds = [(7, None), (13**0.5, 48**0.5)]
    best = optimize.minimize(loss, [8, 5], bounds=bounds).fun
    assert gllr(contrast(family), y) == pytest.approx(loss((4, 4)) - best, abs=1e-4)


def test_one_sample_does_not_fit_a_vanishing_spread():
    family = Gaussian(
        benign_mean=0, benign_std=1, anomalous_mean=(-INF, -1), anomalous_std=(0, 0.5)
    )
    expected = stats.norm(-1.2, 0.5).logpdf(-1.2) - stats.norm.logpdf(-1.2)
    assert gllr(contrast(family, 1), [-1.2]) == pytest.approx(expected)


def test_the_interference_gllr_follows_equation_27():
    y, wait = np.array([0.5, 3.0, 7.0, 12.0, 30.0]), stats.expon(scale=2.5).pdf
    ratios = [np.log((wait(y + 6) + wait(y - a)) / 2 / wait(y)) for a in (1, 5, 10)]
    node = contrast(BernoulliInterference())
    assert gllr(node, y) == pytest.approx(np.sum(ratios, axis=1).max())
    assert gllr(node, [-1.0]) > 1e6


def test_rates_add_up_over_the_remaining_leaves():
    rates = np.arange(1.0, 9)
    family = Poisson(benign_rate=rates, anomalous_rates=[3 * rates, 100])
    benign, anomalous, _ = contrast(family, 4, removed=[0]).hypotheses
    assert (benign, anomalous) == (2 + 3 + 4, [9 + 4, 9 + 96])


@pytest.mark.parametrize(
    "family",
    [
        Exponential(benign_rate=1, min_anomalous_rate=9),
        Poisson(benign_rate=1, min_anomalous_rate=9),
        Bernoulli(benign_probability=0.1),
        Gaussian(benign_mean=1, benign_std=2, anomalous=[(4, 5)]),
    ],
)
def test_the_divergence_is_the_mean_log_ratio_of_the_samples(family):
    node = contrast(family)
    member = node.hypotheses.anomalous[0]
    y = node.family.sample(member, 4000, np.random.default_rng(0))
    ratios = [node.log_ratio(x, member) for x in y]
    assert node.divergence == pytest.approx(np.mean(ratios), abs=4 * stats.sem(ratios))


@pytest.mark.parametrize("shift", [3, 0.5, 0.15])
def test_fixed_sample_sizes_agree_with_a_closed_form(shift):
    # With two Gaussian children, stepping back is the harder case: Phi(d / 2)^2 > p.
    def needed(p):
        return (2 * stats.norm.ppf(p**0.5) / shift) ** 2

    family = Gaussian(benign_mean=0, benign_std=1, anomalous=[(shift, 1)])
    size = contrast(family, 1).sample_size(2, 0.5, seed=0)
    # The simulated chance has a standard error of 0.015, and sizes step by a fifth.
    assert needed(0.5 - 0.025) <= size <= 1.21 * needed(0.5 + 0.07) + 1


@pytest.mark.parametrize(
    "family",
    [
        Exponential(benign_rate=np.arange(1.0, 4), min_anomalous_rate=9),
        Bernoulli(benign_probability={"a": 0.1}),
        BernoulliInterference(),
        Gaussian(anomalous_std=(3, INF)),
        Envelope(direction="both"),
    ],
)
def test_families_survive_clone_and_pickle(family):
    assert clone(family) == family == pickle.loads(pickle.dumps(family))
    assert family != Poisson()
    assert repr(family).startswith(type(family).__name__)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (Poisson(), "Give it benign_rate"),
        (Poisson(benign_rate=-1), "benign_rate must be from"),
        (Poisson(benign_rate=np.nan), "benign_rate must be from"),
        (Poisson(benign_rate=[1, 2]), "one for each of the 8"),
        (Poisson(benign_rate={0: 1}), "no value for the process 1"),
        (Poisson(benign_rate=5, min_anomalous_rate=3), "above or below"),
        (Poisson(benign_rate=5, anomalous_rates=[]), "non-empty"),
        (Poisson(benign_rate=1, min_anomalous_rate=3, anomalous_rates=[4]), "not both"),
        (Exponential(benign_rate=0), "benign_rate must be"),
        (Bernoulli(benign_probability=2), "from 0 to 1"),
        (Gaussian(benign_mean=0, benign_std=0), "benign_std"),
        (Gaussian(benign_mean=0, benign_std=1, anomalous_mean=3), "pair"),
        (Gaussian(benign_mean=0, benign_std=1, anomalous_mean=(-1, 1)), "contains"),
        (BernoulliInterference(amplitudes=5), "amplitudes"),
        (Envelope(), "fit the search"),
    ],
)
def test_bad_families_are_refused(family, message):
    with pytest.raises(ValueError, match=message):
        family.prepare(Tree(8))
