"""CUSUMs over resampled increments."""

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
