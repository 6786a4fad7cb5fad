"""Tell a drift from a step, and find the end of either, from a link's buckets."""

from typing import NamedTuple

import numpy as np

from sktime_cpd._methods.latency import models as m
from sktime_cpd._stats.layout import named
from sktime_cpd._stats.series import middle
from sktime_cpd._typing import FloatArray

# Fewer buckets than this leave a ramp nothing to be judged by.
_LEAST_BUCKETS = 4
# A ramp must fit better than any step by this chi-square, which steps seldom give.
_GRADUAL = 8.0
# The chi-square that ends an incident: four standard errors, since it is tried often.
_OVER = 16.0
# A ramp has a level, a height, a start and an end.
_RAMP_PARAMETERS = 4


class Buckets(NamedTuple):
    """Successive stretches of a link's rows, the oldest first."""

    #: The stream positions between them, one more than there are stretches.
    edges: FloatArray
    rows: FloatArray
    means: FloatArray
    variances: FloatArray


class Ramp(NamedTuple):
    """A level that is flat, then moves at a constant rate, and is then flat again."""

    start: float
    stop: float
    height: float
    #: Whether it fits clearly better than a step.
    gradual: bool
    #: Whether it fits clearly better than a ramp that still goes on.
    over: bool


def buckets(link: FloatArray, since: float, floor: float) -> Buckets:
    """Return a link's buckets that lie mostly after the position ``since``."""
    count = int(named(link, m.PAST, m.HISTORY).buckets)
    table = link[m.BUCKETS : m.RING].reshape(-1, m.BUCKET_FIELDS)[:count]
    rows, means, scatters, stops = table.T
    edges = np.append(stops[:1] - rows[:1], stops)
    first = int(np.searchsorted(stops - rows / 2, since))
    variances = np.maximum(scatters / rows, np.maximum(floor, 1e-24 * means**2))
    return Buckets(edges[first:], rows[first:], means[first:], variances[first:])


def _weights(past: Buckets) -> FloatArray:
    """Return the precision of each mean. A bucket may look narrow only by chance."""
    return past.rows / np.maximum(past.variances, middle(past.variances))


def _regress(
    shapes: FloatArray, values: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the height and the chi-square of each shape, fitted with a free level.

    ``weights`` serves all shapes, or has a row for each.
    """

    def total(cells: FloatArray) -> FloatArray:
        return np.einsum("...i,...i", cells, weights)

    shapes = shapes - (total(shapes) / weights.sum(axis=-1))[..., None]
    values = values - (total(values) / weights.sum(axis=-1))[..., None]
    products = total(shapes * values)
    heights = products / np.maximum(total(shapes**2), np.finfo(float).tiny)
    return heights, total(values**2) - heights * products


def best_ramp(past: Buckets) -> Ramp | None:
    """Return the ramp between two edges that fits best, or None for too few buckets."""
    count = len(past.rows)
    if count < _LEAST_BUCKETS:
        return None
    weights, edges = _weights(past), past.edges
    first, last = np.triu_indices(count + 1, 1)
    start, stop = edges[first, None], edges[last, None]
    shapes = np.clip(((edges[1:] + edges[:-1]) / 2 - start) / (stop - start), 0, 1)
    heights, misfits = _regress(shapes, past.means, weights)
    best = int(misfits.argmin())
    # A step may fall anywhere within a bucket, so that bucket is left out.
    step = _regress(np.tri(count), past.means, weights * (1 - np.eye(count)))[1].min()
    # Dependent rows make every shape fit worse than their variance promises.
    unit = max(misfits[best] / max(count - _RAMP_PARAMETERS, 1), 1.0)
    return Ramp(
        edges[first[best]],
        edges[last[best]],
        heights[best],
        step - misfits[best] > _GRADUAL * unit,
        misfits[last == count].min() - misfits[best] > _OVER * unit,
    )


def return_position(past: Buckets, home: float, away: float) -> float | None:
    """Return the position from which the level is nearer ``home`` than ``away``."""
    if not len(past.rows) or home == away:
        return None
    shares = np.clip((past.means - home) / (away - home), 0, 1)
    gains = _weights(past) * (away - home) ** 2 * (1 - 2 * shares)
    totals = np.cumsum(gains[::-1])[::-1]
    first = int(totals.argmax())
    if totals[first] < _OVER:
        return None
    # The two buckets at the border tell by their means how many of their rows are away.
    border = slice(max(first - 1, 0), first + 1)
    return past.edges[border.start] + shares[border] @ np.diff(past.edges)[border]
