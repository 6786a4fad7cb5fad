"""The base class that owns the contract of every change detector."""

import math
from collections.abc import Callable, Hashable
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_cpd._exports import provided, public
from sktime_cpd._params import check_arl, check_choice, check_number, make_rng
from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base._alarms import Alarms, explanation_frame, segment_frame
from sktime_cpd.base._incidents import incident_frame
from sktime_cpd.base._inputs import (
    Chunk,
    frame_columns,
    read_chunk,
)
from sktime_cpd.base._labels import event_f1, read_labels
from sktime_cpd.base._places import Places
from sktime_cpd.base._segment import Stages, segment_rows
from sktime_cpd.base._state import copy_state
from sktime_cpd.base._stepper import Stepper
from sktime_cpd.base._time import read_duration, usual_step
from sktime_cpd.base._training import Training
from sktime_cpd.calibration._threshold import Calibration, backtest

_BACKTEST_ROWS = 100_000


@public("sktime_cpd.base")
class OnlineDetector(Stepper):
    """A change detector that streams in constant memory.

    Every detector, pipeline and recipe is one, and has the methods of this class.
    To write your own, subclass `ScoreDetector`.
    """

    # A built-in detector stores its parameters, among them arl, threshold, after_alarm,
    # report, random_state and verbose, and supplies _learn, _new_state and _advance.
    # All that it learns must be plain data.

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

    def _check_params(self) -> None:
        """Raise for a bad parameter. Subclasses add their own."""
        if self.threshold is not None:
            check_number("threshold", self.threshold, 0, strict=True)
        check_choice("calibration", self.calibration, ("fixed", "online"))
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
            self._say(f"calibrating for a run length of {self.arl_:,.0f}")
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
        chunk = read_chunk(X, ordered=self._ordered)
        chunk = chunk.rows(0, len(chunk.values))
        training = Training(chunk, read_labels(y, len(chunk.values)))
        with self._fitting():
            self._fit_training(training)
            self._columns = frame_columns(X)
            if self._columns and all(isinstance(c, str) for c in self._columns):
                self.feature_names_in_ = np.array(self._columns, dtype=object)
            origin = self._new_state(training, replay=True)
            self._start_stream(chunk, origin, self._new_state(training, replay=False))
        return self

    def _fit_training(self, training: Training) -> None:
        self._take_layout(training.chunk)
        self._fit_model(training)

    def _take_layout(self, chunk: Chunk) -> None:
        """Note the columns and the time step, and turn ``arl`` into rows."""
        self.n_features_in_ = chunk.values.shape[1]
        self._names = chunk.names
        self._step = usual_step(chunk.stamps)
        self.arl_ = self._rows_in("arl", getattr(self, "arl", None))
        if self._needs_arl:
            check_arl(self.arl_)

    @property
    def _needs_arl(self) -> bool:
        """Whether ``arl`` has to be a run length; override where None is allowed."""
        return hasattr(self, "arl")

    def _rows_in(self, name: str, value: Any) -> Any:
        """Return a parameter in rows, if it is a duration, and else as it is."""
        if not isinstance(value, str | timedelta | np.timedelta64 | pd.DateOffset):
            return value
        duration = read_duration(name, value)
        if not self._step:
            raise ValueError(
                f"{name}={value!r} is a duration, but X has no timestamps. Give X a "
                f"DatetimeIndex, or give {name} as a number of rows."
            )
        return duration / self._step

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
        chunk, alarms = self._look(X)
        return segment_frame(alarms.onsets, len(chunk.values))

    def segment(self, X: Any) -> pd.DataFrame:
        """Return the changes of a finished series, judged from both sides.

        The detector's onsets are moved to where the rows on both sides put them, those
        without support are dropped, and clear steps that it missed are added. A smooth
        trend, wander and spikes of one or two rows are no changes. No state changes.

        Parameters
        ----------
        X : array-like of shape (n_rows,) or (n_rows, n_columns)
            At least 6 rows. A fitted detector runs over them as in `predict`. For an
            unfitted one, a copy is fitted on them, and they need no clean part.

        Returns
        -------
        DataFrame
            The first row of each new regime, as a column ``ilocs``.

        Examples
        --------
        >>> from sktime_cpd import GaussianCUSUM
        >>> seconds = [41, 40, 42, 41, 40, 41, 47, 46, 48, 47, 47, 46]
        >>> GaussianCUSUM().segment(seconds)["ilocs"].tolist()
        [6]
        """
        return pd.DataFrame({"ilocs": segment_rows(self, X)})

    def _stages(self, chunk: Chunk) -> Stages:
        """Return the columns in which `segment` looks for steps."""
        usual = self._usual(self._state_before(chunk), chunk)
        return Stages(self, chunk.values - usual)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return ``labels`` on the index of ``X``: 1 at the rows of `predict`."""
        chunk, alarms = self._look(X)
        labels = np.zeros(len(chunk.values), dtype=np.int64)
        labels[self._ilocs(alarms)["ilocs"]] = 1
        return pd.DataFrame({"labels": labels}, index=chunk.row_labels)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Fit, then `transform` the same rows."""
        return self.fit(X, y).transform(X)

    def transform_scores(self, X: Any) -> pd.DataFrame:
        """Return the statistic over the threshold, per row, on the index of ``X``."""
        chunk = self._read(X)
        scores = np.empty(len(chunk.values))
        self._travel(self._position(chunk), chunk, scores=scores)
        return pd.DataFrame({"score": scores}, index=chunk.row_labels)

    def explain(self, X: Any) -> pd.DataFrame:
        """Return one row per alarm of `predict`.

        The columns are ``alarm`` and ``onset`` (positions), ``alarm_time`` and
        ``onset_time`` (index labels), ``score``, ``kind``, and ``columns`` (the
        inputs responsible, the strongest first). Some detectors add more.
        """
        chunk, alarms = self._look(X, explain=True)
        names = self._input_names(chunk)
        return explanation_frame(alarms, chunk.row_labels, names, self._extra_fields)

    def incidents(self, X: Any) -> pd.DataFrame:
        """Return one row per incident that is open at some time during ``X``.

        ``X`` is placed in time as for `predict`, and no state changes. The columns
        are ``start``, ``end`` (missing while it is open) and ``alarm_time``, which are
        index labels; ``kind``, ``columns`` and ``score``, as in `explain`; and the
        leading column's ``expected`` and ``observed`` value at the alarm.
        """
        chunk = self._read(X)
        start = self._position(chunk)
        seen = self._follow(start, chunk)[2] if len(chunk.values) else []
        places = Places(chunk, start.row, self._step)
        return incident_frame(seen, places, self._input_names(chunk))

    def score(self, X: Any, y: Any = None, *, tolerance: int = 50) -> float:
        """Return the F1 of alarms that come at most ``tolerance`` rows after a change.

        If ``y`` marks no change, the score is ``1 / (1 + false alarms)``.
        """
        check_number("tolerance", tolerance, 0)
        chunk, alarms = self._look(X)
        changes = read_labels(y, len(chunk.values)).changes
        return event_f1(changes, alarms.rows, tolerance)

    def __rmul__(self, other: Any) -> Any:
        """Return ``transformer * detector`` as a pipeline that streams."""
        return provided("prepend")(other, self)

    def _input_names(self, chunk: Chunk) -> list[Hashable]:
        return self._names or chunk.names or list(range(self.n_features_in_))

    def _look(self, X: Any, explain: bool = False) -> tuple[Chunk, Alarms]:
        chunk = self._read(X)
        return chunk, self._travel(self._position(chunk), chunk, explain)[1]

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
            return len(self._run(copy_state(state), chunk, threshold).rows)

        n_rows = int((~np.isnan(chunk.values)).any(axis=1).sum())
        excused = 0
        if fixed_share:
            excused = max(
                count_alarms(1e100) - int(fixed_share * n_rows / self.arl_), 0
            )
        return backtest(
            calibration,
            lambda threshold: max(count_alarms(threshold) - excused, 0),
            n_rows,
            self.arl_,
            floor,
        )

    def _say(self, message: str) -> None:
        if self.verbose:
            print(f"[{type(self).__name__}] {message}", flush=True)
