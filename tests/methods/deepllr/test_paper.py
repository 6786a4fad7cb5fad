"""The paper's own form, against a few lines written from its equations."""

import numpy as np
import pytest
from scipy.optimize import brentq

from sktime_cpd import DeepLLRCUSUM
from sktime_cpd._cusum.samples import held_out

PAPER = {
    "robust": False,
    "scaling": "root",
    "fallback": False,
    "after_alarm": "reset",
    "ar_order": 0,
    "n_lags": 0,
}
RNG = np.random.default_rng(0)
PRE, POST, LIVE = RNG.normal(5, 2, 6000), RNG.normal(5, 5, 6000), RNG.normal(5, 3, 2000)
UNSEEN = PRE[held_out(PRE[:, None], 0.3)]


@pytest.fixture(scope="module")
def detector():
    y = np.repeat([0, 1], 6000)
    return DeepLLRCUSUM(arl=200, **PAPER).fit(np.append(PRE, POST), y)


def score(detector, x):
    z = (x - PRE.mean()) / PRE.std(ddof=1)
    return detector.ratio_.log_ratio(np.column_stack([z, abs(z), z**2, z**3]))


def alarms(increments, tau):
    total, found = 0.0, []
    for t, increment in enumerate(increments):
        total = max(0.0, total + increment)
        if total >= tau:
            total, found = 0.0, [*found, t]
    return found


def test_lambda_is_the_root_of_the_moment_generating_function(detector):
    s = score(detector, UNSEEN)
    root = brentq(lambda scale: np.exp(scale * s).mean() - 1, 0.01, 10)
    assert detector.lambda_["labelled"] == pytest.approx(root, rel=1e-4)
    assert detector.drift_["labelled"] == 0
    assert len(detector.ratio_.net_.module_.layers) == 3


def test_the_alarms_are_those_of_the_recursion_on_unclipped_features(detector):
    assert (abs(LIVE - 5) > 4 * 2).sum() > 10
    s = score(detector, LIVE)
    np.testing.assert_allclose(detector.log_evidence(LIVE)["labelled"], s, atol=1e-3)
    expected = alarms(detector.lambda_.item() * s, detector.threshold_)
    assert detector.predict(LIVE)["ilocs"].tolist() == expected


def test_tau_gives_the_run_length_on_resampled_scores(detector):
    increments = detector.lambda_.item() * score(detector, UNSEEN)
    resampled = np.random.default_rng(1).choice(increments, 200 * 400)
    # Both simulations count 400 alarms: a standard error of 0.07.
    assert abs(np.log(len(alarms(resampled, detector.threshold_)) / 400)) < 3 * 0.07


@pytest.mark.parametrize("robust", [False, True])
def test_only_the_plain_form_alarms_on_the_first_changed_row(robust):
    detector = DeepLLRCUSUM(arl=1e6, robust=robust).fit(PRE)
    for size in (30, -30, 1e15):
        first = detector.predict(np.append(PRE[-50:], PRE[:20] + size))["ilocs"][0]
        assert (first > 50) if robust else (first == 50)
