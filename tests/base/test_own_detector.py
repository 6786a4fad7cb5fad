"""A detector made from a score per row gets the whole contract."""

import copy
import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sktime.utils.estimator_checks import check_estimator

from sktime_cpd import GaussianCUSUM
from sktime_cpd.base import ScoreDetector, check_detector
from sktime_cpd.base._budget import ALLOWANCE
from sktime_cpd.datasets import make_noise
from sktime_cpd.evaluation import run_lengths
from sktime_cpd.preprocessing import SeasonalAdjuster


class Shift(ScoreDetector):
    """The Gaussian ratio for a move either way."""

    size: float = 1.0

    def learn(self, x):
        return x.mean(), x.std()

    def evidence(self, model, x):
        z, size = (x - model[0]) / model[1], self.size
        return {"level up": size * (z - size / 2), "level down": -size * (z + size / 2)}

    @classmethod
    def get_test_params(cls, parameter_set="default"):
        return [{"arl": 100}, {"threshold": 4.0, "size": 2.0}]


class Rise(Shift):
    def evidence(self, model, x):
        return super().evidence(model, x)["level up"]


class Distance(ScoreDetector):
    """An anomaly score of whole rows, which is never negative."""

    joint = True

    def learn(self, x):
        return x.mean(axis=0), np.linalg.pinv(np.atleast_2d(np.cov(x.T)))

    def evidence(self, model, x):
        x = x - model[0]
        return 1e4 * np.sqrt(((x @ model[1]) * x).sum(axis=1))


class Surprise(ScoreDetector):
    """The error of a forecast from the row before."""

    history = 1

    def learn(self, x):
        return np.polyfit(x[:-1], x[1:], 1)

    def evidence(self, model, x):
        return np.abs(x - np.polyval(model, np.roll(x, 1)))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def rows(frame):
    return frame["ilocs"].tolist()


@pytest.mark.parametrize(
    "detector", [Shift(), Distance(), Surprise(after_alarm="reset"), GaussianCUSUM()]
)
def test_sound_detectors_pass_the_checks(detector):
    assert len(check_detector(detector)) > 10
    assert not detector.is_fitted


def test_sktime_checks_pass():
    results = check_estimator(
        Shift, True, tests_to_exclude="test_class_has_doctest_example", verbose=False
    )
    assert set(results.values()) == {"PASSED"}


class Peeks(Rise):
    def evidence(self, model, x):
        return super().evidence(model, np.roll(x, -1))


class ForgetsHistory(Surprise):
    history = 0


class Hoards(Rise):
    def evidence(self, model, x):
        vars(self).setdefault("_rows", []).append(x.copy())
        return super().evidence(model, x)


class Unseeded(Rise):
    def learn(self, x):
        return super().learn(np.random.default_rng().choice(x, len(x)))


class Backwards(Rise):
    def evidence(self, model, x):
        return super().evidence(model, 2 * model[0] - x)


class Unpicklable(Rise):
    def learn(self, x):
        return (*super().learn(x), lambda: None)


@pytest.mark.parametrize(
    ("flawed", "message"),
    [
        (Peeks, "is_causal: .*later rows"),
        (ForgetsHistory, "any_chunking_agrees: .*history"),
        (Hoards, "(?s)predict_changes_no_state.*memory_is_bounded"),
        (Unseeded, "refits_alike"),
        (Backwards, "finds_the_change: .*sign"),
        (Unpicklable, "resumes_after_saving"),
    ],
)
def test_the_checks_name_each_flaw(flawed, message):
    x = noise(1300)
    with pytest.raises(AssertionError, match=message):
        check_detector(flawed(), x[:1200], x[1200:] + 5)


def test_the_checks_refuse_bad_arguments():
    with pytest.raises(TypeError, match="instance"):
        check_detector(Shift)
    with pytest.raises(ValueError, match="both"):
        check_detector(Shift(), noise(2000))
    with pytest.raises(ValueError, match="Too few"):
        check_detector(Shift(), noise(200), noise(200))


def test_declared_parameters_join_the_shared_ones():
    class Tuned(Shift):
        arl: float = 500
        weight: float = 2.0
        note_: str = "no parameter"

    params = clone(Tuned(size=3, report="onset")).set_params(weight=4).get_params()
    assert params == ScoreDetector(arl=500, report="onset").get_params() | {
        "size": 3,
        "weight": 4,
    }
    assert next(iter(inspect.signature(Shift).parameters)) == "size"
    with pytest.raises(TypeError, match="sise"):
        Shift(sise=2)


def test_a_written_constructor_is_kept():
    class Plain(Shift):
        def __init__(self, size=2.0, arl=300):
            super().__init__(size=size, arl=arl)

    assert clone(Plain(3.0)).fit(noise(300)).get_params() == {"size": 3.0, "arl": 300}


def test_the_statistic_is_pages_recursion():
    detector = Rise(threshold=4.0, after_alarm="reset").fit(noise(20_000))
    (unit,), live = detector._units, noise(5000, seed=1) + 0.3
    scaling = unit.scalings[0]
    assert (scaling.gain, scaling.offset) == pytest.approx((1, 0), abs=0.05)
    total, start, alarms, onsets = 0.0, 0, [], []
    for t, score in enumerate(detector.evidence(unit.model[0], live)):
        total = max(total + min(scaling.gain * score, scaling.cap), 0)
        if total >= 4:
            alarms.append(t)
            onsets.append(start)
        if total == 0 or total >= 4:
            total, start = 0.0, t + 1
    why = detector.explain(live)
    assert len(alarms) > 20
    assert (why["alarm"].tolist(), why["onset"].tolist()) == (alarms, onsets)


@pytest.mark.parametrize(
    ("cls", "kind", "after_alarm"),
    [
        (Shift, "gaussian", "adapt"),
        (Shift, "ar_0.8", "reset"),
        (Distance, "correlated", "adapt"),
        (Surprise, "student_t", "adapt"),
    ],
)
def test_the_run_length_is_kept(cls, kind, after_alarm):
    # 200 alarms measure it to 7%, and a fit on 10,000 rows leaves about 15%.
    X = make_noise(110_000, kind)
    detector = cls(arl=500, after_alarm=after_alarm).fit(X[:10_000])
    assert 0.6 < run_lengths(detector, X[10_000:]).mean / 500 < 1.65


def test_each_lasting_change_alarms_once_and_is_explained():
    X = pd.DataFrame(noise(5000, 2), columns=["calm", "hit"])
    X["hit"] += np.repeat([0, 0, 5, 9, 0], 1000)
    why = Shift(arl=1e6).fit(X[:1500]).explain(X)
    np.testing.assert_allclose(why["alarm"], [2003, 3003, 4003], atol=3)
    assert why["kind"].tolist() == ["level up", "level up", "level down"]
    assert why["columns"].tolist() == [["hit"]] * 3
    assert len(Shift(arl=1e6, after_alarm="reset").fit(X[:1500]).predict(X)) > 100


def test_fit_predict_finds_the_changes_in_its_own_rows():
    x = noise(2000) + np.repeat([4, 0, 0, 8], 500)
    found = rows(Shift(arl=1e6, report="onset").fit_predict(x))
    np.testing.assert_allclose(found, [500, 1500], atol=3)


def test_a_one_sided_detector_finds_the_next_incident_too():
    x = noise(3000)
    x[1200:1400] += 5
    x[2000:2200] += 5
    incidents = Rise(arl=1e6).fit(x[:1000]).incidents(x)
    expected = [[1200, 1400], [2000, 2200]]
    np.testing.assert_allclose(
        incidents[["start", "end"]].astype(int), expected, atol=3
    )


def test_a_joint_score_names_the_column_and_the_kind():
    X = noise(1300, 3)
    X[1100:, 2] -= 5
    why = Distance(arl=1e6).fit(X[:1000]).explain(X)
    assert why[["kind", "columns"]].to_numpy().tolist() == [["level down", [2]]]


@pytest.mark.parametrize("cls", [Shift, Surprise])
def test_chunks_agree_through_gaps_and_alarms(cls):
    X = noise(3500, 2) * np.repeat([1, 1, 1, 4, 4, 1, 9], 500)[:, None]
    X[noise(3500, 2, seed=1) > 1.5] = X[1600:2900, 0] = np.nan
    detector = cls(arl=300).fit(X[:1000])
    expected, found = rows(detector.predict(X[1000:])), []
    for start in range(1000, 3500, 37):
        alarms = rows(detector.update_predict(X[start : start + 37]))
        found += [start - 1000 + row for row in alarms]
    assert len(found) > 3
    assert found == expected


def test_a_constant_an_empty_column_and_an_outlier_stay_quiet():
    X = np.column_stack([np.full(900, 7.0), np.full(900, np.nan), noise(900)])
    X[[200, 600], 2] = 1e9
    X[800:, 0] += 1
    why = Shift(arl=1e6).fit(X[:500]).explain(X)
    assert why[["onset", "columns"]].to_numpy().tolist() == [[800, [0]]]


def test_the_budget_holds_in_a_storm():
    storm = noise(9000, seed=1) + 6 * (np.arange(9000) // 100 % 2)
    fixed, online = (
        Shift(arl=3000, calibration=mode).fit(noise(1000)).update_predict(storm)
        for mode in ("fixed", "online")
    )
    assert 1 <= len(online) <= 3 + ALLOWANCE < len(fixed)


def test_pipelines_grid_search_and_files(tmp_path):
    x = noise(2400) + 9 * np.sin(np.arange(2400) * np.pi / 12)
    y = np.arange(2400) >= 2000
    x += 4 * y
    pipeline = SeasonalAdjuster(period=24) * Shift()
    grid = {"detector__size": [2.0], "detector__arl": [50, 1e6]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2)).fit(x, y * 1)
    assert search.best_params_["detector__arl"] == 1e6
    best = clone(search.best_estimator_).fit(x[:1500]).update(x[1500:1990])
    best.save(tmp_path / "own")
    resumed = type(best).load_from_path(tmp_path / "own.zip")
    assert resumed.explain(x[1990:])["onset"].tolist() == [10]


def test_mistakes_in_a_subclass_are_named_and_lose_no_state():
    class Short(Rise):
        def evidence(self, model, x):
            return np.diff(x)

    class Picky(Rise):
        def evidence(self, model, x):
            if x.max() > 100:
                raise ValueError("too high")
            return super().evidence(model, x)

    with pytest.raises(NotImplementedError, match="must define learn"):
        ScoreDetector().fit(noise(100))
    with pytest.raises(ValueError, match=r"Short\.evidence must return one number"):
        Short().fit(noise(100))
    with pytest.raises(ValueError, match="Too few rows"):
        Distance().fit(np.column_stack([noise(100), np.full(100, np.nan)]))
    detector, live = Picky().fit(noise(500)), noise(3000, seed=1)
    twin = copy.deepcopy(detector)
    with pytest.raises(ValueError, match="too high"):
        detector.update(np.append(live, 200))
    assert detector.transform_scores(live).equals(twin.transform_scores(live))
