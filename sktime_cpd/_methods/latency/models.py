"""One link's overlapping models, as moments of blocks of ``decay`` rows.

Moments are a count, a mean and a scatter (the sum of squared deviations), which
keep their precision where raw sums of squares would not. A prior is a moment with
the count 1. Each model is summed afresh from its blocks, and nothing is ever
subtracted, so rounding errors cannot accumulate.

A link's state is one flat array, and ``at`` is where moments begin in it.
"""

from sktime_cpd._jit import kernel
from sktime_cpd._typing import FloatArray

# The head of a model. SLOTS is the blocks that a link keeps; FENCE is in standard
# deviations; LOW and HIGH bound valid values; REARM is NaN unless the user set it.
FAMILY, SIZE, DECAY, SLOTS, FENCE, LOW, HIGH, RESET, REARM, HEAD = range(10)
# Then per link: the least variance, the least mean (or value, before a logarithm),
# and its threshold over the detector's.
FLOOR, LEAST, FACTOR, LINK_CONSTANTS = range(4)

COUNT, MEAN, SCATTER, MOMENT_FIELDS = range(4)
# A link's moments: ANCHOR is what "reset" returns to, and POOL the rows of a new
# regime while it is learned.
CURRENT, PREVIOUS, ANCHOR, POOL = range(0, 4 * MOMENT_FIELDS, MOMENT_FIELDS)
# OPEN is the slot being filled, and RUN the latest rows in a row beyond the fence.
# PARDON is 1 until the open block has had a wild row.
OPEN, RUN, PARDON, MODE, TRACKERS = range(4 * MOMENT_FIELDS, 4 * MOMENT_FIELDS + 5)
# After an alarm a link is BLIND for one block, then SETTLING until two blocks
# agree, then LEARNING, and armed, until it has a model's worth of rows. Under the
# paper's rule it is WAITING instead.
WATCHING, LEARNING, WAITING, SETTLING, BLIND = range(5)
# An onset tracker, see `latency_onsets`.
SUM, START, ROWS, FIRST, SECOND, OLD_MEAN, OLD_VARIANCE, TRACKER_FIELDS = range(8)
N_TRACKERS = 5
# A slot holds a block's moments, and the prior of the model that begins with it.
RING = TRACKERS + N_TRACKERS * TRACKER_FIELDS
PRIOR, SLOT_FIELDS = MOMENT_FIELDS, 2 * MOMENT_FIELDS

Moments = tuple[float, float, float]


@kernel
def load(link: FloatArray, at: int) -> Moments:
    """Return the moments at ``at``."""
    return link[at + COUNT], link[at + MEAN], link[at + SCATTER]


@kernel
def store(link: FloatArray, at: int, moments: Moments) -> None:
    """Set the moments at ``at``."""
    link[at + COUNT], link[at + MEAN], link[at + SCATTER] = moments


@kernel
def merged(one: Moments, two: Moments) -> Moments:
    """Return the moments of both, by the formula of Chan, Golub and LeVeque."""
    count, gap = one[COUNT] + two[COUNT], two[MEAN] - one[MEAN]
    move = two[COUNT] / count * gap
    scatter = one[SCATTER] + (two[SCATTER] + one[COUNT] * gap * move)
    return count, one[MEAN] + move, scatter


@kernel
def estimate(moments: Moments) -> Moments:
    """Return 1, the mean and the variance: the moments as a prior."""
    return 1.0, moments[MEAN], moments[SCATTER] * (1 / moments[COUNT])


@kernel
def floored(moments: Moments, floor: float) -> tuple[float, float]:
    """Return the mean, and a variance above both ``floor`` and rounding error."""
    _, mean, variance = estimate(moments)
    return mean, max(variance, floor, 1e-24 * mean * mean)


@kernel
def open_slot(link: FloatArray) -> int:
    """Return where the block that is being filled begins."""
    return RING + int(link[OPEN]) * SLOT_FIELDS


@kernel
def fill(model: FloatArray, link: FloatArray, prior: Moments) -> None:
    """Start the models as if all earlier rows had had the prior's moments."""
    _, mean, variance = prior
    rows = model[SLOTS] * model[DECAY] + 1
    store(link, PREVIOUS, prior)
    store(link, CURRENT, (rows, mean, rows * variance))
    for slot in range(RING, len(link), SLOT_FIELDS):
        store(link, slot, (model[DECAY], mean, model[DECAY] * variance))
        store(link, slot + PRIOR, prior)
    link[OPEN], link[PARDON] = 0.0, 1.0
    store(link, RING, (0.0, 0.0, 0.0))


@kernel
def finish_model(model: FloatArray, link: FloatArray) -> None:
    """Make the current model the previous one, and its successor current."""
    store(link, PREVIOUS, estimate(load(link, CURRENT)))
    oldest = RING + int((link[OPEN] + 1) % model[SLOTS]) * SLOT_FIELDS
    current = load(link, oldest + PRIOR)
    for slot in range(RING, len(link), SLOT_FIELDS):
        current = merged(current, load(link, slot))
    store(link, CURRENT, current)


@kernel
def open_model(model: FloatArray, link: FloatArray) -> None:
    """Begin a model, whose prior is the newest one's estimate after its one block."""
    slot = open_slot(link)
    prior = estimate(merged(load(link, slot + PRIOR), load(link, slot)))
    link[OPEN], link[PARDON] = (link[OPEN] + 1) % model[SLOTS], 1.0
    store(link, open_slot(link) + PRIOR, prior)
    store(link, open_slot(link), (0.0, 0.0, 0.0))
