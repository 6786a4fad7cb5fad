import pickle

import numpy as np
import pandas as pd
import pytest

from sktime_cpd import GaussianCUSUM
from sktime_cpd.compose import Fleet
from sktime_cpd.preprocessing import SeasonalAdjuster
from tests.compose.fleet.common import DETECTOR, LIVE, TRAIN, WIDE, pairs, streamed


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_fleet_equals_its_detectors_run_alone(alone, n_jobs):
    fleet = Fleet(DETECTOR, n_jobs=n_jobs).fit(TRAIN)
    assert pairs(fleet.predict(LIVE)) == alone
    assert pairs(fleet.explain(LIVE).rename(columns={"alarm": "ilocs"})) == alone
    assert streamed(fleet, LIVE, 150) == alone


@pytest.mark.parametrize(
    "form",
    [
        lambda X: X.to_numpy(),
        lambda X: X.to_numpy().T[:, None],
        lambda X: [X[[key]] for key in X],
        lambda X: dict(enumerate(X.to_numpy().T)),
        lambda X: pd.concat({j: X[key] for j, key in enumerate(X)}).to_frame("value"),
    ],
)
def test_forms_of_a_panel(alone, form):
    found = pairs(Fleet(DETECTOR).fit(form(TRAIN)).predict(form(LIVE)))
    assert [(WIDE.columns[j], row) for j, row in found] == alone


def test_a_failing_series_is_reported_and_keeps_its_state(alone):
    with pytest.warns(RuntimeWarning, match="1 of 9 series.*'text'"):
        fleet = Fleet(DETECTOR).fit(TRAIN.assign(text="x"))
    assert "not numeric" in fleet.errors_["text"]
    with pytest.warns(RuntimeWarning, match="infinite"):
        table = fleet.update_predict(LIVE.assign(a=np.inf))
    assert list(table.attrs["errors"]) == list(fleet.errors_) == ["a"]
    assert pairs(fleet.update_predict(LIVE[["a"]])) + pairs(table) == alone
    with pytest.raises(ValueError, match=r"Every series failed.*arl must be"):
        Fleet(GaussianCUSUM(arl=0)).fit(TRAIN)


@pytest.mark.parametrize("size", [33, 400])
def test_a_new_series_is_fitted_on_its_first_rows(size):
    fleet = Fleet(DETECTOR, warmup=150).fit(TRAIN[["a"]])
    new = LIVE[["b"]].copy()
    new[:10] = np.nan
    expected = DETECTOR.clone().fit(new[10:160]).predict(new[160:])["ilocs"] + 160
    assert len(expected)
    assert fleet.predict(new)["ilocs"].tolist() == expected.tolist()
    assert "b" not in fleet.detectors_
    assert [row for _, row in streamed(fleet, new, size)] == expected.tolist()
    assert set(fleet.detectors_) == {"a", "b"}


def test_the_chunk_in_which_a_series_arrived_can_be_explained():
    fleet = Fleet(DETECTOR).fit(TRAIN[["a"]])
    alarms = fleet.update_predict(LIVE[["b"]])
    assert len(alarms)
    assert fleet.explain(LIVE[["b"]])["alarm"].tolist() == alarms["ilocs"].tolist()


def test_the_state_of_a_series_is_small():
    assert len(pickle.dumps(Fleet(DETECTOR).fit(TRAIN))) < 8 * 10_000


@pytest.mark.parametrize(
    "form",
    [
        lambda X: X * 1e-6,
        lambda X: X + 1e9,
        lambda X: X.astype("float32"),
        lambda X: X.astype("double[pyarrow]"),
        lambda X: X.tz_localize("Asia/Tokyo"),
        lambda X: X.to_period("min"),
        lambda X: X.assign(constant=3, flag=True),
    ],
)
def test_units_dtypes_and_indexes_do_not_matter(alone, form):
    assert pairs(Fleet(DETECTOR).fit(form(TRAIN)).update_predict(form(LIVE))) == alone


def test_gaps_outliers_and_empty_chunks_do_no_harm(alone):
    fleet = Fleet(DETECTOR).fit(TRAIN)
    assert fleet.update_predict(LIVE[:0]).empty
    live = LIVE.assign(a=np.nan)
    live.iloc[5, 1] = 1e9
    assert pairs(fleet.update_predict(live)) == [p for p in alone if p[0] != "a"]


def test_a_bad_panel_or_parameter_is_named_and_loses_no_state(alone):
    fleet = Fleet(DETECTOR).fit(TRAIN)
    with pytest.raises(ValueError, match="not sorted"):
        fleet.update(LIVE[::-1])
    with pytest.raises(ValueError, match="two series named 'a'"):
        fleet.update(LIVE[["a", "a"]])
    with pytest.raises(TypeError, match="wide frame"):
        fleet.update("text")
    with pytest.raises(ValueError, match="warmup must be"):
        Fleet(DETECTOR, warmup=0).fit(TRAIN)
    assert pairs(fleet.update_predict(LIVE)) == alone


def test_an_overlap_during_warm_up_is_refused_and_not_kept():
    fleet = Fleet(DETECTOR).fit(TRAIN[["a"]]).update(LIVE[["b"]][:100])
    with pytest.warns(RuntimeWarning, match="not sorted"):
        fleet.update(LIVE[["b"]][90:150])
    assert "b" in fleet.update(LIVE[["b"]][100:]).detectors_


def test_gaps_during_warm_up_keep_a_season_in_phase():
    x = np.random.default_rng(0).normal(10 * np.sin(np.arange(400) * np.pi / 12))
    x[100:106] = np.nan
    pipeline = SeasonalAdjuster(period=24) * DETECTOR
    late = (
        Fleet(pipeline, warmup=240).fit({}).update({0: x[:103]}).update({0: x[103:246]})
    )
    expected = pipeline.fit(x[:246]).transform_scores(x[246:])
    assert late.detectors_[0].transform_scores(x[246:]).equals(expected)


def test_labels_for_no_series_are_refused():
    with pytest.raises(ValueError, match=r"labels for \[0, 1, 2\]"):
        Fleet(DETECTOR).fit(TRAIN, np.zeros(TRAIN.shape))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2026-03-20", periods=400, freq="h", tz="Europe/Prague"),
        pd.period_range("2026", periods=400, freq="h"),
        pd.timedelta_range(0, periods=400, freq="h"),
    ],
    ids=["zoned", "periods", "durations"],
)
def test_a_warm_up_keeps_its_clock(index):
    rows = np.random.default_rng(0).normal(10 * np.sin(np.arange(400) * np.pi / 12))
    x = pd.Series(rows, index).drop(index[100:106])
    pipeline = SeasonalAdjuster(period="1D") * DETECTOR
    late = Fleet(pipeline, warmup=240).fit({})
    late.update({0: x.iloc[:150]}).update({0: x.iloc[150:240]})
    expected = pipeline.fit(x.iloc[:240]).transform_scores(x.iloc[240:])
    assert late.detectors_[0].transform_scores(x.iloc[240:]).equals(expected)


@pytest.mark.parametrize("settings", [{}, {"expire": 100}])
def test_verbose_shows_progress_but_not_for_each_step(capsys, settings):
    fleet = Fleet(DETECTOR, verbose=1, **settings).fit(TRAIN)
    assert "8/8" in capsys.readouterr().err
    fleet.update(LIVE)
    assert "100%" in capsys.readouterr().err
    fleet.step(np.zeros(8))
    assert not capsys.readouterr().err
