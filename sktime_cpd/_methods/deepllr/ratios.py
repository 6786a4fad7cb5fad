"""DeepLLR's two ways to a ratio: from made-up changes, and from labelled ones.

Each fit returns a plain dict, which the matching ``..._evidence`` function reads.
"""

from typing import Any

import numpy as np

from sktime_cpd._cusum.monitor import HISTORY
from sktime_cpd._cusum.samples import with_past
from sktime_cpd._methods.deepllr import features as fields
from sktime_cpd._methods.deepllr.attribution import project
from sktime_cpd._methods.deepllr.estimator import NeuralLLR
from sktime_cpd._methods.deepllr.examples import change_kinds, made_up_examples
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import BoolArray, Float32Array, FloatArray, IntArray
from sktime_cpd.calibration import mgf_root

Wiring = dict[str, Any]

# More rows than this slow a fit, and sharpen so small a network no further.
_MAX_TRAINING_ROWS = 50_000
# Reference rows that suffice for a mean or a projection.
_SAMPLE_ROWS = 3_000


def fit_shared(
    ratio: NeuralLLR,
    profiles: FloatArray,
    innovations: FloatArray,
    unseen: BoolArray,
    n_lags: int,
    rng: np.random.Generator,
) -> tuple[Wiring, list[str]]:
    """Train one network for all series, and return its wiring and each chart's kind."""
    n_columns = innovations.shape[1]
    kinds = change_kinds(n_columns, n_lags)
    rows = np.flatnonzero(~np.isnan(innovations).all(axis=1))[-_MAX_TRAINING_ROWS:]
    innovations, unseen = innovations[rows], unseen[rows]
    context = fields.contexts(profiles, with_past(innovations), HISTORY, n_lags)
    context = context[:, :, ~unseen]
    ratio.fit(*made_up_examples(profiles, context, kinds, rng))
    charts = [(k, j) for j in range(n_columns) for k in range(len(kinds))]
    if n_columns > 1:
        # Levels that move together show in the sum; other changes in pooled evidence.
        charts += [
            (k, n_columns if "level" in name else fields.POOLED)
            for k, (name, _) in enumerate(kinds)
        ]
    routing = np.array([(k, j, 1.0, ratio._prior[k]) for k, j in charts])
    scaling = np.column_stack([ratio._mean, ratio._scale])
    wiring: Wiring = {"layout": profiles, "scaling": scaling, "routing": routing}
    # Columns share their information, so the plain sum overstates the evidence.
    sample = with_past(innovations[-_SAMPLE_ROWS:])
    evidence = shared_evidence(ratio, wiring, sample)
    for chart, column in zip(named(routing, fields.ROUTE), evidence.T, strict=True):
        if chart.series == fields.POOLED:
            chart.factor = min(mgf_root(column).scale, 1.0)
    odds = ratio._log_odds(fields.shared_inputs(profiles, scaling, sample, HISTORY))
    odds = odds.reshape(len(kinds), len(profiles), -1)
    wiring["projection"] = project(profiles, sample, n_lags, odds)
    return wiring, [kinds[k][0] for k, _ in charts]


def shared_evidence(
    ratio: NeuralLLR, wiring: Wiring, innovations: FloatArray
) -> FloatArray:
    """Return each chart's evidence for the rows after the first ``HISTORY``."""
    profiles = wiring["layout"]
    inputs = fields.shared_inputs(profiles, wiring["scaling"], innovations, HISTORY)
    odds = ratio._log_odds(inputs)
    return fields.route(wiring["routing"], odds, inputs, len(profiles)).T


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
