import os
import shutil
import subprocess
import sys
from pathlib import Path

import sktime_cpd

HEAD = "from sktime_cpd._jit import kernel\n"
FILES = {
    "_constant": "GAIN = 2\n",
    "_inner": HEAD + "from sktime_cpd._constant import GAIN\n"
    "@kernel\ndef inner(x): return GAIN * x\n",
    "_outer": HEAD + "from sktime_cpd import _inner\n"
    "@kernel\ndef outer(x): return _inner.inner(x)\n",
}
REPORT = (
    "from sktime_cpd._outer import outer; print(outer(5), len(outer.stats.cache_hits))"
)


def test_the_cache_is_used_until_a_file_that_a_kernel_depends_on_changes(tmp_path):
    package = tmp_path / "sktime_cpd"
    package.mkdir()
    source = Path(sktime_cpd.__file__).parent
    shutil.copytree(source / "_jit", package / "_jit")
    shutil.copy(source / "_typing.py", package)
    for name, source in {"__init__": "", **FILES}.items():
        (package / f"{name}.py").write_text(source)

    def run():
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", REPORT]
        return subprocess.check_output(command, cwd=tmp_path, env=env).split()

    assert run() == [b"10", b"0"]
    assert run() == [b"10", b"1"]
    (package / "_constant.py").write_text("GAIN = 3\n")
    assert run() == [b"15", b"0"]
