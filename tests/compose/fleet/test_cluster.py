"""Fleets on a LocalCluster of the tests' own."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from sktime_cpd import GaussianCUSUM
from sktime_cpd.compose import Fleet
from sktime_cpd.compose._fleet import cluster
from tests.compose.fleet.common import DETECTOR, LIVE, TRAIN, noise, pairs, streamed

OPEN = """
import sys
sys.modules["distributed"] = sys.modules["dask"] = None
import pathlib, pandas, sktime.base
fleet = sktime.base.load(pathlib.Path(sys.argv[1]))
X = pandas.read_pickle(sys.argv[2])
print(sorted(fleet.update_predict(X).itertuples(index=False, name=None)))
"""


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as local, Client(local) as client:
        yield client


def residents(client):
    return sorted(client.run(lambda: len(cluster._RESIDENT)).values())


class Mortal(GaussianCUSUM):
    """Kills its own worker process once, after it has advanced a series."""

    def update_predict(self, X, y=None):
        alarms = super().update_predict(X)
        if len(alarms) and Path(self.fuse).exists():
            Path(self.fuse).unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return alarms


def test_a_worker_killed_within_a_call_loses_and_repeats_nothing(client, tmp_path):
    X = noise(1_000, 12)
    X += 5 * (np.arange(1_000)[:, None] // (150 + 7 * np.arange(12)) % 2)
    X[:300] = noise(300, 12, seed=1)
    here = Fleet(GaussianCUSUM(), arl=100).fit(X[:300])
    there = pickle.loads(pickle.dumps(here))
    there.backend = "dask"
    plain = Fleet(DETECTOR, backend="dask").fit(X[:300])
    expected = pairs(plain.predict(X[300:]))
    plain.detectors_[3] = Mortal(threshold=9.0).fit(X[3][:300])
    plain.detectors_[3].fuse = str(fuse := tmp_path / "fuse")
    found, budgeted = streamed(plain, X[300:600], 50), streamed(there, X[300:600], 50)
    fuse.touch()
    found += [(key, row + 300) for key, row in streamed(plain, X[600:], 50)]
    assert not fuse.exists()
    assert sorted(found) == expected
    # This fleet lost a shard between two calls.
    client.wait_for_workers(2)
    assert budgeted == streamed(here, X[300:600], 50)
    assert there.incidents(X[600:]).equals(here.incidents(X[600:]))
    assert streamed(there, X[600:], 200) == streamed(here, X[600:], 200)


def test_a_tick_sends_little_more_than_its_rows(client, monkeypatch):
    X, sent, submit = noise(110, 4_000), [], client.submit
    fleet = Fleet(DETECTOR, backend="dask").fit({})
    fleet.detectors_ = dict.fromkeys(X, DETECTOR.clone().fit(X[0][:100].to_numpy()))
    fleet.update(X[100:101])

    def counted(function, **options):
        sent.append(len(pickle.dumps(function)))
        return submit(function, **options)

    monkeypatch.setattr(client, "submit", counted)
    fleet.update(X[101:102])
    assert 8 * 4_000 < sum(sent) < 1.3 * 8 * 4_000


def test_an_added_worker_takes_a_share_and_the_file_needs_no_dask(
    client, alone, tmp_path
):
    fleet = Fleet(DETECTOR, backend="dask", warmup=100).fit(TRAIN)
    found = streamed(fleet, LIVE[:230], 100)
    client.cluster.scale(3)
    client.wait_for_workers(3)
    found += pairs(fleet.update_predict(LIVE[230:300].assign(new=0.0)), 230)
    gc.collect()
    deadline = time.monotonic() + 30
    while residents(client) != [1, 1, 1] and time.monotonic() < deadline:
        time.sleep(0.1)
    assert residents(client) == [1, 1, 1]
    assert sorted(found) == [pair for pair in alone if pair[1] < 300]
    fleet.save(tmp_path / "fleet").close()
    pd.to_pickle(LIVE[300:], tmp_path / "rows")
    command = [sys.executable, "-c", OPEN, tmp_path / "fleet.zip", tmp_path / "rows"]
    rest = [(key, row - 300) for key, row in alone if row >= 300]
    assert subprocess.check_output(command, text=True).strip() == str(rest)


def test_a_fleet_outlives_its_cluster(client, alone):
    with Client(client.cluster):
        fleet = Fleet(DETECTOR, backend="dask").fit(TRAIN)
        found = streamed(fleet, LIVE[:250], 100)
    client.close()
    with pytest.raises(RuntimeError, match="running client"):
        fleet.predict(LIVE[250:])
    fleet.backend = "joblib"
    assert sorted(found + pairs(fleet.update_predict(LIVE[250:]), 250)) == alone
