import pickle

import numpy as np
import pytest
import torch
from scipy.stats import norm
from sklearn.utils.estimator_checks import check_estimator
from skorch import NeuralNetBinaryClassifier, NeuralNetClassifier
from torch import nn

from sktime_cpd.ratio import MLP, NeuralLLR

Y = np.repeat([0, 1, 2], [9000, 3000, 3000])
X = np.random.default_rng(0).normal(np.choose(Y, [0, 1, 0]), np.choose(Y, [1, 1, 2]))[
    :, None
]
GRID = np.linspace(-1.5, 1.5, 31)[:, None]
TRUE = np.hstack([norm(1).logpdf(GRID), norm(0, 2).logpdf(GRID)]) - norm.logpdf(GRID)


class Custom(nn.Module):
    def __init__(self, activation=nn.ReLU, width=1, last=nn.Identity):
        super().__init__()
        self.body = nn.Sequential(
            nn.LazyLinear(16), activation(), nn.Linear(16, width), last()
        )

    def forward(self, X):
        return self.body(X)


class Softmax(nn.Softmax):
    def __init__(self):
        super().__init__(dim=1)


ADAM = {"optimizer": torch.optim.Adam, "lr": 0.03, "batch_size": 512}


@pytest.mark.parametrize(
    ("net", "compiled"),
    [
        (None, True),
        (NeuralNetClassifier(MLP, module__hidden=16, **ADAM), True),
        (NeuralNetBinaryClassifier(Custom, **ADAM), True),
        (NeuralNetBinaryClassifier(Custom, module__activation=nn.Tanh, **ADAM), False),
        (
            NeuralNetClassifier(Custom, module__width=2, module__last=Softmax, **ADAM),
            True,
        ),
    ],
)
def test_any_net_learns_the_true_ratio_of_unequal_classes(net, compiled):
    ratio = NeuralLLR(net=net).fit(X, Y)
    # About eight free parameters from 3,000 rows: an error near sqrt(8 / 3000).
    assert np.sqrt(np.mean((ratio.log_ratio(GRID) - TRUE) ** 2)) < 3 * 0.052
    assert (ratio._parts[0]["packed"] is not None) == compiled
    copy = pickle.loads(pickle.dumps(ratio))
    np.testing.assert_array_equal(copy.predict(GRID), ratio.predict(GRID))
    assert ratio.score(X, Y) > 0 > ratio.score(X, Y[::-1])


def test_the_skorch_net_gives_the_same_odds():
    ratio = NeuralLLR(max_epochs=2).fit(X, Y)
    odds = ratio.net_.predict_proba(((GRID - X.mean()) / X.std()).astype(np.float32))
    np.testing.assert_allclose(3 * odds[:, 1:] / odds[:, :1], ratio.predict(GRID), 1e-4)


def test_scikit_learns_estimator_checks():
    results = check_estimator(NeuralLLR(max_epochs=1), on_fail=None, on_skip=None)
    assert [r["check_name"] for r in results if r["status"] == "failed"] == []


def test_a_failed_fit_keeps_the_earlier_one():
    ratio = NeuralLLR(max_epochs=1).fit(X, Y)
    before = ratio.predict(GRID)
    with pytest.raises(ValueError, match="one class"):
        ratio.fit(np.ones((50, 3)), np.zeros(50))
    np.testing.assert_array_equal(ratio.predict(GRID), before)


def test_logits_under_a_loss_for_probabilities_are_refused():
    net = NeuralNetClassifier(Custom, module__width=30)
    with pytest.raises(ValueError, match="CrossEntropyLoss"):
        NeuralLLR(net=net, max_epochs=1).fit(X, Y)


def test_a_constant_feature_and_another_optimiser_do_no_harm():
    ratio = NeuralLLR(max_epochs=1).set_params(net__optimizer=torch.optim.RMSprop)
    ratio.fit(np.column_stack([X, np.full(len(X), 0.1)]), Y)
    near = ratio.log_ratio([[0, 0.1], [0, np.float32(0.1)]])
    np.testing.assert_allclose(near[0], near[1], atol=1e-4)


def test_a_module_of_the_wrong_width_is_explained():
    net = NeuralNetBinaryClassifier(nn.Sequential(nn.Linear(5, 1)))
    with pytest.raises(ValueError, match="does not accept 1 features"):
        NeuralLLR(net=net).fit(X, Y)


def test_the_fallback_is_a_choice_that_other_settings_leave_alone():
    def fit(**settings):
        ratio = NeuralLLR(max_epochs=4).set_params(**settings)
        return ratio.fit(X[:12_000:5], Y[:12_000:5])

    def depth(**settings):
        return len(fit(**settings).net_.module_.layers)

    same = fit(net__lr=0.02, net__module__hidden=(32, 32))
    np.testing.assert_array_equal(same.predict(GRID), fit().predict(GRID))
    # The true ratio is linear, so hidden layers cannot pay their way.
    assert depth() == depth(net__lr=0.03) == 1
    assert depth(fallback=False) == 3
    assert depth(net__module__hidden=8) == 2
    assert depth(net__module__hidden=8, fallback=True) == 1
    with pytest.raises(ValueError, match="fallback=True needs"):
        fit(net=NeuralNetBinaryClassifier(Custom), fallback=True)
