"""Figures of delay curves, explanations and grid searches."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._params import check_choice
from sktime_cpd.plotting._axes import axes

_MAX_BARS = 12


def plot_delay_curves(curves: Mapping[str, pd.DataFrame], ax: Any = None) -> Any:
    """Draw delay against measured run length; lower is better.

    Parameters
    ----------
    curves : dict of DataFrame, by name
        Results of `sktime_cpd.evaluation.delay_curve`.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    ax = axes(ax, (6, 4))
    for name, whole in curves.items():
        curve = whole[np.isfinite(whole["run_length"])]
        x = curve["run_length"]
        reach = [x - curve["low"], curve["high"] - x]
        ax.errorbar(x, curve["delay"], curve["delay_se"], reach, "o-", label=name)
    ax.set(xscale="log", xlabel="rows between false alarms", ylabel="delay in rows")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax


def plot_attribution(
    explanation: pd.DataFrame | pd.Series, by: str = "features", ax: Any = None
) -> Any:
    """Draw what the evidence for `sktime_cpd.DeepLLRCUSUM`'s alarms came from.

    Parameters
    ----------
    explanation : DataFrame or Series
        The result of ``explain``, whose alarms are averaged, or one row of it.
    by : {"features", "inputs"}, default="features"
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    check_choice("by", by, ("features", "inputs"))
    if by not in explanation or not len(explanation):
        raise ValueError(
            f"explanation needs an alarm with {by!r}, as DeepLLRCUSUM gives."
        )
    parts = explanation[by]
    shares = pd.DataFrame([parts] if isinstance(parts, dict) else list(parts)).mean()
    shares = shares.sort_values().iloc[-_MAX_BARS:]
    ax = axes(ax, (6, 3))
    colours = np.where(shares > 0, "tab:red", "tab:blue")
    ax.barh([str(name) for name in shares.index], shares, color=colours)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel("evidence, in nats")
    return ax


def plot_grid_search(
    search: Any,
    x: str | None = None,
    y: str | None = None,
    metric: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw a fitted search's mean test score as a heat map over two parameters.

    Parameters
    ----------
    search : fitted GridSearchCV
        A cell shows the best score over any further parameters.
    x, y : str, default=None
        The parameters on the axes; by default the first two of the grid.
    metric : str, default=None
        Of several scorers, the one to show; by default the first.
    ax : Axes, default=None

    Returns
    -------
    Axes
    """
    results = search.cv_results_
    metrics = [key[10:] for key in results if key.startswith("mean_test_")]
    metric = metric or metrics[0]
    check_choice("metric", metric, metrics)
    grid = pd.DataFrame(results["params"], dtype=object)
    grid = grid.map(lambda v: f"{v:.4g}" if isinstance(v, float) else str(v))
    free = [name for name in grid if name not in (x, y)]
    x = x or free.pop(0)
    y = y or (free[0] if free else None)
    check_choice("x", x, list(grid))
    check_choice("y", y, [*grid, None])
    scores = pd.Series(results[f"mean_test_{metric}"])
    rows = grid[y] if y else pd.Series("", index=grid.index)
    table = scores.groupby([rows, grid[x]]).max().unstack()
    table = table.loc[rows.unique(), grid[x].unique()]
    ax = axes(ax, (6, 4))
    image = ax.imshow(table, origin="lower", aspect="auto")
    ax.set_xticks(range(table.shape[1]), table.columns)
    ax.set_yticks(range(len(table)), table.index)
    ax.set(xlabel=x, ylabel=y)
    for (i, j), value in np.ndenumerate(table if table.size <= 100 else []):
        colour = "black" if image.norm(value) > 0.5 else "white"
        ax.text(j, i, f"{value + 0:.3g}", ha="center", va="center", color=colour)
    ax.figure.colorbar(image, ax=ax, label=f"mean test {metric}")
    return ax
