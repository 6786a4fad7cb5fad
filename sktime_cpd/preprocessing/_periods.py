"""Find the periods of a series from the lines in its spectrum, and from its jumps."""

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import median_filter

from sktime_cpd._stats.series import despike, robust_scale
from sktime_cpd._typing import FloatArray

_MAX_PERIODS = 3
_MIN_CYCLES = 3
_MIN_ROWS = 12
# The latest ticks that are searched, and the most cells.
_MAX_TICKS, _MAX_CELLS = 2**18, 2**21
_PADDING = 8
# Days, weeks and years at the usual sampling steps, for rows without timestamps.
_USUAL = (96, 144, 168, 288, 336, 365, 672, 720, 1008, 1440, 2016, 2880, 8640, 10080)


def _on_grid(values: FloatArray, ticks: FloatArray) -> FloatArray:
    """Return the latest rows on whole ticks, with NaN in the gaps."""
    slots = np.round(ticks - ticks.min()).astype(np.int64)
    longest = min(_MAX_TICKS, _MAX_CELLS // values.shape[1])
    slots -= max(slots.max() + 1 - longest, 0)
    grid = np.full((slots.max() + 1, values.shape[1]), np.nan)
    grid[slots[slots >= 0]] = values[slots >= 0]
    return grid[:, (~np.isnan(grid)).sum(axis=0) >= _MIN_ROWS]


def _standardised(grid: FloatArray) -> FloatArray:
    """Clip and scale the columns, and drop those that are then constant."""
    grid = np.clip(grid, *np.nanquantile(grid, [0.02, 0.98], 0, method="nearest"))
    grid = grid[:, np.nanmax(grid, axis=0) > np.nanmin(grid, axis=0)]
    return (grid - np.nanmean(grid, axis=0)) / np.nanstd(grid, axis=0)


def _split_jumps(grid: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the columns without their sudden jumps, and the jumps' signs."""
    calm, signs = grid.copy(), np.zeros(grid.shape)
    for x, marks in zip(calm.T, signs.T, strict=True):
        rows = np.flatnonzero(~np.isnan(x))
        moves = np.diff(x[rows])
        usual = max(robust_scale(moves), 1e-9 * np.abs(moves).max())
        reach = 4 * usual * np.sqrt(np.diff(rows))
        marks[rows[1:]] = np.sign(moves) * (np.abs(moves) > reach)
        # Every jump taken out leaves its noise as a step, so spikes go another way.
        x[rows] = despike(x[rows], 2.0)
        moves = np.diff(x[rows])
        x[rows[1:]] -= np.cumsum(moves * (np.abs(moves) > reach))
    return calm, signs


def _jump_period(signs: FloatArray) -> float | None:
    """Return the shortest lag at which jumps recur, as those of a scheduled job do."""
    n_rows = len(signs)
    size = next_fast_len(2 * n_rows)
    power = np.square(np.abs(np.fft.rfft(signs, size, axis=0))).sum(axis=1)
    matches = np.fft.irfft(power, size)[:n_rows]
    lags = np.arange(2, n_rows // _MIN_CYCLES + 1)
    recurring = np.minimum(matches[lags], matches[2 * lags])
    by_chance = matches[0] / np.sqrt(n_rows)
    needed = np.maximum(0.5 * (n_rows // lags - 2), 1.5) + 4 * by_chance
    strong = recurring > 0.6 * recurring.max()
    sure = lags[strong & (recurring > needed)]
    return float(lags[strong & (sure[0] % lags == 0)][0]) if len(sure) else None


def _over_background(power: FloatArray) -> FloatArray:
    background = median_filter(power[::_PADDING], 41, mode="mirror") / np.log(2)
    return power / (np.repeat(background, _PADDING)[: len(power)] + 1e-300)


def _strongest_line(grid: FloatArray) -> tuple[float, float] | None:
    """Return the frequency of a significant line and its margin of error, if any."""
    n_rows = len(grid)
    size = _PADDING * next_fast_len(n_rows)
    taper, power = np.hanning(n_rows), np.zeros(size // 2 + 1)
    for column in np.nan_to_num(grid).T:
        power += np.square(np.abs(np.fft.rfft(column * taper, size)))
    # Wander piles power up at low frequencies; an AR(1) filter levels that out.
    memory = np.nansum(grid[1:] * grid[:-1]) / (np.nansum(np.square(grid)) + 1e-300)
    frequencies = np.arange(len(power)) / size
    level = power * (1 + memory**2 - 2 * memory * np.cos(2 * np.pi * frequencies))
    ratio = _over_background(level)
    # A strong line passes for wander, so it may instead tower over its own flanks.
    flanks = np.pad(power, 4 * _PADDING, mode="reflect")
    around = sum(flanks[(4 + k) * _PADDING :][: len(power)] for k in (-3, -2, 2, 3)) / 4
    ratio = np.maximum(ratio, _over_background(power) * (power > 30 * around))
    sides = np.pad(power, 1, mode="reflect")
    lines = np.flatnonzero(
        (power >= np.maximum(sides[:-2], sides[2:]))
        & (ratio > 2 * np.log(n_rows) + 10)
        & (frequencies * n_rows > _MIN_CYCLES - 0.2)
        & (power > 1e-5 * n_rows**2 / 16)
    )
    if not len(lines):
        return None
    # A train of spikes has equal harmonics, of which the lowest is the period.
    line = lines[power[lines] > 0.5 * power[lines].max()][0]
    before, peak, after = np.log(sides[line : line + 3] + 1e-300)
    offset = (before - after) / (2 * (before - 2 * peak + after) - 1e-300)
    return (line + offset) / size, max(2.5 / np.sqrt(ratio[line]), 0.05) / n_rows


def _period(frequency: float, error: float, first: list[tuple[float, int]]) -> float:
    """Return the most natural period that has a harmonic at this frequency.

    The pairs of a period and a harmonic in ``first`` have precedence.
    """
    usual = [(period, 1) for period in _USUAL if abs(period * frequency - 1) < 0.02]
    options = first + usual + [(round(k / frequency), k) for k in (1, 2, 3)]
    for period, k in options:
        if period >= 2 and abs(k / period - frequency) <= error:
            return float(period)
    return 1 / frequency


def _line_periods(
    grid: FloatArray, calendar: list[float], jumps: float | None
) -> list[float]:
    """Take the strongest line's cycle out of the columns, until no line is left."""
    grid = _standardised(grid)
    periods: list[float] = []
    for _ in range(2 * _MAX_PERIODS):
        line = _strongest_line(grid) if grid.size else None
        if line is None:
            break
        natural = [c for c in calendar if 2 * c <= len(grid)]
        options = [(c, k) for k in (1, 2, 3) for c in natural]
        # Weekends beat against the day, which gives the week high harmonics.
        longer = [c for c in natural if any(c % p == 0 and c <= 7 * p for p in periods)]
        options += [(c, k) for k in range(4, 14) for c in longer]
        options += [(jumps, round(jumps * line[0]))] if jumps else []
        period = _period(*line, options)
        # What remains near a known line is that season's change over time.
        cycles = line[0] * np.array(periods)
        distance = np.abs(cycles - np.round(cycles)) * len(grid) / np.array(periods)
        if 2 * period > len(grid) or (distance[cycles > 0.5] < 2).any():
            break
        # A period that fits a few times into the new one was only its harmonic.
        periods = [p for p in periods if period / p not in (2, 3, 4)] + [period]
        if len(periods) == _MAX_PERIODS:
            break
        phases = (np.arange(len(grid)) % period).astype(np.int64)
        for column in grid.T:
            counts = np.bincount(phases, ~np.isnan(column))
            sums = np.bincount(phases, np.nan_to_num(column))
            column -= (sums / np.maximum(counts, 1))[phases]
    return periods


def find_periods(
    values: FloatArray, ticks: FloatArray, calendar: list[float], spread: bool
) -> list[float]:
    """Return up to three periods in ticks, preferring those in ``calendar``.

    With ``spread``, a series with a level that has none may have one in its spread.
    """
    grid = _on_grid(values, ticks)
    if not grid.size:
        return []
    calm, signs = _split_jumps(grid)
    jumps = _jump_period(signs)
    periods = _line_periods(grid, calendar, jumps)
    if not periods and not jumps and signs.any():
        # Steps and bursts can drown a line.
        periods = _line_periods(calm, calendar, None)
    if not periods and spread:
        sizes = np.sqrt(np.abs(grid - np.nanmedian(grid, axis=0)))
        periods = _line_periods(sizes, calendar, jumps)
    if jumps and all(period % jumps for period in periods):
        others = [p for p in periods if jumps / p not in (2, 3, 4)]
        periods = [*others[: _MAX_PERIODS - 1], jumps]
    return periods
