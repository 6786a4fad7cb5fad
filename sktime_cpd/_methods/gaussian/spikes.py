"""Shewhart charts, on which one extreme row alarms by itself."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from sktime_cpd._baseline.kernels import BLIND_ROWS
from sktime_cpd._cusum.charts import CHART, SHEWHART
from sktime_cpd._cusum.detector import new_charts
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray
from sktime_cpd.calibration._threshold import JUST_ABOVE

# Peaks above the limit that the reference must hold for it to be read off.
_ENOUGH = 5
# The tail's slope is measured between ranks that differ by this factor.
_RANKS = 4
# Keeps the limit above the median, however short the run length.
_MAX_TAIL = 0.25


def _limit(sizes: FloatArray, arl: float, sides: int, burst: int) -> float:
    """Return the size that a burst of rows exceeds once in ``arl`` rows."""
    gaussian = -float(ndtri(min(1 / (sides * arl), _MAX_TAIL)))
    sizes = sizes[~np.isnan(sizes)]
    peaks = sizes[sizes == maximum_filter1d(sizes, burst)]
    peaks, allowed = np.sort(peaks[peaks > 0])[::-1], len(sizes) / arl
    if allowed >= len(peaks):
        return gaussian
    if allowed >= _ENOUGH or len(peaks) <= _RANKS * _ENOUGH:
        rank = min(max(int(allowed), 1), len(peaks) - 1)
        return max(JUST_ABOVE * float(peaks[rank]), gaussian)
    # Beyond the reference, a power law through two ranks errs on the quiet side.
    near, far = peaks[_RANKS * _ENOUGH], peaks[_ENOUGH]
    power = np.log(far / near) / np.log(_RANKS)
    return max(JUST_ABOVE * float(far * (_ENOUGH / allowed) ** power), gaussian)


def spike_charts(
    innovations: FloatArray, direction: str, arl: float, adapt: bool
) -> tuple[list[str], FloatArray]:
    """Return the kinds and charts that together alarm once in ``arl`` rows."""
    ways = {"up": 1, "down": -1}
    ways = ways if direction == "both" else {direction: ways[direction]}
    n_columns = innovations.shape[1]
    # A detector that adapts is blind after an alarm, so a burst counts once.
    burst = 2 * BLIND_ROWS + 1 if adapt else 1
    limits = [
        _limit(
            np.max([sign * z for sign in ways.values()], 0),
            arl * n_columns,
            len(ways),
            burst,
        )
        for z in innovations.T
    ]
    kinds = [f"level {way}" for way in ways for _ in limits]
    charts = new_charts(kinds, list(range(n_columns)) * len(ways))
    table = named(charts, CHART)
    table.gain, table.bound = SHEWHART, np.inf
    table.linear = [s / limit for s in ways.values() for limit in limits]
    return kinds, charts
