"""The entropy of packet sizes, which falls when a flood of like packets arrives."""

import datetime
from collections.abc import Container
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd._exports import public
from sktime_cpd._params import check_number
from sktime_cpd._typing import FloatArray, IntArray

_MAX_CELLS = 10**8


def _column(name: str, values: Any, n_packets: int | None = None) -> pd.Index:
    if np.ndim(values) != 1 or n_packets not in (None, len(values)):
        raise ValueError(f"{name} must be one-dimensional, with one value per packet.")
    column = pd.Index(values, tupleize_cols=False)
    if column.hasnans:
        packet = int(np.argmax(column.isna()))
        raise ValueError(f"{name} is missing at packet {packet}; drop that packet.")
    return column


def _bins(times: pd.Index, interval: Any) -> tuple[IntArray, Any, Any]:
    """Return each packet's interval from the first, that one's start, and the step."""
    if isinstance(times, pd.DatetimeIndex):
        if isinstance(interval, str | datetime.timedelta | np.timedelta64):
            interval = pd.Timedelta(interval).total_seconds()
        check_number("interval", interval, 1e-6)
        step = pd.Timedelta(seconds=interval).as_unit("us")
        first = times.min()
        epoch = pd.Timestamp(0, unit="us", tz=times.tz)
        start = first - (first - epoch) % step
        return np.asarray((times - start) // step, dtype=np.int64), start, step
    if times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise TypeError("times must be finite numbers, or dates from pd.to_datetime.")
    check_number("interval", interval, 0, strict=True)
    # A time on a border, such as 0.3 in steps of 0.1, may be rounded to just below it.
    ratios = times.to_numpy(dtype=np.float64) / interval
    bins = np.floor(ratios + 4 * np.spacing(np.abs(ratios)))
    offsets = np.minimum(bins - bins.min(), 2.0**62)
    return offsets.astype(np.int64), bins.min() * interval, interval


def _entropies(cells: IntArray, sizes: pd.Index, n_cells: int) -> FloatArray:
    """Return -sum(p log p) over the shares p of the sizes in each cell."""
    codes, kinds = pd.factorize(sizes)
    pairs, counts = np.unique(cells * len(kinds) + codes, return_counts=True)
    totals = np.bincount(cells, minlength=n_cells)
    owners = pairs // max(len(kinds), 1)
    shares = counts / totals[owners]
    entropies = np.bincount(owners, -shares * np.log(shares), n_cells)
    return np.where(totals > 0, entropies, np.nan)


@public("sktime_cpd.preprocessing")
def packet_entropy(
    times: Any,
    sizes: Any,
    interval: Any = 0.1,
    *,
    interfaces: Any = None,
    pool: Container | None = None,
) -> pd.Series | pd.DataFrame:
    """Return the sample entropy of the packet sizes in each time interval, in nats.

    Parameters
    ----------
    times : array-like of shape (n_packets,)
        Numbers or timestamps, in any order.
    sizes : array-like of shape (n_packets,)
    interval : float, str or Timedelta, default=0.1
        The length of an interval: in the unit of ``times``, or for timestamps in
        seconds or as in ``"100ms"``. Intervals start at its multiples.
    interfaces : array-like of shape (n_packets,), default=None
        The interface of each packet. None pools all packets.
    pool : container, default=None
        The interfaces whose packets are pooled, such as a search's ``node.leaves``.

    Returns
    -------
    Series or DataFrame
        By the start of each interval, from that of the first packet to that of the
        last; NaN where no packet came. With ``interfaces`` and no ``pool``, a frame
        with one column per interface.

    Examples
    --------
    >>> from sktime_cpd.preprocessing import packet_entropy
    >>> times, sizes = [0.2, 0.5, 1.1, 1.7], [60, 1500, 60, 60]
    >>> packet_entropy(times, sizes, 1).round(2).tolist()
    [0.69, 0.0]
    >>> packet_entropy(times, sizes, 1, interfaces=["a", "b", "a", "a"])
            a    b
    time
    0.0   0.0  0.0
    1.0   0.0  NaN
    """
    times = _column("times", times)
    sizes = _column("sizes", sizes, len(times))
    if interfaces is None:
        if pool is not None:
            raise ValueError("pool selects interfaces, so pass interfaces as well.")
        owners, names = np.zeros(len(times), dtype=np.int64), pd.Index([0])
    else:
        interfaces = _column("interfaces", interfaces, len(times))
        owners, names = pd.factorize(interfaces, sort=True)
    separate = interfaces is not None and pool is None
    width = len(names) if separate else 1
    bins, start, step = _bins(times, interval) if len(times) else (owners, 0.0, 0.0)
    n_rows = int(bins.max(initial=-1)) + 1
    if n_rows * width > _MAX_CELLS:
        raise ValueError(
            f"The result would have {n_rows:,} intervals by {width:,} columns, above "
            f"the limit of {_MAX_CELLS:,} cells. Check times, or lengthen interval."
        )
    if separate:
        bins = bins * width + owners
    elif pool is not None:
        if isinstance(pool, str | pd.Series):
            # "in" would search a string's letters, and a Series' index.
            pool = {pool} if isinstance(pool, str) else set(pool)
        kept = np.array([name in pool for name in names], dtype=bool)[owners]
        bins, sizes = bins[kept], sizes[kept]
    values = _entropies(bins, sizes, n_rows * width)
    index = (start + pd.RangeIndex(n_rows) * step).rename("time")
    if separate:
        return pd.DataFrame(values.reshape(n_rows, width), index, names)
    return pd.Series(values, index, name="entropy")
