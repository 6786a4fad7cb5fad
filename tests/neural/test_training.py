"""What torch's global settings and skorch's options must not spoil."""

import pickle

import numpy as np
import pytest
import torch
from skorch import NeuralNetBinaryClassifier, NeuralNetClassifier
from skorch.dataset import ValidSplit
from torch import nn

from sktime_cpd import LSTMCUSUM, DeepLLRCUSUM
from sktime_cpd.ratio import MLP, NeuralLLR

Y = np.repeat([0, 1], 1500)
X = np.random.default_rng(0).normal(Y)[:, None]
GRID = np.linspace(-0.5, 1.5, 9)[:, None]
QUICK = {"optimizer": torch.optim.Adam, "lr": 0.05, "max_epochs": 6, "batch_size": 250}


@pytest.fixture
def float64():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


def is_true(ratio):
    # Two coefficients from the 1,000 rows a side that train: about 2 * sqrt(2 / 1000).
    error = ratio.log_ratio(GRID) - (GRID[:, 0] - 0.5)
    return np.sqrt(np.mean(error**2)) < 3 * 0.089


@pytest.mark.parametrize("cls", [DeepLLRCUSUM, LSTMCUSUM])
def test_torchs_global_settings_change_no_score(cls, request):
    def scores():
        return cls(threshold=9, max_epochs=1).fit(X[:300]).transform_scores(X)

    expected = scores()
    request.getfixturevalue("float64")
    with torch.no_grad():
        assert scores().equals(expected)
    assert torch.get_default_dtype() is torch.float64


def test_a_module_built_in_float64_is_trained_and_restored(float64):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        module = nn.Sequential(nn.Linear(1, 8), nn.Tanh(), nn.Linear(8, 1))
    ratio = NeuralLLR(net=NeuralNetBinaryClassifier(module, **QUICK)).fit(X, Y)
    assert is_true(pickle.loads(pickle.dumps(ratio)))
    assert module[0].weight.dtype is torch.float64


class TwoOutputs(nn.Linear):
    def __init__(self):
        super().__init__(1, 1)

    def forward(self, X):
        return super().forward(X), X


class FirstOutput(NeuralNetBinaryClassifier):
    def get_loss(self, y_pred, *args, **kwargs):
        return super().get_loss(y_pred[0], *args, **kwargs)


class OwnLoss(nn.NLLLoss):
    pass


@pytest.mark.parametrize(
    "settings",
    [
        {"train_split": ValidSplit(3)},
        {"train_split": ValidSplit(0.2)},
        {"callbacks": "disable"},
        {"iterator_train__drop_last": True},
    ],
)
def test_skorchs_options_leave_the_ratio_true_and_repeatable(settings):
    net = NeuralNetClassifier(MLP, module__hidden=(), **QUICK, **settings)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = (NeuralLLR(net=net).fit(X, Y) for _ in range(2))
    assert is_true(first)
    assert first.loss_curve_ == second.loss_curve_
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_outputs_are_read_as_skorch_reads_them():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        probabilities = nn.Sequential(nn.Linear(1, 2), nn.Softmax(dim=1))
    for net in (
        FirstOutput(TwoOutputs, **QUICK | {"lr": 0.2}),
        NeuralNetClassifier(probabilities, criterion=OwnLoss, **QUICK),
    ):
        assert is_true(NeuralLLR(net=net).fit(X, Y))


def test_a_loaders_options_are_obeyed():
    sizes = []

    def collate(rows):
        sizes.append(len(rows))
        return torch.utils.data.default_collate(rows)

    net = NeuralNetClassifier(MLP, iterator_train__collate_fn=collate, max_epochs=1)
    NeuralLLR(net=net, fallback=False).fit(X, Y)
    assert sum(sizes) == 0.8 * len(X)


def test_ctrl_c_gives_no_half_trained_net():
    calls = iter(range(100))

    class Interrupted(MLP):
        def forward(self, X):
            if next(calls) == 40:
                raise KeyboardInterrupt
            return super().forward(X)

    net = NeuralNetClassifier(Interrupted, criterion=nn.CrossEntropyLoss)
    with pytest.raises(KeyboardInterrupt):
        NeuralLLR(net=net).fit(X, Y)
