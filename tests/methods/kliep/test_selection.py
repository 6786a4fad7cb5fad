"""Stage one against scikit-learn's own search, and what is saved of it."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sktime.base import load

from sktime_cpd import KLIEPDetector
from sktime_cpd._methods.kliep import selection
from sktime_cpd._methods.kliep.model import Model
from sktime_cpd.datasets import make_noise

FORMAT_1 = Path(__file__).parents[2] / "persistence" / "format_1" / "kliep.zip"


def assert_same_results(ours, theirs):
    tables = [pd.DataFrame(search.cv_results_) for search in (ours, theirs)]
    assert sorted(tables[0]) == sorted(tables[1])
    untimed = [name for name in tables[1] if not name.endswith("_time")]
    pd.testing.assert_frame_equal(*(table[untimed] for table in tables))
    for name in ("best_params_", "best_index_", "n_splits_", "param_grid"):
        assert getattr(ours, name) == getattr(theirs, name)
    assert ours.estimator.get_params() == theirs.estimator.get_params()


def test_the_results_are_those_of_scikit_learn():
    z, grid = make_noise(500), {"sigma": [0.3, 0.7, 2.0], "n_basis": [3, 10]}
    model = Model(*KLIEPDetector(threshold=9).fit(z)._model)
    samples = [z, z + 1, 2 * z]
    found = selection.search_kernel(model, samples, grid, np.random.default_rng(0))
    ours = selection.as_grid_search(found)

    folds = selection.folds(model, samples, np.random.default_rng(0))
    parts = [part for fold in folds for part in fold]
    sizes = [len(part) for part in parts]
    X, y = np.vstack(parts), np.repeat([1, 0, 1] * ours.n_splits_, sizes)
    rows = np.split(np.arange(len(X)), np.cumsum(sizes)[:-1])
    cv = [(np.append(*rows[i : i + 2]), rows[i + 2]) for i in range(0, len(rows), 3)]
    theirs = GridSearchCV(ours.estimator, grid, cv=cv, refit=False).fit(X, y)
    assert_same_results(ours, theirs)


def test_a_saved_detector_holds_nothing_of_scikit_learn():
    detector = KLIEPDetector(threshold=9).fit(make_noise(500))
    saved = pickle.dumps(detector)
    assert b"sklearn" not in saved
    assert_same_results(pickle.loads(saved).search_, detector.search_)


def test_the_search_of_format_1_is_converted(monkeypatch):
    detector = load(FORMAT_1)
    assert b"sklearn" not in pickle.dumps(detector)
    monkeypatch.setattr(KLIEPDetector, "_upgrade", lambda *_: None)
    with zipfile.ZipFile(FORMAT_1) as archive:
        as_saved = pickle.loads(archive.read("_obj"))
    assert_same_results(detector.search_, pickle.loads(as_saved._search.tobytes()))
