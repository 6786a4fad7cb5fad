"""The detector behind `recipes.metric`."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from sktime_cpd._exports import public
from sktime_cpd._methods.metric import fitting, loop
from sktime_cpd._methods.metric import state as fields
from sktime_cpd._methods.metric.feedback import hear
from sktime_cpd._methods.metric.ignored import ignored_spans
from sktime_cpd._methods.metric.regimes import regime_shifts
from sktime_cpd._methods.metric.stages import metric_stages
from sktime_cpd._methods.metric.state import ALARM, END, MODEL, REPEAT, STATE
from sktime_cpd._methods.metric.trend import steady_slope
from sktime_cpd._params import check_choice, check_number, read_min_change
from sktime_cpd._stats.layout import named, width
from sktime_cpd._typing import BoolArray, FloatArray, IntArray, RunLength, Seed, State
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._books import Position
from sktime_cpd.base._budget import MUTED
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk, check_sorted
from sktime_cpd.base._time import CLOCKS, wall_time
from sktime_cpd.base._training import Training
from sktime_cpd.calibration._threshold import Calibration
from sktime_cpd.preprocessing._clock import fit_clock

_DIRECTIONS = {"both": 0, "up": 1, "down": -1}
_BAND = ["expected", "lower", "upper"]
# The clocks of `loop.advance` for rows without stamps.
_NO_CLOCKS = np.array([[math.nan, math.nan, -math.inf]])


@public("sktime_cpd.recipes")
class MetricMonitor(OnlineDetector):
    """Watch a service metric, and keep learning what is normal for it.

    `metric` makes one, and describes the parameters.

    Attributes
    ----------
    kind_ : str, or list of str for several columns
        "gauge", "count", "ratio" or "counter".
    cycle_ : float, or list of float for several columns
        The sampling steps in the cycle that it follows, with seven of them as a longer
        one; 0 for none.
    late_rows_ : int
        The streamed rows that came late or twice, and were passed over.
    threshold_ : float
        The limit on white Gaussian noise, in standard deviations.
    """

    _ordered = False
    _stages = metric_stages

    def __init__(
        self,
        *,
        arl: RunLength = 10_000,
        period: Any = "auto",
        kind: str = "auto",
        direction: str = "both",
        min_change: float | str | None = None,
        max_silence: RunLength | None = None,
        ignore: Any = None,
        threshold: float | None = None,
        calibration: str = "online",
        after_alarm: str = "adapt",
        report: str = "alarm",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.arl = arl
        self.period = period
        self.kind = kind
        self.direction = direction
        self.min_change = min_change
        self.max_silence = max_silence
        self.ignore = ignore
        self.threshold = threshold
        self.calibration = calibration
        self.after_alarm = after_alarm
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``ignore`` alone keeps the fit, and holds at once."""
        if not (self._is_fitted and params.keys() == {"ignore"}):
            return super().set_params(**params)
        self._ignored(params["ignore"])
        self.ignore = params["ignore"]
        return self

    def bands(self, X: Any) -> pd.DataFrame:
        """Return ``expected``, ``lower`` and ``upper`` per row, in the metric's units.

        One row outside the band alarms; so do several rows together near its edge.
        ``X`` is placed in time as for `predict`, and no state changes. Several columns
        give two levels of columns, the metric's name first.
        """
        chunk = self._read(X)
        traces = np.empty((len(chunk.values), 1 + len(_BAND) * self.n_features_in_))
        self._travel(self._position(chunk), chunk, scores=traces)
        columns = pd.MultiIndex.from_product([self._input_names(chunk), _BAND])
        return pd.DataFrame(
            traces[:, 1:], chunk.row_labels, columns if len(self._models) > 1 else _BAND
        )

    @property
    def late_rows_(self) -> int:
        return _late_rows(self._now)

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("kind", self.kind, ("auto", "gauge", "count", "ratio", "counter"))
        check_choice("direction", self.direction, _DIRECTIONS)

    def _check_values(self, chunk: Chunk) -> None:
        # Only a monitor that knows the time can tell which rows are late.
        if not self._step and isinstance(chunk.stamps, CLOCKS):
            check_sorted(chunk.stamps)

    def _ignored(self, ignore: Any) -> FloatArray:
        spans = ignored_spans(ignore, self._zone)
        if spans.shape[1] > 1 and not self._step:
            raise ValueError("ignore holds dates, but X has no timestamps.")
        return spans

    def _clocks(self, chunk: Chunk) -> FloatArray:
        """Return the times of some rows, as `loop.advance` takes them."""
        times = chunk.times() if self._step else None
        if times is None:
            return _NO_CLOCKS
        starts, ends = self._ignored(self.ignore)
        zoned = self._zone is not None
        clocks = np.empty((len(times), 3))
        clocks[:, 0] = times
        clocks[:, 1] = wall_time(chunk.stamps, self._zone) if zoned else times
        clocks[:, 2] = ends[np.searchsorted(starts, clocks[:, 0], side="right") - 1]
        return clocks

    def _usable(self, chunk: Chunk) -> tuple[FloatArray, BoolArray]:
        """Return the steps of the rows that are not late or ignored, and a mask."""
        times, walls, excused = self._clocks(chunk).T
        if np.isnan(times[0]):
            return np.arange(float(len(chunk.values))), np.ones(len(chunk.values), bool)
        usable = times >= np.maximum(np.maximum.accumulate(times), excused)
        return (walls[usable] - walls[0]) / self._step, usable

    def _prepare(self, chunk: Chunk) -> Chunk:
        # The times ride along as columns, so that the budget's stretches only slice.
        rows = np.empty((len(chunk.values), self.n_features_in_ + 3))
        rows[:, :-3], rows[:, -3:] = chunk.values, self._clocks(chunk)
        return Chunk(rows)

    def _normal(self, training: Training) -> FloatArray:
        return self._prepare(training.chunk._replace(values=training.normal)).values

    def _new_models(self, first_wall: float) -> FloatArray:
        """Return a model per column, with what the parameters decide."""
        models = np.zeros((self.n_features_in_, width(MODEL)))
        model = named(models, MODEL)
        model.step, model.origin = self._step or 1, first_wall
        model.arl, model.direction = self.arl_, _DIRECTIONS[self.direction]
        model.threshold = self.threshold or fitting.choose_threshold(
            self.arl_, self.n_features_in_
        )
        model.lasting = math.inf if self.after_alarm == "reset" else 0
        model.least_change, model.least_share = read_min_change(self.min_change)
        silence = self._rows_in("max_silence", self.max_silence)
        if silence is not None:
            check_number("max_silence", silence, 0, strict=True)
        model.max_silence = math.inf if silence is None else silence * model.step
        return models

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        chunk, clock = training.chunk, fit_clock(training.chunk.stamps)
        self._check_values(chunk)
        self._zone = clock["zone"]
        self._ignored(self.ignore)
        self._models = self._new_models(self._clocks(chunk)[0, 1] if self._step else 0)
        ticks, usable = self._usable(chunk)
        levels = np.full(chunk.values.shape, np.nan)
        rows = self._normal(training)
        kinds, cycles, stated = [], [], self.kind != "auto"
        for j, x in enumerate(training.normal[usable].T):
            kinds.append(self.kind if stated else fitting.choose_kind(x))
            x = levels[usable, j] = (
                fitting.rates(x, ticks) if kinds[j] == "counter" else x
            )
            cycles.append(fitting.choose_cycle(self.period, x, ticks, clock))
            model = named(self._models[j], MODEL)
            model.slope = steady_slope(x, ticks, cycles[j])
            x = x - model.slope * ticks
            fitting.shape_model(model, x, kinds[j], stated, cycles[j])
            if kinds[j] != "counter":
                rows[usable, j] -= regime_shifts(model, x, ticks)
        self.kind_, self.cycle_ = (
            found if len(found) > 1 else found[0] for found in (kinds, cycles)
        )
        self._origin = fitting.first_states(self._models, rows, levels)
        threshold = float(named(self._models[0], MODEL).threshold)
        interval = fitting.run_lengths(threshold, len(ticks), self.n_features_in_)
        return lambda: Calibration(threshold, interval)

    def _new_state(self, training: Training, replay: bool) -> State:
        if replay:
            return self._origin
        states = self._origin.copy()
        fitting.run_through(self._models, states, self._normal(training), 1.0)
        # The stream counts its own late rows, and has heard of no incident.
        now = named(states, STATE)
        now.reading.late_rows = now.reading.silent = 0.0
        return states

    def _travel(
        self,
        start: Position,
        chunk: Chunk,
        explain: bool = False,
        scores: FloatArray | None = None,
    ) -> tuple[Position, Alarms]:
        end, alarms = super()._travel(start, chunk, explain, scores)
        if _late_rows(end.state) and not _late_rows(start.state):
            warnings.warn(
                "Some rows are earlier than the newest seen, or repeat it. They carry "
                "no evidence, and late_rows_ counts them.",
                stacklevel=2,
            )
        return end, alarms

    def _advance(
        self,
        state: State,
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        rows, factor = chunk.values, threshold / self.threshold_
        traces = scores.reshape(len(rows), -1)
        outcomes, t = np.empty(len(state), np.int64), -1
        found, details, ends = [], [], []
        while True:
            t = loop.advance(self._models, state, rows, t + 1, factor, traces, outcomes)
            if t == len(rows):
                break
            now = named(state, STATE)
            first = int(now.reading.row[0]) - t
            for j in np.flatnonzero(outcomes & END).tolist():
                ends.append((t, int(now.result.end[j]) - first, j))
            if (lead := _leader(now, outcomes)) is not None:
                found.append((t, int(now.result.onset[lead]) - first))
                details.append(_detail(now, outcomes, lead))
        if factor >= MUTED and traces.shape[1] > 1:
            traces[np.abs(traces) > math.sqrt(MUTED)] *= math.inf
        alarms, onsets = np.array(found, np.int64).reshape(-1, 2).T
        ended = np.array(ends, np.int64).reshape(-1, 3)
        return Alarms(alarms, onsets, traces[alarms, 0], details, ended)

    def _advance_chunk(self, state: State, chunk: Chunk, threshold: float) -> bool:
        row, factor = self._prepare(chunk).values, threshold / self.threshold_
        scratch = np.empty((1, 1)), np.empty(len(state), np.int64)
        return loop.advance(self._models, state, row, 0, factor, *scratch) == 0

    def _hear(self, age: int, real: bool) -> None:
        for model, state in zip(self._models, self._now, strict=True):
            hear(named(model, MODEL), state, age, real)


def _late_rows(states: FloatArray) -> int:
    return int(states[0, fields.LATE_ROWS])


def _leader(now: Any, outcomes: IntArray) -> int | None:
    """Return the column that leads a row's alarm, unless it only joins an incident."""
    alarming, age = (outcomes & ALARM) > 0, now.incident.age
    young = (now.incident.alarmed > 0) & (age > 0) & (age <= loop.JOIN_ROWS)
    if not alarming.any() or (young & ~alarming).any():
        return None
    return int(np.where(alarming, now.result.score, 0).argmax())


def _detail(now: Any, outcomes: IntArray, lead: int) -> dict[str, Any]:
    """Describe an alarm as `Alarms` does."""
    result, kind = now.result[lead], int(now.result.kind[lead])
    # A column that is well within its limits is not named.
    evidence = np.where(now.result.score >= 0.75, now.result.score, 0.0)
    evidence[lead] = max(evidence.max(), 1.0) * (1 + 1e-9)
    detail = {
        "kind": fields.KINDS[kind],
        "columns": evidence,
        "expected": float(result.expected),
        "observed": float(result.observed),
        "repeat": bool(outcomes[lead] & REPEAT),
    }
    if kind == fields.MISSING:
        detail |= {"since": float(result.since), "over": not now.reading.silent[lead]}
    return detail
