"""Say what changed, from the standardised rows between onset and alarm."""

import numpy as np

from sktime_cpd._typing import FloatArray

# One row counts as at most this many standard deviations.
_BOUND = 6
# Rows beyond this many standard deviations enter the evidence as logarithms.
_KNEE = 3
# A plain step has at least this median, in standard deviations.
_PLAIN_STEP = 1.5
# Fewer rows than this show a step only if all have the same sign.
_FEW_ROWS = 6
# A swing reaches this many standard deviations on both sides.
_SWING = 2
# Twice the log-likelihood ratio that names a moment; noise seldom gives as much.
_SIGNIFICANT = 6
# Tied rows count as having this variance, which keeps its logarithm finite.
_LEAST_VARIANCE = 1e-3


def kind_of(moment: str, change: float) -> str:
    """Name a change of the "level" or the "spread" by its sign."""
    return f"{moment} {'up' if change > 0 else 'down'}"


def column_evidence(z: FloatArray) -> FloatArray:
    """Return, per column, how far standardised rows are from standard.

    It is the Gaussian likelihood ratio for a new mean and variance. Values are
    compressed first, so that a lasting move outweighs one wild row.
    """
    present = np.maximum((~np.isnan(z)).sum(axis=0), 1)
    z = _KNEE * np.arcsinh(np.nan_to_num(z) / _KNEE)
    mean = z.sum(axis=0) / present
    # Four standard rows of prior keep a few tied values from looking conclusive.
    variance = (np.square(z).sum(axis=0) - present * mean**2 + 4) / (present + 3)
    return present * (mean**2 + variance - 1 - np.log(variance)) / 2


def step_kind(z: FloatArray) -> str | None:
    """Return "level up" or "level down" if one column's rows plainly moved together.

    A large step sets off every chart at once, so which one fires first says little.
    """
    z = z[~np.isnan(z)]
    if not len(z) or abs(step := float(np.median(z))) < _PLAIN_STEP:
        return None
    scattered = len(z) < _FEW_ROWS or np.median(np.abs(z - step)) > abs(step) / 2
    return None if scattered and z.min() < 0 < z.max() else kind_of("level", step)


def swings_both_ways(z: FloatArray) -> bool:
    """Tell whether a wider spread explains the latest rows better than a new level.

    A wide spread soon gives a few large rows of one sign, and a level chart fires.
    """
    z = np.clip(z[~np.isnan(z)], -_BOUND, _BOUND)[::-1]
    if not len(z) or min(z.max(), -z.min()) < _SWING:
        return False
    n = np.arange(1, len(z) + 1)
    variance = np.maximum(np.cumsum(z * z) / n, 1)
    spread = n * (variance - 1 - np.log(variance))
    return bool(spread.max() > (np.cumsum(z) ** 2 / n).max())


def moment_kind(z: FloatArray) -> str:
    """Name the change in one column's rows by its level or spread, or else "shape"."""
    z = np.clip(z[~np.isnan(z)], -_BOUND, _BOUND)
    if len(z) < 2:
        return step_kind(z) or "shape"
    variance = max(float(z.var(ddof=1)), _LEAST_VARIANCE)
    level = len(z) * z.mean() ** 2 / max(variance, 1)
    spread = (len(z) - 1) * (variance - 1 - np.log(variance))
    if max(level, spread) < _SIGNIFICANT:
        return "shape"
    if level >= spread:
        return kind_of("level", z.mean())
    return step_kind(z) or kind_of("spread", variance - 1)
