import copy
import io
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from sktime.base import load

from sktime_cpd import GaussianCUSUM, _persistence
from tests.persistence.monitors import as_frame, make_monitors, make_rows, resume
from tests.registry import ENTRIES

HERE = Path(__file__).parent
X = as_frame(make_rows())
RESUME = """
import json, pathlib, pickle, sys, joblib, sktime.base
from tests.persistence.monitors import as_frame, make_rows, resume
readers = {
    ".pickle": lambda path: pickle.loads(path.read_bytes()),
    ".joblib": joblib.load,
    ".zip": sktime.base.load,
}
X, paths = as_frame(make_rows()), pathlib.Path(sys.argv[1]).iterdir()
print(json.dumps({p.name: resume(readers[p.suffix](p), X) for p in paths}))
assert "torch" not in sys.modules
"""


@pytest.fixture(scope="module")
def monitors():
    return make_monitors(X)


def test_every_way_of_saving_resumes_in_a_new_process(monitors, tmp_path):
    expected = {}
    for name, monitor in monitors.items():
        (tmp_path / f"{name}.pickle").write_bytes(pickle.dumps(monitor))
        joblib.dump(monitor, tmp_path / f"{name}.joblib")
        monitor.save(tmp_path / name).close()
        outcome = resume(copy.deepcopy(monitor), X)
        assert outcome["ilocs"], name
        # A cached kernel may add in another order than one that was just compiled.
        outcome["score"] = pytest.approx(outcome["score"], rel=1e-12)
        expected |= {f"{name}.{end}": outcome for end in ("pickle", "joblib", "zip")}
    command = [sys.executable, "-c", RESUME, tmp_path]
    assert json.loads(subprocess.check_output(command, cwd=HERE.parents[1])) == expected


def test_saved_state_names_no_private_module(monitors):
    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            assert not (module.startswith("sktime_cpd") and "._" in f"{module}.{name}")
            assert not module.startswith("pandas")
            assert not (module.startswith("sklearn") and name.startswith("_"))
            return super().find_class(module, name)

    for monitor in monitors.values():
        assert Reader(io.BytesIO(pickle.dumps(monitor))).load().is_fitted


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("format_*/*.zip")), ids=lambda p: p.stem
)
def test_files_of_released_formats_resume(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    found = resume(load(path), as_frame(np.load(path.with_name("rows.npy"))))
    assert found.pop("score") == pytest.approx(expected.pop("score"), rel=1e-4)
    assert found == expected


def test_the_current_format_has_a_fixture_for_every_detector():
    folder = HERE / f"format_{_persistence.FORMAT_VERSION}"
    assert {path.stem for path in folder.glob("*.zip")} > set(ENTRIES)


def test_a_newer_format_is_refused(monitors, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_persistence, "FORMAT_VERSION", 99)
        saved = pickle.dumps(monitors["gaussian"])
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        pickle.loads(saved)


def test_a_flipped_bit_is_noticed(monitors):
    saved = bytearray(pickle.dumps(monitors["gaussian"]))
    saved[saved.index(monitors["gaussian"]._model.tobytes()) + 9] ^= 1
    with pytest.raises(ValueError, match="damaged"):
        pickle.loads(saved)


def test_a_truncated_file_is_called_damaged(monitors, tmp_path):
    path = tmp_path / "monitor.zip"
    monitors["gaussian"].save(path).close()
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="damaged"):
        GaussianCUSUM.load_from_path(path)


def test_an_interrupted_save_leaves_the_previous_file(monitors, tmp_path, monkeypatch):
    path = tmp_path / "monitor.zip"
    monitors["gaussian"].save(path).close()
    before = path.read_bytes()

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        monitors["latency"].save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before
