"""Remove daily, weekly and other cycles, and leave every change in place."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice
from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training
from sktime_cpd.preprocessing._clock import (
    DAY,
    HOUR,
    fit_clock,
    period_ticks,
    read_ticks,
)
from sktime_cpd.preprocessing._filters import RECENT_ROWS, even_out, profile_at
from sktime_cpd.preprocessing._periods import find_periods
from sktime_cpd.preprocessing._profiles import Layout, fit_season, fit_spread
from sktime_cpd.preprocessing._transformer import InvertibleTransformer

_FOLDS = 5
_MAX_PERIODS = 8
# A longer period than a week of minutes is interpolated between this many bins.
_MAX_BINS = 10_080
_MAX_CELLS = 2_000_000
_TREND_POINTS = 256
# No phase is taken to be more than 25 times quieter than the typical one.
_LEAST_ROOT = 0.2


def _log_offset(x: FloatArray, name: Hashable) -> float:
    """Return what to add to a column so that its zeros have a logarithm."""
    if (x < 0).any():
        raise ValueError(
            f"model='multiplicative' needs values of at least 0, and column {name!r} "
            f"is negative at row {np.argmax(x < 0)}. Use model='additive'."
        )
    if not (x == 0).any():
        return 0.0
    distinct = np.unique(x[x >= 0])
    if len(distinct) == 1:
        return 1.0
    return float(max(np.diff(distinct).min(), 0.01 * np.median(x[x > 0])))


@public("sktime_cpd.preprocessing")
class SeasonalAdjuster(InvertibleTransformer):
    """Remove one or several seasonal cycles, and keep the level.

    The profiles are fixed by ``fit``, so a later shift passes through in full. The
    training rows are adjusted by profiles fitted without them, so that a detector
    calibrates on errors like those that it will meet.

    Parameters
    ----------
    period : int, float, str, Timedelta, list of those, or "auto", default="auto"
        Rows per cycle, or a duration such as "1D". ``fit`` needs two cycles of the
        longest. "auto" finds up to three periods that repeat three times, or none.
    model : {"additive", "multiplicative"}, default="additive"
        Whether the season is subtracted or divided out.
    spread : bool, default=False
        Whether to even out a spread that varies with the phase too.
    detrend : bool, default=False
        Whether to remove the steady growth of the training rows, and extrapolate it.

    Attributes
    ----------
    periods_ : tuple of float
        The periods in sampling steps, ascending.
    seasonal_ : list of ndarray of shape (n_phases, n_columns)
        Per period, one cycle of terms or factors, from the first training row on.
    trend_ : ndarray of shape (n_points, n_columns)
        The level at up to 256 evenly spaced training rows.
    n_features_in_ : int
        Columns seen in ``fit``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.preprocessing import SeasonalAdjuster
    >>> x = np.tile([10.0, 14.0, 12.0, 8.0], 30)
    >>> adjuster = SeasonalAdjuster(period=4).fit(x)
    >>> adjuster.seasonal_[0].ravel().round(2)
    array([-1.,  3.,  1., -3.])
    >>> adjuster.transform([10, 14, 17, 13]).ravel().round(2)
    array([11., 11., 16., 16.])
    """

    def __init__(
        self,
        *,
        period: Any = "auto",
        model: str = "additive",
        spread: bool = False,
        detrend: bool = False,
    ) -> None:
        self.period = period
        self.model = model
        self.spread = spread
        self.detrend = detrend

    def _find_periods(self, values: FloatArray, ticks: FloatArray) -> list[float]:
        period, step = self.period, self._clock["step"]
        if isinstance(period, str) and period == "auto":
            spans = (DAY, 7 * DAY, HOUR, 365.25 * DAY) if step else ()
            calendar = [span / step for span in spans]
            return find_periods(values, ticks, calendar, self.spread)
        given = (
            list(period) if isinstance(period, list | tuple | np.ndarray) else [period]
        )
        if not 1 <= len(given) <= _MAX_PERIODS:
            raise ValueError(
                f"period must list 1 to {_MAX_PERIODS} periods; got {len(given)}."
            )
        return [period_ticks(one, self._clock, ticks) for one in given]

    def _lay_out(self, training: Training) -> Layout:
        self._clock = fit_clock(training.chunk.stamps)
        ticks = read_ticks(self._clock, np.zeros(1), training.chunk)
        periods = np.unique(self._find_periods(training.normal, ticks))
        bins = np.minimum(np.round(periods), _MAX_BINS).astype(np.int64)
        span, longest = np.ptp(ticks) + 1, periods.max(initial=0.5)
        # The slack allows for a clock change, or a few rows lost at either end.
        cycles = span / longest + 0.05
        if cycles < 2:
            raise ValueError(
                f"Too few rows: SeasonalAdjuster needs two cycles of {longest:,.6g} "
                f"steps, and X spans {span:,.0f} (n_samples={len(ticks)}). Fit on "
                "more data, or use a shorter period."
            )
        if bins.sum() * self.n_features_in_ > _MAX_CELLS:
            raise ValueError(
                f"{bins.sum():,} phases times {self.n_features_in_:,} columns exceed "
                f"the limit of {_MAX_CELLS:,}. Use fewer columns or a shorter period."
            )
        shares = np.linspace(0, 1, min(int(cycles), _FOLDS) + 1)
        edges = np.quantile(ticks, shares)
        edges[[0, -1]] += -0.5, 0.5
        self._edges, self._periods, self._bins = edges, periods, bins
        self.periods_ = tuple(periods.tolist())
        return Layout(ticks, edges, periods, bins)

    def _learn(self, training: Training) -> FloatArray:
        check_choice("model", self.model, ("additive", "multiplicative"))
        check_choice("spread", self.spread, (True, False))
        check_choice("detrend", self.detrend, (True, False))
        layout, values = self._lay_out(training), training.normal
        self._multiplies = self.model == "multiplicative"
        self._offset = np.zeros(self.n_features_in_)
        if self._multiplies:
            names = self._input_names(training.chunk)
            self._offset[:] = list(map(_log_offset, values.T, names))
            values = np.log(values + self._offset)
        trends, tables = zip(*(fit_season(x, layout) for x in values.T), strict=True)
        trend, self._tables = np.column_stack(trends), np.stack(tables, axis=2)
        self._fit_trend(trend, layout)
        parts = np.split(self._tables[0], np.cumsum(layout.bins))[:-1]
        self.seasonal_ = [np.exp(p) if self._multiplies else p.copy() for p in parts]
        self._spreads = None
        if not self.spread:
            return np.zeros(1)
        ticks = layout.ticks
        levels = self._unlog(trend - self._growth(ticks))
        residuals = self._without(training.normal, self._removed(ticks)) - levels
        self._spreads = np.stack([fit_spread(x, layout) for x in residuals.T], axis=2)
        evened = residuals / self._widths(ticks, self._spreads)
        self._scales = np.array([robust_scale(x) for x in evened.T])
        # The state is the next tick, then each column's level and recent values.
        return np.append(0.0, np.repeat(levels[0], 1 + RECENT_ROWS))

    def _fit_trend(self, trend: FloatArray, layout: Layout) -> None:
        rows = np.linspace(0, len(trend) - 1, min(len(trend), _TREND_POINTS)).round()
        trend, ticks = trend[rows.astype(int)], layout.ticks[rows.astype(int)]
        self._trend_ticks = np.maximum.accumulate(ticks)
        self.trend_ = self._unlog(trend)
        self._slope = np.zeros(self.n_features_in_)
        lag = max(len(ticks) // 8, 1)
        elapsed = (ticks[lag:] - ticks[:-lag])[:, None]
        if self.detrend and elapsed.any():
            # A step spoils only the few slopes that span it, and the median none.
            slopes = (trend[lag:] - trend[:-lag]) / np.where(elapsed, elapsed, np.nan)
            self._slope = np.nanmedian(slopes, axis=0)

    def _unlog(self, level: FloatArray) -> FloatArray:
        return np.exp(level) - self._offset if self._multiplies else level

    def _profile(self, ticks: FloatArray, tables: FloatArray) -> FloatArray:
        return profile_at(ticks, self._edges, self._periods, self._bins, tables)

    def _growth(self, ticks: FloatArray) -> FloatArray:
        return (ticks - self._edges[-1])[:, None] * self._slope

    def _removed(self, ticks: FloatArray) -> FloatArray:
        season = self._profile(ticks, self._tables)
        return season + self._growth(ticks) if self.detrend else season

    def _widths(self, ticks: FloatArray, spreads: FloatArray) -> FloatArray:
        return np.square(np.maximum(1 + self._profile(ticks, spreads), _LEAST_ROOT))

    def _evened(
        self, state: FloatArray, ticks: FloatArray, values: FloatArray, inverse: bool
    ) -> FloatArray:
        if self._spreads is None:
            return values
        levels = state[1:].reshape(self.n_features_in_, -1)
        widths = self._widths(ticks, self._spreads)
        return even_out(levels, self._scales, widths, values, inverse)

    def _without(self, values: FloatArray, season: FloatArray) -> FloatArray:
        if self._multiplies:
            return (values + self._offset) * np.exp(-season) - self._offset
        return values - season

    def _advance(self, state: FloatArray, chunk: Chunk) -> FloatArray:
        ticks = read_ticks(self._clock, state, chunk)
        values = self._without(chunk.values, self._removed(ticks))
        return self._evened(state, ticks, values, False)

    def _restore(self, state: FloatArray, chunk: Chunk) -> FloatArray:
        ticks = read_ticks(self._clock, state, chunk)
        values = self._evened(state, ticks, chunk.values, True)
        return self._without(values, -self._removed(ticks))

    def decompose(self, X: Any) -> dict[str, Any]:
        """Split ``X`` into components, each in the form that `transform` returns.

        Returns
        -------
        dict
            "trend", "seasonal" and "remainder", whose sum is ``X``. In the
            multiplicative model the last two are factors. Beyond the training rows
            the trend keeps its last level, or grows on if ``detrend`` is set.
        """
        check_is_fitted(self)
        chunk = self._read(X, self._columns)
        ticks = np.empty(0)
        if len(chunk.values):
            ticks = read_ticks(self._clock, self._state_before(chunk), chunk)
        knots, season = self._trend_ticks, self._profile(ticks, self._tables)
        trend = np.column_stack([np.interp(ticks, knots, t) for t in self.trend_.T])
        beyond = ticks - np.clip(ticks, knots[0], knots[-1])
        trend = self._without(trend, -beyond[:, None] * self._slope)
        if self._multiplies:
            season, trend = np.exp(season), trend + self._offset
            remainder = chunk.values / (trend * season)
        else:
            remainder = chunk.values - trend - season
        parts = {"trend": trend, "seasonal": season, "remainder": remainder}
        names = self._input_names(chunk)
        return {key: self._wrap(part, chunk, names) for key, part in parts.items()}
