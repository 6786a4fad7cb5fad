"""Compare our detectors with sktime's on series whose changes are known."""

from sktime.detection.moving_window import MovingWindow
from sktime.detection.pelt import PELT

from sktime_cpd import GaussianCUSUM, KLIEPDetector
from sktime_cpd.datasets import make_steps
from sktime_cpd.evaluation import compare

detectors = [GaussianCUSUM(), KLIEPDetector(), PELT(), MovingWindow()]
datasets = {
    noise: make_steps([0, 4, 0, -4], noise=noise, random_state=1)
    for noise in ("gaussian", "student_t", "ar_0.8")
}

results = compare(detectors, datasets, n_train=400)
measures = ["location_f1", "delay", "false_alarms"]
print(results.groupby("detector", sort=False)[measures].mean().round(2))
