"""Figures of alarms, scores, delays and searches. They need the ``plot`` extra."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd.plotting._comparison import plot_comparison
    from sktime_cpd.plotting._fleet import plot_fleet
    from sktime_cpd.plotting._series import plot_detection, plot_scores
    from sktime_cpd.plotting._summaries import (
        plot_attribution,
        plot_delay_curves,
        plot_grid_search,
    )
    from sktime_cpd.plotting._walk import plot_walk

__all__ = [
    "plot_attribution",
    "plot_comparison",
    "plot_delay_curves",
    "plot_detection",
    "plot_fleet",
    "plot_grid_search",
    "plot_scores",
    "plot_walk",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "plot_attribution": "._summaries",
        "plot_comparison": "._comparison",
        "plot_delay_curves": "._summaries",
        "plot_detection": "._series",
        "plot_fleet": "._fleet",
        "plot_grid_search": "._summaries",
        "plot_scores": "._series",
        "plot_walk": "._walk",
    },
)
