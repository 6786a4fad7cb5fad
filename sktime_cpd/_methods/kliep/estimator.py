"""The Kullback-Leibler importance estimation procedure."""

import warnings
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist, pdist
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data

from sktime_cpd._exports import public
from sktime_cpd._methods.kliep.solver import exchange, projected_gradient
from sktime_cpd._params import check_choice, check_number, make_rng
from sktime_cpd._persistence import Versioned
from sktime_cpd._typing import FloatArray, Seed

MAX_BASIS = 2_000
# Numerator rows times centres: 4 GB.
_MAX_CELLS = 500_000_000
_BLOCK_CELLS = 2**18
_MEDIAN_ROWS = 250
# Keeps a centre that no denominator row reaches from overflowing.
_LEAST_MASS = 1e-100


@public("sktime_cpd.ratio")
class KLIEP(Versioned, BaseEstimator):
    """Estimate the ratio of two densities from a sample of each.

    The ratio is a sum of Gaussian kernels on rows of the numerator sample. The
    weights maximise its mean logarithm on that sample; they are not negative, and
    make its mean on the denominator sample 1. Distances are Euclidean, so bring the
    columns to one scale first.

    Parameters
    ----------
    sigma : float or "median", default="median"
        The kernels' width, in the units of ``X``. "median" is the median distance
        between unequal rows, over the root of 2.
    n_basis : int, default=100
        The number of centres (b), at most 2,000. A smaller numerator sample gives
        one per row.
    min_support : float, default=1.0
        The fit treats each kernel as if its sum on the denominator sample were at
        least this, which bounds the weight of a centre far from that sample. 0 gives
        the plain method.
    fit_intercept : bool, default=False
        Whether the constant 1 is a further basis function. The ratio then need not
        fall to 0 away from the centres.
    solver : {"exchange", "gradient"}, default="exchange"
        Newton steps between pairs of weights, or the paper's projected gradient.
    tol : float, default=1e-4
        The solver stops when the mean log ratio is provably this close to its optimum.
    max_iter : int, default=100_000
    learning_rate : float, default=1e-3
        The first step size of "gradient" (lambda).
    random_state : int, Generator, RandomState or None, default=None
        Seed of the choice of centres. None is a fixed seed.

    Attributes
    ----------
    centers_ : ndarray of shape (n_centers, n_features)
    weights_ : ndarray of shape (n_centers,)
        The paper's alpha.
    intercept_ : float
    sigma_ : float
        The width in use.
    n_iter_ : int
    n_features_in_ : int

    References
    ----------
    Oblakova and Kasupovich, "Implementation of the Kullback-Leibler procedure to the
    change point problem to time series of various nature".

    Examples
    --------
    The true ratio of N(1, 1) to N(0, 1) is 0.22, 0.61 and 1.65 at -1, 0 and 1.

    >>> import numpy as np
    >>> from sktime_cpd.ratio import KLIEP
    >>> y = np.repeat([1, 0], 2000)
    >>> X = np.random.default_rng(0).normal(loc=y)[:, None]
    >>> KLIEP().fit(X, y).predict([[-1], [0], [1]]).round(1)
    array([0.2, 0.7, 1.7])
    """

    def __init__(
        self,
        *,
        sigma: float | str = "median",
        n_basis: int = 100,
        min_support: float = 1.0,
        fit_intercept: bool = False,
        solver: str = "exchange",
        tol: float = 1e-4,
        max_iter: int = 100_000,
        learning_rate: float = 1e-3,
        random_state: Seed = None,
    ) -> None:
        self.sigma = sigma
        self.n_basis = n_basis
        self.min_support = min_support
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.learning_rate = learning_rate
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _check_params(self) -> None:
        if not (isinstance(self.sigma, str) and self.sigma == "median"):
            check_number("sigma, unless 'median',", self.sigma, 0, strict=True)
        check_number("n_basis", self.n_basis, 1, MAX_BASIS, integer=True)
        check_number("min_support", self.min_support, 0)
        check_choice("fit_intercept", self.fit_intercept, (True, False))
        check_choice("solver", self.solver, ("exchange", "gradient"))
        check_number("tol", self.tol, 0, strict=True)
        check_number("max_iter", self.max_iter, 1, 10**9, integer=True)
        check_number("learning_rate", self.learning_rate, 0, strict=True)

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the ratio.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Both samples.
        y : array-like of shape (n_rows,)
            1 for the rows of the numerator, and 0 for those of the denominator.
            With other numbers, the lowest marks the denominator.

        Returns
        -------
        self
        """
        self._check_params()
        values, labels = check_X_y(X, y, dtype=np.float64, y_numeric=True)
        if labels.dtype.kind in "US" or labels.min() == labels.max():
            raise ValueError(
                "y must be 1 for the numerator's rows and 0 for the denominator's; "
                "got text, or one class only. In a search, use cv=StratifiedKFold()."
            )
        numerator = labels != labels.min()
        above, below = values[numerator], values[~numerator]
        if min(self.n_basis, len(above)) * len(above) > _MAX_CELLS:
            raise ValueError(
                f"n_basis times the numerator's rows must be at most {_MAX_CELLS:,}. "
                "Lower n_basis, or fit on a sample."
            )
        self._fit_samples(above, below, values)
        validate_data(self, X, skip_check_array=True)
        self._denominator = float(labels.min())
        return self

    def _fit_samples(
        self, above: FloatArray, below: FloatArray, both: FloatArray
    ) -> None:
        rng = make_rng(self.random_state)
        centres = above[rng.permutation(len(above))[: self.n_basis]]
        sigma = _median_width(both, rng) if self.sigma == "median" else self.sigma
        weights, self.n_iter_ = self._solve(above, below, centres, float(sigma))
        self.centers_, self.sigma_ = centres, float(sigma)
        self.weights_ = weights[: len(centres)]
        self.intercept_ = float(weights[len(centres) :].sum())

    def _solve(
        self, above: FloatArray, below: FloatArray, centres: FloatArray, sigma: float
    ) -> tuple[FloatArray, int]:
        """Return the weights, the constant's last, and the solver's steps."""
        basis = np.zeros((len(centres) + self.fit_intercept, len(above)))
        for rows in _blocks(above, centres):
            basis[: len(centres), rows] = _log_kernel(centres, above[rows], sigma)
        # Scaling a row's functions moves no optimum, and averts underflow.
        basis -= basis.max(axis=0)
        np.exp(basis, out=basis)
        mass = np.ones(len(basis))
        mass[: len(centres)] = sum(
            np.exp(_log_kernel(centres, below[rows], sigma)).mean(axis=1)
            * (len(below[rows]) / len(below))
            for rows in _blocks(below, centres)
        )
        least = min(max(self.min_support / len(below), _LEAST_MASS), 1)
        problem = basis, np.maximum(mass, least), float(self.tol), int(self.max_iter)
        if self.solver == "exchange":
            weights, steps, converged = exchange(*problem)
        else:
            weights, steps, converged = projected_gradient(*problem, self.learning_rate)
        if not converged:
            warnings.warn(
                f"KLIEP did not converge in {steps} steps. Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=4,
            )
        # Only samples that do not overlap leave no mean to normalise by.
        mean = float(mass @ weights)
        return weights / mean if mean > least else weights, steps

    def log_ratio(self, X: Any) -> FloatArray:
        """Return the logarithm of the ratio per row, without underflow."""
        check_is_fitted(self)
        return self._log_ratio(validate_data(self, X, dtype=np.float64, reset=False))

    def _log_ratio(self, values: FloatArray) -> FloatArray:
        used = self.weights_ > 0
        result = np.full(len(values), -np.inf)
        if used.any():
            centres, logs = self.centers_[used], np.log(self.weights_[used])[:, None]
            for rows in _blocks(values, centres):
                terms = logs + _log_kernel(centres, values[rows], self.sigma_)
                result[rows] = np.logaddexp.reduce(terms)
        if self.intercept_:
            return np.logaddexp(result, np.log(self.intercept_))
        return result

    def predict(self, X: Any) -> FloatArray:
        """Return the ratio per row."""
        return np.exp(self.log_ratio(X))

    def score(self, X: Any, y: Any) -> float:
        """Return the mean log ratio on the rows with ``y == 1`` (the paper's J).

        On rows that ``fit`` did not see, it estimates the Kullback-Leibler
        divergence from below. Without such rows it is 0, so that a fold of the
        denominator alone favours no candidate.
        """
        logs, labels = check_X_y(self.log_ratio(X)[:, None], y)
        logs = logs[labels != self._denominator]
        return float(logs.mean()) if len(logs) else 0.0


def _blocks(values: FloatArray, centres: FloatArray) -> list[slice]:
    size = _BLOCK_CELLS // len(centres)
    return [slice(start, start + size) for start in range(0, len(values), size)]


def _log_kernel(centres: FloatArray, values: FloatArray, sigma: float) -> FloatArray:
    with np.errstate(over="ignore"):
        squares = (cdist(centres, values) / sigma) ** 2
    return -0.5 * np.minimum(squares, 1e300)


def _median_width(values: FloatArray, rng: np.random.Generator) -> float:
    """Leave out ties, which would make the median distance 0."""
    sample = values[rng.choice(len(values), min(len(values), _MEDIAN_ROWS), False)]
    distances = pdist(sample)
    if not distances.any():
        distances = cdist(sample[:1], values)
    unequal = distances[distances > 0]
    return float(np.median(unequal) / np.sqrt(2)) if len(unequal) else 1.0
