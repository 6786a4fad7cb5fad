"""The loop of PlateauDetector: two CUSUMs per link against a rolling median."""

import math

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import Record, layout, named, width
from sktime_cpd._stats.onsets import ONSET, SCORE, STATE_HEAD, STREAM, order_onsets
from sktime_cpd._stats.robust import median, median_and_mad
from sktime_cpd._stats.scalars import copy_into
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.calibration._threshold import ROBUST_CAP

#: The rows that the level and the scale come from.
WINDOW = 64
#: What counts as a step.
MODEL = layout(
    "half",  # Half of the smallest shift, in scales,
    "least",  # in the units of the data,
    "share",  # and as a share of the level. The largest of the three holds.
    "graded",  # 1 if evidence is the logarithm of a row's distance.
    "adapt",  # 1 for after_alarm="adapt".
)
#: One of a link's two CUSUMs.
CHART = layout(
    "total",
    "latest",  # The latest row's evidence.
    "start",  # The stream position of the onset,
    "rows",  # and the link's rows since then.
)
#: A link's state. A state is a `STREAM` and then its links.
LINK = layout(
    "level",
    "scale",
    "quiet",  # Its usual scale.
    "home",  # Its latest level at about that scale.
    "age",  # The rows of its plateau.
    "seen",  # All its rows.
    ("up", CHART),
    ("down", CHART),
    "position",  # The stream position of its latest row.
    ("ring", WINDOW),
)
LINK_FIELDS = width(LINK)
# After its score and onset, an event has that link's level before and after, and then
# each link's score.
BEFORE, AFTER, EVIDENCE = range(ONSET + 1, ONSET + 4)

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
def _evidence(u: float, graded: float) -> float:
    """Map a distance, in halves of the smallest shift, smoothly into -1 to 1."""
    if u <= 1:
        return (max(u, 0.0) - 1) / (ROBUST_CAP if graded else 1.0)
    # Where noise has a power-law tail, a row's surprise is a logarithm.
    return min(math.log(u) / ROBUST_CAP, 1.0) if graded else 1 - 1 / u


@kernel
def _row_evidence(rule: Record, link: Record, x: float) -> tuple[float, float]:
    """Return a row's evidence for a higher and for a lower plateau."""
    half, least = rule.half, max(rule.least, rule.share * abs(link.level))
    quiet = max(link.quiet, least / half, 1e-12 * abs(link.level), 1e-100)
    up = (x - link.level) / (half * max(link.scale, quiet))
    down, near = -up, half * quiet
    # Congestion is too wide for its end to stand out, but the link returns home.
    if link.scale > _CONGESTED * quiet and link.level - link.home > 2 * near:
        down = max(down, near / max(x - link.home, 0.0))
    return _evidence(up, rule.graded), _evidence(down, rule.graded)


@kernel
def _latest(link: Record, n_rows: float) -> FloatArray:
    """Return up to a window of the link's latest rows."""
    sample = np.empty(int(min(n_rows, WINDOW)))
    for back in range(len(sample)):
        sample[back] = link.ring[(int(link.seen) - 1 - back) % WINDOW]
    return sample


@kernel
def _remember(link: Record, x: float) -> None:
    link.ring[int(link.seen) % WINDOW] = x
    link.seen += 1
    link.age += 1


@kernel
def _follow(link: Record) -> None:
    """Measure the plateau anew, if that is due."""
    young = link.age <= 2 * _REFRESH
    if not young and link.age % _REFRESH:
        return
    link.level, link.scale = level_and_scale(_latest(link, link.age))
    if young:
        return
    if link.quiet == 0:
        link.quiet = link.scale
    elif link.scale > 0:
        link.quiet *= 1 + _QUIET_STEP * np.sign(link.scale - link.quiet)
    if link.scale <= _CONGESTED * link.quiet:
        link.home = link.level


@kernel
def _accumulate(link: Record, chart: Record, evidence: float) -> float:
    """Advance one chart; return its sum before the cut at 0, plus 1 to be positive."""
    if chart.total == 0:
        chart.start, chart.rows = link.position, 1.0
    # The lesser of two rows in a row, so that a lone outlier adds nothing.
    total = chart.total + min(evidence, chart.latest)
    chart.total, chart.latest = max(total, 0.0), evidence
    chart.rows += 1
    return total + 1


@kernel
def _alarm(
    link: Record, chart: Record, score: float, adapt: bool, event: FloatArray
) -> None:
    """Describe the alarm of ``chart``, and begin the new plateau."""
    level, scale = level_and_scale(_latest(link, chart.rows))
    if score > event[SCORE]:
        event[SCORE], event[ONSET] = score, chart.start
        event[BEFORE], event[AFTER] = link.level, level
    if adapt:
        link.level, link.scale, link.age = level, scale, chart.rows
    link.up.total = link.down.total = 0.0
    link.up.latest = link.down.latest = -1.0


@kernel
def run_plateaus(
    model: FloatArray,
    state: FloatArray,
    values: FloatArray,
    threshold: float,
    scores: FloatArray,
    events: FloatArray,
) -> None:
    """Advance over ``values``, into ``scores`` and ``events`` that start as zeros."""
    rule, stream = named(model, MODEL), named(state, STREAM)
    adapt = rule.adapt > 0
    for t in range(len(values)):
        for j in range(values.shape[1]):
            link, x = named(state, LINK, STATE_HEAD + j * LINK_FIELDS), values[t, j]
            if math.isnan(x):
                continue
            up = down = 0.0
            if link.age >= _SHORTEST:
                up, down = _row_evidence(rule, link, x)
                up = _accumulate(link, link.up, up)
                down = _accumulate(link, link.down, down)
            _remember(link, x)
            link.position = stream.clock + t
            score = max(up, down) / threshold
            scores[t] = max(scores[t], score)
            if score > 1:
                chart = link.up if up > down else link.down
                _alarm(link, chart, score, adapt, events[t])
                events[t, EVIDENCE + j] = score
            # The level stands still while a chart rises, or it would absorb the shift.
            elif max(up, down) <= 1 and (adapt or link.age <= _SHORTEST):
                _follow(link)
    order_onsets(stream, events)
    stream.clock += len(values)


@kernel
def reference_evidence(
    model: FloatArray, state: FloatArray, values: FloatArray
) -> FloatArray:
    """Return each row's evidence, up and down per link, in a run without alarms."""
    rule = named(model, MODEL)
    evidence = np.full((len(values), 2 * values.shape[1]), np.nan)
    for j in range(values.shape[1]):
        link = named(state, LINK, STATE_HEAD + j * LINK_FIELDS)
        for t, x in enumerate(values[:, j]):
            if link.age >= _SHORTEST and not math.isnan(x):
                evidence[t, 2 * j], evidence[t, 2 * j + 1] = _row_evidence(
                    rule, link, x
                )
                _remember(link, x)
                if rule.adapt:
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
    model: FloatArray,
    state: FloatArray,
    before: FloatArray,
    value: float,
    threshold: float,
) -> int:
    """Keep ``state`` in ``before``, advance a single link, and count its alarms."""
    copy_into(before, state)
    row, events = np.full((1, 1), value), np.zeros((1, EVIDENCE + 2))
    run_plateaus(model, state, row, threshold, events[0, -1:], events)
    return int(events[0, SCORE] > 0)
