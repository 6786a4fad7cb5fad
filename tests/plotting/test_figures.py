import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktime_cpd import GaussianCUSUM, evaluation, plotting
from sktime_cpd.datasets import make_noise, make_steps


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def rules(ax):
    lines = [c for c in ax.collections if hasattr(c, "get_segments")]
    return {c.get_label(): [s[0, 0] for s in c.get_segments()] for c in lines}


def shapes(ax, label):
    paths = [p for c in ax.collections if c.get_label() == label for p in c.get_paths()]
    return [path.vertices for path in paths]


def spans(ax):
    return [(v[:, 0].min(), v[:, 0].max()) for v in shapes(ax, "incident")]


def episode(n_rows=900):
    """Return noise that is raised from row 500 to 600, and from row 800 on."""
    x = make_noise(n_rows)[:, 0]
    x[500:600] += 9
    x[800:] += 9
    return x


class Banded(GaussianCUSUM):
    def bands(self, X):
        def band(column):
            level = pd.Series(column.median(), X.index)
            return pd.DataFrame(
                {"expected": level, "lower": -np.inf, "upper": level + 3}
            )

        if X.ndim == 1:
            return band(X)
        return pd.concat({name: band(X[name]) for name in X}, axis=1)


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
    assert [654_321, 99] in top.lines[0].get_xydata().tolist()


def test_spikes_survive_where_rows_are_sparse_or_missing():
    times = np.r_[np.arange(50_000), 50_000 + 10_000 * np.arange(1, 20)]
    X = pd.Series(make_noise(len(times))[:, 0], times.astype(float))
    X.iloc[10_000:40_000] = np.nan
    spikes = [25_000, 50_005, 50_008]
    X.iloc[spikes] = 50, 60, 70
    line = plotting.plot_detection(GaussianCUSUM().fit(X.iloc[:1000]), X)[0].lines[0]
    points = line.get_xydata()
    assert points[points[:, 1] > 10, 0].tolist() == times[spikes].tolist()
    assert points[line.get_markevery()].tolist() == [[25_000, 50]]


HOURS = pd.date_range("2026", periods=900, freq="h")


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS.tz_localize("Asia/Tokyo"),
        HOURS.to_period(),
        HOURS.strftime("%Y-%m-%dT%H:%M"),
        HOURS.floor("2h"),
        pd.RangeIndex(900),
    ],
    ids=["naive", "zoned", "periods", "text", "repeated", "rows"],
)
def test_incidents_are_spans_and_an_open_one_reaches_the_edges(index):
    X = pd.Series(episode(), index)
    x = index if index.dtype.kind == "i" else dates.date2num(HOURS)
    close = {"abs": 1.1 * (x[1] - x[0])}
    detector = GaussianCUSUM().fit(X.iloc[:400])
    top, _ = plotting.plot_detection(detector, X.iloc[400:])
    assert np.ravel(spans(top)) == pytest.approx(x[[500, 600, 800, 899]], **close)
    top, _ = plotting.plot_detection(detector.update(X.iloc[400:850]), X.iloc[850:])
    assert np.ravel(spans(top)) == pytest.approx(x[[850, 899]], **close)


def test_spans_keep_their_dates_behind_a_scikit_learn_pipeline():
    X = pd.DataFrame({"load": episode()}, HOURS)
    pipeline = make_pipeline(StandardScaler(), GaussianCUSUM()).fit(X[:400])
    top, _ = plotting.plot_detection(pipeline, X)
    assert spans(top)[0] == pytest.approx(dates.date2num(HOURS[[500, 600]]), abs=0.05)


def test_each_column_has_its_scale_its_band_and_its_incidents():
    X = pd.DataFrame(
        {"load": episode(), "bytes": 1e6 + make_noise(900, random_state=1)[:, 0]}
    )
    detector = Banded().fit(X[:400])
    top, _ = plotting.plot_detection(detector, X[["bytes", "load"]])
    for panel, name in zip(top.child_axes, ["bytes", "load"], strict=True):
        assert panel.get_ylabel() == name
        np.testing.assert_array_equal(panel.lines[0].get_ydata(), X[name])
        assert np.ptp(panel.get_ylim()) < 2 * np.ptp(X[name])
        heights = np.unique(shapes(panel, "normal range")[0][:, 1])
        assert heights == pytest.approx(X[name].median() + np.array([0, 3]), abs=1e-6)
    assert [len(spans(panel)) for panel in top.child_axes] == [0, 2]
    top, _ = plotting.plot_detection(Banded().fit(X["load"][:400]), X["load"])
    assert "normal range" in [text.get_text() for text in top.get_legend().get_texts()]


def test_of_many_columns_the_responsible_one_is_shown():
    X = np.random.default_rng(0).normal(size=(600, 10))
    X[500:, 9] += 5
    detector = GaussianCUSUM().fit(X[:400])
    top, _ = plotting.plot_detection(detector, X)
    assert [panel.get_ylabel() for panel in top.child_axes] == list("012349")
    top, _ = plotting.plot_detection(detector, X, columns=[7, 2])
    assert [panel.get_ylabel() for panel in top.child_axes] == ["7", "2"]
    with pytest.raises(ValueError, match=r"columns.*10"):
        plotting.plot_detection(detector, X, columns=[10])
    with pytest.raises(ValueError, match="no rows"):
        plotting.plot_detection(detector, X[:0])


def test_a_comparison_shows_means_series_and_failures():
    data = [make_steps([0, size], 250) for size in (2, 6)]
    detectors = {"ours": GaussianCUSUM(), "broken": GaussianCUSUM(arl=-1)}
    table = evaluation.compare(detectors, data, n_train=200, verbose=0)
    panels = plotting.plot_comparison(table)
    names = [label.get_text() for label in panels[0].get_yticklabels()]
    assert names == ["ours", "broken (2 failed)", "never", "periodic"]
    delays = table.query("detector == 'ours'")["delay"].tolist()
    assert panels[2].patches[0].get_width() == np.mean(delays)
    assert panels[2].lines[0].get_xydata()[[0, 4], 0].tolist() == delays
    assert panels[2].texts[1].get_text() == "n/a"
    with pytest.raises(ValueError, match=r"measures.*speed"):
        plotting.plot_comparison(table, "speed")
    with pytest.raises(ValueError, match="one Axes for each"):
        plotting.plot_comparison(table, ax=panels[0])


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
