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
