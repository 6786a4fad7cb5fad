"""The examples that DeepLLR learns from when no change is labelled.

A changed example alters one value and keeps its context, the lags and the other
columns. The learned ratio is then conditional on the context, so that the evidence
of successive rows adds up without counting anything twice.
"""

import numpy as np

from sktime_cpd._methods.deepllr import features as fields
from sktime_cpd._neural.forward import BOUND
from sktime_cpd._typing import FloatArray, IntArray

_EXAMPLES = 40_000
# The reference class is in every ratio, so it gets this many shares of the examples.
_REFERENCE_SHARES = 3
# The least variance that other columns leave, which keeps duplicates usable.
_RIDGE = 0.03
# Reference rows that are kept for filling gaps.
_STORED_ROWS = 256


def fit_layout(innovations: FloatArray, shifts: FloatArray) -> FloatArray:
    """Describe each column and, if there are several, their sum."""
    z = np.clip(innovations[~np.isnan(innovations).all(axis=1)], -BOUND, BOUND)
    n_missing, z = np.isnan(z).sum(axis=1), np.nan_to_num(z)
    n_rows, n_columns = z.shape
    n_stored = _STORED_ROWS * (n_columns > 1)
    weights_end = fields.WEIGHTS + n_columns
    layout = np.zeros((n_columns + (n_columns > 1), weights_end + n_stored))
    layout[:, fields.OTHERS_SCALE] = layout[:, fields.RESIDUAL] = 1.0
    own = layout[:n_columns]
    own[:, fields.SHIFT] = shifts
    if n_columns > 1:
        total = z.sum(axis=1, keepdims=True)
        scales = np.maximum(np.hstack([total - z, total]).std(axis=0), 1.0)
        layout[:, fields.OTHERS_SCALE] = scales
        # Half of the smallest shift, in every column at once.
        layout[-1, fields.SHIFT] = np.clip(
            shifts.sum() / scales[-1] / 2, shifts.min(), 2
        )
        ridge = _RIDGE + 2 * n_columns / n_rows
        precision = np.linalg.inv(z.T @ z / n_rows + ridge * np.eye(n_columns))
        weights = np.eye(n_columns) - precision / np.diag(precision)[:, None]
        left = np.sqrt(
            (z - z @ weights.T).var(axis=0) / np.maximum(z.var(axis=0), 1e-9)
        )
        coupled = (left < 0.95) & (z.std(axis=0) > 0.1)
        own[:, fields.WEIGHTS : weights_end] = weights * coupled[:, None]
        fullest = z[n_missing <= np.quantile(n_missing, 0.25)]
        chosen = np.linspace(0, len(fullest) - 1, n_stored, dtype=int)
        own[:, weights_end:] = fullest[chosen].T
        own[:, fields.RESIDUAL] = np.where(coupled, np.maximum(left, _RIDGE**0.5), 1.0)
        z = np.hstack([z, np.clip(total / scales[-1], -BOUND, BOUND)])
    layout[:, fields.SKEW] = (z * np.abs(z)).mean(axis=0)
    layout[:, fields.TAIL] = np.abs(z).mean(axis=0)
    # Traits that differ by noise alone would be blown up by standardisation.
    layout[:, : fields.OTHERS_SCALE] = (
        np.round(layout[:, : fields.OTHERS_SCALE] * 20) / 20
    )
    layout[:, fields.SHIFT] = np.maximum(layout[:, fields.SHIFT], 0.05)
    return layout


def change_kinds(n_columns: int, n_lags: int) -> list[tuple[str, int]]:
    """Return the name and the variant of each class of made-up change."""
    kinds = [(f"level {way}", large) for way in ("up", "down") for large in (0, 1)]
    kinds += [("spread up", 1), ("spread down", -1)]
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
        step = shifts[:, None] + variant * rng.uniform(1, 3.5, z.shape)
        return z + step if name == "level up" else z - step
    if name.startswith("spread"):
        return z * 2.0**variant
    if name == "skew":
        return _like(variant * np.exp(0.5 * variant * z), z)
    if name == "tails":
        # This scale mixture turns a Gaussian into a Laplace distribution.
        heavy = z * np.sqrt(rng.exponential(size=z.shape))
        return heavy if variant > 0 else _like(np.tanh(1.5 * z), z)
    if name == "autocorrelation":
        lags = context[:, fields.LAGS :]
        weights = (0.4 * variant) ** np.arange(lags.shape[1])
        past = np.einsum("slt,l->st", lags, weights / np.linalg.norm(weights))
        return _like(0.8 * z + 0.6 * variant * past, z)
    linked = _like(z + variant * context[:, fields.OTHERS], z)
    coupled = (context[:, fields.SPREAD] < 0.9) & (variant < 0)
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
        lattice = min(np.square(gaps).sum() / max(gaps.sum(), 1e-9) / 2, 0.5)
        width = max(max(len(rows), 20) ** -0.2, lattice) * target[fields.SPREAD]
        noisy = target[fields.VALUE] - target[fields.EXPECTED] + rng.normal(0, width)
        shrink = np.sqrt(1 + (width / target[fields.SPREAD]) ** 2)
        target[fields.VALUE] = target[fields.EXPECTED] + noisy / shrink
        target[fields.LAGS :] += rng.normal(0, 0.2, target[fields.LAGS :].shape)
    return drawn


def made_up_examples(
    layout: FloatArray,
    context: FloatArray,
    kinds: list[tuple[str, int]],
    rng: np.random.Generator,
) -> tuple[FloatArray, IntArray]:
    """Return features, one row per example, and classes: 0, then one per kind."""
    classes = [0] * _REFERENCE_SHARES + list(range(1, len(kinds) + 1))
    n_draws = max(_EXAMPLES // len(classes) // len(layout), 30)
    tables = []
    for k in classes:
        drawn = _draw(context, n_draws, rng)
        if k:
            shifts = layout[:, fields.SHIFT]
            drawn[:, fields.VALUE] = _changed(drawn, shifts, kinds[k - 1], rng)
        drawn[:, fields.VALUE] = np.clip(drawn[:, fields.VALUE], -BOUND, BOUND)
        # Time comes first, so that a validation split sees every series.
        table = fields.expand(layout, drawn).transpose(2, 1, 0)
        tables.append(table.reshape(-1, table.shape[2]))
    return np.vstack(tables), np.repeat(classes, n_draws * len(layout))
