"""The probed network of Steinert and Gillblad."""

import itertools

import numpy as np
import pandas as pd

from sktime_cpd._exports import public
from sktime_cpd._params import check_choice, check_number, make_rng
from sktime_cpd._typing import FloatArray, Seed
from sktime_cpd.datasets._probes import HIGHEST, LOWEST, probe_link

# The Abilene backbone of 2003: each node, and its neighbours later in the alphabet.
_NEIGHBOURS = {
    "Atlanta": ("Houston", "Indianapolis", "Washington"),
    "Chicago": ("Indianapolis", "New York"),
    "Denver": ("Kansas City", "Seattle", "Sunnyvale"),
    "Houston": ("Kansas City", "Los Angeles"),
    "Indianapolis": ("Kansas City",),
    "Los Angeles": ("Sunnyvale",),
    "New York": ("Washington",),
    "Seattle": ("Sunnyvale",),
}
_LINKS = [(node, other) for node, others in _NEIGHBOURS.items() for other in others]
_HOUR, _DAY = 3_600.0, 86_400.0
_EFFECTS = ["factor", "scale_rate", "shape_rate"]


def _events(
    days: float, per_day: float, shift: str, rng: np.random.Generator
) -> pd.DataFrame:
    count = rng.poisson(days * per_day)
    start = np.sort(rng.uniform(0, days * _DAY, count))
    step = shift == "step"
    return pd.DataFrame(
        {
            "link": [_LINKS[j] for j in rng.integers(len(_LINKS), size=count)],
            "start": start,
            "end": start + rng.uniform(_HOUR, 4 * _HOUR, count),
            "factor": rng.uniform(1.5, 10, count) if step else 1.0,
            "scale_rate": 0.0 if step else rng.uniform(-5e-7, 5e-7, count),
            "shape_rate": 0.0 if step else rng.uniform(-1e-3, 1e-3, count),
        }
    )


def _pieces(parameters: FloatArray, events: pd.DataFrame, stop: float) -> FloatArray:
    """Return a link's scale and shape as linear pieces, from the quiet day on."""
    starts, ends = events["start"].to_numpy(), events["end"].to_numpy()
    effects, pieces = events[_EFFECTS].to_numpy(), []
    edges = np.unique(np.minimum([-_DAY, 0, *starts, *ends, stop], stop))
    for start, end in itertools.pairwise(edges):
        active = effects[(starts <= start) & (start < ends)]
        factor, rates = active[:, 0].prod(), active[:, 1:].sum(axis=0)
        pieces.append([start, end, parameters[0] * factor, parameters[1], *rates])
        parameters = np.clip(parameters + rates * (end - start), LOWEST, HIGHEST)
    return np.array(pieces)


@public("sktime_cpd.datasets")
def make_network_probes(
    days: float = 16,
    events_per_day: float = 3,
    shift: str = "step",
    *,
    random_state: Seed = None,
) -> tuple[dict[tuple[str, str], pd.Series], pd.DataFrame]:
    """Simulate probes on the 14 links between 11 nodes, with shifts of latency.

    Delays are Gamma, and about 2.5% of probes are dropped. Both ends probe each link,
    at 1e5 times the 90% quantile of their recent replies: about every 9 seconds at
    first. A day without events precedes time 0, to fit on. It depends only on
    ``random_state``.

    Parameters
    ----------
    days : float, default=16
        At most 64. Drifts can shorten the intervals, so that 16 days may have 50
        million probes.
    events_per_day : float, default=3
        The mean of a Poisson count. An event lasts 1 to 4 hours, on a random link.
    shift : {"step", "drift"}, default="step"
        A step multiplies the scale by 1.5 to 10 while it lasts. A drift moves the
        scale and the shape linearly, and they stay where it leaves them.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    probes : dict of Series
        By (probing node, probed node): delays in milliseconds, NaN if dropped, on an
        index of seconds.
    events : DataFrame
        ``link`` (its nodes in alphabetical order), ``start`` and ``end`` in seconds,
        the step's ``factor``, and ``scale_rate`` and ``shape_rate`` per second.

    Examples
    --------
    >>> from sktime_cpd.datasets import make_network_probes
    >>> probes, events = make_network_probes(days=1, random_state=0)
    >>> len(probes), events.columns[:3].tolist()
    (28, ['link', 'start', 'end'])
    """
    check_number("days", days, 0, 64, strict=True)
    check_number("events_per_day", events_per_day, 0, 100)
    check_choice("shift", shift, ("step", "drift"))
    rng = make_rng(random_state)
    draws = rng.normal([2.5e-3, 30, 0.025], [5e-4, 6, 0.005], size=(len(_LINKS), 3))
    seeds = rng.integers(2**63, size=(len(_LINKS), 2))
    events = _events(days, events_per_day, shift, rng)
    probes = {}
    for link, draw, pair in zip(_LINKS, draws, seeds, strict=True):
        own = events.loc[[other == link for other in events["link"]]]
        pieces = _pieces(np.clip(draw[:2], LOWEST, HIGHEST), own, days * _DAY)
        for end, seed in zip((link, link[::-1]), pair, strict=True):
            times, delays = probe_link(pieces, draw[2], np.random.default_rng(seed))
            probes[end] = pd.Series(delays, pd.Index(times, name="seconds"), copy=False)
    return probes, events
