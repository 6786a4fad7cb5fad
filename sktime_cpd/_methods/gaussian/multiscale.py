"""Fit the windows of ``min_shift=0``, and run them beside the charts.

``windows`` is their flat model. Their state lies at the end of that of the charts.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from sktime_cpd._baseline.kernels import BASELINE, LEARNING_ROWS
from sktime_cpd._cusum import monitor
from sktime_cpd._jit import kernel, shared
from sktime_cpd._methods.gaussian.windows import (
    COLUMN,
    COLUMN_FIELDS,
    COLUMNS,
    GRID,
    N_OCTAVES,
    N_WINDOWS,
    SETTINGS,
    STRIDE,
    VARIANCES,
    column_tables,
    count_joint_alarms,
    scan,
)
from sktime_cpd._stats.kinds import kind_of
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._stats.robust import HUBER_CLIP, HUBER_SQUARE
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.calibration._threshold import AlarmCounter

#: In place of a chart's number, this marks an alarm of the windows.
WINDOWS = -1
# The variance of a sum is measured if the reference holds this many separate ones.
_LEAST_SUMS = 8
# A sum varies more than independent rows would if it is this many standard errors off.
_SIGNIFICANT = 2.5
# Cut off at 0, the square of a Gaussian keeps this share of its variance.
_ONE_SIDED = 5 / 8
# Rows advanced at once, in the stream and in a simulation.
_BLOCK_ROWS = 4000


def _sum_variances(z: FloatArray, least: float) -> tuple[FloatArray, FloatArray]:
    """Return the variances of a sum per row, by column and octave, and their excess.

    Wander too slight to show in one column can add up over many. That is the excess.
    """
    n_rows, n_columns = z.shape
    totals = np.cumsum(np.vstack([np.zeros(n_columns), z]), axis=0)
    variances, excess = np.empty((n_columns, N_OCTAVES)), np.ones(N_OCTAVES)
    own = np.square(z).mean(axis=0)
    variance = independent = np.maximum(own, least)
    growth = np.ones(n_columns)
    for octave in range(N_OCTAVES):
        length = 2 * STRIDE << octave
        if n_rows >= _LEAST_SUMS * length:
            squares = np.square(totals[length:] - totals[:-length]).mean(axis=0)
            # Fitting the level has taken this much out of every sum.
            measured = squares / (length * (1 - length / n_rows))
            error = math.sqrt(4 / 3 * length / n_rows)
            wanders = measured > independent * (1 + _SIGNIFICANT * error)
            growth = np.where(wanders, np.clip(measured / variance, 1, 2), 1.0)
            variance = np.where(wanders, np.maximum(measured, variance), variance)
            if own.any():
                excess[octave:] = max(
                    least * (measured / variance).sum() / own.sum(), 1
                )
        else:
            # Beyond what the reference shows, wander grows on as it last did.
            variance = variance * growth
        variances[:, octave] = variance
    return variances, excess


def _chi_square(z: FloatArray) -> tuple[float, float]:
    """Return the degrees of freedom and the unit of the columns' sum of squares.

    They match its variance and its skewness, given the columns' correlations.
    """
    lengths = np.linalg.norm(z, axis=0)
    unit = z / np.where(lengths > 0, lengths, 1.0)
    correlation = unit.T @ unit
    np.fill_diagonal(correlation, 1.0)
    square = correlation @ correlation
    second, third = np.trace(square), (square * correlation).sum()
    return second**3 / third**2, third / second


def fit_windows(innovations: FloatArray, robust: bool, direction: str) -> FloatArray:
    """Measure how the sums of the reference's innovations vary."""
    head = np.zeros(VARIANCES)
    settings = named(head, SETTINGS)
    # The baseline's level makes the mean 0 at its own clip, however skewed the rows.
    settings.bound, least = (HUBER_CLIP, HUBER_SQUARE) if robust else (np.inf, 1.0)
    settings.low = 0.0 if direction == "up" else -np.inf
    settings.high = 0.0 if direction == "down" else np.inf
    settings.share = (1.0 if direction == "both" else 0.5) / least
    watched = ~np.isnan(innovations).all(axis=0)
    z = np.clip(np.nan_to_num(innovations), -settings.bound, settings.bound)
    if watched.sum() > 1:
        settings.freedom, settings.unit = _chi_square(z[:, watched])
        settings.freedom *= 1.0 if direction == "both" else _ONE_SIDED
        settings.bonus = math.log(watched.sum())
    variances, settings.excess = _sum_variances(z, least)
    return np.append(head, variances)


@shared
def _count_columns(windows: FloatArray) -> int:
    return (len(windows) - VARIANCES) // N_OCTAVES


@shared
def grid_size(windows: FloatArray) -> int:
    """Return the floats in the state of the windows."""
    return COLUMNS + _count_columns(windows) * (COLUMN_FIELDS + N_WINDOWS)


def _parts(windows: FloatArray, state: FloatArray) -> tuple[Record, Record, FloatArray]:
    """Return views of the grid, its columns and their sums."""
    grid = state[-grid_size(windows) :]
    columns, sums = column_tables(grid, _count_columns(windows))
    return named(grid, GRID), named(columns, COLUMN), sums


def restart_windows(windows: FloatArray, model: FloatArray, state: FloatArray) -> None:
    """Close all windows, and note how well the levels will be known."""
    counts = named(monitor.state_parts(model, state)[0], BASELINE)["count"]
    final = np.maximum(
        counts, LEARNING_ROWS if named(model, monitor.MODEL).relearn else 1
    )
    grid, columns, _ = _parts(windows, state)
    grid.clock = grid.rows = 0
    columns.error, columns.learning = 1 / final, final - counts


def simulate_windows(
    windows: FloatArray, innovations: FloatArray, increments: FloatArray, rows: IntArray
) -> AlarmCounter:
    """Return the alarm counter of windows and CUSUMs on these rows of the reference."""
    # The levels of a resampled reference have no error.
    grid, evidence, ages = np.zeros(grid_size(windows)), *np.empty((2, len(rows)))
    for at in range(0, len(rows), _BLOCK_ROWS):
        block = innovations[rows[at : at + _BLOCK_ROWS]]
        scan(windows, grid, block, np.inf, evidence[at:], ages[at:])
    return partial(count_joint_alarms, increments, rows, evidence, ages)


def run_windows(
    windows: FloatArray,
    model: FloatArray,
    state: FloatArray,
    values: FloatArray,
    threshold: float,
    scores: FloatArray,
    events: FloatArray,
) -> tuple[int, int]:
    """Advance windows and charts to an alarm at most; return rows and events used."""
    values = values[: monitor.block_rows(state, _BLOCK_ROWS)]
    innovations = monitor.look_ahead(model, state, values)[1][monitor.HISTORY :]
    own, evidence, ages = state[-grid_size(windows) :], *np.empty((2, len(values)))
    stop = scan(windows, own, innovations, threshold, evidence, ages)
    used, found = monitor.run_gaussian(
        model, state, values[:stop], threshold, scores, events[:1]
    )
    np.maximum(scores[:used], evidence[:used] / threshold, out=scores[:used])
    if not found and evidence[used - 1] >= threshold:
        grid = named(own, GRID)
        events[0, monitor.ROW], events[0, monitor.ALARMED] = used - 1, WINDOWS
        events[0, monitor.SPAN] = grid.rows - grid.start[int(grid.leader)]
        monitor.restart(model, state)
        found = 1
    if found:
        events[0, monitor.SCORE] = scores[used - 1]
        restart_windows(windows, model, state)
    return used, found


@kernel
def step_windows(
    windows: FloatArray, model: FloatArray, state: FloatArray, threshold: float
) -> bool:
    """Advance over the row that the charts have just taken; tell if it alarms."""
    newest, out = monitor.state_parts(model, state)[2][-1:], np.empty((2, 1))
    scan(windows, state[-grid_size(windows) :], newest, threshold, out[0], out[1])
    return out[0, 0] >= threshold


def describe_windows(windows: FloatArray, state: FloatArray) -> dict[str, Any]:
    """Explain an alarm that the windows have just raised, by the leader's sums."""
    settings, (grid, columns, sums) = named(windows, SETTINGS), _parts(windows, state)
    leader = int(grid.leader)
    sums = np.clip(sums[:, leader], settings.low, settings.high)
    evidence = sums**2 / (columns.variance[:, leader])
    return {"kind": kind_of("level", sums[evidence.argmax()]), "columns": evidence}
