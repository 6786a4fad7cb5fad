"""The loop of PlateauDetector: two CUSUMs per link against a rolling median."""

import math

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._stats.robust import median, median_and_mad
from sktime_cpd._stats.scalars import copy_into
from sktime_cpd._typing import FloatArray, IntArray

# A link's state. QUIET is its usual scale, and HOME its latest level at about that
# scale. AGE is the rows of its plateau, and SEEN all its rows.
LEVEL, SCALE, QUIET, HOME, AGE, SEEN, CHARTS = range(7)
# A chart, up and then down: its sum, the latest row's evidence, the stream position
# of its onset, and the link's rows since then.
SUM, LATEST, START, ROWS, CHART_FIELDS = range(5)
#: The rows that the level and the scale come from.
WINDOW = 64
# The stream position of the link's latest row, and then its window, as a ring.
POSITION = CHARTS + 2 * CHART_FIELDS
RING = POSITION + 1
LINK_FIELDS = RING + WINDOW
# The head of a state: the rows seen, and the number of the row after the last alarm.
CLOCK, EARLIEST, STATE_HEAD = range(3)
# An event: the highest score on its row (0 without an alarm), that link's onset and
# its level before and after, and then each link's score.
SCORE, ONSET, BEFORE, AFTER, EVIDENCE = range(5)

# A plateau of fewer rows has no level yet.
_SHORTEST = 6
# An established plateau is measured anew after this many rows.
_REFRESH = 8
# The step of the running median that QUIET is, per measurement.
_QUIET_STEP = 0.02
# A link with this multiple of its usual scale is congested.
_CONGESTED = 3.0
# Fewer departures than this from a tied level are spikes, and give no scale.
_MIN_MOVES = 3


@kernel
def level_and_scale(sample: FloatArray) -> tuple[float, float]:
    """Return the median and the MAD as a standard deviation, with a rule for ties."""
    level, scale, moves = median_and_mad(sample, upper=False)
    if scale == 0 and len(moves) >= _MIN_MOVES:
        scale = median(moves, upper=False) * math.sqrt(len(moves) / len(sample)) / 2
    return level, scale


@kernel
def _evidence(u: float) -> float:
    """Map a distance, in halves of the smallest shift, smoothly onto -1 to 1."""
    return 1 - 1 / u if u > 1 else max(u, 0.0) - 1


@kernel
def _row_evidence(link: FloatArray, x: float, half: float) -> tuple[float, float]:
    """Return a row's evidence for a higher and for a lower plateau."""
    quiet = max(link[QUIET], 1e-12 * abs(link[LEVEL]), 1e-100)
    up = (x - link[LEVEL]) / (half * max(link[SCALE], quiet))
    down, near = -up, half * quiet
    # Congestion is too wide for its end to stand out, but the link returns home.
    if link[SCALE] > _CONGESTED * quiet and link[LEVEL] - link[HOME] > 2 * near:
        down = max(down, near / max(x - link[HOME], 0.0))
    return _evidence(up), _evidence(down)


@kernel
def _latest(link: FloatArray, n_rows: float) -> FloatArray:
    """Return up to a window of the link's latest rows."""
    sample = np.empty(int(min(n_rows, WINDOW)))
    for back in range(len(sample)):
        sample[back] = link[RING + (int(link[SEEN]) - 1 - back) % WINDOW]
    return sample


@kernel
def _remember(link: FloatArray, x: float) -> None:
    link[RING + int(link[SEEN]) % WINDOW] = x
    link[SEEN] += 1
    link[AGE] += 1


@kernel
def _follow(link: FloatArray) -> None:
    """Measure the plateau anew, if that is due."""
    young = link[AGE] <= 2 * _REFRESH
    if not young and link[AGE] % _REFRESH:
        return
    link[LEVEL], link[SCALE] = level_and_scale(_latest(link, link[AGE]))
    if young:
        return
    if link[QUIET] == 0:
        link[QUIET] = link[SCALE]
    elif link[SCALE] > 0:
        link[QUIET] *= 1 + _QUIET_STEP * np.sign(link[SCALE] - link[QUIET])
    if link[SCALE] <= _CONGESTED * link[QUIET]:
        link[HOME] = link[LEVEL]


@kernel
def _accumulate(link: FloatArray, at: int, evidence: float) -> float:
    """Advance one chart; return its sum before the cut at 0, plus 1 to be positive."""
    if link[at + SUM] == 0:
        link[at + START], link[at + ROWS] = link[POSITION], 1.0
    # The lesser of two rows in a row, so that a lone outlier adds nothing.
    total = link[at + SUM] + min(evidence, link[at + LATEST])
    link[at + SUM], link[at + LATEST] = max(total, 0.0), evidence
    link[at + ROWS] += 1
    return total + 1


@kernel
def _alarm(
    link: FloatArray, at: int, score: float, adapt: bool, event: FloatArray
) -> None:
    """Describe the alarm of the chart at ``at``, and begin the new plateau."""
    level, scale = level_and_scale(_latest(link, link[at + ROWS]))
    if score > event[SCORE]:
        event[SCORE], event[ONSET] = score, link[at + START]
        event[BEFORE], event[AFTER] = link[LEVEL], level
    if adapt:
        link[LEVEL], link[SCALE], link[AGE] = level, scale, link[at + ROWS]
    for chart in (CHARTS, CHARTS + CHART_FIELDS):
        link[chart + SUM], link[chart + LATEST] = 0.0, -1.0


@kernel
def run_plateaus(
    state: FloatArray,
    values: FloatArray,
    half: float,
    adapt: bool,
    threshold: float,
    scores: FloatArray,
    events: FloatArray,
) -> None:
    """Advance over ``values``, into ``scores`` and ``events`` that start as zeros."""
    links, first = state[STATE_HEAD:].reshape((-1, LINK_FIELDS)), state[CLOCK]
    upper, lower = CHARTS, CHARTS + CHART_FIELDS
    for t in range(len(values)):
        for j, link in enumerate(links):
            x = values[t, j]
            if math.isnan(x):
                continue
            up = down = 0.0
            if link[AGE] >= _SHORTEST:
                up, down = _row_evidence(link, x, half)
                up = _accumulate(link, upper, up)
                down = _accumulate(link, lower, down)
            _remember(link, x)
            link[POSITION] = first + t
            score = max(up, down) / threshold
            scores[t] = max(scores[t], score)
            if score > 1:
                _alarm(link, upper if up > down else lower, score, adapt, events[t])
                events[t, EVIDENCE + j] = score
            # The level stands still while a chart rises, or it would absorb the shift.
            elif max(up, down) <= 1 and (adapt or link[AGE] <= _SHORTEST):
                _follow(link)
        if events[t, SCORE]:
            events[t, ONSET] = max(events[t, ONSET], state[EARLIEST]) - first
            state[EARLIEST] = first + t + 1
    state[CLOCK] += len(values)


@kernel
def reference_evidence(
    state: FloatArray, values: FloatArray, half: float, adapt: bool
) -> FloatArray:
    """Return each row's evidence, up and down per link, in a run without alarms."""
    evidence = np.full((len(values), 2 * values.shape[1]), np.nan)
    for j, link in enumerate(state[STATE_HEAD:].reshape((-1, LINK_FIELDS))):
        for t, x in enumerate(values[:, j]):
            if link[AGE] >= _SHORTEST and not math.isnan(x):
                evidence[t, 2 * j], evidence[t, 2 * j + 1] = _row_evidence(
                    link, x, half
                )
                _remember(link, x)
                if adapt:
                    _follow(link)
    return evidence


@kernel
def count_alarms(evidence: FloatArray, rows: IntArray, threshold: float) -> int:
    """Count the alarms of one chart per column over ``evidence[rows]``."""
    sums, latest = np.zeros(evidence.shape[1]), np.full(evidence.shape[1], -1.0)
    alarms = 0
    for row in rows:
        for chart in range(len(sums)):
            value = evidence[row, chart]
            if math.isnan(value):
                continue
            total = sums[chart] + min(value, latest[chart])
            if total + 1 > threshold:
                alarms, total, value = alarms + 1, 0.0, -1.0
            sums[chart], latest[chart] = max(total, 0.0), value
    return alarms


@kernel
def step_value(
    state: FloatArray,
    before: FloatArray,
    value: float,
    half: float,
    adapt: bool,
    threshold: float,
) -> int:
    """Keep ``state`` in ``before``, advance a single link, and count its alarms."""
    copy_into(before, state)
    row, events = np.full((1, 1), value), np.zeros((1, EVIDENCE + 2))
    run_plateaus(state, row, half, adapt, threshold, events[0, -1:], events)
    return int(events[0, SCORE] > 0)
