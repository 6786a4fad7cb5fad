"""Figures over time."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray, IntArray
from sktime_cpd.base._inputs import Chunk, read_chunk
from sktime_cpd.base._labels import read_labels
from sktime_cpd.base._pipelines import final_step
from sktime_cpd.plotting._axes import axes

# More points than this cannot be told apart on a page.
_BINS = 2_000
# More panels than this do not fit on a screen.
_MAX_COLUMNS = 6
# The share of a panel's height that stays empty, to keep two scales apart.
_PANEL_GAP = 0.12


def _clock(index: pd.Index) -> np.ndarray:
    """Return what goes on the horizontal axis: local time where there is any."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))


def _read(X: Any) -> tuple[Chunk, np.ndarray]:
    """Return the rows and their clock. The detector decides if rows may be late."""
    chunk = read_chunk(X, ordered=False)
    if not len(chunk.values):
        raise ValueError("X has no rows, so there is nothing to draw.")
    return chunk, _clock(chunk.row_labels if chunk.stamps is None else chunk.stamps)


def _visible(clock: np.ndarray, values: FloatArray) -> IntArray:
    """Return the rows that give a line its look: the extremes of equal times."""
    if len(values) <= 2 * _BINS:
        return np.arange(len(values))
    time = np.maximum.accumulate(clock).astype(float)
    starts = time.searchsorted(np.linspace(time[0], time[-1], _BINS, endpoint=False))
    missing = np.isnan(values)
    low, high = np.where(missing, np.inf, values), np.where(missing, -np.inf, values)
    bins = pairwise(np.unique([*starts, len(values)]))
    return np.unique([(a + low[a:b].argmin(), a + high[a:b].argmax()) for a, b in bins])


def _line(ax: Any, clock: np.ndarray, values: FloatArray, **style: Any) -> None:
    """Draw a line in which every spike shows, however long or gappy it is."""
    rows = _visible(clock, values)
    gap = np.pad(np.isnan(values[rows]), 1, constant_values=True)
    # A value between two missing ones has no line to either side.
    alone = ~gap[1:-1] & gap[:-2] & gap[2:]
    if alone.any():
        style = {"marker": ".", "markersize": 3, "markevery": alone, **style}
    ax.plot(clock[rows], values[rows], linewidth=0.9, **style)
    if clock.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def _rules(ax: Any, times: np.ndarray, label: str, **style: Any) -> None:
    if len(times):
        # Behind the series, or the rule of an alarm would hide its spike.
        style = {"linewidth": 1.2 if len(times) < 50 else 0.4, "zorder": 1.5, **style}
        ax.vlines(times, 0, 1, transform=ax.get_xaxis_transform(), label=label, **style)


def _true_changes(ax: Any, clock: np.ndarray, y: Any) -> None:
    changes = read_labels(y, len(clock)).changes
    _rules(
        ax, clock[changes], "true change", color="tab:green", alpha=0.35, linewidth=4
    )


def _threshold(ax: Any) -> None:
    ax.axhline(1, color="black", linestyle="--", linewidth=0.9, label="threshold")
    # A statistic far above its threshold would flatten all that leads up to it.
    ax.set_ylim(0, min(max(ax.get_ylim()[1], 1.15), 2.5))
    ax.set_ylabel("statistic / threshold")


def _legend(ax: Any) -> None:
    """Name each kind of mark in ``ax`` and its panels once, above it."""
    marks = {
        label: mark
        for part in (*ax.child_axes, ax)
        for mark, label in zip(*part.get_legend_handles_labels(), strict=True)
    }
    if marks:
        style = {"frameon": False, "fontsize": "small", "borderaxespad": 0.1}
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 6}
        ax.legend(marks.values(), marks, **place, **style)


def _band(ax: Any, clock: np.ndarray, band: pd.DataFrame) -> None:
    """Draw the expected value and its limits behind the series that ``ax`` holds."""
    least, most = ax.get_ylim()
    band = band.where(np.isfinite(band))
    expected = band["expected"].to_numpy()
    # A band that is open to one side ends at the expected value.
    lower, upper = (
        band[side].fillna(band["expected"]).to_numpy() for side in ("lower", "upper")
    )
    rows = np.union1d(_visible(clock, lower), _visible(clock, upper))
    style = {
        "color": "tab:blue",
        "alpha": 0.18,
        "linewidth": 0,
        "label": "normal range",
    }
    ax.fill_between(clock[rows], lower[rows], upper[rows], **style)
    _line(ax, clock, expected, color="tab:blue", label="expected", zorder=2.1)
    # A band that is wide while the detector learns must not flatten the series.
    (low, high), reach = ax.get_ylim(), most - least
    ax.set_ylim(max(low, least - reach), min(high, most + reach))


def _rows_at(index: pd.Index, labels: pd.Series) -> IntArray:
    """Return the row at or before each label, and the last row for a missing one."""
    rows = np.full(len(labels), len(index) - 1)
    known = labels.notna().to_numpy()
    if known.any():
        order = pd.Series(np.arange(len(index)), index)[~index.duplicated()]
        # Labels of another type than the index's date from before these rows.
        between = "ffill" if labels.dtype == index.dtype != object else None
        found = order.sort_index().reindex(labels[known], method=between)
        rows[known] = found.fillna(0)
    return rows


def _spans(ax: Any, starts: np.ndarray, ends: np.ndarray) -> None:
    if len(starts):
        left, right = ax.convert_xunits(starts), ax.convert_xunits(ends)
        bars = np.column_stack([left, right - left])
        style = {"color": "tab:red", "alpha": 0.14, "linewidth": 0, "label": "incident"}
        ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), **style)


def _shown(names: list[Hashable], columns: Any, why: pd.DataFrame) -> list[int]:
    """Return the positions of the columns to draw."""
    if columns is None:
        blamed = [named[0] for named in why["columns"]] + [*why["columns"].explode()]
        first = [name for name in dict.fromkeys(blamed + names) if name in names]
        return sorted(map(names.index, first[:_MAX_COLUMNS]))
    if not pd.api.types.is_list_like(columns) or not len(columns):
        raise ValueError(f"columns must be a list of columns of X; got {columns!r}.")
    if unknown := [name for name in columns if name not in names]:
        raise ValueError(f"columns names {unknown}, but X has only {names}.")
    return [names.index(name) for name in columns]


def _pair(ax: Any, n_panels: int) -> tuple[Any, Any]:
    """Return the Axes for the series and for the statistic."""
    if np.ndim(ax):
        top, bottom = ax
        return top, bottom
    top = axes(ax, (9, max(5, 2.4 + n_panels)))
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    height = f"{min(55, 140 // n_panels)}%"
    bottom = make_axes_locatable(top).append_axes("bottom", height, 0.1, sharex=top)
    top.tick_params(labelbottom=False)
    if ax is None:
        top.figure.set_layout_engine("tight")
    return top, bottom


def _panels(top: Any, n_panels: int) -> list[Any]:
    """Divide an Axes into panels with their own scales, over its marks."""
    if n_panels == 1:
        return [top]
    top.set_yticks([])
    top.spines[:].set_visible(False)
    pitch = 1 / (n_panels - _PANEL_GAP)
    panels = []
    for rank in reversed(range(n_panels)):
        box = (0, rank * pitch, 1, (1 - _PANEL_GAP) * pitch)
        panel = top.inset_axes(box, sharex=top, facecolor="none")
        panel.tick_params(labelbottom=False, labelsize="small")
        panels.append(panel)
    return panels


def plot_detection(
    detector: Any,
    X: Any,
    y: Any = None,
    ax: Any = None,
    *,
    columns: Sequence[Hashable] | None = None,
) -> np.ndarray:
    """Draw the series with its alarms and incidents, above the detector's statistic.

    If the detector has ``bands``, the expected value and its range are drawn too.

    Parameters
    ----------
    detector : fitted detector or pipeline
        Its state does not change.
    X : array-like
        Each column gets a panel with its own scale.
    y : array-like or DataFrame, default=None
        The true changes, as for ``fit``.
    ax : Axes or pair of Axes, default=None
        One Axes is divided in two.
    columns : list, default=None
        The columns to draw. By default up to six, and first those that alarms name.

    Returns
    -------
    ndarray of two Axes
        The series and the statistic. The panels of several columns are the
        ``child_axes`` of the first.
    """
    last, seen = final_step(detector, X)
    why, incidents = last.explain(seen), last.incidents(seen)
    scores, (chunk, clock) = last.transform_scores(seen)["score"], _read(X)
    # Behind scikit-learn's transformers, bands would not be in the units of X.
    bands = last.bands(X) if seen is X and hasattr(last, "bands") else None
    given = chunk.names or list(getattr(detector, "feature_names_in_", []))
    names = given or list(range(chunk.values.shape[1]))
    shown = _shown(names, columns, why)
    starts, ends = (
        clock[_rows_at(scores.index, incidents[edge])] for edge in ("start", "end")
    )
    drawn = {names[j] for j in shown}

    top, bottom = _pair(ax, len(shown))
    for j, panel in zip(shown, _panels(top, len(shown)), strict=True):
        _line(panel, clock, chunk.values[:, j], color="0.2")
        panel.set_ylabel(names[j] if given or len(names) > 1 else "value")
        if panel is not top:
            panel.yaxis.label.set(rotation=0, ha="right", va="center")
        panel.ticklabel_format(axis="y", useOffset=False, scilimits=(-6, 12))
        if bands is not None:
            _band(panel, clock, bands[names[j]] if len(names) > 1 else bands)
        # An incident of no drawn column is shaded in every panel.
        own = [names[j] in c or drawn.isdisjoint(c) for c in incidents["columns"]]
        _spans(panel, starts[own], ends[own])
    _true_changes(top, clock, y)
    _rules(top, clock[why["onset"]], "onset", color="tab:orange", linestyle=":")
    _rules(top, clock[why["alarm"]], "alarm", color="tab:red", alpha=0.7)
    _legend(top)
    _line(bottom, clock, scores.to_numpy(), color="tab:blue")
    _threshold(bottom)
    return np.array([top, bottom])


def plot_scores(
    detectors: Mapping[str, Any], X: Any, y: Any = None, ax: Any = None
) -> Any:
    """Draw the statistics of several detectors, each divided by its threshold.

    Parameters
    ----------
    detectors : dict of fitted detectors, by name
    X, y : array-like
        The rows, and optionally their true changes.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    clock, ax = _read(X)[1], axes(ax)
    for name, detector in detectors.items():
        last, seen = final_step(detector, X)
        _line(ax, clock, last.transform_scores(seen)["score"].to_numpy(), label=name)
    _true_changes(ax, clock, y)
    _threshold(ax)
    _legend(ax)
    return ax
