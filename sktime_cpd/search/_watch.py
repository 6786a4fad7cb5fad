"""Watch a table for ever, with a stated run length between false declarations.

The walk and the lookouts only point out suspects. A suspect leaves the tree and is
probed in every row, until it is cleared, or is declared and later recovers. So a long
test of one column does not hold up the search of the others.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from sktime_cpd._typing import FloatArray
from sktime_cpd.search import _columns as columns
from sktime_cpd.search import _evidence as evidence
from sktime_cpd.search import _local as local
from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._family import Family
from sktime_cpd.search._memory import Memory
from sktime_cpd.search._node import make_node
from sktime_cpd.search._result import Step
from sktime_cpd.search._summaries import WINDOW, medians
from sktime_cpd.search._tree import Span, Tree
from sktime_cpd.search._walk import Walk, new_state

# The patrols for anomalies 10, 100 and 1,000 times the faintest, with the probes of
# each in every row. Such anomalies are often over before the walk comes by.
_LOOKOUTS = {1: 8, 2: 2, 3: 2}


def new_watch(
    family: Family,
    fill: FloatArray,
    left_out: list[int],
    memory: dict[str, Any],
    spike_weight: float,
) -> dict[str, Any]:
    """Return the state before the first row, which `Watch` advances."""
    return {
        "family": family,
        "fill": fill,  # what a missing cell counts as in a pooled sample
        "left_out": left_out,  # ranks of the columns with too few values
        "memory": memory,
        "spike_weight": spike_weight,  # see `Thresholds`
        "walk": new_state(left_out),
        "lookouts": {patrol: {"cursor": 0, "route": []} for patrol in _LOOKOUTS},
        "suspects": {},  # by rank: the evidence, with its depth and likely end
        "found": [],  # [rank, evidence] of the suspects that stand declared
        "samples": 0,
        "declared_at": 0,  # samples spent at the latest declaration
        "entered": 0,  # the time of that declaration's onset
        "finished": False,
        "inconclusive": False,
    }


class Watch:
    """Advance a state in place, one row at a time."""

    #: The latest declaration: its leaf, its trial and the samples that it took.
    declaration: tuple[Contrast, local.Trial, int]

    def __init__(
        self,
        rules: local.Rules,
        tree: Tree,
        family: Family | None,
        state: dict[str, Any],
        threshold: float,
    ) -> None:
        self.rules, self.tree, self.family, self.state = rules, tree, family, state
        self.threshold, self.memory = threshold, Memory(state["memory"])
        #: (time found, first normal time, column) of each incident that has ended.
        self.ends: list[tuple[int, int, int]] = []
        self._use_model()

    def _use_model(self) -> None:
        # The walk's leaf test only names a suspect, so its errors need not be bounded.
        rules = self.rules._replace(n_anomalies=None, free_tests=math.inf)
        self.walk = Walk(rules, self.tree, self.state["family"], self.state["walk"])
        self._leaves: dict[int, Contrast] = {}

    @property
    def running(self) -> bool:
        state = self.state
        return not state["finished"] and state["samples"] < self.rules.max_samples

    def spend_row(self, values: FloatArray, time: int) -> list[Step]:
        """Probe a row that has a value, and declare at most one column."""
        self._values, self._time = values, time
        if self.memory.add(values, time):
            self._relearn()
        steps = [*self._search(), *self._look_out()]
        followed = [self._follow(rank) for rank in list(self.state["suspects"])]
        self.state["samples"] += len(steps) + len(followed)
        # Columns that pass the threshold together are declared in successive rows.
        testing = [step for step in followed if step.statistic >= step.threshold]
        if testing:
            best = max(testing, key=lambda step: step.statistic)
            followed[followed.index(best)] = best._replace(declared=True)
            self._declare(best.start, best.statistic)
        return steps + followed

    def _sample(self, contrast: Contrast) -> float:
        return columns.pooled_sample(contrast, self._values, self.state["fill"])

    def _search(self) -> Iterator[Step]:
        """Give the walk its one probe of the row."""
        if self.walk.running:
            step = self.walk.observe(self._sample(self.walk.contrast), self._time)
            if step.declared:
                self.walk.state["found"].clear()
                self._suspect(step.start, step.depth)
            yield step._replace(threshold=math.nan, declared=False)

    def _look_out(self) -> Iterator[Step]:
        """Probe each lookout's next nodes, and follow a striking sample down."""
        remainder, probed = self.walk.remainder, set[Span]()
        for patrol, place in self.state["lookouts"].items():
            route = place["route"]
            for _ in range(_LOOKOUTS[patrol]):
                span = remainder.next_stop(patrol, place["cursor"], route)
                span = span or remainder.next_stop(patrol, 0, route)
                if span is None:
                    return
                place["cursor"] = span[1]
                if span not in probed:
                    probed.add(span)
                    yield from self._descend(span, len(route) + 1)

    def _descend(self, span: Span, depth: int) -> Iterator[Step]:
        """Go from a node to its most striking child, and so on, all in one row."""
        spans = [span]
        while spans:
            steps = [self._glance(span, depth) for span in spans]
            yield from steps
            best = max(steps, key=lambda step: step.statistic)
            if best.statistic <= local.STRIKING:
                return
            if best.stop - best.start == 1:
                self.walk.remove(best.start)
                return self._suspect(best.start, depth)
            spans = self.walk.remainder.children([(best.start, best.stop)])
            depth += 1

    def _glance(self, span: Span, depth: int) -> Step:
        contrast, score = self.walk.remainder.contrast(span, depth), 0.0
        if not math.isnan(y := self._sample(contrast)):
            if len(contrast.node.leaves) == 1:
                score = contrast.row_ratios(np.array([y]))[0]
            else:
                score = contrast.maximize(1, contrast.summarize(y))[0]
        return Step(self._time, *span, depth, "lookout", y, score, math.nan, False)

    def _leaf(self, rank: int, depth: int) -> Contrast:
        if rank not in self._leaves:
            node = make_node(self.tree, (rank, rank + 1), depth)
            self._leaves[rank] = Contrast(self.state["family"], node)
        return self._leaves[rank]

    def _suspect(self, rank: int, depth: int) -> None:
        """Open a column's test with the evidence of the rows before this one."""
        times, values = self.memory.recent(self.tree._position(rank))
        ratios = self._leaf(rank, depth).row_ratios(values[times < self._time])
        rises, suspect = evidence.excursions(ratios), evidence.new_evidence(self._time)
        if rises and evidence.is_open(rises[-1]):
            suspect = rises[-1] | {"onset": int(times[rises[-1]["onset"]])}
        suspect.update(depth=depth, declared=False, end=self._time)
        self.state["suspects"][rank] = suspect

    def _follow(self, rank: int) -> Step:
        """Probe a suspect. The step has a threshold if this row may declare it."""
        suspect, threshold, ratio = self.state["suspects"][rank], math.nan, 0.0
        leaf = self._leaf(rank, depth := suspect["depth"])
        if not math.isnan(y := self._sample(leaf)):
            if not suspect["calm"]:
                suspect["end"] = self._time
            evidence.add_row(suspect, ratio := leaf.row_ratios(np.array([y]))[0])
            # A declared column stays out until it recovers, even if its score is spent.
            waits = suspect["declared"] and not evidence.recovered(suspect)
            if not (waits or evidence.is_open(suspect)):
                self._release(rank, suspect["end"], (suspect["onset"], suspect["end"]))
            elif ratio > 0 and not suspect["declared"]:
                threshold = self.threshold
        span = (rank, rank + 1)
        score = max(suspect["score"], self.state["spike_weight"] * ratio)
        return Step(self._time, *span, depth, "suspect", y, score, threshold, False)

    def _declare(self, rank: int, score: float) -> None:
        state, suspect = self.state, self.state["suspects"][rank]
        leaf = self._leaf(rank, suspect["depth"])
        trial = local.new_trial((rank, rank + 1))
        times, values = self.memory.recent(self.tree._position(rank))
        for y in values[times >= suspect["onset"]][-WINDOW:].tolist():
            local.add_sample(trial, leaf, y)
        trial["score"], suspect["declared"] = score, True
        self.declaration = (leaf, trial, state["samples"] - state["declared_at"])
        state["found"].append([rank, score])
        state.update(declared_at=state["samples"], entered=suspect["onset"])
        state["finished"] = len(state["found"]) == self.rules.n_anomalies

    def _release(self, rank: int, end: int, masked: tuple[int, int]) -> None:
        """Return a suspect to the tree, and never learn from an incident."""
        state, column = self.state, self.tree._position(rank)
        suspect = state["suspects"].pop(rank)
        # A burst that was only too short to be declared would blind the model too.
        if suspect["declared"] or suspect["wildest"] >= self.threshold:
            self.memory.mask(column, *masked)
        if suspect["declared"]:
            self.ends.append((self._time, end, column))
            state["found"] = [entry for entry in state["found"] if entry[0] != rank]
        if rank not in state["left_out"]:
            self.walk.restore(rank)

    def _relearn(self) -> None:
        """Learn the benign model from the latest rows, without their incidents."""
        state = self.state
        times, rows = self.memory.lesson()
        for rank, _ in state["found"]:
            onset, column = state["suspects"][rank]["onset"], self.tree._position(rank)
            incident = times >= onset
            # A change that fills half the rows is normal now, and replaces the past.
            lasting = 2 * incident.sum() >= state["memory"]["window"]
            rows[~incident if lasting else incident, column] = np.nan
            if lasting:
                self._release(rank, self._time, (-1, onset - 1))
        try:
            family, unwatched = columns.learn(self.family, self.tree, rows)
        except ValueError as error:
            warnings.warn(f"The benign model is kept as it was. {error}", stacklevel=2)
            return
        left_out = columns.ranks(self.tree, unwatched)
        fill = medians(columns.with_stand_ins(rows).T)
        # The walk's open tests belong to the old model; its patrols keep their places.
        walk = new_state(list({*left_out, *state["suspects"]}))
        walk["cursors"] = state["walk"]["cursors"]
        state.update(family=family, fill=fill, left_out=left_out, walk=walk)
        self._use_model()
