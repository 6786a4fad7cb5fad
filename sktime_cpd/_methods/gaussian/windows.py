"""The likelihood ratio for a step of unknown size, over a thinning grid of onsets.

A window sums each column's innovations since one candidate onset. A new one opens
every ``STRIDE`` rows and replaces an older one, such that the gaps between the onsets
grow with their age, like the marks on a ruler. Each field holds a value per window, so
that the windows run in SIMD however few the columns are.
"""

import math

import numpy as np

from sktime_cpd._jit import kernel, shared
from sktime_cpd._stats.layout import Record, layout, named, table, width
from sktime_cpd._stats.scalars import between, clipped
from sktime_cpd._typing import FloatArray, IntArray

#: Rows between the youngest onsets, and in the shortest window that counts. The
#: CUSUMs find whatever shows sooner.
STRIDE = 4
# Each level holds onsets twice as far apart as the level before. With four on each, an
# onset is off by a twentieth of its age on average, and the oldest is 2,048 rows back.
_LEVELS, _PER_LEVEL = 8, 4
N_WINDOWS = _LEVELS * _PER_LEVEL
#: Octave k holds the windows of more than ``STRIDE * 2**k`` rows, up to twice as many.
N_OCTAVES = 9
# A window twice as long alarms half as often at the same evidence. Handing half of that
# back shortens long delays, and leaves short ones nearly alone.
_BONUS_PER_OCTAVE = math.log(2) / 2

#: The head of a model. For each column, its variances of a sum per row follow, one
#: for each octave.
SETTINGS = layout(
    "bound",  # Innovations are clipped here.
    "low",  # Sums are clipped to this range, which gives the direction.
    "high",
    "share",  # The mean of a squared sum, per unit of energy and row.
    "freedom",  # Over the columns, the squares add up to about ``unit`` times a
    "unit",  # chi-square with this many degrees of freedom, or 0 for one column.
    "bonus",  # The nats that it gains, being one test beside one for each column.
    ("excess", N_OCTAVES),  # The factor by which its mean is too large.
)
#: The head of a state. A `COLUMN` for each column follows, and then its `SUMS`. If
#: they alternated, the compiler would fear an overlap and do without SIMD.
GRID = layout(
    "clock",  # The rows since the last alarm that were not missing,
    "rows",  # and all of them.
    "leader",  # The window with the most evidence.
    ("opened", N_WINDOWS),  # ``clock`` before a window's first row,
    ("start", N_WINDOWS),  # and ``rows``.
    ("octave", N_WINDOWS),
    ("excess", N_WINDOWS),  # That of its octave.
    ("energy", N_WINDOWS),  # The sum of squares of its innovations, in all columns.
    ("largest", N_WINDOWS),  # Of the columns' squared standardised sums, the largest,
    ("total", N_WINDOWS),  # and their total.
    ("nats", N_WINDOWS),
)
COLUMN = layout(
    "error",  # 1 over the number of rows behind the column's level,
    "learning",  # once the clock has passed this row and the level is left alone.
    ("variance", N_WINDOWS),  # That of the window's octave.
)
SUMS = layout(("sums", N_WINDOWS))
VARIANCES, COLUMNS, COLUMN_FIELDS = width(SETTINGS), width(GRID), width(COLUMN)


@shared
def column_tables(state: FloatArray, n_columns: int) -> tuple[FloatArray, FloatArray]:
    """Return views of the columns' fields, and of their sums."""
    columns = table(state, COLUMNS, n_columns, COLUMN_FIELDS)
    return columns, table(state, COLUMNS + columns.size, n_columns, N_WINDOWS)


@kernel
def _due(tick: int) -> int:
    """Return the window that opens after ``tick`` strides."""
    level = 0
    while level < _LEVELS - 1 and tick % 2 == 0:
        tick, level = tick // 2, level + 1
    turn = tick if level == _LEVELS - 1 else tick // 2
    return level * _PER_LEVEL + turn % _PER_LEVEL


@kernel
def _renew(model: FloatArray, state: FloatArray, n_columns: int) -> None:
    """Open the window that is due, or at first all, and move others up an octave."""
    grid = named(state, GRID)
    columns, sums = column_tables(state, n_columns)
    due = _due(int(grid.clock) // STRIDE)
    for k in range(N_WINDOWS):
        opens = k == due or grid.clock == 0
        if opens:
            grid.octave[k] = grid.energy[k] = 0.0
            grid.opened[k], grid.start[k] = grid.clock, grid.rows - 1
        elif grid.clock - grid.opened[k] == 2 * STRIDE << int(grid.octave[k]):
            grid.octave[k] += 1
        else:
            continue
        octave = int(grid.octave[k])
        grid.excess[k] = named(model, SETTINGS).excess[octave]
        for j in range(n_columns):
            variance = model[VARIANCES + j * N_OCTAVES + octave]
            named(columns, COLUMN, j).variance[k] = variance
            sums[j, k] = 0.0 if opens else sums[j, k]


@kernel
def _with_bonus(nats: float, bonus: float) -> float:
    """Add a bonus such that no evidence still gives 0."""
    return nats + (bonus if bonus < nats else nats)


@kernel
def _weigh(settings: Record, grid: Record, energy: float) -> None:
    """Turn the squares of a row into each window's nats, and clear them."""
    share, freedom, bonus = settings.share, settings.freedom, settings.bonus
    scale, clock = 1 / (settings.unit * freedom) if freedom else 0.0, grid.clock
    for k in range(N_WINDOWS):
        age, nats = clock - grid.opened[k], grid.largest[k] / 2
        # Without each row's own square, only what lasts is left: a wild row, a wider
        # spread and a missing column do not move the mean.
        grid.energy[k] += energy
        rise = grid.total[k] / grid.excess[k] - share * grid.energy[k] / age
        r = scale * (rise if rise > 0 else 0.0)
        # Chernoff's freedom * (r - log(1 + r)) / 2, less a little, without the log.
        dense = _with_bonus(freedom * r * r / (4 + 8 / 3 * r), bonus)
        nats = dense if dense > nats else nats
        nats = _with_bonus(nats, _BONUS_PER_OCTAVE * grid.octave[k])
        grid.nats[k] = nats if age >= STRIDE else 0.0
        grid.largest[k] = grid.total[k] = 0.0


@kernel
def _add(settings: Record, grid: Record, column: Record, own: Record, z: float) -> None:
    """Add one column's innovation to every window."""
    low, high, clock = settings.low, settings.high, grid.clock
    # While a level is being learnt, its errors are independent from row to row.
    error = column.error if clock > column.learning else 0.0
    for k in range(N_WINDOWS):
        own.sums[k] += z
        moved, age = between(own.sums[k], low, high), clock - grid.opened[k]
        # The error of a fixed level adds up in every row of a window.
        square = moved * moved / (column.variance[k] * age * (1 + age * error))
        grid.total[k] += square
        # A plain maximum compiles to a masked store, which is slow on some processors.
        grid.largest[k] = (grid.largest[k] + square + abs(grid.largest[k] - square)) / 2


@kernel
def scan(
    model: FloatArray,
    state: FloatArray,
    innovations: FloatArray,
    threshold: float,
    evidence: FloatArray,
    ages: FloatArray,
) -> int:
    """Advance up to the first row at the threshold, and return the rows used.

    For each, write the most nats of any window, and that window's age.
    """
    settings, grid = named(model, SETTINGS), named(state, GRID)
    n_columns = innovations.shape[1]
    columns, sums = column_tables(state, n_columns)
    for t in range(len(innovations)):
        grid.rows += 1
        evidence[t] = ages[t] = 0.0
        missing = 0
        for j in range(n_columns):
            missing += math.isnan(innovations[t, j])
        if missing == n_columns:
            continue
        if int(grid.clock) % STRIDE == 0:
            _renew(model, state, n_columns)
        grid.clock += 1
        energy = 0.0
        for j in range(n_columns):
            z = clipped(innovations[t, j], settings.bound)
            z = 0.0 if math.isnan(z) else z
            _add(settings, grid, named(columns, COLUMN, j), named(sums, SUMS, j), z)
            energy += z * z
        _weigh(settings, grid, energy)
        leader, best = 0, 0.0
        for k in range(N_WINDOWS):
            if grid.nats[k] > best:
                leader, best = k, grid.nats[k]
        grid.leader = leader
        evidence[t], ages[t] = best, grid.clock - grid.opened[leader]
        if evidence[t] >= threshold:
            return t + 1
    return len(innovations)


@kernel
def count_joint_alarms(
    increments: FloatArray,
    rows: IntArray,
    evidence: FloatArray,
    ages: FloatArray,
    threshold: float,
) -> int:
    """Count the alarms of CUSUMs on ``increments[rows]``, and of the windows.

    The other arrays are from a `scan` of those rows that was never restarted.
    """
    sums = np.zeros(increments.shape[1])
    alarms, latest = 0, -1
    for t, row in enumerate(rows):
        # A window that began before the latest alarm would have been closed by it.
        crossed = evidence[t] >= threshold and t - ages[t] >= latest
        for chart in range(len(sums)):
            total = sums[chart] + increments[row, chart]
            sums[chart] = total if total > 0 else 0.0
            crossed |= total >= threshold
        if crossed:
            alarms, latest = alarms + 1, t
            sums[:] = 0.0
    return alarms
