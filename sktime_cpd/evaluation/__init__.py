"""Measure, tune and compare detectors."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd.evaluation._adapter import SklearnAdapter
    from sktime_cpd.evaluation._compare import compare
    from sktime_cpd.evaluation._metrics import (
        additional_alarm_rate,
        delay_mae,
        delay_rmse,
        detection_delays,
        mean_delay,
        restricted_mean_delay,
        spurious_alarm_rate,
    )
    from sktime_cpd.evaluation._refit import fewest_false_alarms
    from sktime_cpd.evaluation._run_length import RunLength, delay_curve, run_lengths
    from sktime_cpd.evaluation._scorer import make_detection_scorer

__all__ = [
    "RunLength",
    "SklearnAdapter",
    "additional_alarm_rate",
    "compare",
    "delay_curve",
    "delay_mae",
    "delay_rmse",
    "detection_delays",
    "fewest_false_alarms",
    "make_detection_scorer",
    "mean_delay",
    "restricted_mean_delay",
    "run_lengths",
    "spurious_alarm_rate",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "RunLength": "._run_length",
        "SklearnAdapter": "._adapter",
        "compare": "._compare",
        "delay_curve": "._run_length",
        "fewest_false_alarms": "._refit",
        "make_detection_scorer": "._scorer",
        "run_lengths": "._run_length",
        "additional_alarm_rate": "._metrics",
        "delay_mae": "._metrics",
        "delay_rmse": "._metrics",
        "detection_delays": "._metrics",
        "mean_delay": "._metrics",
        "restricted_mean_delay": "._metrics",
        "spurious_alarm_rate": "._metrics",
    },
)
