"""Copy the state of a stream."""

import copy

import numpy as np

from sktime_cpd._typing import State


def copy_state(state: State) -> State:
    """Return a state that shares nothing with the given one."""
    if type(state) is np.ndarray:
        return state.copy()
    if type(state) is list:
        return [copy_state(part) for part in state]
    return copy.deepcopy(state)
