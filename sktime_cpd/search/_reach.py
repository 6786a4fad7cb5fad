"""How far above its mean a normal series may stay."""

import numpy as np

from sktime_cpd._typing import FloatArray
from sktime_cpd.search._family import TINY
from sktime_cpd.search._summaries import (
    WINDOW,
    counts,
    highest_held,
    highest_reached,
    in_batches,
    moments,
    order_statistic,
)

#: The reach of independent Gaussian rows, in standard deviations.
EDGE = 1.5
# Among n independent rows, the median of some window is in the top share p with a
# chance near 5 n p^3. That chance is 1 in 10 where p^-3 is this many times n.
_CHANCE = 50
# A constant series of real numbers gets this share of its level, to allow for rounding.
_ROUNDING = 1e-12
# The reaches at which the peers' rule is worked out; others are interpolated.
_SIZES = 64
# One process in this many may surprise more than the others are allowed to.
_EXEMPT = 200


def resolution(X: FloatArray) -> float:
    """Return 1 for a table of whole numbers, and else 0."""
    return float(not in_batches(lambda x: (x % 1 > 0).any(axis=1), X.T).any())


def reach(
    series: FloatArray,
    level: FloatArray,
    spread: FloatArray,
    margin: float,
    step: float,
) -> FloatArray:
    """Return the distance from ``level`` to the envelope, from each series alone."""
    n = np.maximum(counts(series), 1)
    reached = np.maximum(highest_reached(series), level)
    # What a series reaches beyond independent rows is burst or drift, of which the
    # future holds larger ones than the past. A plain season adds nothing.
    top_share = (_CHANCE * n) ** (-1 / 3)
    by_chance = order_statistic(np.sort(series), (n - 1) * (1 - top_share))
    persistent = np.maximum(reached - by_chance - step, 0)
    seen = reached - level + margin * persistent
    # The factor allows for the error of a mean and a spread from n rows.
    noise = EDGE * spread * (1 + 2 / np.sqrt(n))
    least = np.maximum(EDGE * step or _ROUNDING * np.abs(level), TINY)
    return np.maximum(np.maximum(seen, noise), least)


def peer_reach(
    series: FloatArray, side: int, own: FloatArray, margin: float, step: float
) -> FloatArray:
    """Widen each reach by the surprises among the other series.

    A quiet past says little where hosts wake up and flows move. So each half of the
    rows is held against the envelopes of the other half. What a series did there,
    any larger one may do by the same amount, and any smaller one in proportion.
    """
    half = series.shape[1] // 2

    def surprise(x: FloatArray) -> list[FloatArray]:
        first, second = side * x[:, :half], side * x[:, half:]
        halves = []
        for past, future in ((first, second), (second, first)):
            level, spread = moments(past)
            allowed = reach(past, level, spread, margin, step)
            needed = highest_held(future) - level
            usable = (counts(past) >= WINDOW) & (needed > allowed)
            halves.append((np.where(usable, needed, 0), np.where(usable, allowed, 1)))
        return list(np.where(halves[0][0] > halves[1][0], *halves))

    needed, allowed = in_batches(surprise, series)
    allowed, needed = allowed[needed > 0], needed[needed > 0]
    exempt = 1 + len(series) // _EXEMPT
    if len(needed) <= exempt:
        return own
    sizes = np.geomspace(own.min(), own.max(), _SIZES)
    implied = needed * np.minimum(sizes[:, None] / allowed, 1)
    return np.maximum(own, np.interp(own, sizes, np.sort(implied)[:, -1 - exempt]))
