import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.dates import date2num

from sktime_cpd import GaussianCUSUM
from sktime_cpd.compose import Fleet
from sktime_cpd.plotting import plot_fleet
from tests.compose.fleet.common import DETECTOR, LIVE, TRAIN


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("form", [lambda X: X, dict, lambda X: X.unstack()])
@pytest.mark.parametrize("updated", [False, True])
def test_the_picture_holds_each_series_scores_with_the_worst_on_top(form, updated):
    X = LIVE[:250].copy()
    X.iloc[240:, 1] += 20
    fleet = Fleet(DETECTOR).fit(form(TRAIN))
    ax = plot_fleet(fleet.update(form(X)) if updated else fleet, form(X), n_series=5)
    assert names(ax)[:2] == ["b", "a"]
    for key, drawn in zip(names(ax), ax.images[0].get_array(), strict=True):
        scores = DETECTOR.clone().fit(TRAIN[key]).transform_scores(X[key])["score"]
        np.testing.assert_allclose(drawn, scores, rtol=1e-6)
    times = date2num(fleet.explain(form(X))["alarm_time"])
    assert ax.collections[0].get_offsets()[:, 0].tolist() == times.tolist()


def test_the_latest_rows_of_a_fleet_with_a_budget_are_drawn_as_they_were():
    fleet = Fleet(GaussianCUSUM(), arl=100).fit(TRAIN)
    ahead = plot_fleet(fleet, LIVE).images[0].get_array()
    assert ahead.max() >= 1
    assert (plot_fleet(fleet.update(LIVE), LIVE).images[0].get_array() == ahead).all()
    assert names(plot_fleet(fleet, LIVE[["c"]])) == ["c"]
