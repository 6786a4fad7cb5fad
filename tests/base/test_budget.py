"""The bound of the alarm budget, its cost on quiet data, and feedback."""

import copy
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sktime_cpd import GaussianCUSUM
from sktime_cpd.base._budget import ALLOWANCE

TRAIN = np.random.default_rng(0).normal(size=20_000)


@cache
def _fitted(**settings):
    return GaussianCUSUM(**{"calibration": "online", **settings}).fit(TRAIN)


def fitted(**settings):
    return copy.deepcopy(_fitted(**settings))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**16),
    every=st.integers(1, 300),
    growth=st.sampled_from([1, 1.1, 3, 1e3]),
    arl=st.sampled_from([100, 5000]),
    spikes=st.booleans(),
    after_alarm=st.sampled_from(["adapt", "reset"]),
)
def test_the_bound_holds_in_every_stretch(seed, every, growth, arl, **detector):
    """The jumps may grow without limit, so that each dwarfs all before it."""
    rng, jump = np.random.default_rng(seed), np.arange(6000) // every
    sizes = rng.choice([-8, 8], 6000)[jump] * float(growth) ** np.minimum(jump, 60)
    alarms = fitted(arl=arl, **detector).predict(rng.normal(size=6000) + sizes)["ilocs"]
    excess = np.arange(len(alarms)) - alarms.to_numpy() / arl
    assert len(alarms)
    assert (excess - np.minimum.accumulate(excess)).max() + 1 <= ALLOWANCE


def test_noise_gets_its_run_length_and_a_ceiling_is_no_quota():
    x = np.random.default_rng(1).normal(size=400_000)
    fixed = len(fitted(arl=1000, calibration="fixed").predict(x))
    online = len(fitted(arl=1000).predict(x))
    # The counts are near 400, so each has a standard error of 5%.
    assert 0.9 <= len(x) / online / 1000 <= 2
    assert online < fixed
    quiet = fitted(arl=1000).update(0.9 * np.sin(2.0 * np.arange(20_000)) * 1.5)
    assert quiet.current_threshold_ == quiet.threshold_


def test_the_threshold_rises_with_alarms_and_sinks_back():
    detector = fitted(arl=1000, after_alarm="reset").update(np.full(200, 3.0))
    seen = [detector.current_threshold_]
    for _ in range(25):
        seen.append(detector.update(np.full(1000, np.nan)).current_threshold_)
    assert seen[0] > 2 * detector.threshold_ == 2 * seen[-1]
    assert seen == sorted(seen, reverse=True)


def stepping(zone=None):
    x = np.random.default_rng(2).normal(size=600) + np.repeat([0, 9, 0, 9], 150)
    return pd.Series(x, pd.date_range("2026", periods=600, freq="min", tz=zone))


@pytest.mark.parametrize(
    "form", [stepping(), stepping("Europe/Prague"), stepping().to_numpy()]
)
def test_the_last_word_on_an_alarm_stands_and_survives_saving(form):
    detector = fitted().update(form)
    first, *_, last = detector.explain(form)["alarm_time"]
    charged = detector.current_threshold_
    once = detector.feedback(True, first).current_threshold_
    assert detector.threshold_ < once < charged
    assert detector.feedback(True, first).current_threshold_ == once
    detector = pickle.loads(pickle.dumps(detector))
    assert detector.current_threshold_ == once
    assert detector.feedback(True).current_threshold_ < once
    detector.feedback(False, last).feedback(False, first)
    assert detector.current_threshold_ == charged


def test_confirmed_incidents_never_raise_the_threshold():
    x = np.random.default_rng(3).normal(size=15_000) + 9 * (
        np.arange(15_000) // 100 % 2
    )
    detector, found = fitted(), 0
    for value in x:
        if detector.step(value):
            found += 1
            detector.feedback(True)
    assert found >= 149
    assert detector.current_threshold_ == detector.threshold_


def test_feedback_on_no_alarm_is_refused():
    detector = fitted()
    with pytest.raises(ValueError, match="no alarm yet"):
        detector.feedback(True)
    saved = pickle.dumps(detector.update(stepping()))
    with pytest.raises(ValueError, match="no alarm at '2020-01-01'"):
        detector.feedback(True, "2020-01-01")
    with pytest.raises(ValueError, match="real must be"):
        detector.feedback("yes")
    assert pickle.dumps(detector) == saved


def test_step_takes_the_time_of_its_row():
    x, detector = stepping(), fitted()
    expected = detector.explain(x)["alarm_time"].tolist()
    assert [t for t, value in x.items() if detector.step(value, time=t)] == expected
    raised = detector.current_threshold_
    assert detector.feedback(True, expected[0]).current_threshold_ < raised
    with pytest.raises(ValueError, match="earlier than the latest"):
        detector.step(0.0, time=pd.Timestamp("2025"))
