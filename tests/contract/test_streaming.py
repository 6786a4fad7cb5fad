"""Batch, chunked and row-by-row use agree, in constant memory."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.registry import (
    CHANGE,
    ENTRIES,
    N_LIVE,
    N_TRAIN,
    every_detector,
    every_monitor,
    finds_step,
    fitted,
    make,
    rows,
    stream,
)

positions = st.integers(0, N_LIVE)
seeds = st.integers(0, 2**16)


def untidy(seed):
    """Return live rows with two steps, gaps and an outlier."""
    rng = np.random.default_rng(seed)
    live = rng.normal(100, 2, size=(N_LIVE, 2))
    live[rng.integers(N_LIVE) :, 0] += 12
    live[rng.integers(N_LIVE) :, 1] += 5
    live[rng.random(live.shape) < 0.03] = np.nan
    live[rng.integers(N_LIVE), 1] = 500
    return live


@every_detector
@given(seed=seeds, cuts=st.lists(positions, max_size=8))
def test_any_chunking_gives_the_alarms_of_one_predict(name, seed, cuts):
    detector, live = fitted(name), untidy(seed)
    expected, found, start = rows(detector.predict(live)), [], 0
    for chunk in np.split(live, sorted(cuts)):
        found += [start + row for row in rows(detector.update_predict(chunk))]
        start += len(chunk)
    assert found == expected


@every_detector
@given(seed=seeds, stop=positions)
def test_later_rows_never_alter_earlier_alarms(name, seed, stop):
    detector, live = fitted(name), untidy(seed)
    earlier = [row for row in rows(detector.predict(live)) if row < stop]
    assert rows(detector.predict(live[:stop])) == earlier


@every_monitor
@pytest.mark.parametrize("after_alarm", ["adapt", "reset"])
def test_step_equals_predict(name, after_alarm):
    detector, live = fitted(name, after_alarm=after_alarm), untidy(1)
    expected = rows(detector.predict(live))
    assert expected
    assert [t for t, row in enumerate(live) if detector.step(row)] == expected


@every_monitor
def test_step_takes_scalars(name):
    detector, live = fitted(name, 1), stream(1)[1]
    expected = rows(detector.predict(live))
    assert finds_step(name, expected)
    assert [
        t for t, x in enumerate(live[:, 0].tolist()) if detector.step(x)
    ] == expected


@every_detector
def test_predict_changes_no_state_and_is_thread_safe(name):
    detector, live = fitted(name), stream()[1]
    saved, expected = pickle.dumps(detector), rows(detector.predict(live))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: rows(detector.predict(live)), range(8)))
    assert results == [expected] * 8
    assert pickle.dumps(detector) == saved


@every_detector
def test_the_latest_update_is_replayed(name):
    live, updated = stream()[1], fitted(name)
    expected = rows(fitted(name).update(live[:100]).update_predict(live[100:]))
    updated.update(live[:100]).update(live[100:])
    assert rows(updated.predict(live[100:])) == expected


@every_monitor
def test_training_rows_are_replayed(name):
    whole = np.vstack(stream())
    replayed = rows(fitted(name).predict(whole))
    assert finds_step(name, replayed, N_TRAIN + CHANGE)
    assert len(replayed) <= 2


@every_monitor
def test_fit_predict_finds_the_changes_in_its_own_rows(name):
    x = np.random.default_rng(2).normal(100, 2, 2400)
    x += np.repeat([0, 12, 0, 24], 600)
    alarms = rows(make(name).fit_predict(x))
    assert all(finds_step(name, alarms, change) for change in (600, 1200, 1800))
    # At the default run length, two false alarms here have a chance of 2.5%.
    assert len(alarms) <= 4


@every_monitor
def test_adapt_alarms_once_and_reset_repeats(name):
    live = stream()[1]
    once = [row for row in rows(fitted(name).predict(live)) if row >= CHANGE]
    assert len(once) == 1
    repeated = rows(fitted(name, after_alarm="reset").predict(live))
    assert sum(row >= CHANGE for row in repeated) >= 3


@every_detector
def test_pickling_in_mid_stream_resumes(name):
    detector, live = fitted(name), stream()[1]
    cut = CHANGE + 1
    expected = [row - cut for row in rows(detector.predict(live)) if row >= cut]
    resumed = pickle.loads(pickle.dumps(detector.update(live[:cut])))
    assert rows(resumed.update_predict(live[cut:])) == expected


@every_detector
def test_saved_size_does_not_grow(name):
    detector, rng = fitted(name), np.random.default_rng(3)

    # The log of incidents is full once each column has led one.
    for column in np.eye(2):
        detector.update(rng.normal(100, 2, size=(1000, 2)) + 30 * column)

    def size_after(n_chunks):
        for _ in range(n_chunks):
            detector.update(rng.normal(100, 2, size=(1000, 2)))
        return len(pickle.dumps(detector))

    # Pickle spends more bytes on a larger integer, so a counter may add a few.
    assert abs(size_after(1) - size_after(20)) < 200


@every_monitor
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
def test_units_do_not_matter(name, scale, offset):
    if offset and not ENTRIES[name].any_origin:
        offset = 0
        scale = 1e3
    train, live = stream()
    detector = make(name).fit(train * scale + offset)

    @given(seed=seeds)
    def check(seed):
        live = untidy(seed)
        ours = rows(detector.predict(live * scale + offset))
        np.testing.assert_allclose(ours, rows(fitted(name).predict(live)), atol=1)

    assert finds_step(name, rows(detector.predict(live * scale + offset)))
    check()


@every_monitor
def test_labels_select_the_reference_and_score_the_alarms(name):
    train, live = stream()
    y = (np.arange(N_LIVE) >= CHANGE).astype(int)
    detector = fitted(name)
    as_frame = pd.DataFrame({"ilocs": [CHANGE]})
    tolerance = ENTRIES[name].delay
    hit = detector.score(live, y, tolerance=tolerance)
    assert hit == detector.score(live, as_frame, tolerance=tolerance) > 0.6
    assert detector.score(live, 0 * y) == 1 / (1 + len(detector.predict(live)))

    spoiled, labels = train.copy(), np.zeros(N_TRAIN, dtype=int)
    spoiled[300:500, 0] += 12
    labels[300:500] = 1
    assert finds_step(name, rows(make(name).fit(spoiled, labels).predict(live)))
