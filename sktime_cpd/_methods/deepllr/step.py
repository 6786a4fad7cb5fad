"""One row through an unlabelled DeepLLR, in one call instead of five."""

import numpy as np

from sktime_cpd._cusum.monitor import EVENT_FIELDS, HISTORY, commit, look_ahead
from sktime_cpd._jit import kernel
from sktime_cpd._methods.deepllr.features import route, shared_inputs
from sktime_cpd._neural.forward import perceptron
from sktime_cpd._typing import Float32Array, FloatArray


@kernel
def step_shared(
    model: FloatArray,
    state: FloatArray,
    row: FloatArray,
    threshold: float,
    profiles: FloatArray,
    scaling: FloatArray,
    routing: FloatArray,
    packed: Float32Array,
) -> bool:
    """Advance over one row, and tell whether it alarms."""
    ahead, innovations = look_ahead(model, state, row)
    inputs = shared_inputs(profiles, scaling, innovations, HISTORY)
    evidence = route(routing, perceptron(packed, inputs), inputs, len(profiles))
    scores, events = np.empty(1), np.empty((1, EVENT_FIELDS))
    found = commit(
        model, state, row, ahead, innovations, evidence, threshold, scores, events
    )
    return found[1] > 0
