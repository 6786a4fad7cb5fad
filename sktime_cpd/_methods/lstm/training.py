"""Train the LSTM forecaster through skorch. This module imports torch."""

import numpy as np
import torch
from skorch import NeuralNetRegressor
from skorch.dataset import ValidSplit

from sktime_cpd._neural.training import isolated, train, weights_of
from sktime_cpd._typing import Float32Array


class Forecaster(torch.nn.Module):
    """Forecast the next row from a window of shape (n_windows, time, n_columns)."""

    def __init__(self, n_columns: int, hidden: int) -> None:
        super().__init__()
        self.lstm = torch.nn.LSTM(n_columns, hidden, batch_first=True)
        self.head = torch.nn.Linear(hidden, n_columns)

    def forward(self, X: torch.Tensor) -> torch.Tensor:
        return self.head(self.lstm(X)[0][:, -1])

    def tables(self) -> tuple[Float32Array, Float32Array]:
        """Return the gates and the head for the compiled kernel."""
        lstm, head = weights_of(self.lstm), weights_of(self.head)
        bias = lstm["bias_ih_l0"] + lstm["bias_hh_l0"]
        return (
            np.column_stack([lstm["weight_ih_l0"], lstm["weight_hh_l0"], bias]),
            np.column_stack([head["weight"], head["bias"]]),
        )


def fit_forecaster(
    windows: Float32Array,
    hidden: int,
    lr: float,
    max_epochs: int,
    seed: int,
    verbose: int,
) -> tuple[Float32Array, Float32Array]:
    """Learn to forecast the last row of each window from the rows before it."""
    net = NeuralNetRegressor(
        Forecaster,
        module__n_columns=windows.shape[2],
        module__hidden=hidden,
        optimizer=torch.optim.AdamW,
        lr=lr,
        max_epochs=max_epochs,
        batch_size=128,
        train_split=ValidSplit(5),
    )
    with isolated(seed):
        train(net, windows[:, :-1].copy(), windows[:, -1].copy(), verbose)
    return net.module_.tables()
