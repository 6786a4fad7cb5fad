"""Time and memory of fleets, and the gain from a second core."""

import pickle
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import options, show
from joblib.externals.loky import get_reusable_executor

from sktime_cpd import GaussianCUSUM
from sktime_cpd.compose import Fleet

N_TRAIN, N_CHUNK = 500, 100


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def measure(n_series: int, n_jobs: int) -> dict:
    X = pd.DataFrame(
        np.random.default_rng(0).normal(size=(N_TRAIN + N_CHUNK, n_series))
    )
    fleet = Fleet(GaussianCUSUM(arl=1_000), n_jobs=n_jobs)
    # This starts the workers and loads the kernels.
    fleet.fit(X.iloc[:N_TRAIN, :200]).update(X.iloc[N_TRAIN:, :200])
    memory, start = peak_megabytes(), time.perf_counter()
    fleet.fit(X[:N_TRAIN])
    middle = time.perf_counter()
    fleet.update_predict(X[N_TRAIN:])
    end = time.perf_counter()
    # Idle workers would keep this process from ending.
    get_reusable_executor(reuse=True).shutdown()
    return {
        "series": n_series,
        "jobs": n_jobs,
        "fit, s": middle - start,
        "update_predict, s": end - middle,
        "peak memory added, MB": peak_megabytes() - memory,
        "saved, MB": len(pickle.dumps(fleet)) / 1e6,
    }


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[1_000, 10_000])
    sizes = parser.parse_args().sizes
    records = []
    for case in [(sizes[0], 1), *((size, 2) for size in sizes)]:
        # A process of its own gives each case its own peak of memory.
        with ProcessPoolExecutor(1) as pool:
            records.append(pool.submit(measure, *case).result())
    title = f"{N_TRAIN} training rows and a chunk of {N_CHUNK} per series"
    show(title, pd.DataFrame(records).set_index("series"))


if __name__ == "__main__":
    main()
