"""The features that DeepLLR's network sees, and its outputs as chart evidence.

A series is one column's innovations or, as the last of several, their sum. Arrays
keep time in their last axis, as `sktime_cpd._neural.forward` wants it.
"""

import math

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import layout, named, width
from sktime_cpd._stats.scalars import clipped
from sktime_cpd._typing import Float32Array, FloatArray

#: What is known of a series. The first ``N_TRAITS`` fields are features, which tell
#: the shared network which series it is scoring.
PROFILE = layout(
    "shift",  # The smallest made-up change of level.
    "skew",  # The mean of z |z| on the reference,
    "tail",  # and of |z|.
    "others_scale",  # The standard deviation of the other columns' sum.
    "residual",  # The standard deviation that a regression on those columns leaves.
    "bound",  # Where innovations are clipped; the same for all series.
)
N_TRAITS = 3
#: After these fields, a profile holds that regression's weights, and then the column's
#: values in a few reference rows.
WEIGHTS = width(PROFILE)

# The rows of a context: a value z, and what it is judged against.
VALUE = 0
OTHERS = 1  # The other columns' sum, standardised.
EXPECTED = 2  # What the regression on them predicts for z,
SPREAD = 3  # and the standard deviation around that.
LAGS = 4  # The earlier values, the latest first.

# The rows of the features.
LEVEL, SIZE, SQUARE, CUBE = range(4)  # z, |z|, z**2 and z**3.
CROSS = 4  # z times OTHERS.
WHITE = 5  # w = (z - EXPECTED) / SPREAD,
WHITE_SQUARE = 6  # and w**2 - z**2.
_OTHERS, _SPREAD, _TRAITS = range(7, 10)  # Copies from the context and the profile.
#: The products of z with its lags start here, and the lags themselves follow.
N_FIXED = _TRAITS + N_TRAITS

#: What feeds a chart.
ROUTE = layout(
    "output",  # The network's output, which is one kind of change.
    "series",  # The series that it is read on, or POOLED.
    "factor",  # What pooled evidence is multiplied by.
    "prior",  # The output's log odds in training, which are no evidence.
)
#: In place of a series: the sum of the evidence of all columns.
POOLED = -1
# One column's evidence counts for at most this many nats in that sum.
_MAX_POOLED = 4.0
# Sweeps that fill several gaps in one row. A single gap needs one.
_SWEEPS = 8


@kernel
def _bounded(z: float, bound: float) -> float:
    return 0.0 if math.isnan(z) else clipped(z, bound)


@kernel
def impute(profiles: FloatArray, innovations: FloatArray) -> FloatArray:
    """Fill the gaps of partly missing rows so that they look like reference rows.

    A mean would not do: a network knows that no real column is that calm. The values
    come from the nearest stored row, moved by the regression on the present columns.
    """
    n_columns, bound = innovations.shape[1], named(profiles, PROFILE, 0).bound
    stored = profiles[:n_columns, WEIGHTS + n_columns :]
    result, move = innovations.copy(), np.empty(n_columns)
    distances = np.empty(stored.shape[1])
    for t in range(len(result)):
        row, n_missing = innovations[t], 0
        for j in range(n_columns):
            n_missing += math.isnan(row[j])
        if n_missing in (0, n_columns):
            continue
        distances[:] = 0.0
        for j in range(n_columns):
            value = _bounded(row[j], bound)
            for k in range(0 if math.isnan(row[j]) else len(distances)):
                distances[k] += (stored[j, k] - value) ** 2
        nearest = distances.argmin()
        for j in range(n_columns):
            move[j] = (
                0.0
                if math.isnan(row[j])
                else _bounded(row[j], bound) - stored[j, nearest]
            )
        # Gauss-Seidel sweeps over the full conditionals reach the joint regression.
        for _ in range(1 if n_missing == 1 else _SWEEPS):
            for j in range(n_columns):
                if math.isnan(row[j]):
                    move[j] = 0.0
                    for i in range(n_columns):
                        move[j] += profiles[j, WEIGHTS + i] * move[i]
                    result[t, j] = stored[j, nearest] + move[j]
    return result


@kernel
def contexts(
    profiles: FloatArray, innovations: FloatArray, n_past: int, n_lags: int
) -> FloatArray:
    """Return (series, field, time) for the rows after ``n_past``. VALUE may be NaN."""
    n_rows, n_columns = len(innovations) - n_past, innovations.shape[1]
    bound = named(profiles, PROFILE, 0).bound
    z = np.zeros((len(profiles), n_lags + n_rows))
    total = np.zeros(n_lags + n_rows)
    filled = innovations[n_past - n_lags :]
    if n_columns > 1:
        filled = impute(profiles, filled)
    for j in range(n_columns):
        for t in range(n_lags + n_rows):
            z[j, t] = _bounded(filled[t, j], bound)
            total[t] += z[j, t]
    result = np.zeros((len(profiles), LAGS + n_lags, n_rows))
    for j in range(len(profiles)):
        out, profile = result[j], named(profiles, PROFILE, j)
        scale, spread = profile.others_scale, profile.residual
        if j == n_columns:
            for t in range(n_lags + n_rows):
                z[j, t] = _bounded(total[t] / scale, bound)
        for lag in range(n_lags + 1):
            source, target = z[j, n_lags - lag :], out[LAGS + lag - 1 if lag else VALUE]
            for t in range(n_rows):
                target[t] = source[t]
        out[SPREAD] = spread
        if j < n_columns and n_columns > 1:
            for t in range(n_rows):
                others = (total[n_lags + t] - out[VALUE, t]) / scale
                out[OTHERS, t] = _bounded(others, bound)
            for i in range(n_columns):
                weight, source = profiles[j, WEIGHTS + i], z[i, n_lags:]
                for t in range(n_rows):
                    out[EXPECTED, t] += weight * source[t]
        # Gaps were filled for their neighbours' sake, and carry no evidence.
        given = innovations[n_past:, j] if j < n_columns else filled[n_lags:, 0]
        for t in range(n_rows):
            if math.isnan(given[t]):
                out[VALUE, t] = math.nan
    return result


@kernel
def expand(profiles: FloatArray, context: FloatArray) -> Float32Array:
    """Return the features as (feature, series, time). A missing value gives NaN."""
    n_series, n_fields, n_rows = context.shape
    n_lags, bound = n_fields - LAGS, named(profiles, PROFILE, 0).bound
    out = np.empty((N_FIXED + 2 * n_lags, n_series, n_rows), dtype=np.float32)
    for j in range(n_series):
        for t in range(n_rows):
            z, others = context[j, VALUE, t], context[j, OTHERS, t]
            white = (z - context[j, EXPECTED, t]) / context[j, SPREAD, t]
            white = clipped(white, bound)
            out[LEVEL, j, t], out[SIZE, j, t] = z, abs(z)
            out[SQUARE, j, t], out[CUBE, j, t] = z * z, z * z * z
            out[CROSS, j, t], out[WHITE, j, t] = z * others, white
            out[WHITE_SQUARE, j, t] = white * white - z * z
            out[_OTHERS, j, t], out[_SPREAD, j, t] = others, context[j, SPREAD, t]
        for trait in range(N_TRAITS):
            out[_TRAITS + trait, j] = profiles[j, trait]
        for lag in range(n_lags):
            product, past = out[N_FIXED + lag, j], out[N_FIXED + n_lags + lag, j]
            for t in range(n_rows):
                past[t] = context[j, LAGS + lag, t]
                product[t] = context[j, LAGS + lag, t] * context[j, VALUE, t]
    return out


@kernel
def shared_inputs(
    profiles: FloatArray, scaling: FloatArray, innovations: FloatArray, n_past: int
) -> Float32Array:
    """Return standardised features, with the series side by side as samples."""
    n_lags = (len(scaling) - N_FIXED) // 2
    features = expand(profiles, contexts(profiles, innovations, n_past, n_lags))
    flat = features.reshape((len(features), -1))
    for i in range(len(flat)):
        mean, inverse = np.float32(scaling[i, 0]), np.float32(1 / scaling[i, 1])
        for t in range(flat.shape[1]):
            flat[i, t] = (flat[i, t] - mean) * inverse
    return flat


@kernel
def route(
    routing: FloatArray,
    odds: Float32Array,
    inputs: Float32Array,
    n_series: int,
    evidence: FloatArray,
) -> None:
    """Write (chart, time) evidence from the network's log odds."""
    n_rows = odds.shape[1] // n_series
    for c in range(len(routing)):
        chart = named(routing, ROUTE, c)
        k, series = int(chart.output), int(chart.series)
        factor, prior = chart.factor, chart.prior
        if series != POOLED:
            own, value = odds[k, series * n_rows :], inputs[LEVEL, series * n_rows :]
            for t in range(n_rows):
                evidence[c, t] = math.nan if math.isnan(value[t]) else own[t] - prior
            continue
        for t in range(n_rows):
            total, present = 0.0, 0
            for sample in range(t, (n_series - 1) * n_rows, n_rows):
                if not math.isnan(inputs[LEVEL, sample]):
                    total += clipped(odds[k, sample] - prior, _MAX_POOLED)
                    present += 1
            evidence[c, t] = factor * total if present else math.nan
