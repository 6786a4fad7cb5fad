"""Change detection by the density ratio of two sliding windows."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sktime_cpd._base.alarms import Alarms
from sktime_cpd._base.detector import OnlineDetector
from sktime_cpd._base.inputs import Chunk
from sktime_cpd._base.training import Training
from sktime_cpd._detectors import kliep_model as model
from sktime_cpd._detectors.baselines import Baselines, fit_baselines, move_baselines
from sktime_cpd._detectors.describe import column_evidence, moment_kind
from sktime_cpd._detectors.kliep_selection import (
    SAMPLE_ROWS,
    injected_changes,
    search_kernel,
)
from sktime_cpd._exports import public
from sktime_cpd._kernels import kliep_stream as stream
from sktime_cpd._kernels import kliep_windows as fields
from sktime_cpd._kernels.baseline import standardise
from sktime_cpd._kernels.series import robust_scale
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._typing import FloatArray, Seed
from sktime_cpd.calibration import Calibration

_MAX_WINDOW, _MAX_REFERENCE, _MAX_LAGS, _MAX_CELLS = 2_000, 100_000, 100, 10**7
_CALIBRATION_ROWS = 50_000


def _grid(name: str, value: Any, **limits: Any) -> list:
    candidates = list(value) if np.ndim(value) == 1 and len(value) else [value]
    for candidate in candidates:
        check_number(name, candidate, **limits)
    return candidates


@public("sktime_cpd")
class KLIEPDetector(OnlineDetector):
    """Detect any change of distribution, by the density ratio of two windows.

    At each row, `ratio.KLIEP` is fitted to the newest rows (the test window) over
    the rows before them (the reference window). The statistic is the sum of the log
    ratio over the test window. No family of distributions is assumed.

    Parameters
    ----------
    arl : float, default=10_000
        Target mean number of rows between false alarms.
    threshold : float, default=None
        A threshold in nats (T), which replaces calibration.
    window : int, default=35
        Rows in the test window, 2 to 2,000. More find smaller changes, later.
    reference_window : int, default=250
        Rows in the reference window, 10 to 100,000.
    sigma : float or sequence of float, default=(0.5, 0.7, 1.0, 1.4)
        The kernels' width or its candidates, in units of the data's scale.
    n_basis : int or sequence of int, default=(5, 10)
        The number of centres (b) or its candidates. They are the newest rows, so
        more than ``window`` count as ``window``.
    min_support : float, default=1.0
        The least number of reference rows that a kernel is taken to cover. More
        makes short bursts of outliers count for less.
    rule : {"direct", "two-sided"}, default="direct"
        Whether the sum is compared with the threshold, or its distance from its
        mean over the last ``reference_window`` rows is, as in the paper.
    lags : int, default=0
        Earlier rows joined to each row, so that a change of dynamics shows.
    ar_order : int or "auto", default="auto"
        Lags of the autoregression that is first removed from each column; "auto"
        chooses up to 8 by BIC.
    after_alarm : {"adapt", "reset"}, default="adapt"
        Whether the new regime becomes normal, or alarms repeat while it lasts.
    report : {"alarm", "onset"}, default="alarm"
        Whether ``ilocs`` holds the alarm's row or the estimated first changed row.
    random_state : int, Generator, RandomState or None, default=None
        Seed of the search and the calibration. None is a fixed seed.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    threshold_ : float
        The threshold in use.
    arl_interval_ : tuple of float
        A 90% interval for the true run length; NaN if ``threshold`` was given.
    sigma_ : float
        The width in use, in units of the data's scale.
    n_basis_ : int
        The number of centres in use.
    n_features_in_ : int
        Columns seen in ``fit``.

    References
    ----------
    Oblakova and Kasupovich, "Implementation of the Kullback-Leibler procedure to the
    change point problem to time series of various nature".

    Examples
    --------
    The level and the variance stay as they are, but one mode becomes two.

    >>> import numpy as np
    >>> from sktime_cpd import KLIEPDetector
    >>> rng = np.random.default_rng(0)
    >>> x = np.append(rng.normal(size=1500), rng.choice([-1.0, 1.0], 300))
    >>> detector = KLIEPDetector(sigma=0.3).fit(x[:1000])
    >>> detector.explain(x)[["alarm", "onset", "kind"]]
       alarm  onset   kind
    0   1518   1500  shape
    """

    def __init__(
        self,
        *,
        arl: float = 10_000,
        threshold: float | None = None,
        window: int = 35,
        reference_window: int = 250,
        sigma: float | Sequence[float] = (0.5, 0.7, 1.0, 1.4),
        n_basis: int | Sequence[int] = (5, 10),
        min_support: float = 1.0,
        rule: str = "direct",
        lags: int = 0,
        ar_order: int | str = "auto",
        after_alarm: str = "adapt",
        report: str = "alarm",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.arl = arl
        self.threshold = threshold
        self.window = window
        self.reference_window = reference_window
        self.sigma = sigma
        self.n_basis = n_basis
        self.min_support = min_support
        self.rule = rule
        self.lags = lags
        self.ar_order = ar_order
        self.after_alarm = after_alarm
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    @property
    def search_(self) -> Any:
        """The ``GridSearchCV`` of stage one, or None if there was one candidate.

        It is stored as bytes, so that a saved monitor still opens when the inside
        of scikit-learn has changed.
        """
        self.check_is_fitted()
        return pickle.loads(self._search.tobytes())

    def _candidates(self) -> dict[str, list]:
        sigmas = _grid("sigma", self.sigma, low=1e-6, high=1e6)
        counts = _grid("n_basis", self.n_basis, low=1, integer=True)
        return {
            "sigma": [float(sigma) for sigma in sigmas],
            "n_basis": sorted({int(min(count, self.window)) for count in counts}),
        }

    def _check_params(self) -> None:
        super()._check_params()
        check_number("window", self.window, 2, _MAX_WINDOW, integer=True)
        n_reference = self.reference_window
        check_number(
            "reference_window",
            n_reference,
            fields.MIN_REFERENCE_ROWS,
            _MAX_REFERENCE,
            integer=True,
        )
        self._candidates()
        check_number("min_support", self.min_support, 1e-6, n_reference / 2)
        check_choice("rule", self.rule, ("direct", "two-sided"))
        check_number("lags", self.lags, 0, _MAX_LAGS, integer=True)
        if not (isinstance(self.ar_order, str) and self.ar_order == "auto"):
            name = "ar_order, unless 'auto',"
            check_number(name, self.ar_order, 0, _MAX_LAGS, integer=True)
        if self._width * (self.window + n_reference) > _MAX_CELLS:
            raise ValueError(
                f"The windows may hold at most {_MAX_CELLS:,} numbers. Lower lags or "
                "reference_window, or watch fewer columns."
            )

    @property
    def _width(self) -> int:
        return self.n_features_in_ * (self.lags + 1)

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        baselines = fit_baselines(training.reference, self.ar_order, True)
        self._columns_model, self._baselines = baselines.columns, baselines.start
        self._adapt = self.after_alarm == "adapt"
        normal = baselines.innovations(training.reference)
        normal = model.present(normal)[-_CALIBRATION_ROWS:]
        self._donors = model.draw_donors(normal, rng)
        varying = sum(robust_scale(column) > 0 for column in normal.T)
        if not varying:
            # Any threshold keeps a constant quiet; take one that suits noise too.
            normal = np.zeros((SAMPLE_ROWS, normal.shape[1]))
            normal[:, 0] = rng.normal(size=SAMPLE_ROWS)
        # Standardised columns have a known scale, which ties cannot make 0.
        scale = np.sqrt(max(varying, 1) * (self.lags + 1))
        self._select(training, baselines, normal, scale, rng)

        sizes = [self._width, self.window, self.reference_window, self.n_basis_]
        settings = np.array([*sizes, self.sigma_ * scale, self.min_support, False])
        rows = model.window_rows(normal[-SAMPLE_ROWS:], self._donors, self._width)
        self._usual = 0.0
        if self.rule == "two-sided":
            self._usual = float(np.median(model.trace(settings, rows)))
            settings[fields.TWO_SIDED] = True
        self._settings = settings

        def calibrate() -> Calibration:
            shortest = min(fields.MIN_TEST_ROWS, self.window)
            blind = shortest + self._adapt * fields.MIN_REFERENCE_ROWS
            calibration = model.simulate_windows(
                settings, normal, self._donors, self._usual, self.arl, blind, rng
            )
            floor = 1.001 * model.outlier_bound(settings) if self.arl >= 100 else 0.01
            state = self._start(self._baselines, training.reference, replay=True)
            return self._backtest(calibration, state, training.reference, floor)

        return calibrate

    def _select(
        self,
        training: Training,
        baselines: Baselines,
        normal: FloatArray,
        scale: float,
        rng: np.random.Generator,
    ) -> None:
        """Choose the width and the number of centres."""
        grid, search = self._candidates(), None
        best = {name: candidates[0] for name, candidates in grid.items()}
        if len(grid["sigma"]) * len(grid["n_basis"]) > 1:
            samples = [normal, *injected_changes(normal[-SAMPLE_ROWS:])]
            if labelled := training.before_and_after():
                innovations = baselines.innovations(training.chunk.values)
                changed = labelled.labels.regimes != 0
                samples = [innovations[~changed], innovations[changed]]
            first, *others = (
                model.window_rows(sample, self._donors, self._width)[-SAMPLE_ROWS:]
                / scale
                for sample in samples
            )
            sizes = self.window, self.reference_window
            search = search_kernel(first, others, grid, sizes, self.min_support, rng)
            best = search.best_params_
        self.sigma_, self.n_basis_ = best["sigma"], best["n_basis"]
        self._search = np.frombuffer(pickle.dumps(search), np.uint8).copy()

    def _start(
        self, baselines: FloatArray, regime: FloatArray, replay: bool
    ) -> FloatArray:
        """Return the state before the rows of ``regime`` if ``replay``, else after."""
        n_rows = self.reference_window + self.window
        regime = model.present(regime)
        regime = np.ascontiguousarray(regime[:n_rows] if replay else regime[-n_rows:])
        rows, latest = np.empty((0, self._width)), np.zeros(self._width)
        if not self._adapt:
            ahead, innovations = baselines.copy(), np.empty(regime.shape)
            standardise(self._columns_model, ahead, regime, innovations, False)
            rows = model.window_rows(innovations, self._donors, self._width)
            if len(rows) and not replay:
                baselines, latest = ahead, rows[-1]
        ring = np.zeros(n_rows * self.n_features_in_)
        windows = model.filled_windows(self._settings, rows, self._usual)
        head = np.zeros(stream.HEAD)
        state = np.concatenate([head, baselines.ravel(), latest, ring, windows])
        if self._adapt:
            self._restart(state)
            if not replay:
                self._run_to_alarm(state, regime, np.inf, np.empty(len(regime)))
        return state

    def _new_state(self, training: Training, replay: bool) -> FloatArray:
        regime, baselines = training.regime(replay), self._baselines.copy()
        move_baselines(self._columns_model, baselines, regime, training.reference)
        return self._start(baselines, regime, replay)

    def _run_to_alarm(
        self, state: FloatArray, values: FloatArray, threshold: float, out: FloatArray
    ) -> int:
        fitted = self._settings, self._columns_model, self._baselines, self._donors
        return stream.run_to_alarm(*fitted, self._adapt, state, values, threshold, out)

    def _restart(self, state: FloatArray) -> None:
        stream.restart(self._settings, self._baselines, self._adapt, state)

    def _advance(
        self, state: FloatArray, chunk: Chunk, scores: FloatArray, explain: bool
    ) -> Alarms:
        windows = stream.state_parts(self._settings, self._baselines, state)[3]
        test, times, ratio, _, reference, *_ = fields.window_parts(
            self._settings, windows
        )
        rows, onsets, details, done = [], [], [], 0
        while done < len(scores):
            done += self._run_to_alarm(
                state, chunk.values[done:], self.threshold_, scores[done:]
            )
            if scores[done - 1] < 1:
                break
            count, stored = windows[[fields.COUNT, fields.STORED]].astype(int)
            first = count - fields.onset_rows(ratio[:count])
            rows.append(done - 1)
            onsets.append(done - 1 - int(times[count - 1] - times[first]))
            if explain:
                n_columns = self.n_features_in_
                new, old = test[:n_columns, first:count], reference[:n_columns, :stored]
                details.append(_describe(new.T, old.T))
            self._restart(state)
        found = np.array([rows, onsets], dtype=np.int64)
        return Alarms(found[0], found[1], scores[found[0]], details)

    def _advance_row(self, state: FloatArray, row: FloatArray) -> bool:
        score = np.empty(1)
        self._run_to_alarm(state, row, self.threshold_, score)
        if score[0] < 1:
            return False
        self._restart(state)
        return True

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's estimator checks."""
        small = {"window": 8, "reference_window": 20, "n_basis": 4}
        return [
            {"arl": 50, "sigma": (0.7, 1.4), **small},
            {"threshold": 4.0, "sigma": 1.0, "rule": "two-sided", "lags": 1, **small},
        ]


def _describe(changed: FloatArray, reference: FloatArray) -> dict[str, Any]:
    """Explain an alarm by how the changed rows stand against the reference window."""
    changed, reference = (
        stream.KNEE * np.sinh(x / stream.KNEE) for x in (changed, reference)
    )
    middle = np.median(reference, axis=0)
    spread = np.clip(reference - middle, -4, 4).std(axis=0)
    z = (changed - middle) / np.maximum(spread, 0.1)
    evidence = column_evidence(z) * ((spread > 0) | z.any(axis=0))
    return {"kind": moment_kind(z[:, evidence.argmax()]), "columns": evidence}
