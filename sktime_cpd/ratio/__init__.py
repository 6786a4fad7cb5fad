"""Estimators of the ratio of two densities."""

from typing import TYPE_CHECKING

from sktime_cpd._exports import lazy_exports

if TYPE_CHECKING:
    from sktime_cpd.ratio._kliep import KLIEP
    from sktime_cpd.ratio._mlp import MLP
    from sktime_cpd.ratio._neural import NeuralLLR

__all__ = ["KLIEP", "MLP", "NeuralLLR"]

__getattr__, __dir__ = lazy_exports(
    __name__, {"KLIEP": "._kliep", "MLP": "._mlp", "NeuralLLR": "._neural"}
)
