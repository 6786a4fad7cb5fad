"""Change detection by the density ratio of two sliding windows."""

import pickle
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sktime_cpd._baseline.fitting import move_baselines
from sktime_cpd._exports import public
from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._methods.kliep.calibration import (
    outlier_bound,
    simulate_windows,
    trace,
)
from sktime_cpd._methods.kliep.model import (
    Model,
    draw_donors,
    present,
    window_baselines,
)
from sktime_cpd._methods.kliep.selection import SAMPLE_ROWS, samples, search_kernel
from sktime_cpd._methods.kliep.stream import restart, run_to_alarm
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._stats.autoregression import check_order
from sktime_cpd._stats.layout import named, width
from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray, RunLength, Seed
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training
from sktime_cpd.calibration import Calibration
from sktime_cpd.calibration._threshold import (
    CALIBRATION_ROWS,
    JUST_ABOVE,
    OUTLIER_PROOF_ARL,
)

# A lower threshold, in nats, would alarm on the solver's own error.
_LEAST_THRESHOLD = 0.01
# Bounds on the settings, which keep a row's time and a state's memory reasonable.
_MAX_WINDOW, _MAX_REFERENCE, _MAX_LAGS, _MAX_CELLS = 2_000, 100_000, 100, 10**7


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
    arl : float or duration, default=10_000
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
    calibration : {"fixed", "online"}, default="fixed"
        "online" raises the threshold while alarms come faster than ``arl`` allows.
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
        arl: RunLength = 10_000,
        threshold: float | None = None,
        window: int = 35,
        reference_window: int = 250,
        sigma: float | Sequence[float] = (0.5, 0.7, 1.0, 1.4),
        n_basis: int | Sequence[int] = (5, 10),
        min_support: float = 1.0,
        rule: str = "direct",
        lags: int = 0,
        ar_order: int | str = "auto",
        calibration: str = "fixed",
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
        self.calibration = calibration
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
        check_order(self.ar_order)
        n_lagged = self.n_features_in_ * (self.lags + 1)
        if n_lagged * (self.window + n_reference) > _MAX_CELLS:
            raise ValueError(
                f"The windows may hold at most {_MAX_CELLS:,} numbers. Lower lags or "
                "reference_window, or watch fewer columns."
            )

    def _new_settings(self, n_varying: int) -> FloatArray:
        """Return the settings, but for those that stage one selects."""
        settings = np.zeros(width(fields.SETTINGS))
        setting = named(settings, fields.SETTINGS)
        n_lagged = self.n_features_in_ * (self.lags + 1)
        setting.n_lagged = n_lagged
        setting.width = n_lagged + (n_lagged > 1)
        setting.n_test = self.window
        setting.n_reference = self.reference_window
        setting.support = self.min_support
        setting.adapt = self.after_alarm == "adapt"
        # Unlike a median distance, the norm of standardised rows is not 0 for ties.
        setting.radius = np.sqrt(max(n_varying, 1) * (self.lags + 1))
        return settings

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        baselines = window_baselines(training.reference, self.ar_order)
        normal = present(baselines.innovations(training.reference))[-CALIBRATION_ROWS:]
        n_varying = sum(robust_scale(column) > 0 for column in normal.T)
        settings, donors = self._new_settings(n_varying), draw_donors(normal, rng)
        model = Model(settings, baselines.columns, donors)
        if not n_varying:
            # Any threshold keeps a constant quiet; take one that suits noise too.
            normal = np.zeros((SAMPLE_ROWS, self.n_features_in_))
            normal[:, 0] = rng.normal(size=SAMPLE_ROWS)

        grid, search = self._candidates(), None
        best = {name: candidates[0] for name, candidates in grid.items()}
        if len(grid["sigma"]) * len(grid["n_basis"]) > 1:
            search = search_kernel(
                model, samples(training, baselines, normal), grid, rng
            )
            best = search.best_params_
        self._search = np.frombuffer(pickle.dumps(search), np.uint8).copy()
        self.sigma_, self.n_basis_ = best["sigma"], best["n_basis"]
        model.setting.sigma = self.sigma_ * model.setting.radius
        model.setting.n_basis = self.n_basis_
        if self.rule == "two-sided":
            model.setting.usual = trace(model, normal[-SAMPLE_ROWS:]).mean()
            model.setting.two_sided = True
        self._model, self._baselines = tuple(model), baselines.start

        def calibrate() -> Calibration:
            calibration = simulate_windows(model, normal, self.arl_, rng)
            floor = _LEAST_THRESHOLD
            if self.arl_ >= OUTLIER_PROOF_ARL:
                floor = JUST_ABOVE * outlier_bound(settings)
            state = model.state(baselines.start, training.reference, replay=True)
            calibration = self._backtest(calibration, state, training.reference, floor)
            self._warn_of_short_windows(calibration.threshold)
            return calibration

        return calibrate

    def _warn_of_short_windows(self, threshold: float) -> None:
        if threshold > self.window * np.log(self.reference_window / self.min_support):
            problem = "no change can reach the threshold that arl asks for"
        elif self.after_alarm == "reset" and self.reference_window < 3 * self.window:
            problem = "a reference that 'reset' holds still alarms more often than arl"
        else:
            return
        warnings.warn(
            f"With window={self.window} and reference_window={self.reference_window}, "
            f"{problem}. Use longer windows, the reference at least thrice the other.",
            stacklevel=2,
        )

    def _new_state(self, training: Training, replay: bool) -> FloatArray:
        model, regime = Model(*self._model), training.regime(replay)
        baselines = self._baselines.copy()
        move_baselines(model.columns, baselines, regime, training.reference)
        return model.state(baselines, regime, replay)

    def _advance(
        self,
        state: FloatArray,
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        model = Model(*self._model)
        return model.advance(state, chunk.values, threshold, scores, explain)

    def _advance_row(
        self, state: FloatArray, row: FloatArray, threshold: float
    ) -> bool:
        settings, columns, donors = self._model
        score = np.empty(1)
        run_to_alarm(settings, columns, donors, state, row, threshold, score)
        if score[0] < 1:
            return False
        restart(settings, columns, state)
        return True

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's estimator checks."""
        small = {"window": 8, "reference_window": 20, "n_basis": 4}
        return [
            {"arl": 50, "sigma": (0.7, 1.4), **small},
            {"threshold": 4.0, "sigma": 1.0, "rule": "two-sided", "lags": 1, **small},
        ]
