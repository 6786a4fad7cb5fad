import numpy as np
import torch

from sktime_cpd._methods.lstm.training import Forecaster
from sktime_cpd._neural.forward import lstm_forecasts, pack_layers, perceptron
from sktime_cpd._neural.training import isolated
from sktime_cpd.ratio import MLP

X = np.random.default_rng(0).normal(size=(7, 300)).astype(np.float32)


def test_perceptron_equals_torch_in_any_block_size():
    with isolated(0), torch.no_grad():
        module = MLP(7, 3, hidden=(9, 6))
        expected = module(torch.tensor(X.T)).numpy().T
        layers = [
            (a.weight.detach().numpy(), a.bias.detach().numpy()) for a in module.layers
        ]
    packed = pack_layers(layers)
    whole = perceptron(packed, X)
    np.testing.assert_allclose(whole, expected, atol=1e-6)
    singly = np.hstack([perceptron(packed, X[:, [t]].copy()) for t in range(300)])
    np.testing.assert_array_equal(singly, whole)


def test_lstm_equals_torch():
    windows = np.stack([X.T[t : t + 10] for t in range(290)])
    with isolated(0), torch.no_grad():
        module = Forecaster(7, 5)
        expected = module(torch.tensor(3 * windows)).numpy().T
    ours = lstm_forecasts(*module.tables(), 3 * X, 10)
    np.testing.assert_allclose(ours, expected, atol=2e-4)
