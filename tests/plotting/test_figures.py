import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sktime_cpd import GaussianCUSUM, plotting
from sktime_cpd.datasets import make_noise, make_steps


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def rules(ax):
    return {c.get_label(): [s[0, 0] for s in c.get_segments()] for c in ax.collections}


def test_detection_marks_alarms_onsets_and_changes_on_dates():
    values, y = make_steps([0, 5], 300)
    X = pd.Series(values[:, 0], pd.date_range("2026", periods=600, freq="h"))
    detector = GaussianCUSUM().fit(X[:250])
    ax = pyplot.subplots()[1]
    top, bottom = plotting.plot_detection(detector, X, y, ax=ax)
    why, drawn = detector.explain(X), rules(top)
    assert top is ax
    assert drawn["alarm"] == pytest.approx(dates.date2num(why["alarm_time"]))
    assert drawn["onset"] == drawn["true change"] == [dates.date2num(X.index[300])]
    assert bottom.lines[0].get_ydata().max() == why["score"].max()


def test_a_million_rows_are_thinned_and_keep_their_spike():
    X = make_noise(1_000_000)
    X[654_321] = 99
    top, _ = plotting.plot_detection(GaussianCUSUM().fit(X[:1000]), X)
    assert len(top.lines[0].get_ydata()) <= 4000
    assert top.lines[0].get_ydata().max() == 99


def test_of_many_columns_the_responsible_one_is_shown():
    X = np.random.default_rng(0).normal(size=(600, 10))
    X[500:, 9] += 5
    top, _ = plotting.plot_detection(GaussianCUSUM().fit(X[:400]), X)
    assert "9" in [label.get_text() for label in top.get_yticklabels()]


def test_scores_of_several_detectors():
    X, y = make_steps([0, 5], 300)
    detectors = {str(arl): GaussianCUSUM(arl=arl).fit(X[:250]) for arl in (100, 1000)}
    ax = plotting.plot_scores(detectors, X, y)
    assert [line.get_label() for line in ax.lines] == ["100", "1000", "threshold"]


def test_delay_curves_and_attribution():
    curve = pd.DataFrame(
        {
            "run_length": [90, np.inf],
            "low": 80,
            "high": 99,
            "delay": [3, 6],
            "delay_se": 1,
        }
    )
    ax = plotting.plot_delay_curves({"a": curve})
    assert ax.lines[0].get_xydata().tolist() == [[90, 3]]
    why = pd.DataFrame(
        {"features": [{"level": 1, "tails": 6}, {"level": 3, "tails": 0}]}
    )
    assert [bar.get_width() for bar in plotting.plot_attribution(why).patches] == [2, 3]
    with pytest.raises(ValueError, match="DeepLLRCUSUM"):
        plotting.plot_attribution(why, by="inputs")


def test_heat_map_holds_the_scores():
    grid = {"min_shift": [1, 2], "threshold": [10.0, 2.0, 5.0]}
    search = GridSearchCV(GaussianCUSUM(), grid, cv=TimeSeriesSplit(2)).fit(
        make_noise(900)
    )
    ax = plotting.plot_grid_search(search, x="threshold")
    expected = search.cv_results_["mean_test_score"].reshape(2, 3)
    np.testing.assert_array_equal(ax.images[0].get_array(), expected)
