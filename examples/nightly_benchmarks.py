"""Check nightly benchmark timings for a performance regression.

    python examples/nightly_benchmarks.py [timings.csv]

The file has a date in its first column, and a column of seconds per benchmark. The exit
status is 1 if one of them has become slower and stayed so, which fails a CI job.
Without a file, the script checks 40 simulated nights.
"""

import sys

import numpy as np
import pandas as pd

from sktime_cpd import GaussianCUSUM

#: A smaller slowdown is not worth a failed build.
TOLERANCE = 0.03


def simulated_timings() -> pd.DataFrame:
    nights = pd.date_range("2025-02-10", periods=40)
    noise = np.random.default_rng(0).lognormal(sigma=0.015, size=(40, 4))
    timings = pd.DataFrame(noise, nights, ["parse", "query", "render", "start"])
    timings.loc["2025-03-12":, "parse"] *= 1.12  # a regression
    timings.loc["2025-02-20":"2025-03-02", "query"] *= 1.2  # one that was mended
    timings.loc["2025-03-18", "render"] *= 1.8  # a busy runner
    timings.loc["2025-03-05", "start"] = np.nan  # a failed run
    return timings * [2.4, 0.31, 12.0, 0.9]


def regression(seconds: pd.Series) -> str | None:
    """Describe the latest regime, if it is slower than the fastest before it."""
    # Timings vary by a factor, so their logarithms have an even spread.
    starts = GaussianCUSUM(spread=False).segment(np.log(seconds))["ilocs"]
    regime = np.searchsorted(starts, np.arange(len(seconds)), side="right")
    medians = seconds.groupby(regime).median()
    slowdown = medians.iloc[-1] / medians.min() - 1
    if slowdown <= TOLERANCE:
        return None
    return f"{slowdown:+.0%} since {seconds.index[starts.iloc[-1]]:%Y-%m-%d}"


def check(timings: pd.DataFrame) -> bool:
    """Print a line per benchmark, and tell whether all are well."""
    verdicts = {name: regression(seconds) for name, seconds in timings.items()}
    for name, verdict in verdicts.items():
        print(f"{name}: {verdict or 'ok'}")
    return not any(verdicts.values())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        sys.exit(not check(pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)))
    check(simulated_timings())
