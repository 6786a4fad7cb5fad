"""A ready pipeline for service metrics that follow the clock."""

from typing import Any

from sktime_cpd._exports import public
from sktime_cpd._methods.gaussian.detector import GaussianCUSUM
from sktime_cpd.compose._pipeline import StreamPipeline
from sktime_cpd.preprocessing._seasonal import SeasonalAdjuster
from sktime_cpd.preprocessing._whitener import Whitener

_DETECTOR: dict[str, Any] = {
    # Many incidents last a row or two.
    "spikes": True,
    # Real metrics are full of small shifts, and their noise varies from day to day.
    "min_shift": 2.0,
    "spread": False,
    # The step before it has taken the memory out.
    "ar_order": 0,
    # The next incident need not resemble the labelled ones.
    "supervised": False,
}


@public("sktime_cpd.recipes")
def seasonal_kpi(period: Any = "auto", **settings: Any) -> StreamPipeline:
    """Return an unfitted pipeline for seasonal service metrics.

    It removes the season ("season"), forecasts each row from the last few
    ("whiten"), scales the error by what is usual at that phase ("spread"), and
    alarms on spikes and shifts of the result ("detector").

    Parameters
    ----------
    period : int, str, Timedelta, list of those, or "auto", default="auto"
        Rows per cycle or a duration, as for ``SeasonalAdjuster``.
    **settings
        Parameters of the ``GaussianCUSUM``, such as ``arl``. They override the
        recipe's ``spikes=True``, ``min_shift=2``, ``spread=False``, ``ar_order=0``
        and ``supervised=False``.

    Returns
    -------
    StreamPipeline

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.recipes import seasonal_kpi
    >>> x = np.random.default_rng(0).normal(size=2400)
    >>> x += 50 + 20 * np.sin(np.arange(2400) * 2 * np.pi / 288)
    >>> x[2300] -= 9
    >>> pipeline = seasonal_kpi(288).fit(x[:2016])
    >>> pipeline.explain(x)[["alarm", "kind"]]
       alarm        kind
    0   2300  level down
    """
    return StreamPipeline(
        [
            ("season", SeasonalAdjuster(period=period)),
            ("whiten", Whitener(method="diagonal", robust=True, ar_order="auto")),
            ("spread", SeasonalAdjuster(period=period, spread=True)),
            ("detector", GaussianCUSUM(**(_DETECTOR | settings))),
        ]
    )
