import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.detection.clust import ClusterSegmenter
from sktime.detection.moving_window import MovingWindow
from sktime.detection.pelt import PELT

from sktime_cpd import GaussianCUSUM
from sktime_cpd.datasets import make_steps
from sktime_cpd.evaluation import SklearnAdapter, compare

DATA = {seed: make_steps([0, 6, 0], 250, random_state=seed) for seed in (0, 1)}


def test_online_offline_broken_and_baseline_detectors_side_by_side():
    detectors = {
        "ours": GaussianCUSUM(report="onset"),
        "piped": make_pipeline(StandardScaler(), GaussianCUSUM()),
        "pelt": PELT(),
        "broken": GaussianCUSUM(arl=-1),
    }
    table = compare(detectors, DATA, n_train=200, verbose=0).set_index("detector")
    assert len(table) == 12
    assert (table.loc[["ours", "piped", "pelt"], "location_f1"] >= 0.8).all()
    assert table.loc["ours", "delay"].between(1, 5).all()
    assert table.loc["ours", "delay"].tolist() == table.loc["piped", "delay"].tolist()
    assert table.loc["pelt", ["delay", "f1"]].isna().all(axis=None)
    assert table.loc["broken", "error"].str.contains("arl must be").all()
    assert table.drop("broken")["error"].isna().all()
    assert (table.loc["never", "recall"] == 0).all()
    assert (table.loc["periodic", "false_alarms"] > 3).all()


def test_workers_change_only_the_times(capsys):
    one, two = (
        compare([GaussianCUSUM(), GaussianCUSUM(arl=50)], list(DATA.values()), n_jobs=n)
        for n in (1, 2)
    )
    times = ["fit_seconds", "predict_seconds"]
    pd.testing.assert_frame_equal(one.drop(columns=times), two.drop(columns=times))
    assert one["detector"].nunique() == 4
    assert "8/8" in capsys.readouterr().err


def test_a_segmenter_that_labels_each_row_is_understood():
    X, y = make_steps([0, 20, 0], 30)
    segmenter = ClusterSegmenter(KMeans(2, random_state=0))
    assert SklearnAdapter(segmenter).fit(X).predict(X).equals(y)


def test_a_malformed_data_set_is_named():
    with pytest.raises(ValueError, match="'x' must be a pair"):
        compare([GaussianCUSUM()], {"x": np.zeros(9)})


def test_the_adapter_lets_grid_search_tune_an_sktime_detector():
    X, _ = make_steps([0, 4] * 3, 100)
    search = GridSearchCV(
        SklearnAdapter(MovingWindow()), {"detector__penalty": [1e6, 5.0]}, cv=KFold(2)
    ).fit(X, np.repeat([0, 1] * 3, 100))
    assert search.best_params_ == {"detector__penalty": 5.0}
    assert search.best_score_ > 0.7


def test_the_periodic_baseline_counts_rows_on_a_clock_with_gaps():
    X, y = DATA[0]
    index = pd.date_range("2026", periods=len(X) + 3, freq="4min").delete([5, 6, 90])
    table = compare([], [(pd.DataFrame(X).set_axis(index), y)], verbose=0)
    assert table["n_alarms"].tolist() == [0, len(X) // 101]
