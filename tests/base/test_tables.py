"""Data as users hold it: other libraries' tables, and time in its many forms."""

import pickle
import subprocess
import sys
from datetime import timedelta
from decimal import Decimal
from functools import cache
from io import StringIO

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sktime_cpd import GaussianCUSUM
from sktime_cpd.base._inputs import read_chunk, read_like, read_row
from sktime_cpd.base._tables import as_frame
from sktime_cpd.preprocessing import SeasonalAdjuster, Whitener
from sktime_cpd.recipes import seasonal_kpi

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.arange(1400)
NOISE = np.random.default_rng(0).normal(size=(1400, 2))
WAVE = pd.DataFrame(
    {
        "load": 20 * np.sin(ROWS * 2 * np.pi / 96) + NOISE[:, 0] + 8 * (ROWS >= 1300),
        "queue": 50 + NOISE[:, 1],
    },
    pd.date_range("2026-03-02", periods=1400, freq="15min", name="when", unit="ns"),
)
# 30 rows are absent between the two, so that counting rows would slip the phase.
TRAIN, LIVE, STEP = WAVE[:1000], WAVE[1030:], 270


def indexed(convert):
    return lambda X: X.set_axis(convert(X.index))


INDEXES = {
    "arrow": indexed(lambda time: time.astype("timestamp[us][pyarrow]")),
    "objects": indexed(lambda time: pd.Index(time.to_pydatetime(), dtype=object)),
    "iso": indexed(lambda time: time.strftime("%Y-%m-%dT%H:%M:%S")),
    "iso utc": indexed(lambda time: time.strftime("%Y-%m-%dT%H:%M:%SZ")),
    "month names": indexed(lambda time: time.strftime("%d %b %Y %H:%M")),
    "seconds": indexed(lambda time: time.asi8 // 10**9),
    "float seconds": indexed(lambda time: time.asi8 / 10**9),
    "milliseconds": indexed(lambda time: time.asi8 // 10**6),
    "nanoseconds": indexed(lambda time: time.asi8),
}
COLUMNS = {
    "column": lambda X: X.reset_index(),
    "csv": lambda X: pd.read_csv(StringIO(X.to_csv())),
    "epoch column": lambda X: INDEXES["seconds"](X).reset_index(names="timestamp"),
    "polars": lambda X: pl.from_pandas(X.reset_index()),
    "arrow table": lambda X: pa.Table.from_pandas(X),
    "arrow batch": lambda X: pa.RecordBatch.from_pandas(X.reset_index()),
    "dict": lambda X: X.reset_index().to_dict("list"),
    "records": lambda X: X.reset_index().to_dict("records"),
}
FORMS = INDEXES | COLUMNS


@cache
def expected():
    why = seasonal_kpi(96).fit(TRAIN).explain(LIVE)
    assert why["onset"].tolist() == [STEP]
    return why


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_time_keeps_the_phase(form):
    live = FORMS[form](LIVE)
    pipeline = seasonal_kpi(96).fit(FORMS[form](TRAIN))
    why, fields = pipeline.explain(live), ["alarm", "onset", "score", "columns"]
    pd.testing.assert_frame_equal(why[fields], expected()[fields])
    assert pipeline.feature_names_in_.tolist() == ["load", "queue"]
    if form in INDEXES:
        assert pipeline.transform_scores(live).index.equals(live.index)
        assert why["onset_time"][0] == live.index[STEP]
    elif form != "epoch column":
        assert why["onset_time"][0] == LIVE.index[STEP]


@pytest.mark.parametrize("form", FORMS)
def test_transformers_hand_the_time_on(form):
    steps = make_pipeline(Whitener(method="diagonal"), SeasonalAdjuster(period="D"))
    wanted, live = steps.fit(TRAIN).transform(LIVE), FORMS[form](LIVE)
    output = steps.fit(FORMS[form](TRAIN)).transform(live)
    np.testing.assert_allclose(output, wanted, atol=1e-9)
    assert output.columns.tolist() == ["load", "queue"]
    assert form not in INDEXES or output.index.equals(live.index)


@pytest.mark.parametrize("form", FORMS)
def test_a_few_uneven_rows_still_tell_their_time(form):
    for rows in ([5], [0, 1, 9], [3, 3]):
        chunk = read_like(FORMS[form](LIVE.iloc[rows]), 2, ["load", "queue"])
        assert chunk.times().tolist() == (LIVE.index[rows].asi8 // 1000).tolist()


def test_rows_keep_their_time_and_are_matched_by_name():
    one = LIVE[["queue", "load"]][:1]
    rows = [
        *(next(form(one).iterrows())[1] for form in INDEXES.values()),
        *(form(one) for name, form in COLUMNS.items() if name != "dict"),
        one.reset_index().iloc[0],
        one.reset_index().to_dict("records")[0],
        next(one.itertuples()),
    ]
    for row in rows:
        chunk = read_row(row, 2, ["load", "queue"])
        np.testing.assert_allclose(chunk.values, LIVE[:1])
        assert chunk.time(0) == LIVE.index[0].value // 1000
    assert read_row(one["load"], 1, None).time(0) == LIVE.index[0].value // 1000


@pytest.mark.parametrize(
    "index",
    [
        ROWS * 900,
        ROWS / 7,
        20240101 + ROWS,
        10**11 + ROWS,
        1_700_000_000 + np.random.default_rng(0).integers(1, 500, 1400).cumsum(),
        pd.date_range("2024", periods=1400, freq="h").strftime("%Y%m%d%H").astype(int),
        [f"run {row:04}" for row in ROWS],
        [f"2024-01-05-build{row:04}" for row in ROWS],
        [f"1.{10 + row // 50}.{10 + row % 50}" for row in ROWS],
    ],
)
def test_ordinary_labels_are_not_time(index):
    X = WAVE.set_axis(index)
    assert read_chunk(X).times() is None
    adjuster = SeasonalAdjuster(period=96).fit(X[:1000])
    np.testing.assert_array_equal(
        adjuster.transform(X[1030:]), adjuster.transform(LIVE.to_numpy())
    )


def test_a_counter_of_an_epochs_size_stays_a_metric():
    X = pd.DataFrame({"bytes": 1_700_000_000 + 60 * ROWS, "time": 2e9 + NOISE[:, 0]})
    assert read_chunk(X).names == ["bytes", "time"]
    assert read_like(X[:1], 2, ["bytes", "time"]).names == ["bytes", "time"]


@pytest.mark.parametrize("layout", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%Y %X"])
def test_day_or_month_first_is_read_only_where_the_dates_decide(layout):
    X = WAVE.set_axis(WAVE.index.strftime(layout))
    assert read_chunk(X).stamps.equals(WAVE.index)
    short = WAVE.set_axis(WAVE.index.strftime(layout.replace("Y", "y")))
    for ambiguous in (X[:900], X[:900].reset_index(), short):
        with pytest.raises(ValueError, match="day-first or month-first"):
            read_chunk(ambiguous)


def test_zones_survive_a_clock_change_in_every_container():
    time = pd.date_range("2026-10-25", periods=6, freq="h", tz="Europe/Prague")
    X = pd.DataFrame({"load": np.arange(6.0)}, time)
    named = [
        X.set_axis(time.astype(pd.ArrowDtype(pa.timestamp("s", "Europe/Prague")))),
        INDEXES["objects"](X),
        COLUMNS["polars"](X),
        COLUMNS["arrow table"](X),
    ]
    for table in [*named, COLUMNS["csv"](X)]:
        assert read_chunk(table).stamps.tolist() == time.tolist()
    assert {str(read_chunk(table).stamps.tz) for table in named} == {"Europe/Prague"}


def test_dates_are_time():
    X = pd.DataFrame({"day": WAVE.index[::96].date, "load": 1.0})
    for table in (
        X,
        pl.from_pandas(X),
        pa.table(X),
        X.astype({"day": "date32[pyarrow]"}),
    ):
        assert read_chunk(table).stamps.tolist() == WAVE.index[::96].tolist()


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (["2026-01-01", "2026-01-02", "soon"], "cannot be read at row 2"),
        (["2026-01-01", None, "2026-01-03"], "missing at row 1"),
        ([None, "2026-01-02", "2026-01-03"], "missing at row 0"),
        (["2026-01-02", "2026-01-01", "2026-01-03"], "not sorted: row 1"),
        (["2026-01-01 00:00Z", "2026-01-02 00:00", "2026-01-03 00:00Z"], "zone.*row 1"),
        (["2026-01-01 00:00", "2026-01-02 00:00Z", "2026-01-03 00:00"], "zone.*row 1"),
        ([pd.Timestamp(0), *[pd.Timestamp(1, tz="UTC")] * 2], "zone.*row 1"),
    ],
)
def test_bad_time_is_named(time, message):
    X = pd.DataFrame({"when": time, "load": 1.0})
    for table in (X, X.set_index("when")):
        with pytest.raises(ValueError, match=message):
            read_chunk(table)


def test_only_one_time_is_taken():
    with pytest.raises(ValueError, match=r"several columns of time, \['when', 'end'\]"):
        read_chunk(TRAIN.assign(end=TRAIN.index).reset_index())
    with pytest.raises(TypeError, match="Column 'end'"):
        read_chunk(TRAIN.assign(end=TRAIN.index))
    with pytest.raises(TypeError, match="Collect it"):
        read_chunk(pl.LazyFrame({"load": [1.0]}))


@pytest.mark.parametrize(
    "estimator", [Whitener(), GaussianCUSUM(), Whitener() * GaussianCUSUM()]
)
def test_stamps_with_and_without_a_zone_are_not_mixed(estimator):
    for fitted, given in (("Asia/Tokyo", None), (None, "UTC")):
        saved = pickle.dumps(estimator.fit(TRAIN.tz_localize(fitted)))
        with pytest.raises(ValueError, match="time zone, but those in fit had"):
            estimator.transform(LIVE.tz_localize(given))
        assert pickle.dumps(estimator) == saved
        for usable in (LIVE.to_numpy(), INDEXES["seconds"](LIVE)):
            assert len(estimator.transform(usable)) == len(LIVE)


@pytest.mark.parametrize("estimator", [Whitener(), GaussianCUSUM()])
def test_columns_are_matched_by_name(estimator):
    X = pd.DataFrame(NOISE * [1, 50] + (ROWS[:, None] >= 1200) * 4, columns=["a", "b"])
    wanted = estimator.fit(X[:1000]).transform(X[1000:]).to_numpy()
    swapped = X[["b", "a"]][1000:]
    for train in (X[:1000], pl.from_pandas(X[:1000])):
        estimator.fit(train)
        for live in (swapped, pl.from_pandas(swapped), swapped.to_dict("list")):
            np.testing.assert_array_equal(estimator.transform(live), wanted)
    with pytest.raises(ValueError, match="repeated name"):
        estimator.transform(X[["b", "a", "a"]])


def test_durations_are_seconds():
    cells = [timedelta(milliseconds=250), None, timedelta(days=1)]
    series = pd.Series(pd.to_timedelta(cells))
    for X in (
        cells,
        series,
        series.to_numpy(),
        series.astype(object),
        series.astype("duration[ms][pyarrow]"),
        pl.DataFrame({"latency": cells}),
        pa.chunked_array([cells]),
    ):
        np.testing.assert_array_equal(read_chunk(X).values.T, [[0.25, np.nan, 86400]])
    waits = pd.to_timedelta(np.exp(NOISE[:, 0]), "s")
    for X in (waits.to_numpy(), list(waits)):
        np.testing.assert_allclose(
            Whitener().fit_transform(X), Whitener().fit_transform(waits.total_seconds())
        )
    row = {"load": 2, "latency": timedelta(milliseconds=250)}
    assert read_row(row, 2, ["latency", "load"]).values.tolist() == [[0.25, 2]]


def test_nulls_of_other_libraries_are_missing():
    cells = {"a": [1, None], "b": [True, None], "c": [Decimal("1.0"), None]}
    for X in (pl.DataFrame(cells), pa.table(cells)):
        np.testing.assert_array_equal(read_chunk(X).values, [[1] * 3, [np.nan] * 3])
    assert read_chunk(pl.Series("load", [1.0])).names == ["load"]


def test_labels_may_come_from_polars():
    detector = GaussianCUSUM(threshold=20.0).fit(NOISE[:1000])
    live = NOISE[1000:] + 5 * (ROWS[:400, None] >= 200)
    assert detector.score(live, pl.DataFrame({"ilocs": [200]})) == 1


@pytest.mark.parametrize("container", ["pandas", "polars", "default"])
def test_a_pipeline_that_ends_in_a_detector_takes_set_output(container):
    pipeline = make_pipeline(StandardScaler(), GaussianCUSUM())
    X = WAVE.assign(load=NOISE[:, 0] + 8 * (ROWS >= 1300))
    wanted = pipeline.fit(X[:1000]).predict(X[1000:])
    pipeline.set_output(transform=container).fit(X[:1000])
    assert len(wanted)
    assert pipeline.predict(X[1000:]).equals(wanted)
    if container == "pandas":
        assert pipeline.transform(X[1000:]).index.equals(X.index[1000:])


@pytest.mark.parametrize(("period", "rows"), [("h", 4), ("D", 96), ("W", 672)])
def test_a_bare_unit_is_a_period(period, rows):
    assert SeasonalAdjuster(period=period).fit(WAVE).periods_ == (rows,)


def test_as_frame_leaves_keys_and_order_alone():
    time = WAVE.index[[1, 0, 1]]
    X = pl.DataFrame(
        {"host": ["a", "b", "b"], "when": time.to_numpy(), "load": [1, 2, 3]}
    )
    frame = as_frame(X)
    assert frame.index.equals(time)
    assert frame.to_dict("list") == {"host": ["a", "b", "b"], "load": [1, 2, 3]}


def test_polars_needs_no_pyarrow():
    code = """
import sys; sys.modules["pyarrow"] = None
import datetime, polars
from sktime_cpd.base._inputs import read_chunk
X = polars.DataFrame({"when": [datetime.datetime(1970, 1, 2)], "load": [1]})
assert read_chunk(X).time(0) == 86_400_000_000
"""
    subprocess.run([sys.executable, "-c", code], check=True)
