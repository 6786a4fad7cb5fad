import matplotlib.pyplot as plt
import numpy as np
import pytest

from sktime_cpd import HierarchicalSearch
from sktime_cpd.plotting import plot_walk
from sktime_cpd.search import Poisson, SimulatedSource, TableSource

FAMILY = Poisson(benign_rate=1, min_anomalous_rate=1e5)


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


@pytest.mark.parametrize(("n_processes", "targets"), [(1, [0]), (2**20, [7, 900_000])])
def test_each_probed_node_has_its_own_place(ax, n_processes, targets):
    probe = SimulatedSource(FAMILY, targets)
    result = HierarchicalSearch(family=FAMILY).search(probe, n_processes)
    assert plot_walk(result, ax) is ax
    places = np.unique(ax.collections[0].get_offsets(), axis=0)
    assert len(places) == len(result.walk.groupby(["start", "stop"]))
    assert places[:, 0].max() < len(places)
    assert [text.get_text() for text in ax.texts] == list(map(str, targets))


def test_a_walk_without_samples_is_drawn(ax):
    result = HierarchicalSearch(family=FAMILY).search(TableSource(np.ones((0, 4))), 4)
    assert plot_walk(result, ax).get_title().startswith("undecided")
    with pytest.raises(TypeError, match="result must come from"):
        plot_walk(result.walk, ax)
