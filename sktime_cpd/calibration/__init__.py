"""Thresholds for a target run length, from any sequence of scores."""

from sktime_cpd.calibration._bootstrap import block_bootstrap, block_length
from sktime_cpd.calibration._cusum import calibrate_threshold
from sktime_cpd.calibration._mgf import MGFRoot, mgf_root
from sktime_cpd.calibration._threshold import Calibration

__all__ = [
    "Calibration",
    "MGFRoot",
    "block_bootstrap",
    "block_length",
    "calibrate_threshold",
    "mgf_root",
]
