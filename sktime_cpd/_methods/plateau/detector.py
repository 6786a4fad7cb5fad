"""Steps between the plateaus of a spiky series."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._methods.plateau import loop
from sktime_cpd._params import check_choice, check_number, read_min_change
from sktime_cpd._stats.kinds import kind_of
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray, RunLength, Seed
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._ranges import FAILED_PROBES, check_range
from sktime_cpd.base._training import MIN_REGIME_ROWS, Training
from sktime_cpd.calibration._bootstrap import block_length
from sktime_cpd.calibration._threshold import (
    BUDGET,
    CALIBRATION_ROWS,
    Calibration,
    simulate_threshold,
)

# A column with more alarms in its reference than this moves as a habit.
_FEW = 12
# The columns share the simulated rows, but a shorter stream would measure too little.
_LEAST_BUDGET = 100_000
# A reference shorter than arl cannot show the bursts that come that rarely. This is the
# best length for telling them from steps in the grid of examples/benchmarks/rtt.py.
_AUTO_ROWS = 5
# A bound on min_duration, far beyond any plateau that one would wait for.
_LONGEST = 10**6


def _start(samples: FloatArray, quiet: FloatArray) -> FloatArray:
    """Return the state of links whose latest rows were ``samples``."""
    links = np.zeros((len(quiet), loop.LINK_FIELDS))
    table = named(links, loop.LINK)
    table.quiet = quiet
    table.up.latest = table.down.latest = -1.0
    for link, column in zip(table, samples.T, strict=True):
        x = column[~np.isnan(column)]
        if len(x):
            link.level, link.scale = loop.level_and_scale(x)
            link.home, x = link.level, x[-loop.WINDOW :]
            link.age = link.seen = len(x)
            link.ring[: len(x)] = x
    return np.append(np.zeros(loop.STATE_HEAD), links)


@public("sktime_cpd.recipes")
class PlateauDetector(OnlineDetector):
    """Detect steps between plateaus, among spikes and bursts of congestion.

    Each column is watched by two CUSUMs of bounded evidence against the median and
    the MAD of its plateau's latest 64 rows. So small moves are absorbed, and a
    plateau only a few rows long is found at both of its ends. `latency` returns
    this detector, set for round-trip times.

    Parameters
    ----------
    arl : float or duration, default=10_000
        Target mean number of rows between false alarms, over all columns. Where
        ``min_change`` or ``min_duration`` asks for more, they are rarer.
    threshold : float, default=None
        About the rows that a very large step must last; it replaces calibration
        and the bound that ``min_duration`` sets.
    min_shift : float, default=6.0
        The smallest shift of interest, in robust standard deviations. A row is
        evidence of a step if it is more than half of this from the level.
    min_change : float or str, default=None
        The same in the units of the data, or as a share of the level such as "1%".
        The larger of the two holds.
    min_duration : int, duration or "auto", default=None
        The rows that a very large step must last. A smaller one must last longer,
        since a row's evidence is then the logarithm of its distance. "auto" is 5 if
        the reference has fewer than ``arl`` rows, and else leaves it to calibration.
    allow_negative : bool, default=True
        If False, a negative value, such as -1 for a failed probe, is an error.
    calibration : {"fixed", "online"}, default="fixed"
        "online" raises the threshold while alarms come faster than ``arl`` allows.
    after_alarm : {"adapt", "reset"}, default="adapt"
        Whether the new plateau becomes normal, or the level stays that of the
        reference, so that alarms repeat while the step lasts.
    report : {"alarm", "onset"}, default="alarm"
        Whether ``ilocs`` holds the alarm's row or the estimated first changed row.
    random_state : int, Generator, RandomState or None, default=None
        Seed of the calibration. None is a fixed seed.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    threshold_ : float
        The threshold in use.
    arl_interval_ : tuple of float
        A 90% interval for the true run length; NaN if ``threshold`` was given.
    n_features_in_ : int
        Columns seen in ``fit``.

    Notes
    -----
    ``explain`` adds ``level_before`` and ``level_after``, the medians of the first
    link in ``columns``.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.recipes import PlateauDetector
    >>> x = np.random.default_rng(0).normal(80, 0.1, size=1000)
    >>> x[900:915] += 5
    >>> detector = PlateauDetector(threshold=5).fit(x[:800])
    >>> detector.explain(x)[["onset", "kind", "level_after"]].round()
       onset        kind  level_after
    0    900    level up         85.0
    1    915  level down         80.0
    """

    _reads_time = False
    _extra_fields = ("level_before", "level_after")

    def __init__(
        self,
        *,
        arl: RunLength = 10_000,
        threshold: float | None = None,
        min_shift: float = 6.0,
        min_change: float | str | None = None,
        min_duration: RunLength | None = None,
        allow_negative: bool = True,
        calibration: str = "fixed",
        after_alarm: str = "adapt",
        report: str = "alarm",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.arl = arl
        self.threshold = threshold
        self.min_shift = min_shift
        self.min_change = min_change
        self.min_duration = min_duration
        self.allow_negative = allow_negative
        self.calibration = calibration
        self.after_alarm = after_alarm
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def _upgrade(self, version: int) -> None:
        if version == 1 and self._is_fitted:
            half, adapt = self.__dict__.pop("_half"), self.__dict__.pop("_adapt")
            self._model = np.array([half, 0.0, 0.0, False, adapt])
        super()._upgrade(version)

    def _check_params(self) -> None:
        super()._check_params()
        check_number("min_shift", self.min_shift, 2, 1_000)
        check_choice("allow_negative", self.allow_negative, (True, False))

    def _check_values(self, chunk: Chunk) -> None:
        if not self.allow_negative:
            check_range(chunk, 0, math.inf, FAILED_PROBES)

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        self._check_values(training.chunk)
        columns = [x[~np.isnan(x)] for x in training.reference.T]
        self._quiet = np.array(
            [loop.level_and_scale(x)[1] if len(x) else 0.0 for x in columns]
        )
        auto = isinstance(self.min_duration, str) and self.min_duration == "auto"
        rows = _AUTO_ROWS if auto else self._rows_in("min_duration", self.min_duration)
        if rows is not None:
            check_number("min_duration", rows, 1, _LONGEST)
        halves = np.array([self.min_shift, *read_min_change(self.min_change)]) / 2
        self._model = np.append(halves, [rows is not None, self.after_alarm == "adapt"])
        reference = training.reference[~np.isnan(training.reference).all(axis=1)]
        if not self.allow_negative:
            # Aligning regimes can push a value below 0.
            reference = np.maximum(reference, 0)
        # The statistic of a very large step is the number of its rows.
        step = 0.0 if rows is None else rows - 0.5
        floor = 0.0 if auto and len(reference) >= self.arl_ else step
        reference = reference[-CALIBRATION_ROWS:]
        return lambda: self._calibrate(self._without_steps(reference, step), floor, rng)

    def _calibrate(
        self, reference: FloatArray, floor: float, rng: np.random.Generator
    ) -> Calibration:
        start = _start(reference, self._quiet)
        evidence = loop.reference_evidence(self._model, start.copy(), reference)
        calibration = simulate_threshold(
            lambda rows: lambda level: loop.count_alarms(evidence, rows, level),
            len(evidence),
            block_length(np.nan_to_num(evidence, nan=-1.0)),
            self.arl_,
            rng,
            budget=max(BUDGET // self.n_features_in_, _LEAST_BUDGET),
        )
        return self._backtest(calibration, start, reference, floor)

    def _without_steps(self, reference: FloatArray, step: float) -> FloatArray:
        """Drop the few stretches whose statistic passes ``step``.

        They are changes that screening missed, such as congestion. Taken for noise,
        one of them could raise the threshold to hundreds of rows.
        """
        if step <= 1:
            return reference
        alarms = self._run(_start(reference, self._quiet), Chunk(reference), step)
        kept = np.ones(len(reference), dtype=bool)
        for onset, row in zip(alarms.onsets, alarms.rows, strict=True):
            kept[max(onset, 0) : row + loop.WINDOW] = False
        few = len(alarms.rows) <= _FEW * self.n_features_in_
        return reference[kept] if few and kept.sum() >= MIN_REGIME_ROWS else reference

    def _new_state(self, training: Training, replay: bool) -> FloatArray:
        samples = training.regime(replay)
        # A replay meets the regime's first rows first.
        return _start(samples[::-1] if replay else samples, self._quiet)

    def _events(
        self,
        state: FloatArray,
        values: FloatArray,
        threshold: float,
        scores: FloatArray,
    ) -> FloatArray:
        events = np.zeros((len(values), loop.EVIDENCE + values.shape[1]))
        loop.run_plateaus(self._model, state, values, threshold, scores, events)
        return events

    def _advance(
        self,
        state: FloatArray,
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        scores[:] = 0.0
        events = self._events(state, chunk.values, threshold, scores)
        rows = np.flatnonzero(scores > 1)
        details = [
            {
                "kind": kind_of("level", e[loop.AFTER] - e[loop.BEFORE]),
                "columns": e[loop.EVIDENCE :],
                "level_before": e[loop.BEFORE],
                "level_after": e[loop.AFTER],
            }
            for e in (events[rows] if explain else [])
        ]
        onsets = events[rows, loop.ONSET].astype(np.int64)
        return Alarms(rows, onsets, scores[rows], details)

    def _advance_row(
        self, state: FloatArray, row: FloatArray, threshold: float
    ) -> bool:
        if any(x < 0 for x in row[0].tolist()):
            self._check_values(Chunk(row, names=self._names))
        return bool(self._events(state, row, threshold, np.zeros(1))[0, loop.SCORE])

    def _step_in_place(self, value: float, threshold: float) -> int:
        if value < 0 and not self.allow_negative:
            return -1
        return loop.step_value(self._model, self._now, self._before, value, threshold)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's estimator checks."""
        return [{"arl": 100}, {"threshold": 2.0, "after_alarm": "reset"}]
