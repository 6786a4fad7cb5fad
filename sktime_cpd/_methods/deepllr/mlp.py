"""The default network of `NeuralLLR`."""

import itertools
from collections.abc import Sequence

import torch

from sktime_cpd._exports import public
from sktime_cpd._params import check_number

#: The units of the default hidden layers.
HIDDEN = (32, 32)


@public("sktime_cpd.ratio")
class MLP(torch.nn.Module):
    """A ReLU perceptron that returns one logit per class.

    Parameters
    ----------
    n_inputs, n_outputs : int
        `NeuralLLR` sets both from the data.
    hidden : int or sequence of int, default=(32, 32)
        The units in each hidden layer.

    Examples
    --------
    >>> import torch
    >>> from sktime_cpd.ratio import MLP
    >>> MLP(3, 2, hidden=8)(torch.ones(5, 3)).shape
    torch.Size([5, 2])
    """

    def __init__(
        self,
        n_inputs: int = 1,
        n_outputs: int = 2,
        hidden: int | Sequence[int] = HIDDEN,
    ) -> None:
        super().__init__()
        widths = list(hidden) if isinstance(hidden, Sequence) else [hidden]
        for width in widths:
            check_number("hidden", width, 1, 4096, integer=True)
        pairs = itertools.pairwise([n_inputs, *widths, n_outputs])
        self.layers = torch.nn.ModuleList(torch.nn.Linear(*pair) for pair in pairs)

    def forward(self, X: torch.Tensor) -> torch.Tensor:
        """Return logits of shape (n_rows, n_outputs)."""
        *hidden, last = self.layers
        for layer in hidden:
            X = torch.relu(layer(X))
        return last(X)
