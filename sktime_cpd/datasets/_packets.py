"""Generated packets, with a denial-of-service flood on some interfaces."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sktime_cpd._exports import public
from sktime_cpd._params import check_number, make_rng
from sktime_cpd._typing import Seed

_MAX_PACKETS = 10**8
# Acknowledgements, default segments and full frames; the rest is spread evenly.
_COMMON_SIZES = {60: 0.3, 576: 0.1, 1500: 0.25}
_FLOOD_SIZE = 60


@public("sktime_cpd.datasets")
def make_packets(
    n_interfaces: int = 8,
    duration: float = 10.0,
    *,
    attacked: Sequence[int] = (),
    rate: float = 200.0,
    attack_rate: float = 2000.0,
    attack_start: float = 0.0,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Draw the packets that arrive at some interfaces, as Poisson processes.

    Benign sizes mix 60, 576 and 1,500 bytes with an even spread between. A flood
    adds packets of 60 bytes.

    Parameters
    ----------
    n_interfaces : int, default=8
    duration : float, default=10.0
        In seconds.
    attacked : sequence of int, default=()
        The interfaces that are flooded, counted from 0.
    rate, attack_rate : float, default=200.0 and 2000.0
        Benign packets, and flood packets, per second and interface.
    attack_start : float, default=0.0
        The second at which the flood begins.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    DataFrame
        ``time``, ``interface``, ``size`` and ``attack`` of each packet, by time.

    Examples
    --------
    >>> from sktime_cpd.datasets import make_packets
    >>> packets = make_packets(4, attacked=[2])
    >>> packets[packets["attack"]]["interface"].unique().tolist()
    [2]
    """
    check_number("n_interfaces", n_interfaces, 1, _MAX_PACKETS, integer=True)
    check_number("duration", duration, 0, strict=True)
    check_number("rate", rate, 0)
    check_number("attack_rate", attack_rate, 0)
    check_number("attack_start", attack_start, 0, duration)
    if np.ndim(attacked) != 1:
        raise ValueError(f"attacked must be a list of interfaces; got {attacked!r}.")
    for interface in attacked:
        check_number("Each of attacked", interface, 0, n_interfaces - 1, integer=True)
    targets = np.unique(np.asarray(attacked, dtype=np.int64))
    means = (
        n_interfaces * rate * duration,
        len(targets) * attack_rate * (duration - attack_start),
    )
    if sum(means) > _MAX_PACKETS:
        raise ValueError(
            f"That would be {sum(means):,.0f} packets, above the limit of "
            f"{_MAX_PACKETS:,}. Lower duration, n_interfaces or the rates."
        )
    rng = make_rng(random_state)
    n_benign, n_flood = rng.poisson(means)
    shares = list(_COMMON_SIZES.values())
    common = rng.choice([*_COMMON_SIZES, 0], n_benign, p=[*shares, 1 - sum(shares)])
    columns = {
        "time": (
            rng.uniform(0, duration, n_benign),
            rng.uniform(attack_start, duration, n_flood),
        ),
        "interface": (
            rng.integers(n_interfaces, size=n_benign),
            rng.choice(targets, n_flood),
        ),
        "size": (
            np.where(common > 0, common, rng.integers(61, 1500, n_benign)),
            np.full(n_flood, _FLOOD_SIZE),
        ),
        "attack": (np.zeros(n_benign, dtype=bool), np.ones(n_flood, dtype=bool)),
    }
    packets = pd.DataFrame({key: np.concatenate(x) for key, x in columns.items()})
    return packets.sort_values("time", ignore_index=True)
