"""The package as a whole: its imports, its public names and its limits."""

import doctest
import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sktime_cpd as cpd

PACKAGES = [cpd] + [
    importlib.import_module(f"sktime_cpd.{module.name}")
    for module in pkgutil.iter_modules(cpd.__path__)
    if not module.name.startswith("_")
]
PUBLIC = {f"{p.__name__}.{name}": p for p in PACKAGES for name in p.__all__}


@pytest.mark.parametrize("path", PUBLIC)
def test_public_names_are_documented_with_true_examples(path):
    member = getattr(PUBLIC[path], path.rpartition(".")[2])
    assert member.__doc__
    assert path in (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    runner.run(doctest.DocTestParser().get_doctest(member.__doc__, {}, path, None, 0))
    assert runner.failures == 0


def test_packages_have_no_public_submodules_by_accident():
    for package in PACKAGES[1:]:
        names = [module.name for module in pkgutil.iter_modules(package.__path__)]
        assert all(name.startswith("_") for name in names)


def test_a_read_only_install_works_and_imports_no_torch(tmp_path):
    copy = tmp_path / "sktime_cpd"
    shutil.copytree(cpd.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not bind root, but nobody can make a folder where a file is.
    blocked = [path.with_name("__pycache__") for path in copy.rglob("__init__.py")]
    for path in blocked:
        path.touch()
    homes = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked[0])
    )
    code = f"""
import sys, numpy as np, sktime_cpd
assert sktime_cpd.__path__ == [{str(copy)!r}]
x = np.random.default_rng(0).normal(size=600) + np.repeat([0, 9], [500, 100])
print(sktime_cpd.GaussianCUSUM(report="onset").fit(x[:400]).predict(x).ilocs[0])
assert "torch" not in sys.modules
"""
    run = subprocess.check_output
    assert (
        run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | homes)
        == b"500\n"
    )
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    ("detector", "n_columns", "message"),
    [
        (cpd.GaussianCUSUM(), 1001, "1 to 1,000"),
        (cpd.GaussianCUSUM(ar_order=10**9), 1, "ar_order.*at most 100"),
        (cpd.DeepLLRCUSUM(), 201, "1 to 200"),
        (cpd.DeepLLRCUSUM(n_lags=10**9), 1, "n_lags.*at most 16"),
        (cpd.LSTMCUSUM(hidden=10**9), 1, "hidden.*at most 1,024"),
        (cpd.KLIEPDetector(window=10**9), 1, "window.*at most"),
        (cpd.LatencyShiftDetector(model_size=10**15), 1, "model_size.*at most"),
    ],
)
def test_limits_are_refused_at_once(detector, n_columns, message):
    with pytest.raises(ValueError, match=message):
        detector.fit(np.ones((1000, n_columns)))
