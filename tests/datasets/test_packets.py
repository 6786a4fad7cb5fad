import numpy as np
import pytest

from sktime_cpd.datasets import make_packets


def test_packets_arrive_at_their_rates():
    packets = make_packets(3, 20, attacked=[1], attack_start=15)
    assert packets["time"].is_monotonic_increasing
    assert packets.query("attack")["time"].min() >= 15
    counts = packets.groupby(["attack", "interface"]).size()
    means = np.array([4000, 4000, 4000, 10_000])
    assert counts.index[-1] == (True, 1)
    assert (abs(counts - means) < 4 * np.sqrt(means)).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"attacked": [8]}, "attacked"),
        ({"attacked": 1}, "list"),
        ({"rate": 1e9}, "limit"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        make_packets(**settings)
