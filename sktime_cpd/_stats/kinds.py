"""Say what changed, from the standardised rows between onset and alarm."""

import numpy as np

from sktime_cpd._typing import FloatArray


def column_evidence(z: FloatArray) -> FloatArray:
    """Return, per column, how far standardised rows are from standard.

    It is the Gaussian likelihood ratio for a new mean and variance. Values are
    compressed first, so that a lasting move outweighs one wild row.
    """
    present = np.maximum((~np.isnan(z)).sum(axis=0), 1)
    z = 3 * np.arcsinh(np.nan_to_num(z) / 3)
    mean = z.sum(axis=0) / present
    # Four standard rows of prior keep a few tied values from looking conclusive.
    variance = (np.square(z).sum(axis=0) - present * mean**2 + 4) / (present + 3)
    return present * (mean**2 + variance - 1 - np.log(variance)) / 2


def step_kind(z: FloatArray) -> str | None:
    """Return "level up" or "level down" if one column's rows plainly moved together.

    A large step sets off every chart at once, so which one fires first says little.
    """
    z = z[~np.isnan(z)]
    if not len(z) or abs(np.median(z)) < 1.5 or (z.min() < 0 < z.max() and len(z) < 6):
        return None
    if (
        np.median(np.abs(z - np.median(z))) > abs(np.median(z)) / 2
        and z.min() < 0 < z.max()
    ):
        return None
    return "level up" if np.median(z) > 0 else "level down"


def swings_both_ways(z: FloatArray) -> bool:
    """Tell whether a wider spread explains the latest rows better than a new level.

    A wide spread soon gives a few large rows of one sign, and a level chart fires.
    """
    z = np.clip(z[~np.isnan(z)], -6, 6)[::-1]
    if not len(z) or min(z.max(), -z.min()) < 2:
        return False
    n = np.arange(1, len(z) + 1)
    variance = np.maximum(np.cumsum(z * z) / n, 1)
    spread = n * (variance - 1 - np.log(variance))
    return bool(spread.max() > (np.cumsum(z) ** 2 / n).max())


def moment_kind(z: FloatArray) -> str:
    """Name the change in one column's rows by its level or spread, or else "shape"."""
    z = np.clip(z[~np.isnan(z)], -6, 6)
    if len(z) < 2:
        return step_kind(z) or "shape"
    variance = max(float(z.var(ddof=1)), 1e-3)
    level = len(z) * z.mean() ** 2 / max(variance, 1)
    spread = (len(z) - 1) * (variance - 1 - np.log(variance))
    if max(level, spread) < 6:
        return "shape"
    if level >= spread:
        return "level up" if z.mean() > 0 else "level down"
    return step_kind(z) or ("spread up" if variance > 1 else "spread down")
