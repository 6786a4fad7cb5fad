"""The methods whose series a fleet keeps in columns, and their kernels for `sweep`."""

import math
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from sktime_cpd._baseline.kernels import BASELINE, LAGS, SAMPLE_ROWS
from sktime_cpd._cusum import monitor
from sktime_cpd._cusum.charts import highest_total
from sktime_cpd._jit import kernel
from sktime_cpd._methods.gaussian.detector import GaussianCUSUM
from sktime_cpd._methods.latency import loop as links
from sktime_cpd._methods.latency.detector import LatencyShiftDetector
from sktime_cpd._methods.latency.families import FAMILIES
from sktime_cpd._methods.metric import loop as metric
from sktime_cpd._methods.metric import state as parts
from sktime_cpd._methods.metric.detector import MetricMonitor
from sktime_cpd._methods.metric.forecast import noise
from sktime_cpd._stats import onsets
from sktime_cpd._stats.layout import named
from sktime_cpd._stats.scalars import copy_into
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._budget import FINITE
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.compose._fleet.rows import BEGIN, ECHO, END
from sktime_cpd.compose._fleet.sweep import ALARM, EVENT, OWN, PASSED, sweep

# Where a Gaussian state's one baseline has its sample, and then its lags.
_SAMPLE, _LAGS = 1 + LAGS - SAMPLE_ROWS, 1 + LAGS


class Method(NamedTuple):
    """What a block needs of a detector whose model and state are an array each."""

    sweep: Callable[..., tuple[int, int, int]]
    #: The numbers that the method adds to an event, and what they say about the alarm.
    n_own: int
    describe: Callable[[Any, FloatArray], dict[str, Any]]
    #: Whether the kernels cover a fitted detector, and the values that it takes.
    covers: Callable[[Any], bool] = lambda detector: True
    limits: Callable[[Any], tuple[float, float]] = lambda detector: FINITE
    #: The attribute that holds the model.
    model: str = "_model"
    #: Returns the ``times`` of its kernels, if they need more than the UTC time in the
    #: first column. It may keep them in the dict, for the other blocks.
    clocks: Callable[[Any, Chunk, dict[Any, Any]], FloatArray] | None = None


@njit(inline="always")
def _glide_gaussian(
    model: FloatArray,
    state: FloatArray,
    spare: FloatArray,
    row: FloatArray,
    threshold: float,
    scores: Any,
) -> bool:
    # The sample and the history are most of the state, and too slow to copy for a
    # trial. The first changes only early in a regime, and the second can wait.
    if named(state, BASELINE, 1).count < SAMPLE_ROWS:
        return False
    history = len(state) - monitor.HISTORY
    _copy_cells(spare, state, history)
    if monitor.step_row(model, state, row, row, threshold):
        _copy_cells(state, spare, history)
        return False
    for i in range(monitor.HISTORY - 1):
        state[np.uint64(history + i)] = state[np.uint64(history + i + 1)]
    state[-1] = row[0, 0]
    if len(scores):
        scores[0] = highest_total(monitor.state_parts(model, state)[1]) / threshold
    return True


@kernel
def _copy_cells(target: FloatArray, source: FloatArray, history: int) -> None:
    """Copy a Gaussian state, less its sample and its history."""
    copy_into(target, source[:_SAMPLE])
    copy_into(target[_LAGS:], source[_LAGS:history])


@kernel
def _run_gaussian(
    model: FloatArray,
    state: FloatArray,
    spare: FloatArray,
    values: FloatArray,
    times: FloatArray,
    threshold: float,
    scores: FloatArray,
    event: FloatArray,
) -> int:
    own = event[OWN : OWN + monitor.EVENT_FIELDS].reshape((1, monitor.EVENT_FIELDS))
    used, found = monitor.run_gaussian(model, state, values, threshold, scores, own)
    if found:
        alarm = named(event, EVENT)
        alarm.what, alarm.score = ALARM, own[0, monitor.SCORE]
        alarm.since = 1 - own[0, monitor.SPAN]
        copy_into(event[-monitor.HISTORY :], state[-monitor.HISTORY :])
    return used


@kernel
def _sweep_gaussian(block: Any, work: Any, given: Any, out: Any) -> Any:
    return sweep(_glide_gaussian, _run_gaussian, block, work, given, out)


def _describe_gaussian(detector: Any, own: FloatArray) -> dict[str, Any]:
    span = min(int(own[monitor.SPAN]), monitor.HISTORY)
    recent = own[-monitor.HISTORY :, None]
    return detector._describe(recent, span, int(own[monitor.ALARMED]))


@kernel
def _glide_latency(
    model: FloatArray,
    state: FloatArray,
    spare: FloatArray,
    row: FloatArray,
    threshold: float,
    scores: Any,
) -> bool:
    if len(scores):
        return False
    copy_into(spare, state)
    quiet = links.step_link(model, state, row[0, 0], threshold) == 0
    if not quiet:
        copy_into(state, spare)
    return quiet


@kernel
def _run_latency(
    model: FloatArray,
    state: FloatArray,
    spare: FloatArray,
    values: FloatArray,
    times: FloatArray,
    threshold: float,
    scores: FloatArray,
    event: FloatArray,
) -> int:
    copy_into(spare, state)
    used = len(values)
    while True:
        found, scores[:] = np.zeros((used, links.LINK_EVENT)), 0.0
        links.run_models(model, state, values[:used], threshold, scores, found)
        row = 0
        while row < used - 1 and not found[row, onsets.SCORE]:
            row += 1
        if row == used - 1:
            break
        # The models ran on after the alarm.
        copy_into(state, spare)
        used = row + 1
    if found[row, onsets.SCORE]:
        alarm = named(event, EVENT)
        alarm.what, alarm.score = ALARM, scores[row]
        alarm.since = found[row, onsets.ONSET] - row
        copy_into(event[OWN:], found[row])
    return used


@kernel
def _sweep_latency(block: Any, work: Any, given: Any, out: Any) -> Any:
    return sweep(_glide_latency, _run_latency, block, work, given, out)


def _latency_limits(detector: Any) -> tuple[float, float]:
    family = FAMILIES[detector.family]
    return max(family.low, FINITE[0]), min(family.high, FINITE[1])


@njit(inline="always")
def _never_glide(
    model: FloatArray,
    state: FloatArray,
    spare: FloatArray,
    row: FloatArray,
    threshold: float,
    scores: Any,
) -> bool:
    """Leave every row to ``run``, for a state that is too large to copy for a trial."""
    return False


@njit(inline="always")
def _run_metric(
    model: FloatArray,
    state: FloatArray,
    spare: FloatArray,
    values: FloatArray,
    times: FloatArray,
    threshold: float,
    scores: FloatArray,
    event: FloatArray,
) -> int:
    fixed, s, found = (
        named(model, parts.MODEL),
        named(state, parts.STATE),
        named(event, EVENT),
    )
    time, wall, excused, outcome, used = math.nan, math.nan, -math.inf, 0, 0
    while used < len(values) and not outcome:
        if len(times):
            time, wall, excused = times[used, 0], times[used, 1], times[used, 2]
        x, factor = values[used, 0], threshold / fixed.threshold
        outcome = metric.take_row(fixed, state, x, time, wall, excused, factor)
        scores[used], used = s.result.score, used + 1
    result = s.result
    if outcome & parts.ALARM:
        found.what = ECHO if outcome & parts.REPEAT else BEGIN
        if result.kind == parts.MISSING and not s.reading.silent:
            found.what = PASSED
        found.since, found.score = result.onset - s.reading.row, result.score
        found.expected, found.observed = result.expected, result.observed
        away = (result.observed - result.expected) / noise(fixed, s)
        found.away, event[OWN] = 0.0 if math.isnan(away) else away, result.kind
    elif outcome:
        found.what, found.since = END, result.end - s.reading.row
    return used


@kernel
def _sweep_metric(block: Any, work: Any, given: Any, out: Any) -> Any:
    return sweep(_never_glide, _run_metric, block, work, given, out)


def _metric_clocks(detector: Any, chunk: Chunk, known: dict[Any, Any]) -> FloatArray:
    if not (detector._step and chunk.timing != "untimed"):
        return np.empty((0, 3))
    key = str(detector._zone), pickle.dumps(detector.ignore)
    if key not in known:
        known[key] = detector._clocks(chunk)
    return known[key]


#: By exact type, since a subclass may do otherwise than the kernels.
METHODS = {
    GaussianCUSUM: Method(
        _sweep_gaussian,
        monitor.EVENT_FIELDS + monitor.HISTORY,
        _describe_gaussian,
        covers=lambda detector: bool(detector.min_shift) and not detector._labelled,
    ),
    LatencyShiftDetector: Method(
        _sweep_latency,
        links.LINK_EVENT,
        LatencyShiftDetector._describe,
        limits=_latency_limits,
    ),
    MetricMonitor: Method(
        _sweep_metric,
        1,
        lambda detector, own: {"kind": parts.KINDS[int(own[0])]},
        model="_models",
        clocks=_metric_clocks,
    ),
}


def is_columnar(detector: Any) -> bool:
    """Tell whether a block can hold a fitted detector."""
    method = METHODS.get(type(detector))
    return bool(
        method
        and detector.is_fitted
        and detector.n_features_in_ == 1
        and method.covers(detector)
    )
