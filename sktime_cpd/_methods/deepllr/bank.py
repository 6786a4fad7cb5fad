"""The charts of an unlabelled DeepLLR, and their shares of the false alarms."""

import numpy as np

from sktime_cpd._baseline.kernels import SAMPLE_ROWS
from sktime_cpd._methods.deepllr import features as fields
from sktime_cpd._methods.deepllr.wander import muffling, usual_threshold
from sktime_cpd._stats.layout import Record, named
from sktime_cpd._typing import FloatArray

#: An alarm relearns level, spread and autocorrelation. The end of any other change
#: needs a chart of its own.
LASTING = ("skew", "tails", "dependence")
# Evidence can vary far less in a regime of another shape than on the reference. Its
# drift is therefore corrected at this share of the usual number of standard errors.
_LASTING_NOISE = 0.4
# The shares of the false alarms for single columns, for all at once, and for shapes.
_SHARES = np.array([0.3, 0.55, 0.15])
# An incident that reaches all columns usually moves them, or makes them noisier,
# spikier or more alike. Each of these kinds then counts this many times.
_LIKELY = [
    ("level up", 0),
    ("level down", 0),
    ("spread up", 1),
    ("tails", 1),
    ("dependence", 1),
]
_LIKELY_WEIGHT = 4
# In one column, the smallest step counts this many times.
_STEP_WEIGHT = 2


def list_charts(kinds: list[tuple[str, int]], n_columns: int) -> list[tuple[int, int]]:
    """Return each chart's output and series, with the lasting kinds last."""
    charts = [(k, j) for j in range(n_columns) for k in range(len(kinds))]
    if n_columns > 1:
        # Levels that move together show in the sum; other changes in pooled evidence.
        charts += [
            (k, n_columns if "level" in name else fields.POOLED)
            for k, (name, _) in enumerate(kinds)
        ]
    return sorted(charts, key=lambda chart: kinds[chart[0]][0] in LASTING)


def chart_priors(
    kinds: list[tuple[str, int]], routing: FloatArray, n_columns: int, n_shapes: int
) -> FloatArray:
    """Return each chart's share of the false alarms.

    Equal shares would leave next to nothing for a change in all of many columns.
    """
    table = named(routing, fields.ROUTE)
    together = (table.series == fields.POOLED) | (table.series == n_columns)
    own = [kinds[int(k)] for k in table.output]
    weights = np.where(
        together,
        [_LIKELY_WEIGHT if kind in _LIKELY else 1.0 for kind in own],
        [_STEP_WEIGHT if kind in _LIKELY[:2] else 1.0 for kind in own],
    )
    groups = np.append(together, np.full(n_shapes, 2))
    weights = np.append(weights, np.ones(n_shapes))
    priors = _SHARES[groups] * weights / np.bincount(groups, weights)[groups]
    return priors / priors.sum()


def chart_factors(
    priors: FloatArray, arl: float, wandering: FloatArray | None, charts: Record
) -> FloatArray:
    """Return the factors on the increments that give each chart its share.

    ``wandering`` is the evidence of a reference that was not screened.
    """
    # A share that is e times smaller needs one nat more.
    usual = usual_threshold(arl)
    factors = usual / (usual + np.log(priors.max() / priors))
    if wandering is not None:
        increments = factors * (charts.gain * wandering - charts.offset)
        factors *= muffling(increments, priors, arl)
    return factors


def settle_slowly(charts: Record, kinds: list[str]) -> None:
    """Judge a new regime's shape only once its level and scale have settled."""
    lasting = np.isin(kinds, LASTING)
    charts.warmup[lasting] = SAMPLE_ROWS
    charts.noise[lasting] *= _LASTING_NOISE
