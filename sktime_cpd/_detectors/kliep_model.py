"""The fitted parts of `KLIEPDetector` that are plain arrays, and its calibration."""

import math

import numpy as np

from sktime_cpd._kernels import kliep_windows as fields
from sktime_cpd._kernels.kliep_stream import KNEE, count_crossings, embed
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.calibration import Calibration, block_length
from sktime_cpd.calibration._threshold import AlarmCounter, simulate_threshold

_DONORS = 256
# Rows in the longest simulated stream, and the multiplications that they may cost.
_MOST_ROWS, _LEAST_ROWS, _WORK = 300_000, 30_000, 2e9


def present(rows: FloatArray) -> FloatArray:
    """Return the rows that have any value."""
    return rows[~np.isnan(rows).all(axis=1)]


def draw_donors(innovations: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return complete normal rows, from which `embed` fills gaps."""
    order = rng.permutation(len(innovations))
    gaps = np.isnan(innovations[order]).sum(axis=1)
    donors = innovations[order[np.argsort(gaps, kind="stable")[:_DONORS]]]
    for column, source in zip(donors.T, innovations.T, strict=True):
        missing, known = np.isnan(column), source[~np.isnan(source)]
        column[missing] = rng.choice(known, missing.sum()) if len(known) else 0.0
    return KNEE * np.arcsinh(donors / KNEE)


def window_rows(innovations: FloatArray, donors: FloatArray, width: int) -> FloatArray:
    """Return the rows that the windows would hold, for a stream without a past."""
    return embed(present(innovations), donors, np.zeros(width), 0.0)


def filled_windows(settings: FloatArray, rows: FloatArray, usual: float) -> FloatArray:
    """Return windows whose reference is the last of ``rows``, with no test row."""
    windows = np.zeros(fields.window_size(settings))
    reference, history = fields.window_parts(settings, windows)[4:6]
    kept = rows[-len(history) :]
    reference[:, : len(kept)], windows[fields.STORED] = kept.T, len(kept)
    history[:] = usual
    return windows


def trace(settings: FloatArray, rows: FloatArray, usual: float = 0.0) -> FloatArray:
    """Return the statistic on a circular stream, in which no alarm interrupts it."""
    n_test, n_reference = settings[[fields.N_TEST, fields.N_REFERENCE]].astype(int)
    past = rows[np.arange(-n_test - n_reference, 0) % len(rows)]
    windows = filled_windows(settings, past[:n_reference], usual)
    statistics = np.empty(max(len(rows), n_test))
    for part in (past[n_reference:], rows):
        fields.slide(settings, windows, part, math.inf, statistics)
    return statistics[: len(rows)]


def outlier_bound(settings: FloatArray) -> float:
    """Return the most that one row can give a test window of otherwise tied rows."""
    n_test = settings[fields.N_TEST]
    ratio = settings[fields.N_REFERENCE] / max(settings[fields.SUPPORT], 1e-9) / n_test
    return max(math.log(ratio) + (n_test - 1) * math.log(1 - 1 / n_test), 0.5)


def simulate_windows(
    settings: FloatArray,
    innovations: FloatArray,
    donors: FloatArray,
    usual: float,
    arl: float,
    blind: int,
    rng: np.random.Generator,
) -> Calibration:
    """Calibrate on resampled innovations, for ``blind`` silent rows after an alarm.

    The statistic of a stream is computed once for all thresholds. An alarm empties
    the test window, so the crossings within one window count as one.
    """
    width, n_test, n_reference, n_basis = settings[: fields.SIGMA].astype(int).tolist()

    def simulate(rows: IntArray) -> AlarmCounter:
        stream = window_rows(innovations[rows], donors, width)
        statistics = trace(settings, stream, usual)
        return lambda threshold: count_crossings(statistics, threshold, n_test)

    bounded = np.clip(innovations, -KNEE, KNEE)
    length = block_length(np.hstack([bounded, np.abs(bounded)]))
    cost = width * (n_test + n_reference) + 10 * n_test * n_basis
    budget = max(int(min(_MOST_ROWS, _WORK / cost)), _LEAST_ROWS, 100 * n_test)
    at_risk = max(arl - blind, 2)
    threshold, (low, high) = simulate_threshold(
        simulate, len(innovations), length, at_risk, rng, guess=4.0, budget=budget
    )
    return Calibration(threshold, (low + blind, high + blind))
