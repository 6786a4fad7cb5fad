"""Make columns uncorrelated and of unit variance, across columns and over time."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._stats.autoregression import (
    OUTLIER_SCALES,
    check_order,
    fit_autoregression,
    most_lags,
    residuals,
)
from sktime_cpd._stats.layout import named
from sktime_cpd._stats.series import despike, robust_scale
from sktime_cpd._typing import BoolArray, FloatArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training
from sktime_cpd.preprocessing import _filters as filters
from sktime_cpd.preprocessing._covariance import (
    correlation,
    inliers,
    inverse_root,
    moments,
    principal_axes,
    wild_limit,
    without_wild,
)
from sktime_cpd.preprocessing._transformer import InvertibleTransformer

_MAX_ROBUST_COLUMNS = 200
_FOLDS = 5


def _apply(
    z: FloatArray,
    matrix: FloatArray,
    correlations: FloatArray,
    axes: FloatArray | None,
) -> FloatArray:
    """Whiten standardised rows; one with gaps is whitened on the columns it has."""
    result = filters.mix(matrix, z)
    if not np.isnan(z).any():
        return result
    for rows, present in _gaps(z):
        part, outputs = inverse_root(correlations[np.ix_(present, present)]), present
        if axes is not None:
            # The components that lean most on the gaps go missing, and the nearest
            # rotation stands in for the others.
            leaning = np.square(axes[:, ~present]).sum(axis=1).round(9)
            outputs = np.argsort(np.argsort(leaning, kind="stable")) < present.sum()
            left, _, right = np.linalg.svd(axes[np.ix_(outputs, present)])
            part = left @ right @ part
        observed = np.ascontiguousarray(z[np.ix_(rows, present)])
        result[np.ix_(rows, outputs)] = filters.mix(part, observed)
    return result


def _gaps(z: FloatArray) -> list[tuple[Any, BoolArray]]:
    """Group the rows that lack some columns, but not all, by those that they have."""
    present = ~np.isnan(z)
    rows = np.flatnonzero(present.any(axis=1) & ~present.all(axis=1))
    packed = np.packbits(present[rows], axis=1)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    order = np.argsort(keys, kind="stable")
    starts = np.unique(keys[order], return_index=True)[1]
    groups = np.split(rows[order], starts)[1:]
    return [(group, present[group[0]]) for group in groups]


@public("sktime_cpd.preprocessing")
class Whitener(InvertibleTransformer):
    """Turn correlated columns into uncorrelated ones of mean 0 and variance 1.

    Columns are standardised first, so their units do not matter. Wild outliers and
    clear steps among the training rows are left out of the estimates.

    Parameters
    ----------
    method : {"zca", "pca", "diagonal"}, default="zca"
        "zca" keeps each output as close as possible to its input, and its name.
        "pca" gives principal components. "diagonal" only standardises.
    shrinkage : "auto", float or None, default="auto"
        The weight, from 0 to 1, of the identity in the correlation matrix. "auto"
        is Ledoit and Wolf's choice, and None is 0.
    robust : bool, default=False
        Whether to leave out the rows that are far from the minimum covariance
        determinant fit. It withstands outliers in up to a quarter of the rows.
    ar_order : int or "auto", default=0
        Lags of an autoregression that first whitens each column over time; "auto"
        chooses up to 8 by BIC.

    Attributes
    ----------
    mean_ : ndarray of shape (n_columns,)
    whitening_ : ndarray of shape (n_columns, n_columns)
        Without lags, the output is ``(X - mean_) @ whitening_.T``.
    ar_coefficients_ : ndarray of shape (n_columns, n_lags)
        Lag 1 first.
    shrinkage_ : float
        The weight in use.
    n_features_in_ : int
        Columns seen in ``fit``.

    References
    ----------
    Kessy, Lewin and Strimmer, "Optimal Whitening and Decorrelation".

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.preprocessing import Whitener
    >>> X = np.random.default_rng(0).normal(size=(2000, 2)) @ [[1, 30], [0, 20]]
    >>> white = Whitener(shrinkage=None).fit_transform(X)
    >>> np.abs(np.cov(white.T, ddof=0)).round(2)
    array([[1., 0.],
           [0., 1.]])
    """

    def __init__(
        self,
        *,
        method: str = "zca",
        shrinkage: float | str | None = "auto",
        robust: bool = False,
        ar_order: int | str = 0,
    ) -> None:
        self.method = method
        self.shrinkage = shrinkage
        self.robust = robust
        self.ar_order = ar_order

    def _check_params(self, n_rows: int) -> None:
        check_choice("method", self.method, ("zca", "pca", "diagonal"))
        check_choice("robust", self.robust, (True, False))
        if self.shrinkage is not None and str(self.shrinkage) != "auto":
            check_number("shrinkage, unless 'auto' or None,", self.shrinkage, 0, 1)
        check_order(self.ar_order)
        fewest = 2 if self.ar_order == "auto" else 2 + 2 * int(self.ar_order)
        if n_rows < fewest:
            raise ValueError(
                f"Too few rows: Whitener needs at least {fewest} that are not "
                f"missing, and X has n_samples={n_rows}. Fit on more data."
            )
        if self.robust and self.n_features_in_ > _MAX_ROBUST_COLUMNS:
            raise ValueError(
                f"robust=True takes at most {_MAX_ROBUST_COLUMNS} columns, and X has "
                f"{self.n_features_in_:,}. Use robust=False."
            )

    def _learn(self, training: Training) -> FloatArray:
        self._check_params(int((~np.isnan(training.normal)).any(axis=1).sum()))
        values = without_wild(training.reference)
        self.mean_ = moments(values)[0]
        start = self._fit_lags(values - self.mean_)
        errors = self._errors(start.copy(), values)
        if self.robust:
            errors[~inliers(errors, self.method != "diagonal")] = np.nan
            self.mean_ = moments(np.where(np.isnan(errors), np.nan, values))[0]
        # A constant column has no spread but rounding error, so its size is its unit.
        size, scale = np.abs(np.nan_to_num(values)).max(axis=0), moments(errors)[1]
        self._varies = scale > 1e-14 * size
        self._scale = np.where(self._varies, scale, np.where(size > 0, size, 1.0))
        self._correlation, self.shrinkage_ = self._correlate(errors)
        self._axes = principal_axes(self._correlation) if self.method == "pca" else None
        self._matrix = self._rotated_root(self._correlation)
        self.whitening_ = self._matrix / self._scale
        return start

    def _fit_lags(self, centred: FloatArray) -> FloatArray:
        """Fit each column's autoregression, and return a state without a past."""
        order = most_lags(self.ar_order, len(centred))
        model = np.zeros((self.n_features_in_, filters.COEFFICIENTS + order))
        start = np.zeros((self.n_features_in_, filters.LAGS + order))
        named(start, filters.PAST).inflation = 1.0
        for j, x in enumerate(centred.T if order else []):
            column, past = (
                named(model, filters.COLUMN, j),
                named(start, filters.PAST, j),
            )
            x = despike(x, OUTLIER_SCALES) if self.robust else x
            coefficients, share = fit_autoregression(x, self.ar_order)
            errors = residuals(x, coefficients)
            limit = (
                OUTLIER_SCALES * robust_scale(errors)
                if self.robust
                else wild_limit(errors)
            )
            model[j, filters.COEFFICIENTS :][: len(coefficients)] = coefficients
            column.memory, column.limit = 1 - share, limit or np.inf
            past.inflation = 1 / share
        self._lags = model
        self.ar_coefficients_ = model[:, filters.COEFFICIENTS :].copy()
        return start

    def _correlate(self, errors: FloatArray) -> tuple[FloatArray, float]:
        weight = 1.0 if self.method == "diagonal" else self.shrinkage or 0.0
        return correlation(errors * self._varies, weight)

    def _rotated_root(self, correlations: FloatArray) -> FloatArray:
        root = inverse_root(correlations)
        return root if self._axes is None else self._axes @ root

    def _errors(self, state: FloatArray, values: FloatArray) -> FloatArray:
        centred = np.subtract(values, self.mean_, order="C")
        if not self.ar_coefficients_.size:
            return centred
        return filters.autoregress(self._lags, state, centred, False)

    def _advance(self, state: FloatArray, chunk: Chunk) -> FloatArray:
        z = self._errors(state, chunk.values) / self._scale
        if self.method == "diagonal":
            return z
        return _apply(z, self._matrix, self._correlation, self._axes)

    def _restore(self, state: FloatArray, chunk: Chunk) -> FloatArray:
        white = chunk.values
        z = filters.mix(np.array(np.linalg.inv(self._matrix), float, order="C"), white)
        for rows, present in _gaps(white) if self._axes is None else []:
            part = inverse_root(self._correlation[np.ix_(present, present)])
            cells = np.ix_(rows, present)
            z[cells] = np.linalg.solve(part, white[cells].T).T
        errors = z * self._scale
        if self.ar_coefficients_.size:
            errors = filters.autoregress(self._lags, state, errors, True)
        return errors + self.mean_

    def _held_out(self, training: Training, output: FloatArray) -> FloatArray:
        if self.method == "diagonal" or self.n_features_in_ == 1:
            return output
        learned = self._errors(self._origin.copy(), without_wild(training.reference))
        if self.robust:
            learned[~inliers(learned, True)] = np.nan
        errors = self._errors(self._origin.copy(), training.chunk.values)
        usable = np.flatnonzero(~np.isnan(learned).all(axis=1))
        cuts = usable[np.arange(1, _FOLDS) * len(usable) // _FOLDS]
        parts = []
        for block in np.split(np.arange(len(errors)), cuts):
            others = np.delete(learned, block, axis=0)
            correlations = self._correlate(others)[0]
            matrix = self._rotated_root(correlations)
            z = errors[block] / self._scale
            parts.append(_apply(z, matrix, correlations, self._axes))
        return np.vstack(parts)

    def _loadings(self) -> FloatArray:
        return self._matrix

    def _labels(self, names: Sequence[Hashable]) -> list[Hashable]:
        if self.method == "pca":
            return [f"pc{j + 1}" for j in range(len(names))]
        return list(names)
