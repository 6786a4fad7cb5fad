"""The loops of the transformers. Each gives a row the same bits in any chunk."""

import math

import numpy as np

from sktime_cpd._jit import kernel, vector_kernel
from sktime_cpd._stats.layout import layout, named, width
from sktime_cpd._stats.robust import median
from sktime_cpd._stats.scalars import between, clipped
from sktime_cpd._typing import FloatArray, IntArray

#: A column's autoregression. Its coefficients follow.
COLUMN = layout(
    "memory",  # The share of variance that a missing lag passes on.
    "limit",  # An error beyond this is an outlier.
)
#: Its state. The lags follow, the newest first.
PAST = layout(
    "inflation",  # The variance of the next error, above 1 after missing rows.
    "doubted",  # 1 from an outlier to the next usual row.
)
COEFFICIENTS, LAGS = width(COLUMN), width(PAST)
# The columns of `window_statistics`.
MEAN, VARIANCE, SKEWNESS, KURTOSIS, AUTOCORRELATION, N_STATISTICS = range(6)
#: Values that `even_out` remembers per column, after the level.
RECENT_ROWS = 15
# The level follows over this many rows, and trails their median by at most _SLACK.
_FOLLOW, _SLACK = 64, 1.5
# One row pulls the level as if it were at most this many scales away.
_REACH = 2
# A sum this far below its terms is their rounding error.
_ROUNDING = 1e-12


@kernel
def profile_at(
    ticks: FloatArray,
    edges: FloatArray,
    periods: FloatArray,
    bins: IntArray,
    tables: FloatArray,
) -> FloatArray:
    """Sum the periods' profiles at each tick, interpolating between bins.

    ``tables`` has the shape (1 + folds, all bins, columns). A tick between two
    ``edges`` reads that fold's table, and any other the first.
    """
    result = np.zeros((len(ticks), tables.shape[2]))
    for t, tick in enumerate(ticks):
        fold = 0
        while fold < len(edges) and edges[fold] <= tick:
            fold += 1
        fold, first = fold % len(edges), 0
        for p in range(len(periods)):
            phase = (tick % periods[p]) * (bins[p] / periods[p])
            below = int(phase)
            share = phase - below
            left, right = first + below % bins[p], first + (below + 1) % bins[p]
            for j in range(tables.shape[2]):
                low = tables[fold, left, j]
                result[t, j] += low + share * (tables[fold, right, j] - low)
            first += bins[p]
    return result


@kernel
def even_out(
    state: FloatArray,
    scales: FloatArray,
    widths: FloatArray,
    values: FloatArray,
    inverse: bool,
) -> FloatArray:
    """Divide the distance from the level by ``widths``, or undo that.

    The level follows the earlier rows. Around a fixed one, a lasting shift would be
    scaled by phase too, and so become a new season.
    """
    result = np.full(values.shape, np.nan)
    for j in range(values.shape[1]):
        level, recent = state[j, 0], state[j, 1:]
        for t in range(len(values)):
            x, width = values[t, j], widths[t, j]
            if math.isnan(x):
                continue
            # Written so that a width of 1 changes no bit, and ties stay ties.
            if inverse:
                x = result[t, j] = x + (x - level) * (width - 1)
            else:
                result[t, j] = x + (x - level) * (1 / width - 1)
            reach = _REACH * scales[j] * width
            level += clipped(x - level, reach) / (_FOLLOW * max(width, 1.0))
            for i in range(RECENT_ROWS - 1):
                recent[i] = recent[i + 1]
            recent[-1] = x
            slack, far = _SLACK * scales[j] * max(width, 1.0), 0
            for value in recent:
                far += abs(value - level) > slack
            if 2 * far > RECENT_ROWS:
                middle = median(recent.copy(), upper=False)
                level = between(level, middle - slack, middle + slack)
        state[j, 0] = level
    return result


@kernel
def autoregress(
    model: FloatArray, state: FloatArray, values: FloatArray, inverse: bool
) -> FloatArray:
    """Turn centred values into forecast errors, or back, and advance ``state``."""
    result = np.empty(values.shape)
    order = model.shape[1] - COEFFICIENTS
    for j in range(values.shape[1]):
        column, past = named(model, COLUMN, j), named(state, PAST, j)
        for t in range(len(values)):
            forecast = 0.0
            for lag in range(order):
                forecast += model[j, COEFFICIENTS + lag] * state[j, LAGS + lag]
            spread = math.sqrt(past.inflation)
            if inverse:
                error = values[t, j]
                x = result[t, j] = forecast + error * spread
            else:
                x = values[t, j]
                error = result[t, j] = (x - forecast) / spread
            # A lone outlier must not echo in the rows after it. Two are a change.
            far = abs(error) > column.limit
            if math.isnan(x) or (far and not past.doubted):
                x = forecast
                past.inflation = 1 + column.memory * past.inflation
            else:
                past.inflation = 1.0
            if not math.isnan(error):
                past.doubted = far
            for lag in range(order - 1, 0, -1):
                state[j, LAGS + lag] = state[j, LAGS + lag - 1]
            if order:
                state[j, LAGS] = x
    return result


@vector_kernel
def mix(matrix: FloatArray, rows: FloatArray) -> FloatArray:
    """Return ``rows @ matrix.T``, with exact zeros where the terms cancel."""
    result = np.empty((len(rows), len(matrix)))
    for t in range(len(rows)):
        for i in range(len(matrix)):
            total = size = 0.0
            for j in range(rows.shape[1]):
                term = matrix[i, j] * rows[t, j]
                total += term
                size += abs(term)
            result[t, i] = 0.0 if abs(total) < _ROUNDING * size else total
    return result


@kernel
def window_statistics(x: FloatArray, window: int) -> FloatArray:
    """Describe every ``window`` consecutive values that end in a present one.

    Each window is summed afresh, so neither drift nor an outlier outlives it.
    """
    result = np.full((len(x) - window + 1, N_STATISTICS), np.nan)
    for t in range(len(result)):
        values, out = x[t : t + window], result[t]
        origin = values[-1]
        n = total = 0.0
        for value in values:
            if not math.isnan(value):
                n += 1
                total += value - origin
        if math.isnan(origin) or 2 * n < window:
            continue
        shift = total / n
        m2 = m3 = m4 = lagged = previous = 0.0
        for value in values:
            d = 0.0 if math.isnan(value) else (value - origin) - shift
            square = d * d
            m2 += square
            m3 += square * d
            m4 += square * square
            lagged += d * previous
            previous = d
        varies = m2 * m2 > 0
        out[MEAN] = origin + shift
        if n > 1:
            out[VARIANCE] = m2 / (n - 1)
            out[AUTOCORRELATION] = lagged / m2 if varies else 0.0
        if n > 2:
            skew = n * math.sqrt(n - 1) / (n - 2) * m3 / (m2 * math.sqrt(m2))
            out[SKEWNESS] = skew if varies else 0.0
        if n > 3:
            excess = (n + 1) * n * m4 / (m2 * m2) - 3 * (n - 1)
            out[KURTOSIS] = excess * (n - 1) / ((n - 2) * (n - 3)) if varies else 0.0
    return result
