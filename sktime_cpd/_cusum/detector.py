"""What the CUSUM detectors share: baselines, a bank of charts, and its calibration."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sktime_cpd._baseline.fitting import Baselines, move_baselines
from sktime_cpd._baseline.kernels import BASELINE, COEFFICIENTS, LAGS, standardise
from sktime_cpd._cusum import charts as fields
from sktime_cpd._cusum import monitor
from sktime_cpd._cusum.charts import CHART, CUSUM, SHEWHART
from sktime_cpd._cusum.samples import with_past
from sktime_cpd._params import MAX_ARL, check_choice
from sktime_cpd._stats.autoregression import check_order
from sktime_cpd._stats.kinds import (
    column_evidence,
    moment_kind,
    step_kind,
    swings_both_ways,
)
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._typing import BoolArray, FloatArray
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training
from sktime_cpd.calibration import Calibration
from sktime_cpd.calibration._cusum import Counter, calibrate_cusums, cusum_counter
from sktime_cpd.calibration._mgf import balance
from sktime_cpd.calibration._threshold import (
    CALIBRATION_ROWS,
    JUST_ABOVE,
    OUTLIER_PROOF_ARL,
)

#: The most evidence that one row gives a robust detector, in nats.
ROBUST_CAP = 3.5
#: Rows of a new regime that a chart for anything but the level needs to settle.
WARMUP_ROWS = 24
# Rows scored at once, which bounds the memory of a network's inputs.
_BLOCK_ROWS = 2000
# Alarms collected in one compiled call.
_MAX_EVENTS = 4096
# A chart is faint if its mean increment on normal rows is above this many nats.
_FAINT_DRIFT = -0.5
# Lowering the cap spoils no calibration if single rows give under this share of alarms.
_LONE_SHARE = 0.2
# A lowered cap lets one row reach this share of the threshold.
_CAP_SHARE = 0.99
# Rows before the onset that also tell a wider spread from a new level.
_LEAD_ROWS = 8


def new_charts(kinds: list[str], sources: list[int]) -> FloatArray:
    """Return charts that watch the given columns, with the evidence left unset."""
    charts = np.zeros((len(kinds), fields.CHART_FIELDS))
    table = named(charts, CHART)
    table.gain, table.mirror, table.source = 1.0, -1, sources
    table.warmup = [WARMUP_ROWS * ("level" not in kind) for kind in kinds]
    return charts


class CUSUMDetector(OnlineDetector):
    """A detector that turns standardised innovations into evidence for CUSUMs.

    A subclass has the parameters ``ar_order`` and ``robust``. Its `_learn` ends with
    `_assemble`, and it supplies `_evidence`.
    """

    #: The share of false alarms that Shewhart charts get, if there are any.
    _spike_share = 0.5
    _reads_time, _keeps_backlog = False, True

    def _evidence(self, innovations: FloatArray) -> FloatArray:
        """Return evidence per chart for all but the first ``HISTORY`` rows."""
        raise NotImplementedError

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("robust", self.robust, (True, False))
        check_order(self.ar_order)

    def _fit_model(self, training: Training) -> None:
        super()._fit_model(training)
        charts = self._chart_table()
        charts.offset[charts.gain == SHEWHART] = self.threshold_

    @staticmethod
    def _in_blocks(
        score: Callable[[FloatArray], FloatArray], normal: FloatArray, rows: BoolArray
    ) -> FloatArray:
        """Apply a function like `_evidence`, and keep the last of the chosen rows."""
        chosen = np.flatnonzero(rows)[-CALIBRATION_ROWS:]
        padded, parts = with_past(normal), []
        for start in range(chosen[0], chosen[-1] + 1, _BLOCK_ROWS):
            block = padded[start : start + monitor.HISTORY + _BLOCK_ROWS]
            parts.append(score(block)[rows[start : start + _BLOCK_ROWS]])
        return np.vstack(parts)

    def _evidence_of(self, normal: FloatArray, rows: BoolArray) -> FloatArray:
        """Return evidence per chart for the chosen rows of the reference."""
        return self._in_blocks(self._evidence, normal, rows)

    def _assemble(
        self,
        training: Training,
        baselines: Baselines,
        kinds: list[str],
        charts: FloatArray,
        evidence: FloatArray,
        rng: np.random.Generator,
        *,
        labelled: bool = False,
        max_gain: float | None = 1.0,
        spikes: tuple[list[str], FloatArray] | None = None,
        unseen: BoolArray | None = None,
        n_mirrored: int = 0,
        counter: Counter = cusum_counter,
        weigh: Callable[[Record], FloatArray] | None = None,
    ) -> Callable[[], Calibration]:
        """Scale the charts, pack the model, and return the calibrating function.

        ``evidence`` is that of reference rows which its model was not trained on.
        ``max_gain=None`` leaves the charts unscaled, unless one drifts upwards.
        ``spikes`` are Shewhart charts that spend ``_spike_share`` of the false alarms.
        ``unseen`` marks the reference rows that the backtest may count; by default all.
        The last ``n_mirrored`` charts, or all if ``labelled``, get a second chart for
        the return to normal. ``counter`` counts the alarms of a simulated stream.
        ``weigh`` gives a factor for each of the scaled charts.
        """
        cap = ROBUST_CAP if self.robust else np.inf
        adapt = self.after_alarm == "adapt"
        evidence = evidence[~np.isnan(evidence).all(axis=1)][-CALIBRATION_ROWS:]
        increments = np.minimum(evidence, cap)
        for chart, column in zip(named(charts, CHART), increments.T, strict=True):
            if max_gain or np.nansum(column) >= 0:
                chart.gain, chart.offset = balance(column, max_gain or 1.0)
            column *= chart.gain
            column -= chart.offset
            exponents = np.minimum(np.nan_to_num(column), fields.MAX_EXPONENT)
            chart.noise = np.exp(exponents).std()
        if weigh:
            table = named(charts, CHART)
            factors = weigh(table)
            for scaled in (increments, table.gain, table.offset):
                scaled *= factors
        if n_mirrored := len(charts) if labelled else n_mirrored:
            mirrors = charts[-n_mirrored:].copy()
            named(mirrors, CHART).mirror = np.arange(len(charts))[-n_mirrored:]
            named(mirrors, CHART).offset = 0.0
            charts = np.vstack([charts, mirrors])
            kinds = kinds + ["return"] * n_mirrored
        if spikes:
            kinds, charts = kinds + spikes[0], np.vstack([charts, spikes[1]])
        self._model = np.concatenate(
            [np.zeros(monitor.HEAD), baselines.columns.ravel(), charts.ravel()]
        )
        head = named(self._model, monitor.MODEL)
        head.n_columns = len(baselines.start)
        head.n_charts = len(charts)
        head.order = baselines.columns.shape[1] - COEFFICIENTS
        head.cap, head.adapt = cap, adapt
        head.relearn = adapt and not labelled
        self._baselines = baselines.start
        self._kinds = kinds
        self._labelled = labelled
        reference = training.reference
        if unseen is not None:
            reference = np.where(unseen[:, None], reference, np.nan)
        return lambda: self._calibrate(increments, reference, rng, counter)

    def _chart_table(self) -> Record:
        """Return the fields of all charts, as views of the model."""
        return named(monitor.model_parts(self._model)[1], CHART)

    def _calibrate(
        self,
        increments: FloatArray,
        reference: FloatArray,
        rng: np.random.Generator,
        counter: Counter,
    ) -> Calibration:
        """Simulate a threshold for the CUSUMs, then check it on the reference."""
        charts = self._chart_table()
        spike_share = self._spike_share if (charts.gain == SHEWHART).any() else 0.0
        calibration = self._simulate(increments, 1 - spike_share, rng, counter)
        floor = 0.0
        if self.robust and self.arl_ >= OUTLIER_PROOF_ARL:
            floor = self._outlier_floor(increments, calibration.threshold)
        calibration = self._backtest(
            calibration, self._start(), reference, floor, spike_share
        )
        # No simulation covers the changed regime. A true ratio keeps the run length at
        # log(arl) + 1 nats, so the charts for a return are scaled to need that many.
        mirrors = charts.mirror >= 0
        safe = min(calibration.threshold / (np.log(self.arl_) + 1), 1.0)
        charts.gain[mirrors] = np.minimum(charts.gain[mirrors], 1) * safe
        return calibration

    def _simulate(
        self,
        increments: FloatArray,
        share: float,
        rng: np.random.Generator,
        counter: Counter,
    ) -> Calibration:
        """Return the threshold at which the CUSUMs spend ``share`` of false alarms."""
        arl = min(self.arl_ / share, MAX_ARL)
        threshold, interval = calibrate_cusums(increments, arl, None, rng, counter)
        if not (increments > 0).any():
            # Nothing to simulate. For a true ratio, the run length exceeds e**h.
            threshold = float(np.log(self.arl_))
        low, high = (bound * self.arl_ / arl for bound in interval)
        return Calibration(threshold, (low, high))

    def _outlier_floor(self, increments: FloatArray, threshold: float) -> float:
        """Return the least threshold that no single row can reach.

        A faint labelled change needs its low threshold, so its cap comes down instead.
        """
        charts, head = self._chart_table(), named(self._model, monitor.MODEL)
        lone_rate = (increments >= threshold).any(axis=1).mean()
        faint = np.nan_to_num(increments).mean(axis=0).min() > _FAINT_DRIFT
        if self._labelled and faint and lone_rate * self.arl_ < _LONE_SHARE:
            caps = (_CAP_SHARE * threshold + charts.offset) / charts.gain
            head.cap = min(caps.min(), ROBUST_CAP)
        return JUST_ABOVE * (charts.gain * head.cap - charts.offset).max()

    def _start(self) -> FloatArray:
        """Return the state of a stream that is like the reference, and has no past."""
        mirrors = self._chart_table().mirror >= 0
        sums = np.zeros((len(mirrors), fields.SUM_FIELDS))
        named(sums, CUSUM).seen = fields.SETTLING_ROWS
        named(sums, CUSUM).correction[mirrors] = fields.SILENT
        recent = np.full(monitor.HISTORY * self.n_features_in_, np.nan)
        return np.concatenate([[0.0], self._baselines.ravel(), sums.ravel(), recent])

    def _new_state(self, training: Training, replay: bool) -> FloatArray:
        if self._labelled:
            training = training.before_and_after() or training
        state = self._start()
        baselines = monitor.state_parts(self._model, state)[0]
        regime = training.regime(replay)
        columns = monitor.model_parts(self._model)[0]
        move_baselines(columns, baselines, regime, training.reference)
        if not replay:
            # The lags come from the last training rows. Whether the next row really
            # follows them is unknown, so its variance stays as wide as without them.
            ahead, last = baselines.copy(), regime[-monitor.HISTORY :]
            relearn = bool(named(self._model, monitor.MODEL).relearn)
            standardise(columns, ahead, last, np.empty(last.shape), relearn)
            baselines[:, LAGS:] = ahead[:, LAGS:]
            table = named(baselines, BASELINE)
            table.latest = named(ahead, BASELINE).latest
            table.inflation = 2 * table.inflation - 1
        return state

    def _run_charts(
        self,
        state: FloatArray,
        values: FloatArray,
        threshold: float,
        scores: FloatArray,
        events: FloatArray,
    ) -> tuple[int, int]:
        """Advance over the first of ``values``; return the rows and events used."""
        if len(values) > 1:
            values = values[: monitor.block_rows(state, _BLOCK_ROWS)]
        ahead, innovations = monitor.look_ahead(self._model, state, values)
        evidence = self._evidence(innovations)
        if self._labelled:
            evidence = np.hstack([evidence, -evidence])
        return monitor.commit(
            self._model,
            state,
            values,
            ahead,
            innovations,
            np.ascontiguousarray(evidence.T),
            threshold,
            scores,
            events,
        )

    def _advance(
        self,
        state: FloatArray,
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        found, details = [], []
        # An explanation reads the state as it is at its alarm.
        events = np.empty(
            (1 if explain else min(len(scores), _MAX_EVENTS), monitor.EVENT_FIELDS)
        )
        done = 0
        while done < len(scores):
            used, count = self._run_charts(
                state, chunk.values[done:], threshold, scores[done:], events
            )
            events[:count, monitor.ROW] += done
            found.append(events[:count].copy())
            done += used
            if explain and count:
                span, chart = events[0, [monitor.SPAN, monitor.ALARMED]].astype(int)
                details.append(self._explain(state, span, chart))
        table = np.concatenate(found)
        rows = table[:, monitor.ROW].astype(np.int64)
        onsets = rows + 1 - table[:, monitor.SPAN].astype(np.int64)
        return Alarms(rows, onsets, table[:, monitor.SCORE], details)

    def _advance_row(
        self, state: FloatArray, row: FloatArray, threshold: float
    ) -> bool:
        events = np.empty((1, monitor.EVENT_FIELDS))
        return self._run_charts(state, row, threshold, np.empty(1), events)[1] > 0

    def _explain(self, state: FloatArray, span: int, chart: int) -> dict[str, Any]:
        """Explain the alarm that has just ended a change of ``span`` rows."""
        recent = monitor.state_parts(self._model, state)[2]
        return self._describe(recent, min(span, len(recent)), chart)

    def _describe(self, recent: FloatArray, span: int, chart: int) -> dict[str, Any]:
        """Explain an alarm of ``chart`` from the last ``span`` recent innovations."""
        z, kind = recent[-span:], self._kinds[chart]
        evidence = column_evidence(z)
        source = int(self._chart_table().source[chart])
        if source < len(evidence):
            # The chart has seen all rows since the onset, and more than two moments.
            evidence[source] = max(evidence[source], self.threshold_)
        leader = z[:, evidence.argmax()]
        if kind == "labelled":
            kind = moment_kind(leader)
        elif kind != "return":
            kind = step_kind(leader) or kind
        if "level" in kind and swings_both_ways(
            recent[-span - _LEAD_ROWS :, evidence.argmax()]
        ):
            kind = "spread up"
        return {"kind": kind, "columns": evidence}
