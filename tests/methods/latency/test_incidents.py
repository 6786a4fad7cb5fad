import copy
import pickle

import numpy as np
import pandas as pd
import pytest

from sktime_cpd import LatencyShiftDetector
from tests.methods.latency.test_detector import gamma
from tests.registry import rows

START, N_ROWS = 3000, 18_000


@pytest.fixture(scope="module")
def fitted():
    return LatencyShiftDetector(arl=1e8, horizon=20_000).fit(gamma(5000))


def course(points, factors, seed=1):
    return gamma(N_ROWS, seed) * np.interp(np.arange(N_ROWS) - START, points, factors)


@pytest.mark.parametrize(
    ("length", "factor", "kind"),
    [(600, 2, "drift up"), (3000, 0.4, "drift down"), (10_000, 1.4, "drift up")],
)
def test_a_drift_is_one_incident_from_its_start_to_its_end(
    fitted, length, factor, kind
):
    x = course([0, length], [1, factor])
    (incident,) = fitted.incidents(x).itertuples()
    assert len(fitted.predict(x)) > 1
    assert incident.kind == kind
    # Buckets are up to half as long as they are old.
    found = [incident.start - START, incident.end - START]
    np.testing.assert_allclose(found, [0, length], atol=length / 4)


@pytest.mark.parametrize("length", [20, 100, 1500])
@pytest.mark.parametrize("factor", [0.2, 3])
def test_the_end_of_a_step_is_its_incidents_end(fitted, length, factor):
    x = course([-1, 0, length - 1, length], [1, factor, factor, 1])
    (incident,) = fitted.incidents(x).itertuples()
    assert incident.kind == ("level up" if factor > 1 else "level down")
    found = [incident.start - START, incident.end - START]
    np.testing.assert_allclose(found, [0, length], atol=3)


def test_a_small_lasting_step_is_no_drift_and_becomes_normal(fitted):
    (incident,) = fitted.incidents(course([-1, 0], [1, 1.15])).itertuples()
    assert incident.kind == "level up"
    assert incident.end == incident.alarm_time + 6 * fitted.model_size_


def test_separate_drifts_and_a_jump_within_one_are_separate_incidents(fitted):
    x = course([0, 1000, 8000, 9000, 9001, 10_000], [1, 2, 2, 4, 12, 12])
    kinds = fitted.incidents(x)["kind"].tolist()
    assert kinds == ["drift up", "drift up", "level up"]


@pytest.mark.parametrize("calibration", ["fixed", "online"])
def test_chunks_steps_and_restarts_give_the_same_incidents(calibration):
    drift = course([0, 2000], [1, 3])
    step = course([499, 500, 800, 801], [1, 2, 2, 1], seed=2)
    X = pd.DataFrame({"a": drift, "b": step})[2500:7000]
    detector = LatencyShiftDetector(arl=1e6, horizon=5000, calibration=calibration)
    detector.fit(pd.DataFrame({"a": gamma(999), "b": gamma(999, 3)}))
    expected, seen = detector.incidents(X), []
    assert expected["columns"].tolist() == [["a"], ["b"]]
    stepped = copy.deepcopy(detector)
    for start in range(0, len(X), 347):
        chunk = X.iloc[start : start + 347]
        detector = pickle.loads(pickle.dumps(detector.update(chunk)))
        seen.append(detector.incidents(chunk))
    latest = pd.concat(seen).drop_duplicates("alarm_time", keep="last")
    latest = latest.sort_values("alarm_time", ignore_index=True)
    pd.testing.assert_frame_equal(latest, expected)
    for row in X.to_numpy()[:2000]:
        stepped.step(row)
    rest = stepped.incidents(X.iloc[2000:])
    assert rest[["kind", "end"]].equals(expected[["kind", "end"]][:1])


@pytest.mark.parametrize(
    ("points", "factors"), [([-1, 0, 500, 501], [1, 3, 3, 1]), ([0, 2000], [1, 3])]
)
def test_a_shift_that_the_neighbour_reported_is_no_incident(fitted, points, factors):
    x = course(points, factors)
    x[12_000:] *= 4
    heard = rows(fitted.predict(x))[0]
    detector = copy.deepcopy(fitted).update(x[:heard]).suppress()
    assert (detector.incidents(x[heard:])["start"] + heard).tolist() == [12_000]


def test_suppress_names_one_link():
    X = pd.DataFrame(gamma(6000).reshape(-1, 2), columns=["east", "west"])
    X[2000:] *= 2
    detector = LatencyShiftDetector(arl=1e7).fit(X[:1500]).update(X[1500:2001])
    with pytest.raises(ValueError, match="link must be"):
        detector.suppress("north")
    assert detector.suppress("east").explain(X[2001:])["columns"].tolist() == [["west"]]
