import numpy as np
import pytest
from scipy import stats

from sktime_cpd import datasets

X = datasets.make_noise(20_000, "correlated")


@pytest.mark.parametrize("kind", ["skew", "tails", "bimodal", "shared_volatility"])
def test_shape_changes_keep_mean_and_covariance(kind):
    changed = datasets.inject_change(X, kind, 100)
    np.testing.assert_array_equal(changed[:100], X[:100])
    np.testing.assert_allclose(changed.mean(axis=0), X.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(np.cov(changed.T), np.cov(X.T), atol=1e-9)
    assert stats.normaltest(changed[:, 0]).pvalue < 1e-6


def test_a_change_of_correlation_keeps_the_variances():
    changed = datasets.inject_change(X, "correlation")
    np.testing.assert_allclose(changed.std(axis=0), X.std(axis=0))
    expected = 0.36 * 0.6 - 0.64
    assert np.corrcoef(changed.T)[0, 1] == pytest.approx(
        expected, abs=3 / len(X) ** 0.5
    )


def test_autoregressive_noise_has_its_coefficient():
    x = datasets.make_noise(20_000, "ar_0.8")[:, 0]
    assert np.corrcoef(x[1:], x[:-1])[0, 1] == pytest.approx(0.8, abs=3 * 0.6 / 141)


def test_rtt_loader_reads_day_first_dates_and_failed_probes(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("epoch;rtt;cp\n02/10/2016 21:17;5.5;0\n02/10/2016 21:21;-3;1\n")
    X, y = datasets.load_rtt(path)
    assert X.index[0].month == 10
    assert X["rtt"].isna().tolist() == [False, True]
    assert y.tolist() == [1]
    with pytest.raises(FileNotFoundError, match="where to obtain"):
        datasets.load_kpi(tmp_path / "absent.csv")


def test_loaders_on_the_public_data(data_folder):
    X, y = datasets.load_kpi(min(data_folder.glob("kpi/*.gz")))
    assert X.index.is_monotonic_increasing
    assert 0 < y.mean() < 0.2
    times = data_folder / "cesnet" / "times_1_hour.csv.gz"
    X = datasets.load_cesnet(min(data_folder.glob("cesnet/hourly/*.gz")), times)
    assert X.shape == (6718, 18)
    train, _, episodes = datasets.load_servers(data_folder / "servers" / "omi-1.npz")
    assert set(episodes["columns"].sum()) <= set(train.columns)
