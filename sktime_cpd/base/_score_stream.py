"""The stream of a `ScoreDetector`: CUSUMs, and the choice of model after an alarm."""

import math
from typing import Any, NamedTuple

import numpy as np

from sktime_cpd._stats.kinds import column_evidence, moment_kind
from sktime_cpd._stats.layout import layout, named, width
from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray, State
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._scoring import Scaling, without_wild

#: Rows after an alarm that show the new regime, and raise no alarm.
REST_ROWS = 30
#: The fewest rows that ``learn`` is given.
LEAST_ROWS = 8
# The latest rows that are kept to learn from, and the most rows between two reviews.
_MEMORY, _LONGEST_WAIT = 1_000, 500
# Rows scored at once. Those after an alarm are scored in vain.
_STRETCH = 2_048
# A CUSUM below this is empty; rounding must not decide where a change began.
_EMPTY = 1e-9
# A column without spread gets this scale, in which any move is large.
_LEAST_SCALE = 1e-100

#: Rows with a value: how many came since the last alarm, at which such count the
#: models are next reviewed, and whether they rest until then.
_CLOCK = layout("age", "review", "resting")


class Unit(NamedTuple):
    """The columns that one model covers, and what ``fit`` learned of them."""

    columns: list[int]
    #: The trained model, or None if ``fit`` had too few rows of these columns.
    model: Any
    scalings: list[Scaling]
    #: Per column, the level and the scale by which a change is described.
    moments: FloatArray


def moments_of(rows: FloatArray) -> FloatArray:
    """Return a level and a scale per column."""
    scale = np.array([robust_scale(x) for x in rows.T])
    return np.array([np.median(rows, axis=0), scale + _LEAST_SCALE])


def complete(rows: FloatArray) -> FloatArray:
    """Return the rows without a missing value."""
    return rows[~np.isnan(rows).any(axis=1)]


def _latest(kept: FloatArray, rows: FloatArray) -> None:
    """Push rows into a buffer, in place."""
    if len(kept):
        kept[:] = np.concatenate([kept, rows[-len(kept) :]])[-len(kept) :]


def new_state(n_units: int, n_kinds: int, n_columns: int, history: int) -> State:
    """Return the state of a stream that has no past, and uses the trained models."""
    clock = np.zeros(width(_CLOCK))
    named(clock, _CLOCK).review = math.inf
    sums, spans = np.zeros((2, n_units * n_kinds))
    recent, lags = (np.full((n, n_columns), np.nan) for n in (_MEMORY, history))
    return [clock, sums, spans, recent, lags, [None] * n_units]


class ScoreStream:
    """A view of one state, which its methods advance in place."""

    def __init__(self, detector: Any, state: State) -> None:
        self.detector = detector
        self.units: list[Unit] = detector._units
        self.clock = named(state[0], _CLOCK)
        #: Per chart, the CUSUM and the rows since it was empty; the latest rows with
        #: a value; each unit's latest complete rows; and per unit, None for the trained
        #: model, or else a newer model, its number of rows and its moments.
        self.sums, self.spans, self.recent, self.lags, self.newer = state[1:]

    def start_from(self, regime: FloatArray, follows: bool) -> None:
        """Suit the models to a regime, at its end if the stream ``follows`` it."""
        for number, unit in enumerate(self.units):
            rows = complete(regime[:, unit.columns])
            self._choose(number, rows, len(rows))
        if follows:
            self._remember(regime)

    def advance(
        self, values: FloatArray, threshold: float, scores: FloatArray, explain: bool
    ) -> Alarms:
        """Do what `OnlineDetector._advance` does."""
        clock, done = self.clock, 0
        rows, onsets, details = [], [], []
        while done < len(values):
            stretch = values[done : done + _STRETCH]
            ages = clock.age + np.cumsum(~np.isnan(stretch).all(axis=1))
            stretch = stretch[: np.searchsorted(ages, clock.review) + 1]
            sums = self._cumulate(stretch)
            crossed = np.flatnonzero(sums.max(axis=1) >= threshold)
            # A threshold that sank onto a waiting sum must not alarm on a missing row.
            crossed = crossed[~np.isnan(stretch[crossed]).all(axis=1)]
            used = int(crossed[0]) + 1 if len(crossed) else len(stretch)
            scores[done : done + used] = sums[:used].max(axis=1) / threshold
            self._commit(stretch[:used], sums[:used])
            clock.age, done = ages[used - 1], done + used
            if len(crossed):
                span = int(self.spans[self.sums.argmax()])
                rows.append(done - 1)
                onsets.append(done - span)
                details += [self._describe(span)] if explain else []
                self._restart()
            elif clock.age >= clock.review:
                self._review()
        found = np.array([rows, onsets], dtype=np.int64)
        return Alarms(found[0], found[1], scores[found[0]], details)

    def _cumulate(self, values: FloatArray) -> FloatArray:
        """Return ``Z = max(0, Z + increment)`` for each row and chart."""
        increments = np.zeros((len(values), len(self.units), len(self.detector._kinds)))
        for number, unit in enumerate([] if self.clock.resting else self.units):
            model, n_rows, _ = self.newer[number] or (unit.model, math.inf, None)
            if model is None:
                continue
            lags = complete(self.lags[:, unit.columns])
            scores = self.detector._score(model, values[:, unit.columns], lags)
            # The error of a model from few rows would itself look like a change.
            trust = 1 / (1 + REST_ROWS / n_rows)
            for kind, scaling in enumerate(unit.scalings):
                increments[:, number, kind] = trust * scaling.increments(
                    scores[:, kind]
                )
        increments[np.isnan(increments)] = 0.0
        walk = self.sums + np.cumsum(increments.reshape(len(values), -1), axis=0)
        return walk - np.minimum(np.minimum.accumulate(walk), 0)

    def _commit(self, values: FloatArray, sums: FloatArray) -> None:
        empty = sums[::-1] < _EMPTY
        emptied = empty.any(axis=0)
        self.spans[:] = np.where(emptied, empty.argmax(axis=0), self.spans + len(sums))
        self.sums[:] = sums[-1]
        self._remember(values)

    def _remember(self, values: FloatArray) -> None:
        _latest(self.recent, values[~np.isnan(values).all(axis=1)])
        for unit in self.units if len(self.lags) else []:
            lags = self.lags[:, unit.columns]
            _latest(lags, complete(values[:, unit.columns]))
            self.lags[:, unit.columns] = lags

    def _restart(self) -> None:
        self.sums[:] = self.spans[:] = 0.0
        if self.detector.after_alarm == "adapt":
            self.clock.age, self.clock.review, self.clock.resting = 0, REST_ROWS, True

    def _review(self) -> None:
        """Choose each unit's model again, at ages that double."""
        clock = self.clock
        since_alarm = self.recent[-int(min(clock.age, _MEMORY)) :]
        for number, unit in enumerate(self.units):
            rows = complete(since_alarm[:, unit.columns])
            self._choose(number, rows, len(rows) if clock.resting else len(rows) // 2)
        settled = clock.age >= _MEMORY and not any(self.newer)
        wait = math.inf if settled else min(clock.age, _LONGEST_WAIT)
        clock.review, clock.resting = clock.age + wait, False

    def _choose(self, number: int, rows: FloatArray, n_judged: int) -> None:
        """Take the best-trained model that fits the last rows, or learn from all.

        So a false alarm or a short incident costs no precision.
        """
        unit, newer = self.units[number], self.newer[number]
        if unit.model is None or len(rows) < self.detector._least_rows:
            return

        def fits(model: Any) -> bool:
            scores = self.detector._score(model, rows, rows[:0])[-n_judged:]
            return not any(map(Scaling.is_raised, unit.scalings, scores.T))

        if fits(unit.model):
            self.newer[number] = None
        elif not (newer and newer[1] > len(rows) and fits(newer[0])):
            model = self.detector._model_of(without_wild(rows))
            self.newer[number] = [model, len(rows), moments_of(rows)]

    def _describe(self, span: int) -> dict[str, Any]:
        """Explain the alarm of the highest chart, which has risen for ``span`` rows."""
        sums = self.sums.reshape(len(self.units), -1)
        number, kind = np.unravel_index(sums.argmax(), sums.shape)
        unit, newer = self.units[number], self.newer[number]
        level, scale = newer[2] if newer else unit.moments
        z = (self.recent[-span:, unit.columns] - level) / scale
        inside = column_evidence(z)
        return {
            "kind": self.detector._kinds[kind] or moment_kind(z[:, inside.argmax()]),
            "columns": inside if len(self.units) == 1 else sums.max(axis=1),
        }
