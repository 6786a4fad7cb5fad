"""The threshold of `KLIEPDetector` for a target run length."""

import math

import numpy as np

from sktime_cpd._baseline.kernels import COLUMN
from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._methods.kliep.model import Model
from sktime_cpd._methods.kliep.statistic import FINE_TOLERANCE, TOLERANCE
from sktime_cpd._methods.kliep.stream import KNEE
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray
from sktime_cpd.calibration import Calibration, block_length
from sktime_cpd.calibration._bootstrap import MIN_BLOCKS, draw_rows
from sktime_cpd.calibration._counting import count_crossings
from sktime_cpd.calibration._threshold import (
    JUST_ABOVE,
    OUTLIER_PROOF_ARL,
    _uncertainty,
    solve,
)

# The simulation spans this many test windows, which pins a run length of 10,000 to
# 20%, within these bounds on its rows.
_WINDOWS, _USUAL_ROWS, _MOST_ROWS = 2_400, 84_000, 300_000
# It may cost this many multiplications, but has at least these rows and windows.
_WORK, _LEAST_ROWS, _LEAST_WINDOWS = 2e9, 30_000, 100
# A row costs about this many passes of the solver over the kernel matrix.
_SOLVER_STEPS = 10
# A block length that independent rows do not reach, and the least block beyond it.
_DEPENDENT, _BLOCK_WINDOWS = 8, 4
# A forecast catches up with a large innovation over about this many rows. That echo
# is too rare for an autocorrelation to show, and yet it is what alarms are made of.
_ECHO_ROWS = 4
# The resampled references that the simulated rows are divided among.
_REPLICATES = 16
# The higher of two measured thresholds has at least this many alarms, and the
# simulation ends early if the target itself would have the second number.
_FEWEST_ALARMS, _ENOUGH_ALARMS = 100, 400
# The lower one has this multiple of its alarms, and is lower by at least this share.
_SPAN, _LEAST_GROWTH = 12, 0.02
# Among as many rows as a reference has, up to this many lie beyond all of its own, for
# 19 references of 20.
_UNSEEN = 3.0


def trace(model: Model, innovations: FloatArray, n_rows: int) -> FloatArray:
    """Return the statistic on the first rows of a circular stream, without alarms."""
    rows = model.rows(innovations)
    _, n_test, n_reference, _ = fields.sizes(model.settings)
    past = rows[np.arange(-n_test - n_reference, 0) % len(rows)]
    windows = model.windows(past[:n_reference])
    statistics = np.empty(max(n_rows, n_test))
    for part in (past[n_reference:], rows[:n_rows]):
        fields.slide(model.settings, windows, part, math.inf, statistics)
    return statistics[:n_rows]


def least_threshold(model: Model, arl: float) -> float:
    """Return a threshold that the solver's error cannot reach, nor a lone outlier.

    The paper's forms have no such bound on an outlier, and short run lengths need none.
    """
    setting = model.setting
    n_test = setting.n_test
    if setting.refit:
        return n_test * FINE_TOLERANCE
    if arl < OUTLIER_PROOF_ARL:
        return TOLERANCE
    # The most that one row can give a test window of otherwise tied rows.
    ratio = setting.n_reference / setting.support / n_test
    most = math.log(ratio) + (n_test - 1) * math.log(1 - 1 / n_test)
    return JUST_ABOVE * max(most, 0.5)


def _block_length(innovations: FloatArray, n_test: int) -> int:
    bounded = np.clip(innovations, -KNEE, KNEE)
    length = block_length(np.hstack([bounded, np.abs(bounded)]))
    if length < _DEPENDENT:
        return length
    # Wander on the scale of the windows raises the statistic, and shorter blocks
    # would cut it up.
    return max(length, min(_BLOCK_WINDOWS * n_test, len(innovations) // MIN_BLOCKS))


def _simulated_rows(model: Model, arl: float) -> int:
    width, n_test, n_reference, n_basis = fields.sizes(model.settings)
    n_above = n_reference if model.setting.swapped else n_test
    cost = width * (n_test + n_reference) * (n_basis if model.setting.refit else 1)
    cost += _SOLVER_STEPS * n_above * n_basis
    wanted = min(max(_WINDOWS * n_test, _USUAL_ROWS), _MOST_ROWS)
    affordable = max(_WORK / cost, _LEAST_ROWS, _LEAST_WINDOWS * n_test)
    return int(min(wanted, affordable, _ENOUGH_ALARMS * (arl + n_test)))


def _extrapolate(
    statistics: FloatArray, n_test: int, arl: float
) -> tuple[float, float]:
    """Return the threshold, and the variance of the log run length that it gives.

    Each row of ``statistics`` is a replicate. Log run length is close to linear in the
    threshold, so two thresholds with many alarms give the line. An alarm empties the
    test window, so the crossings within one window count as one.
    """
    pooled = statistics.ravel()

    def count(threshold: float, rows: FloatArray = pooled) -> int:
        return count_crossings(rows, threshold, n_test, strict=False)

    reach = min(arl, len(pooled) / _FEWEST_ALARMS)
    near = max(reach / _SPAN, 1.5)
    low = solve(count, len(pooled) / near, np.abs(pooled).mean() or 1.0)
    high = solve(count, len(pooled) / reach, low)
    slope = math.log(reach / near) / max(high - low, _LEAST_GROWTH * high)
    threshold = high + math.log(arl / reach) / slope

    # The count at the higher threshold errs, and the extrapolation magnifies that.
    lever = math.log(arl / near) / math.log(reach / near)
    variance = lever**2 * (reach + n_test) / len(pooled)
    # References differ too. Their effect grows with the threshold, so it is measured
    # at the lower one, where alarms are plenty, and scaled up.
    counts = np.array([count(low, rows) for rows in statistics])
    chance = (near + n_test) / statistics.shape[1]
    excess = max(np.log(counts + 0.5).var(ddof=1) - chance, 0)
    variance += excess * min(threshold / low, 1 + math.log(arl / near)) ** 2
    return threshold, variance


def simulate_windows(
    model: Model, innovations: FloatArray, arl: float, rng: np.random.Generator
) -> Calibration:
    """Calibrate on streams from references that the same source might have given.

    A row is costly, so the same few streams give the threshold and its interval.
    """
    n_test, n_source = int(model.setting.n_test), len(innovations)
    # The rows after an alarm that give no statistic are not at risk.
    blind = min(fields.MIN_TEST_ROWS, n_test)
    blind += fields.MIN_REFERENCE_ROWS if model.setting.adapt else 0
    at_risk = max(arl - blind, 2)
    length = _block_length(innovations, n_test)
    memory = named(model.columns, COLUMN).memory.max()
    if memory > 0:
        length = max(length, min(_ECHO_ROWS, n_source // MIN_BLOCKS))
    n_rows = _simulated_rows(model, at_risk) // _REPLICATES
    # A circular stream shorter than the windows would have the same rows in both.
    n_drawn = n_rows + n_test + int(model.setting.n_reference)
    statistics = np.empty((_REPLICATES, n_rows))
    for replicate in statistics:
        starts = rng.integers(n_source, size=n_source // length)
        rows = draw_rows(starts, n_source, n_drawn, length, rng)
        replicate[:] = trace(model, innovations[rows], n_rows)
    threshold, variance = _extrapolate(statistics, n_test, at_risk)
    # An autoregression is a second estimate from the same rows, with its own error.
    factor = _uncertainty(variance, at_risk, round(n_source / (1 + memory)), 0.0)
    low, high = at_risk / factor, at_risk * factor
    if model.setting.refit:
        # One far row can alarm, and the simulation has none beyond the reference's.
        low = min(low, n_source / _UNSEEN)
    return Calibration(threshold, (low + blind, high + blind))
