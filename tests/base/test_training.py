import numpy as np
import pandas as pd
import pytest

from sktime_cpd.base._inputs import read_chunk
from sktime_cpd.base._labels import event_f1, read_labels
from sktime_cpd.base._screening import level_changes, spread_changes
from sktime_cpd.base._training import Training
from sktime_cpd.datasets import make_noise, make_steps


def reference_of(X):
    return Training(read_chunk(X), read_labels(None, len(X))).reference


@pytest.mark.parametrize("noise", ["gaussian", "student_t", "lognormal", "ar_0.95"])
def test_screening_leaves_clean_data_alone(noise):
    streams = [make_noise(2000, noise, random_state=seed) for seed in range(20)]
    assert sum(np.array_equal(reference_of(X), X) for X in streams) >= 19


def test_screening_leaves_rare_events_alone():
    streams = np.random.default_rng(0).random((20, 20_000, 1)) < 0.025
    assert sum(np.array_equal(reference_of(X), X) for X in streams) >= 19


def test_screening_finds_levels_and_spreads():
    X, y = make_steps([0, 3, 0], 400)
    np.testing.assert_allclose(level_changes(X[:, 0]), y["ilocs"], atol=3)
    assert np.nanstd(reference_of(X)) == pytest.approx(1, abs=3 / np.sqrt(2400))
    X, y = make_steps([0, 0], 400, spreads=[1, 5])
    np.testing.assert_allclose(spread_changes(X[:, 0]), y["ilocs"], atol=10)


@pytest.mark.parametrize(
    ("y", "changes", "has_regimes"),
    [
        ([0, 0, 1, 1, 0, 0], [2, 4], True),
        ([0, 0, 1, 0, 0, 0], [2], False),
        ([0, 2, 2, 5, 5, 5], [1, 3], True),
        (pd.DataFrame({"ilocs": [4, 1]}), [1, 4], False),
    ],
)
def test_forms_of_labels(y, changes, has_regimes):
    labels = read_labels(y, 6)
    assert labels.changes.tolist() == changes
    assert (labels.regimes is not None) == has_regimes


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([0, 1], "shape"),
        ([0, np.nan, 0], "row 1"),
        (pd.DataFrame({"ilocs": [3]}), "row 3"),
    ],
)
def test_bad_labels_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        read_labels(y, 3)


def test_an_alarm_serves_one_change():
    assert event_f1(np.array([10, 12]), np.array([13]), 5) == pytest.approx(2 / 3)
