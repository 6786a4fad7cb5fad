"""Parameter checks whose errors name the parameter and what it accepts."""

import math
import re
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from sktime_cpd._typing import Seed

MAX_ARL = 1e12


def check_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    integer: bool = False,
    strict: bool = False,
) -> None:
    """Require a finite number in ``[low, high]``; ``strict`` excludes ``low``."""
    if (
        isinstance(value, Integral if integer else Real)
        and not isinstance(value, bool)
        and math.isfinite(value)
        and low <= float(value) <= high
        and not (strict and value == low)
    ):
        return
    limits = []
    if low > -math.inf:
        limits.append(f"{'above' if strict else 'of at least'} {low:,.10g}")
    if high < math.inf:
        limits.append(f"at most {high:,.10g}")
    wanted = f"{'an integer' if integer else 'a finite number'} {' and '.join(limits)}"
    raise ValueError(f"{name} must be {wanted.strip()}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Require one of a few strings, booleans or None."""
    simple = value is None or isinstance(value, str | bool | np.bool_)
    if not simple or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_arl(arl: Any) -> None:
    """Require a run length that calibration can aim at."""
    check_number("arl", arl, 2, MAX_ARL)


def read_min_change(min_change: Any) -> tuple[float, float]:
    """Return ``min_change`` in the data's units and as a share; one of them is 0."""
    if not isinstance(min_change, str):
        if min_change is not None:
            check_number("min_change", min_change, 0)
        return float(min_change or 0), 0.0
    if not (percent := re.fullmatch(r"(\d*\.?\d+) ?%", min_change)):
        raise ValueError(
            f"min_change must be a number or a share such as '1%'; got {min_change!r}."
        )
    return 0.0, float(percent[1]) / 100


def find_param(estimator: Any, name: str) -> str:
    """Return the key that sets ``name`` on a detector, or on a pipeline's detector."""
    keys = [key for key in estimator.get_params() if key.split("__")[-1] == name]
    if not keys:
        raise ValueError(f"{type(estimator).__name__} has no parameter {name!r}.")
    return min(keys, key=len)


def make_rng(random_state: Seed) -> np.random.Generator:
    """Return a generator that leaves numpy's global one alone.

    None is a fixed seed, so that refitting a monitor reproduces its threshold.
    """
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1))
    if random_state is not None:
        check_number("random_state", random_state, 0, integer=True)
    return np.random.default_rng(random_state or 0)
