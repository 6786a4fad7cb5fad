"""Overlapping models of latency, compared by their divergence."""

import math
from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np

from sktime_cpd._exports import public
from sktime_cpd._methods.latency import fitting as fit
from sktime_cpd._methods.latency import loop
from sktime_cpd._methods.latency import models as m
from sktime_cpd._methods.latency.books import LinkBooks
from sktime_cpd._methods.latency.families import FAMILIES
from sktime_cpd._methods.latency.incidents import clock
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray, RunLength, Seed
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._ranges import check_range
from sktime_cpd.base._training import Training
from sktime_cpd.calibration import Calibration

# The paper's network experiment has N = 500 and T = 75.
_PAPER_SIZE, _DECAY_SHARE = 500, 0.15
# A smaller default model would estimate its variance too poorly.
_SMALLEST_SIZE = 40
# Bounds on the settings, which keep a link's state small.
_MAX_SIZE, _MAX_MODELS, _MAX_HORIZON = 10_000_000, 2_000, 10**9
# A stream starts from this many models' worth of the nearest rows, in case of drift.
_NEAR_MODELS = 4


@public("sktime_cpd")
class LatencyShiftDetector(LinkBooks):
    """Detect shifts of latency, load or loss on links, from running sums alone.

    A model of ``model_size`` rows begins every ``decay`` rows, seeded with its
    predecessor's moments. At every row, the oldest unfinished model is compared with
    the last finished one by their symmetric Kullback-Leibler divergence. Each column
    is a link with its own models, and NaN is a lost probe.

    Parameters
    ----------
    arl : float or duration, default=10_000
        Target mean number of rows between false alarms, over all links.
    threshold : float, default=None
        The divergence above which a link alarms (eta_div); it replaces calibration.
    rearm_threshold : float, default=None
        A number gives the paper's rule: the models run on after an alarm, and the
        link is silent until their divergence is below it (eta_conv). With None, the
        models start again, and the link is silent until two successive blocks of
        ``decay`` rows agree within a quarter of the threshold. Under "reset", the
        models return to the reference when the link rearms.
    family : {"gamma", "lognormal", "gaussian", "poisson", "bernoulli"}, default="gamma"
        Poisson suits load, and Bernoulli packet loss.
    model_size : int, default=None
        Rows in a model (N). By default 500, but at most half of the reference and a
        quarter of ``arl``, and at least 40.
    decay : int, default=None
        Rows between the starts of models (T). By default 15% of ``model_size``.
    horizon : int or duration, default=None
        Also compare longer stretches, at every scale up to this many rows, under the
        same ``arl``. That finds slow drifts, small steps, and steps in quick
        succession. None is one scale.
    robust : bool, default=True
        Pull in an outlier, unless it is at least the third in a row.
    calibration : {"fixed", "online"}, default="fixed"
        "online" raises the threshold while alarms come faster than ``arl`` allows.
    after_alarm : {"adapt", "reset"}, default="adapt"
        Whether the new regime becomes normal, or the models return to the reference
        so that alarms repeat while the shift lasts.
    report : {"alarm", "onset"}, default="alarm"
        Whether ``ilocs`` holds the alarm's row or the estimated first changed row.
    random_state : int, Generator, RandomState or None, default=None
        Seed of the calibration. None is a fixed seed.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    threshold_, rearm_threshold_ : float
        The thresholds in use, on the link with the lowest ones.
    link_thresholds_ : ndarray of shape (n_columns,)
        Each link's threshold. Calibration gives the links equal false-alarm rates.
    model_size_, decay_ : int
        N and T in use.
    arl_interval_ : tuple of float
        A 90% interval for the true run length; NaN if ``threshold`` was given.
    n_features_in_ : int
        Columns seen in ``fit``.

    Notes
    -----
    ``explain`` adds ``mean_before``, ``mean_after``, ``spread_before`` and
    ``spread_after`` (standard deviations) of the first link in ``columns``.

    In ``incidents``, a step and its end are one row, and so are all the alarms of a
    drift, whose ``kind`` is "drift up" or "drift down".

    References
    ----------
    Steinert and Gillblad, on the distributed detection of latency shifts.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import LatencyShiftDetector
    >>> x = np.random.default_rng(0).gamma(30, 2.5, size=3000)
    >>> x[2500:] *= 2
    >>> detector = LatencyShiftDetector().fit(x[:2000])
    >>> detector.explain(x)[["alarm", "onset", "kind", "mean_before"]].round()
       alarm  onset      kind  mean_before
    0   2502   2500  level up         76.0
    """

    _reads_time = False
    _extra_fields = ("mean_before", "mean_after", "spread_before", "spread_after")

    def __init__(
        self,
        *,
        arl: RunLength = 10_000,
        threshold: float | None = None,
        rearm_threshold: float | None = None,
        family: str = "gamma",
        model_size: int | None = None,
        decay: int | None = None,
        horizon: RunLength | None = None,
        robust: bool = True,
        calibration: str = "fixed",
        after_alarm: str = "adapt",
        report: str = "alarm",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.arl = arl
        self.threshold = threshold
        self.rearm_threshold = rearm_threshold
        self.family = family
        self.model_size = model_size
        self.decay = decay
        self.horizon = horizon
        self.robust = robust
        self.calibration = calibration
        self.after_alarm = after_alarm
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def probe_interval(
        self, quantile: float = 0.9, cost: float = 1e5
    ) -> float | FloatArray:
        """Return the time to wait before the next probe, from the current model.

        Parameters
        ----------
        quantile : float, default=0.9
            The share of replies that the underlying delay covers (l).
        cost : float, default=1e5
            The factor from that delay to the interval (c).

        Returns
        -------
        float, or with several links an ndarray of shape (n_columns,)
            In the units of the data. NaN for a link that has no model yet.
        """
        self.check_is_fitted()
        check_number("quantile", quantile, 0, 1 - 1e-9, strict=True)
        check_number("cost", cost, 0, strict=True)
        delays = []
        for link in fit.link_states(self._model, self._now):
            mean, variance = m.floored(m.load(link, m.CURRENT), 1e-100)
            known = not math.isnan(mean)
            delay = FAMILIES[self.family].quantile
            delays.append(delay(quantile, mean, variance) if known else math.nan)
        return cost * (float(delays[0]) if len(delays) == 1 else np.array(delays))

    def suppress(self, link: Hashable | None = None) -> Self:
        """Hear that the node at a link's other end has reported a shift.

        The link is then disarmed as by an alarm of its own, so the shift is reported
        once. ``incidents`` leaves that shift to the other node too.

        Parameters
        ----------
        link : column name or position, default=None
            None is every link.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        names = list(self._names or range(self.n_features_in_))
        if link is not None:
            check_choice("link", link, names)
        heard = np.array([link is None or name == link for name in names])
        state = self._now.copy()
        links, now = fit.link_states(self._model, state), clock(state)
        # A link that has no model yet has nothing to report twice.
        heard &= [not math.isnan(m.load(one, m.CURRENT).mean) for one in links]
        for j in np.flatnonzero(heard):
            loop.restart(
                self._model, links[j], now, loop.shift_of_models(links[j], now)
            )
        self._now = state
        self._enter_reports(heard)
        return self

    def _upgrade(self, version: int) -> None:
        if version == 1 and self._is_fitted:
            self._model = fit.from_format_1(self._model)
            for name in ("_origin", "_before", "_now"):
                if (state := getattr(self, name)) is not None:
                    setattr(self, name, fit.with_history(self._model, state))
        super()._upgrade(version)

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("family", self.family, FAMILIES)
        check_choice("robust", self.robust, (True, False))
        if self.rearm_threshold is not None:
            highest = self.threshold or math.inf
            check_number("rearm_threshold", self.rearm_threshold, 0, highest)
        if self.model_size is not None:
            check_number("model_size", self.model_size, 4, _MAX_SIZE, integer=True)
        if self.decay is not None:
            size = self.model_size or int(_MAX_SIZE * _DECAY_SHARE)
            shortest = max(-(-(self.model_size or 0) // _MAX_MODELS), 2)
            check_number("decay", self.decay, shortest, size - 1, integer=True)

    def _sizes(self, n_rows: int) -> tuple[int, int]:
        """Return N and T for a reference of this length."""
        size = max(min(_PAPER_SIZE, n_rows // 2, int(self.arl_ / 4)), _SMALLEST_SIZE)
        size = self.model_size or max(size, round((self.decay or 0) / _DECAY_SHARE))
        return int(size), int(self.decay or max(round(size * _DECAY_SHARE), 2))

    def _fit_model(self, training: Training) -> None:
        super()._fit_model(training)
        factors = named(fit.link_constants(self._model), m.CONSTANTS).factor
        self.link_thresholds_ = self.threshold_ * factors
        rearm = self.rearm_threshold
        if rearm is not None and rearm > self.threshold_:
            raise ValueError(
                f"rearm_threshold must be at most the threshold, which arl puts at "
                f"{self.threshold_:.3g}; got {rearm!r}. Lower it, or leave it as None."
            )
        default = loop.REARM_SHARE * self.threshold_
        self.rearm_threshold_ = default if rearm is None else float(rearm)

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        family = FAMILIES[self.family]
        self._check_values(training.chunk)
        n_rows = int((~np.isnan(training.normal)).any(axis=1).sum())
        self.model_size_, self.decay_ = self._sizes(n_rows)
        horizon = self._rows_in("horizon", self.horizon)
        if horizon is not None:
            check_number("horizon", horizon, self.model_size_, _MAX_HORIZON)
        model = self._model = fit.new_model(
            training.normal,
            family,
            (self.model_size_, self.decay_, round(horizon or 0)),
            robust=self.robust,
            reset=self.after_alarm == "reset",
            rearm=self.rearm_threshold,
        )

        def calibrate() -> Calibration:
            # Aligning regimes can push a value over the edge of the family.
            reference = np.clip(training.reference, family.low, family.high)
            samples = [fit.present(column) for column in reference.T]
            calibration = fit.calibrate_links(model, family, samples, self.arl_, rng)
            start = fit.new_state(model, family, samples)
            # A lower threshold can give fewer alarms, since links then rearm late.
            return self._backtest(calibration, start, reference, calibration.threshold)

        return calibrate

    def _new_state(self, training: Training, replay: bool) -> FloatArray:
        n_rows = _NEAR_MODELS * self.model_size_
        near = slice(n_rows) if replay else slice(-n_rows, None)
        samples = [fit.present(column)[near] for column in training.regime(replay).T]
        return fit.new_state(self._model, FAMILIES[self.family], samples)

    def _check_values(self, chunk: Chunk) -> None:
        family = FAMILIES[self.family]
        check_range(chunk, family.low, family.high, family.remedy)

    def _advance(
        self,
        state: FloatArray,
        chunk: Chunk,
        threshold: float,
        scores: FloatArray,
        explain: bool,
    ) -> Alarms:
        events = np.zeros((len(scores), loop.EVIDENCE + self.n_features_in_))
        scores[:] = 0.0
        loop.run_models(self._model, state, chunk.values, threshold, scores, events)
        crossed = np.flatnonzero(scores > 1)
        rows = crossed[events[crossed, loop.SCORE] > 0]
        events = events[rows]
        onsets = events[:, loop.ONSET].astype(np.int64)
        details = [self._describe(event) for event in events] if explain else []
        return Alarms(rows, onsets, scores[rows], details)

    def _advance_row(
        self, state: FloatArray, row: FloatArray, threshold: float
    ) -> bool:
        outcome = loop.step_models(self._model, state, row, threshold)
        if outcome < 0:
            self._check_values(Chunk(row, names=self._names))
        return outcome > 0

    def _in_place(self) -> Callable[[float, float], int]:
        return loop.step_value.bind(self._model, self._now, self._before)

    def _describe(self, event: FloatArray) -> dict[str, Any]:
        family = FAMILIES[self.family]
        before, after = event[loop.MOMENTS : loop.EVIDENCE].reshape(2, 2).tolist()
        means, spreads = zip(
            family.mean_and_spread(*before), family.mean_and_spread(*after), strict=True
        )
        return {
            "kind": family.kind(*before, *after),
            "columns": event[loop.EVIDENCE :],
            **dict(zip(self._extra_fields, means + spreads, strict=True)),
        }

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's estimator checks."""
        paper = {"threshold": 0.1, "rearm_threshold": 0.01, "robust": False}
        return [
            {"family": "gaussian", "arl": 100},
            {"family": "gaussian", "model_size": 20, "decay": 5, **paper},
        ]
