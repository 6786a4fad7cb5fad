"""Build the model and the states of LatencyShiftDetector, and calibrate it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from sktime_cpd._methods.latency import loop
from sktime_cpd._methods.latency import models as m
from sktime_cpd._methods.latency.divergences import BERNOULLI, POISSON
from sktime_cpd._methods.latency.families import Family
from sktime_cpd._methods.latency.history import remember
from sktime_cpd._stats.autoregression import fit_autoregression, residuals
from sktime_cpd._stats.layout import named
from sktime_cpd._stats.series import robust_scale, winsorised_moments
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.calibration._bootstrap import block_length, dependence
from sktime_cpd.calibration._counting import count_crossings
from sktime_cpd.calibration._threshold import (
    AlarmCounter,
    Calibration,
    simulate_threshold,
)

# Longer blocks are simulated at this length, and the threshold is scaled.
_LONGEST_DECAY = 100
# Shorter blocks get as many simulated rows as blocks of this length.
_SHORTEST_DECAY = 25
# A model spans hundreds of rows, so longer memory matters than for a CUSUM.
_LONGEST_ORDER = 24
# A nearer fence, in standard deviations, would cut into ordinary noise.
_LEAST_FENCE = 2.5
# A link with fewer rows than this is not simulated.
_MIN_ROWS = 10
# Blocks in the longest simulated stream of a link.
_SIMULATED_BLOCKS = 20_000
# A threshold that no divergence of noise reaches.
_NEVER = 1e100
# Enough clips for the moments to settle where a stream's do behind its fence.
_FENCE_STEPS = 20


def present(column: FloatArray) -> FloatArray:
    """Return a column without its NaN, and within the kernel's range."""
    return np.clip(column[~np.isnan(column)], -loop.LARGEST, loop.LARGEST)


def _variance_floor(x: FloatArray, family: Family, least: float) -> float:
    """Return the variance of rounding to the step that the values show."""
    if family.code in (POISSON, BERNOULLI):
        return 1 / 12 if family.code == POISSON else least
    x = family.modelled(x, least)
    steps = np.diff(np.unique(x))
    # A column that is constant but for outliers shows no step.
    if len(steps) and robust_scale(x) > 0:
        return max(min(steps.min() ** 2 / 12, x.var() / 4), 1e-100)
    return 1e-100


def new_model(
    reference: FloatArray,
    family: Family,
    sizes: tuple[int, int, int],
    *,
    robust: bool,
    reset: bool,
    rearm: float | None,
) -> FloatArray:
    """Return the flat model for ``sizes``, which are N, T and the horizon or 0."""
    model = np.ones(m.HEAD + reference.shape[1] * m.LINK_CONSTANTS)
    head = named(model, m.MODEL)
    size, decay, _ = head.model_size, head.decay, head.horizon = sizes
    head.family, head.slots = family.code, (size - 1) // decay
    # A row at z deviations adds z**4 / 2 to size**2 times the divergence, and noise
    # adds 4 * decay on average: at this fence, one row weighs less than that.
    fence = max((5 * decay) ** 0.25, _LEAST_FENCE)
    head.fence = fence if robust and family.code != BERNOULLI else math.inf
    head.low, head.high = family.low, family.high
    head.reset, head.rearm = reset, math.nan if rearm is None else rearm
    links = named(link_constants(model), m.CONSTANTS)
    for link, x in zip(links, map(present, reference.T), strict=True):
        link.least = family.least(x, size)
        link.floor = _variance_floor(x, family, link.least)
    return model


def link_constants(model: FloatArray) -> FloatArray:
    """Return a view of the model with one row per link."""
    return model[m.HEAD :].reshape(-1, m.LINK_CONSTANTS)


def link_states(model: FloatArray, state: FloatArray) -> FloatArray:
    """Return a view of the state with one row per link."""
    return state[loop.STATE_HEAD :].reshape(len(link_constants(model)), -1)


def new_state(
    model: FloatArray, family: Family, samples: list[FloatArray]
) -> FloatArray:
    """Return the state of a stream whose past resembles each link's sample."""
    state = np.zeros(loop.STATE_HEAD + len(samples) * loop.link_width(model))
    head = named(model, m.MODEL)
    for j, (link, x) in enumerate(zip(link_states(model, state), samples, strict=True)):
        constants = named(link_constants(model), m.CONSTANTS, j)
        moments = (math.nan, math.nan)
        if len(x) >= 2:
            x = family.modelled(x, constants.least)
            moments = winsorised_moments(
                x, head.fence, floor=constants.floor, steps=_FENCE_STEPS
            )
            rows = float(min(len(x), head.horizon or head.model_size))
            remember(model, link, m.Moments(rows, moments[0], rows * moments[1]), 0.0)
            named(link, m.PAST, m.HISTORY).since = -rows
        else:
            named(link, m.LINK).mode = m.BLIND
        m.store(link, m.ANCHOR, m.Moments(1.0, *moments))
        m.fill(model, link, m.Moments(1.0, *moments))
    return state


def from_format_1(model: FloatArray) -> FloatArray:
    """Return a model of format 1, which had one scale and never waited to reset."""
    model = np.insert(model, m.HEAD - 1, 0.0)
    head = named(model, m.MODEL)
    head.rearm = math.nan if head.reset else head.rearm
    return model


def with_history(model: FloatArray, state: FloatArray) -> FloatArray:
    """Return a state of format 1 with an empty history for each link."""
    room = [m.HISTORY] * (m.RING - m.HISTORY)
    links = np.insert(link_states(model, state), room, 0.0, axis=1)
    return np.append(state[: loop.STATE_HEAD], links)


def _calibrate_link(
    model: FloatArray, family: Family, x: FloatArray, arl: float, rng: Generator
) -> Calibration:
    """Return the threshold of a model with one link, whose reference is ``x``.

    The divergence is computed once per simulated stream, without alarms. An unusual
    block raises it on entering the models and again on leaving them, which is one
    alarm, so counting rests for a model's length after each crossing.
    """
    head = named(model, m.MODEL)
    # The divergence of noise is proportional to decay / size**2.
    shrink = max(head.decay / _LONGEST_DECAY, 1.0)
    decay = round(head.decay / shrink)
    size = max(round(head.model_size / shrink), decay + 1)
    head.model_size, head.decay, head.slots = size, decay, (size - 1) // decay
    head.horizon /= shrink
    start = new_state(model, family, [x])
    resample, n_source, length = _resampler(x)

    def simulate(rows: IntArray) -> AlarmCounter:
        path, no_events = np.zeros(len(rows)), np.empty((0, loop.EVIDENCE + 1))
        stream = resample(rows)[:, None]
        loop.run_models(model, start.copy(), stream, _NEVER, path, no_events)
        peaks = np.maximum.reduceat(path, np.arange(0, len(path), decay)) * _NEVER
        return lambda level: count_crossings(
            peaks, level, size // decay + 2, strict=True
        )

    # A link that has alarmed is all but silent for a model's length.
    at_risk = max(arl / shrink - size, size, 2 * decay)
    threshold, (low, high) = simulate_threshold(
        simulate,
        n_source,
        length,
        at_risk,
        rng,
        guess=_noise_threshold(model, 100),
        budget=_SIMULATED_BLOCKS * max(decay, _SHORTEST_DECAY),
    )
    low, high = _widened(low, high, x, at_risk / decay)
    return Calibration(
        threshold / shrink, ((low + size) * shrink, (high + size) * shrink)
    )


def _widened(
    low: float, high: float, x: FloatArray, blocks: float
) -> tuple[float, float]:
    """Add the error of the fitted dependence to an interval for a run of ``blocks``.

    The divergence of noise grows with the long-run variance over the variance, tau.
    That is known to a share of about sqrt(tau / n), and so is log run length.
    """
    tau = max(dependence(stats.rankdata(x))[1], 1.0)
    error = (
        special.ndtri(0.95) * math.sqrt((tau - 1) / len(x)) * math.log(math.e * blocks)
    )
    half = math.log(high / low) / 2
    factor = math.exp(math.hypot(half, error) - half)
    return low / factor, high * factor


def _resampler(x: FloatArray) -> tuple[Callable[[IntArray], FloatArray], int, int]:
    """Return what makes a stream of row numbers, their range, and a block length.

    Long blocks of a dependent series only repeat its own extremes. So the innovations
    of an autoregression of its normal scores are resampled, and turned into values.
    """
    scores = special.ndtri((stats.rankdata(x) - 0.5) / len(x))
    scores -= scores.mean()
    coefficients = fit_autoregression(scores, "auto", auto_order=_LONGEST_ORDER)[0]
    ordered = np.sort(x)
    # Normal scores cannot stand for values that are mostly tied.
    if not len(coefficients) or 4 * np.unique_counts(x).counts.max() > len(x):
        return x.__getitem__, len(x), block_length(np.c_[scores, np.abs(scores)])
    from scipy.signal import lfilter  # Slow to import, and rarely needed.

    polynomial = np.append(1.0, -coefficients)
    innovations = residuals(scores, coefficients)

    def resample(rows: IntArray) -> FloatArray:
        shares = special.ndtr(lfilter([1.0], polynomial, innovations[rows]))
        return ordered[np.minimum((shares * len(x)).astype(np.int64), len(x) - 1)]

    return resample, len(innovations), block_length(np.abs(innovations))


def _noise_threshold(model: FloatArray, arl: float) -> float:
    """Return about the threshold for independent Gaussian rows.

    There the divergence is ``2 * decay / size**2`` times a chi-square of two degrees.
    """
    head = named(model, m.MODEL)
    return 4 * head.decay / head.model_size**2 * math.log(arl)


def calibrate_links(
    model: FloatArray,
    family: Family,
    samples: list[FloatArray],
    arl: float,
    rng: Generator,
) -> Calibration:
    """Share the false alarms among the links; set their factors in ``model``."""
    varying = [
        j for j, x in enumerate(samples) if len(x) >= _MIN_ROWS and robust_scale(x)
    ]
    share = arl * max(len(varying), 1)
    # A link whose reference never varies has no noise to simulate.
    thresholds = np.full(len(samples), _noise_threshold(model, share))
    rates = np.zeros(2)
    for link in varying:
        alone = np.append(model[: m.HEAD], link_constants(model)[link])
        found = _calibrate_link(alone, family, samples[link], share, rng)
        thresholds[link] = found.threshold
        rates += 1 / np.array(found.arl_interval)
    named(link_constants(model), m.CONSTANTS).factor = thresholds / thresholds.min()
    low, high = (1 / rates).tolist() if varying else (arl, math.inf)
    return Calibration(thresholds.min(), (low, high))
