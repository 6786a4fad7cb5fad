"""From values to the rows that KLIEP's windows hold, and from there to alarms."""

import math

import numpy as np

from sktime_cpd._baseline.kernels import COEFFICIENTS, LAGS, standardise
from sktime_cpd._jit import kernel
from sktime_cpd._methods.kliep.baseline import follow, rewind
from sktime_cpd._methods.kliep.windows import (
    COUNTERS,
    MIN_REFERENCE_ROWS,
    SETTINGS,
    slide,
    window_parts,
)
from sktime_cpd._stats.layout import layout, named, width
from sktime_cpd._stats.scalars import copy_into
from sktime_cpd._typing import FloatArray

#: Innovations pass almost unchanged up to this size, and as logarithms beyond it.
#: Otherwise far rows would also be far from each other, and share no kernel.
KNEE = 3.0
# Radii of distance for each unit of the logarithm of a long row's norm.
_STRETCH = 2.0
# Donors compared for each gap; more would copy the same few rows too often.
_CANDIDATES = 16
# Multiples of this spread evenly, so the clock picks donors without a generator.
_GOLDEN = (math.sqrt(5) - 1) / 2
# Rows standardised at once; those after an alarm are done in vain.
_BLOCK = 256
# After an alarm under "reset", the reference stands still for this many windows.
_HELD_WINDOWS = 4

# The head of a state: the rows of this regime so far, and the age at which its
# baselines are next reviewed.
REGIME = layout("age", "review")
HEAD = width(REGIME)


@kernel
def _fill(row: FloatArray, donors: FloatArray, clock: float) -> None:
    """Complete a row from the nearest of a few normal rows, which the clock picks.

    A constant in the gaps would look like a narrower spread, and an unrelated value
    like a lost correlation.
    """
    first = int(clock * _GOLDEN % 1 * len(donors))
    nearest, least = first, math.inf
    for offset in range(_CANDIDATES):
        donor, distance = (first + offset) % len(donors), 0.0
        for i in range(len(row)):
            if not math.isnan(row[i]):
                distance += (row[i] - donors[donor, i]) ** 2
        if distance < least:
            nearest, least = donor, distance
    for i in range(len(row)):
        if math.isnan(row[i]):
            row[i] = donors[nearest, i]


@kernel
def _fold(row: FloatArray, radius: float) -> None:
    """Shorten a long row to ``radius``, and keep by how much in its last cell.

    In many dimensions a wider spread moves rows apart, and kernels on them find
    nothing. Folded, they stay together, and move along the last axis.
    """
    squares = 0.0
    for i in range(len(row) - 1):
        squares += row[i] ** 2
    excess = max(math.sqrt(squares) / radius, 1.0)
    for i in range(len(row) - 1):
        row[i] /= excess
    row[-1] = _STRETCH * radius * math.log(excess)


def unembed(settings: FloatArray, rows: FloatArray, n_columns: int) -> FloatArray:
    """Return the innovations from which `embed` made ``rows``."""
    setting, compressed = named(settings, SETTINGS), rows[:, :n_columns]
    if setting.raw:
        return compressed
    if setting.width > 1:
        compressed = compressed * np.exp(rows[:, -1:] / (_STRETCH * setting.radius))
    return KNEE * np.sinh(compressed / KNEE)


@kernel
def embed(
    settings: FloatArray,
    donors: FloatArray,
    innovations: FloatArray,
    latest: FloatArray,
    clock: float,
) -> FloatArray:
    """Return rows that are compressed, completed, joined to their lags and folded.

    ``latest`` is the last row, unfolded, before and after. An empty row gives NaN.
    """
    setting, n_columns = named(settings, SETTINGS), innovations.shape[1]
    rows = np.full((len(innovations), int(setting.width)), np.nan)
    for t in range(len(rows)):
        missing = 0
        for i in range(n_columns):
            missing += math.isnan(innovations[t, i])
        if missing == n_columns:
            continue
        for i in range(len(latest) - 1, n_columns - 1, -1):
            latest[i] = latest[i - n_columns]
        for i in range(n_columns):
            z = innovations[t, i]
            latest[i] = z if setting.raw else KNEE * math.asinh(z / KNEE)
        if missing:
            _fill(latest[:n_columns], donors, clock + t)
        for i in range(len(latest)):
            rows[t, i] = latest[i]
        if setting.width > len(latest):
            _fold(rows[t], setting.radius)
    return rows


@kernel
def state_parts(
    settings: FloatArray, fitted: FloatArray, state: FloatArray
) -> tuple[FloatArray, ...]:
    """Return views of the baselines, last row, columns, ring of values and windows.

    The columns start as ``fitted``. The ring has the values from which the rows of
    both windows were made.
    """
    setting = named(settings, SETTINGS)
    n_rows, n_columns = int(setting.n_test + setting.n_reference), len(fitted)
    n_fields = LAGS + fitted.shape[1] - COEFFICIENTS
    latest = HEAD + n_columns * n_fields
    columns = latest + int(setting.n_lagged)
    ring = columns + fitted.size
    windows = ring + n_rows * n_columns
    return (
        state[HEAD:latest].reshape((n_columns, n_fields)),
        state[latest:columns],
        state[columns:ring].reshape(fitted.shape),
        state[ring:windows].reshape((n_rows, n_columns)),
        state[windows:],
    )


@kernel
def _review(
    settings: FloatArray,
    fitted: FloatArray,
    donors: FloatArray,
    state: FloatArray,
) -> None:
    """Let the baselines follow the reference, and fill the windows again if they do."""
    baselines, latest, columns, ring, windows = state_parts(settings, fitted, state)
    setting, regime = named(settings, SETTINGS), named(state, REGIME)
    counters, age = named(windows, COUNTERS), int(regime.age)
    regime.review = age + min(age, max(setting.n_reference, setting.n_test))
    values = np.empty((min(age, len(ring)), len(columns)))
    for t in range(len(values)):
        copy_into(values[t], ring[(age - len(values) + t) % len(ring)])
    reference = values[: len(values) - int(counters.count)]
    moved = not setting.raw and follow(fitted, columns, baselines, reference)
    if not moved and age > MIN_REFERENCE_ROWS:
        return
    rewind(columns, baselines, values)
    innovations = np.empty(values.shape)
    standardise(columns, baselines, values, innovations, False)
    latest[:] = 0.0
    rows = embed(settings, donors, innovations, latest, counters.clock)
    # Refill both windows from empty, but keep their times and past statistics.
    parts = window_parts(settings, windows)
    times, history = parts.times.copy(), parts.history.copy()
    clock, statistic = counters.clock, counters.statistic
    counters.count = counters.stored = 0.0
    slide(settings, windows, rows, math.inf, np.empty(len(rows)))
    counters.clock, counters.statistic = clock, statistic
    copy_into(parts.times, times)
    copy_into(parts.history, history)


@kernel
def run_to_alarm(
    settings: FloatArray,
    fitted: FloatArray,
    donors: FloatArray,
    state: FloatArray,
    values: FloatArray,
    threshold: float,
    scores: FloatArray,
) -> int:
    """Advance until a score reaches 1, and return the rows used."""
    baselines, latest, columns, ring, windows = state_parts(settings, fitted, state)
    regime, counters = named(state, REGIME), named(windows, COUNTERS)
    done, adapt = 0, named(settings, SETTINGS).adapt > 0
    while done < len(values):
        size = min(_BLOCK, int(regime.review - regime.age)) if adapt else _BLOCK
        block, clock = values[done : done + size], counters.clock
        before = state[: HEAD + baselines.size + len(latest)].copy()
        innovations = np.empty(block.shape)
        standardise(columns, baselines, block, innovations, False)
        rows = embed(settings, donors, innovations, latest, clock)
        used = slide(settings, windows, rows, threshold, scores[done:])
        if used < len(block):
            # The baselines ran ahead of the alarm.
            copy_into(state, before)
            standardise(columns, baselines, block[:used], innovations, False)
            embed(settings, donors, innovations[:used], latest, clock)
        for t in range(used):
            # Without an intercept, the sum of log ratios may be negative.
            scores[done + t] = max(scores[done + t], 0.0) / threshold
            if not math.isnan(rows[t, 0]):
                copy_into(ring[int(regime.age) % len(ring)], block[t])
                regime.age += 1
        done += used
        if scores[done - 1] >= 1:
            break
        if adapt and regime.age == regime.review:
            _review(settings, fitted, donors, state)
    return done


@kernel
def restart(settings: FloatArray, fitted: FloatArray, state: FloatArray) -> None:
    """Empty the test window, and either the reference too or hold it still."""
    setting, regime = named(settings, SETTINGS), named(state, REGIME)
    counters = named(state_parts(settings, fitted, state)[-1], COUNTERS)
    counters.count = counters.statistic = 0.0
    if setting.adapt:
        counters.stored, regime.age, regime.review = 0.0, 0.0, MIN_REFERENCE_ROWS
    else:
        counters.hold = _HELD_WINDOWS * setting.n_test
