import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from skorch import NeuralNetBinaryClassifier, NeuralNetClassifier

from sktime_cpd import DeepLLRCUSUM
from sktime_cpd.datasets import inject_change, make_noise, make_steps
from sktime_cpd.evaluation import run_lengths
from sktime_cpd.ratio import MLP

NAMES = ["a", "b", "c"]


def noise(n_rows, seed):
    return pd.DataFrame(
        np.random.default_rng(seed).normal(size=(n_rows, 3)), columns=NAMES
    )


@pytest.fixture(scope="module")
def unlabelled():
    return DeepLLRCUSUM().fit(noise(4000, 0))


def changed(kind, seed):
    X = noise(1000, seed)
    if kind == "dependence":
        return X.assign(b=0.6 * X["b"] + 0.8 * X["a"])
    if kind == "autocorrelation":
        return X.assign(b=make_noise(1000, "ar_0.8", random_state=seed + 99)[:, 0])
    if kind == "spread up":
        return X.assign(b=2 * X["b"])
    return X.assign(b=inject_change(X["b"], kind, strength=1))


@pytest.mark.parametrize(
    ("kind", "feature"),
    [
        ("spread up", "variance"),
        ("skew", "skewness"),
        ("dependence", "dependence"),
        ("autocorrelation", "autocorrelation"),
    ],
)
def test_unlabelled_changes_are_found_named_and_attributed(unlabelled, kind, feature):
    firsts = pd.DataFrame(
        [unlabelled.explain(changed(kind, s)).iloc[0] for s in range(1, 16)]
    )
    assert firsts["alarm"].median() < 100
    assert firsts["kind"].mode()[0] == kind
    assert pd.DataFrame(list(firsts["features"])).mean().idxmax() == feature
    assert pd.DataFrame(list(firsts["inputs"])).mean().idxmin() != "b"


def test_log_evidence_of_a_labelled_shift_is_the_gaussian_ratio():
    X, _ = make_steps([0, 1], 5000)
    detector = DeepLLRCUSUM(after_alarm="reset").fit(X, np.repeat([0, 1], 5000))
    x = make_noise(2000, random_state=1)[:, 0]
    error = detector.log_evidence(x)["labelled"] - (x - 0.5)
    # Seven coefficients from 7,000 rows have an error of about 2 * sqrt(7 / 7000).
    assert np.sqrt(np.mean(error**2)) < 3 * 0.063


def test_a_labelled_change_of_shape_is_traced_to_its_column():
    X = pd.concat(
        [noise(3000, 0), *(changed("skew", s) for s in (1, 2, 3))], ignore_index=True
    )
    detector = DeepLLRCUSUM(after_alarm="reset").fit(X, np.repeat([0, 1], 3000))
    why = detector.explain(changed("skew", 4))
    assert why["kind"].mode()[0] == "skew"
    assert why["columns"].str[0].mode()[0] == "b"
    assert len(detector.predict(changed("skew", 4).assign(a=np.nan))) > len(why) / 2
    assert len(detector.predict(noise(1000, 5).assign(b=np.nan))) <= 1


def test_a_lost_partner_column_is_no_change():
    X = make_noise(6000, "correlated")
    X[:, 1] = X[:, 0] + 0.1 * X[:, 1]
    detector = DeepLLRCUSUM(after_alarm="reset").fit(X[:4000])
    X[:, 0] = np.nan
    assert len(detector.predict(X[4000:])) <= 2


def test_calibrated_run_length():
    X = make_noise(130_000, "student_t", random_state=0)
    detector = DeepLLRCUSUM(arl=200).fit(X[:30_000])
    # The held-out rows hold 90 runs and the test 500: a standard error of 0.115.
    assert abs(np.log(run_lengths(detector, X[30_000:]).mean / 200)) < 0.35


@pytest.mark.parametrize("own", [False, True])
def test_the_net_can_be_grid_searched(own):
    net = NeuralNetBinaryClassifier(MLP, optimizer=torch.optim.Adam) if own else None
    X, _ = make_steps([0, 3] * 4, 150)
    grid = {"net__lr": [1e-9, 0.03], "net__module__hidden": [4]}
    detector = DeepLLRCUSUM(net=net, arl=1000, max_epochs=40)
    search = GridSearchCV(detector, grid, cv=TimeSeriesSplit(2), error_score="raise")
    search.fit(X, np.repeat([0, 1] * 4, 150))
    assert search.best_params_["net__lr"] == 0.03
    assert search.best_estimator_.ratio_.net_.module_.layers[0].out_features == 4
    assert detector.net is net


def test_saved_state_holds_no_torch_object(unlabelled):
    assert unlabelled.ratio_.net_.initialized_
    assert b"torch" not in pickle.dumps(unlabelled)


def test_a_column_with_one_held_out_value_is_survived():
    X = noise(1000, 0)
    X.loc[51:, "b"] = np.nan
    detector = DeepLLRCUSUM(max_epochs=2).fit(X)
    assert detector.predict(noise(20, 1) + 6)["ilocs"][0] < 10


def test_a_net_that_overfits_keeps_its_run_length():
    """Its own training rows hardly alarm, which must not lower the threshold."""
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1], 4000)
    X = rng.normal(size=(8000, 20)) + 0.1 * y[:, None]
    net = NeuralNetClassifier(
        MLP,
        module__hidden=128,
        optimizer=torch.optim.Adam,
        batch_size=256,
        max_epochs=25,
        train_split=None,
    )
    detector = DeepLLRCUSUM(net=net, arl=20, after_alarm="reset").fit(X, y)
    achieved = run_lengths(detector, rng.normal(size=(20_000, 20))).mean
    # The held-out rows hold 60 runs and the test 1,000: a standard error of 0.13.
    assert abs(np.log(achieved / 20)) < 3 * 0.13
