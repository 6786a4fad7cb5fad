"""Training through skorch. This module imports torch, so import it late."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from skorch.callbacks import EarlyStopping, LRScheduler
from skorch.dataset import Dataset
from torch.utils.data import DataLoader, Subset

# Epochs without a better loss before training stops; a cosine schedule gains late.
_PATIENCE = 8
# torch's generator and settings are global, so one thread borrows them at a time.
_LOCK = threading.RLock()


@contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Seed torch, in float32 on one thread, and restore the user's settings after.

    These networks are too small to gain from threads, and the result of one thread
    is the same on every machine.
    """
    with _LOCK, torch.random.fork_rng(devices=[]), torch.enable_grad():
        threads, dtype = torch.get_num_threads(), torch.get_default_dtype()
        torch.default_generator.manual_seed(seed)
        torch.set_num_threads(1)
        torch.set_default_dtype(torch.float32)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            torch.set_default_dtype(dtype)


class _Batches:
    """Slice whole batches from arrays; a ``DataLoader`` collates row by row."""

    def __init__(self, dataset: Any, batch_size: int, shuffle: bool = True) -> None:
        rows: Any = slice(None)
        if isinstance(dataset, Subset):
            dataset, rows = dataset.dataset, np.asarray(dataset.indices)
        self.X, self.y = (torch.as_tensor(a[rows]) for a in (dataset.X, dataset.y))
        self.batch_size, self.shuffle = batch_size, shuffle

    def __len__(self) -> int:
        return -(-len(self.X) // self.batch_size)

    def __iter__(self) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        order = (torch.randperm if self.shuffle else torch.arange)(len(self.X))
        for rows in order.tensor_split(len(self)):
            yield self.X.index_select(0, rows), self.y.index_select(0, rows)


def train(net: Any, X: np.ndarray, y: np.ndarray, verbose: int) -> list[float]:
    """Fit a skorch net in place, and return the loss that was watched per epoch.

    A net without callbacks of its own gets a cosine schedule and early stopping.
    """
    watched = "valid_loss" if net.train_split else "train_loss"
    settings: dict[str, Any] = {"verbose": verbose}
    for name in ("iterator_train", "iterator_valid"):
        asked = set(net.get_params_for(name))
        if getattr(net, name) is not DataLoader:
            continue
        if net.dataset is Dataset and asked <= {"batch_size", "shuffle"}:
            settings[name] = _Batches
        elif not asked & {"shuffle", "sampler", "batch_sampler"}:
            # skorch does not shuffle, and the rows come sorted by class.
            settings[f"{name}__shuffle"] = True
    if not net.callbacks or net.callbacks == "disable":
        # The losses come from the default callbacks, which "disable" would remove.
        net.callbacks = None
        settings["callbacks"] = [
            LRScheduler("CosineAnnealingLR", T_max=net.max_epochs),
            EarlyStopping(watched, _PATIENCE, load_best=True, sink=lambda _: None),
        ]
        if any(name == "valid_acc" for name, _ in net.get_default_callbacks()):
            settings["callbacks__valid_acc"] = None
    net.set_params(**settings).fit(X, y)
    # skorch stops early by a KeyboardInterrupt, and so swallows the user's too. Only
    # the user's leaves an epoch unfinished.
    if not net.history or watched not in net.history[-1]:
        raise KeyboardInterrupt
    losses = [float(loss) for loss in net.history[:, watched]]
    if not all(p.isfinite().all() for p in net.module_.parameters()):
        raise ValueError("Training diverged. Lower the net's learning rate, lr.")
    return losses


def weights_of(module: torch.nn.Module) -> dict[str, np.ndarray]:
    """Return a module's state as plain arrays."""
    return {k: v.detach().cpu().numpy().copy() for k, v in module.state_dict().items()}
