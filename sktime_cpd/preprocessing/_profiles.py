"""Estimate one column's trend and seasonal profiles, robustly and out of sample."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.preprocessing._filters import profile_at

# Groups of cycles whose disagreement measures the noise of a profile.
_GROUPS = 16
# Rows that a local scale rests on.
_SCALE_ROWS = 60
# In local standard deviations: residuals are clipped at one, dropped at the other.
_CLIP, _DROP = 2.5, 4.0
# Squared error, in variances, that a profile must save on held-out rows.
_WORTHWHILE = 4


class Layout(NamedTuple):
    """Where the training rows fall in each period, and in which fold."""

    ticks: FloatArray
    #: The first tick of each fold, and the end of the last.
    edges: FloatArray
    #: Ascending.
    periods: FloatArray
    bins: IntArray

    def phases(self, p: int) -> IntArray:
        """Return each row's nearest bin of period ``p``."""
        phase = self.ticks * (self.bins[p] / self.periods[p])
        return np.round(phase).astype(np.int64) % self.bins[p]

    def read(self, tables: FloatArray, p: int | None = None) -> FloatArray:
        """Return each row's value in the tables of period ``p``, or of them all."""
        chosen = slice(None) if p is None else slice(p, p + 1)
        edges = self.edges if len(tables) > 1 else self.edges[:1]
        periods, bins = self.periods[chosen], self.bins[chosen]
        return profile_at(self.ticks, edges, periods, bins, tables[:, :, None])[:, 0]


def _fill(values: FloatArray, period: int | None = None) -> FloatArray:
    """Interpolate over NaN, around the circle if there is a ``period``."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) in (0, len(values)):
        return np.nan_to_num(values)
    return np.interp(np.arange(len(values)), known, values[known], period=period)


def _per_group(x: FloatArray, groups: IntArray, n_groups: int) -> FloatArray:
    """Return the count and the sum of each group's values."""
    present = ~np.isnan(x)
    weights = (present, np.where(present, x, 0.0))
    return np.array([np.bincount(groups, w, n_groups) for w in weights])


def _means(x: FloatArray, phases: IntArray, n_bins: int) -> FloatArray:
    counts, sums = _per_group(x, phases, n_bins)
    return _fill(sums / np.where(counts, counts, np.nan), n_bins)


def _median_fit(x: FloatArray, layout: Layout) -> FloatArray:
    """Return the sum of the periods' medians by phase: rough, but hard to mislead."""
    fit = np.zeros(len(x))
    for p in range(len(layout.periods)):
        phases = layout.phases(p)
        grouped = pd.Series(x - fit).groupby(phases)
        middle = grouped.median()
        # Two values cannot outvote each other, so the fit so far casts the third vote.
        third = np.clip(0.0, grouped.min(), grouped.max())
        medians = np.full(layout.bins[p], np.nan)
        counts = grouped.count()
        # A lone value may be an outlier, unless most bins have no more.
        enough = counts >= min(counts.median(), 2)
        medians[middle.index] = middle.where(counts > 2, third).where(enough)
        medians = _fill(medians, len(medians))
        fit += medians[phases]
    return fit


def _running(x: FloatArray, layout: Layout, statistic: str) -> FloatArray:
    """Return a centred mean or median over whole cycles of the longest period."""
    longest = layout.periods.max(initial=1)
    density = len(x) / (np.ptp(layout.ticks) + 1)
    rows = longest * np.ceil(48 / longest) * (density if abs(density - 1) > 0.2 else 1)
    window = int(np.clip(round(rows), 1, len(x)))
    running = pd.Series(x).rolling(window, min_periods=max(window // 4, 1))
    whole = running.agg(statistic).to_numpy()[window - 1 :]
    return _fill(np.pad(whole, (window // 2, (window - 1) // 2), mode="edge"))


def _clean(x: FloatArray, fit: FloatArray, layout: Layout, slack: float) -> FloatArray:
    """Pull in or drop the rows that are far from ``fit`` for their phase."""
    residuals = x - fit
    n_groups = int(np.clip(len(x) // _SCALE_ROWS, 1, min(layout.bins[0], 96)))
    groups = layout.phases(0) * n_groups // layout.bins[0]
    sizes = pd.Series(np.abs(residuals)).groupby(groups).quantile(0.7)
    # The 70% point of a Gaussian's size is 1.04 standard deviations.
    scale = sizes.reindex(range(n_groups)).to_numpy()[groups] / 1.04
    floor = 0.3 * robust_scale(residuals) + 1e-9 * np.ptp(fit)
    scale = slack * np.fmax(scale, floor)
    clipped = fit + np.clip(residuals, -_CLIP * scale, _CLIP * scale)
    return np.where(np.abs(residuals) <= _DROP * scale, clipped, np.nan)


def _band_mean(power: FloatArray) -> tuple[FloatArray, IntArray]:
    """Average over neighbouring harmonics, more of them at higher frequencies."""
    k = np.arange(len(power))
    reach = 1 + k // 4
    low, high = np.maximum(k - reach, 0), np.minimum(k + reach + 1, len(power))
    # Summed from the weak end, so that strong harmonics do not round it away.
    sums = np.append(np.cumsum(power[::-1])[::-1], 0.0)
    return (sums[low] - sums[high]) / (high - low), high - low


def _noise(x: FloatArray, layout: Layout, p: int) -> tuple[FloatArray, FloatArray]:
    """Return the error variance of the means by phase, per harmonic and per bin."""
    phases, n_bins = layout.phases(p), layout.bins[p]
    cycles = np.floor(layout.ticks / layout.periods[p] + 0.5 / n_bins).astype(np.int64)
    residuals = x - _means(x, phases, n_bins)[phases]
    cells = cycles % _GROUPS * n_bins + phases
    counts, sums = _per_group(residuals, cells, _GROUPS * n_bins).reshape(2, -1, n_bins)
    rows, groups = np.maximum(counts.sum(axis=0), 1), (counts > 0).sum(axis=0)
    shares = sums / rows * np.sqrt(groups / np.maximum(groups - 1, 1))
    spectrum = np.square(np.abs(np.fft.rfft(shares)[:, 1:])).sum(axis=0)
    # Bins seen in one cycle only show no disagreement, and are as noisy as any.
    spectrum *= (groups > 0).sum() / max((groups > 1).sum(), 1)
    squares = _per_group(np.square(residuals), phases, n_bins)[1]
    width = int(np.clip(_SCALE_ROWS / rows.mean(), 1, n_bins))
    pooled, freedom = uniform_filter1d([squares, rows - 1], width, mode="wrap")
    own = squares / np.maximum(rows - 1, 1)
    variance = np.maximum(own, pooled / np.maximum(freedom, 1 / width))
    return _band_mean(spectrum)[0], variance / rows


def _shrink(means: FloatArray, noise: FloatArray) -> FloatArray:
    """Apply a Wiener filter to the harmonics that stand out, alone or as a band."""
    spectrum = np.fft.rfft(means)
    power = np.square(np.abs(spectrum[1:]))
    ratio = power / (noise + 1e-24 * power.max() + 1e-300)
    line = np.log(len(means)) + 5
    band, width = _band_mean(np.minimum(ratio, line))
    band = np.where(band > 1 + 3 / np.sqrt(width), band, 1.0)
    spectrum[1:] *= 1 - 1 / np.where(ratio > line, ratio, band)
    return np.fft.irfft(spectrum, len(means))


def _smooth(means: FloatArray, noise: FloatArray, variance: FloatArray) -> FloatArray:
    """Return a centred, smooth profile that keeps its sure spikes and edges."""
    missed = means - _shrink(means, noise)
    sharp = np.square(missed) > (2 * np.log(len(means)) + 8) * variance
    profile = np.where(sharp, means, _shrink(means - sharp * missed, noise))
    return profile - profile.mean()


def _tables(x: FloatArray, layout: Layout, p: int, cross_fit: bool) -> FloatArray:
    """Return the profile of period ``p`` from all rows, then without each fold."""
    phases, n_bins = layout.phases(p), layout.bins[p]
    noise, variance = _noise(x, layout, p)
    tables = [_smooth(_means(x, phases, n_bins), noise, variance)]
    if not cross_fit:
        return np.array(tables)
    folds = np.searchsorted(layout.edges, layout.ticks, side="right")
    wider = (len(layout.edges) - 1) / (len(layout.edges) - 2)
    for fold in range(1, len(layout.edges)):
        means = _means(np.where(folds == fold, np.nan, x), phases, n_bins)
        tables.append(_smooth(means, wider * noise, wider * variance))
    result = np.array(tables)
    before, after = np.nanvar(x), np.nanvar(x - layout.read(result, p))
    return result * (len(x) * (before - after) > _WORTHWHILE * after)


def fit_profiles(x: FloatArray, layout: Layout, cross_fit: bool = True) -> FloatArray:
    """Return tables of shape (1 + folds, all bins) for a column without a trend.

    Each period explains what the shorter ones have left.
    """
    if np.isnan(x).all() or not len(layout.periods):
        return np.zeros((len(layout.edges) if cross_fit else 1, layout.bins.sum()))
    parts = []
    for p in range(len(layout.periods)):
        parts.append(_tables(x, layout, p, cross_fit))
        x = x - layout.read(parts[-1], p)
    return np.hstack(parts)


def fit_season(x: FloatArray, layout: Layout) -> tuple[FloatArray, FloatArray]:
    """Return the trend at each row, and the tables of `fit_profiles`."""
    if np.isnan(x).all():
        return np.zeros(len(x)), fit_profiles(x, layout)
    if not len(layout.periods):
        return _running(x, layout, "median"), fit_profiles(x, layout)
    origin = np.nanmedian(x)
    x = x - origin
    # A mean over whole cycles is blind to the season; a median then keeps steps sharp.
    low, high = np.nanquantile(x, [0.02, 0.98], method="nearest")
    trend = _running(np.clip(x, low, high), layout, "mean")
    trend = _running(x - _median_fit(x - trend, layout), layout, "median")
    # Residuals from the median of a few cycles understate the noise.
    slack = 1 + 2 * layout.periods[-1] / np.ptp(layout.ticks)
    cleaned = _clean(x - trend, _median_fit(x - trend, layout), layout, slack)
    season = layout.read(fit_profiles(cleaned, layout, cross_fit=False))
    trend = _running(x - season, layout, "median")
    cleaned = _clean(x - trend, season, layout, 1.0)
    tables = fit_profiles(cleaned, layout)
    # A profile of rounding errors would break the ties of a mostly constant column.
    moves = np.abs(x[np.abs(x) > 0])
    real = len(moves) and np.ptp(tables) > 1e-12 * np.median(moves)
    return origin + trend, tables * real


def fit_spread(residuals: FloatArray, layout: Layout) -> FloatArray:
    """Return tables of the root of the relative spread, less one."""
    # The root of a distance is close to Gaussian for most distributions.
    roots = np.sqrt(np.abs(residuals))
    if not robust_scale(roots) or not len(layout.periods):
        return fit_profiles(np.full(len(roots), np.nan), layout)
    typical = np.full(len(roots), np.nanmedian(roots))
    roots = _clean(roots, typical, layout, 1.0)
    return fit_profiles(roots / (np.nanmean(roots) or 1.0), layout)
