"""The walk over the tree, one sample at a time.

At an internal node it tests the children, and at a leaf the leaf itself. Where the
top of the tree is blind, or the search must show that no anomaly is left, patrols
take turns with the tests at the root.
"""

import math
from typing import Any

from sktime_cpd.search import _local as local
from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._family import Family
from sktime_cpd.search._local import ACCEPT, CONTINUE, REJECT, Rules, Trial
from sktime_cpd.search._remainder import ROUND, Remainder
from sktime_cpd.search._result import Step
from sktime_cpd.search._tree import Span, Tree

# Steps back after which the child just left loses the first turn.
_RETRIES = 3
# The bits of this number (2^64 over the golden ratio) times the count of restarts
# look random, and each depth reads them from its own place among the lowest 48.
_SCRAMBLE, _SCRAMBLED_BITS = 0x9E3779B97F4A7C15, 48


def new_state(removed: list[int]) -> dict[str, Any]:
    """Return the state before the first sample: plain data, which `Walk` advances."""
    return {
        "removed": sorted(removed),  # ranks that are no longer probed
        "found": [],  # [rank, evidence] of each declaration
        "samples": 0,
        "declared_at": 0,  # samples spent at the latest declaration
        "leaf_tests": 0,  # since then
        "finished": False,
        "stage": "start",
        "path": [],  # spans from below the root down to the walk's node
        "trials": [],
        "turn": 0,  # the trial that the next sample belongs to
        "floor": 0,  # the length of the path at which a patrol entered it
        "retreats": 0,  # steps back since the root
        "restarts": 0,
        "entered": 0,  # the time of the sample that led away from the root
        "cursors": [0] * (max(ROUND) + 1),  # the first rank not passed by each patrol
        "patrol": 0,  # the latest one
        "route": [],  # the blind nodes above its node
        "attempt": 1,  # at showing that the node of patrol 0 is benign
        "patrolled": 0,  # turns of the round taken since the test at the root
        "inconclusive": False,  # whether a node was given up for lack of samples
    }


class Walk:
    """Advance a state in place: sample ``contrast.node``, and pass it to `observe`."""

    def __init__(
        self, rules: Rules, tree: Tree, family: Family, state: dict[str, Any]
    ) -> None:
        self.rules, self.tree, self.family, self.state = rules, tree, family, state
        self.remainder = Remainder(rules, tree, family, state["removed"])
        #: The latest declaration: its leaf, its trial and the samples that it took.
        self.declaration: tuple[Contrast, Trial, int]
        if state["stage"] == "start":
            self._start()

    @property
    def running(self) -> bool:
        state = self.state
        return not state["finished"] and state["samples"] < self.rules.max_samples

    @property
    def contrast(self) -> Contrast:
        """The hypotheses at the node that is to be sampled next."""
        state = self.state
        above = state["route" if state["stage"] == "patrol" else "path"]
        depth = len(above) + (state["stage"] != "leaf")
        return self.remainder.contrast(state["trials"][state["turn"]]["span"], depth)

    def observe(self, y: float, time: int) -> Step:
        """Take the next sample, which may be NaN, and move if a test ends."""
        state, rules, contrast = self.state, self.rules, self.contrast
        stage, trial = state["stage"], state["trials"][state["turn"]]
        state["samples"] += 1
        threshold = math.nan
        if stage == "leaf":
            # The j-th leaf test errs with a chance that falls as 1 / j^2, so that the
            # sum stays bounded however long the search lasts.
            excess = max(state["leaf_tests"] / rules.free_tests, 1)
            threshold = rules.threshold + 2 * math.log(excess)
        if math.isnan(y):
            verdict = local.miss_sample(trial, stage == "leaf")
        elif stage == "leaf":
            verdict = local.judge_leaf(rules, trial, contrast, y, threshold)
            if verdict == CONTINUE and trial["score"] < 0:
                # A scan that stays at its leaf begins a new test there.
                trial["score"] = 0.0
                state["leaf_tests"] += 1
        else:
            local.add_sample(trial, contrast, y)
            if stage == "patrol" and self._clearing:
                verdict = local.judge_remainder(rules, trial, state["attempt"])
            else:
                verdict = local.judge_child(
                    rules, trial, contrast, len(state["trials"])
                )
        declared = stage == "leaf" and verdict == ACCEPT
        if declared:
            self._declare(trial, contrast)
        elif stage != "leaf":
            self._conclude(trial, verdict, time)
        elif verdict == REJECT:
            self._retreat()
        (start, stop), depth, score = trial["span"], contrast.node.depth, trial["score"]
        return Step(time, start, stop, depth, stage, y, score, threshold, declared)

    def remove(self, rank: int) -> None:
        """Take a process out of the tree, and start again if a test depends on it."""
        self.remainder.remove(rank)
        self._forget(rank)
        if not all(self.remainder.has_leaf(x["span"]) for x in self.state["trials"]):
            self._start()

    def restore(self, rank: int) -> None:
        """Put a process back, which also revives a walk that had none left."""
        self.remainder.restore(rank)
        self._forget(rank)
        if self.state["finished"]:
            self.state["finished"] = False
            self._start()

    def _forget(self, rank: int) -> None:
        """Drop the open samples of nodes whose pool has gained or lost a process."""
        for trial in self.state["trials"]:
            if trial["span"][0] <= rank < trial["span"][1]:
                trial.update(local.new_trial(trial["span"]))

    def _open(self, stage: str, trials: list[Trial]) -> None:
        self.state.update(stage=stage, trials=trials, turn=0)

    def _start(self) -> None:
        state = self.state
        state.update(path=[], floor=0, retreats=0, patrolled=0)
        complete = len(state["found"]) == self.rules.n_anomalies
        if complete or len(state["removed"]) == len(self.tree):
            state["finished"] = True
        elif self.rules.policy == "ds":
            self._patrol(0)
        else:
            self._test_children()

    def _test_children(self, last: Span | None = None) -> None:
        """Open an internal test; ``last`` is the child that the walk just left."""
        state = self.state
        children = self.remainder.children(state["path"])
        if last is None:
            # After a restart the order varies, so that no decoy hides its siblings.
            first = (
                state["restarts"] * _SCRAMBLE >> len(state["path"]) % _SCRAMBLED_BITS
            )
        else:
            # That child is still the likeliest, until the walk keeps turning back.
            first = children.index(last) + (state["retreats"] > _RETRIES)
        first %= len(children)
        order = children[first:] + children[:first]
        self._open("children", [local.new_trial(span) for span in order])

    def _conclude(self, trial: Trial, verdict: int, time: int) -> None:
        """Act on a verdict in an internal test or on patrol."""
        state, trials = self.state, self.state["trials"]
        if verdict == ACCEPT:
            return self._enter(trial, time)
        trial["open"] = verdict == CONTINUE
        waiting = [turn for turn, other in enumerate(trials) if other["open"]]
        fixed = self.rules.internal_test == "fixed" and self.rules.policy != "cbrw"
        if waiting:
            # Equation 29: the active test samples the child that leads.
            leader = max(waiting, key=lambda turn: trials[turn]["score"])
            state["turn"] = waiting[0] if fixed else leader
        elif fixed and (best := max(trials, key=lambda x: x["score"]))["score"] > 0:
            self._enter(best, time)
        elif state["stage"] == "patrol":
            if self._clearing:
                state["inconclusive"] |= trial["missed"] > 0
                state["attempt"] = 1
            self._pass(trial["span"])
            self._rest()
        else:
            self._retreat()

    def _enter(self, trial: Trial, time: int) -> None:
        state, span = self.state, trial["span"]
        if not state["path"]:
            state["entered"] = time
        if state["stage"] == "patrol":
            state.update(path=list(state["route"]), floor=len(state["route"]) + 1)
            if self._clearing:
                state["attempt"] += 1
            else:
                self._pass(span)
        state["path"].append(span)
        if span[1] - span[0] > 1:
            return self._test_children()
        state["leaf_tests"] += 1
        contrast = self.remainder.contrast(span, len(state["path"]))
        self._open("leaf", [local.leaf_trial(self.rules, trial, contrast)])

    def _retreat(self) -> None:
        """Step to the parent, or give up this descent."""
        state, path = self.state, self.state["path"]
        state["retreats"] += state["stage"] != "leaf"
        # A node that misfits its model could hold the walk for ever.
        stuck = state["retreats"] > self.rules.patience
        state["restarts"] += stuck
        if (
            stuck
            or len(path) <= state["floor"]
            or (len(path) == 1 and self.remainder.is_blind(path[0], 1))
        ):
            return self._rest()
        self._test_children(last=path.pop())

    def _rest(self) -> None:
        """End a descent: open the round's next patrol, or else a test at the root."""
        state = self.state
        state.update(path=[], floor=0, retreats=0)
        while state["patrolled"] < len(ROUND) and self.rules.policy != "ds":
            patrol = ROUND[state["patrolled"]]
            state["patrolled"] += 1
            if self.remainder.needs(patrol):
                return self._patrol(patrol)
        self._start()

    @property
    def _clearing(self) -> bool:
        """Whether the open patrol is the one that must show that no anomaly is left."""
        return self.rules.concludes and not self.state["patrol"]

    def _patrol(self, patrol: int) -> None:
        """Open a test of a patrol's next node."""
        state, next_stop = self.state, self.remainder.next_stop
        if patrol != state["patrol"]:
            state.update(patrol=patrol, route=[])
        span = next_stop(patrol, state["cursors"][patrol], state["route"])
        if span is None and not self._clearing:
            span = next_stop(patrol, 0, state["route"])
        if span is None:
            state["finished"] = True
        else:
            self._open("patrol", [local.new_trial(span)])

    def _pass(self, span: Span) -> None:
        """Move the open patrol beyond a node."""
        self.state["cursors"][self.state["patrol"]] = span[1]

    def _declare(self, trial: Trial, contrast: Contrast) -> None:
        """Name the leaf, remove it from the tree, and start again (Algorithm 2)."""
        state, rank = self.state, trial["span"][0]
        self.declaration = (contrast, trial, state["samples"] - state["declared_at"])
        state["found"].append([rank, trial["score"]])
        self.remainder.remove(rank)
        state.update(declared_at=state["samples"], leaf_tests=0, route=[])
        self._start()
