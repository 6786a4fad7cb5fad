import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson
from sktime.detection.dummy import DummyRegularChangePoints, ZeroChangePoints
from sktime.performance_metrics import detection as sktime_metrics

from sktime_cpd import GaussianCUSUM, evaluation
from sktime_cpd.datasets import make_noise, make_steps

CHANGES, ALARMS = [100, 200, 300], [50, 103, 110, 204, 390]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mean_delay", 3.5),
        ("delay_mae", 3.5),
        ("delay_rmse", 12.5**0.5),
        ("restricted_mean_delay", 9),
        ("spurious_alarm_rate", 0.4),
        ("additional_alarm_rate", 0.2),
    ],
)
def test_metrics_on_a_worked_case(name, expected):
    metric = getattr(evaluation, name)
    assert metric(CHANGES, ALARMS, tolerance=20) == pytest.approx(expected)


def test_labels_per_row_are_not_taken_for_positions():
    with pytest.raises(ValueError, match="one label per row"):
        evaluation.mean_delay([0, 0, 1, 1], [2])


def test_our_output_feeds_sktimes_metrics():
    values, y = make_steps([0, 5, 0], 300)
    X = pd.DataFrame(values)
    detector = GaussianCUSUM().fit(X[:250])
    alarms = detector.predict(X)
    window = {"max_offset": 20}
    assert sktime_metrics.WindowedF1Score(5)(y, alarms) == 1
    assert sktime_metrics.EventTPR(**window)(y, alarms, X) == 1
    assert sktime_metrics.FalseAlarmRate(**window)(y, alarms, X) == 0
    offset = sktime_metrics.MeanDetectionOffset(**window)
    assert offset(y, alarms, X) == evaluation.mean_delay(y, alarms)
    assert evaluation.make_detection_scorer(offset)(detector, X, y) == -offset(
        y, alarms, X
    )
    segments = pd.DataFrame(
        {"ilocs": pd.IntervalIndex.from_breaks([0, 300, 600, 900], "left")}
    )
    assert sktime_metrics.RandIndex()(segments, detector.predict_segments(X), X) > 0.99


@pytest.mark.parametrize(
    ("metric", "expected", "without_changes"),
    [
        ("f1", 2 / 5, 1 / 4),
        ("recall", 0.5, 1),
        ("false_alarms", -2, -3),
        ("delay", -12, 0),
    ],
)
def test_scorers(metric, expected, without_changes):
    X = pd.DataFrame(np.zeros(390))
    detector = DummyRegularChangePoints(100).fit(X)
    first = detector.predict(X)["ilocs"][0]
    scorer = evaluation.make_detection_scorer(metric, tolerance=20)
    y = pd.DataFrame({"ilocs": [first - 4, 150]})
    assert scorer(detector, X, y) == pytest.approx(expected)
    assert scorer(detector, X, np.zeros(390)) == pytest.approx(without_changes)


def test_run_length_counts_censored_rows_and_has_the_poisson_interval():
    X = pd.DataFrame(np.zeros(250))
    measured = evaluation.run_lengths(DummyRegularChangePoints(100).fit(X), [X, X])
    assert (measured.mean, measured.n_alarms, measured.n_rows) == (125, 4, 500)
    assert poisson.cdf(4, 500 / measured.low) == pytest.approx(0.05)
    assert poisson.sf(3, 500 / measured.high) == pytest.approx(0.05)
    silent = evaluation.run_lengths(ZeroChangePoints().fit(X), X)
    assert silent.mean == np.inf
    assert silent.low == pytest.approx(250 / np.log(20))


def test_rarer_false_alarms_cost_delay():
    X = make_noise(60_000)
    changed = [make_steps([0, 1], 40, random_state=s)[0][30:] for s in range(1, 60)]
    curve = evaluation.delay_curve(
        GaussianCUSUM(), X[:5000], X[5000:], changed, change=10, arls=[100, 3000]
    )
    assert curve["low"][1] > curve["high"][0]
    assert curve["delay"][1] > curve["delay"][0] + curve["delay_se"].sum()


def test_delay_is_that_of_the_alarm_whatever_is_reported():
    X, y = make_steps([0, 3], 300)
    scorer = evaluation.make_detection_scorer("delay")
    alarm, onset = (GaussianCUSUM(report=r).fit(X[:250]) for r in ("alarm", "onset"))
    assert scorer(onset, X, y) == scorer(alarm, X, y) < 0
