"""Hierarchical Dynamic Search, live and over recorded rows."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

from sktime_cpd._exports import public
from sktime_cpd._typing import Seed
from sktime_cpd.search._family import Family
from sktime_cpd.search._gaussian import Gaussian
from sktime_cpd.search._live import live_model, read_sample
from sktime_cpd.search._node import Node
from sktime_cpd.search._result import SearchResult, Step, Trail, make_result
from sktime_cpd.search._settings import make_rules
from sktime_cpd.search._table import TableSearch
from sktime_cpd.search._walk import Walk, new_state


@public("sktime_cpd")
class HierarchicalSearch(TableSearch):
    """Find the anomalous few among many processes, with few samples.

    A walk over a tree samples aggregates, moves towards the anomalous ones, and
    declares a process after a sequential test at its leaf. A declared process is
    removed from the tree. `search` samples a live system. As a detector, it takes
    columns as processes, and without ``arl`` spends one row on each probe.

    Parameters
    ----------
    family : search.Family, default=None
        The distribution of the samples. None lets ``fit`` choose: ``Envelope()``
        for counts, ``Bernoulli`` for 0 and 1, else ``Envelope(direction="both")``.
    tree : search.Tree, mapping, MultiIndex or DataFrame, default=None
        The hierarchy, or the parents or levels to build it from. None is a balanced
        binary tree, or the levels of the columns if they are a MultiIndex.
    n_anomalies : int, default=None
        The number to find (K). With None, a live search goes on until it has shown
        that none is left, and a detector keeps watching.
    cost : float, default=0.01
        The price of a sample, if a wrong answer costs 1 (c). The chance of naming a
        benign process is of this order.
    arl : float, duration or None, default=None
        Watch a table for ever, with at least this mean number of rows between false
        declarations, over all columns. The benign model then keeps learning, a row
        serves several probes, and a declared column returns when it recovers. With
        None, ``cost`` decides. A live `search` always goes by ``cost``.
    calibration : {"fixed", "online"}, default="fixed"
        "online" also raises the threshold while alarms come faster than ``arl``.
    spikes : bool, default=False
        Whether one overwhelming row is declared by itself. This needs ``arl``, and
        half of the false declarations go to it.
    policy : {"hds", "irw", "ds", "cbrw"}, default="hds"
        Or a baseline: the walk that knows the anomalous parameter, the linear
        scan, or the walk by confidence bounds on means.
    internal_test : {"active", "fixed"}, default="active"
        Sample the leading child until it is clear, or each a fixed number of times.
    leaf_test : {"allr", "gllr"}, default="allr"
        The adaptive ratio has a proven error bound; the generalised one is quicker.
    confidence : float, default=None
        The least chance that an internal test moves the right way (p). None is
        0.5, and 0.8 for CBRW.
    sample_size : int or sequence of int, default=None
        Samples per child in a fixed test (K_l): one number, or one per level from
        the leaves up, of which the last also serves all higher levels. None works
        out the fewest for each node.
    n_initial : int, default=0
        Samples that only start the estimate of an ALLR test (N_leaf).
    leaf_warm_start : bool, default=True
        Let the samples that led to a leaf start its ALLR estimate too, where the
        anomalous set has separate members. The paper does not.
    restarts : bool, default=True
        Return to the root when the walk keeps stepping back. The paper does not.
    min_divergence : float, default=None
        A node whose faintest anomaly yields fewer nats per sample is blind, and the
        search also patrols the nodes below it. None is 0.4 live, 1 on recorded rows
        and 0.002 for the fixed test; 0 trusts every node, as the paper does.
    max_samples : int, default=None
        The budget. None is 100,000 for a live search, and unlimited for a detector.
    threshold : float, default=None
        A constant threshold for leaf tests, in place of the one from ``cost`` or
        ``arl``.
    report : {"alarm", "onset"}, default="alarm"
        What ``ilocs`` holds: the row of a declaration, or that at which the walk
        first saw the anomaly.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the simulation of fixed sample sizes. The walk itself is not random.
    verbose : bool, default=False

    Attributes
    ----------
    family_ : search.Family
        The family with the benign model of every node.
    tree_ : search.Tree
    threshold_ : float
        The threshold of the first leaf tests or, with ``arl``, of a suspect; in nats.
    arl_interval_ : (float, float)
        How uncertain the training rows leave the run length. NaN without ``arl``.

    References
    ----------
    Gafni, Wolff, Revach, Shlezinger and Cohen, "Anomaly Search Over Discrete
    Composite Hypotheses in Hierarchical Statistical Models", 2023.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import HierarchicalSearch
    >>> X = np.random.default_rng(0).poisson(5, size=(700, 64))
    >>> X[600:, 41] += 40
    >>> why = HierarchicalSearch().fit(X[:500]).explain(X[500:])
    >>> why[["alarm", "kind", "columns"]]
       alarm      kind columns
    0    112  level up    [41]
    """

    def __init__(
        self,
        *,
        family: Family | None = None,
        tree: Any = None,
        n_anomalies: int | None = None,
        cost: float = 0.01,
        arl: float | str | timedelta | None = None,
        calibration: str = "fixed",
        spikes: bool = False,
        policy: str = "hds",
        internal_test: str = "active",
        leaf_test: str = "allr",
        confidence: float | None = None,
        sample_size: int | Sequence[int] | None = None,
        n_initial: int = 0,
        leaf_warm_start: bool = True,
        restarts: bool = True,
        min_divergence: float | None = None,
        max_samples: int | None = None,
        threshold: float | None = None,
        report: str = "alarm",
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.family = family
        self.tree = tree
        self.n_anomalies = n_anomalies
        self.cost = cost
        self.arl = arl
        self.calibration = calibration
        self.spikes = spikes
        self.policy = policy
        self.internal_test = internal_test
        self.leaf_test = leaf_test
        self.confidence = confidence
        self.sample_size = sample_size
        self.n_initial = n_initial
        self.leaf_warm_start = leaf_warm_start
        self.restarts = restarts
        self.min_divergence = min_divergence
        self.max_samples = max_samples
        self.threshold = threshold
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def search(
        self, probe: Callable[[Node], float], n_processes: int | None = None
    ) -> SearchResult:
        """Search a live system. This needs no ``fit``, and changes no state.

        Parameters
        ----------
        probe : callable
            ``probe(node)`` returns one fresh sample of the aggregate over
            ``node.leaves``, or NaN. It raises ``StopIteration`` to end the search.
        n_processes : int, default=None
            Needed unless there is a ``tree``, or the search was fitted; a fitted
            search uses the tree and the benign model that it learned.

        Returns
        -------
        search.SearchResult
        """
        tree, family = live_model(self, probe, n_processes)
        rules = make_rules(self, len(tree), self._draw_seed(), live=True)
        learned = tree is getattr(self, "tree_", None)
        state = new_state(self._left_out() if learned else [])
        walk, steps = Walk(rules, tree, family, state), list[Step]()
        while walk.running:
            node = walk.contrast.node
            try:
                sample = probe(node)
            except StopIteration:
                break
            steps.append(walk.observe(read_sample(sample, node, family), len(steps)))
            if steps[-1].declared:
                self._say(f"declared {node.name!r} after {len(steps):,} samples")
        return make_result(tree, walk.state, steps)

    def trace(self, X: Any) -> SearchResult:
        """Return the search as it stands after ``X``, and change no state.

        The result's ``walk`` covers the rows of ``X``. Its other attributes include
        earlier updates, so ``trace([])`` tells how the stream stands now.
        """
        chunk = self._read(X)
        start = self._position(chunk)
        state = start.state | {"trail": (trail := Trail(start.state["time"]))}
        end, _ = self._travel(start._replace(state=state), chunk)
        return make_result(self.tree_, end.state, trail.steps)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings with which sktime's checks run."""
        return [{}, {"family": Gaussian(), "n_anomalies": 1, "leaf_test": "gllr"}]
