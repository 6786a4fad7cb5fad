import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sktime_cpd
from sktime_cpd._jit import kernel, vector_kernel

HEAD = "from sktime_cpd._jit import kernel\n"
FILES = {
    "_constant": "GAIN = 2\n",
    "_inner": HEAD + "from sktime_cpd._constant import GAIN\n"
    "@kernel\ndef inner(x): return GAIN * x\n",
    "_outer": HEAD + "from sktime_cpd import _inner\n"
    "@kernel\ndef outer(x): return _inner.inner(x)\n",
}
# Permissions do not bind root, so numba's test of a folder is made to fail instead.
READ_ONLY = """
import tempfile
def refuse(*args, **kwargs): raise PermissionError
tempfile.TemporaryFile = refuse
"""
REPORT = (
    "from sktime_cpd._outer import outer; print(outer(5), len(outer.stats.cache_hits))"
)


@pytest.fixture
def package(tmp_path):
    package, source = tmp_path / "sktime_cpd", Path(sktime_cpd.__file__).parent
    shutil.copytree(source / "_jit", package / "_jit")
    shutil.copy(source / "_typing.py", package)
    for name, text in {"__init__": "", **FILES}.items():
        (package / f"{name}.py").write_text(text)
    return package


def run(package, before=""):
    """Return the result, the loads from the cache, and the notices of compiling."""
    env = os.environ | {"PYTHONPATH": str(package.parent)}
    env.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-B", "-c", before + REPORT]
    done = subprocess.run(command, cwd=package.parent, env=env, capture_output=True)
    assert done.returncode == 0, done.stderr
    return *map(int, done.stdout.split()), done.stderr.count(b"is compiling")


def test_the_cache_is_used_until_a_file_that_a_kernel_depends_on_changes(package):
    assert run(package) == (10, 0, 1)
    assert run(package) == (10, 1, 0)
    (package / "_constant.py").write_text("GAIN = 3\n")
    assert run(package) == (15, 0, 1)


def test_a_filled_cache_is_read_where_nothing_can_be_written(package):
    assert run(package, READ_ONLY) == (10, 0, 1)
    assert run(package) == (10, 0, 1)
    assert run(package, READ_ONLY) == (10, 1, 0)


def test_a_damaged_cache_is_compiled_again(package):
    run(package)
    (saved,) = package.glob("__pycache__/_outer*.nbc")
    saved.write_bytes(saved.read_bytes()[:100])
    assert run(package) == (10, 0, 1)


def test_a_kernel_keeps_its_own_arithmetic_inside_a_vector_kernel():
    @kernel
    def cancel(x, big):
        return (x + big) - big

    @vector_kernel
    def outer(x, big):
        return cancel(x, big)

    assert outer(1.0, 1e17) == 0
