"""Live with a series whose normal rows keep changing level and spread.

Screening sets the changes in the training rows aside. A detector that never adapts
then meets more of the same, and alarms for as long as each lasts. So where such changes
are a habit, they count as normal, and the charts that they set off are turned down.
"""

from functools import partial

import numpy as np

from sktime_cpd._baseline.fitting import Baselines
from sktime_cpd._cusum.charts import gaussian_evidence
from sktime_cpd._cusum.gaussian_charts import gaussian_charts
from sktime_cpd._typing import FloatArray
from sktime_cpd.base._screening import level_changes, spread_changes
from sktime_cpd.calibration._counting import count_cusum_alarms
from sktime_cpd.calibration._threshold import CALIBRATION_ROWS, ROBUST_CAP, solve

# One incident changes a column twice, and is no habit.
_INCIDENT_CHANGES = 2
# Fewer run lengths than this do not show how often the habit would alarm.
_FEWEST_RUNS = 5
# A chart is turned down by at most this factor, so that a plain step is still found.
_MOST_MUFFLING = 8


def usual_threshold(arl: float) -> float:
    """Return about the threshold of a bank of charts on true ratios, in nats."""
    return float(np.log(arl)) + 1


def _count(increments: FloatArray, threshold: float) -> int:
    table = np.ascontiguousarray(np.nan_to_num(increments))
    return count_cusum_alarms(table, np.arange(len(table)), threshold)


def wanders(values: FloatArray, screened: Baselines, arl: float) -> bool:
    """Tell whether the rows keep changing, with no step of level too plain for that."""
    values = values[-CALIBRATION_ROWS:]
    allowed = (~np.isnan(values)).any(axis=1).sum() / arl
    if allowed < _FEWEST_RUNS or not any(
        len(level_changes(x)) + len(spread_changes(x)) > _INCIDENT_CHANGES
        for x in values.T
    ):
        return False
    innovations = screened.innovations(values)
    charts = gaussian_charts(screened, innovations, 1.0, True, spread=False)[1]
    increments = np.minimum(gaussian_evidence(charts, innovations).T, ROBUST_CAP)
    return _count(increments, _MOST_MUFFLING * usual_threshold(arl)) <= allowed


def muffling(increments: FloatArray, shares: FloatArray, arl: float) -> FloatArray:
    """Return the factor that holds each chart to its share of alarms on these rows."""
    usual, factors = usual_threshold(arl), np.ones(increments.shape[1])
    for c, column in enumerate(increments.T[:, :, None]):
        # The half lets `solve` aim between two counts, of which one may be 0.
        allowed = int(shares[c] * len(column) / arl) + 0.5
        if _count(column, usual) > allowed:
            needed = solve(partial(_count, column), allowed, usual)
            factors[c] = max(usual / needed, 1 / _MOST_MUFFLING)
    return factors
