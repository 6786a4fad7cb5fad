"""Check the parameters of a search, and resolve their defaults."""

import math
from typing import Any

import numpy as np

from sktime_cpd._params import check_choice, check_number
from sktime_cpd.search._contrast import MAX_SAMPLE_SIZE
from sktime_cpd.search._family import check_family
from sktime_cpd.search._local import Rules

# Samples after which a live search gives up, so that it always returns.
_LIVE_BUDGET = 100_000
# The least bias that leads a walk to its target; CBRW's bounds need some room.
_CONFIDENCE, _CBRW_CONFIDENCE = 0.5, 0.8
# A fixed test goes the right way only just over half the time, so it turns back more.
_FIXED_PATIENCE = 8
# Below these divergences, testing a node costs more than testing its children in
# turn, or more samples than a fixed test may take. Recorded rows are not
# independent, so repeated samples of one node are worth less there.
_MIN_DIVERGENCE = {"live": 0.4, "recorded": 1.0, "fixed": 0.002}
_OPTIONAL: dict[str, dict[str, Any]] = {
    "n_anomalies": {"low": 1, "integer": True},
    "confidence": {"low": 0.5, "high": 0.999},
    "min_divergence": {"low": 0},
    "max_samples": {"low": 1, "integer": True},
    "threshold": {"low": 0, "high": 1e6, "strict": True},
}


def _sample_sizes(sample_size: Any) -> list[Any]:
    """Return the sizes by level. What is no sequence of them counts as one size."""
    if isinstance(sample_size, np.ndarray):
        sample_size = sample_size.tolist()
    if isinstance(sample_size, list | tuple | range) and sample_size:
        return list(sample_size)
    return [] if sample_size is None else [sample_size]


def check_settings(search: Any, n_processes: int) -> None:
    """Raise for a bad parameter of a `HierarchicalSearch`."""
    search._check_params()
    if search.family is not None:
        check_family(search.family)
    check_number("cost", search.cost, 1e-100, 0.5)
    check_choice("policy", search.policy, ("hds", "irw", "ds", "cbrw"))
    check_choice("internal_test", search.internal_test, ("active", "fixed"))
    check_choice("leaf_test", search.leaf_test, ("allr", "gllr"))
    check_number("n_initial", search.n_initial, 0, MAX_SAMPLE_SIZE, integer=True)
    for name in ("leaf_warm_start", "restarts", "spikes"):
        check_choice(name, getattr(search, name), (True, False))
    if search.arl is None and (search.spikes or search.calibration == "online"):
        setting = "spikes=True" if search.spikes else "calibration='online'"
        raise ValueError(f"{setting} needs a budget: give arl too.")
    for size in _sample_sizes(search.sample_size):
        check_number("sample_size", size, 1, MAX_SAMPLE_SIZE, integer=True)
    for name, limits in _OPTIONAL.items():
        if getattr(search, name) is not None:
            check_number(name, getattr(search, name), **limits)
    if (search.n_anomalies or 0) > n_processes:
        raise ValueError(
            f"n_anomalies must be at most the {n_processes:,} processes; got "
            f"{search.n_anomalies}. Pass None if the number is unknown."
        )


def make_rules(search: Any, n_processes: int, seed: int, live: bool) -> Rules:
    """Return the rules of a live walk, or of one over recorded rows."""
    levels, cbrw = max(math.log2(n_processes), 1), search.policy == "cbrw"
    fixed, min_divergence = search.internal_test == "fixed", search.min_divergence
    if min_divergence is None:
        case = "fixed" if fixed else "live" if live else "recorded"
        min_divergence = 0 if cbrw else _MIN_DIVERGENCE[case]
    # A live walk may climb the whole tree twice, and a little more. Real records drift
    # from their model, and there a fresh start is the better bet.
    patience = 2 * math.ceil(levels) + 4 if live else 1
    patience *= _FIXED_PATIENCE if fixed else 1
    # With arl, a given threshold is that of a suspect, and the walk keeps its own.
    threshold = search.threshold if live or search.arl is None else None
    return Rules(
        policy=search.policy,
        internal_test=search.internal_test,
        leaf_test=search.leaf_test,
        n_anomalies=search.n_anomalies,
        cost=search.cost,
        # Equation 17.
        threshold=threshold or math.log(levels / search.cost),
        free_tests=levels if threshold is None else math.inf,
        confidence=search.confidence or (_CBRW_CONFIDENCE if cbrw else _CONFIDENCE),
        sample_sizes=_sample_sizes(search.sample_size),
        n_initial=search.n_initial,
        leaf_warm_start=search.leaf_warm_start,
        min_divergence=min_divergence,
        patience=patience if search.restarts else math.inf,
        max_samples=search.max_samples or (_LIVE_BUDGET if live else math.inf),
        concludes=live and search.n_anomalies is None,
        seed=seed,
    )
