"""Stage two of `KLIEPDetector`: the fitted arrays, and a stream that runs on them."""

from typing import Any, NamedTuple

import numpy as np

from sktime_cpd._baseline.fitting import Baselines, fit_baselines
from sktime_cpd._baseline.kernels import BASELINE, COLUMN, standardise
from sktime_cpd._methods.kliep import stream
from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._stats.kinds import column_evidence, moment_kind
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._alarms import Alarms

# Normal rows kept for filling gaps: enough for variety, and few enough to save.
_DONORS = 256
# The forecast of a persistent series follows a step by at most this many scales a
# row. The windows need several large innovations, where a CUSUM needs two.
_LAG_CLIP = 2.0
# An explanation clips the reference here, and gives a tied one this least spread.
_BOUND, _LEAST_SPREAD = 4, 0.1


def present(rows: FloatArray) -> FloatArray:
    """Return the rows that have any value."""
    return rows[~np.isnan(rows).all(axis=1)]


def window_baselines(reference: FloatArray, order: int | str) -> Baselines:
    """Fit the baselines, with a spare lag for `baseline.follow`."""
    columns, start, response = fit_baselines(reference, order, True)
    named(columns, COLUMN).lag_bound = _LAG_CLIP
    columns, start = (np.pad(part, ((0, 0), (0, 1))) for part in (columns, start))
    return Baselines(columns, start, response)


def raw_baselines(reference: FloatArray, unit: float) -> Baselines:
    """Return baselines that only centre the columns, and divide all by one unit."""
    baselines = window_baselines(reference, 0)
    named(baselines.start, BASELINE).scale = unit
    return baselines


def draw_donors(
    innovations: FloatArray, raw: bool, rng: np.random.Generator
) -> FloatArray:
    """Return complete normal rows, from which gaps in other rows are filled."""
    order = rng.permutation(len(innovations))
    gaps = np.isnan(innovations[order]).sum(axis=1)
    donors = innovations[order[np.argsort(gaps, kind="stable")[:_DONORS]]]
    for column, source in zip(donors.T, innovations.T, strict=True):
        missing, known = np.isnan(column), source[~np.isnan(source)]
        column[missing] = rng.choice(known, missing.sum()) if len(known) else 0.0
    return donors if raw else stream.KNEE * np.arcsinh(donors / stream.KNEE)


class Model(NamedTuple):
    """What `stream` reads. A detector saves it as a plain tuple."""

    settings: FloatArray
    #: The fixed fields of the baselines.
    columns: FloatArray
    donors: FloatArray

    @property
    def setting(self) -> Record:
        """The settings by name."""
        return named(self.settings, fields.SETTINGS)

    def rows(
        self, innovations: FloatArray, latest: FloatArray | None = None
    ) -> FloatArray:
        """Return the rows that the windows would hold."""
        if latest is None:
            latest = np.zeros(int(self.setting.n_lagged))
        innovations = present(innovations)
        return stream.embed(self.settings, self.donors, innovations, latest, 0.0)

    def windows(self, rows: FloatArray) -> FloatArray:
        """Return windows whose reference is the last of ``rows``, with no test row."""
        windows = np.zeros(fields.window_size(self.settings))
        parts = fields.window_parts(self.settings, windows)
        kept = rows[-len(parts.history) :]
        parts.reference[:, : len(kept)] = kept.T
        named(windows, fields.COUNTERS).stored = len(kept)
        parts.history[:] = self.setting.usual
        return windows

    def state(
        self, baselines: FloatArray, regime: FloatArray, replay: bool
    ) -> FloatArray:
        """Return the state before the rows of ``regime`` if ``replay``, else after."""
        n_rows = int(self.setting.n_test + self.setting.n_reference)
        regime = present(regime)
        regime = np.ascontiguousarray(regime[:n_rows] if replay else regime[-n_rows:])
        latest = np.zeros(int(self.setting.n_lagged))
        ahead, innovations = baselines.copy(), np.empty(regime.shape)
        standardise(self.columns, ahead, regime, innovations, False)
        windows = self.windows(self.rows(innovations, latest))
        adapt = self.setting.adapt
        if not (adapt or replay):
            baselines = ahead
        head, ring = np.zeros(stream.HEAD), np.zeros(n_rows * len(baselines))
        state = np.concatenate(
            [head, baselines.ravel(), latest, self.columns.ravel(), ring, windows]
        )
        if adapt:
            # The windows fill as they do after an alarm, so that the ring does too.
            stream.restart(self.settings, self.columns, state)
            if not replay:
                stream.run_to_alarm(*self, state, regime, np.inf, np.empty(len(regime)))
                windows = stream.state_parts(self.settings, self.columns, state)[-1]
                named(windows, fields.COUNTERS).statistic = 0.0
        return state

    def advance(
        self,
        state: FloatArray,
        values: FloatArray,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        """Do what `OnlineDetector._advance` does."""
        windows = stream.state_parts(self.settings, self.columns, state)[-1]
        test, times, ratio, _, reference, *_ = fields.window_parts(
            self.settings, windows
        )
        rows, onsets, details, done = [], [], [], 0
        while done < len(scores):
            rest = values[done:]
            done += stream.run_to_alarm(*self, state, rest, threshold, scores[done:])
            if scores[done - 1] < 1:
                break
            counters = named(windows, fields.COUNTERS)
            count, stored = int(counters.count), int(counters.stored)
            first = count - fields.onset_rows(ratio[:count])
            rows.append(done - 1)
            onsets.append(done - 1 - int(times[count - 1] - times[first]))
            if explain:
                details.append(
                    self._describe(test.T[first:count], reference.T[:stored])
                )
            stream.restart(self.settings, self.columns, state)
        found = np.array([rows, onsets], dtype=np.int64)
        return Alarms(found[0], found[1], scores[found[0]], details)

    def _describe(self, changed: FloatArray, reference: FloatArray) -> dict[str, Any]:
        """Explain an alarm by how the changed rows stand against the reference."""
        changed = stream.unembed(self.settings, changed, len(self.columns))
        reference = stream.unembed(self.settings, reference, len(self.columns))
        middle = np.median(reference, axis=0)
        residuals = np.clip(reference - middle, -_BOUND, _BOUND)
        spread = residuals.std(axis=0)
        z = (changed - middle - residuals.mean(axis=0)) / np.maximum(
            spread, _LEAST_SPREAD
        )
        # A column that was constant and still is has not become narrower.
        evidence = column_evidence(z) * (spread + np.abs(z).max(axis=0) > 1e-6)
        return {"kind": moment_kind(z[:, evidence.argmax()]), "columns": evidence}
