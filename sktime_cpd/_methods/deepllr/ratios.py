"""DeepLLR's two ways to a ratio: from made-up changes, and from labelled ones.

Each fit returns a plain dict, which the matching ``..._evidence`` function reads.
"""

from typing import Any

import numpy as np

from sktime_cpd._cusum.charts import MAX_EXPONENT
from sktime_cpd._cusum.detector import ROBUST_CAP
from sktime_cpd._cusum.monitor import HISTORY
from sktime_cpd._cusum.samples import for_training, with_past
from sktime_cpd._methods.deepllr import features as fields
from sktime_cpd._methods.deepllr.attribution import project
from sktime_cpd._methods.deepllr.bank import LASTING, chart_priors, list_charts
from sktime_cpd._methods.deepllr.estimator import NeuralLLR
from sktime_cpd._methods.deepllr.examples import change_kinds, made_up_examples
from sktime_cpd._methods.deepllr.shapes import KINDS, Shapes
from sktime_cpd._methods.deepllr.step import bank_evidence
from sktime_cpd._neural.forward import BOUND
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import BoolArray, Float32Array, FloatArray, IntArray
from sktime_cpd.calibration import mgf_root

Wiring = dict[str, Any]

# More rows than this slow a fit, and sharpen so small a network no further.
_MAX_TRAINING_ROWS = 50_000
# Reference rows that suffice for a mean or a projection.
_SAMPLE_ROWS = 3_000
# A larger error of a ratio's mean, in nats, only shows that its high values are rare.
_MAX_ERROR = 0.25
# Rounds that bring a pooled chart's factor to within its sampling error.
_ROUNDS = 4


def evened(innovations: FloatArray, unseen: BoolArray) -> FloatArray:
    """Give the training rows and the held-out rows the same mean.

    Their chance difference can be as large as the shift that an autoregression leaves.
    """
    rounded = np.ma.masked_invalid(for_training(innovations).clip(-BOUND, BOUND))
    result = innovations.copy()
    for part in (unseen, ~unseen):
        result[part] += (rounded.mean(axis=0) - rounded[part].mean(axis=0)).filled(0)
    return result


def _normalise(ratio: NeuralLLR, wiring: Wiring, sample: FloatArray) -> None:
    """Set the routing so that each ratio has the mean 1 on the reference.

    Training leaves an error in each output's constant that is as large as the evidence
    of a faint change, and pooling multiplies it.
    """
    table = named(wiring["routing"], fields.ROUTE)
    evidence = shared_evidence(ratio, wiring, sample)[:, : len(table)]
    ratios = np.exp(np.ma.masked_invalid(evidence).clip(-MAX_EXPONENT, ROBUST_CAP))
    means = ratios.mean(axis=0).filled(1)
    errors = np.log(means).clip(-_MAX_ERROR, _MAX_ERROR)
    pooled = table.series == fields.POOLED
    for c in np.flatnonzero(pooled):
        errors[c] = errors[~pooled & (table.output == table.output[c])].mean()
    # Too low a constant costs false alarms, so one series' gets a standard error more.
    doubt = (ratios.std(axis=0) / np.sqrt(ratios.count(axis=0).clip(1))).filled(0)
    table.prior += errors + np.where(pooled, 0, np.log1p(doubt / means))
    # Columns share their information, so the plain sum overstates the evidence. The
    # factor decides which rows reach the cap, and so it is found in a few rounds.
    sums = shared_evidence(ratio, wiring, sample)
    for c in np.flatnonzero(pooled):
        for _ in range(_ROUNDS):
            capped = np.minimum(table.factor[c] * sums[:, c], ROBUST_CAP)
            table.factor[c] = min(table.factor[c] * mgf_root(capped).scale, 1.0)


def fit_shared(
    ratio: NeuralLLR,
    profiles: FloatArray,
    shapes: Shapes,
    innovations: FloatArray,
    unseen: BoolArray,
    n_lags: int,
    adapt: bool,
    rng: np.random.Generator,
) -> tuple[Wiring, list[str], FloatArray]:
    """Train one network for all series; return the wiring, kinds and priors."""
    n_columns = innovations.shape[1]
    kinds = change_kinds(n_columns, n_lags)
    rows = np.flatnonzero(~np.isnan(innovations).all(axis=1))[-_MAX_TRAINING_ROWS:]
    innovations, unseen = innovations[rows], unseen[rows]
    context = fields.contexts(profiles, with_past(innovations), HISTORY, n_lags)
    context = context[:, :, ~unseen]
    ratio.fit(*made_up_examples(profiles, context, kinds, rng))
    charts = list_charts(kinds, n_columns)
    routing = np.array([(k, j, 1.0, ratio._prior[k]) for k, j in charts])
    scaling = np.column_stack([ratio._mean, ratio._scale])
    wiring: Wiring = {"layout": profiles, "scaling": scaling, "routing": routing}
    shape_kinds = KINDS[: 2 * len(shapes[2])]
    names = [kinds[k][0] for k, _ in charts] + shape_kinds
    wiring["shapes"] = shapes
    wiring["n_mirrored"] = sum(name in LASTING for name in names) if adapt else 0
    sample = with_past(innovations[-_SAMPLE_ROWS:])
    odds = ratio._log_odds(fields.shared_inputs(profiles, scaling, sample, HISTORY))
    odds = odds.reshape(len(kinds), len(profiles), -1)
    _normalise(ratio, wiring, sample)
    wiring["projection"] = project(profiles, sample, n_lags, odds)
    return wiring, names, chart_priors(kinds, routing, n_columns, len(shape_kinds))


def shared_evidence(
    ratio: NeuralLLR, wiring: Wiring, innovations: FloatArray
) -> FloatArray:
    """Return each chart's evidence for the rows after the first ``HISTORY``."""
    profiles = wiring["layout"]
    inputs = fields.shared_inputs(profiles, wiring["scaling"], innovations, HISTORY)
    odds = ratio._log_odds(inputs)
    bank = wiring["routing"], wiring["shapes"], wiring["n_mirrored"]
    return bank_evidence(profiles, *bank, innovations, inputs, odds).T


def _joint_context(wiring: Wiring, innovations: FloatArray) -> FloatArray:
    filled = np.nan_to_num(fields.impute(wiring["layout"], innovations))
    context = fields.contexts(wiring["layout"], filled, HISTORY, wiring["n_lags"])
    return context[: innovations.shape[1]]


def _joint_features(wiring: Wiring, context: FloatArray) -> Float32Array:
    """Return the features of all columns as (feature, time)."""
    features = fields.expand(wiring["layout"], np.ascontiguousarray(context))
    return features[wiring["used"]].reshape(-1, context.shape[2])


def fit_joint(
    ratio: NeuralLLR,
    profiles: FloatArray,
    innovations: FloatArray,
    classes: IntArray,
    taught: BoolArray,
    n_lags: int,
    rng: np.random.Generator,
) -> Wiring:
    """Train on the features of all columns together, with the labelled classes."""
    used = [fields.LEVEL, fields.SIZE, fields.SQUARE, fields.CUBE]
    used += [fields.CROSS] * (innovations.shape[1] > 1)
    # The whitened value and its square add nothing unless columns are correlated.
    if (named(profiles, fields.PROFILE).residual < 1).any():
        used += [fields.WHITE, fields.WHITE_SQUARE]
    used += range(fields.N_FIXED, fields.N_FIXED + n_lags)
    wiring: Wiring = {"layout": profiles, "n_lags": n_lags, "used": np.array(used)}
    rows = np.flatnonzero(taught & ~np.isnan(innovations).all(axis=1))
    if len(rows) > _MAX_TRAINING_ROWS:
        most = _MAX_TRAINING_ROWS // (classes.max() + 1)
        rows = np.concatenate([rows[classes[rows] == k][-most:] for k in set(classes)])
    context = _joint_context(wiring, with_past(innovations))[:, :, rows]
    # Normal rows borrow the lags of changed ones. Then the lags alone do not tell the
    # classes apart, and the ratio is that of one row given its past.
    normal = classes[rows] == 0
    lenders = rng.choice(np.flatnonzero(~normal), normal.sum())
    context[:, fields.LAGS :, normal] = context[:, fields.LAGS :, lenders]
    ratio.fit(_joint_features(wiring, context).T, classes[rows])
    sample = with_past(innovations[rows[normal][-_SAMPLE_ROWS:]])
    ratios = joint_evidence(ratio, wiring, sample).T
    wiring["projection"] = project(profiles, sample, n_lags, ratios)
    return wiring


def joint_evidence(
    ratio: NeuralLLR, wiring: Wiring, innovations: FloatArray
) -> FloatArray:
    """Return each labelled class's ratio for the rows after the first ``HISTORY``."""
    features = _joint_features(wiring, _joint_context(wiring, innovations))
    standard = (features - ratio._mean[:, None]) / ratio._scale[:, None]
    odds = ratio._log_odds(standard.astype(np.float32, order="C"))
    evidence = odds.T - ratio._prior
    evidence[np.isnan(innovations[HISTORY:]).all(axis=1)] = np.nan
    return evidence
