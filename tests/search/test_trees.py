import pickle

import numpy as np
import pandas as pd
import pytest

from sktime_cpd import HierarchicalSearch
from sktime_cpd.search import Leaves, Poisson, SimulatedSource, Tree

PARENTS = {
    **dict.fromkeys(["a1", "a2", "a3"], "a"),
    **{"b1": "b", "a": "north", "b": "north", "c1": "c", "c": "south", "lone": None},
    **dict.fromkeys(["d1", "d2", "d3", "d4", "d5"], "south"),
}
PROCESSES = ["a1", "a2", "a3", "b1", "c1", "lone", "d1", "d2", "d3", "d4", "d5"]
FAMILY = Poisson(benign_rate=1, min_anomalous_rate=40)


def probed(tree, targets):
    nodes, source = [], SimulatedSource(FAMILY, targets)
    search = HierarchicalSearch(family=FAMILY, tree=tree)
    return search.search(lambda node: nodes.append(node) or source(node)), nodes


@pytest.mark.parametrize("binary", [True, False])
def test_every_leaf_of_an_uneven_tree_is_found(binary):
    tree = Tree.from_parents(PARENTS, binary=binary)
    assert len(tree) == len(PROCESSES)
    for target in PROCESSES:
        assert probed(tree, [target])[0].anomalies == [target]


def test_without_halving_only_the_users_groups_are_probed():
    groups = {
        "north": {"a1", "a2", "a3", "b1"},
        "a": {"a1", "a2", "a3"},
        "south": {"c1", "d1", "d2", "d3", "d4", "d5"},
    }
    for target in ("a2", "d5"):
        result, nodes = probed(Tree.from_parents(PARENTS, binary=False), [target])
        for node in nodes[: result.walk["declared"].argmax()]:
            assert set(node.leaves) == groups.get(node.name, {node.name})


def test_levels_come_as_tuples_a_multiindex_or_a_frame():
    rows = [("x", 1, "p"), ("y", 1, "q"), ("x", 2, "r"), ("x", 1, "s")]
    tree = Tree.from_levels(rows)
    assert tree == Tree.from_levels(pd.MultiIndex.from_tuples(rows))
    assert tree == pickle.loads(pickle.dumps(tree)) != Tree.from_levels(rows[::-1])
    frame = pd.DataFrame({"site": list("xyxx"), "net": [1, None, 2, 1]}, list("pqrs"))
    result, nodes = probed(frame, ["s"])
    assert result.anomalies == ["s"]
    assert {"p", "s"} in [set(node.leaves) for node in nodes]


def test_leaves_are_lazy_and_lose_declared_processes():
    leaves = Leaves(Tree(2**60), (0, 2**59), [1])
    assert len(leaves) == 2**59 - 1
    assert np.int64(2**58) in leaves
    assert not any(x in leaves for x in (1, -1, 2**59, "0", None))
    assert repr(leaves).startswith("Leaves(0, 2, 3, ...")
    assert Leaves(Tree(8), (4, 8), [6]).positions.tolist() == [4, 5, 7]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Tree(0), "n_processes"),
        (lambda: Tree(2**70), "n_processes"),
        (lambda: Tree.from_parents({"a": "b", "b": "a"}), "cycle"),
        (lambda: Tree.from_parents({}), "at least one"),
        (lambda: Tree.from_parents(["a"]), "must map"),
        (lambda: Tree.from_levels([("a", 1), ("a", 1)]), "different name"),
        (lambda: Tree.from_levels(["a", "b"]), "tuples"),
    ],
)
def test_bad_trees_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
