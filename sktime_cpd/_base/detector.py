"""The base class that owns the contract of every change detector."""

import copy
import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_cpd._base.alarms import Alarms, explanation_frame, segment_frame
from sktime_cpd._base.estimator import Estimator
from sktime_cpd._base.fingerprint import (
    begins_like_training,
    chunk_fingerprint,
    training_fingerprint,
)
from sktime_cpd._base.inputs import (
    Chunk,
    frame_columns,
    read_chunk,
    read_like,
    read_row,
)
from sktime_cpd._base.labels import event_f1, read_labels
from sktime_cpd._base.training import Training
from sktime_cpd._params import check_arl, check_choice, check_number, make_rng
from sktime_cpd._typing import FloatArray, State
from sktime_cpd.calibration._threshold import Calibration, backtest

# Cells that a detector advances over at once, which bounds its working memory.
_BLOCK_CELLS = 2**16
_BACKTEST_ROWS = 100_000
_SCALARS = (float, int, np.floating, np.integer)


def copy_state(state: State) -> State:
    """Return a state that shares nothing with the given one."""
    return state.copy() if type(state) is np.ndarray else copy.deepcopy(state)


class OnlineDetector(Estimator):
    """A change detector that streams in constant memory.

    A subclass stores its parameters, among them ``arl``, ``threshold``,
    ``after_alarm``, ``report``, ``random_state`` and ``verbose``, and supplies
    `_learn`, `_new_state` and `_advance`. All that it learns must be plain data.
    """

    _tags = {
        "capability:multivariate": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }
    #: The fewest normal rows that ``fit`` accepts.
    _min_rows = 10
    _max_columns = 1_000
    #: Keys of the alarm details that ``explain`` adds as columns.
    _extra_fields: tuple[str, ...] = ()
    _latest: Any = None

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        """Learn what is normal, and return the function that calibrates.

        That function is not called if the user gave a threshold.
        """
        raise NotImplementedError

    def _new_state(self, training: Training, replay: bool) -> State:
        """Return the state before the training rows if ``replay``, else after them."""
        raise NotImplementedError

    def _advance(
        self, state: State, chunk: Chunk, scores: FloatArray, explain: bool
    ) -> Alarms:
        """Advance ``state`` in place over one or more rows, and return their alarms.

        Write statistic over threshold into ``scores``. Read ``threshold_`` here
        and nowhere earlier, because calibration varies it.
        """
        raise NotImplementedError

    def _advance_row(self, state: State, row: FloatArray) -> bool:
        """Do what `_advance` does for an array of one row; override for speed."""
        return len(self._advance(state, Chunk(row), np.empty(1), False).rows) > 0

    def _step_in_place(self, value: float) -> int:
        """Copy ``_now`` into ``_before`` and advance it over one value; for speed.

        Return 1 for an alarm and 0 for none, or -1 to leave it to `_advance_row`.
        """
        return -1

    def _check_params(self) -> None:
        """Raise for a bad parameter. Subclasses add their own."""
        check_arl(self.arl)
        if self.threshold is not None:
            check_number("threshold", self.threshold, 0, strict=True)
        check_choice("after_alarm", self.after_alarm, ("adapt", "reset"))
        check_choice("report", self.report, ("alarm", "onset"))
        if not isinstance(self.verbose, bool):
            check_number("verbose", self.verbose, 0, integer=True)

    def _fit_model(self, training: Training) -> None:
        """Check the parameters, learn, and set the threshold."""
        self._check_params()
        self._check_size(training)
        self._say(f"learning from {len(training.normal):,} rows")
        calibrate = self._learn(training, make_rng(self.random_state))
        if self.threshold is None:
            self._say(f"calibrating for a run length of {self.arl:,.0f}")
            threshold, self.arl_interval_ = calibrate()
        else:
            threshold, self.arl_interval_ = self.threshold, (math.nan, math.nan)
        self.threshold_ = float(threshold)
        self._say(f"threshold {self.threshold_:.4g}")

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what is normal, and calibrate the threshold.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_columns)
            Rows in time order. NaN, outliers and changes may be among them.
        y : array-like of shape (n_rows,) or DataFrame, default=None
            One label per row, 0 for normal, or sktime's ``ilocs`` frame.

        Returns
        -------
        self
        """
        chunk = read_chunk(X)
        chunk = chunk.rows(0, len(chunk.values))
        training = Training(chunk, read_labels(y, len(chunk.values)))
        with self._fitting():
            self._fit_training(training)
            self._columns = frame_columns(X)
            if self._columns and all(isinstance(c, str) for c in self._columns):
                self.feature_names_in_ = np.array(self._columns, dtype=object)
            self._origin = self._new_state(training, replay=True)
            self._now = self._new_state(training, replay=False)
            self._training = training_fingerprint(chunk)
            # The state before the latest update, its fingerprint, and the times of
            # its first row and of the latest row seen.
            self._before: State = None
            self._latest = None
            self._latest_start: int | None = None
            self._clock: int | None = None
        return self

    def _fit_training(self, training: Training) -> None:
        self.n_features_in_ = training.chunk.values.shape[1]
        self._names = training.chunk.names
        self._fit_model(training)

    def predict(self, X: Any) -> pd.DataFrame:
        """Return the alarms in ``X`` as a column ``ilocs``, and change no state.

        ``X`` follows the data seen so far, unless it begins with the training rows
        or is the latest ``update`` chunk: those are replayed.
        """
        return self._ilocs(self._look(X)[1])

    def predict_points(self, X: Any) -> pd.DataFrame:
        """Return what `predict` returns."""
        return self.predict(X)

    def predict_scores(self, X: Any) -> pd.DataFrame:
        """Return the statistic over the threshold at each alarm of `predict`."""
        return pd.DataFrame({"score": self._look(X)[1].scores})

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """Return the intervals between onsets as ``ilocs``, numbered in ``labels``."""
        chunk, alarms, _ = self._look(X)
        return segment_frame(alarms.onsets, len(chunk.values))

    def transform(self, X: Any) -> pd.DataFrame:
        """Return ``labels`` on the index of ``X``: 1 at the rows of `predict`."""
        chunk, alarms, _ = self._look(X)
        labels = np.zeros(len(chunk.values), dtype=np.int64)
        labels[self._ilocs(alarms)["ilocs"]] = 1
        return pd.DataFrame({"labels": labels}, index=chunk.row_labels)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, then `transform` the same rows."""
        return self.fit(X, y).transform(X)

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """Return the statistic over the threshold, per row, on the index of ``X``."""
        chunk, _, scores = self._look(X)
        return pd.DataFrame({"score": scores}, index=chunk.row_labels)

    def explain(self, X: Any) -> pd.DataFrame:
        """Return one row per alarm of `predict`.

        The columns are ``alarm`` and ``onset`` (positions), ``alarm_time`` and
        ``onset_time`` (index labels), ``score``, ``kind``, and ``columns`` (the
        inputs responsible, the strongest first). Some detectors add more.
        """
        chunk, alarms, _ = self._look(X, explain=True)
        names = self._input_names(chunk)
        return explanation_frame(alarms, chunk.row_labels, names, self._extra_fields)

    def score(self, X: Any, y: Any = None, *, tolerance: int = 50) -> float:
        """Return the F1 of alarms that come at most ``tolerance`` rows after a change.

        If ``y`` marks no change, the score is ``1 / (1 + false alarms)``.
        """
        check_number("tolerance", tolerance, 0)
        chunk, alarms, _ = self._look(X)
        changes = read_labels(y, len(chunk.values)).changes
        return event_f1(changes, alarms.rows, tolerance)

    def update(self, X: Any, y: Any = None) -> Self:
        """Advance the stream over ``X``. ``y`` is ignored."""
        self._consume(self._read(X))
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Advance the stream over ``X``, and return its alarms as `predict` does."""
        return self._ilocs(self._consume(self._read(X)))

    def step(self, x: Any) -> bool:
        """Advance the stream by one scalar or row, and tell whether it alarms."""
        scalar = isinstance(x, _SCALARS) and not math.isinf(x)
        if scalar and type(self._latest) is float:
            outcome = self._step_in_place(value := float(x))
            if outcome >= 0:
                self._latest = value
                return outcome > 0
        if not self._is_fitted:
            self.check_is_fitted()
        if scalar := scalar and self.n_features_in_ == 1:
            row = np.empty((1, 1))
            row[0, 0] = x
        else:
            chunk = read_row(x, self.n_features_in_, self._columns)
            if chunk.stamps is not None:
                return len(self._consume(chunk).rows) > 0
            row = chunk.values
        before = self._now
        if self._latest is None:
            # `_step_in_place` overwrites this state, so it must not be the origin.
            before = copy_state(self._resume(Chunk(row)))
        state = copy_state(before)
        alarm = self._advance_row(state, row)
        # The row stands in for its fingerprint, which is slow to compute.
        self._now, self._before = state, before
        self._latest, self._latest_start = float(x) if scalar else row, None
        return alarm

    def __rmul__(self, other: Any) -> Any:
        """Return ``transformer * detector`` as a pipeline that streams."""
        from sktime_cpd.compose._pipeline import prepend

        return prepend(other, self)

    def _read(self, X: Any) -> Chunk:
        self.check_is_fitted()
        return read_like(X, self.n_features_in_, self._columns)

    def _input_names(self, chunk: Chunk) -> list[Hashable]:
        return self._names or chunk.names or list(range(self.n_features_in_))

    def _run(
        self, state: State, chunk: Chunk, explain: bool = False
    ) -> tuple[Alarms, FloatArray]:
        """Advance ``state`` over any number of rows, block by block."""
        n_rows = len(chunk.values)
        size = max(_BLOCK_CELLS // self.n_features_in_, 256)
        scores = np.empty(n_rows)
        starts: Iterable[int] = range(0, n_rows, size)
        if self.verbose and n_rows > 4 * size:
            from tqdm.auto import tqdm

            starts = tqdm(starts, desc=type(self).__name__, unit="block")
        parts = []
        for start in starts:
            block, out = chunk.rows(start, start + size), scores[start : start + size]
            parts.append((start, self._advance(state, block, out, explain)))
        return Alarms.join(parts), scores

    def _is_latest(self, chunk: Chunk) -> bool:
        latest = self._latest
        if latest is None or not len(chunk.values):
            return False
        if self._latest_start is not None and chunk.time(0) not in (
            None,
            self._latest_start,
        ):
            return False
        if np.ndim(latest) != 1:
            latest = chunk_fingerprint(np.atleast_2d(latest))
        return len(chunk.values) == latest[0] and np.array_equal(
            chunk_fingerprint(chunk.values), latest
        )

    def _state_before(self, chunk: Chunk) -> State:
        """Return a copy of the state from which ``predict`` reads the chunk."""
        if self._is_latest(chunk):
            return copy_state(self._before)
        replay = begins_like_training(chunk, self._training)
        return copy_state(self._origin if replay else self._now)

    def _resume(self, chunk: Chunk) -> State:
        """Return the state that ``update`` continues; a live stream never rewinds."""
        fresh = self._latest is None
        replay = fresh and begins_like_training(chunk, self._training)
        return self._origin if replay else self._now

    def _look(self, X: Any, explain: bool = False) -> tuple[Chunk, Alarms, FloatArray]:
        chunk = self._read(X)
        return chunk, *self._run(self._state_before(chunk), chunk, explain)

    def _consume(self, chunk: Chunk) -> Alarms:
        if not len(chunk.values):
            return Alarms.join([])
        start, end = chunk.time(0), chunk.time(-1)
        if start is not None and self._clock is not None and start < self._clock:
            raise ValueError(
                f"X is not sorted after the stream: row 0 ({chunk.row_labels[0]}) is "
                "earlier than the latest row already seen. Drop the rows that overlap."
            )
        before = self._resume(chunk)
        state = copy_state(before)
        alarms, _ = self._run(state, chunk)
        self._latest = chunk_fingerprint(chunk.values)
        self._now, self._before, self._latest_start = state, before, start
        self._clock = self._clock if end is None else end
        return alarms

    def _ilocs(self, alarms: Alarms) -> pd.DataFrame:
        rows = np.maximum(alarms.onsets, 0) if self.report == "onset" else alarms.rows
        return pd.DataFrame({"ilocs": rows})

    def _check_size(self, training: Training) -> None:
        name = type(self).__name__
        if not 1 <= self.n_features_in_ <= self._max_columns:
            raise ValueError(
                f"X has {self.n_features_in_:,} columns, and {name} takes 1 to "
                f"{self._max_columns:,}. Use compose.Fleet for separate series."
            )
        usable = int((~np.isnan(training.normal)).any(axis=1).sum())
        if usable < self._min_rows:
            raise ValueError(
                f"Too few rows: {name} needs at least {self._min_rows} that are "
                f"neither missing nor labelled as changed, and X has {usable}. "
                "Fit on more normal data."
            )

    def _backtest(
        self,
        calibration: Calibration,
        state: State,
        reference: FloatArray,
        floor: float = 0.0,
        fixed_share: float = 0.0,
    ) -> Calibration:
        """Correct a calibration by running the whole detector over its reference.

        Alarms that no threshold prevents are charged ``fixed_share`` of those allowed
        at most.
        """
        chunk = Chunk(reference[-_BACKTEST_ROWS:])

        def count_alarms(threshold: float) -> int:
            self.threshold_ = threshold
            return len(self._run(copy_state(state), chunk)[0].rows)

        n_rows = int((~np.isnan(chunk.values)).any(axis=1).sum())
        excused = 0
        if fixed_share:
            excused = max(count_alarms(1e100) - int(fixed_share * n_rows / self.arl), 0)
        return backtest(
            calibration,
            lambda threshold: max(count_alarms(threshold) - excused, 0),
            n_rows,
            self.arl,
            floor,
        )

    def _say(self, message: str) -> None:
        if self.verbose:
            print(f"[{type(self).__name__}] {message}", flush=True)
