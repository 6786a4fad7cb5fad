"""The local tests, which turn the samples of one node into a verdict on it."""

import math
from typing import Any, NamedTuple, TypeAlias

from sktime_cpd.search._contrast import Contrast
from sktime_cpd.search._family import CERTAIN, NEAR_ZERO
from sktime_cpd.search._tree import Span

#: What one test knows about one node.
Trial: TypeAlias = dict[str, Any]

ACCEPT, CONTINUE, REJECT = 1, 0, -1
#: The GLLR with which one sample alone leads into a node; noise has it one time in 20.
STRIKING = 1.5
# The GLLR at which a patrol stops trying to clear a node, and enters it.
_SUSPICION = 2.0
# Missing samples in a row after which a node is given up; a leaf took long to reach.
_MAX_MISSED, _MAX_MISSED_AT_LEAF = 3, 10


class Rules(NamedTuple):
    """The settings of a walk, with every default resolved."""

    policy: str
    internal_test: str
    leaf_test: str
    n_anomalies: int | None
    cost: float
    threshold: float
    #: Leaf tests per declaration after which the threshold starts to rise.
    free_tests: float
    confidence: float
    #: Those of a fixed test, by level from the leaves up; if empty, they are simulated.
    sample_sizes: list[int]
    n_initial: int
    leaf_warm_start: bool
    min_divergence: float
    #: Steps back from internal nodes after which a descent is given up.
    patience: float
    max_samples: float
    #: Whether the walk may find that no anomaly is left, and stop.
    concludes: bool
    seed: int


def new_trial(span: Span) -> Trial:
    return {
        "span": span,
        "open": True,  # whether it has no verdict yet
        "n": 0,
        "missed": 0,  # missing samples in a row
        "totals": [],  # sums of `Contrast.summarize`
        "sum": 0.0,  # of the samples themselves
        "score": 0.0,  # the test's statistic, in nats
    }


def add_sample(trial: Trial, contrast: Contrast, y: float) -> None:
    """Update the trial's statistics, and make its GLLR its score."""
    parts = contrast.summarize(y)
    if trial["totals"]:
        parts = [old + new for old, new in zip(trial["totals"], parts, strict=True)]
    trial["totals"], trial["missed"] = parts, 0
    trial["n"] += 1
    trial["sum"] += y
    trial["score"] = contrast.maximize(trial["n"], parts)[0]


def miss_sample(trial: Trial, at_leaf: bool) -> int:
    """Count a missing sample, which is no evidence."""
    trial["missed"] += 1
    limit = _MAX_MISSED_AT_LEAF if at_leaf else _MAX_MISSED
    return REJECT if trial["missed"] >= limit else CONTINUE


def _verdict(score: float, low: float, high: float) -> int:
    return ACCEPT if score >= high else REJECT if score <= low else CONTINUE


def is_blind(rules: Rules, contrast: Contrast, gain: float = 1) -> bool:
    """Tell whether an anomaly of ``gain`` times the least divergence goes unseen."""
    if not rules.min_divergence or len(contrast.node.leaves) == 1:
        return False
    return gain * contrast.divergence < rules.min_divergence


def judge_child(rules: Rules, trial: Trial, contrast: Contrast, n_children: int) -> int:
    """Return an internal test's verdict on one child.

    A fixed test accepts nobody by itself: once all children are closed, the walk
    enters the one with the highest score, if that is positive.
    """
    n, score = trial["n"], trial["score"]
    if rules.policy == "ds":
        return ACCEPT if score > 0 else REJECT
    if rules.policy == "cbrw":
        return _judge_mean(rules, trial, contrast, -math.log(1 - rules.confidence))
    if is_blind(rules, contrast):
        trial["score"] = score - STRIKING
        return ACCEPT if score > STRIKING else REJECT
    if rules.internal_test == "fixed":
        return CONTINUE if n < _size(rules, trial, contrast, n_children) else REJECT
    # Equation 28. More children give more chances to enter a benign one.
    odds = rules.confidence / (1 - rules.confidence)
    return _verdict(score, -math.log(2 * odds), math.log(max(n_children, 2) * odds))


def _size(rules: Rules, trial: Trial, contrast: Contrast, n_children: int) -> int:
    """Return a fixed test's samples of a node; level l spans up to 2^l processes."""
    if not rules.sample_sizes:
        return contrast.sample_size(n_children, rules.confidence, rules.seed)
    start, stop = trial["span"]
    level = (stop - start - 1).bit_length()
    return rules.sample_sizes[min(level, len(rules.sample_sizes) - 1)]


def judge_remainder(rules: Rules, trial: Trial, attempt: int) -> int:
    """Reject a node only if it is sure to hold no anomaly.

    The GLLR is at least the true parameter's ratio, so it falls to ``log(a)`` with
    a probability of at most ``a``; over all attempts these sum to under twice the cost.
    """
    return _verdict(trial["score"], math.log(rules.cost / attempt**2), _SUSPICION)


def _judge_mean(rules: Rules, trial: Trial, contrast: Contrast, needed: float) -> int:
    """Compare confidence bounds on the mean with the border, as CBRW does."""
    n, family = trial["n"], contrast.family
    anomalous, benign = family._mean_tails(n, trial["sum"] / n, contrast.hypotheses)
    if benign < 1 - rules.confidence:
        trial["score"] = 0.0
        return REJECT
    trial["score"] = -math.log(max(anomalous, NEAR_ZERO))
    return ACCEPT if trial["score"] >= needed else CONTINUE


def leaf_trial(rules: Rules, entering: Trial, contrast: Contrast) -> Trial:
    """Start a leaf test on the node that the trial ``entering`` accepted."""
    trial = new_trial(entering["span"])
    trial["initial"] = rules.n_initial if rules.leaf_test == "allr" else 0
    adaptive = rules.leaf_test == "allr" and rules.policy != "cbrw"
    if adaptive and rules.leaf_warm_start and len(contrast.hypotheses.anomalous) > 1:
        # Earlier samples may choose among separate alternatives: they are no evidence.
        trial["n"], trial["totals"] = entering["n"], entering["totals"]
    return trial


def judge_leaf(
    rules: Rules, trial: Trial, contrast: Contrast, y: float, threshold: float
) -> int:
    """Add a sample to a leaf test, and return its verdict."""
    if rules.policy == "cbrw":
        add_sample(trial, contrast, y)
        return _judge_mean(rules, trial, contrast, threshold)
    if rules.leaf_test == "gllr":
        add_sample(trial, contrast, y)
        return _verdict(trial["score"], 0, threshold)
    # Equations 15 and 50: each sample is judged by the estimate from those before it.
    score, estimate = trial["score"], contrast.maximize(trial["n"], trial["totals"])[1]
    add_sample(trial, contrast, y)
    if trial["score"] <= -CERTAIN:  # The samples rule out every anomalous parameter.
        return REJECT
    if trial["initial"]:
        trial["initial"] -= 1
        trial["score"] = 0.0
        return CONTINUE
    fits = trial["score"] > 0
    trial["score"] = score + contrast.log_ratio(y, estimate)
    if rules.policy == "ds" and trial["score"] < threshold:
        # A scan stays while its estimate is anomalous: coming back takes a whole round.
        return CONTINUE if fits else REJECT
    return _verdict(trial["score"], 0, threshold)
