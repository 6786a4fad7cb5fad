"""Alarms become incidents, for detectors that do not follow incidents themselves."""

import numpy as np
import pandas as pd
import pytest

from sktime_cpd import GaussianCUSUM, recipes

RNG = np.random.default_rng


def incidents(x, **settings):
    train = RNG(0).normal(size=(2000, *x.shape[1:]))
    return GaussianCUSUM(arl=1e7, **settings).fit(train).incidents(x)


def test_repeated_alarms_and_a_flicker_are_one_incident():
    x = RNG(1).normal(size=600)
    x[100:200] += 8
    x[220:300] += 8
    found = incidents(x, after_alarm="reset")
    assert found[["start", "end"]].to_numpy().tolist() == [[100, 300]]


def test_a_lasting_step_closes_and_is_expected_from_then_on():
    x = RNG(2).normal(size=2000) + np.repeat([0, 8, 16], [100, 1700, 200])
    found = incidents(x)
    assert found["start"].tolist() == [100, 1800]
    assert found["end"].isna().tolist() == [False, True]
    assert found["expected"].tolist() == pytest.approx([0, 8], abs=0.3)


def test_a_much_worse_turn_and_another_column_are_new_incidents():
    x = RNG(3).normal(size=(450, 2))
    x[100:, 0] += 6
    x[200:, 0] += 30
    x[300:350, 1] -= 9
    found = incidents(x)
    assert found["start"].tolist() == [100, 200, 300]
    assert found["columns"].tolist() == [[0], [0], [1]]
    assert found["end"].fillna(-1).tolist() == [200, -1, 350]


def test_a_wider_spread_ends_when_it_narrows():
    x = RNG(4).normal(size=700) * np.repeat([1, 5, 1], [100, 300, 300])
    (end,) = incidents(x)["end"]
    assert abs(end - 400) < 20


def test_a_pipeline_expects_its_season_and_an_empty_table_has_its_columns():
    wave = 100 + 40 * np.sin(np.arange(1500) * 2 * np.pi / 24)
    x = pd.Series(wave + RNG(5).normal(size=1500))
    x[1206:1212] -= 30
    pipeline = recipes.seasonal_kpi(24, arl=1e6).fit(x[:1000])
    (incident,) = pipeline.incidents(x[1000:]).itertuples()
    assert (incident.start, incident.end) == (1206, 1212)
    assert incident.expected == pytest.approx(140, abs=2)
    assert incident.observed == x[1206]
    assert pipeline.incidents(x[:0]).columns.tolist() == [
        *("start", "end", "alarm_time", "kind", "columns"),
        *("expected", "observed", "score"),
    ]
