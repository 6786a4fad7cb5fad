"""The examples that DeepLLR learns from when no change is labelled.

A changed example alters one value and keeps its context, the lags and the other
columns. The learned ratio is then conditional on the context, so that the evidence
of successive rows adds up without counting anything twice.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from sktime_cpd._methods.deepllr import features as fields
from sktime_cpd._stats.layout import named
from sktime_cpd._typing import FloatArray, IntArray

# Examples per series, and the least and the most in all, which take one to two seconds.
_PER_SERIES, _EXAMPLES = 16_000, (40_000, 100_000)
# The fewest examples of a class from one series, however many series there are.
_MIN_DRAWS = 30
# A large step is the smallest one times a factor between these.
_LARGE_STEPS = (2, 4.5)
# The other made-up changes are plain, yet need some tens of rows: the factor on the
# spread, the sigma of a lognormal, the slope of a tanh that splits the values in two,
# the correlation with the other columns or the past, and the decay of its weights.
_SPREAD, _SKEW, _SPLIT, _CORRELATION, _DECAY = 2.0, 0.5, 3.0, 0.6, 0.4
# The share of the old value in a flattened one. It softens the edges, beyond which
# one row would undo all evidence.
_SOFT = 0.04
# A column whose partners leave less of its spread has a link that can break.
_LINKED = 0.9
# The smoothing is at most that for this many rows, or for a lattice of this half-step.
_FEWEST_ROWS, _MAX_LATTICE = 20, 0.5
# Noise on the lags, so that they do not identify the row that they came from.
_LAG_NOISE = 0.2


def change_kinds(n_columns: int, n_lags: int) -> list[tuple[str, int]]:
    """Return the name and the variant of each class of made-up change."""
    kinds = [(f"level {way}", large) for way in ("up", "down") for large in (0, 1)]
    kinds += [("spread up", 1), ("spread down", -1), ("tails", 0)]
    names = ["skew", "tails", *["autocorrelation"] * (n_lags > 0)]
    names += ["dependence"] * (n_columns > 1)
    return kinds + [(name, sign) for name in names for sign in (1, -1)]


def _like(new: FloatArray, old: FloatArray) -> FloatArray:
    """Give each series of ``new`` the mean and variance of ``old``."""
    spread = old.std(axis=1, keepdims=True) / (new.std(axis=1, keepdims=True) + 1e-9)
    return (new - new.mean(axis=1, keepdims=True)) * spread + old.mean(axis=1)[:, None]


def _changed(
    context: FloatArray,
    shifts: FloatArray,
    kind: tuple[str, int],
    rng: np.random.Generator,
) -> FloatArray:
    """Return the values, as (series, time), after one kind of change."""
    z, (name, variant) = context[:, fields.VALUE], kind
    if name.startswith("level"):
        step = shifts[:, None] * rng.uniform(*_LARGE_STEPS, z.shape) ** variant
        return z + step if name == "level up" else z - step
    if name.startswith("spread"):
        return z * _SPREAD**variant
    if name == "skew":
        return _like(variant * np.exp(_SKEW * variant * z), z)
    if name == "tails":
        # These turn a Gaussian into a Laplace, a uniform and a two-peaked distribution.
        if variant > 0:
            return -np.sign(z) * (np.log(2) + log_ndtr(-np.abs(z))) / np.sqrt(2)
        flat = ndtr(z) if variant else np.tanh(_SPLIT * z) / 4
        return _like(flat + _SOFT * z, z)
    own, other = np.sqrt(1 - _CORRELATION**2) * z, _CORRELATION * variant
    if name == "autocorrelation":
        lags = context[:, fields.LAGS :]
        weights = (_DECAY * variant) ** np.arange(lags.shape[1])
        past = np.einsum("slt,l->st", lags, weights / np.linalg.norm(weights))
        return _like(own + other * past, z)
    linked = _like(own + other * context[:, fields.OTHERS], z)
    coupled = (context[:, fields.SPREAD] < _LINKED) & (variant < 0)
    return np.where(coupled, rng.permuted(z, axis=1), linked)


def _draw(context: FloatArray, n_draws: int, rng: np.random.Generator) -> FloatArray:
    """Draw contexts for every series by a smoothed bootstrap.

    The noise keeps the network from learning single rows, a lattice or a sharp edge,
    none of which survives a baseline that is estimated again after an alarm.
    """
    drawn = np.zeros((*context.shape[:2], n_draws))
    drawn[:, fields.SPREAD] = 1.0
    for source, target in zip(context, drawn, strict=True):
        rows = np.flatnonzero(~np.isnan(source[fields.VALUE]))
        if len(rows):
            target[:] = source[:, rng.choice(rows, n_draws)]
        gaps = np.diff(np.sort(source[fields.VALUE, rows]))
        # Half of the gap that a random point falls into, or Scott's rule if wider.
        lattice = min(np.square(gaps).sum() / max(gaps.sum(), 1e-9) / 2, _MAX_LATTICE)
        scott = max(len(rows), _FEWEST_ROWS) ** -0.2
        width = max(scott, lattice) * target[fields.SPREAD]
        noisy = target[fields.VALUE] - target[fields.EXPECTED] + rng.normal(0, width)
        shrink = np.sqrt(1 + (width / target[fields.SPREAD]) ** 2)
        target[fields.VALUE] = target[fields.EXPECTED] + noisy / shrink
        target[fields.LAGS :] += rng.normal(0, _LAG_NOISE, target[fields.LAGS :].shape)
    return drawn


def made_up_examples(
    profiles: FloatArray,
    context: FloatArray,
    kinds: list[tuple[str, int]],
    rng: np.random.Generator,
) -> tuple[FloatArray, IntArray]:
    """Return features, one row per example, and classes: 0, then one per kind."""
    classes = range(len(kinds) + 1)
    total = int(np.clip(_PER_SERIES * len(profiles), *_EXAMPLES))
    n_draws = max(total // len(classes) // len(profiles), _MIN_DRAWS)
    tables, bound = [], named(profiles, fields.PROFILE, 0).bound
    # All classes change the same draws, so that they differ by nothing but the change.
    common = _draw(context, n_draws, rng)
    for k in classes:
        drawn = common.copy()
        if k:
            shifts = named(profiles, fields.PROFILE).shift
            drawn[:, fields.VALUE] = _changed(drawn, shifts, kinds[k - 1], rng)
        drawn[:, fields.VALUE] = np.clip(drawn[:, fields.VALUE], -bound, bound)
        # Time comes first, so that a validation split sees every series.
        table = fields.expand(profiles, drawn).transpose(2, 1, 0)
        tables.append(table.reshape(-1, table.shape[2]))
    return np.vstack(tables), np.repeat(classes, n_draws * len(profiles))
