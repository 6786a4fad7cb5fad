"""CUSUM on the errors of an LSTM forecaster."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktime_cpd._baseline.fitting import fit_baselines
from sktime_cpd._cusum.charts import gaussian_evidence
from sktime_cpd._cusum.detector import CUSUMDetector
from sktime_cpd._cusum.gaussian_charts import gaussian_charts
from sktime_cpd._cusum.monitor import HISTORY
from sktime_cpd._cusum.samples import for_training, held_out, with_past
from sktime_cpd._exports import public
from sktime_cpd._neural.forward import BOUND, lstm_forecasts
from sktime_cpd._params import check_number
from sktime_cpd._typing import Float32Array, FloatArray, RunLength, Seed
from sktime_cpd.base._training import Training
from sktime_cpd.calibration import Calibration

# More windows than this lengthen the training without improving so small a network.
_MAX_WINDOWS = 10_000
# Calibration needs unseen rows as much as the network needs rows to learn from.
_HELD_OUT = 0.5
# The errors' spread over the innovations' is padded and bounded, for constant columns.
_PAD, _SCALE_RANGE = 0.01, (0.05, 2.0)


def _inputs(innovations: FloatArray) -> Float32Array:
    """Return (column, time) for the network, with gaps as 0 and outliers bounded."""
    bounded = np.nan_to_num(innovations).clip(-BOUND, BOUND)
    return bounded.T.astype(np.float32, order="C")


@public("sktime_cpd")
class LSTMCUSUM(CUSUMDetector):
    """Detect changes in the errors of an LSTM that forecasts the next row.

    The LSTM forecasts what each column's autoregression leaves, from the recent
    rows of all columns. Its errors go to the charts of `GaussianCUSUM`, calibrated
    on rows that it was not trained on. ``y`` only selects the reference.

    Parameters
    ----------
    arl : float or duration, default=10_000
        Target mean number of rows between false alarms, over all columns and charts.
    threshold : float, default=None
        A threshold in nats, which replaces calibration.
    window : int, default=24
        Rows that a forecast looks back, up to 64.
    hidden : int, default=16
        Units of the LSTM.
    max_epochs : int, default=15
        Training stops sooner when the validation loss no longer falls.
    lr : float, default=0.01
        The first learning rate.
    min_shift : float, default=1.0
        The smallest shift of interest, in standard deviations.
    ar_order : int or "auto", default="auto"
        Lags of the autoregression. 0 leaves all forecasting to the LSTM.
    robust : bool, default=True
        Estimate the baseline robustly, and bound each row's evidence.
    calibration : {"fixed", "online"}, default="fixed"
        "online" raises the threshold while alarms come faster than ``arl`` allows.
    after_alarm : {"adapt", "reset"}, default="adapt"
        Whether the new regime becomes normal, or alarms repeat while it lasts.
    report : {"alarm", "onset"}, default="alarm"
        Whether ``ilocs`` holds the alarm's row or the estimated first changed row.
    random_state : int, Generator, RandomState or None, default=None
        Seed of the training and the calibration. None is a fixed seed.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    threshold_ : float
        The threshold in use.
    arl_interval_ : tuple of float
        A 90% interval for the true run length; NaN if ``threshold`` was given.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import LSTMCUSUM
    >>> x = np.random.default_rng(0).normal(size=1000)
    >>> x[900:] += 4
    >>> LSTMCUSUM().fit(x[:800]).explain(x)[["onset", "kind"]]
       onset      kind
    0    900  level up
    """

    _max_columns = 200
    _min_rows = 20

    def __init__(
        self,
        *,
        arl: RunLength = 10_000,
        threshold: float | None = None,
        window: int = 24,
        hidden: int = 16,
        max_epochs: int = 15,
        lr: float = 0.01,
        min_shift: float = 1.0,
        ar_order: int | str = "auto",
        robust: bool = True,
        calibration: str = "fixed",
        after_alarm: str = "adapt",
        report: str = "alarm",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.arl = arl
        self.threshold = threshold
        self.window = window
        self.hidden = hidden
        self.max_epochs = max_epochs
        self.lr = lr
        self.min_shift = min_shift
        self.ar_order = ar_order
        self.robust = robust
        self.calibration = calibration
        self.after_alarm = after_alarm
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def _check_params(self) -> None:
        super()._check_params()
        check_number("window", self.window, 1, HISTORY, integer=True)
        check_number("hidden", self.hidden, 1, 1024, integer=True)
        check_number("max_epochs", self.max_epochs, 1, integer=True)
        check_number("lr", self.lr, 0, strict=True)
        check_number("min_shift", self.min_shift, 0, 1_000, strict=True)

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        from sktime_cpd._methods.lstm.training import fit_forecaster

        baselines = fit_baselines(training.reference, self.ar_order, self.robust)
        normal = baselines.innovations(training.reference)
        unseen = held_out(normal, _HELD_OUT)
        taught = np.flatnonzero(~unseen & ~np.isnan(normal).all(axis=1))[-_MAX_WINDOWS:]
        inputs = _inputs(with_past(for_training(normal))[HISTORY - self.window :]).T
        windows = sliding_window_view(inputs, self.window + 1, axis=0)[taught]
        self._gates, self._head = fit_forecaster(
            windows.transpose(0, 2, 1),
            self.hidden,
            self.lr,
            self.max_epochs,
            int(rng.integers(2**31)),
            self.verbose,
        )
        self._scale = np.ones(self.n_features_in_)
        errors = self._in_blocks(self._errors, normal, unseen)
        before, after = (_inputs(z).std(axis=1) for z in (normal[unseen], errors))
        ratio = (after + _PAD) / (before + _PAD)
        self._scale = np.clip(ratio, *_SCALE_RANGE).astype(float)
        kinds, self._charts = gaussian_charts(
            baselines, errors / self._scale, self.min_shift, self.robust
        )
        evidence = self._evidence_of(normal, unseen)
        return self._assemble(
            training, baselines, kinds, self._charts, evidence, rng, unseen=unseen
        )

    def _errors(self, innovations: FloatArray) -> FloatArray:
        inputs = _inputs(innovations[HISTORY - self.window :])
        forecasts = lstm_forecasts(self._gates, self._head, inputs, self.window)
        return np.ascontiguousarray((innovations[HISTORY:] - forecasts.T) / self._scale)

    def _evidence(self, innovations: FloatArray) -> FloatArray:
        return gaussian_evidence(self._charts, self._errors(innovations)).T

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's estimator checks."""
        small = {"max_epochs": 1, "window": 3, "hidden": 2}
        return [{"arl": 100, **small}, {"threshold": 4.0, "ar_order": 0, **small}]
