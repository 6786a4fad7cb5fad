"""The threshold of a CUSUM, or of several that run side by side."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from sktime_cpd._exports import public
from sktime_cpd._params import check_arl, check_number, make_rng
from sktime_cpd._typing import FloatArray, IntArray, Seed
from sktime_cpd.calibration._bootstrap import block_length
from sktime_cpd.calibration._counting import count_cusum_alarms
from sktime_cpd.calibration._mgf import mgf_root
from sktime_cpd.calibration._scores import read_scores
from sktime_cpd.calibration._threshold import (
    AlarmCounter,
    Calibration,
    simulate_threshold,
)

# The slope of log run length tends to the smallest root, from a little above it.
_SLOPE_ALLOWANCE = 1.15

#: Takes increments and row numbers, and counts the alarms of the stream they spell.
Counter = Callable[[FloatArray, IntArray], AlarmCounter]


def cusum_counter(increments: FloatArray, rows: IntArray) -> AlarmCounter:
    """Return the alarm counter of one CUSUM per column over ``increments[rows]``."""
    return partial(count_cusum_alarms, increments, rows)


@public("sktime_cpd.calibration")
def calibrate_threshold(
    scores: ArrayLike,
    arl: float = 10_000,
    *,
    length: int | None = None,
    random_state: Seed = None,
) -> Calibration:
    """Find the threshold at which ``Z = max(0, Z + score)`` has a target run length.

    Run lengths up to a few thousand rows are simulated by block bootstrap. Longer
    ones are extrapolated, since log run length is close to linear in the threshold.

    Parameters
    ----------
    scores : array-like of shape (n_rows,) or (n_rows, n_sequences)
        Increments on normal rows that their model was not trained on, each with a
        negative mean. Columns are CUSUMs that share the threshold and all restart
        at any alarm. NaN adds nothing.
    arl : float, default=10_000
        Target mean number of rows between false alarms.
    length : int, default=None
        Rows in a bootstrap block; by default from `block_length`.
    random_state : int, Generator, RandomState or None, default=None

    Returns
    -------
    Calibration
        ``threshold`` (tau in the DeepLLR paper), and ``arl_interval``, a 90%
        interval for the true run length given this many rows.

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_cpd.calibration import calibrate_threshold
    >>> scores = np.random.default_rng(0).normal(size=50_000) - 0.5
    >>> round(calibrate_threshold(scores, arl=336).threshold)
    4
    """
    return calibrate_cusums(scores, arl, length, make_rng(random_state))


def calibrate_cusums(
    scores: ArrayLike,
    arl: float,
    length: int | None,
    rng: np.random.Generator,
    counter: Counter = cusum_counter,
) -> Calibration:
    """Do what `calibrate_threshold` does.

    Another ``counter`` can add a statistic that shares the CUSUMs' threshold.
    """
    check_arl(arl)
    values = read_scores(scores)
    length = block_length(values) if length is None else length
    check_number("length", length, 1, len(values), integer=True)
    values = np.nan_to_num(values)
    rising = values[:, values.max(axis=0) > 0]
    if not rising.size:
        return Calibration(float(np.abs(values).max()) or 1.0, (arl, math.inf))
    if (rising.mean(axis=0) >= 0).any():
        raise ValueError(
            "scores must have a negative mean, or the CUSUM rises on normal rows. "
            "Subtract the drift that mgf_root returns."
        )
    root = min(mgf_root(column).scale for column in rising.T)
    increments = np.ascontiguousarray(rising)
    return simulate_threshold(
        partial(counter, increments),
        len(values),
        length,
        arl,
        rng,
        guess=float(np.quantile(rising[rising > 0], 0.9)) * 2,
        max_slope=_SLOPE_ALLOWANCE * root,
    )
