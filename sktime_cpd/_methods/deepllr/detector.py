"""CUSUM on log-likelihood ratios that a small network has learned."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from sktime_cpd._baseline.fitting import fit_baselines
from sktime_cpd._baseline.kernels import COEFFICIENTS
from sktime_cpd._cusum import monitor
from sktime_cpd._cusum.charts import CHART
from sktime_cpd._cusum.detector import ROBUST_CAP, CUSUMDetector, new_charts
from sktime_cpd._cusum.samples import (
    for_training,
    held_out,
    labelled_classes,
    with_past,
)
from sktime_cpd._exports import public
from sktime_cpd._methods.deepllr import bank, ratios, wander
from sktime_cpd._methods.deepllr.attribution import attribute
from sktime_cpd._methods.deepllr.estimator import NeuralLLR, with_default_net
from sktime_cpd._methods.deepllr.features import ROUTE, WEIGHTS
from sktime_cpd._methods.deepllr.profiles import fit_profiles
from sktime_cpd._methods.deepllr.shapes import fit_shapes, no_shapes
from sktime_cpd._methods.deepllr.step import step_shared
from sktime_cpd._neural.forward import BOUND
from sktime_cpd._params import check_choice, check_number
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray, RunLength, Seed
from sktime_cpd.base._training import Training
from sktime_cpd.calibration import Calibration, mgf_root

# A network's logits are shrunk by training, so their MGF root may be above 1.
_MAX_GAIN = 1.5
# Without ``robust``, innovations are only kept from overflowing float32 when cubed.
_NO_BOUND = 1e6
# The share of the reference that is kept from training, for calibration. Made-up
# examples need few rows, and labelled ones many.
_HELD_OUT, _HELD_OUT_LABELLED = 0.6, 0.3
# Rows that `log_evidence` scores at once; those after an alarm are scored again.
_BLOCK_ROWS = 512


@public("sktime_cpd")
class DeepLLRCUSUM(CUSUMDetector):
    """Detect changes of any kind with a learned log-likelihood ratio.

    Columns are whitened over time and against each other, and a small network
    learns the ratio of changed to normal rows from their moments and lags. With
    ``y`` it learns the labelled change. Without, it makes up changes of level,
    spread, skew, tails, autocorrelation and dependence from the reference, and runs
    one CUSUM for each, beside some for the shape of whole rows.
    The scale (lambda) and the threshold (tau) come from rows
    that the network has not seen.

    Parameters
    ----------
    arl : float or duration, default=10_000
        Target mean number of rows between false alarms, over all columns and kinds.
    threshold : float, default=None
        A threshold in nats, which replaces calibration.
    net : skorch classifier, default=None
        See `sktime_cpd.ratio.NeuralLLR`. ``net__lr`` and ``net__module__hidden``
        also work on the default.
    max_epochs : int, default=None
        Replaces the net's own limit.
    fallback : bool or "auto", default="auto"
        Whether to train the `MLP` without hidden layers too, and keep them only if
        they validate better. "auto" does so on fewer than 30,000 examples, unless the
        net has another module or other hidden layers than the default.
    n_lags : int, default=2
        Earlier rows among the features, up to 16.
    min_shift : float, default=1.0
        The smallest made-up shift of level, in standard deviations.
    ar_order : int or "auto", default="auto"
        Lags of the autoregression that whitens each column.
    robust : bool, default=True
        Estimate the baseline robustly, and bound the features and each row's evidence,
        so that one outlier cannot alarm. False allows an alarm on the first changed
        row.
    scaling : {"balanced", "root"}, default="balanced"
        "root" takes the root of the moment generating function as lambda, as the paper
        does. "balanced" bounds it, and lowers it for scores that wander.
    screen : bool or "auto", default="auto"
        Whether changes inside unlabelled training rows are set aside. If False they
        count as normal, and the CUSUMs that they set off are turned down. "auto" is
        False only with ``after_alarm="reset"``, for rows that keep changing mildly.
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
        Seed of the examples, the training and the calibration. None is a fixed seed.
    verbose : int, default=0
        Whether to show progress.

    Attributes
    ----------
    threshold_ : float
        The threshold in use.
    arl_interval_ : tuple of float
        A 90% interval for the true run length; NaN if ``threshold`` was given.
    ratio_ : NeuralLLR
        The trained ratio.
    screened_ : bool
        Whether changes inside the training rows were set aside.
    lambda_, drift_ : Series
        Per CUSUM, indexed by its kind. It sums ``lambda_ * score - drift_``.

    Notes
    -----
    ``explain`` adds ``inputs`` and ``features``: dicts of the evidence between onset
    and alarm (at most the last 64 rows), by column and by kind of feature.

    References
    ----------
    Ahmed et al., "DeepLLR-CUSUM: Sequential Change Detection with Learned
    Log-Likelihood Ratios for Site Reliability Engineering".

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import DeepLLRCUSUM
    >>> x = np.random.default_rng(0).normal(size=1000)
    >>> x[900:] += 4
    >>> DeepLLRCUSUM().fit(x[:800]).explain(x)[["onset", "kind"]]
       onset      kind
    0    900  level up
    """

    _max_columns = 200
    _min_rows = 20
    _wiring: ratios.Wiring
    _extra_fields = ("inputs", "features")

    def __init__(
        self,
        *,
        arl: RunLength = 10_000,
        threshold: float | None = None,
        net: Any = None,
        max_epochs: int | None = None,
        fallback: bool | str = "auto",
        n_lags: int = 2,
        min_shift: float = 1.0,
        ar_order: int | str = "auto",
        robust: bool = True,
        scaling: str = "balanced",
        screen: bool | str = "auto",
        supervised: bool = True,
        calibration: str = "fixed",
        after_alarm: str = "adapt",
        report: str = "alarm",
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.arl = arl
        self.threshold = threshold
        self.net = net
        self.max_epochs = max_epochs
        self.fallback = fallback
        self.n_lags = n_lags
        self.min_shift = min_shift
        self.ar_order = ar_order
        self.robust = robust
        self.scaling = scaling
        self.screen = screen
        self.supervised = supervised
        self.calibration = calibration
        self.after_alarm = after_alarm
        self.report = report
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()

    def set_params(self, **params: Any) -> Self:
        """Set parameters, those of the default net included."""
        params = with_default_net(self.net, params)
        # skorch accepts keys that it does not list, which sktime would refuse.
        nested = {
            k.removeprefix("net__"): params.pop(k)
            for k in list(params)
            if k.startswith("net__")
        }
        super().set_params(**params)
        if nested:
            self.net.set_params(**nested)
            self.reset()
        return self

    def _check_params(self) -> None:
        super()._check_params()
        check_number("n_lags", self.n_lags, 0, 16, integer=True)
        check_number("min_shift", self.min_shift, 0, 4, strict=True)
        check_choice("supervised", self.supervised, (True, False))
        check_choice("scaling", self.scaling, ("balanced", "root"))
        check_choice("screen", self.screen, ("auto", True, False))

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version == 1 and hasattr(self, "_wiring"):
            # Its network was trained on clipped features, robust or not.
            profiles, self.screened_ = self._wiring["layout"], not self._labelled
            self._wiring["layout"] = np.insert(profiles, WEIGHTS - 1, BOUND, axis=1)
            self._wiring |= {"shapes": no_shapes(), "n_mirrored": 0}

    def _per_chart(self, field: str) -> pd.Series:
        self.check_is_fitted()
        values = pd.Series(self._chart_table()[field], self._kinds, copy=True)
        return values[values.index != "return"]

    @property
    def lambda_(self) -> pd.Series:
        """The factor on each CUSUM's scores."""
        return self._per_chart("gain")

    @property
    def drift_(self) -> pd.Series:
        """What each CUSUM subtracts from its scaled scores."""
        return self._per_chart("offset")

    def _screens(self, training: Training) -> bool:
        if self.screen != "auto":
            return bool(self.screen)
        if self.after_alarm == "adapt" or self.threshold is not None:
            return True
        baselines = fit_baselines(training.reference, self.ar_order, self.robust)
        return not wander.wanders(training.normal, baselines, self.arl_)

    def _new_state(self, training: Training, replay: bool) -> FloatArray:
        return super()._new_state(self._as_used(training), replay)

    def _as_used(self, training: Training) -> Training:
        if self.screened_:
            return training
        return Training(training.chunk, training.labels, screen=False)

    def _learn(
        self, training: Training, rng: np.random.Generator
    ) -> Callable[[], Calibration]:
        labelled = training.before_and_after() if self.supervised else None
        self._labelled = bool(labelled)
        self.screened_ = not labelled and self._screens(training)
        training = labelled or self._as_used(training)
        baselines = fit_baselines(training.reference, self.ar_order, self.robust)
        normal = baselines.innovations(training.reference)
        shifts = np.round(baselines.shifts(self.min_shift), 2)
        bound = BOUND if self.robust else _NO_BOUND
        profiles = fit_profiles(for_training(normal), shifts, bound)
        self.ratio_ = NeuralLLR(
            net=self.net,
            max_epochs=self.max_epochs,
            fallback=self.fallback,
            random_state=int(rng.integers(2**31)),
            verbose=self.verbose,
        )
        unseen = held_out(normal, _HELD_OUT_LABELLED if labelled else _HELD_OUT)
        if labelled:
            classes = labelled_classes(labelled)
            changed = baselines.innovations(training.chunk.values)
            rows = for_training(np.where(classes[:, None] == 0, normal, changed))
            self._wiring = ratios.fit_joint(
                self.ratio_, profiles, rows, classes, ~unseen, self.n_lags, rng
            )
            kinds = ["labelled"] * len(self.ratio_._prior)
            sources, weigh = [], None
        else:
            shapes = fit_shapes(normal, baselines.columns[:, COEFFICIENTS:])
            normal = ratios.evened(normal, unseen)
            self._wiring, kinds, priors = ratios.fit_shared(
                self.ratio_,
                profiles,
                shapes,
                for_training(normal),
                unseen,
                self.n_lags,
                self.after_alarm == "adapt",
                rng,
            )
            # Pooled evidence, like the sum, has the number after the last column.
            series = named(self._wiring["routing"], ROUTE).series
            sources = (series % len(profiles)).tolist()
            wandering = None
            if not self.screened_:
                every = self._evidence_of(normal, np.isfinite(normal).sum(axis=1) > 0)
                wandering = self._capped(every[:, : len(kinds)])
            weigh = partial(bank.chart_factors, priors, self.arl_, wandering)
        sources += [self.n_features_in_] * (len(kinds) - len(sources))
        charts = new_charts(kinds, sources)
        evidence = self._evidence_of(normal, unseen)[:, : len(kinds)]
        max_gain: float | None = _MAX_GAIN if labelled else 1.0
        if self.scaling == "root":
            max_gain, weigh = None, None
            named(charts, CHART).gain = [
                mgf_root(np.nan_to_num(scores)).scale
                for scores in self._capped(evidence).T
            ]
        calibrate = self._assemble(
            training,
            baselines,
            kinds,
            charts,
            evidence,
            rng,
            labelled=self._labelled,
            max_gain=max_gain,
            unseen=unseen,
            n_mirrored=self._wiring.get("n_mirrored", 0),
            weigh=weigh,
        )
        bank.settle_slowly(self._chart_table(), self._kinds)
        return calibrate

    def _outlier_floor(self, increments: FloatArray, threshold: float) -> float:
        floor = super()._outlier_floor(increments, threshold)
        if self._labelled or len(increments) >= self.arl_:
            return floor
        # A bank of true ratios needs about this much. Rows that hold no whole run can
        # lack the rare events that raise false alarms, and then give far less.
        return max(floor, float(np.log(self.arl_)))

    def _capped(self, evidence: FloatArray) -> FloatArray:
        return np.minimum(evidence, ROBUST_CAP if self.robust else np.inf)

    def _evidence(self, innovations: FloatArray) -> FloatArray:
        evidence = ratios.joint_evidence if self._labelled else ratios.shared_evidence
        return evidence(self.ratio_, self._wiring, innovations)

    def _advance_row(
        self, state: FloatArray, row: FloatArray, threshold: float
    ) -> bool:
        parts, wiring = self.ratio_._parts, self._wiring
        if self._labelled or len(parts) > 1 or parts[0]["packed"] is None:
            return super()._advance_row(state, row, threshold)
        arrays = wiring["layout"], wiring["scaling"], wiring["routing"]
        more = wiring["shapes"], wiring["n_mirrored"]
        return step_shared(
            self._model, state, row, threshold, *arrays, *more, parts[0]["packed"]
        )

    def _describe(self, recent: FloatArray, span: int, chart: int) -> dict[str, Any]:
        detail = super()._describe(recent, span, chart)
        rows = with_past(recent)[-(monitor.HISTORY + span) :]
        if self._kinds[chart] == "return":
            # A return is explained by the chart whose change has ended.
            chart = int(self._chart_table().mirror[chart])
        total = float(np.nansum(self._evidence(rows)[:, chart]))
        return attribute(detail, self._wiring, rows, chart, self._kinds[chart], total)

    def log_evidence(self, X: Any) -> pd.DataFrame:
        """Return the log-likelihood ratios per row, and change no state.

        There is one column per kind of change: the log of the mean ratio of that
        kind's CUSUMs, before scaling and bounding. Rows without evidence are 0.
        """
        chunk = self._read(X)
        state = self._state_before(chunk)
        kinds = np.array([kind for kind in self._kinds if kind != "return"])
        names = list(dict.fromkeys(kinds.tolist()))
        result = np.empty((len(chunk.values), len(names)))
        events = np.empty((1, monitor.EVENT_FIELDS))
        done = 0
        while done < len(result):
            values = chunk.rows(done, done + _BLOCK_ROWS).values
            innovations = monitor.look_ahead(self._model, state, values)[1]
            scores = np.empty(len(values))
            used = self._run_charts(state, values, self.threshold_, scores, events)[0]
            evidence = np.nan_to_num(self._evidence(innovations)[:used, : len(kinds)])
            for column, name in zip(result[done : done + used].T, names, strict=True):
                own = evidence[:, kinds == name]
                column[:] = logsumexp(own, axis=1) - np.log(own.shape[1])
            done += used
        return pd.DataFrame(result, index=chunk.row_labels, columns=names)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return small settings for sktime's estimator checks."""
        return [
            {"arl": 100, "max_epochs": 1},
            {"threshold": 4.0, "max_epochs": 1, "n_lags": 0, "after_alarm": "reset"},
        ]
