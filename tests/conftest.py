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
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder
