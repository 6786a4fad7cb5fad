"""One node's probes of one link, at intervals that follow the replies."""

import math

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._typing import FloatArray

#: The bounds of the Gamma scale, in milliseconds, and of the shape.
LOWEST, HIGHEST = (1e-4, 5.0), (10.0, 100.0)
# The cost of 1e5, from milliseconds to seconds; the Gaussian quantile at 0.9.
_COST, _QUANTILE = 100.0, 1.2815516
# The mean age of a row is 250 probes, as in a model of 500 rows.
_FORGETTING = 1 / 250


@kernel
def probe_link(
    pieces: FloatArray, drop_rate: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return the times and the delays of probes; a dropped one has the delay NaN.

    A row of ``pieces`` has a start and an end, the scale and the shape at the start,
    and their rates of change.
    """
    times, delays = [], []
    now, mean = pieces[0, 0], pieces[0, 2] * pieces[0, 3]
    variance = mean * pieces[0, 2]
    for start, end, scale, shape, scale_rate, shape_rate in pieces:
        while now < end:
            delay = math.nan
            if rng.random() >= drop_rate:
                a = min(max(scale + scale_rate * (now - start), LOWEST[0]), HIGHEST[0])
                b = min(max(shape + shape_rate * (now - start), LOWEST[1]), HIGHEST[1])
                delay = rng.gamma(b, a)
                gap = delay - mean
                mean += _FORGETTING * gap
                variance = (1 - _FORGETTING) * (variance + _FORGETTING * gap * gap)
            times.append(now)
            delays.append(delay)
            # The Gamma quantile, by the approximation of Wilson and Hilferty.
            c = variance / (9 * mean * mean)
            now += _COST * mean * (1 - c + _QUANTILE * math.sqrt(c)) ** 3
    return np.array(times), np.array(delays)
