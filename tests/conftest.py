import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test workers share the cores, and threads within each would only compete.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=12, database=None
)
settings.load_profile("seeded")


@pytest.fixture
def data_folder():
    folder = os.environ.get("SKTIME_CPD_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SKTIME_CPD_DATA names no folder with the public data sets")
    return Path(folder)
