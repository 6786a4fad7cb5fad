"""The threshold for a target run length, for any statistic that can be simulated."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._typing import IntArray
from sktime_cpd.calibration._bootstrap import draw_rows

#: Takes a threshold, and returns the number of alarms in one fixed stream.
AlarmCounter = Callable[[float], int]

#: Rows in the longest simulated stream, which keeps a fit well under a second.
BUDGET = 1_500_000
#: More rows than this sharpen no calibration, since its own error is then larger.
CALIBRATION_ROWS = 50_000
#: The most evidence that one row gives a robust detector, in nats.
ROBUST_CAP = 3.5
#: From this run length up, a robust detector lets no single row raise an alarm.
OUTLIER_PROOF_ARL = 100
#: The factor that puts a threshold above a value in spite of rounding.
JUST_ABOVE = 1.001

# 400 alarms measure a rate to 5%.
_ALARMS = 400
# The slope of log run length is measured over this factor in run length.
_SPAN = 12
# Resampled references; 30 measure the spread of the run length to 13%.
_REPLICATES = 30
# The search for a bracket takes this first step, and each is longer by _FASTER.
_FIRST_STEP, _FASTER = 1.25, 1.5
# It gives up on a threshold this far below the guess.
_TINY = 1e-9
# A count this near its target, as a share, is well within its own noise.
_CLOSE = 0.02
# Counts from this size up are smooth enough to interpolate between.
_SMOOTH_COUNT = 20
# Over _SPAN, a threshold usually grows by the first factor, and at least by the share.
_USUAL_GROWTH, _LEAST_GROWTH = 1.4, 0.02
# The Gaussian quantile of a 90% interval, and a bound on its half-width in log rows.
_Z90, _WIDEST = 1.645, 20
# The error in log run length from what no simulation shows, such as the rest after an
# alarm. It is all that remains with a long reference.
_UNSIMULATED = 0.08
# The z-scores at which the reference refutes a threshold: one-sided 1% and 0.5%.
_TOO_MANY, _TOO_FEW = 2.3, -2.6
# A threshold is lowered only on the evidence of this many expected alarms.
_ALARMS_TO_LOWER = 30


@public("sktime_cpd.calibration")
class Calibration(NamedTuple):
    """A threshold, and a 90% interval for the run length that it gives."""

    threshold: float
    arl_interval: tuple[float, float]


def solve(count: AlarmCounter, allowed: float, guess: float, steps: int = 7) -> float:
    """Return about the lowest threshold that gives at most ``allowed`` alarms."""
    count = functools.cache(count)
    low = high = guess
    factor = _FIRST_STEP
    if count(guess) > allowed:
        high *= factor
        while count(high) > allowed:
            factor *= _FASTER
            low, high = high, high * factor
    else:
        low /= factor
        while count(low) <= allowed:
            if low < _TINY * guess:
                return low
            factor *= _FASTER
            low, high = low / factor, low
    for step in range(steps):
        middle = math.sqrt(low * high)
        if step < 2 and count(high) >= _SMOOTH_COUNT:
            # The log of a large count is close to linear, so this is usually the end.
            share = math.log(count(low) / allowed) / math.log(count(low) / count(high))
            middle = low + share * (high - low)
        if abs(count(middle) / allowed - 1) < _CLOSE:
            return middle
        low, high = (middle, high) if count(middle) > allowed else (low, middle)
    return high


def _uncertainty(resampled: float, arl: float, n_rows: int, beyond: float) -> float:
    """Return the factor by which the run length is off in one of ten fits.

    ``resampled`` is the variance of its logarithm over resampled references, and
    ``beyond`` how far it was extrapolated, in units of the span that was simulated.
    """
    # Resampling keeps the model fixed, though it was estimated from the same rows. A
    # variance is off by a share of sqrt(2 / n), and log run length in proportion.
    model = 2 * math.log(arl) ** 2 / n_rows
    counting = ((1 + beyond) ** 2 + beyond**2) / _ALARMS
    deviation = math.sqrt(resampled + model + counting + _UNSIMULATED**2)
    return math.exp(min(_Z90 * deviation, _WIDEST))


def simulate_threshold(
    simulate: Callable[[IntArray], AlarmCounter],
    n_reference: int,
    length: int,
    arl: float,
    rng: np.random.Generator,
    *,
    guess: float = 1.0,
    budget: int = BUDGET,
    max_slope: float = math.inf,
) -> Calibration:
    """Calibrate on block-bootstrapped streams, and extrapolate beyond their reach.

    Parameters
    ----------
    simulate : callable
        Takes row numbers of the reference, and returns the alarm counter of the
        stream that they spell.
    n_reference, length : int
        Rows in the reference and in a block.
    guess : float
        The order of magnitude of the threshold.
    budget : int
        Rows in the longest stream. All streams together have about twice as many.
    max_slope : float
        A bound from theory on the growth of log run length per unit of threshold.
    """

    def stream(starts: IntArray, n_rows: float) -> AlarmCounter:
        return simulate(draw_rows(starts, n_reference, int(n_rows), length, rng))

    everywhere = np.arange(n_reference)
    reach = min(arl, budget / _ALARMS)
    near = max(reach / _SPAN, 1.5)
    low = solve(stream(everywhere, _ALARMS * near), _ALARMS, guess)
    count = functools.cache(stream(everywhere, _ALARMS * reach))
    high = solve(count, _ALARMS, max(_USUAL_GROWTH * low, guess / 10), steps=6)
    slope = math.log(reach / near) / max(high - low, _LEAST_GROWTH * high)
    slope = min(slope, max_slope)
    threshold = high + math.log(arl / reach) / slope

    # Each replicate is another reference that the same source might have given.
    # An error in the drift moves log run length in proportion to the threshold, so
    # it is measured at a low threshold, where alarms are plenty, and scaled up.
    level = (low + high) / 2
    n_rows = _ALARMS * reach / _REPLICATES
    expected = count(level) / _REPLICATES
    counts = [
        stream(rng.integers(n_reference, size=n_reference // length), n_rows)(level)
        for _ in range(_REPLICATES)
    ]
    excess = np.log((np.array(counts) + 0.5) / (expected + 0.5))
    leverage = min(threshold / level, 1 + math.log(arl / near))
    variance = max(excess.var(ddof=1) - 1 / (expected + 1), 0) * leverage**2
    # The model was centred on this reference, so the typical other one alarms more.
    threshold += max(float(np.median(excess)), 0) * leverage / slope
    beyond = math.log(arl / reach) / math.log(max(reach / near, _SPAN))
    factor = _uncertainty(variance, arl, n_reference, beyond)
    # Tied scores make the run length jump, and the threshold is on the safe side.
    jump = max(_ALARMS / (count(high) + 1), 1.0)
    return Calibration(threshold, (arl / factor, arl * factor * jump))


def backtest(
    calibration: Calibration,
    count: AlarmCounter,
    n_rows: int,
    arl: float,
    floor: float = 0.0,
) -> Calibration:
    """Move a threshold that the reference itself refutes.

    Blocks cannot reproduce slow wander, nor what adaptation does to it. If the
    alarms on the reference are outside their Poisson range (about 99%), the
    threshold becomes the one that gives the expected number.
    """
    threshold = max(calibration.threshold, floor)
    low, high = calibration.arl_interval
    if threshold > calibration.threshold:
        # Nothing was simulated at the floor: alarms are rarer by an unknown factor.
        high = math.inf
    expected = n_rows / arl
    # The square root of a Poisson count has a standard deviation of one half.
    excess = 2 * (math.sqrt(count(threshold)) - math.sqrt(expected + 0.25))
    if excess < _TOO_MANY and (excess > _TOO_FEW or expected < _ALARMS_TO_LOWER):
        return Calibration(threshold, (low, high))
    threshold = max(solve(count, max(expected, 1), threshold, steps=5), floor)
    factor = math.exp(_Z90 / math.sqrt(max(expected, 1)))
    return Calibration(threshold, (min(low, arl / factor), max(high, arl * factor)))
