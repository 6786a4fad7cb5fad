"""Figures over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray
from sktime_cpd.base._inputs import read_chunk
from sktime_cpd.base._labels import read_labels
from sktime_cpd.base._pipelines import final_step
from sktime_cpd.plotting._axes import axes

# More points than this cannot be told apart on a page.
_BINS = 2_000
_MAX_COLUMNS = 6


def _clock(index: pd.Index) -> np.ndarray:
    """Return what goes on the horizontal axis: local time where there is any."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))


def _line(ax: Any, clock: np.ndarray, values: FloatArray, **style: Any) -> None:
    """Draw a line; of a long one only each bin's extremes, so that spikes survive."""
    if len(values) > 2 * _BINS:
        starts = np.linspace(0, len(values), _BINS, endpoint=False).astype(int)
        ends = [reduce.reduceat(values, starts) for reduce in (np.fmin, np.fmax)]
        clock, values = clock[starts].repeat(2), np.column_stack(ends).ravel()
    ax.plot(clock, values, linewidth=0.9, **style)
    if clock.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))


def _rules(ax: Any, times: np.ndarray, label: str, **style: Any) -> None:
    if len(times):
        style = {"linewidth": 1.2 if len(times) < 50 else 0.4, **style}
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
    style = {"frameon": False, "fontsize": "small", "borderaxespad": 0.1}
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, **style)


def plot_detection(detector: Any, X: Any, y: Any = None, ax: Any = None) -> np.ndarray:
    """Draw the series with its alarms and onsets, above the detector's statistic.

    Parameters
    ----------
    detector : fitted detector or pipeline
        Its state does not change.
    X : array-like
        Several columns are standardised and stacked; of more than six, those that
        the alarms name come first.
    y : array-like or DataFrame, default=None
        The true changes, as for ``fit``.
    ax : Axes or pair of Axes, default=None
        One Axes is divided in two.

    Returns
    -------
    ndarray of two Axes
    """
    chunk, (last, seen) = read_chunk(X), final_step(detector, X)
    why, scores = last.explain(seen), last.transform_scores(seen)["score"].to_numpy()
    if np.ndim(ax) == 0:
        top = axes(ax, (9, 5))
        from mpl_toolkits.axes_grid1 import make_axes_locatable

        bottom = make_axes_locatable(top).append_axes("bottom", "55%", 0.1, sharex=top)
        top.tick_params(labelbottom=False)
        if ax is None:
            top.figure.set_layout_engine("tight")
    else:
        top, bottom = ax
    clock = _clock(chunk.row_labels)
    names = chunk.names or list(range(chunk.values.shape[1]))
    if len(names) == 1:
        _line(top, clock, chunk.values[:, 0], color="0.3")
        top.set_ylabel(chunk.names[0] if chunk.names else "value")
    else:
        named = [columns[0] for columns in why["columns"] if columns[0] in names]
        shown = sorted(map(names.index, [*dict.fromkeys(named + names)][:_MAX_COLUMNS]))
        table = pd.DataFrame(chunk.values[:, shown])
        table = (table - table.min()) / (table.max() - table.min()).replace(0, 1)
        for rank, values in enumerate(table.to_numpy().T):
            _line(top, clock, 0.9 * (values - 0.5) - rank, color="0.3")
        top.set_yticks(-np.arange(len(shown)), [str(names[j]) for j in shown])
    _true_changes(top, clock, y)
    _rules(top, clock[why["onset"]], "onset", color="tab:orange", linestyle=":")
    _rules(top, clock[why["alarm"]], "alarm", color="tab:red")
    if top.get_legend_handles_labels()[0]:
        _legend(top)
    _line(bottom, clock, scores, color="tab:blue")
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
    ax, clock = axes(ax), _clock(read_chunk(X).row_labels)
    for name, detector in detectors.items():
        last, seen = final_step(detector, X)
        _line(ax, clock, last.transform_scores(seen)["score"].to_numpy(), label=name)
    _true_changes(ax, clock, y)
    _threshold(ax)
    _legend(ax)
    return ax
