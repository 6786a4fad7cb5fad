"""The bank of Gaussian charts for level and spread."""

import numpy as np

from sktime_cpd._baseline.fitting import Baselines
from sktime_cpd._cusum.charts import CHART
from sktime_cpd._cusum.detector import new_charts
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray

# How much larger the shift of the second level chart is.
_SECOND_SHIFT = 1.5
# Innovations are clipped this far beyond the point where evidence turns positive.
_BOUND = 3


def gaussian_charts(
    baselines: Baselines,
    innovations: FloatArray,
    min_shift: float,
    robust: bool,
    direction: str = "both",
    spread: bool = True,
) -> tuple[list[str], FloatArray]:
    """Return the kinds and the charts for every column, and for their sum."""

    def ratios(shift: float, scale: float) -> list[tuple[str, float, float, float]]:
        """Return (kind, constant, linear, square) of each ratio to N(0, scale**2)."""
        sizes = [shift, shift + _SECOND_SHIFT] if robust else [shift]
        found = []
        for way, sign in (("up", 1), ("down", -1)):
            if direction not in ("both", way):
                continue
            found += [
                (f"level {way}", -d * d / 2, sign * d / scale, 0.0) for d in sizes
            ]
            if spread:
                factor = (1.0 + min_shift) ** sign
                square = (1 - factor**-2) / 2 / scale**2
                found.append((f"spread {way}", -np.log(factor), 0.0, square))
        return found

    shifts = baselines.shifts(min_shift)
    bounds = _BOUND + shifts / 2 if robust else np.full(len(shifts), np.inf)
    rows: list[tuple] = [
        (kind, source, *terms, bounds[source])
        for source, shift in enumerate(shifts)
        for kind, *terms in ratios(shift, 1.0)
    ]
    if len(shifts) > 1:
        bound = bounds.max()
        total = np.nansum(np.clip(innovations, -bound, bound), axis=1)
        scale = max(total[~np.isnan(innovations).all(axis=1)].std(), 1.0)
        # Half of the smallest shift, in every column at once.
        shift = np.clip(shifts.sum() / scale / 2, shifts.min(), bound)
        rows += [
            (kind, len(shifts), *terms, bound)
            for kind, *terms in ratios(shift, scale)
            # Missing columns narrow the sum, which is no evidence of a change.
            if kind != "spread down"
        ]
    kinds, sources, *numbers = map(list, zip(*rows, strict=True))
    charts = new_charts(kinds, sources)
    table = named(charts, CHART)
    table.constant, table.linear, table.square, table.bound = numbers
    return kinds, charts
