"""Change detection by the density ratio of two sliding windows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sktime_cpd._baseline.fitting import move_baselines
from sktime_cpd._exports import public
from sktime_cpd._methods.kliep import windows as fields
from sktime_cpd._methods.kliep.calibration import (
    least_threshold,
    simulate_windows,
    trace,
)
from sktime_cpd._methods.kliep.model import (
    Model,
    draw_donors,
    present,
    raw_baselines,
    window_baselines,
)
from sktime_cpd._methods.kliep.selection import (
    SAMPLE_ROWS,
    as_grid_search,
    best_params,
    read_pickled,
    samples,
    search_kernel,
)
from sktime_cpd._methods.kliep.settings import (
    N_BASIS,
    candidates,
    check_settings,
    new_settings,
    warn_of_short_windows,
)
from sktime_cpd._methods.kliep.stream import restart, run_to_alarm
from sktime_cpd._stats.layout import width
from sktime_cpd._stats.series import robust_scale
from sktime_cpd._typing import FloatArray, RunLength, Seed
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._training import Training
from sktime_cpd.calibration import Calibration
from sktime_cpd.calibration._threshold import (
    CALIBRATION_ROWS,
)


@public("sktime_cpd")
class KLIEPDetector(OnlineDetector):
    """Detect any change of distribution, by the density ratio of two windows.

    At each row, `ratio.KLIEP` is fitted to the newest rows (the test window) over
    the rows before them (the reference window). The statistic is the sum of the log
    ratio over the test window. No family of distributions is assumed.

    The defaults are for changes that last. For anomalies of a few rows, as in service
    metrics, use ``window=2, min_support=0, sigma=1``.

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
        The number of centres (b) or its candidates. They are the newest rows of
        the numerator's window, so there are at most as many as it has rows.
    min_support : float, default=1.0
        The least number of reference rows that a kernel is taken to cover. More
        makes short bursts of outliers count for less. With the paper's 0, one row far
        from the reference can alarm.
    fit_intercept : bool, default=True
        Whether the constant 1 is a basis function. The paper has none.
    numerator : {"test", "reference"}, default="test"
        The window whose density is the ratio's numerator. The paper's equations
        have the reference.
    preprocess : bool, default=True
        Whether rows are whitened, standardised and compressed. If False, they enter
        the windows as they are, as in the paper, and ``sigma`` is in their units.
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
        The width in use, in the units of ``sigma``.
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

    _reads_time = False
    _model: tuple[FloatArray, ...]
    _search: Any

    def __init__(
        self,
        *,
        arl: RunLength = 10_000,
        threshold: float | None = None,
        window: int = 35,
        reference_window: int = 250,
        sigma: float | Sequence[float] = (0.5, 0.7, 1.0, 1.4),
        n_basis: int | Sequence[int] = N_BASIS,
        min_support: float = 1.0,
        fit_intercept: bool = True,
        numerator: str = "test",
        preprocess: bool = True,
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
        self.fit_intercept = fit_intercept
        self.numerator = numerator
        self.preprocess = preprocess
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

        It is built from the stored scores, so a saved monitor holds nothing of
        scikit-learn's.
        """
        self.check_is_fitted()
        return self._search and as_grid_search(self._search)

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version == 1 and self._is_fitted:
            settings, *rest = self._model
            missing = width(fields.SETTINGS) - len(settings)
            self._model = (np.pad(settings, (0, missing)), *rest)
            self._search = read_pickled(self._search.tobytes())

    def _check_params(self) -> None:
        super()._check_params()
        check_settings(self)

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        unit = 1.0
        if self.preprocess:
            baselines = window_baselines(training.reference, self.ar_order)
        else:
            unit = max(map(robust_scale, training.reference.T)) or unit
            baselines = raw_baselines(training.reference, unit)
        normal = present(baselines.innovations(training.reference))[-CALIBRATION_ROWS:]
        n_varying = sum(robust_scale(column) > 0 for column in normal.T)
        settings = new_settings(self, n_varying, unit)
        donors = draw_donors(normal, not self.preprocess, rng)
        model = Model(settings, baselines.columns, donors)
        if not n_varying:
            # Any threshold keeps a constant quiet; take one that suits noise too.
            normal = np.zeros((SAMPLE_ROWS, self.n_features_in_))
            normal[:, 0] = rng.normal(size=SAMPLE_ROWS)

        grid, self._search = candidates(self), None
        best = {name: values[0] for name, values in grid.items()}
        if len(grid["sigma"]) * len(grid["n_basis"]) > 1:
            innovations = samples(training, baselines, normal)
            self._search = search_kernel(model, innovations, grid, rng)
            best = best_params(self._search)
        self.sigma_, self.n_basis_ = best["sigma"], best["n_basis"]
        model.setting.sigma = self.sigma_ * model.setting.radius
        model.setting.n_basis = self.n_basis_
        if self.rule == "two-sided":
            n_rows = min(len(normal), SAMPLE_ROWS)
            model.setting.usual = trace(model, normal[-n_rows:], n_rows).mean()
            model.setting.two_sided = True
        self._model, self._baselines = tuple(model), baselines.start

        def calibrate() -> Calibration:
            calibration = simulate_windows(model, normal, self.arl_, rng)
            floor = least_threshold(model, self.arl_)
            state = model.state(baselines.start, training.reference, replay=True)
            calibration = self._backtest(calibration, state, training.reference, floor)
            warn_of_short_windows(self, calibration.threshold)
            return calibration

        return calibrate

    def _new_state(self, training: Training, replay: bool) -> FloatArray:
        model, regime = Model(*self._model), training.regime(replay)
        baselines = self._baselines.copy()
        if self.preprocess:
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
