"""Test one step in a window, against a trend and against wander.

The model is ``y = polynomial + size * step + noise``, with AR(1) noise. It is fitted
with and without the step, for every degree and a grid of coefficients at once. Costs
are ``n log(sum of squares)`` plus a price for each term.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.calibration._bootstrap import dependence

#: A shorter stretch is a spike, and no regime.
SHORTEST = 3
_COEFFICIENTS = np.array(
    [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.87, 0.93, 0.97, 1]
)
# The highest degree follows about four waves, and each degree needs this many rows.
_MAX_DEGREE, _ROWS_PER_DEGREE = 12, 6
# Less than this share of the variance is rounding.
_ROUNDING = 1e-12
# The probability left out on either side of a step's interval.
_TAIL = 0.002
# A prior on the coefficient with the standard deviation 0.4, which tells on few rows.
_DOUBT = 6.0
# The places for a step in 12 rows.
_FEW_PLACES = 7
#: The rows that tell the variance at one row.
NEARBY = 21
# Skewness counts beyond this many of its standard errors.
_CLEAR_SKEW = 2.5


class Step(NamedTuple):
    """The best step of a window."""

    #: Its first row, and the first and last that are plausible.
    row: int
    first: int
    last: int
    #: The evidence beyond what chance gives. A step is supported if this is positive.
    margin: float
    #: In standard deviations of the noise.
    size: float

    def among(self, rows: IntArray | range) -> "Step":
        """Return the step of a window that was made of these rows."""
        row, first, last = (int(rows[k]) for k in self[:3])
        return Step(row, first, last, self.margin, self.size)


class _Costs(NamedTuple):
    """Each has a line per coefficient of the noise, and a column per degree."""

    without: FloatArray
    with_step: FloatArray
    size: FloatArray


def _polynomials(n_rows: int) -> FloatArray:
    """Return the orthonormal polynomials on evenly spaced rows, one per line."""
    time = np.arange(n_rows) - (n_rows - 1) / 2
    basis = np.zeros((min(_MAX_DEGREE, n_rows // _ROWS_PER_DEGREE) + 1, n_rows))
    basis[0], link = n_rows**-0.5, 0.0
    for k in range(1, len(basis)):
        following = time * basis[k - 1] - link * basis[k - 2]
        link = math.sqrt(following @ following)
        basis[k] = following / link
    return basis


def _lagged(y: FloatArray) -> FloatArray:
    """Return each row's predecessor; the first row's is extrapolated."""
    return np.concatenate([[2 * y[0] - y[1]], y[:-1]])


def _sums_from(lines: FloatArray) -> FloatArray:
    """Return the sums from each row to the last."""
    return np.cumsum(lines[:, ::-1], axis=1)[:, ::-1]


def _discount(z: FloatArray, weights: FloatArray, lean: float) -> float:
    """Return the share of the evidence that holds, though the noise is not as modelled.

    ``z`` are standardised innovations, ``weights`` say how much each row measures the
    step, and ``lean`` is how far the shorter regime stands out from the other.
    """
    memory = max(dependence(z)[1], 1.0)
    variance = max(np.average(uniform_filter1d(z * z, NEARBY), weights=weights), 1.0)
    skew = float((z * z) @ z) / len(z)
    clear = max(abs(skew) - _CLEAR_SKEW * math.sqrt(6 / len(z)), 0.0)
    # In a long tail, a Poisson deviance of that skewness replaces the Gaussian one.
    far = max(math.copysign(clear, skew) * lean, 1e-3)
    tail = 2 * ((1 + far) * math.log1p(far) - far) / far**2
    return float(tail / memory / variance)


class Window:
    """Rows in which to look for one step.

    ``risk`` is the probability with which noise may pass for a step at any of the
    ``n_places`` rows of the whole series at which one is sought.
    """

    def __init__(self, n_rows: int, risk: float, n_places: int) -> None:
        self.n_rows, self.basis = n_rows, _polynomials(n_rows)
        self.price = self._critical(risk / n_places)
        # A slope or wander is as hard to believe as a step, but has no place to choose.
        # In the shortest series the better fit decides, since none is much better.
        lead = (self.price - self._critical(risk)) * max(1 - _FEW_PLACES / n_places, 0)
        rival = self.price - lead
        degrees = np.arange(len(self.basis))
        self.trend_prices = (degrees > 0) * (rival + (degrees - 1) * math.log(n_rows))
        self.wander_prices = (_COEFFICIENTS[:, None] > 0) * rival

    def _critical(self, chance: float) -> float:
        """Return the fall in cost that one idle term exceeds with this probability."""
        freedom = self.n_rows - 2
        return self.n_rows * math.log1p(stdtrit(freedom, chance / 2) ** 2 / freedom)

    def _step(self, row: int) -> FloatArray:
        return (np.arange(self.n_rows) >= row).astype(np.float64)

    def _costs(self, y: FloatArray, row: int) -> _Costs:
        step = self._step(row)
        terms = np.array([y, _lagged(y), step, _lagged(step)])
        along = self.basis @ terms.T
        gram = terms @ terms.T - np.cumsum(along[:, :, None] * along[:, None], axis=0)
        rho = _COEFFICIENTS[:, None]

        def product(i: int, j: int) -> FloatArray:
            mixed = gram[:, i + 1, j] + gram[:, i, j + 1]
            return gram[:, i, j] - rho * mixed + rho**2 * gram[:, i + 1, j + 1]

        squares, cross = product(0, 0), product(0, 2)
        size = cross / product(2, 2)
        left = np.maximum([squares, squares - size * cross], _ROUNDING * self.n_rows)
        without, with_step = self.n_rows * np.log(left) + self.trend_prices
        return _Costs(without, with_step, size)

    def _innovations(self, y: FloatArray, line: int, degree: int) -> FloatArray:
        y, basis = y - _COEFFICIENTS[line] * _lagged(y), self.basis[: degree + 1]
        return y - (basis @ y) @ basis

    def _squares(
        self, y: FloatArray, line: int, degree: int, bend: bool = False
    ) -> FloatArray:
        """Return the sum of squares that a step, or a bend, leaves at each place."""
        n_rows, basis = self.n_rows, self.basis[: degree + 1]
        rest, rho = self._innovations(y, line, degree), _COEFFICIENTS[line]
        # A whitened step is 1 at its first row and then 1 - rho; a bend is its sum.
        shape = np.append(1.0, np.full(n_rows - 1, 1 - rho))
        lines = np.vstack([rest, basis])
        if bend:
            shape, lines = np.cumsum(shape), _sums_from(lines)
        rows = slice(SHORTEST, n_rows - SHORTEST + 1)
        along = ((1 - rho) * _sums_from(lines) + rho * lines)[:, rows]
        length = np.cumsum(shape**2)[::-1][rows] - (along[1:] ** 2).sum(axis=0)
        return np.maximum(rest @ rest - along[0] ** 2 / length, _ROUNDING * n_rows)

    def _bent(self, y: FloatArray, line: int) -> float:
        """Return the cost of two straight lines that meet, with a price for where."""
        fit = self.n_rows * math.log(self._squares(y, line, 1, bend=True).min())
        prices = self.trend_prices[1] + self.wander_prices[line, 0]
        return float(fit + prices + 2 * math.log(self.n_rows))

    def _locate(self, y: FloatArray, line: int, degree: int) -> list[int]:
        """Return the median of the step's posterior, and its two ends."""
        n_rows, left = self.n_rows, self._squares(y, line, degree)
        shares = np.cumsum((left.min() / left) ** (n_rows / 2))
        wanted = shares[-1] * np.array([0.5, _TAIL, 1 - _TAIL])
        return (SHORTEST + np.searchsorted(shares, wanted)).tolist()

    def _least(self, costs: FloatArray) -> float:
        return float((costs + self.wander_prices).min())

    def _cheapest(self, costs: FloatArray) -> tuple[int, int]:
        return divmod(int((costs + self.wander_prices).argmin()), costs.shape[1])

    def _settle(self, y: FloatArray, row: int) -> tuple[list[int], _Costs]:
        """Fit the noise and move the step in turn, and return where it ends up."""
        costs = self._costs(y, row)
        # A wrong guess makes a trend of the step, so the first search also tries none.
        for degrees in ({0}, set()):
            line, degree = self._cheapest(costs.with_step)
            places = [self._locate(y, line, d) for d in sorted({degree, *degrees})]
            fits = [costs if at[0] == row else self._costs(y, at[0]) for at in places]
            best = int(np.argmin([self._least(fit.with_step) for fit in fits]))
            place, costs = places[best], fits[best]
            if place[0] == row:
                break
            row = place[0]
        return place, costs

    def best_step(self, y: FloatArray, guess: int | None) -> tuple[Step, FloatArray]:
        """Return the best step near a guess or anywhere.

        The innovations come with it; the step is taken out of them if it is supported.
        """
        n_rows, spread = self.n_rows, y.std()
        row = n_rows // 2 if guess is None else guess
        if not spread > 0:
            return Step(row, row, row, -math.inf, 0.0), np.zeros(n_rows)
        y = (y - y.mean()) / spread
        (row, first, last), (without, with_step, sizes) = self._settle(y, row)

        # The step has to beat each rival, and to stand out of the wander that is left.
        line = int((with_step.min(axis=1) + _DOUBT * _COEFFICIENTS**2).argmin())
        degree = int(with_step[line].argmin())
        gain = (1 - degree / (n_rows - 2)) * min(
            self._least(without) - self._least(with_step),
            without[line].min() - with_step[line, degree],
        )
        if gain > self.price:
            gain = min(gain, self._bent(y, line) - self._least(with_step))
        step = self._step(row)
        stepless = y - sizes[line, degree] * step
        noise = max(self._innovations(stepless, 0, degree).std(), _ROUNDING**0.5)
        size = float(sizes[line, degree] / noise)
        rest = self._innovations(stepless, line, degree)
        if gain > self.price and rest.var() > _ROUNDING:
            weights = self._innovations(step, line, degree) ** 2
            gain *= _discount(rest / rest.std(), weights, size * (2 * row / n_rows - 1))
        if gain <= self.price:
            rest = self._innovations(y, *self._cheapest(without))
        return Step(row, first, last, float(gain - self.price), size), rest * spread
