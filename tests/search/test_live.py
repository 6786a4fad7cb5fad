import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from sktime_cpd import HierarchicalSearch
from sktime_cpd.search import (
    Bernoulli,
    BernoulliInterference,
    Exponential,
    Family,
    Gaussian,
    Hypotheses,
    Poisson,
    SimulatedSource,
    TableSource,
)

TRUTH = Exponential(benign_rate=1, anomalous_rates=[1000])
TOLD = Exponential(benign_rate=1, min_anomalous_rate=500.5)
FAINT = Gaussian(benign_mean=0, benign_std=1, anomalous_mean=(1.5, math.inf))


def runs(truth, n_processes, n_targets, n_runs, **settings):
    """Return the results of searches for random targets, and how many were wrong."""
    search = HierarchicalSearch(
        **{"family": truth, "n_anomalies": n_targets} | settings
    )
    rng, results, wrong = np.random.default_rng(0), [], 0
    for _ in range(n_runs):
        targets = rng.choice(n_processes, n_targets, replace=False).tolist()
        probe = SimulatedSource(truth, targets, random_state=rng)
        results.append(search.search(probe, n_processes))
        wrong += set(results[-1].anomalies) != set(targets)
    return results, wrong


def allowed(n_runs, rate=0.02):
    return stats.binom.ppf(0.999, n_runs, rate)


def algorithm_1(draw, levels, size, n_initial):
    """The paper's Algorithm 1 for rates of 1 and at least 30, from its equations."""

    def estimate(level, y):
        return max(2**level + 29, len(y) / sum(y) if y else 0)

    def ratio(level, rate, y):
        return sum(math.log(rate / 2**level) - (rate - 2**level) * x for x in y)

    level, index = levels, 0
    while True:
        if level:
            children = [2 * index, 2 * index + 1]
            drawn = [[draw(level - 1, j) for _ in range(size)] for j in children]
            scores = [ratio(level - 1, estimate(level - 1, y), y) for y in drawn]
            if max(scores) > 0:
                level, index = level - 1, children[np.argmax(scores)]
                continue
        else:
            seen, score = [draw(0, index) for _ in range(n_initial)], 0
            while 0 <= score <= math.log(levels / 0.01):
                y = draw(0, index)
                score += ratio(0, estimate(0, seen), [y])
                seen.append(y)
            if score > 0:
                return index, score
        level, index = min(level + 1, levels), index // 2


@pytest.mark.parametrize(("size", "n_initial"), [(1, 0), (2, 3)])
def test_the_walk_is_algorithm_1(size, n_initial):
    search = HierarchicalSearch(
        family=Exponential(benign_rate=1, min_anomalous_rate=30),
        n_anomalies=1,
        internal_test="fixed",
        sample_size=size,
        n_initial=n_initial,
        threshold=math.log(4 / 0.01),
    )

    def sampler(seed):
        # Each node has its own stream, so the order within a test does not matter.
        streams, calls = {}, []

        def draw(level, index):
            key = (seed, level, index)
            calls.append(key)
            rate = 2**level + 39 * (seed % 16 >> level == index)
            rng = streams.setdefault(key, np.random.default_rng(key))
            return rng.exponential(1 / rate)

        return draw, calls

    for seed in range(60):
        (draw, calls), (again, expected) = sampler(seed), sampler(seed)

        def probe(node, draw=draw):
            return draw(4 - node.depth, min(node.leaves) // len(node.leaves))

        result, (target, score) = (
            search.search(probe, 16),
            algorithm_1(again, 4, size, n_initial),
        )
        assert (result.anomalies, sorted(calls)) == ([target], sorted(expected))
        assert result.evidence == [pytest.approx(score)]
        assert result.n_samples == len(result.walk) == len(calls)


def test_the_active_test_samples_the_leader_until_a_threshold():
    # Each sample's ratio is y - 1/2, and the thresholds are at log(2 * 3) = 1.79.
    family = Gaussian(benign_mean=0, benign_std=1, anomalous=[(1, 1)], pooling="none")
    samples = iter([0.0, 1.5, -1.5, 1.5, 1.5, 0.9, 0.0])
    search = HierarchicalSearch(family=family, confidence=0.75, min_divergence=0)
    walk = search.search(lambda node: next(samples), 4).walk
    assert walk["start"].tolist() == [0, 2, 2, 0, 0, 0, 0]
    assert walk["statistic"][:6].tolist() == pytest.approx([-0.5, 1, -1, 0.5, 1.5, 1.9])
    assert walk["depth"].tolist() == [1] * 6 + [2]


@pytest.mark.parametrize(
    ("settings", "n_targets", "published"),
    [
        ({"internal_test": "fixed"}, 1, 17.9),
        ({"leaf_test": "gllr"}, 1, 13.5),
        ({"policy": "irw", "family": TRUTH}, 1, 13.4),
        ({"policy": "ds"}, 1, 67),
        ({"policy": "cbrw"}, 1, 18.1),
        ({"leaf_test": "gllr"}, 5, 66.0),
    ],
)
def test_samples_are_those_of_the_authors(settings, n_targets, published):
    results, wrong = runs(TRUTH, 128, n_targets, 150, **{"family": TOLD} | settings)
    samples = [result.n_samples for result in results]
    assert np.mean(samples) <= 1.05 * published + 3 * stats.sem(samples)
    assert wrong <= allowed(150, 0.01)


def test_means_miss_the_interference_that_likelihoods_find():
    truth, told = BernoulliInterference(amplitudes=[10]), BernoulliInterference()
    assert runs(truth, 32, 1, 40, family=told)[1] <= allowed(40)
    assert runs(truth, 32, 1, 40, family=told, policy="cbrw")[1] > 25


class Lifetimes(Family):
    """A user's family with an interval: the scale of a Rayleigh distribution."""

    def hypotheses(self, node):
        return Hypotheses(1.0, [3.0], bounds=(3.0, math.inf))

    def log_density(self, y, parameter):
        return -2 * np.log(parameter) - y**2 / (2 * parameter**2)

    def sample(self, parameter, size, rng):
        return rng.rayleigh(parameter, size)

    def summarize(self, y, hypotheses):
        return (y**2,)

    def maximize(self, n, totals, hypotheses):
        y = math.sqrt(totals[0] / n)
        scale = max(y / math.sqrt(2), hypotheses.bounds[0])
        return n * (self.log_density(y, scale) - self.log_density(y, 1.0)), scale


@pytest.mark.parametrize(
    "family",
    [
        Poisson(benign_rate=np.geomspace(0.1, 100, 21)),
        Exponential(benign_rate=5, max_anomalous_rate=0.5),
        Bernoulli(benign_probability=0.02),
        Bernoulli(
            benign_probability=0.1, anomalous_probabilities=[0.9], pooling="none"
        ),
        Gaussian(benign_mean=3, benign_std=1, anomalous_std=(4, math.inf)),
        Gaussian(benign_mean=3, benign_std=1, anomalous=[(-2, 1), (9, 2)]),
        Lifetimes(),
    ],
)
@pytest.mark.parametrize(
    "settings", [{}, {"n_anomalies": None}, {"policy": "ds", "leaf_test": "gllr"}]
)
def test_every_family_finds_two_targets(family, settings):
    assert runs(family, 21, 2, 10, cost=0.001, **settings)[1] <= allowed(10, 0.01)


@pytest.mark.parametrize("n_processes", [1, 2, 3, 7])
@pytest.mark.parametrize("policy", ["hds", "irw", "ds", "cbrw"])
def test_any_share_of_any_number_is_found(n_processes, policy):
    for n_targets in range(n_processes + 1):
        settings = {"policy": policy, "n_anomalies": None, "cost": 1e-5}
        (result,), wrong = runs(TRUTH, n_processes, n_targets, 1, **settings)
        assert not wrong
        assert result.status == ("found" if n_targets else "none")


def test_fixed_sample_sizes_grow_with_the_level():
    family = Exponential(benign_rate=1, min_anomalous_rate=8)
    walk = runs(family, 64, 1, 1, internal_test="fixed")[0][0].walk
    tests = walk[walk["test"] == "children"]
    turns = (tests[["start", "stop"]].diff() != 0).any(axis=1).cumsum()
    sizes = tests.groupby(["depth", turns]).size().groupby("depth").min()
    assert sizes.is_monotonic_decreasing
    assert sizes[1] > 10 * sizes[6]


def test_an_unknown_number_keeps_both_error_bounds():
    for n_targets in (0, 1):
        results, _ = runs(FAINT, 6, n_targets, 200, n_anomalies=None, cost=0.02)
        wrong = sum(len(result.anomalies) != n_targets for result in results)
        assert wrong <= allowed(200, 0.04 * (1 + n_targets))


def test_a_long_search_of_benign_processes_stays_undecided():
    search = HierarchicalSearch(
        family=FAINT, n_anomalies=1, max_samples=2000, cost=0.05
    )
    probes = [SimulatedSource(FAINT, random_state=seed) for seed in range(20)]
    results = [search.search(probe, 2) for probe in probes]
    quiet = [result for result in results if not result.anomalies]
    # At a constant threshold, all twenty would name somebody.
    assert len(quiet) >= 20 - allowed(20, 0.1)
    assert {(x.status, x.n_samples) for x in quiet} == {("undecided", 2000)}


def test_missing_samples_and_the_end_of_data_leave_it_undecided():
    search = HierarchicalSearch(family=TOLD)
    for probe in (lambda node: math.nan, TableSource(np.ones((1, 4)), pool=np.min)):
        result = search.search(probe, 4)
        assert (result.status, result.anomalies) == ("undecided", [])


def test_declared_processes_leave_the_probes():
    source, nodes = SimulatedSource(TRUTH, [4, 5]), []
    search = HierarchicalSearch(family=TOLD, n_anomalies=2)
    result = search.search(lambda node: nodes.append(node) or source(node), 16)
    later = nodes[result.walk["declared"].argmax() + 1 :]
    assert len(later[0].leaves) == 7
    assert not any(result.anomalies[0] in node.leaves for node in later)


def test_a_faint_anomaly_below_blind_nodes_costs_less_than_a_scan():
    family = Poisson(benign_rate=1, min_anomalous_rate=20)
    results, wrong = runs(family, 4096, 1, 10)
    assert wrong <= allowed(10)
    assert np.mean([result.n_samples for result in results]) < 4096 / 10


def test_a_huge_tree_is_never_built():
    family = Exponential(benign_rate=1, min_anomalous_rate=1e14)
    probe = SimulatedSource(family, [2**39 + 5])
    tracemalloc.start()
    result = HierarchicalSearch(family=family, n_anomalies=1).search(probe, 2**40)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.anomalies == [2**39 + 5]
    assert peak < 500_000


@pytest.mark.parametrize(
    ("settings", "probe", "n_processes", "message"),
    [
        ({}, lambda node: "1", 8, "one number"),
        ({}, lambda node: None, 8, "one number"),
        ({}, lambda node: -1, 8, "cannot explain"),
        ({}, lambda node: math.inf, 8, "cannot explain"),
        ({}, np.ones(3), 8, "probe must be a function"),
        ({}, len, None, "n_processes must be"),
        ({}, SimulatedSource(TRUTH, [8]), 8, "lacks"),
        ({"tree": {"a": "r", "b": "r"}}, len, 8, "tree has 2"),
        ({"family": None}, len, 8, "needs a family"),
        ({"family": Poisson}, len, 8, "family must be an instance"),
        ({"n_anomalies": 9}, len, 8, "n_anomalies must be at most"),
        ({"family": BernoulliInterference(), "policy": "irw"}, len, 8, "exactly one"),
    ],
)
def test_misuse_is_named(settings, probe, n_processes, message):
    search = HierarchicalSearch(**{"family": TOLD} | settings)
    with pytest.raises((ValueError, TypeError), match=message):
        search.search(probe, n_processes)
