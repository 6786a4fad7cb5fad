"""Count the alarms of a simulated stream at one threshold."""

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._typing import FloatArray, IntArray


@kernel
def count_cusum_alarms(increments: FloatArray, rows: IntArray, threshold: float) -> int:
    """Count the alarms of one CUSUM per column over ``increments[rows]``."""
    sums = np.zeros(increments.shape[1])
    alarms = 0
    for row in rows:
        crossed = False
        for chart in range(len(sums)):
            total = sums[chart] + increments[row, chart]
            sums[chart] = total if total > 0 else 0.0
            crossed |= total >= threshold
        if crossed:
            alarms += 1
            sums[:] = 0.0
    return alarms


@kernel
def count_crossings(
    statistics: FloatArray, threshold: float, rest: int, strict: bool
) -> int:
    """Count the statistics that reach a threshold, or exceed it if ``strict``.

    The ``rest`` statistics after each crossing belong to the same alarm. The count is
    scaled up to what it would be if no time were spent at rest.
    """
    alarms = at_risk = t = 0
    while t < len(statistics):
        at_risk += 1
        if statistics[t] > threshold or (statistics[t] == threshold and not strict):
            alarms += 1
            t += rest
        t += 1
    return round(alarms * len(statistics) / at_risk)
