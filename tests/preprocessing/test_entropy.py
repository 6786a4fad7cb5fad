import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy

from sktime_cpd.datasets import make_packets
from sktime_cpd.preprocessing import packet_entropy


def expected(packets):
    sizes = packets.groupby(packets["time"] // 0.25)["size"]
    return sizes.agg(lambda x: entropy(x.value_counts())).reindex(range(8)).to_numpy()


def test_single_and_pooled_interfaces_agree_with_scipy():
    packets = make_packets(3, 2, attacked=[1], rate=10).sample(frac=1, random_state=0)
    args, interfaces = (packets["time"], packets["size"], 0.25), packets["interface"]
    np.testing.assert_allclose(packet_entropy(*args), expected(packets))
    each = packet_entropy(*args, interfaces=interfaces)
    for name in range(3):
        np.testing.assert_allclose(each[name], expected(packets[interfaces == name]))
    pooled = packet_entropy(*args, interfaces=interfaces, pool={0, 2})
    np.testing.assert_allclose(pooled, expected(packets[interfaces != 1]))
    assert packet_entropy(*args, interfaces=interfaces, pool=()).isna().all()


def test_a_packet_on_a_border_opens_the_next_interval():
    result = packet_entropy([0.1, 0.3, 0.35], [1, 2, 3])
    np.testing.assert_allclose(result, [0, np.nan, np.log(2)])
    np.testing.assert_allclose(result.index, [0.1, 0.2, 0.3])


@pytest.mark.parametrize("interval", [0.1, "100ms", pd.Timedelta("100ms")])
def test_timestamps(interval):
    start = pd.Timestamp("2026-01-01", tz="Europe/Prague")
    times = start + pd.to_timedelta([120, 300, 350], "ms")
    result = packet_entropy(times, [1, 2, 3], interval)
    np.testing.assert_allclose(result, [0, np.nan, np.log(2)])
    assert result.index[0] == start + pd.Timedelta("100ms")


def test_no_packets_give_no_rows():
    assert packet_entropy([], []).empty


@pytest.mark.parametrize(
    ("args", "settings", "message"),
    [
        (([1, 2], [1]), {}, "one value per packet"),
        (([1, np.nan], [1, 1]), {}, "times is missing at packet 1"),
        ((["a"], [1]), {}, "times must be"),
        (([1], [1], 0), {}, "interval must be"),
        (([0, 1e15], [1, 1]), {}, "limit"),
        (([1], [1]), {"pool": [0]}, "pass interfaces"),
    ],
)
def test_bad_input_is_named(args, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        packet_entropy(*args, **settings)


@pytest.mark.parametrize("pool", ["eth10", pd.Series(["eth10"])])
def test_a_pool_may_be_one_name_or_a_series(pool):
    interfaces = ["eth1", "eth10", "eth10"]
    entropy = packet_entropy(
        [0, 0.1, 0.2], [9, 5, 5], 1, interfaces=interfaces, pool=pool
    )
    assert entropy.tolist() == [0]
