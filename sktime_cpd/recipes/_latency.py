"""The recipe for round-trip times."""

from typing import Any

from sktime_cpd._exports import public
from sktime_cpd._methods.plateau.detector import PlateauDetector

# The two sizes are the best of the grid in examples/benchmarks/rtt.py.
_ROUND_TRIPS: dict[str, Any] = {
    "min_shift": 5.0,
    "min_change": "1%",
    "min_duration": "auto",
    "allow_negative": False,
}


@public("sktime_cpd.recipes")
def latency(**settings: Any) -> PlateauDetector:
    """Return an unfitted detector for measured round-trip times.

    It reports steps of about 1% of the round-trip time or more. A reference of at
    least ``arl`` rows shows the path's bursts, and the threshold is calibrated on
    them. After a shorter one, a step must also last five probes, or longer if it is
    small. Failed probes must be NaN, and 200 rows are enough to fit.

    Parameters
    ----------
    **settings
        Parameters of `PlateauDetector`, such as ``arl`` or ``report``. The recipe
        sets ``min_shift=5``, ``min_change="1%"`` and ``min_duration="auto"``.

    Returns
    -------
    PlateauDetector

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd import recipes
    >>> rtt = 80 + np.random.default_rng(0).gamma(2, 0.1, size=1000)
    >>> rtt[[300, 450, 451]] += 40  # spikes
    >>> rtt[700:] += 6  # a new route
    >>> recipes.latency(report="onset").fit(rtt[:200]).predict(rtt)["ilocs"].tolist()
    [700]
    """
    return PlateauDetector(**_ROUND_TRIPS | settings)
