"""Estimators of the ratio of two densities."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd._methods.deepllr.estimator import NeuralLLR
    from sktime_cpd._methods.deepllr.mlp import MLP
    from sktime_cpd._methods.kliep.estimator import KLIEP

__all__ = ["KLIEP", "MLP", "NeuralLLR"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "KLIEP": "sktime_cpd._methods.kliep.estimator",
        "MLP": "sktime_cpd._methods.deepllr.mlp",
        "NeuralLLR": "sktime_cpd._methods.deepllr.estimator",
    },
)
