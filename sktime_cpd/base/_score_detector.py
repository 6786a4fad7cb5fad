"""The base class for a detector that a user defines by a score per row."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._typing import FloatArray, RunLength, Seed, State
from sktime_cpd.base import _score_stream as streams
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._declared import add_constructor
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._score_stream import ScoreStream, Unit, complete
from sktime_cpd.base._scoring import (
    Scaling,
    fit_scaling,
    read_evidence,
    without_wild,
)
from sktime_cpd.base._training import Training
from sktime_cpd.calibration._cusum import calibrate_threshold
from sktime_cpd.calibration._threshold import (
    CALIBRATION_ROWS,
    JUST_ABOVE,
    OUTLIER_PROOF_ARL,
    Calibration,
)

# Each of this many stretches is scored by a model of the others.
_FOLDS = 5
# A longer history would leave a new regime's first reviews nothing to learn from.
_MAX_HISTORY = 250


@public("sktime_cpd.base")
class ScoreDetector(OnlineDetector):
    """A detector of your own, from a model of normal rows and a score per row.

    A subclass supplies `learn` and `evidence`, and declares its parameters as
    ``name: type = default``. It gets the parameters below, and every method of the
    other detectors. Each score feeds a CUSUM, whose threshold is calibrated on rows
    that the model was not learned from.

    Parameters
    ----------
    arl : float or duration, default=10_000
        Target mean number of rows between false alarms, over all columns and scores.
    threshold : float, default=None
        A threshold in nats, which replaces calibration.
    calibration : {"fixed", "online"}, default="fixed"
        "online" raises the threshold while alarms come faster than ``arl`` allows.
    after_alarm : {"adapt", "reset"}, default="adapt"
        Whether `learn` is called on a new regime, or alarms repeat while it lasts.
    report : {"alarm", "onset"}, default="alarm"
        Whether ``ilocs`` holds the alarm's row or the estimated first changed row.
    random_state : int, Generator, RandomState or None, default=None
        Seed of the calibration. None is a fixed seed.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    joint : bool, default=False
        Set it in the class to get whole rows, and not each column on its own.
    history : int, default=0
        Set it in the class to the number of earlier rows that a score looks at.
    threshold_ : float
        The threshold in use.
    arl_interval_ : tuple of float
        A 90% interval for the true run length; NaN if ``threshold`` was given.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.base import ScoreDetector
    >>> class MoreErrors(ScoreDetector):
    ...     factor: float = 2.0
    ...
    ...     def learn(self, x):
    ...         return (x.sum() + 0.5) / len(x)
    ...
    ...     def evidence(self, rate, x):
    ...         return x * np.log(self.factor) - (self.factor - 1) * rate
    >>> errors = np.random.default_rng(0).poisson(np.repeat([3, 9], [900, 100]))
    >>> MoreErrors().fit(errors[:800]).explain(errors)[["onset", "kind"]]
       onset      kind
    0    900  level up
    """

    joint = False
    history = 0

    def __init__(
        self,
        *,
        arl: RunLength = 10_000,
        threshold: float | None = None,
        calibration: str = "fixed",
        after_alarm: str = "adapt",
        report: str = "alarm",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.arl = arl
        self.threshold = threshold
        self.calibration = calibration
        self.after_alarm = after_alarm
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        add_constructor(cls)

    def learn(self, x: FloatArray) -> Any:
        """Return a model of normal rows, and store nothing on ``self``.

        Parameters
        ----------
        x : ndarray of shape (n_rows,), or if ``joint`` (n_rows, n_columns)
            Finite values in time order. After an alarm they may be as few as 8.

        Returns
        -------
        object
            Anything that can be pickled.
        """
        raise NotImplementedError(f"{type(self).__name__} must define learn(x).")

    def evidence(self, model: Any, x: FloatArray) -> Any:
        """Return a score per row, which is higher the more it speaks for a change.

        A log-likelihood ratio is best, and any other score is centred and scaled. It
        may depend on its own row and on the ``history`` rows before it only.

        Parameters
        ----------
        model : object
            What `learn` returned.
        x : ndarray of shape (n_rows,), or if ``joint`` (n_rows, n_columns)
            Finite values. The scores of the first ``history`` rows are not used.

        Returns
        -------
        ndarray of shape (n_rows,), or dict of those
            A dict has one score for each ``kind`` of change. NaN is no evidence.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define evidence(model, x)."
        )

    @property
    def _least_rows(self) -> int:
        return streams.LEAST_ROWS + self.history

    @property
    def _min_rows(self) -> int:  # type: ignore[override]
        return 2 * self._least_rows

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("joint", self.joint, (True, False))
        check_number("history", self.history, 0, _MAX_HISTORY, integer=True)

    def _model_of(self, rows: FloatArray) -> list[Any]:
        """Call `learn`. The list tells a model that is None from no model."""
        return [self.learn(rows if self.joint else rows[:, 0])]

    def _call_evidence(
        self, model: list[Any], rows: FloatArray
    ) -> tuple[list[str], FloatArray]:
        # A constant reference has the scale 0, and infinite scores are just right.
        with np.errstate(all="ignore"):
            result = self.evidence(model[0], rows if self.joint else rows[:, 0])
        return read_evidence(result, len(rows), type(self).__name__)

    def _score(
        self, model: list[Any], values: FloatArray, lags: FloatArray
    ) -> FloatArray:
        """Return a score per row and kind; NaN without a value, or enough history."""
        scores = np.full((len(values), len(self._kinds)), np.nan)
        present = np.flatnonzero(~np.isnan(values).any(axis=1))
        scored = present[self.history - len(lags) :]
        if len(scored):
            rows = np.concatenate([lags, values[present]])
            kinds, found = self._call_evidence(model, rows)
            if kinds != self._kinds:
                raise ValueError(
                    f"{type(self).__name__}.evidence must always return the same "
                    f"kinds, in one order; got {self._kinds}, and then {kinds}."
                )
            scores[scored] = found[self.history :]
        return scores

    def _held_out(self, values: FloatArray) -> FloatArray:
        """Score each stretch of one unit's rows by a model of the other stretches."""
        scores = np.full((len(values), len(self._kinds)), np.nan)
        present = np.flatnonzero(~np.isnan(values).any(axis=1))
        for fold in np.array_split(np.arange(len(present)), _FOLDS):
            others = values[np.delete(present, fold)]
            lags = values[present[max(fold[0] - self.history, 0) : fold[0]]]
            model = self._model_of(without_wild(others))
            scores[present[fold]] = self._score(model, values[present[fold]], lags)
        return scores

    def _fit_unit(
        self, reference: FloatArray, columns: list[int]
    ) -> tuple[Unit, FloatArray]:
        """Return a unit, and the held-out increments of its charts."""
        values = reference[:, columns]
        rows = without_wild(complete(values))
        model = self._model_of(rows.copy())
        self._kinds = self._call_evidence(model, rows[: self._min_rows].copy())[0]
        scores = self._held_out(values)
        scalings = [fit_scaling(column) for column in scores.T]
        increments = np.column_stack(list(map(Scaling.increments, scalings, scores.T)))
        return Unit(columns, model, scalings, streams.moments_of(rows)), increments

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        reference = training.reference[-CALIBRATION_ROWS:]
        everything = list(range(self.n_features_in_))
        units, increments = [], []
        for columns in [everything] if self.joint else [[j] for j in everything]:
            if len(complete(reference[:, columns])) < self._min_rows:
                units.append(Unit(columns, None, [], np.empty(0)))
                continue
            unit, held_out = self._fit_unit(reference, columns)
            units.append(unit)
            increments.append(held_out)
        if not increments:
            raise ValueError(
                f"Too few rows: {type(self).__name__} needs {self._min_rows} without a "
                "missing value. Fit on more data, or drop the columns that are empty."
            )
        self._units = units
        return lambda: self._calibrate(np.hstack(increments), reference, rng)

    def _calibrate(
        self, increments: FloatArray, reference: FloatArray, rng: np.random.Generator
    ) -> Calibration:
        rest = streams.REST_ROWS if self.after_alarm == "adapt" else 0
        # For a true ratio, the run length is at least e to the threshold.
        calibration = Calibration(math.log(self.arl_), (self.arl_, math.inf))
        if (increments > 0).any():
            at_risk = max(self.arl_ - rest, 2)
            threshold, (low, high) = calibrate_threshold(
                increments, at_risk, random_state=rng
            )
            calibration = Calibration(threshold, (low + rest, high + rest))
        cap = max(scaling.cap for unit in self._units for scaling in unit.scalings)
        floor = JUST_ABOVE * cap if self.arl_ >= OUTLIER_PROOF_ARL else 0.0
        return self._backtest(calibration, self._blank_state(), reference, floor)

    def _blank_state(self) -> State:
        sizes = len(self._units), len(self._kinds), self.n_features_in_
        return streams.new_state(*sizes, self.history)

    def _new_state(self, training: Training, replay: bool) -> State:
        state = self._blank_state()
        regime = training.regime(replay)
        ScoreStream(self, state).start_from(regime, follows=not replay)
        return state

    def _advance(
        self,
        state: State,
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        stream = ScoreStream(self, state)
        return stream.advance(chunk.values, threshold, scores, explain)
