"""Transformers and a detector as one detector that streams."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch
from sktime.base import _HeterogenousMetaEstimator

from sktime_cpd._exports import public
from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._state import copy_state
from sktime_cpd.base._training import Training
from sktime_cpd.compose._attribution import HISTORY, examine, mixes, through
from sktime_cpd.compose._rowwise import apply_rowwise, fit_rowwise
from sktime_cpd.compose._stages import pipeline_stages
from sktime_cpd.compose._steps import (
    Step,
    check_steps,
    is_transformer,
    name_steps,
    unwrap,
)
from sktime_cpd.preprocessing._seasonal import SeasonalAdjuster
from sktime_cpd.preprocessing._transformer import StreamTransformer
from sktime_cpd.preprocessing._whitener import Whitener

# A state lists the transformers' states, then these: the latest input rows of the
# first step that is not one to one, the rows since an alarm, the detector's state.
_RECENT, _QUIET, _DETECTOR = -3, -2, -1


def _finite(values: FloatArray) -> FloatArray:
    """Mark as missing what overflowed, such as the variance around a 1e300."""
    values[np.isinf(values)] = np.nan
    return values


def _fit_detector(detector: OnlineDetector, training: Training) -> None:
    """Fit through the public method, so that the fitted step works on its own."""
    values, stamps, names = training.chunk[:3]
    changes, regimes = training.labels
    y = pd.DataFrame({"ilocs": changes}) if regimes is None else regimes
    plain = stamps is None and names is None
    X = values if plain else pd.DataFrame(values, stamps, names)
    detector.fit(X, y if len(changes) else None)


@public("sktime_cpd.compose")
class StreamPipeline(_HeterogenousMetaEstimator, OnlineDetector):
    """Chain transformers and a detector into one detector that streams.

    Each step's state is carried from chunk to chunk, so any chunking gives the
    alarms of one ``predict``, and ``explain`` names the columns of ``X``.
    ``transformer * detector`` builds the same pipeline.

    Parameters
    ----------
    steps : list of estimators or of (name, estimator) pairs
        Transformers, then a detector of this package. A transformer is one of
        ``sktime_cpd.preprocessing``, "passthrough", or any of scikit-learn or sktime
        that treats each row on its own. Without a name, the last step is called
        "detector" and another after its class, in lower case. The steps are cloned,
        and their parameters are set as in ``detector__arl``.

    Attributes
    ----------
    steps_ : list of (name, estimator) pairs
        The fitted steps, as they were at the end of ``fit``.
    named_steps : Bunch
        The steps by name; the fitted ones after ``fit``.
    threshold_ : float
        The detector's threshold.
    arl_interval_ : tuple of float
        The detector's interval for the true run length.
    n_features_in_ : int
        Columns seen in ``fit``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import GaussianCUSUM
    >>> from sktime_cpd.compose import StreamPipeline
    >>> from sktime_cpd.preprocessing import SeasonalAdjuster
    >>> x = np.random.default_rng(0).normal(size=1200)
    >>> x += 10 * np.sin(np.arange(1200) * 2 * np.pi / 24)
    >>> x[1100:] += 4
    >>> pipeline = StreamPipeline([SeasonalAdjuster(period=24), GaussianCUSUM()])
    >>> pipeline.fit(x[:1000]).explain(x[1000:])[["onset", "kind"]]
       onset      kind
    0    100  level up
    """

    # The seed is the detector's parameter, and its default is a fixed one.
    _tags: dict[str, Any] = {
        "capability:random_state": False,
        "property:randomness": "deterministic",
    }

    _stages = pipeline_stages

    def __init__(self, steps: list[Any]) -> None:
        self.steps = steps
        super().__init__()

    @property
    def _steps(self) -> list[Step]:
        return name_steps(self.steps)

    @_steps.setter
    def _steps(self, steps: list[Step]) -> None:
        self.steps = steps

    def set_params(self, **params: Any) -> "StreamPipeline":
        """Set ``steps``, replace steps by name, or set their parameters."""
        # New steps come first, because the other keys refer to them.
        if "steps" in params:
            self.steps = params.pop("steps")
        for name, step in self._steps:
            if name in params and params[name] is step:
                del params[name]
        return super().set_params(**params).reset()

    @property
    def named_steps(self) -> Bunch:
        """The steps by name; the fitted ones after ``fit``."""
        return Bunch(**dict(getattr(self, "steps_", self._steps)))

    def __getitem__(self, key: int | str) -> Any:
        """Return a step by name or position; the fitted one after ``fit``."""
        steps = self.named_steps
        return steps[key] if isinstance(key, str) else list(steps.values())[key]

    @property
    def _detector(self) -> OnlineDetector:
        return self.steps_[-1][1]

    @property
    def threshold_(self) -> float:  # type: ignore[override]
        """The detector's threshold."""
        return self._detector.threshold_

    @threshold_.setter
    def threshold_(self, threshold: float) -> None:
        self._detector.threshold_ = threshold

    def _fit_model(self, training: Training) -> None:
        self.steps_ = [(name, clone(step)) for name, step in check_steps(self.steps)]
        # Per transformer, how to call it if it is foreign, and how it mixes columns.
        self._callings: list[Any] = []
        self._loadings: list[FloatArray | None] = []
        self._watched = -1
        self._witness: Whitener | None = None
        self._tail = np.empty((0, 0))
        for number, (name, step) in enumerate(self.steps_[:-1]):
            output, loadings = self._fit_step(name, step, training)
            plain = np.array_equal(loadings, np.eye(len(loadings)))
            self._loadings.append(None if plain else loadings)
            derives = mixes(loadings) or len(loadings) > loadings.shape[1]
            if derives and self._witness is None:
                self._watch(number, training)
            training = Training(output, training.labels)
        detector = self._detector
        _fit_detector(detector, training)
        self.arl_interval_ = detector.arl_interval_
        self.report, self.verbose = detector.report, detector.verbose
        self.after_alarm, self.calibration = detector.after_alarm, detector.calibration
        self.arl_, self._lasting_rows = detector.arl_, detector._lasting_rows
        self._extra_fields = detector._extra_fields

    def _fit_step(
        self, name: str, step: Any, training: Training
    ) -> tuple[Chunk, FloatArray]:
        """Fit a transformer; return the next step's rows, and its own loadings."""
        chunk, calling = training.chunk, None
        if isinstance(step, StreamTransformer):
            values = step._held_out(training, step._fit_training(training, chunk.names))
            values, loadings = _finite(values), step._loadings()
            names: list[Hashable] | None = chunk.names and step._labels(chunk.names)
        else:
            calling, loadings, names = fit_rowwise(name, step, training)
            values = apply_rowwise(step, calling, chunk)
        self._callings.append(calling)
        return Chunk(values, chunk.stamps, names), loadings

    def _watch(self, number: int, training: Training) -> None:
        """Learn what is usual for the input of a step, to explain alarms by it."""
        values = training.chunk.values
        self._watched, self._witness = number, Whitener(ar_order=1)
        self._witness._fit_training(training, None)
        blank = np.full((HISTORY, values.shape[1]), np.nan)
        self._tail = np.vstack([blank, values[-HISTORY:]])[-HISTORY:].copy()

    def _new_state(self, training: Training, replay: bool) -> list[State]:
        *states, last = (
            copy_state(getattr(step, "_origin" if replay else "_now", None))
            for _, step in self.steps_
        )
        return [*states, self._tail * (np.nan if replay else 1.0), HISTORY, last]

    def _transform_chunk(
        self, state: list[State], chunk: Chunk
    ) -> tuple[Chunk, FloatArray]:
        """Return the detector's input, and the watched rows with their history."""
        watched = state[_RECENT]
        for number, calling in enumerate(self._callings):
            if number == self._watched:
                watched = np.concatenate([watched, chunk.values])
                state[_RECENT] = watched[-HISTORY:].copy()
            step = self.steps_[number][1]
            if calling:
                values = apply_rowwise(step, calling, chunk)
            else:
                values = _finite(step._advance(state[number], chunk))
            chunk = Chunk(values, chunk.stamps)
        return chunk, watched

    def _advance(
        self,
        state: list[State],
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        chunk, watched = self._transform_chunk(state, chunk)
        alarms = self._detector._run(
            state[_DETECTOR], chunk, threshold, explain, scores
        )
        previous = np.append(-1 - state[_QUIET], alarms.rows)
        state[_QUIET] = min(len(scores) - 1 - int(previous[-1]), HISTORY)
        details = [
            self._trace(
                detail, watched[row + 1 :][:HISTORY], row - onset + 1, onset - last - 1
            )
            for detail, row, onset, last in zip(
                alarms.details, alarms.rows, alarms.onsets, previous, strict=False
            )
        ]
        return alarms._replace(details=details, ends=None)

    def _usual(self, state: list[State], chunk: Chunk) -> Any:
        step = self.steps_[0][1]
        if not isinstance(step, SeasonalAdjuster) or step.spread:
            return 0.0
        chunk = chunk.rows(0, len(chunk.values))
        return chunk.values - step._advance(state[0].copy(), chunk)

    def _advance_chunk(
        self, state: list[State], chunk: Chunk, threshold: float
    ) -> bool:
        chunk, detector = self._transform_chunk(state, chunk)[0], self._detector
        if chunk.stamps is not None and detector._reads_time:
            alarm = detector._advance_chunk(state[_DETECTOR], chunk, threshold)
        else:
            alarm = detector._advance_row(state[_DETECTOR], chunk.values, threshold)
        state[_QUIET] = 0 if alarm else min(state[_QUIET] + 1, HISTORY)
        return alarm

    def _trace(
        self, detail: dict[str, Any], rows: FloatArray, span: int, calm: int
    ) -> dict[str, Any]:
        """Restate the detector's explanation in terms of the pipeline's input."""
        evidence, kind, mixed = detail["columns"], detail["kind"], False
        for number, loadings in reversed(list(enumerate(self._loadings))):
            if not self._callings[number]:
                kind = self.steps_[number][1]._kind(int(np.argmax(evidence)), kind)
            if loadings is None:
                continue
            evidence, kind = through(loadings, evidence, kind)
            mixed = mixed or mixes(loadings)
            if self._witness is not None and number == self._watched:
                # A detector that does not adapt compares with the training rows.
                calm = max(calm, 0) if self.after_alarm == "adapt" else 0
                evidence, kind = examine(
                    self._witness, rows, max(span, 1), calm, mixed, evidence, kind
                )
        # The detector's own values are not in the units of the pipeline's input.
        kept = {k: v for k, v in detail.items() if k not in ("expected", "observed")}
        return kept | {"columns": evidence, "kind": kind}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's estimator checks."""
        from sktime_cpd import GaussianCUSUM

        named = [("whiten", Whitener()), ("detector", GaussianCUSUM(arl=100))]
        bare = [SeasonalAdjuster(period=4), GaussianCUSUM(threshold=4.0)]
        return [{"steps": named}, {"steps": bare}]


def prepend(other: Any, detector: OnlineDetector) -> Any:
    """Return ``other * detector``, or NotImplemented if ``other`` is no transformer."""
    transformers = unwrap(other)
    if not transformers or not all(map(is_transformer, transformers)):
        return NotImplemented
    rest = detector.steps if isinstance(detector, StreamPipeline) else [detector]
    return StreamPipeline([*transformers, *rest])
