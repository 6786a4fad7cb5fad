"""Fit the series of a fleet."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone

from sktime_cpd._methods.gaussian.detector import GaussianCUSUM
from sktime_cpd._typing import FloatArray
from sktime_cpd.calibration._bootstrap import draw_rows
from sktime_cpd.calibration._threshold import Calibration, _uncertainty
from sktime_cpd.compose._fleet.rows import Job, message

# The one simulation has this many rows, in blocks of this length, at this threshold.
# That gives about 200 alarms, which measure their rate to 7%.
_ROWS, _BLOCK, _THRESHOLD = 20_000, 10, 4.0
# With fewer alarms than this, it is repeated at half the threshold.
_FEW_ALARMS = 30
# The model is centred on its n rows, so other rows alarm more. A lone detector
# measures that, and on average raises its threshold by this share of 1 / sqrt(n).
_CENTRING = 0.6


def _simulate_once(
    detector: Any, increments: FloatArray, share: float, rng: Any, counter: Any
) -> Calibration:
    """Calibrate from the alarms at one low threshold, at a hundredth of the cost.

    The charts are scaled like log-likelihood ratios, so each further nat makes the run
    length e times as long. A lone detector measures that slope, and its uncertainty.
    """
    values, arl = np.ascontiguousarray(np.nan_to_num(increments)), detector.arl_
    rows = draw_rows(
        np.arange(len(values)), len(values), _ROWS, min(_BLOCK, len(values)), rng
    )
    count = counter(values, rows)
    for threshold in (_THRESHOLD, _THRESHOLD / 2):
        alarms = count(threshold)
        if alarms >= _FEW_ALARMS and arl * alarms >= _ROWS:
            beyond = math.log(arl / share * alarms / _ROWS)
            factor = _uncertainty(beyond**2 / alarms, arl, len(values), 0.0)
            margin = 1 + _CENTRING / math.sqrt(len(values))
            return Calibration(
                margin * (threshold + beyond), (arl / factor, arl * factor)
            )
    return type(detector)._simulate(detector, increments, share, rng, counter)


def fit_one(template: Any, X: Any, y: Any, large: bool) -> Any:
    """Return a fitted clone; in a ``large`` fleet, with the shorter calibration."""
    detector = clone(template)
    plain = type(detector) is GaussianCUSUM and detector.robust and detector.min_shift
    if not (large and plain and y is None):
        return detector.fit(X, y)
    detector._simulate = partial(_simulate_once, detector)
    try:
        return detector.fit(X)
    finally:
        del detector._simulate


def fit_many(
    template: Any,
    jobs: list[Job],
    keys: dict[int, Hashable],
    labels: dict[int, Any],
    large: bool,
) -> tuple[dict[int, Any], dict[int, str]]:
    """Return the fitted detectors and the failures, by id."""
    fitted, errors = {}, {}
    for ids, rows, _ in jobs:
        for j, i in enumerate(ids.tolist()):
            try:
                fitted[i] = fit_one(
                    template, rows.native(j, keys[i]), labels.get(i), large
                )
            except Exception as error:
                errors[i] = message(error)
    return fitted, errors
