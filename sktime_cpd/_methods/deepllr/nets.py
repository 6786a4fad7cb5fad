"""Fit any skorch classifier as a log ratio, and turn it into plain weights."""

import inspect
from numbers import Real
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from skorch import NeuralNet, NeuralNetBinaryClassifier, NeuralNetClassifier
from skorch.dataset import ValidSplit

from sktime_cpd._methods.deepllr.mlp import HIDDEN, MLP
from sktime_cpd._neural.forward import pack_layers, perceptron
from sktime_cpd._neural.training import isolated, train, weights_of
from sktime_cpd._typing import Float32Array, IntArray

# Rows in one call of a module, which spreads torch's overhead and bounds its memory.
_BLOCK = 4096
# One row in this many validates.
_FOLDS = 7
# From this many examples on, hidden layers cost too little noise to be worth a trial.
_LARGE_SAMPLE = 30_000
# A small sample gets smaller batches, so that an epoch still has this many steps.
_STEPS, _MIN_BATCH = 30, 32
# On a small sample, hidden layers need a strong decay, and a model without them a
# rate this many times higher to converge in the same epochs.
_STRONG_DECAY, _FLAT_SPEED = 1.0, 2
# Nats over the whole validation sample by which hidden layers must win.
_MARGIN = 5
# The compiled kernel must match the module on about this many rows, this closely.
_CHECKED_ROWS, _TOLERANCE = 2000, 1e-3
_INPUT_NAMES = ("n_inputs", "n_features", "in_features", "input_dim")
_OUTPUT_NAMES = ("n_outputs", "n_classes", "out_features", "output_dim")


def default_net() -> NeuralNetClassifier:
    """Return the net that ``net=None`` stands for."""
    return NeuralNetClassifier(
        MLP,
        criterion=torch.nn.CrossEntropyLoss,
        optimizer=torch.optim.AdamW,
        lr=0.02,
        batch_size=1024,
        max_epochs=15,
        train_split=ValidSplit(_FOLDS, stratified=True),
        optimizer__weight_decay=0.1,
    )


def _sized(net: Any, n_inputs: int, n_classes: int) -> Any:
    """Clone the net, and tell its module the sizes if it has arguments for them."""
    if net is not None and not isinstance(net, NeuralNet):
        raise TypeError(f"net must be a skorch classifier or None; got {net!r}.")
    net = default_net() if net is None else clone(net)
    n_outputs = 1 if isinstance(net, NeuralNetBinaryClassifier) else n_classes
    if net.module is MLP and net.criterion is torch.nn.NLLLoss:
        # skorch's default loss is for probabilities, and this module gives logits.
        net.set_params(criterion=torch.nn.CrossEntropyLoss)
    if isinstance(net.module, torch.nn.Module):
        net.module.float()
    elif isinstance(net.module, type):
        accepted = inspect.signature(net.module).parameters
        sizes = dict.fromkeys(_INPUT_NAMES, n_inputs)
        sizes |= dict.fromkeys(_OUTPUT_NAMES, n_outputs)
        net.set_params(**{f"module__{k}": v for k, v in sizes.items() if k in accepted})
    return net


def _logits(net: Any, X: Float32Array) -> Float32Array:
    """Return each class's logit from large blocks, without skorch's loader."""
    net.module_.eval()
    parts = []
    with torch.no_grad():
        for block in torch.tensor(X, device=net.device).split(_BLOCK):
            out = net.infer(block)
            # Of several outputs, skorch predicts from the first.
            out = out[0] if isinstance(out, tuple) else out
            parts.append(out.reshape(len(block), -1).float())
    out = torch.cat(parts)
    if out.shape[1] == 1:
        if isinstance(net.criterion_, torch.nn.BCELoss):
            out = out.logit(1e-7)
        out = torch.cat([torch.zeros_like(out), out], dim=1)
    elif isinstance(net, NeuralNetClassifier) and isinstance(
        net.criterion_, torch.nn.NLLLoss
    ):
        # With this loss skorch expects probabilities from the module.
        if (out < 0).any():
            raise ValueError(
                "The net's module returns logits, but its criterion expects "
                "probabilities. Pass criterion=torch.nn.CrossEntropyLoss."
            )
        out = out.clamp(min=1e-30).log()
    return out.cpu().numpy()


def log_odds(net: Any, X: Float32Array, n_classes: int) -> Float32Array:
    """Return the log odds of each class after the first against the first."""
    logits = _logits(net, X)
    return logits[:, 1:n_classes] - logits[:, :1]


def _export(net: Any, X: Float32Array, n_classes: int) -> Float32Array | None:
    """Return weights for the compiled kernel, if they reproduce the module on ``X``."""
    layers = []
    for part in net.module_.modules():
        if isinstance(part, torch.nn.Linear):
            state = weights_of(part)
            bias = state.get("bias", np.zeros(part.out_features, dtype=np.float32))
            layers.append((state["weight"], bias))
    widths = [X.shape[1], *(len(bias) for _, bias in layers)]
    if not layers or [weights.shape[1] for weights, _ in layers] != widths[:-1]:
        return None
    if widths[-1] > 1:
        # Log odds against the first class are differences of the last layer's rows.
        weights, bias = (part[1:n_classes] - part[0] for part in layers[-1])
        layers[-1] = (weights, bias)
    packed = pack_layers(layers)
    ours, theirs = perceptron(packed, X.T.copy()).T, log_odds(net, X, n_classes)
    same = ours.shape == theirs.shape and np.allclose(
        ours, theirs, _TOLERANCE, _TOLERANCE
    )
    return packed if same else None


def _width(net: Any, X: Float32Array) -> int:
    try:
        return _logits(net.initialize(), X[:2]).shape[1]
    except RuntimeError as error:
        raise ValueError(
            f"The net's module does not accept {X.shape[1]} features ({error}). Give "
            "it an argument n_inputs, or begin it with torch.nn.LazyLinear."
        ) from error


def _fit_net(
    template: Any, X: Float32Array, y: IntArray, settings: dict[str, Any], verbose: int
) -> dict[str, Any]:
    n_classes = int(y.max()) + 1
    net = _sized(template, X.shape[1], n_classes).set_params(**settings)
    split = net.train_split
    if isinstance(split, ValidSplit) and isinstance(split.cv, Real):
        # The log odds that are subtracted are those of all rows, so the training rows
        # must keep them. A random split would draw from NumPy's global generator.
        seed = split.random_state
        if seed is None and float(split.cv) < 1:
            seed = int(torch.randint(2**31, ()))
        net.set_params(train_split=ValidSplit(split.cv, True, seed))
    binary = isinstance(net, NeuralNetBinaryClassifier)
    losses = train(net, X, y.astype(np.float32) if binary else y, verbose)
    return {
        "n_classes": n_classes,
        "settings": settings,
        "losses": losses,
        "weights": weights_of(net.module_),
        "packed": _export(net, X[:: max(len(X) // _CHECKED_ROWS, 1)], n_classes),
    }


def _adjustments(net: Any, y: IntArray) -> tuple[dict[str, Any], dict[str, Any]]:
    """Suit the default's settings to the sample, where the net still has them.

    The second result is for hidden layers only.
    """
    default, own = default_net().get_params(), net.get_params()
    if any(own[name] is not default[name] for name in ("module", "optimizer")):
        return {}, {}
    shared: dict[str, Any] = {}
    if own["device"] == "cpu" and not own.get("optimizer__foreach"):
        shared["optimizer__fused"] = own.get("optimizer__fused", True)
    if np.bincount(y).min() < _FOLDS:
        shared["train_split"] = None
    if len(y) >= _LARGE_SAMPLE:
        return shared, {}
    if own["batch_size"] == default["batch_size"]:
        shared["batch_size"] = max(len(y) // _STEPS, _MIN_BATCH)
    decay = "optimizer__weight_decay"
    return shared, {decay: _STRONG_DECAY} if own.get(decay) == default[decay] else {}


def _fit_best(
    net: Any,
    X: Float32Array,
    y: IntArray,
    settings: dict[str, Any],
    fallback: bool | str,
    verbose: int,
) -> dict[str, Any]:
    """Fit the net. With the fallback, its hidden layers must pay their way."""
    shared, for_hidden = _adjustments(net, y)
    settings = settings | shared
    deep = _fit_net(net, X, y, settings | for_hidden, verbose)
    if fallback == "auto":
        usual = np.array_equal(getattr(net, "module__hidden", HIDDEN), HIDDEN)
        fallback = net.module is MLP and usual and len(X) < _LARGE_SAMPLE
    if not fallback:
        return deep
    settings |= {"module__hidden": (), "lr": _FLAT_SPEED * net.lr}
    flat = _fit_net(net, X, y, settings, verbose)
    margin = _MARGIN * _FOLDS / len(X)
    return deep if min(deep["losses"]) < min(flat["losses"]) - margin else flat


def fit_nets(
    template: Any,
    X: Float32Array,
    y: IntArray,
    max_epochs: int | None,
    fallback: bool | str,
    seed: int,
    verbose: int,
) -> list[dict[str, Any]]:
    """Fit one net, or one per changed class if the module has too few outputs."""
    n_classes = int(y.max()) + 1
    settings = {} if max_epochs is None else {"max_epochs": max_epochs}
    with isolated(seed):
        net = _sized(template, X.shape[1], n_classes)
        if fallback is True and net.module is not MLP:
            raise ValueError(
                "fallback=True needs a net whose module is the class ratio.MLP. "
                'Leave it at "auto" for a module of your own.'
            )
        # On a generator of its own, so that the probe leaves the training as it is.
        with isolated(seed):
            wide_enough = _width(clone(net), X) >= n_classes
        if wide_enough:
            return [_fit_best(net, X, y, settings, fallback, verbose)]
        pairs = ((y == 0) | (y == k) for k in range(1, n_classes))
        return [
            _fit_best(net, X[p], np.sign(y[p]), settings, fallback, verbose)
            for p in pairs
        ]


def rebuild(template: Any, n_inputs: int, part: dict[str, Any]) -> Any:
    """Return a skorch net that holds the saved weights."""
    with isolated(0):
        net = _sized(template, n_inputs, part["n_classes"])
        net.set_params(**part["settings"]).initialize()
    state = {name: torch.tensor(array) for name, array in part["weights"].items()}
    net.module_.load_state_dict(state)
    return net
