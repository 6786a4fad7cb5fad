"""The picture of a fleet."""

from typing import Any

import numpy as np

from sktime_cpd._params import check_number
from sktime_cpd.plotting._axes import axes
from sktime_cpd.plotting._series import _clock

# More columns than this cannot be told apart on a page, and more names cannot be read.
_BINS, _NAMES = 600, 40


def _axis(parts: list[Any]) -> tuple[list[np.ndarray], bool]:
    """Return each part's rows as numbers on one axis, and whether they are dates."""
    from matplotlib.dates import date2num

    clocks = []
    for rows in parts:
        chunk, bounds = rows.chunk, rows.bounds
        if chunk.timing != "untimed":
            clocks.append(_clock(chunk.stamps))
        elif bounds is None:
            clocks.append(_clock(chunk.row_labels))
        else:
            clocks.append(np.arange(bounds[-1]) - bounds[:-1].repeat(np.diff(bounds)))
    dated = all(clock.dtype.kind == "M" for clock in clocks)
    return [date2num(one) if dated else one.astype(float) for one in clocks], dated


def plot_fleet(fleet: Any, X: Any, n_series: int | None = 40, ax: Any = None) -> Any:
    """Draw a fleet as series by time, coloured by score, with the worst on top.

    The score is the statistic over the threshold in force, and dots mark the alarms.
    Series are ordered by their alarms' sizes, and then by their highest score.

    Parameters
    ----------
    fleet : fitted Fleet
    X : panel
        Placed in time as for ``predict``; no state changes.
    n_series : int or None, default=40
        How many of the worst series to show. None shows all.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    if n_series is not None:
        check_number("n_series", n_series, 1, integer=True)
    ax = axes(ax, (9, 5.5))
    panel, outcome, _ = fleet._look(X, measure=True)
    if not panel.parts:
        raise ValueError("X has no rows to draw.")
    clocks, dated = _axis(panel.parts)
    clock = np.concatenate(clocks)
    # Where the rows of each series begin in ``clock``.
    starts, firsts = np.cumsum([0, *map(len, clocks)]), []
    for start, rows in zip(starts, panel.parts, strict=False):
        own = np.zeros(rows.n_series, int) if rows.bounds is None else rows.bounds[:-1]
        firsts.append(start + own)
    first = np.concatenate(firsts)

    peaks, sizes = np.zeros(len(first)), np.full(len(first), -1.0)
    for positions, _, edges, scores in outcome.scores:
        highest = np.fmax.reduceat(scores, edges[:-1])
        np.fmax.at(peaks, positions[positions >= 0], highest[positions >= 0])
    for alarm in outcome.alarms:
        sizes[alarm.series] = max(sizes[alarm.series], abs(alarm.size))
    worst = np.lexsort((-peaks, -sizes))[:n_series]
    # The last entry is for position -1, a series of the latest update that X lacks.
    line = np.full(len(first) + 1, -1)
    line[worst] = np.arange(len(worst))

    moments = np.unique(clock)
    half = np.median(np.diff(moments)) / 2 if len(moments) > 1 else 0.5
    left, right = moments[0] - half, moments[-1] + half
    n_bins = int(min(np.diff(starts).max(), round((right - left) / (2 * half)), _BINS))
    image = np.full((len(worst), n_bins), np.nan)
    for positions, offsets, edges, scores in outcome.scores:
        for j in np.flatnonzero(line[positions] >= 0):
            own = scores[edges[j] : edges[j + 1]]
            times = clock[first[positions[j]] + offsets[j] :][: len(own)]
            bins = ((times - left) / (right - left) * n_bins).astype(int)
            np.fmax.at(image[line[positions[j]]], bins, own)

    extent = left, right, len(worst) - 0.5, -0.5
    style = {"cmap": "YlOrRd", "vmin": 0, "vmax": 1, "interpolation": "nearest"}
    drawn = ax.imshow(image, aspect="auto", extent=extent, **style)
    ax.figure.colorbar(drawn, ax=ax, label="statistic / threshold", extend="max")
    shown = [alarm for alarm in outcome.alarms if line[alarm.series] >= 0]
    when = [clock[first[alarm.series] + alarm.row] for alarm in shown]
    lines = [line[alarm.series] for alarm in shown]
    ax.scatter(when, lines, s=12 if len(worst) <= _NAMES else 2, color="black")
    if len(worst) <= _NAMES:
        names = [str(key) for key in panel.keys[worst]]
        ax.set_yticks(range(len(worst)), names, fontsize="x-small")
    else:
        ax.set_ylabel("series, the worst first")
    if dated:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis_date()
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_title(f"The worst {len(worst):,} of {len(first):,} series", loc="left")
    return ax
