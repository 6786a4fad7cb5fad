"""Evaluation takes what pandas, polars, scikit-learn and sktime hand over."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn.exceptions
import sktime.exceptions
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sktime.detection.pelt import PELT
from sktime.performance_metrics.detection import DirectedChamfer, MeanDetectionOffset

from sktime_cpd import GaussianCUSUM, evaluation
from sktime_cpd.base._labels import read_labels
from sktime_cpd.datasets import make_steps

X, Y = make_steps([0, 5], 300, random_state=0)
TIME = pd.date_range("2026", periods=600, freq="min")
TABLE = pd.DataFrame({"time": TIME, "load": X[:, 0]})
every_table = pytest.mark.parametrize(
    "held",
    [pd.DataFrame, pl.from_pandas, pa.table, lambda table: table.to_dict("list")],
    ids=["pandas", "polars", "arrow", "dict"],
)


def detector():
    return GaussianCUSUM(threshold=9)


@every_table
def test_a_time_without_a_value_is_no_row_at_risk(held):
    table = TABLE[200:].assign(load=TABLE["load"].where(TABLE.index >= 500))
    fitted = detector().fit(TABLE[:200])
    assert evaluation.run_lengths(fitted, held(table)).n_rows == 100


def test_a_list_may_hold_rows_or_streams():
    fitted = detector().fit(X[:200])
    whole = evaluation.run_lengths(fitted, X[200:])
    assert evaluation.run_lengths(fitted, list(X[200:])) == whole
    twice = evaluation.run_lengths(fitted, [pl.DataFrame(X[200:])] * 2)
    assert (twice.n_alarms, twice.n_rows) == (2, 800)


@every_table
def test_compare_gives_any_table_to_any_detector(held):
    table = evaluation.compare(
        [detector(), PELT()], [(held(TABLE), Y)], baselines=False, verbose=0
    )
    assert table["location_f1"].tolist() == [1, 1]


def test_a_search_over_an_online_detector_is_online():
    search = GridSearchCV(detector(), {"min_shift": [1, 2]}, cv=TimeSeriesSplit(2))
    table = evaluation.compare([search], [(X, Y)], n_train=200, verbose=0)
    assert table.loc[0, ["online", "f1"]].tolist() == [True, 1]


@every_table
def test_the_metrics_of_sktime_get_the_index_that_they_can_use(held):
    fitted = detector().fit(TABLE[:200])
    delay = fitted.predict(TABLE)["ilocs"].item() - 300
    in_rows = evaluation.make_detection_scorer(DirectedChamfer())
    assert in_rows(fitted, held(TABLE), Y) == -delay
    assert in_rows(fitted, TABLE.set_index("time"), Y) == -delay
    offset = MeanDetectionOffset(max_offset=pd.Timedelta("1h"), time_unit="s")
    in_seconds = evaluation.make_detection_scorer(offset)
    assert abs(in_seconds(fitted, held(TABLE), Y)) == 60 * delay


def test_times_are_not_taken_for_positions():
    for times in (TIME[[100]], TIME[[100]].tz_localize("UTC"), list(TIME[[100]])):
        with pytest.raises(ValueError, match="holds times"):
            evaluation.detection_delays(times, [104])
    assert evaluation.mean_delay(pl.DataFrame({"ilocs": [100]}), [104]) == 4


def test_durations_are_ordered_by_their_length():
    params = [{"arl": arl} for arl in ("30D", "7D", "100D")]
    results = {"params": params, "mean_test_score": np.zeros(3)}
    assert evaluation.fewest_false_alarms(results) == 1


def test_segments_may_be_in_the_index_or_closed_at_both_ends():
    in_index = PELT.change_points_to_segments(pd.Series([3]), 0, 6)
    closed = pd.IntervalIndex.from_tuples([(0, 2), (3, 5)], closed="both")
    for y in (in_index, pd.DataFrame({"ilocs": closed})):
        assert read_labels(y, 6).changes.tolist() == [3]


@pytest.mark.parametrize("errors", [sklearn.exceptions, sktime.exceptions])
def test_either_library_catches_an_unfitted_detector(errors):
    with pytest.raises(errors.NotFittedError, match="not been fitted"):
        detector().predict(X)
