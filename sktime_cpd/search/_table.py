"""The search as a detector, whose processes are the columns of a table."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sktime_cpd._params import make_rng
from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._budget import new_budget
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training
from sktime_cpd.search import _columns as columns
from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._evidence import calibrate, held_out
from sktime_cpd.search._local import Rules, Trial
from sktime_cpd.search._memory import learning_rows, new_memory
from sktime_cpd.search._result import Step
from sktime_cpd.search._settings import check_settings, make_rules
from sktime_cpd.search._summaries import medians
from sktime_cpd.search._walk import Walk, new_state
from sktime_cpd.search._watch import Watch, new_watch


def _normal_rows(training: Training) -> FloatArray:
    return (training.before_and_after() or training).normal


class TableSearch(OnlineDetector):
    """The part of `HierarchicalSearch` that learns from rows and advances over them.

    Its state is that of a `Watch` if there is an ``arl``, and else that of a `Walk`.
    """

    #: Not a parameter: after a declaration the model stays, and the walk restarts.
    after_alarm = "reset"
    _max_columns = 100_000
    _extra_fields = ("evidence", "n_samples")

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
