import numpy as np
import pytest
from scipy import stats

from sktime_cpd.datasets import make_network_probes


def alone(events):
    return events[
        ~events["link"].duplicated(keep=False) & (events["end"] < 1.8 * 86_400)
    ]


def test_a_quiet_network_is_the_papers():
    probes, events = make_network_probes(1, 0, random_state=0)
    assert events.empty
    assert len(probes) == 28
    assert len({node for node, _ in probes}) == 11
    for (node, other), x in probes.items():
        assert x.mean() == pytest.approx(probes[other, node].mean(), rel=0.01)
        assert 0.005 < x.isna().mean() < 0.045
        law = stats.gamma(x.mean() ** 2 / x.var(), scale=x.var() / x.mean())
        seconds = 1e5 * law.ppf(0.9) / 1000
        assert np.diff(x.index).mean() == pytest.approx(seconds, rel=0.005)


def test_a_step_multiplies_the_delay_while_it_lasts_and_slows_the_probes():
    probes, events = make_network_probes(2, 4, "step", random_state=1)
    assert len(alone(events)) >= 2
    assert (events["end"] - events["start"]).between(3600, 4 * 3600).all()
    for event in alone(events).itertuples():
        x = probes[event.link]
        before, during = x.loc[:0], x.loc[event.start : event.end]
        assert during.mean() / before.mean() == pytest.approx(event.factor, rel=0.1)
        assert x.loc[event.end :].mean() == pytest.approx(before.mean(), rel=0.05)
        assert np.diff(during.index)[-1] > 1.2 * np.diff(before.index).mean()


def test_a_drift_stays_where_it_ends():
    probes, events = make_network_probes(2, 4, "drift", random_state=1)
    assert len(alone(events)) >= 2
    for event in alone(events).itertuples():
        x, seconds = probes[event.link], event.end - event.start
        mean, variance = x.loc[: event.start].agg(["mean", "var"])
        scale = max(variance / mean + event.scale_rate * seconds, 1e-4)
        shape = mean**2 / variance + event.shape_rate * seconds
        # Moments of 10,000 rows give the scale to about 4e-5.
        expected = pytest.approx(scale * shape, abs=2e-4 * shape)
        assert x.loc[event.end :].mean() == expected


def test_the_quiet_day_depends_only_on_the_seed():
    one, two = (make_network_probes(1, n, random_state=2)[0] for n in (0, 9))
    assert all(one[end].loc[:0].equals(two[end].loc[:0]) for end in one)


def test_limits():
    with pytest.raises(ValueError, match="days must be"):
        make_network_probes(10_000)
