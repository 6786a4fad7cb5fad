"""The recipe for round-trip times."""

from typing import Any

from sktime_cpd._exports import public
from sktime_cpd._methods.plateau.detector import PlateauDetector


@public("sktime_cpd.recipes")
def latency(**settings: Any) -> PlateauDetector:
    """Return an unfitted detector for measured round-trip times.

    Real paths show flat plateaus, spikes, and short bursts that no reference
    foretells. So the default ``arl`` is 1e10, at which a plateau has to last about
    seven probes; a lower one reports shorter excursions too. Failed probes must be
    NaN, and 200 rows are enough to fit.

    Parameters
    ----------
    **settings
        Parameters of `PlateauDetector`, such as ``arl``, ``report`` or ``min_shift``.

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
    return PlateauDetector(**{"arl": 1e10, "allow_negative": False, **settings})
