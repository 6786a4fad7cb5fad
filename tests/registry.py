"""The detectors that the contract tests run over. A new one joins by being listed."""

import copy
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import sktime_cpd as cpd
from sktime_cpd._params import find_param

N_TRAIN, CHANGE, N_LIVE = 800, 200, 600


class Entry(NamedTuple):
    make: Callable
    #: Rows within which a step of six standard deviations must be found.
    delay: int = 60
    #: False where the family fixes the origin, so that an offset changes the model.
    any_origin: bool = True
    #: False for a search, which names anomalous columns and does not follow regimes.
    follows_regimes: bool = True
    #: True where one wild row is an incident.
    spikes: bool = False


def _whitened():
    steps = [
        ("season", cpd.preprocessing.SeasonalAdjuster(period=24)),
        ("whiten", cpd.preprocessing.Whitener()),
        ("detector", cpd.GaussianCUSUM()),
    ]
    return cpd.compose.StreamPipeline(steps)


ENTRIES = {
    "gaussian": Entry(lambda: cpd.GaussianCUSUM()),
    "deepllr": Entry(lambda: cpd.DeepLLRCUSUM(max_epochs=8)),
    "lstm": Entry(lambda: cpd.LSTMCUSUM(max_epochs=2)),
    "kliep": Entry(lambda: cpd.KLIEPDetector()),
    "latency": Entry(lambda: cpd.LatencyShiftDetector(), 100, any_origin=False),
    "search": Entry(
        lambda: cpd.HierarchicalSearch(), any_origin=False, follows_regimes=False
    ),
    "metric": Entry(lambda: cpd.recipes.metric(), spikes=True),
    "pipeline": Entry(_whitened),
    "latency_recipe": Entry(lambda: cpd.recipes.latency(), any_origin=False),
}

every_detector = pytest.mark.parametrize("name", ENTRIES)
every_monitor = pytest.mark.parametrize(
    "name", [name for name, entry in ENTRIES.items() if entry.follows_regimes]
)


def make(name, **settings):
    detector = ENTRIES[name].make()
    return detector.set_params(
        **{find_param(detector, key): value for key, value in settings.items()}
    )


def stream(n_columns=2):
    """Return training and live rows. The first column steps by 6 sigma at CHANGE."""
    X = np.random.default_rng(0).normal(100, 2, size=(N_TRAIN + N_LIVE, n_columns))
    X[N_TRAIN + CHANGE :, 0] += 12
    return X[:N_TRAIN], X[N_TRAIN:]


@cache
def _fitted(name, n_columns, settings):
    return make(name, **dict(settings)).fit(stream(n_columns)[0])


def fitted(name, n_columns=2, **settings):
    """Return a private copy of a detector fitted on the training rows of `stream`."""
    return copy.deepcopy(_fitted(name, n_columns, tuple(settings.items())))


def rows(frame):
    return frame["ilocs"].tolist()


def finds_step(name, alarms, change=CHANGE):
    return any(change <= row <= change + ENTRIES[name].delay for row in alarms)
