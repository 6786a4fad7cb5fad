import numpy as np
import pandas as pd
import pytest

from sktime_cpd.preprocessing import WindowFeatures


def series(n_rows=300):
    return pd.Series(np.random.default_rng(0).gamma(2, size=n_rows), name="x")


@pytest.mark.parametrize(
    ("statistic", "method"),
    [("mean", "mean"), ("variance", "var"), ("skewness", "skew"), ("kurtosis", "kurt")],
)
def test_moments_are_those_of_pandas(statistic, method):
    x = series()
    x[50:53] = x[100:130] = np.nan
    expected = x.rolling(12, min_periods=6).agg(method).where(x.notna())
    out = WindowFeatures(window=12).fit_transform(x)
    np.testing.assert_allclose(out[f"x_{statistic}12"], expected, atol=1e-8)


def test_autocorrelation_and_lags():
    def lag_one(window):
        d = window - window.mean()
        return d[1:] @ d[:-1] / (d @ d)

    x = series()
    features = WindowFeatures(window=[5, 30], statistics="autocorrelation", lags=[0, 7])
    expected = [
        x,
        x.shift(7),
        *(x.rolling(w).apply(lag_one, raw=True) for w in (5, 30)),
    ]
    out = features.fit_transform(x)
    assert out.columns.tolist()[:3] == ["x_lag0", "x_lag7", "x_autocorrelation5"]
    np.testing.assert_allclose(out[30:], np.column_stack(expected)[30:], atol=1e-12)


def test_an_outlier_leaves_no_trace_and_an_offset_costs_no_precision():
    x = series().to_numpy()
    spoiled = x + 1e9
    spoiled[100] = 1e15
    clean, out = (WindowFeatures().fit_transform(v) for v in (x, spoiled))
    np.testing.assert_allclose(out[120:, 1:], clean[120:, 1:], atol=1e-5)


def test_a_constant_window_has_no_shape():
    out = WindowFeatures(window=6).fit_transform(np.full(20, 0.1))
    assert out[-1].tolist() == [0.1, 0, 0, 0, 0]
