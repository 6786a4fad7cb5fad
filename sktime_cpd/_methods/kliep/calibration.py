"""The threshold of `KLIEPDetector` for a target run length."""

import math

import numpy as np

from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._methods.kliep.model import Model
from sktime_cpd._methods.kliep.stream import KNEE
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.calibration import Calibration, block_length
from sktime_cpd.calibration._bootstrap import MIN_BLOCKS
from sktime_cpd.calibration._counting import count_crossings
from sktime_cpd.calibration._threshold import AlarmCounter, simulate_threshold

# Rows in the longest simulated stream, and the multiplications that they may cost.
_MOST_ROWS, _LEAST_ROWS, _WORK = 300_000, 30_000, 2e9
# A block length that independent rows do not reach, and the least block beyond it.
_DEPENDENT, _BLOCK_WINDOWS = 8, 4
# A row costs about this many passes of the solver over the kernel matrix.
_SOLVER_STEPS = 10
# However costly, a stream spans enough test windows to hold some alarms.
_LEAST_WINDOWS = 100


def trace(model: Model, innovations: FloatArray) -> FloatArray:
    """Return the statistic on a circular stream, in which no alarm interrupts it."""
    rows = model.rows(innovations)
    _, n_test, n_reference, _ = fields.sizes(model.settings)
    past = rows[np.arange(-n_test - n_reference, 0) % len(rows)]
    windows = model.windows(past[:n_reference])
    statistics = np.empty(max(len(rows), n_test))
    for part in (past[n_reference:], rows):
        fields.slide(model.settings, windows, part, math.inf, statistics)
    return statistics[: len(rows)]


def outlier_bound(settings: FloatArray) -> float:
    """Return the most that one row can give a test window of otherwise tied rows."""
    setting = named(settings, fields.SETTINGS)
    n_test = setting.n_test
    ratio = setting.n_reference / setting.support / n_test
    return max(math.log(ratio) + (n_test - 1) * math.log(1 - 1 / n_test), 0.5)


def simulate_windows(
    model: Model, innovations: FloatArray, arl: float, rng: np.random.Generator
) -> Calibration:
    """Calibrate on resampled innovations.

    The statistic of a stream is computed once for all thresholds. An alarm empties
    the test window, so the crossings within one window count as one.
    """
    width, n_test, n_reference, n_basis = fields.sizes(model.settings)

    def simulate(rows: IntArray) -> AlarmCounter:
        statistics = trace(model, innovations[rows])
        return lambda threshold: count_crossings(
            statistics, threshold, n_test, strict=False
        )

    bounded = np.clip(innovations, -KNEE, KNEE)
    length = block_length(np.hstack([bounded, np.abs(bounded)]))
    if length >= _DEPENDENT:
        # Wander on the scale of the windows raises the statistic, and shorter blocks
        # would cut it up.
        length = max(
            length, min(_BLOCK_WINDOWS * n_test, len(innovations) // MIN_BLOCKS)
        )
    cost = width * (n_test + n_reference) + _SOLVER_STEPS * n_test * n_basis
    budget = max(
        int(min(_MOST_ROWS, _WORK / cost)), _LEAST_ROWS, _LEAST_WINDOWS * n_test
    )
    # The rows after an alarm that give no statistic are not at risk.
    blind = min(fields.MIN_TEST_ROWS, n_test)
    blind += fields.MIN_REFERENCE_ROWS if model.setting.adapt else 0
    at_risk = max(arl - blind, 2)
    threshold, (low, high) = simulate_threshold(
        simulate, len(innovations), length, at_risk, rng, guess=4.0, budget=budget
    )
    return Calibration(threshold, (low + blind, high + blind))
