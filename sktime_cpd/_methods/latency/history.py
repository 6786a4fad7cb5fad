"""A link's recent past in a few buckets, and the longer scales that compare them.

A bucket holds the moments of successive blocks. Older buckets are longer, so a fixed
number of them spans any horizon, with a detail in proportion to the age.
"""

import math

import numpy as np

from sktime_cpd._jit import kernel
from sktime_cpd._methods.latency import models as m
from sktime_cpd._methods.latency.divergences import divergence, terms
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray

#: Without a horizon, the buckets span this many models.
USUAL_SPAN = 4
# One block is the models' own scale, so a longer scale has at least this many a side.
_LEAST_BLOCKS = 2


@kernel
def _bucket(number: int) -> int:
    """Return where a bucket begins in a link's state. The oldest has the number 0."""
    return m.BUCKETS + number * m.BUCKET_FIELDS


@kernel
def _remove(link: FloatArray, number: int) -> None:
    past = named(link, m.PAST, m.HISTORY)
    past.buckets -= 1
    for at in range(_bucket(number), _bucket(int(past.buckets))):
        link[at] = link[at + m.BUCKET_FIELDS]


@kernel
def remember(model: FloatArray, link: FloatArray, rows: m.Moments, stop: float) -> None:
    """Add the rows that end before the stream position ``stop`` as a bucket."""
    head, past = named(model, m.MODEL), named(link, m.PAST, m.HISTORY)
    if rows.rows == 0:
        return
    age, least, pair = rows.rows, math.inf, 0
    for number in range(int(past.buckets) - 1, 0, -1):
        newer, older = link[_bucket(number)], link[_bucket(number - 1)]
        age += newer
        if newer + older < least * age:
            least, pair = (newer + older) / age, number
    if past.buckets and age >= (head.horizon or USUAL_SPAN * head.model_size):
        _remove(link, 0)
    elif past.buckets == m.N_BUCKETS:
        both = m.merged(m.load(link, _bucket(pair - 1)), m.load(link, _bucket(pair)))
        m.store(link, _bucket(pair), both)
        _remove(link, pair - 1)
    at = _bucket(int(past.buckets))
    m.store(link, at, rows)
    named(link, m.BUCKET, at).stop = stop
    past.buckets += 1


@kernel
def compare_scales(
    model: FloatArray, link: FloatArray, floor: float, least: float
) -> tuple[float, float, m.Shift]:
    """Compare the rows before and after each border between the regime's buckets.

    Return the largest divergence, weighted so that on noise it is distributed as that
    of the two models; about its log-likelihood ratio; and that border's shift.
    """
    head, past = named(model, m.MODEL), named(link, m.PAST, m.HISTORY)
    family, count = int(head.family), int(past.buckets)
    first = count
    while first > 0:
        bucket = named(link, m.BUCKET, _bucket(first - 1))
        if bucket.stop - bucket.rows < past.since:
            break
        first -= 1
    newest = np.empty(m.N_BUCKETS * m.MOMENT_FIELDS)
    old = new = m.Moments(0.0, 0.0, 0.0)
    for number in range(count - 1, first, -1):
        new = m.merged(new, m.load(link, _bucket(number)))
        m.store(newest, number * m.MOMENT_FIELDS, new)
    best, shift = 0.0, (0.0, 0.0, 0.0, 0.0, 0.0)
    for number in range(first + 1, count):
        old = m.merged(old, m.load(link, _bucket(number - 1)))
        new = m.load(newest, number * m.MOMENT_FIELDS)
        if min(old.rows, new.rows) < _LEAST_BLOCKS * head.decay:
            continue
        (mean1, variance1), (mean2, variance2) = (
            m.floored(old, floor),
            m.floored(new, floor),
        )
        one = terms(family, least, mean1, variance1)
        two = terms(family, least, mean2, variance2)
        chi2 = divergence(family, one, two) / (1 / old.rows + 1 / new.rows)
        if chi2 > best:
            onset = named(link, m.BUCKET, _bucket(number - 1)).stop
            best, shift = chi2, (onset, mean1, variance1, mean2, variance2)
    return best * 2 * head.decay / head.model_size**2, best / 2, shift
