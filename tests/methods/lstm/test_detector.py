import numpy as np

from sktime_cpd import LSTMCUSUM, GaussianCUSUM
from sktime_cpd.datasets import make_noise
from sktime_cpd.evaluation import run_lengths


def test_it_learns_what_an_autoregression_cannot():
    """The second column follows the first one's size, until the link breaks."""
    X = np.random.default_rng(0).normal(size=(5000, 2))
    follower = np.abs(np.roll(X[:, 0], 1))
    follower[4500:] = follower[:500]
    X[:, 1] = follower + 0.1 * X[:, 1]
    lstm = LSTMCUSUM(window=2, max_epochs=40).fit(X[:4000]).predict(X[4000:])["ilocs"]
    gaussian = GaussianCUSUM().fit(X[:4000]).predict(X[4000:])["ilocs"]
    assert lstm.between(500, 520).any()
    assert not gaussian.between(500, 520).any()


def test_calibrated_run_length():
    X = make_noise(130_000, "ar_0.8", random_state=0)
    detector = LSTMCUSUM(arl=200, window=4, max_epochs=2).fit(X[:30_000])
    # The held-out rows hold 75 runs and the test 500: a standard error of 0.125.
    assert abs(np.log(run_lengths(detector, X[30_000:]).mean / 200)) < 0.375
