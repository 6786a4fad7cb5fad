"""Evidence from the shape of whole rows, whatever their scale.

Real metrics pass through calm and busy weeks, which any ratio of densities takes for
a change. These statistics divide each row by its own size or by that of the rows just
before it, so they stay put meanwhile. Tilting the reference by exp(u - 1/2), for a
standardised statistic u, is the change that a chart looks for.

Each is taken on the whitened innovations and on the whitened values, since an
autoregression blurs a shape of the values, and the values blur one of the innovations.
Their sum is watched too, for a change that shows in both.
"""

import math

import numpy as np
from scipy.signal import lfilter

from sktime_cpd._cusum.monitor import HISTORY
from sktime_cpd._cusum.samples import with_past
from sktime_cpd._jit import kernel
from sktime_cpd._neural.forward import BOUND
from sktime_cpd._stats.scalars import clipped
from sktime_cpd._typing import FloatArray

#: The kind of change that each statistic shows. They are: how alike the sizes in a row
#: are; the jump in size from the row before; the sizes against the recent ones; and
#: the side of the centre that the bulk is on.
_KINDS = ("dependence", "tails", "tails", "skew")
_ALIKE, _JUMP, _PEAK, _SIDE = range(len(_KINDS))
_N_STATISTICS = len(_KINDS)
#: The kind of each chart: two views and their sum, each statistic, both directions.
KINDS = [kind for kind in 3 * _KINDS for _ in range(2)]

# The recent rows that set the local scale.
_LOCAL = 8
# Values are rebuilt from this many innovations, which with _LOCAL fit in HISTORY.
_TAPS = 24
# The least variance of a whitened direction, which keeps duplicate columns usable.
_RIDGE = 0.01
# Added to each size, so that a value of 0 has a logarithm.
_LEAST_SIZE = 0.02
# A constant column, or statistic, is divided by this and not by its spread.
_LEAST_SPREAD = 0.05
# A statistic counts for at most this many standard deviations.
_MAX_SCORE = 3.0
# A steep tanh less a gentle one weighs the bulk against the tails. With this weight on
# the gentle one, a small shift of Gaussian values about cancels.
_STEEP, _GENTLE, _GENTLE_WEIGHT = 3.0, 0.6, 1.3

#: A fitted model: filters as (view, column, tap), whiteners as (view, column, column),
#: and the mean and spread of each statistic.
Shapes = tuple[FloatArray, FloatArray, FloatArray]


def no_shapes() -> Shapes:
    """Return the model that has no charts."""
    return np.empty((0, 0, 0)), np.empty((0, 0, 0)), np.empty((0, 2))


@kernel
def _filtered(taps: FloatArray, innovations: FloatArray) -> FloatArray:
    """Return one view of the rows from ``_LOCAL`` before the first new one."""
    first = HISTORY - _LOCAL
    view = np.zeros((len(innovations) - first, len(taps)))
    for t in range(len(view)):
        for j in range(len(taps)):
            for lag in range(_TAPS):
                if taps[j, lag] == 0:
                    break
                z = innovations[first + t - lag, j]
                if lag == 0 or not math.isnan(z):
                    view[t, j] += taps[j, lag] * clipped(z, BOUND)
    return view


@kernel
def _statistics(whitener: FloatArray, view: FloatArray, out: FloatArray) -> None:
    """Write the statistics of all but the first rows; an incomplete row gives NaN."""
    n = len(whitener)
    white, log_size = np.zeros_like(view), np.empty(len(view))
    for t in range(len(view)):
        total = 0.0
        for j in range(n):
            for i in range(n):
                white[t, j] += whitener[j, i] * view[t, i]
            total += abs(white[t, j]) + _LEAST_SIZE
        log_size[t] = math.log(total / n)
    for t in range(_LOCAL, len(view)):
        logs = peak = side = 0.0
        for j in range(n):
            recent, count = 0.0, 0.0
            for past in range(t - _LOCAL, t + 1):
                if not math.isnan(white[past, j]):
                    # The bound keeps one outlier from dwarfing the rows after it.
                    recent += min(abs(white[past, j]), BOUND) + _LEAST_SIZE
                    count += 1
            scale, size = recent / count, math.log(abs(white[t, j]) + _LEAST_SIZE)
            logs, peak = logs + size, peak + size - math.log(scale)
            u = white[t, j] / scale
            side += math.tanh(_STEEP * u) - _GENTLE_WEIGHT * math.tanh(_GENTLE * u)
        out[_ALIKE, t - _LOCAL] = logs / n - log_size[t]
        out[_JUMP, t - _LOCAL] = math.sqrt(abs(log_size[t] - log_size[t - 1]))
        out[_PEAK, t - _LOCAL], out[_SIDE, t - _LOCAL] = peak / n, side / n


@kernel
def _all_statistics(
    filters: FloatArray, whiteners: FloatArray, innovations: FloatArray
) -> FloatArray:
    n_own = len(filters) * _N_STATISTICS
    out = np.zeros((n_own + _N_STATISTICS, len(innovations) - HISTORY))
    for k in range(len(filters)):
        view = _filtered(filters[k], innovations)
        _statistics(whiteners[k], view, out[k * _N_STATISTICS :])
    for k in range(n_own):
        for t in range(out.shape[1]):
            out[n_own + k % _N_STATISTICS, t] += out[k, t]
    return out


@kernel
def shape_evidence(shapes: Shapes, innovations: FloatArray, out: FloatArray) -> None:
    """Write (chart, time) evidence for the rows after the first ``HISTORY``."""
    filters, whiteners, moments = shapes
    statistics = _all_statistics(filters, whiteners, innovations)
    for k in range(len(statistics)):
        for t in range(statistics.shape[1]):
            u = clipped((statistics[k, t] - moments[k, 0]) / moments[k, 1], _MAX_SCORE)
            out[2 * k, t], out[2 * k + 1, t] = u - 0.5, -u - 0.5


def fit_shapes(innovations: FloatArray, coefficients: FloatArray) -> Shapes:
    """Fit on the reference's innovations, given each column's autoregression."""
    n_columns = innovations.shape[1]
    complete = ~np.isnan(innovations).any(axis=1)
    # One column has no shape within a row, and whitening needs rows for each column.
    if n_columns == 1 or complete.sum() < _LOCAL * n_columns:
        return no_shapes()
    impulse, padded = np.eye(_TAPS)[0], with_past(innovations)
    responses = [lfilter([1.0], np.append(1.0, -c), impulse) for c in coefficients]
    filters = np.array([[impulse] * n_columns, responses])
    whiteners = np.empty((len(filters), n_columns, n_columns))
    for taps, whitener in zip(filters, whiteners, strict=True):
        view = _filtered(taps, padded)[_LOCAL:][complete]
        spread = np.maximum(view.std(axis=0), _LEAST_SPREAD)
        variances, axes = np.linalg.eigh(np.cov((view / spread).T))
        whitener[:] = axes / np.sqrt(variances + _RIDGE) @ axes.T / spread
    statistics = np.ma.masked_invalid(_all_statistics(filters, whiteners, padded))
    spreads = np.maximum(statistics.std(axis=1).filled(1), _LEAST_SPREAD / n_columns)
    moments = np.column_stack([statistics.mean(axis=1).filled(0), spreads])
    return filters, whiteners, moments
