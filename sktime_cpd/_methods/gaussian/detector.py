"""CUSUM on Gaussian log-likelihood ratios."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sktime_cpd._baseline.fitting import fit_baselines
from sktime_cpd._cusum import charts as fields
from sktime_cpd._cusum import monitor
from sktime_cpd._cusum.detector import CUSUMDetector, new_charts
from sktime_cpd._cusum.gaussian_charts import gaussian_charts
from sktime_cpd._cusum.samples import labelled_classes
from sktime_cpd._exports import public
from sktime_cpd._methods.gaussian import multiscale
from sktime_cpd._methods.gaussian.ratio import (
    cross_fitted_ratio,
    fit_gaussians,
    gaussian_ratio,
)
from sktime_cpd._methods.gaussian.spikes import spike_charts
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._typing import FloatArray, RunLength, Seed
from sktime_cpd.base._training import Training
from sktime_cpd.calibration import Calibration
from sktime_cpd.calibration._cusum import Counter, cusum_counter
from sktime_cpd.calibration._threshold import CALIBRATION_ROWS

# With min_shift=0, the CUSUMs look for this shift, and the windows for smaller ones.
_CHART_SHIFT = 1.0
# A spike is then one size among many, and gets only this share of the false alarms.
_SPIKES_AMONG_SIZES = 0.1


@public("sktime_cpd")
class GaussianCUSUM(CUSUMDetector):
    """Detect changes of level and spread, with a calibrated false-alarm rate.

    Each column is reduced to standardised innovations of an autoregression, and
    watched by CUSUMs for a higher and lower level and a wider and narrower spread.
    With several columns, their sum is watched too. With labels, the CUSUM runs on
    the ratio of the Gaussians fitted before and after the change.

    Parameters
    ----------
    arl : float or duration, default=10_000
        Target mean number of rows between false alarms, over all columns and charts.
    threshold : float, default=None
        A threshold in nats (h), which replaces calibration.
    min_shift : float, default=1.0
        The smallest shift of interest, in standard deviations (2k). The spread
        charts look for a factor of ``1 + min_shift``. 0 watches shifts of every
        size, in one column or in many with any signs, and the spread as 1 does.
    direction : {"both", "up", "down"}, default="both"
        Which way the level or the spread has to move.
    spread : bool, default=True
        Whether to watch the spread.
    spikes : bool, default=False
        Whether one extreme row alarms by itself. Half of the false alarms go to that,
        or a tenth with ``min_shift=0``.
    ar_order : int or "auto", default="auto"
        Lags of the autoregression; "auto" chooses up to 8 by BIC.
    robust : bool, default=True
        Estimate the baseline robustly, bound each row's evidence so that one
        outlier cannot alarm, fit the charts to the reference's distribution, and
        add a chart for large steps. False gives the plain Gaussian ratio.
    supervised : bool, default=True
        Whether to learn the change that ``y`` labels. If False, ``y`` only selects
        the reference.
    calibration : {"fixed", "online"}, default="fixed"
        "online" raises the threshold while alarms come faster than ``arl`` allows.
    after_alarm : {"adapt", "reset"}, default="adapt"
        Whether the new regime becomes normal, or alarms repeat while it lasts.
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

    References
    ----------
    Page, "Continuous Inspection Schemes".

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import GaussianCUSUM
    >>> x = np.random.default_rng(0).normal(size=1000)
    >>> x[900:] += 3
    >>> detector = GaussianCUSUM().fit(x[:800])
    >>> detector.explain(x)[["alarm", "onset", "kind"]]
       alarm  onset      kind
    0    902    900  level up
    """

    #: The fitted windows, if ``min_shift`` is 0 and there is no labelled change.
    _windows: FloatArray | None = None

    def __init__(
        self,
        *,
        arl: RunLength = 10_000,
        threshold: float | None = None,
        min_shift: float = 1.0,
        direction: str = "both",
        spread: bool = True,
        spikes: bool = False,
        ar_order: int | str = "auto",
        robust: bool = True,
        supervised: bool = True,
        calibration: str = "fixed",
        after_alarm: str = "adapt",
        report: str = "alarm",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.arl = arl
        self.threshold = threshold
        self.min_shift = min_shift
        self.direction = direction
        self.spread = spread
        self.spikes = spikes
        self.ar_order = ar_order
        self.robust = robust
        self.supervised = supervised
        self.calibration = calibration
        self.after_alarm = after_alarm
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    @property
    def _spike_share(self) -> float:  # type: ignore[override]
        return CUSUMDetector._spike_share if self.min_shift else _SPIKES_AMONG_SIZES

    def _check_params(self) -> None:
        super()._check_params()
        check_number("min_shift", self.min_shift, 0, 1_000)
        check_choice("direction", self.direction, ("both", "up", "down"))
        check_choice("spread", self.spread, (True, False))
        check_choice("spikes", self.spikes, (True, False))
        check_choice("supervised", self.supervised, (True, False))

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        labelled = training.before_and_after() if self.supervised else None
        training = labelled or training
        baselines = fit_baselines(training.reference, self.ar_order, self.robust)
        innovations = baselines.innovations(training.reference)
        spikes = self._windows = None
        counter: Counter = cusum_counter
        if labelled:
            classes = labelled_classes(labelled)
            changed = baselines.innovations(training.chunk.values)
            samples = [changed[classes == k] for k in range(1, classes.max() + 1)]
            self._gaussians = fit_gaussians([innovations, *samples], self.robust)
            kinds = ["labelled"] * len(samples)
            charts = new_charts(kinds, [self.n_features_in_] * len(kinds))
            evidence = cross_fitted_ratio(innovations, samples, self.robust)
        else:
            kinds, charts = gaussian_charts(
                baselines,
                innovations,
                self.min_shift or _CHART_SHIFT,
                self.robust,
                self.direction,
                self.spread,
            )
            evidence = fields.gaussian_evidence(charts, innovations).T
            if self.spikes:
                adapt = self.after_alarm == "adapt"
                arl = self.arl_ / self._spike_share
                spikes = spike_charts(innovations, self.direction, arl, adapt)
            if not self.min_shift:
                # The rows that the charts are calibrated on.
                z = innovations[~np.isnan(innovations).all(axis=1)][-CALIBRATION_ROWS:]
                self._windows = multiscale.fit_windows(z, self.robust, self.direction)
                counter = partial(multiscale.simulate_windows, self._windows, z)
        return self._assemble(
            training,
            baselines,
            kinds,
            charts,
            evidence,
            rng,
            labelled=bool(labelled),
            max_gain=1.0 if self.robust else None,
            spikes=spikes,
            counter=counter,
        )

    def _start(self) -> FloatArray:
        state = super()._start()
        if self._windows is not None:
            state = np.append(state, np.zeros(multiscale.grid_size(self._windows)))
            multiscale.restart_windows(self._windows, self._model, state)
        return state

    def _new_state(self, training: Training, replay: bool) -> FloatArray:
        state = super()._new_state(training, replay)
        if self._windows is not None:
            # The stream starts in one regime, whose level rests on fewer rows.
            multiscale.restart_windows(self._windows, self._model, state)
        return state

    def _explain(self, state: FloatArray, span: int, chart: int) -> dict[str, Any]:
        if self._windows is not None and chart == multiscale.WINDOWS:
            return multiscale.describe_windows(self._windows, state)
        return super()._explain(state, span, chart)

    def _evidence(self, innovations: FloatArray) -> FloatArray:
        return gaussian_ratio(self._gaussians, innovations[monitor.HISTORY :])

    def _run_charts(
        self,
        state: FloatArray,
        values: FloatArray,
        threshold: float,
        scores: FloatArray,
        events: FloatArray,
    ) -> tuple[int, int]:
        if self._labelled:
            return super()._run_charts(state, values, threshold, scores, events)
        arguments = self._model, state, values, threshold, scores, events
        if self._windows is not None:
            return multiscale.run_windows(self._windows, *arguments)
        return monitor.run_gaussian(*arguments)

    def _advance_row(
        self, state: FloatArray, row: FloatArray, threshold: float
    ) -> bool:
        if self._labelled:
            return super()._advance_row(state, row, threshold)
        alarm = monitor.step_gaussian(self._model, state, row, threshold)
        if self._windows is not None and not alarm:
            return multiscale.step_windows(self._windows, self._model, state, threshold)
        return alarm

    def _in_place(self) -> Callable[[float, float], int] | None:
        if self._labelled or self._windows is not None:
            return None
        return monitor.step_gaussian_value.bind(self._model, self._now, self._before)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's estimator checks."""
        return [
            {"arl": 100},
            {"arl": 100, "min_shift": 0},
            {"threshold": 4.0, "robust": False, "after_alarm": "reset", "ar_order": 0},
        ]
