"""Hierarchical Dynamic Search, live and over recorded rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._params import make_rng
from sktime_cpd._typing import FloatArray, Seed, State
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._budget import new_budget
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training
from sktime_cpd.search import _columns as columns
from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._evidence import calibrate, held_out
from sktime_cpd.search._family import Family
from sktime_cpd.search._live import live_model, read_sample
from sktime_cpd.search._local import Rules, Trial
from sktime_cpd.search._memory import learning_rows, new_memory
from sktime_cpd.search._node import Node
from sktime_cpd.search._result import SearchResult, Step, Trail, make_result
from sktime_cpd.search._settings import check_settings, make_rules
from sktime_cpd.search._summaries import medians
from sktime_cpd.search._walk import Walk, new_state
from sktime_cpd.search._watch import Watch, new_watch


def _normal_rows(training: Training) -> FloatArray:
    return (training.before_and_after() or training).normal


@public("sktime_cpd")
class HierarchicalSearch(OnlineDetector):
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

    #: Not a parameter: after a declaration the model stays, and the walk restarts.
    after_alarm = "reset"
    _max_columns = 100_000
    _extra_fields = ("evidence", "n_samples")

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

    def _draw_seed(self) -> int:
        return int(make_rng(self.random_state).integers(2**31))

    @property
    def _needs_arl(self) -> bool:
        return self.arl is not None

    def _fit_model(self, training: Training) -> None:
        self._check_size(training)
        check_settings(self, self.n_features_in_)
        normal = _normal_rows(training)
        self._say(f"learning from {len(normal):,} rows")
        if self.family is not None:
            columns.check_support(self.family, training.chunk)
        columns.warn_of_unwatched(training.chunk, normal)
        complete = columns.with_stand_ins(normal)
        self._seed, self._fill = self._draw_seed(), medians(complete.T)
        self.tree_ = columns.tree_over_columns(self.tree, training.chunk, complete)
        self.family_, self._unwatched = columns.learn(self.family, self.tree_, normal)
        # A replay is to find the anomalies among the training rows themselves.
        clean = columns.without_episodes(complete)
        self._replay_family = self.family_
        if clean is not None:
            family = self.family or self.family_
            self._replay_family = family.prepare(self.tree_, clean)
        self.threshold_ = self.threshold or self._rules().threshold
        self.arl_interval_ = (math.nan, math.nan)
        if self.arl_ is not None:
            self._calibrate(learning_rows(normal))

    def _calibrate(self, rows: FloatArray) -> None:
        self._say(f"calibrating for a run length of {self.arl_:,.0f}")
        rises = held_out(self.family, self.tree_, rows)
        threshold, interval, self._spike_weight = calibrate(
            self.arl_, self.spikes, rises, rows.shape, self.family_._least_slope
        )
        if self.threshold is None:
            self.threshold_, self.arl_interval_ = threshold, interval

    def _left_out(self) -> list[int]:
        return columns.ranks(self.tree_, self._unwatched)

    def _rules(self) -> Rules:
        return make_rules(self, len(self.tree_), self._seed, live=False)

    def _new_state(self, training: Training, replay: bool) -> State:
        family = self._replay_family if replay else self.family_
        walk = Walk(self._rules(), self.tree_, family, new_state(self._left_out()))
        if walk.running:
            # A family that does not suit the policy is refused here, not in predict.
            _ = walk.contrast
        state = walk.state
        if self.arl_ is not None:
            memory = new_memory(learning_rows(_normal_rows(training)), replay)
            left_out = self._left_out()
            state = new_watch(family, self._fill, left_out, memory, self._spike_weight)
        return state | {"replay": replay, "time": 0}

    def _open_books(self, values: FloatArray) -> None:
        super()._open_books(values)
        # Among many columns, one is always far beyond its own past, which would suspend
        # the budget for ever. So a row is overwhelming only if it dwarfs all of them.
        for books in (self._origin_books, self._books):
            centre, spread = books["budget"]["centre"], books["budget"]["spread"]
            books["budget"] = new_budget(centre, np.full_like(spread, spread.max()))

    def _searcher(self, state: State, threshold: float) -> Walk | Watch:
        if self.arl_ is not None:
            return Watch(self._rules(), self.tree_, self.family, state, threshold)
        family = self._replay_family if state["replay"] else self.family_
        rules = self._rules()._replace(threshold=threshold)
        return Walk(rules, self.tree_, family, state)

    def _check_values(self, chunk: Chunk) -> None:
        columns.check_support(self.family_, chunk._replace(names=self._names))

    def _steps(self, searcher: Walk | Watch, chunk: Chunk) -> Iterator[Step]:
        """Spend the rows on probes. A row without any value is passed over."""
        first = searcher.state["time"]
        searcher.state["time"] += len(chunk.values)
        for row in np.flatnonzero(~np.isnan(chunk.values).all(axis=1)).tolist():
            if not searcher.running:
                return
            values = chunk.values[row]
            if isinstance(searcher, Watch):
                steps = searcher.spend_row(values, first + row)
            else:
                y = columns.pooled_sample(searcher.contrast, values, self._fill)
                steps = [searcher.observe(y, first + row)]
            yield from (step._replace(row=row) for step in steps)

    def _advance(
        self,
        state: State,
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        searcher, first = self._searcher(state, threshold), state["time"]
        scores[:] = 0
        rows, onsets, details = [], [], []
        steps = self._steps(searcher, chunk)
        for step in state["trail"].record(first, steps) if "trail" in state else steps:
            if not math.isnan(step.threshold):
                score = step.statistic / step.threshold
                scores[step.row] = max(score, scores[step.row])
            if step.declared:
                rows.append(step.row)
                onsets.append(state["entered"] - first)
                details += [self._describe(*searcher.declaration)] if explain else []
        found = np.array(rows, dtype=np.int64)
        alarms = Alarms(found, np.array(onsets, dtype=np.int64), scores[found], details)
        if isinstance(searcher, Watch):
            ends = np.array(searcher.ends, dtype=np.int64).reshape(-1, 3)
            return alarms._replace(ends=ends - [first, first, 0])
        return alarms

    def _describe(
        self, contrast: Contrast, trial: Trial, n_samples: int
    ) -> dict[str, Any]:
        responsible = np.zeros(self.n_features_in_)
        responsible[contrast.node.leaves.positions] = 1
        return {
            "kind": contrast.kind(trial["n"], trial["totals"]),
            "columns": responsible,
            "evidence": trial["score"],
            "n_samples": n_samples,
            "expected": contrast.family._moments(contrast.hypotheses.benign)[0],
        }

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings with which sktime's checks run."""
        from sktime_cpd.search._gaussian import Gaussian

        return [{}, {"family": Gaussian(), "n_anomalies": 1, "leaf_test": "gllr"}]
