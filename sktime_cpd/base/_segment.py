"""What ``segment`` does: join a detector's alarms with hindsight on each column."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._hindsight import Change, column_changes
from sktime_cpd.base._inputs import Chunk, read_chunk
from sktime_cpd.base._step_test import SHORTEST

# On fewer rows a detector learns too little to add anything to hindsight.
_LEAST_TRAINING = 100
# A series may err as often as a stream of its length does, within these lengths.
_RISKED_ROWS = (25, 100)
# The run length of a detector that has none.
_USUAL_ARL = 10_000
# Below these, noise would pass for changes; above, a few rows could show no step.
_HONOURED_ARLS = (100, 100_000)
# An alarm speaks for a change this many rows before its onset, or up to its own row.
_EARLY_ROWS = 50
# Columns that change within this many rows of each other change together.
_TOGETHER = 2


class Stages(NamedTuple):
    """What hindsight looks at."""

    #: Its parameters say which changes are wanted.
    detector: Any
    #: The columns in which steps are sharp.
    values: FloatArray
    #: Any others that the detector watches.
    derived: FloatArray | None = None


def _usable_rows(chunk: Chunk) -> int:
    usable = int((~np.isnan(chunk.values)).any(axis=1).sum())
    if len(chunk.values) and usable < 2 * SHORTEST:
        raise ValueError(
            f"Too few rows: segment needs at least {2 * SHORTEST} that are not "
            f"missing, and X has {usable}."
        )
    return usable


def _is_large(before: FloatArray, after: FloatArray, detector: Any) -> bool:
    """Tell whether two regimes meet any ``min_change`` and ``min_duration``."""
    level, least = np.nanmedian(before), getattr(detector, "min_change", None) or 0
    if isinstance(least, str):
        least = float(least.rstrip("% ")) / 100 * abs(level)
    duration = getattr(detector, "min_duration", None)
    rows = 0 if duration == "auto" else detector._rows_in("min_duration", duration) or 0
    lasting = min(len(before), len(after)) >= rows
    return bool(lasting and abs(np.nanmedian(after) - level) >= least)


def _wanted(x: FloatArray, changes: list[Change], detector: Any) -> Iterator[int]:
    """Yield the numbers of the changes that the detector's parameters ask for."""
    least = getattr(detector, "min_shift", 1.0) / 2
    sign = {"up": 1, "down": -1}.get(getattr(detector, "direction", "both"))
    kinds = ["level", "spread"] if getattr(detector, "spread", False) else ["level"]
    regimes = np.split(x, [change.step.row for change in changes])
    for number, change in enumerate(changes):
        sizes = [change.sizes[kind] for kind in kinds if kind in change.sizes]
        clear = any((sign * size if sign else abs(size)) >= least for size in sizes)
        if clear and _is_large(regimes[number], regimes[number + 1], detector):
            yield number


def _matches(changes: list[Change], onsets: IntArray, alarms: IntArray) -> IntArray:
    """Return, per alarm, the number of the change that it found, or -1."""
    rows = np.array([change.step.row for change in changes])
    found = np.full(len(alarms), -1)
    for number, (onset, alarm) in enumerate(zip(onsets, alarms, strict=True)):
        near = np.flatnonzero(
            (onset - _EARLY_ROWS <= rows) & (rows <= alarm + SHORTEST)
        )
        if len(near):
            found[number] = near[np.abs(rows[near] - onset).argmin()]
    return found


def _merged(columns: list[list[Change]]) -> IntArray:
    """Return each change once, at the row of the column that dates it best."""
    steps = [(c.step, j) for j, changes in enumerate(columns) for c in changes]
    steps.sort(key=lambda pair: (pair[0].last - pair[0].first, -pair[0].margin))
    rows, sources = np.empty((2, 0), dtype=np.int64)
    for step, column in steps:
        inside = (step.first - _TOGETHER <= rows) & (rows <= step.last + _TOGETHER)
        if not (inside & (sources != column)).any():
            rows, sources = np.append(rows, step.row), np.append(sources, column)
    return np.sort(rows)


def _total(values: FloatArray) -> FloatArray:
    """Return the mean standardised column, which shows what the columns share."""
    total, count = np.zeros((2, len(values)))
    for x in values.T:
        if scale := robust_scale(x):
            total += np.nan_to_num((x - np.nanmedian(x)) / scale)
            count += ~np.isnan(x)
    return total / np.where(count > 0, count, np.nan)


def _supported(stages: Stages, found: Alarms) -> IntArray:
    detector, values, derived = stages
    arl = np.clip(detector.arl_ or _USUAL_ARL, *_HONOURED_ARLS)
    risk = np.clip(len(values), *_RISKED_ROWS) / arl / values.shape[1]
    columns, explained = [], np.zeros(len(found.rows), dtype=bool)
    for x in values.T:
        changes = column_changes(x, found.onsets, risk)
        matches = _matches(changes, found.onsets, found.rows)
        explained |= matches >= 0
        kept = {*matches, *_wanted(x, changes, detector)} - {-1}
        columns.append([changes[k] for k in sorted(kept)])
    if values.shape[1] > 1 and len(found.rows):
        # What all columns share may be too faint in each to be found or dated.
        changes = column_changes(_total(values), found.onsets, risk)
        matches = _matches(changes, found.onsets, found.rows)
        explained |= matches >= 0
        columns.append([changes[k] for k in sorted(set(matches) - {-1})])
    # Derived columns date a change badly, so they only speak for what is left.
    for x in () if derived is None else derived.T:
        if explained.all():
            break
        changes = column_changes(x, found.onsets, risk)
        matches = _matches(changes, found.onsets, found.rows)
        new = set(matches[~explained]) - set(matches[explained]) - {-1}
        explained |= matches >= 0
        columns.append([changes[k] for k in sorted(new)])
    return _merged(columns)


def segment_rows(detector: Any, X: Any) -> IntArray:
    """Return the first row of each new regime, and leave the detector as it is."""
    fitted = detector.is_fitted
    chunk = detector._read(X) if fitted else read_chunk(X, ordered=detector._ordered)
    usable = _usable_rows(chunk)
    if not usable:
        return np.empty(0, dtype=np.int64)
    if not fitted:
        detector = clone(detector)
        # One that removes seasons has to be fitted for that, however few the rows.
        least = 0 if hasattr(detector, "period") else _LEAST_TRAINING
        if usable < max(least, detector._min_rows) and not hasattr(detector, "steps"):
            detector._take_layout(chunk)
            detector._check_params()
            return _supported(Stages(detector, chunk.values), Alarms.join([]))
        detector.fit(X)
    chunk, found = detector._look(X)
    return _supported(detector._stages(chunk.rows(0, len(chunk.values))), found)
