"""The evidence of an unlabelled DeepLLR, and one row through it in one call."""

import numpy as np

from sktime_cpd._cusum.monitor import EVENT_FIELDS, HISTORY, commit, look_ahead
from sktime_cpd._jit import kernel
from sktime_cpd._methods.deepllr.features import route, shared_inputs
from sktime_cpd._methods.deepllr.shapes import Shapes, shape_evidence
from sktime_cpd._neural.forward import perceptron
from sktime_cpd._typing import Float32Array, FloatArray


@kernel
def bank_evidence(
    profiles: FloatArray,
    routing: FloatArray,
    shapes: Shapes,
    n_mirrored: int,
    innovations: FloatArray,
    inputs: Float32Array,
    odds: Float32Array,
) -> FloatArray:
    """Return (chart, time) evidence: the network's, the shapes', and for returns."""
    n_own = len(routing) + 2 * len(shapes[2])
    evidence = np.empty((n_own + n_mirrored, len(innovations) - HISTORY))
    route(routing, odds, inputs, len(profiles), evidence)
    if n_own > len(routing):
        shape_evidence(shapes, innovations, evidence[len(routing) :])
    for c in range(n_own, len(evidence)):
        for t in range(evidence.shape[1]):
            evidence[c, t] = -evidence[c - n_mirrored, t]
    return evidence


@kernel
def step_shared(
    model: FloatArray,
    state: FloatArray,
    row: FloatArray,
    threshold: float,
    profiles: FloatArray,
    scaling: FloatArray,
    routing: FloatArray,
    shapes: Shapes,
    n_mirrored: int,
    packed: Float32Array,
) -> bool:
    """Advance over one row, and tell whether it alarms."""
    ahead, innovations = look_ahead(model, state, row)
    inputs = shared_inputs(profiles, scaling, innovations, HISTORY)
    odds = perceptron(packed, inputs)
    evidence = bank_evidence(
        profiles, routing, shapes, n_mirrored, innovations, inputs, odds
    )
    scores, events = np.empty(1), np.empty((1, EVENT_FIELDS))
    found = commit(
        model, state, row, ahead, innovations, evidence, threshold, scores, events
    )
    return found[1] > 0
