"""The paper's rule for choosing a threshold and a window."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, ParameterGrid, TimeSeriesSplit

from sktime_cpd import KLIEPDetector
from sktime_cpd.datasets import make_noise
from sktime_cpd.evaluation import fewest_false_alarms, make_detection_scorer


@pytest.mark.parametrize("prefix", ["", "detector__"])
@pytest.mark.parametrize("key", ["mean_test_score", "mean_test_false_alarms"])
def test_false_alarms_come_before_threshold_and_threshold_before_window(prefix, key):
    grid = {f"{prefix}threshold": [9, 5, 1], f"{prefix}window": [30, 20, 10]}
    scores = [0, 0, 0, 0, 0, -1, -2, np.nan, -3]
    params = list(ParameterGrid(grid))
    best = params[fewest_false_alarms({"params": params, key: scores})]
    assert list(best.values()) == [5, 20]


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ({"mean_test_score": [0.9]}, "needs scoring"),
        ({"mean_test_f1": [0.0]}, "needs scoring"),
        ({"mean_test_score": [np.nan]}, "failed"),
    ],
)
def test_unusable_results_are_refused(results, message):
    with pytest.raises(ValueError, match=message):
        fewest_false_alarms({"params": [{}], **results})


def test_a_search_takes_the_lowest_quiet_threshold():
    search = GridSearchCV(
        KLIEPDetector(sigma=0.7, n_basis=5),
        {"threshold": [60, 20, 2], "window": [30, 15]},
        scoring=make_detection_scorer("false_alarms"),
        refit=fewest_false_alarms,
        cv=TimeSeriesSplit(2),
    ).fit(make_noise(900), np.zeros(900))
    assert search.best_params_ == {"threshold": 20, "window": 15}
    assert search.best_estimator_.threshold_ == 20
