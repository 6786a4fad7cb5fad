"""The training rows, and the clean reference that hides in them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sktime_cpd._stats.series import robust_scale, winsorised_moments
from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.base._labels import Labels
from sktime_cpd.base._screening import level_changes, spans, spread_changes

#: A regime shorter than this is a burst: it is neither reference nor example.
MIN_REGIME_ROWS = 20
# Clipping at this many standard deviations leaves Gaussian rows all but untouched.
_FENCE = 3.0


class _Column(NamedTuple):
    aligned: FloatArray
    first: slice
    last: slice


def _count(x: FloatArray) -> int:
    return int(np.count_nonzero(~np.isnan(x)))


def _lasting(x: FloatArray, changes: IntArray) -> list[slice]:
    """Return the stretches long enough to learn from, or else the whole column."""
    stretches = spans(changes, len(x))
    kept = [span for span in stretches if _count(x[span]) >= MIN_REGIME_ROWS]
    enough = 2 * sum(_count(x[span]) for span in kept) > _count(x)
    return kept if enough else [slice(0, len(x))]


def _level(x: FloatArray) -> float:
    """Return a winsorised mean: unlike a median, it is not confined to a lattice."""
    return winsorised_moments(x, _FENCE)[0]


def _align(x: FloatArray, known: IntArray) -> _Column:
    """Move every regime to the level and spread of the longest one."""
    whole = slice(0, len(x))
    if _count(x) < MIN_REGIME_ROWS:
        return _Column(x, whole, whole)
    found = [span.start + level_changes(x[span]) for span in spans(known, len(x))]
    levels = _lasting(x, np.concatenate([known, *found]))
    centred = np.full(len(x), np.nan)
    for span in levels:
        centred[span] = x[span] - _level(x[span])
    spreads = _lasting(centred, spread_changes(centred))
    if levels == spreads == [whole]:
        return _Column(x, whole, whole)

    def longest(stretches: list[slice]) -> slice:
        return max(stretches, key=lambda span: _count(centred[span]))

    aligned = np.full(len(x), np.nan)
    target = robust_scale(centred[longest(spreads)])
    for span in spreads:
        scale = robust_scale(centred[span])
        # A stuck stretch has no spread to rescale, and says nothing about the rest.
        if scale or not target:
            aligned[span] = centred[span] * (target / scale if scale else 1.0)
    aligned += _level(x[longest(levels)])

    def overlap(level: slice, spread: slice) -> slice:
        both = slice(max(level.start, spread.start), min(level.stop, spread.stop))
        return both if _count(x[both]) >= MIN_REGIME_ROWS else level

    first, last = (overlap(levels[end], spreads[end]) for end in (0, -1))
    return _Column(aligned, first, last)


class Training:
    """The rows and labels given to ``fit``. Screening runs when first needed."""

    def __init__(self, chunk: Chunk, labels: Labels, screen: bool = True) -> None:
        self.chunk = chunk
        self.labels = labels
        self._screen = screen

    @cached_property
    def normal(self) -> FloatArray:
        """The training values, with NaN in the rows labelled as changed."""
        if self.labels.regimes is None:
            return self.chunk.values
        return np.where(self.labels.regimes[:, None] == 0, self.chunk.values, np.nan)

    @cached_property
    def _columns(self) -> list[_Column]:
        if not self._screen:
            return [_Column(x, slice(None), slice(None)) for x in self.normal.T]
        events = self.labels.regimes is None
        known = self.labels.changes if events else self.labels.changes[:0]
        return [_align(column, known) for column in self.normal.T]

    @cached_property
    def reference(self) -> FloatArray:
        """The normal rows as if no change had happened among them.

        Each regime of each column is shifted and scaled onto that column's longest
        one, and bursts are NaN. Clean data, outliers included, is unchanged.
        """
        return np.column_stack([column.aligned for column in self._columns])

    def regime(self, replay: bool) -> FloatArray:
        """Return the values that a stream starts from, with NaN in all other cells.

        That is each column's first regime for a replay, and else its last.
        """
        values = np.full(self.normal.shape, np.nan)
        for number, column in enumerate(self._columns):
            span = column.first if replay else column.last
            values[span, number] = self.normal[span, number]
        return values

    def before_and_after(self) -> "Training | None":
        """Return the data with regime labels, if it shows a change to learn from.

        One marked event divides normal rows from changed ones. Several do not say
        which stretches are normal. The result is not screened: a ratio against aligned
        rows would take every normal regime but one for the change.
        """
        changes, regimes = self.labels
        if regimes is None:
            if len(changes) != 1:
                return None
            regimes = (np.arange(len(self.chunk.values)) >= changes[0]).astype(np.int64)
        present = regimes[~np.isnan(self.chunk.values).all(axis=1)]
        if min((present == 0).sum(), (present != 0).sum()) < MIN_REGIME_ROWS:
            return None
        return Training(self.chunk, Labels(changes, regimes), screen=False)
