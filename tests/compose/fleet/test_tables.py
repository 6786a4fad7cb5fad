"""Long tables, other libraries' frames, and series that come and go."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sktime_cpd.compose import Fleet
from tests.compose.fleet.common import DETECTOR, LIVE, TRAIN, noise, pairs, streamed


def timed(X):
    return X.rename_axis("time").reset_index()


def long(X):
    table = timed(X).melt("time", var_name="series")
    return table.sample(frac=1, random_state=0)


def csv(X):
    return pd.read_csv(io.StringIO(X.to_csv(index=False)))


def epochs(X):
    return X.assign(time=X["time"].astype("datetime64[s]").astype("int64"))


KINDS = {
    "pandas": lambda X: X,
    "text": csv,
    "epochs": epochs,
    "polars": pl.from_pandas,
    "arrow": lambda X: pa.Table.from_pandas(X, preserve_index=False),
    "arrow in pandas": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "indexed": lambda X: X.set_index("time"),
}


@pytest.mark.parametrize("shape", [timed, long])
@pytest.mark.parametrize("kind", KINDS)
def test_tables_of_any_kind_give_the_same_alarms_at_the_same_times(alone, shape, kind):
    fleet = Fleet(DETECTOR).fit(KINDS[kind](shape(TRAIN)))
    live = shape(LIVE).iloc[:, ::-1]
    assert pairs(fleet.update_predict(KINDS[kind](live))) == alone
    unit = {"unit": "s"} if kind == "epochs" else {}
    times = pd.to_datetime(fleet.explain(KINDS[kind](live))["alarm_time"], **unit)
    assert sorted(times) == sorted(LIVE.index[row] for _, row in alone)
    incidents = fleet.incidents(KINDS[kind](live))
    assert set(pd.to_datetime(incidents["alarm_time"], **unit)) <= set(times)
    fleet.feedback(True, incidents["alarm_time"].iloc[0])


def labelled(X):
    table = long(X)
    code = table.pop("series").map(ord) - ord("a")
    return table.assign(host=code // 2, metric=np.where(code % 2, "load", None))


def test_several_label_columns_make_the_key(alone):
    fleet = Fleet(DETECTOR, by=["host", "metric"]).fit(labelled(TRAIN))
    keys = {name: (n // 2, "load" * (n % 2)) for n, name in enumerate(TRAIN)}
    found = []
    for start in range(0, len(LIVE), 50):
        found += pairs(fleet.update_predict(labelled(LIVE[start:][:50])), start)
    assert sorted(found) == [(keys[name], row) for name, row in alone]
    with pytest.raises(ValueError, match=r"lacks the label columns \['host'\]"):
        fleet.update(labelled(LIVE).drop(columns="host"))


def test_a_long_table_may_have_several_values_and_ragged_series():
    def table(X):
        return long(X).assign(twice=lambda rows: 2 * rows["value"]).query("value > -1")

    with pytest.raises(ValueError, match=r"several columns of values.*by="):
        Fleet(DETECTOR).fit(table(TRAIN))
    found = Fleet(DETECTOR, by="series").fit(table(TRAIN)).predict(table(LIVE))

    def series(X):
        rows = table(X).set_index("time").sort_index()
        return {key: one.drop(columns="series") for key, one in rows.groupby("series")}

    assert len(found) >= 8
    assert pairs(found) == pairs(
        Fleet(DETECTOR).fit(series(TRAIN)).predict(series(LIVE))
    )


def test_stamps_that_cannot_be_trusted_are_refused():
    fleet = Fleet(DETECTOR).fit(TRAIN.tz_localize("UTC"))
    for shape in (timed, long):
        with pytest.raises(ValueError, match="no time zone"):
            fleet.update(shape(LIVE))
        text = shape(LIVE).assign(
            time=lambda X: X["time"].dt.strftime("%d/%m/%Y %H:%M")
        )
        with pytest.raises(ValueError, match="day-first"):
            fleet.update(text)
    with pytest.raises(ValueError, match="expire='1h' is a duration"):
        Fleet(DETECTOR, expire="1h").fit(TRAIN.to_numpy())


@pytest.mark.parametrize("size", [1, 400])
def test_an_idle_series_expires_and_comes_back_as_a_new_one(alone, size):
    live = LIVE[["a", "b", "h"]].copy()
    live.iloc[10:45, 0] = live.iloc[100:170, 1] = live.iloc[300:, 2] = np.nan
    fleet = Fleet(DETECTOR, expire="40min", warmup=50).fit(TRAIN[["a", "b", "h"]])
    found = streamed(fleet, live, size)
    assert list(fleet.detectors_) == ["a", "b"]
    old, new = (
        DETECTOR.clone().fit(TRAIN["a"]),
        DETECTOR.clone().fit(live["b"][170:220]),
    )
    expected = [("a", row) for row in old.predict(live["a"])["ilocs"]]
    expected += [("b", row + 220) for row in new.predict(live["b"][220:])["ilocs"]]
    assert found == expected
    assert fleet.detectors_["b"]._seen == 180


def test_memory_is_bounded_while_series_come_and_go():
    fleet, X, sizes = (
        Fleet(DETECTOR, expire="30min", warmup=20).fit({}),
        noise(900, 2),
        [],
    )
    for start in range(0, len(X), 30):
        fleet.update(long(X[start:][:30].add_prefix(f"pod-{start}-")))
        sizes.append(len(pickle.dumps(fleet)))
    assert 2 <= len(fleet.detectors_) <= 6
    assert max(sizes[20:]) < 1.5 * max(sizes[:10])


def test_one_host_with_a_wrong_clock_does_not_expire_the_others():
    fleet = Fleet(DETECTOR, expire="1h").fit(long(TRAIN))
    for start in range(3):
        rows = long(LIVE[start:][:1])
        rows.loc[rows["series"] == "a", "time"] += pd.Timedelta("365D")
        fleet.update(rows)
    assert [one._seen for one in fleet.detectors_.values()] == [3] * 8
