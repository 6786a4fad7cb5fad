"""Where figures are drawn, and the one place that imports pyplot."""

from typing import Any


def axes(ax: Any = None, size: tuple[float, float] = (8, 4), n_columns: int = 1) -> Any:
    """Return ``ax``, or else the Axes of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plotting needs matplotlib: pip install 'sktime-cpd[plot]'."
        ) from error
    return pyplot.subplots(1, n_columns, figsize=size, layout="constrained")[1]
