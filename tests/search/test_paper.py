"""The search in the paper's own form, against its equations and its figures."""

import math

import numpy as np
import pytest
from scipy import stats

from sktime_cpd import HierarchicalSearch
from sktime_cpd.search import BernoulliInterference, Exponential, Gaussian
from tests.search.test_live import TOLD, TRUTH, allowed, runs

LEVELS = 4


def as_printed(n_processes):
    return {
        "leaf_warm_start": False,
        "restarts": False,
        "min_divergence": 0,
        "threshold": math.log(math.log2(n_processes) / 0.01),
    }


def algorithm_1(draw, rates, sizes, n_initial):
    """Benign rates are 1, and anomalous ones in ``rates``, or at least 30 if None."""

    def ratio(level, rate, y):
        return sum(math.log(rate / 2**level) - (rate - 2**level) * x for x in y)

    def estimate(level, y):
        if rates is None:
            return max(2**level + 29, len(y) / sum(y) if y else 0)
        return max((2**level - 1 + r for r in rates), key=lambda r: ratio(level, r, y))

    level, index = LEVELS, 0
    while True:
        if level:
            children, size = [2 * index, 2 * index + 1], sizes[level - 1]
            drawn = [[draw(level - 1, j) for _ in range(size)] for j in children]
            scores = [ratio(level - 1, estimate(level - 1, y), y) for y in drawn]
            if max(scores) > 0:
                level, index = level - 1, children[np.argmax(scores)]
                continue
        else:
            seen, score = [draw(0, index) for _ in range(n_initial)], 0
            while 0 <= score <= math.log(LEVELS / 0.01):
                y = draw(0, index)
                score += ratio(0, estimate(0, seen), [y])
                seen.append(y)
            if score > 0:
                return index, score
        level, index = min(level + 1, LEVELS), index // 2


def sampler(seed, excess):
    """Each node has its own stream, so the order within a test does not matter."""
    streams, calls = {}, []

    def draw(level, index):
        key = (seed, level, index)
        calls.append(key)
        rate = 2**level + excess * (seed % 16 >> level == index)
        return streams.setdefault(key, np.random.default_rng(key)).exponential(1 / rate)

    return draw, calls


def is_algorithm_1(seed, rates, sizes, n_initial, **changes):
    anomalous = {"anomalous_rates": rates} if rates else {"min_anomalous_rate": 30}
    search = HierarchicalSearch(
        family=Exponential(benign_rate=1, **anomalous),
        n_anomalies=1,
        internal_test="fixed",
        sample_size=sizes,
        n_initial=n_initial,
        **as_printed(16) | changes,
    )
    excess = rates[0] - 1 if rates else 39
    (draw, calls), (again, expected) = sampler(seed, excess), sampler(seed, excess)

    def probe(node):
        return draw(LEVELS - node.depth, min(node.leaves) // len(node.leaves))

    result = search.search(probe, 16)
    assert result.n_samples == len(result.walk) == len(calls)
    target, score = algorithm_1(again, rates, np.resize(sizes, LEVELS), n_initial)
    got = (result.anomalies, sorted(calls), result.evidence)
    return got == ([target], sorted(expected), [pytest.approx(score)])


@pytest.mark.parametrize(
    ("rates", "sizes", "n_initial"),
    [(None, 1, 0), (None, [2], 3), ([8, 20], [1, 2, 3, 5], 1)],
)
def test_the_walk_is_algorithm_1(rates, sizes, n_initial):
    assert all(is_algorithm_1(seed, rates, sizes, n_initial) for seed in range(40))


@pytest.mark.parametrize("switch", ["leaf_warm_start", "restarts"])
def test_each_switch_departs_from_algorithm_1(switch):
    # The anomaly is so faint that some walks step back a hundred times.
    case = ([2.5, 4], 1, 0)
    seeds = (x for x in range(60) if not is_algorithm_1(x, *case, **{switch: True}))
    assert is_algorithm_1(next(seeds), *case)


def test_the_active_test_samples_the_leader_until_a_threshold():
    # Each sample's ratio is y - 1/2, and the thresholds are at log(2 * 3) = 1.79.
    family = Gaussian(benign_mean=0, benign_std=1, anomalous=[(1, 1)], pooling="none")
    samples = iter([0.0, 1.5, -1.5, 1.5, 1.5, 0.9, 0.0])
    search = HierarchicalSearch(family=family, confidence=0.75, min_divergence=0)
    walk = search.search(lambda node: next(samples), 4).walk
    assert walk["start"].tolist() == [0, 2, 2, 0, 0, 0, 0]
    assert walk["statistic"][:6].tolist() == pytest.approx([-0.5, 1, -1, 0.5, 1.5, 1.9])
    assert walk["depth"].tolist() == [1] * 6 + [2]


FIXED = {"internal_test": "fixed", "n_initial": 1}
HEAVY_HITTER = (TRUTH, TOLD)
INTERFERENCE = (BernoulliInterference(amplitudes=[10]), BernoulliInterference())


@pytest.mark.parametrize(
    ("scenario", "settings", "n_processes", "n_targets", "published"),
    [
        (HEAVY_HITTER, FIXED, 8, 1, 8.9),
        (HEAVY_HITTER, FIXED, 128, 1, 17.9),
        (HEAVY_HITTER, {"leaf_test": "gllr"}, 128, 1, 13.5),
        (HEAVY_HITTER, {"policy": "irw"}, 128, 1, 13.4),
        (HEAVY_HITTER, {"policy": "ds"}, 128, 1, 67),
        (HEAVY_HITTER, {"leaf_test": "gllr"}, 128, 5, 66.0),
        # Its figure for the fixed test hangs on sample sizes that are not published.
        (INTERFERENCE, {"leaf_test": "gllr"}, 128, 1, 24.7),
        (INTERFERENCE, {"policy": "irw"}, 128, 1, 21.0),
    ],
)
def test_samples_are_those_of_the_authors(
    scenario, settings, n_processes, n_targets, published
):
    truth, told = scenario
    family = truth if settings.get("policy") == "irw" else told
    settings = as_printed(n_processes) | settings | {"family": family}
    results, wrong = runs(truth, n_processes, n_targets, 150, **settings)
    samples = [result.n_samples for result in results]
    # The published figures are rounded, and have a sampling error of their own.
    assert abs(np.mean(samples) - published) <= published / 50 + 3 * stats.sem(samples)
    assert wrong <= allowed(150, 0.01)


def test_our_cbrw_is_no_weaker_a_baseline_than_that_of_the_authors():
    results, wrong = runs(TRUTH, 128, 1, 150, family=TOLD, policy="cbrw")
    # It must visit seven levels, and may need both children at each.
    assert 7 * 1.5 < np.mean([result.n_samples for result in results]) <= 18.1
    assert wrong <= allowed(150, 0.01)


def test_means_miss_the_interference_that_likelihoods_find():
    truth, told = BernoulliInterference(amplitudes=[10]), BernoulliInterference()
    assert runs(truth, 32, 1, 40, family=told)[1] <= allowed(40)
    assert runs(truth, 32, 1, 40, family=told, policy="cbrw")[1] > 25
