"""Probes that need no live system."""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._params import make_rng
from sktime_cpd._typing import FloatArray, IntArray, Seed
from sktime_cpd.base._inputs import read_chunk
from sktime_cpd.search._columns import match_columns
from sktime_cpd.search._family import Family, check_family
from sktime_cpd.search._node import Node
from sktime_cpd.search._tree import Tree


@public("sktime_cpd.search")
class SimulatedSource:
    """A probe that draws its samples from a family.

    Parameters
    ----------
    family : Family
        The truth. An anomalous process has the first parameter of a finite set, or
        the end of an interval that is nearest to the benign one.
    anomalies : iterable, default=()
        The anomalous processes.
    random_state : int, Generator, RandomState or None, default=None

    Examples
    --------
    >>> from sktime_cpd import HierarchicalSearch
    >>> from sktime_cpd.search import Poisson, SimulatedSource
    >>> probe = SimulatedSource(Poisson(benign_rate=1, anomalous_rates=[90]), [3, 70])
    >>> family = Poisson(benign_rate=1, min_anomalous_rate=50)
    >>> HierarchicalSearch(family=family).search(probe, n_processes=100).anomalies
    [3, 70]
    """

    def __init__(
        self,
        family: Family,
        anomalies: Iterable[Hashable] = (),
        *,
        random_state: Seed = None,
    ) -> None:
        check_family(family)
        self.family, self.anomalies = family, list(dict.fromkeys(anomalies))
        self._rng = make_rng(random_state)
        self._tree: Tree | None = None

    def __call__(self, node: Node) -> float:
        """Return one sample of the aggregate over ``node.leaves``."""
        tree = node.leaves._tree
        if tree is not self._tree:
            unknown = [name for name in self.anomalies if tree._rank(name) < 0]
            if unknown:
                raise ValueError(f"anomalies names {unknown}, which the tree lacks.")
            self._ready, self._tree = self.family.prepare(tree), tree
        inside = [name for name in self.anomalies if name in node.leaves]
        positions = [tree._position(tree._rank(name)) for name in inside]
        parameter = self._ready._truth(node, positions)
        return float(self._ready.sample(parameter, 1, self._rng)[0])


@public("sktime_cpd.search")
class TableSource:
    """A probe that spends one row of a table on each sample.

    It lets a live search, which stops when it has its answer, run over a recording.
    After the last row it raises ``StopIteration``, which ends the search.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_processes)
    pool : callable, default=numpy.sum
        From the values of a node's leaves to its sample. If one of them is missing,
        so is the sample.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import HierarchicalSearch
    >>> from sktime_cpd.search import Poisson, TableSource
    >>> family = Poisson(benign_rate=1, min_anomalous_rate=50)
    >>> search = HierarchicalSearch(family=family, n_anomalies=1)
    >>> search.search(TableSource(np.ones((30, 8))), n_processes=8)
    SearchResult(anomalies=[], n_samples=30, status='undecided')
    """

    def __init__(self, X: Any, *, pool: Callable[[FloatArray], Any] = np.sum) -> None:
        self._chunk, self.pool = read_chunk(X), pool
        self._row = 0
        self._tree: Tree | None = None
        self._columns: IntArray

    def __call__(self, node: Node) -> float:
        """Return the aggregate over ``node.leaves`` in the next row."""
        values, tree = self._chunk.values, node.leaves._tree
        if tree is not self._tree:
            self._columns, self._tree = match_columns(tree, self._chunk), tree
        if self._row == len(values):
            raise StopIteration
        cells = values[self._row, self._columns[node.leaves.positions]]
        self._row += 1
        return math.nan if np.isnan(cells).any() else float(self.pool(cells))
