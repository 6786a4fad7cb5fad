"""Share the evidence for an alarm among the inputs and the kinds of feature.

A network can build any moment from the raw value, so its gradients say little about
which moment it used. Its log ratio is therefore projected on moments that are
uncorrelated on the reference, each freed of the lower ones as Hermite polynomials
are. A moment's share is its coefficient times its sum from onset to alarm.
"""

from typing import Any

import numpy as np

from sktime_cpd._cusum.monitor import HISTORY
from sktime_cpd._methods.deepllr import features as fields
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray

Projection = dict[str, Any]

_MOMENTS = {
    fields.LEVEL: "level",
    fields.SQUARE: "variance",
    fields.CUBE: "skewness",
    fields.SIZE: "tails",
    fields.CROSS: "dependence",
    fields.WHITE_SQUARE: "dependence",
}
# The kind of a labelled change that moves neither level nor spread, by its feature.
_SHAPES = {"skewness": "skew"} | {
    k: k for k in ("tails", "autocorrelation", "dependence")
}
_FEATURES = {kind: feature for feature, kind in _SHAPES.items()}
# Keeps the moments of a constant or two-valued column invertible.
_RIDGE = 1e-3


def _moments(profiles: FloatArray, innovations: FloatArray, n_lags: int) -> FloatArray:
    """Return (series, moment, time) for the rows after the first ``HISTORY``."""
    context = fields.contexts(profiles, innovations, HISTORY, n_lags)
    chosen = [*_MOMENTS, *range(fields.N_FIXED, fields.N_FIXED + n_lags)]
    return fields.expand(profiles, context)[chosen].swapaxes(0, 1).astype(np.float64)


def _gram(x: FloatArray) -> FloatArray:
    return x @ x.swapaxes(-1, -2) / x.shape[-1] + _RIDGE * np.eye(x.shape[-2])


def project(
    profiles: FloatArray, innovations: FloatArray, n_lags: int, ratios: np.ndarray
) -> Projection:
    """Fit the projection on reference rows.

    ``ratios`` is (class, series, time) for a network that scores each series, or
    (class, time) for one that scores all columns together.
    """
    moments = np.ma.masked_invalid(_moments(profiles, innovations, n_lags))
    means = moments.mean(axis=2, keepdims=True).filled(0)
    centred = (moments - means).filled(0)
    transforms = np.linalg.inv(np.linalg.cholesky(_gram(centred)))
    basis, ratios = transforms @ centred, np.nan_to_num(ratios)
    if ratios.ndim == 3:
        # A series' basis is orthonormal, so the coefficients are mean products.
        weights = np.einsum("kst,smt->ksm", ratios, basis) / basis.shape[2]
    else:
        basis = basis[: innovations.shape[1]]
        flat = basis.reshape(-1, basis.shape[2])
        solved = np.linalg.solve(_gram(flat), flat @ ratios.T / flat.shape[1])
        weights = solved.T.reshape(-1, *basis.shape[:2])
    return {"means": means, "transforms": transforms, "weights": weights}


def _feature_names(n_lags: int) -> list[str]:
    """Return the kind of feature of each moment."""
    return [*_MOMENTS.values(), *["autocorrelation"] * n_lags]


def _shares(
    projection: Projection, profiles: FloatArray, innovations: FloatArray, k: int
) -> dict[str, FloatArray]:
    """Return the evidence for class ``k`` by kind of feature, per series."""
    weights = projection["weights"][k]
    n_lags = weights.shape[1] - len(_MOMENTS)
    centred = np.nan_to_num(
        _moments(profiles, innovations, n_lags) - projection["means"]
    )
    table = weights * (projection["transforms"] @ centred).sum(axis=2)[: len(weights)]
    kinds = np.array(_feature_names(n_lags))
    return {k: table[:, kinds == k].sum(axis=1) for k in dict.fromkeys(kinds.tolist())}


def attribute(
    detail: dict[str, Any],
    wiring: dict[str, Any],
    rows: FloatArray,
    k: int,
    chart_kind: str,
    total: float,
) -> dict[str, Any]:
    """Add ``features`` to an alarm's detail, and refine its kind and columns.

    ``k`` is the labelled class or the chart, whose evidence on ``rows`` is ``total``.
    """
    labelled, series = chart_kind == "labelled", fields.POOLED
    if not labelled and k >= len(wiring["routing"]):
        # The shape of a row is one feature of all columns.
        n_lags = wiring["projection"]["weights"].shape[2] - len(_MOMENTS)
        features = dict.fromkeys(_feature_names(n_lags), 0.0)
        return {**detail, "features": features | {_FEATURES[chart_kind]: total}}
    if not labelled:
        route = named(wiring["routing"], fields.ROUTE, k)
        k, series = int(route.output), int(route.series)
    parts = _shares(wiring["projection"], wiring["layout"], rows, k)
    inputs = slice(rows.shape[1])
    own = inputs if series == fields.POOLED else series
    features = {kind: float(part[own].sum()) for kind, part in parts.items()}
    # The projection is only exact on average, so it shares out the true total.
    projected = sum(features.values())
    if total * projected > 0:
        features = {kind: float(x * total / projected) for kind, x in features.items()}
    columns = np.sum(list(parts.values()), axis=0)[inputs]
    if detail["kind"] == "shape":
        detail["kind"] = _SHAPES.get(max(features, key=features.__getitem__), "shape")
    if labelled and detail["kind"] != "return" and columns.max() > 0:
        detail["columns"] = columns
    elif series == fields.POOLED:
        detail["columns"] = np.maximum(detail["columns"], columns)
    return {**detail, "features": features}
