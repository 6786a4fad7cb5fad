"""Every detector is an sktime detector and a scikit-learn estimator."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sktime.detection.base import BaseDetector
from sktime.utils.estimator_checks import check_estimator

import sktime_cpd as cpd
from sktime_cpd._params import find_param
from tests.registry import (
    every_detector,
    every_monitor,
    finds_step,
    fitted,
    make,
    rows,
    stream,
)


@pytest.mark.parametrize(
    "class_name", [*(n for n in cpd.__all__ if n[0].isupper()), "StreamPipeline"]
)
def test_sktime_checks_pass_with_nothing_skipped(class_name):
    home = cpd if class_name in cpd.__all__ else cpd.compose
    results = check_estimator(
        getattr(home, class_name), raise_exceptions=True, verbose=False
    )
    assert len(results) > 20
    assert set(results.values()) == {"PASSED"}


@every_detector
def test_clone_is_unfitted_and_refits_alike(name):
    detector, (train, live) = fitted(name), stream()
    twin = clone(detector)
    assert isinstance(twin, BaseDetector)
    assert not twin.is_fitted
    assert rows(twin.fit(train).predict(live)) == rows(detector.predict(live))


@every_monitor
def test_works_in_a_scikit_learn_pipeline(name):
    train, live = stream()
    pipeline = make_pipeline(MaxAbsScaler(), make(name)).fit(train)
    assert finds_step(name, rows(pipeline.predict(live)))


@every_monitor
def test_grid_search_prefers_the_rarer_false_alarms(name):
    X = np.random.default_rng(1).normal(100, 2, size=(1800, 1))
    y = np.zeros(len(X), dtype=int)
    X[1500:] += 12
    y[1500:] = 1
    detector = make(name)
    key = find_param(detector, "arl")
    search = GridSearchCV(
        detector, {key: [50, 10_000]}, cv=TimeSeriesSplit(2), n_jobs=2, refit=False
    ).fit(X, y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert search.best_params_ == {key: 10_000}


@every_detector
def test_no_global_random_state_is_touched(name):
    import torch

    def states():
        numpy_state = np.random.get_state()  # noqa: NPY002
        return numpy_state[1].tolist(), numpy_state[2], torch.get_rng_state().tolist()

    before = states()
    train, live = stream()
    make(name, random_state=3).fit(train[:300]).predict(live)
    assert states() == before


@every_monitor
def test_outputs_agree_and_keep_the_index(name):
    detector = fitted(name)
    live = pd.DataFrame(stream()[1], columns=["hit", "calm"])
    live.index = pd.date_range("2026-01-01", periods=len(live), freq="h", tz="UTC")
    alarms, why = detector.predict(live), detector.explain(live)
    assert alarms.columns.tolist() == ["ilocs"]
    assert why.columns.tolist()[:7] == [
        *("alarm", "onset", "alarm_time", "onset_time", "score", "kind", "columns")
    ]
    assert why["alarm"].tolist() == rows(alarms)
    assert (why["alarm_time"] == live.index[why["alarm"]]).all()
    assert (why["onset"] <= why["alarm"]).all()
    assert why[why["alarm"] >= 200].iloc[0]["columns"][0] == "hit"

    labels, scores = detector.transform(live), detector.transform_scores(live)
    assert labels.index.equals(live.index)
    assert scores.index.equals(live.index)
    assert np.flatnonzero(labels["labels"]).tolist() == rows(alarms)
    at_alarms = scores["score"].iloc[rows(alarms)].to_numpy()
    assert (at_alarms >= 1).all()
    np.testing.assert_allclose(detector.predict_scores(live)["score"], at_alarms)
    starts = [segment.left for segment in detector.predict_segments(live)["ilocs"]]
    assert starts == sorted({0, *why["onset"]})
    assert rows(fitted(name, report="onset").predict(live)) == why["onset"].tolist()
