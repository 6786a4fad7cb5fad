"""The base class of the transformers that carry a state along a stream."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from sktime_cpd._persistence import Versioned
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._fingerprint import begins_like_training, training_fingerprint
from sktime_cpd.base._inputs import Chunk, frame_columns, read_chunk, read_like
from sktime_cpd.base._labels import read_labels
from sktime_cpd.base._tables import as_pandas
from sktime_cpd.base._training import MIN_REGIME_ROWS, Training

MAX_COLUMNS = 1_000


def _read_rows(X: Any) -> Chunk:
    X = as_pandas(X)
    if isinstance(X, pd.Series | pd.DataFrame | np.ma.MaskedArray):
        return read_chunk(X)
    with suppress(TypeError, ValueError):
        if (chunk := read_chunk(X)).values.size:
            return chunk
    # scikit-learn's own errors for sparse, complex and empty arrays.
    return read_chunk(check_array(X, ensure_2d=False, ensure_all_finite=False))


def _read_training(X: Any, y: Any) -> Training:
    chunk = _read_rows(X)
    n_rows = len(chunk.values)
    # In scikit-learn's Pipeline, y may be any model's target. Regimes last.
    unlabelled = read_labels(None, n_rows)
    try:
        labels = read_labels(y, n_rows)
    except ValueError:
        labels = unlabelled
    scarce = (
        labels.regimes is not None and (labels.regimes == 0).sum() < MIN_REGIME_ROWS
    )
    if scarce or 10 * len(labels.changes) > n_rows:
        labels = unlabelled
    return Training(chunk.rows(0, n_rows), labels)


def _replays(chunk: Chunk, fingerprint: dict[str, Any]) -> bool:
    """Tell whether the chunk starts where the training rows did.

    Distinct first rows decide alone, so that no later row can alter an earlier one.
    """
    head = fingerprint["head"]
    if len(np.unique(np.nan_to_num(head), axis=0)) == len(head):
        chunk = chunk.rows(0, len(head))
    return begins_like_training(chunk, fingerprint)


class StreamTransformer(Versioned, TransformerMixin, BaseEstimator):
    """A causal transformer that keeps every row and the index.

    A subclass supplies `_learn` and `_advance`. All that it learns is plain data.
    """

    #: `Chunk.timing` of the training rows, which format 1 did not record.
    _timing = "untimed"

    def _learn(self, training: Training) -> FloatArray:
        """Check the parameters, learn, and return the state before the first row."""
        raise NotImplementedError

    def _advance(self, state: FloatArray, chunk: Chunk) -> FloatArray:
        """Transform one or more rows, and advance ``state`` in place."""
        raise NotImplementedError

    def _held_out(self, training: Training, output: FloatArray) -> FloatArray:
        """Return the training rows' ``output`` as a fit without them would give it."""
        return output

    def _loadings(self) -> FloatArray:
        """Return how each output (row) moves with each input (column)."""
        return np.eye(self.n_features_in_)

    def _kind(self, output: int, kind: str) -> str:
        """Say what a change of this ``kind`` in an output means for its input."""
        return kind

    def _labels(self, names: Sequence[Hashable]) -> list[Hashable]:
        """Return the labels of the output columns, given those of the input."""
        return list(names)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from rows in time order.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_columns)
            NaN, outliers and changes may be among the rows.
        y : array-like of shape (n_rows,) or DataFrame, default=None
            A detector's labels: rows in a changed regime are not learned from. Any
            other kind of target is ignored.

        Returns
        -------
        self
        """
        self._fit_training(_read_training(X, y), frame_columns(X))
        return self

    def _fit_training(
        self, training: Training, columns: list[Hashable] | None
    ) -> FloatArray:
        """Fit, and return the training rows' output. A failure changes nothing."""
        chunk = training.chunk
        n_rows, n_columns = chunk.values.shape
        if not n_rows or not 1 <= n_columns <= MAX_COLUMNS:
            raise ValueError(
                f"X has {n_rows:,} rows and {n_columns:,} columns, and "
                f"{type(self).__name__} takes at least one row of 1 to "
                f"{MAX_COLUMNS:,} columns. Use compose.Fleet for separate series."
            )
        new = type(self)(**self.get_params(deep=False))
        new.n_features_in_, new._columns = n_columns, columns
        new._timing = chunk.timing
        if columns and all(isinstance(name, str) for name in columns):
            new.feature_names_in_ = np.array(columns, dtype=object)
        new._origin = new._learn(training)
        new._now = new._origin.copy()
        output = new._advance(new._now, chunk)
        new._inputs = training_fingerprint(chunk)
        new._outputs = training_fingerprint(Chunk(output, chunk.stamps))
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(vars(new))
        return output

    def transform(self, X: Any) -> Any:
        """Transform ``X``, and change no state.

        ``X`` follows the training rows, unless it begins with them.

        Returns
        -------
        DataFrame or ndarray of shape (n_rows, n_outputs)
            A frame on the index of ``X`` if that is a Series or a table. A time
            column becomes the index, so that later steps still know the time.
        """
        check_is_fitted(self)
        chunk = self._read(X, self._columns)
        labels = self._labels(self._input_names(chunk))
        if not len(chunk.values):
            return self._wrap(np.empty((0, len(labels))), chunk, labels)
        values = self._advance(self._state_before(chunk), chunk)
        return self._wrap(values, chunk, labels)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the output columns."""
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array(self._labels(names), dtype=object)

    def _read(self, X: Any, columns: list[Hashable] | None) -> Chunk:
        X = as_pandas(X)
        if isinstance(X, np.ndarray | list):
            width = read_chunk(X).values.shape[1]
            if len(X) and width != self.n_features_in_:
                raise ValueError(
                    f"X has {width} features, but {type(self).__name__} is expecting "
                    f"{self.n_features_in_} features as input. Reshape your data to "
                    f"(n_rows, {self.n_features_in_}), with the columns of fit."
                )
        chunk = read_like(X, self.n_features_in_, columns, timing=self._timing)
        return chunk.rows(0, len(chunk.values))

    def _state_before(self, chunk: Chunk) -> FloatArray:
        return (self._origin if _replays(chunk, self._inputs) else self._now).copy()

    def _input_names(self, chunk: Chunk) -> list[Hashable]:
        return self._columns or chunk.names or list(range(self.n_features_in_))

    @staticmethod
    def _wrap(values: FloatArray, chunk: Chunk, labels: list[Hashable]) -> Any:
        if chunk.stamps is None:
            return values
        return pd.DataFrame(values, index=chunk.row_labels, columns=labels, copy=False)

    def _for_sktime(self) -> Any:
        # Imported on use, because sktime's transformers take a while to load.
        from sktime_cpd.preprocessing._sktime import IndexedAdaptor

        return IndexedAdaptor(self)

    def __mul__(self, other: Any) -> Any:
        """Return ``self * other`` as a pipeline, with the time index passed on."""
        return self._for_sktime() * other

    def __rmul__(self, other: Any) -> Any:
        """Return ``other * self`` as a pipeline."""
        return other * self._for_sktime()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class InvertibleTransformer(StreamTransformer):
    """A transformer with as many outputs as inputs, which supplies `_restore` too."""

    def _restore(self, state: FloatArray, chunk: Chunk) -> FloatArray:
        """Undo `_advance`, and advance ``state`` as it would."""
        raise NotImplementedError

    def inverse_transform(self, X: Any) -> Any:
        """Return the rows that `transform` turned into ``X``."""
        check_is_fitted(self)
        chunk = self._read(X, None)
        values = chunk.values
        if len(values):
            state = self._origin if _replays(chunk, self._outputs) else self._now
            values = self._restore(state.copy(), chunk)
        return self._wrap(values, chunk, self._input_names(chunk))
