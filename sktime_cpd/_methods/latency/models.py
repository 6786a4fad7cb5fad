"""One link's overlapping models, as moments of blocks of ``decay`` rows.

Moments are a count, a mean and a scatter (the sum of squared deviations), which
keep their precision where raw sums of squares would not. A prior is a moment with
the count 1. Each model is summed afresh from its blocks, and nothing is ever
subtracted, so rounding errors cannot accumulate.

A link's state is one flat array, and ``at`` is where moments begin in it.
"""

from typing import NamedTuple

from sktime_cpd._jit import kernel
from sktime_cpd._stats.layout import layout, named, width
from sktime_cpd._typing import FloatArray

#: The head of a model. The constants of each link follow.
MODEL = layout(
    "family",
    "model_size",  # N in the paper.
    "decay",  # T in the paper.
    "slots",  # The blocks that a link keeps.
    "fence",  # Outliers lie beyond this many standard deviations.
    "low",  # The least valid value,
    "high",  # and the greatest.
    "reset",  # 1 for after_alarm="reset".
    "rearm",  # NaN unless the user set it.
    "horizon",  # The rows that the longer scales span; 0 without them.
)
CONSTANTS = layout(
    "floor",  # The least variance.
    "least",  # The least mean, or the least value before a logarithm.
    "factor",  # The link's threshold over the detector's.
)
HEAD, LINK_CONSTANTS = width(MODEL), width(CONSTANTS)

# A link's state starts with four sets of moments, which `load` and `store` address.
# ANCHOR is what "reset" returns to, and POOL the rows of a regime while it is learned.
MOMENT_FIELDS = 3
CURRENT, PREVIOUS, ANCHOR, POOL = range(0, 4 * MOMENT_FIELDS, MOMENT_FIELDS)
LINK = layout(
    ("moments", 4 * MOMENT_FIELDS),
    "open",  # The slot being filled.
    "run",  # The latest consecutive rows beyond the fence.
    "pardon",  # 1 until the open block has had a wild row.
    "mode",
)
# After an alarm a link is BLIND for one block, then SETTLING until two blocks
# agree, then LEARNING, and armed, until it has a model's worth of rows. Under the
# paper's rule it is WAITING instead.
WATCHING, LEARNING, WAITING, SETTLING, BLIND = range(5)
#: The trackers of `onsets` follow. Each sums the rows since its total was 0.
TRACKER = layout(
    "total",
    "start",  # The stream position of the first of those rows.
    "rows",
    "gaps",  # The sum of their distances from the old mean,
    "squares",  # and of the squares of those.
    "old_mean",
    "old_variance",
)
TRACKERS, TRACKER_FIELDS = width(LINK), width(TRACKER)
N_TRACKERS = 5
#: Then comes what `history` and `incidents` keep, and the buckets, oldest first.
PAST = layout(
    "buckets",  # The buckets in use.
    "since",  # The stream position from which the rows are of one regime.
    ("shift", 5),  # The `Shift` of the latest alarm.
)
BUCKET = layout("rows", "level", "scatter", "stop")
HISTORY = TRACKERS + N_TRACKERS * TRACKER_FIELDS
BUCKETS, BUCKET_FIELDS = HISTORY + width(PAST), width(BUCKET)
# Over a hundred blocks, each bucket is then about a quarter as long as it is old.
N_BUCKETS = 16
# Last is a ring of slots: a block's moments, and the prior of the model it begins.
RING = BUCKETS + N_BUCKETS * BUCKET_FIELDS
PRIOR, SLOT_FIELDS = MOMENT_FIELDS, 2 * MOMENT_FIELDS

#: The onset, and the mean and variance before and after it.
Shift = tuple[float, float, float, float, float]


class Moments(NamedTuple):
    """Rows, summarised. In a prior, which is one row, the scatter is the variance."""

    rows: float
    mean: float
    scatter: float


@kernel
def load(link: FloatArray, at: int) -> Moments:
    """Return the moments at ``at``."""
    return Moments(link[at], link[at + 1], link[at + 2])


@kernel
def store(link: FloatArray, at: int, moments: Moments) -> None:
    """Set the moments at ``at``."""
    link[at], link[at + 1], link[at + 2] = moments


@kernel
def merged(one: Moments, two: Moments) -> Moments:
    """Return the moments of both, by the formula of Chan, Golub and LeVeque."""
    count, gap = one.rows + two.rows, two.mean - one.mean
    move = two.rows / count * gap
    scatter = one.scatter + (two.scatter + one.rows * gap * move)
    return Moments(count, one.mean + move, scatter)


@kernel
def estimate(moments: Moments) -> Moments:
    """Return 1, the mean and the variance: the moments as a prior."""
    return Moments(1.0, moments.mean, moments.scatter * (1 / moments.rows))


@kernel
def floored(moments: Moments, floor: float) -> tuple[float, float]:
    """Return the mean, and a variance above both ``floor`` and rounding error."""
    _, mean, variance = estimate(moments)
    return mean, max(variance, floor, 1e-24 * mean * mean)


@kernel
def open_slot(link: FloatArray) -> int:
    """Return where the block that is being filled begins."""
    return RING + int(named(link, LINK).open) * SLOT_FIELDS


@kernel
def fill(model: FloatArray, link: FloatArray, prior: Moments) -> None:
    """Start the models as if all earlier rows had had the prior's moments."""
    head, status = named(model, MODEL), named(link, LINK)
    _, mean, variance = prior
    rows = head.slots * head.decay + 1
    store(link, PREVIOUS, prior)
    store(link, CURRENT, Moments(rows, mean, rows * variance))
    for slot in range(RING, len(link), SLOT_FIELDS):
        store(link, slot, Moments(head.decay, mean, head.decay * variance))
        store(link, slot + PRIOR, prior)
    status.open, status.pardon = 0.0, 1.0
    store(link, RING, Moments(0.0, 0.0, 0.0))


@kernel
def finish_model(model: FloatArray, link: FloatArray) -> None:
    """Make the current model the previous one, and its successor current."""
    head, status = named(model, MODEL), named(link, LINK)
    store(link, PREVIOUS, estimate(load(link, CURRENT)))
    oldest = RING + int((status.open + 1) % head.slots) * SLOT_FIELDS
    current = load(link, oldest + PRIOR)
    for slot in range(RING, len(link), SLOT_FIELDS):
        current = merged(current, load(link, slot))
    store(link, CURRENT, current)


@kernel
def open_model(model: FloatArray, link: FloatArray) -> None:
    """Begin a model, whose prior is the newest one's estimate after its one block."""
    head, status = named(model, MODEL), named(link, LINK)
    slot = open_slot(link)
    prior = estimate(merged(load(link, slot + PRIOR), load(link, slot)))
    status.open, status.pardon = (status.open + 1) % head.slots, 1.0
    store(link, open_slot(link) + PRIOR, prior)
    store(link, open_slot(link), Moments(0.0, 0.0, 0.0))
