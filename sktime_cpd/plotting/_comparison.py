"""The figure of a comparison of detectors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._params import check_choice
from sktime_cpd.plotting._axes import axes

_TITLES = {
    "location_f1": "F1 of locations\n(higher is better)",
    "location_error": "error of locations, in rows\n(lower is better)",
    "f1": "F1 of alarms\n(higher is better)",
    "recall": "share of changes found\n(higher is better)",
    "delay": "delay, in rows\n(lower is better)",
    "false_alarms": "false alarms\n(lower is better)",
}
_SHARES = ("location_f1", "f1", "recall")
# Beyond this ratio between bars, a linear scale would hide all but the longest.
_WIDE = 100


def _panel(ax: Any, table: pd.DataFrame, measure: str) -> None:
    """Draw a bar for each detector's mean, and a dot for each of its series."""
    ranks, values = pd.factorize(table["detector"])[0], table[measure].astype(float)
    means = values.groupby(ranks).mean()
    ax.barh(means.index, means.fillna(0), 0.7, color="tab:blue", alpha=0.4)
    if len(table) > len(means):
        ax.plot(values, ranks, ".", color="0.2", alpha=0.5, clip_on=False)
    for rank, mean in means.items():
        place = {"xycoords": ax.get_yaxis_transform(), "va": "center"}
        digits = ",.0f" if mean >= 100 else ".2f" if measure in _SHARES else ".3g"
        text = "n/a" if np.isnan(mean) else format(mean, digits)
        ax.annotate(text, (1.04, rank), fontsize="small", **place)
    if measure not in _SHARES and means.max() > _WIDE * means[means > 0].min():
        ax.set_xscale("symlog", linthresh=means[means > 0].min())
    ax.set_xlim(0, 1 if measure in _SHARES else None)
    ax.set_ylim(len(means) - 0.5, -0.5)
    ax.set_title(_TITLES.get(measure, measure.replace("_", " ")), fontsize="medium")
    ax.set_yticks([])
    ax.spines[["top", "right"]].set_visible(False)


def plot_comparison(
    table: pd.DataFrame,
    measures: str | Sequence[str] = ("location_f1", "f1", "delay", "false_alarms"),
    ax: Any = None,
) -> np.ndarray:
    """Draw the result of `sktime_cpd.evaluation.compare`, one panel per measure.

    A bar is a detector's mean over the series, and a dot is one series. Runs that
    failed are left out of the means, and counted beside the detector's name.

    Parameters
    ----------
    table : DataFrame
        The result of ``compare``, or some of its rows.
    measures : str or list of str, default=("location_f1", "f1", "delay", \
"false_alarms")
        Numeric columns of ``table``.
    ax : Axes or list of Axes, default=None
        One for each measure.

    Returns
    -------
    ndarray of Axes
    """
    needed = {"detector", "error"}
    if not (isinstance(table, pd.DataFrame) and needed <= set(table) and len(table)):
        raise ValueError("table must hold rows of the result of evaluation.compare.")
    measures = [measures] if isinstance(measures, str) else list(measures)
    for measure in measures or [""]:
        check_choice("Each of measures", measure, list(table.select_dtypes("number")))
    failed = table.groupby("detector", sort=False)["error"].count()
    if ax is None:
        size = (1.5 + 2.2 * len(measures), 1.2 + 0.4 * len(failed))
        ax = axes(None, size, n_columns=len(measures))
        np.ravel(ax)[0].figure.set_layout_engine("constrained", wspace=0.08)
    panels = np.ravel(ax)
    if len(panels) != len(measures):
        raise ValueError(
            f"ax must hold one Axes for each of the {len(measures)} measures; got "
            f"{len(panels)}."
        )
    for panel, measure in zip(panels, measures, strict=True):
        _panel(panel, table, measure)
    names = [f"{name} ({n} failed)" if n else str(name) for name, n in failed.items()]
    panels[0].set_yticks(range(len(names)), names)
    return panels
