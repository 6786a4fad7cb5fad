"""What the three transformers share: frameworks, time, gaps and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from sktime.detection.compose import DetectorPipeline
from sktime.detection.moving_window import MovingWindow

from sktime_cpd import GaussianCUSUM
from sktime_cpd.preprocessing import SeasonalAdjuster, Whitener, WindowFeatures

TRANSFORMERS = [
    SeasonalAdjuster(period=24, spread=True, detrend=True),
    SeasonalAdjuster(period=24, model="multiplicative"),
    Whitener(),
    Whitener(method="pca", ar_order=2),
    WindowFeatures(window=8, lags=2),
]
every = pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
N_TRAIN = 500


def frame(n_rows=800):
    noise = np.random.default_rng(0).normal(size=(n_rows, 2)) @ [[1, 0.6], [0, 0.8]]
    season = 5 * np.sin(np.arange(n_rows) * 2 * np.pi / 24)
    index = pd.date_range("2026-01-05", periods=n_rows, freq="h")
    return pd.DataFrame(50 + season[:, None] + noise, index, ["a", "b"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    ("transformer", "ordered"),
    [
        (SeasonalAdjuster(), True),
        (SeasonalAdjuster(period=2, spread=True), True),
        (Whitener(), False),
        (Whitener(method="pca", ar_order=1), True),
        (WindowFeatures(window=4, lags=1), True),
    ],
    ids=repr,
)
def test_scikit_learn_checks(transformer, ordered):
    excused = {"check_fit1d": "a 1-D array is one series"}
    if ordered:
        excused["check_methods_sample_order_invariance"] = "rows are in time order"
        excused["check_methods_subset_invariance"] = "a row's place matters"
    results = check_estimator(transformer, expected_failed_checks=excused)
    assert sum(result["status"] == "passed" for result in results) > 35


@every
def test_rows_follow_the_training_rows_or_replay_them(transformer):
    X = frame().to_numpy()
    fitted = clone(transformer)
    first = fitted.fit_transform(X[:N_TRAIN])
    whole = fitted.transform(X)
    np.testing.assert_array_equal(whole[:N_TRAIN], first)
    np.testing.assert_array_equal(whole[N_TRAIN:], fitted.transform(X[N_TRAIN:]))


@every
@pytest.mark.parametrize("row", [100, 650])
def test_later_rows_alter_no_earlier_output(transformer, row):
    X = frame().to_numpy()
    fitted, altered = clone(transformer).fit(X[:N_TRAIN]), X.copy()
    altered[row:] += 30
    ours, theirs = fitted.transform(X), fitted.transform(altered)
    np.testing.assert_array_equal(ours[:row], theirs[:row])
    assert not np.allclose(ours[row:], theirs[row:])


@every
def test_index_names_and_set_output(transformer):
    X, fitted = frame(), clone(transformer).fit(frame())
    out = fitted.transform(X)
    assert out.index.equals(X.index)
    assert out.columns.tolist() == fitted.get_feature_names_out().tolist()
    assert fitted.transform(X[:0]).shape == (0, out.shape[1])
    asked = clone(transformer).set_output(transform="pandas")
    pd.testing.assert_frame_equal(asked.fit_transform(X), out)
    np.testing.assert_allclose(asked.fit_transform(X.to_numpy()), out)
    assert asked.fit_transform(X["a"]).index.equals(X.index)


@every
def test_a_gap_stays_where_it_is(transformer):
    X = frame()
    X.iloc[200:203] = X.iloc[600:603] = X.iloc[700, 0] = np.nan
    out = clone(transformer).fit(X[:N_TRAIN]).transform(X[N_TRAIN:]).to_numpy()
    assert np.isnan(out[100:103]).all()
    assert np.isnan(out[200]).mean() == 0.5
    assert np.isfinite(np.delete(out, np.r_[100:105, 200:203], axis=0)).all()


@pytest.mark.parametrize("transformer", TRANSFORMERS[:-1], ids=repr)
@pytest.mark.parametrize("rows", [slice(None), slice(N_TRAIN, None)])
def test_inverse_transform(transformer, rows):
    X = frame()
    X.iloc[[30, 700]] = np.nan
    X.iloc[650, 0] = 1e4
    for data in (X, X.to_numpy()):
        fitted = clone(transformer).fit(data[:N_TRAIN])
        back = fitted.inverse_transform(fitted.transform(data[rows]))
        assert type(back) is type(data)
        np.testing.assert_allclose(back, data[rows])


@every
def test_bad_input_is_named_and_changes_nothing(transformer):
    X = frame()
    with pytest.raises(NotFittedError):
        clone(transformer).transform(X)
    fitted = clone(transformer).fit(X)
    saved = pickle.dumps(fitted)
    cases = [
        (X.assign(b=np.inf), "row 0, column 'b'"),
        (X.assign(b="text"), "Column 'b'"),
        (X[::-1], "not sorted"),
    ]
    calls = [(method, *c) for method in (fitted.fit, fitted.transform) for c in cases]
    calls += [(fitted.transform, X[["b"]], r"missing \['a'\]")]
    calls += [(fitted.fit, np.ones((60, 1001)), "1,000 columns")]
    for method, bad, message in calls:
        with pytest.raises((ValueError, TypeError), match=message):
            method(bad)
    assert pickle.dumps(fitted) == saved


@pytest.mark.parametrize(
    "transformer",
    [
        *(SeasonalAdjuster(period=p) for p in (1, 1e9, "1h", "soon", [], None, True)),
        SeasonalAdjuster(model="log"),
        Whitener(method="cholesky"),
        Whitener(shrinkage=2),
        Whitener(ar_order=10**6),
        WindowFeatures(window=3),
        WindowFeatures(window=10**9),
        WindowFeatures(statistics="median"),
        WindowFeatures(lags=-1),
    ],
    ids=repr,
)
def test_a_bad_parameter_is_named(transformer):
    name = repr(transformer).split("(")[1].split("=")[0]
    with pytest.raises(ValueError, match=f"{name}.* must"):
        transformer.fit(frame())


@pytest.mark.parametrize("as_array", [False, True])
def test_scikit_learn_pipeline_replays_its_training_rows(as_array):
    X = frame(1010)
    X.iloc[700:, 0] += 8
    data = X.to_numpy() if as_array else X
    steps = SeasonalAdjuster(period=24), Whitener(), GaussianCUSUM()
    # Read as following the training rows, X would alarm at once, out of phase.
    alarms = make_pipeline(*steps).fit(data).predict(data)["ilocs"]
    assert 700 <= alarms[0] <= 705


def test_times_one_of_sktimes_detectors():
    X = frame()
    X.iloc[600:] += 6
    X = X.drop(X.index[100:107])
    pipeline = SeasonalAdjuster(period="1D") * Whitener() * MovingWindow()
    assert isinstance(pipeline, DetectorPipeline)
    assert pipeline.fit(X).predict(X)["ilocs"].tolist() == [593]
