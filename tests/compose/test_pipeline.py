import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, StandardScaler
from sktime.detection.moving_window import MovingWindow
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.impute import Imputer

from sktime_cpd import GaussianCUSUM
from sktime_cpd.compose import StreamPipeline
from sktime_cpd.evaluation import run_lengths
from sktime_cpd.preprocessing import SeasonalAdjuster, Whitener, WindowFeatures

NAMES = ["cpu", "disk", "net", "queue"]


def telemetry(n_rows=1500, seed=0, season=0.0, memory=0.0):
    """Return hourly columns with a correlation of 0.9, and units far apart."""
    rng = np.random.default_rng(seed)
    z = rng.multivariate_normal(np.zeros(4), 0.9 + 0.1 * np.eye(4), n_rows)
    z = lfilter([np.sqrt(1 - memory**2)], [1, -memory], z, axis=0)
    z += season * np.sin(np.arange(n_rows) * 2 * np.pi / 24)[:, None]
    index = pd.date_range("2026-01-05", periods=n_rows, freq="h")
    return pd.DataFrame(30 + z, index, NAMES)


def rows(frame):
    return frame["ilocs"].tolist()


@pytest.fixture(scope="module")
def long_chain():
    X = telemetry(season=5)
    X.iloc[1200:, 1] += 4
    X.iloc[1400:, 2] -= 4
    X = X.mask(np.random.default_rng(1).random(X.shape) < 0.02)
    X = X.drop(X.index[1050:1057])
    pipeline = StreamPipeline(
        [
            FunctionTransformer(np.log),
            SeasonalAdjuster(period="1D", spread=True),
            Whitener(ar_order=2),
            WindowFeatures(window=4, statistics="mean", lags=[0]),
            GaussianCUSUM(),
        ]
    )
    return pipeline.fit(X[:1000]), X[1000:]


def test_chunks_and_restarts_give_the_scores_and_explanations_of_one_batch(long_chain):
    pipeline, live = copy.deepcopy(long_chain)
    expected, why = pipeline.transform_scores(live), pipeline.explain(live)
    assert {"disk", "net"} <= {columns[0] for columns in why["columns"]}
    scores, named = [], []
    for start in range(0, len(live), 37):
        chunk = live[start : start + 37]
        pipeline = pickle.loads(pickle.dumps(pipeline.update(chunk)))
        scores.append(pipeline.transform_scores(chunk))
        named += pipeline.explain(chunk)["columns"].tolist()
    pd.testing.assert_frame_equal(pd.concat(scores), expected)
    assert named == why["columns"].tolist()


def test_step_takes_the_time_of_a_row(long_chain):
    pipeline, live = copy.deepcopy(long_chain)
    live = live[:220]
    expected = rows(pipeline.predict(live))
    found = [t for t, (_, row) in enumerate(live.iterrows()) if pipeline.step(row)]
    assert found == expected != []


def test_a_failing_step_loses_no_state(long_chain):
    pipeline, live = copy.deepcopy(long_chain)
    saved = pickle.dumps(pipeline)
    message = "'functiontransformer'.*infinite"
    with np.errstate(divide="ignore"), pytest.raises(ValueError, match=message):
        pipeline.update(live.assign(net=0.0))
    assert pickle.dumps(pipeline) == saved


def test_parameters_and_fitted_steps():
    whitener = Whitener()
    pipeline = StreamPipeline([whitener, ("scale", StandardScaler()), GaussianCUSUM()])
    pipeline.set_params(detector__arl=300, whitener__method="pca", scale="passthrough")
    pipeline.fit(telemetry())
    assert list(pipeline.named_steps) == ["whitener", "detector"]
    assert pipeline["whitener"].method == "pca"
    assert pipeline[-1].arl == 300
    assert pipeline.threshold_ == pipeline.named_steps.detector.threshold_
    assert pipeline.arl_interval_[0] < 300 < pipeline.arl_interval_[1]
    assert pipeline.get_fitted_params()["detector__threshold"] == pipeline.threshold_
    assert not hasattr(whitener, "mean_")
    assert not pipeline.set_params(detector=GaussianCUSUM()).is_fitted
    assert not hasattr(pipeline, "threshold_")


@pytest.mark.parametrize(
    "build",
    [
        lambda a, b, c: a * b * c,
        lambda a, b, c: a * (b * c),
        lambda a, b, c: make_pipeline(a, b) * c,
        lambda a, b, c: StreamPipeline([a, StreamPipeline([b, c])]),
        lambda a, b, c: StandardScaler() * a * b * c,
    ],
)
def test_every_spelling_is_the_same_pipeline(build):
    X = telemetry(season=5)
    X.iloc[1200:, 1] += 4
    steps = [SeasonalAdjuster(period="1D"), Whitener(), GaussianCUSUM()]
    expected = StreamPipeline(steps).fit(X[:1000]).explain(X[1000:])
    product = build(*steps)
    assert isinstance(product, StreamPipeline)
    pd.testing.assert_frame_equal(product.fit(X[:1000]).explain(X[1000:]), expected)


@pytest.mark.parametrize(
    "transformer",
    [
        LogTransformer(),
        PowerTransformer(),
        PCA(whiten=True),
        make_column_transformer((StandardScaler(), ["queue", "disk"])),
    ],
    ids=lambda transformer: type(transformer).__name__,
)
def test_foreign_transformers_stream_and_are_seen_through(transformer):
    X = telemetry(1100)
    X.iloc[1050:, 1] -= 5
    X.iloc[[20, 1020], 1] = np.nan
    pipeline = (transformer * GaussianCUSUM()).fit(X[:1000])
    why = pipeline.explain(X[1000:])
    assert (why["columns"][0][0], why["kind"][0]) == ("disk", "level down")
    stepped = [t for t, row in enumerate(X[1000:].to_numpy()) if pipeline.step(row)]
    assert stepped == why["alarm"].tolist()


def test_a_decreasing_transform_does_not_reverse_the_kind():
    x = telemetry()["cpu"].to_numpy() + 5 * (np.arange(1500) >= 1200)
    pipeline = FunctionTransformer(np.reciprocal) * GaussianCUSUM()
    assert pipeline.fit(x[:1000]).explain(x[1000:])["kind"][0] == "level up"


@pytest.mark.parametrize(
    "transformer",
    [
        Differencer(),
        Detrender(),
        Deseasonalizer(sp=24),
        Imputer(method="ffill"),
        FunctionTransformer(lambda X: X - X.mean(axis=0)),
        FunctionTransformer(lambda X: X[1:]),
    ],
    ids=lambda transformer: type(transformer).__name__,
)
def test_what_cannot_stream_is_refused(transformer):
    with pytest.raises(TypeError, match="cannot stream"):
        (transformer * GaussianCUSUM()).fit(telemetry(200, season=5)["cpu"])


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([], "ends with a detector"),
        ([Whitener()], "ends with a detector"),
        ([Whitener(), MovingWindow()], r"transformer \* detector"),
        ([np.log, GaussianCUSUM()], "FunctionTransformer"),
        ([Whitener, GaussianCUSUM()], "instance"),
        ([("a", Whitener()), ("a", GaussianCUSUM())], "unique"),
    ],
)
def test_bad_steps_are_named(steps, message):
    with pytest.raises((TypeError, ValueError), match=message):
        StreamPipeline(steps).fit(telemetry(100))


def first_explanation(transformer, X, after=1200):
    why = (transformer * GaussianCUSUM()).fit(X[:1000]).explain(X[1000:])
    return why[why["alarm"] >= after - 1000].iloc[0]


@pytest.mark.parametrize("method", ["zca", "pca"])
@pytest.mark.parametrize("memory", [0.0, 0.8])
@pytest.mark.parametrize("moved", [["net"], ["cpu", "queue"]])
def test_explain_names_only_the_columns_that_moved(method, memory, moved):
    X = telemetry(memory=memory)
    X.loc[X.index[1200:], moved] -= 5
    why = first_explanation(Whitener(method=method), X * [1e-3, 1, 1e3, 1e6])
    assert sorted(why["columns"]) == moved
    assert why["kind"] == "level down"


def test_explain_does_not_blame_an_earlier_change():
    X = telemetry()
    X.iloc[1100:, 0] += 10
    X.iloc[1300:, 3] += 3
    why = first_explanation(Whitener(method="pca"), X, after=1300)
    assert (why["columns"], why["kind"]) == (["queue"], "level up")


def test_explain_reads_window_features():
    X = telemetry()
    X.iloc[1200:, 2] = 30 + 4 * (X.iloc[1200:, 2] - 30)
    why = first_explanation(WindowFeatures(window=10, statistics="variance"), X)
    assert (why["columns"][0], why["kind"]) == ("net", "spread up")


def test_whitening_in_sample_does_not_flatter_the_calibration():
    # Fresh rows have 1.25 times the variance of the 200 that whitened 40 columns.
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10_200, 40)) @ rng.normal(size=(40, 40))
    steps = Whitener(shrinkage=None), GaussianCUSUM(arl=100, after_alarm="reset")
    honest = StreamPipeline(steps).fit(X[:200])
    flattered = make_pipeline(*steps).fit(X[:200])
    achieved = run_lengths(honest, X[200:]).mean
    assert achieved > 50
    assert achieved > 2 * run_lengths(flattered, X[200:]).mean
