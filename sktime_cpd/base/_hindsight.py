"""Find the changes of one finished column that the rows on both sides support."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from sktime_cpd._stats.series import MAD_TO_SD, despike, robust_scale
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._screening import likely_changes
from sktime_cpd.base._step_test import NEARBY, SHORTEST, Step, Window

# Rows on either side that judge a change; they show a step of 0.2 standard deviations.
_REACH = 2_000
# A burst further off can pass for wander and hide a step, so the nearest rows have a
# say of their own. They see little of real wander, and get only a share of the risk.
_CLOSE_REACH, _CLOSE_SHARE = 30, 0.01
# Rounds of moving, dropping and adding changes; the third seldom alters anything.
_ROUNDS = 3
# Spikes and innovations are clipped at this many standard deviations.
_CLIP = 3.0
# A spike at this multiple of that says nothing about the level.
_FAR = 2.5
# The other views together may err as often as the level.
_N_VIEWS = 4
# In fewer rows, another spread or shape cannot be told from spikes.
_SHORTEST_VIEW = 8
# Innovations below this share of the spread hold only the error of the trend.
_NOISELESS = 1e-4


class Change(NamedTuple):
    """A supported change."""

    step: Step
    #: What changed, of "level" and "spread", and by how many standard deviations.
    sizes: dict[str, float]


#: Takes the rows that bound a window and a guess between them, and returns its change.
Judge = Callable[[int, int | None, int], Change]


def _tamed(x: FloatArray) -> FloatArray:
    """Pull in spikes, drop the far ones, and leave steps and steep ends as they are."""
    moves = np.diff(x)
    if not moves.any():
        return x
    # Tied values have a spread of at least their resolution.
    least = max(robust_scale(moves), abs(moves[moves != 0]).min() / 2)
    nearby = median_filter(np.abs(moves - np.median(moves)), NEARBY, mode="reflect")
    nearby = MAD_TO_SD * np.append(nearby[0], nearby)
    reach = _CLIP * np.maximum(nearby, least) / np.sqrt(2)
    local = despike(x, 0.0)
    for raw, ends in ((x, local), (x[::-1], local[::-1])):
        onward = ends[2] + np.array([2, 1]) * np.sort(raw[2:5] - raw[3:6])[1]
        ends[:2] = np.clip(raw[:2], *np.sort([onward, ends[:2]], axis=0))
    away = x - local
    return local + np.clip(away, -reach, reach) * (np.abs(away) < _FAR * reach)


def _views(innovations: FloatArray, everything: bool) -> dict[str, FloatArray]:
    """Return series whose level moves with the spread, the shape or the memory."""
    z = np.clip(innovations / innovations.std(), -_CLIP, _CLIP)
    views = {"spread": np.abs(z)}
    if everything:
        memory = np.clip(z * np.roll(z, 1), -_CLIP, _CLIP)
        views |= {"skew": np.sin(2 * z), "modes": np.cos(3 * z), "memory": memory}
    return views


def _judge(
    x: FloatArray, guess: int | None, risk: float, n_places: int, everything: bool
) -> Change:
    """Return the best change of a window, in whichever view shows it most surely."""
    tamed = _tamed(x)
    level, innovations = Window(len(x), risk, n_places).best_step(tamed, guess)
    steps = {"level": level}
    if innovations.std() > _NOISELESS * tamed.std() and len(x) >= 2 * _SHORTEST_VIEW:
        window = Window(len(x), risk / _N_VIEWS, n_places)
        for name, view in _views(innovations, everything).items():
            step = window.best_step(view, guess)[0]
            if _SHORTEST_VIEW <= step.row <= len(x) - _SHORTEST_VIEW:
                steps[name] = step
    sizes = {name: step.size for name, step in steps.items() if step.margin > 0}
    return Change(max(steps.values(), key=lambda step: step.margin), sizes)


def _prune(rows: list[int], n_rows: int, judge: Judge) -> list[Change]:
    """Move each change between its neighbours, and drop the weakest until all hold."""
    edges = [0, *rows, n_rows]

    def settle(number: int) -> Change:
        change = judge(*edges[number : number + 3])
        if change.step.margin > 0:
            edges[number + 1] = change.step.row
        return change

    changes = [settle(number) for number in range(len(rows))]
    while changes:
        weakest = min(range(len(changes)), key=lambda k: changes[k].step.margin)
        if changes[weakest].step.margin > 0:
            break
        del changes[weakest], edges[weakest + 1]
        for number in range(max(weakest - 1, 0), min(weakest + 1, len(changes))):
            changes[number] = settle(number)
    return changes


def _spaced(rows: list[int], n_rows: int) -> list[int]:
    kept = [0]
    for row in sorted(rows):
        if kept[-1] + SHORTEST <= row <= n_rows - SHORTEST:
            kept.append(row)
    return kept[1:]


def _search(x: FloatArray, onsets: IntArray, risk: float) -> list[Change]:
    n_rows = len(x)
    n_places = n_rows - 2 * SHORTEST + 1

    @functools.cache
    def within(start: int, guess: int | None, stop: int, risk: float) -> Change:
        alarmed = bool(((start < onsets) & (onsets < stop)).any())
        guess = None if guess is None else guess - start
        step, sizes = _judge(x[start:stop], guess, risk, n_places, alarmed)
        return Change(step.among(range(start, stop)), sizes)

    def judge(start: int, guess: int | None, stop: int) -> Change:
        if guess is None:
            return within(start, None, stop, risk)
        first, last = max(start, guess - _REACH), min(stop, guess + _REACH)
        wide = within(first, guess, last, risk)
        if wide.step.margin > 0 or stop - start <= 2 * _CLOSE_REACH:
            return wide
        first, last = max(start, guess - _CLOSE_REACH), min(stop, guess + _CLOSE_REACH)
        close = within(first, guess, last, _CLOSE_SHARE * risk)
        return close if close.step.margin > 0 else wide

    rows = onsets.tolist()
    for start in range(0, max(n_rows - _REACH // 4, 1), _REACH):
        block = x[start : start + _REACH + _REACH // 4]
        rows += [start + row for row in likely_changes(block)]
    changes = _prune(_spaced(rows, n_rows), n_rows, judge)
    for _ in range(_ROUNDS):
        rows = [change.step.row for change in changes]
        stretches = itertools.pairwise([0, *rows, n_rows])
        missed = [
            judge(start, None, stop).step
            for start, stop in stretches
            if 2 * SHORTEST <= stop - start <= 2 * _REACH
        ]
        rows += [step.row for step in missed if step.margin > 0]
        before, changes = changes, _prune(sorted(rows), n_rows, judge)
        if [c.step.row for c in before] == [c.step.row for c in changes]:
            break
    return changes


def column_changes(x: FloatArray, onsets: IntArray, risk: float) -> list[Change]:
    """Return the supported changes of a column, in which NaN is a missing value.

    ``onsets`` are a detector's proposals. Near them, changes of shape and of memory
    count too. ``risk`` is about the probability that noise passes for a change.
    """
    rows = np.flatnonzero(~np.isnan(x))
    if len(rows) < 2 * SHORTEST:
        return []
    x = x[rows] - np.median(x[rows])
    # Any units then square without overflow, and a wild row without swamping all.
    x = np.clip(x / (robust_scale(x) or np.abs(x).max() or 1.0), -1e50, 1e50)
    return [
        Change(step.among(rows), sizes)
        for step, sizes in _search(x, np.searchsorted(rows, onsets), risk)
    ]
