"""Check what a live search is given."""

import math
from typing import Any

import numpy as np

from sktime_cpd.search._family import Family
from sktime_cpd.search._node import Node
from sktime_cpd.search._settings import check_settings
from sktime_cpd.search._tree import Tree, read_tree


def live_model(search: Any, probe: Any, n_processes: int | None) -> tuple[Tree, Family]:
    """Return the tree and the prepared family of a `HierarchicalSearch`."""
    if not callable(probe):
        raise TypeError(
            f"probe must be a function of a node; got a {type(probe).__name__}. For "
            "recorded rows, use fit and predict, or search.TableSource."
        )
    if search.is_fitted:
        tree = search.tree_
    elif search.tree is not None:
        tree = read_tree(search.tree)
    else:
        tree = Tree(n_processes)  # type: ignore[arg-type]
    if n_processes not in (None, len(tree)):
        raise ValueError(
            f"n_processes is {n_processes!r}, but the tree has {len(tree):,} "
            "processes. Leave n_processes out."
        )
    check_settings(search, len(tree))
    if search.is_fitted:
        return tree, search.family_
    if search.family is None:
        raise ValueError(
            "A live search needs a family, such as search.Poisson(benign_rate=3, "
            "min_anomalous_rate=10), or a fit on normal rows."
        )
    return tree, search.family.prepare(tree)


def read_sample(sample: Any, node: Node, family: Family) -> float:
    """Return what a probe gave as a float, or say what is wrong with it."""
    if not isinstance(sample, float):
        array = np.asarray(sample)
        if array.size != 1 or array.dtype.kind not in "biuf":
            raise TypeError(
                f"probe must return one number, and gave {sample!r:.80} for "
                f"{node.leaves}. Return NaN for a missing sample."
            )
        sample = array.item()
    if math.isinf(sample) or sample < family._lowest:
        raise ValueError(
            f"probe gave {sample} for {node.leaves}, which {type(family).__name__} "
            "cannot explain. Return NaN for a missing sample."
        )
    return float(sample)
