"""Delay and speed on steps of unknown size, in one Gaussian column or a hundred."""

import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
from changepoint_online import Focus, Gaussian
from common import options, show
from gridcp import GridDetector
from gridcp.scores import CUSUM
from river.drift import PageHinkley

from sktime_cpd import GaussianCUSUM

ARL, N_TRAIN = 10_000, 5_000
#: The peers are calibrated on this many streams of this many rows without a change.
N_STREAMS, STREAM_ROWS = 100, 5_000
#: Our achieved run length is counted over this many such streams.
N_CHUNKS = 400
TIMED_ROWS = 200_000
WINDOWS = 2 ** np.arange(12)
#: By the number of columns: the fits of our detectors, and the rows after a step.
N_FITS, N_AFTER = {1: 10, 100: 2}, {1: 4_000, 100: 1_500}
#: By the number of columns: each step's name, size, and the columns that it moves.
STEPS = {
    1: [(f"{size:g} sigma", size, 1) for size in (0.25, 0.5, 1, 2, 4, 8)],
    100: [("one by 1", 1, 1), ("ten by 0.5", 0.5, 10), ("all by 0.2", 0.2, 100)],
}
#: Takes rows, and gives the statistics of each: one, or a sparse and a dense one.
Peer = Callable[[np.ndarray], Iterable]
#: Takes rows, and gives those that alarm.
Alarming = Callable[[np.ndarray], Iterable[int]]


def reference(X: np.ndarray) -> np.ndarray:
    """Return the windowed likelihood ratio that knows the normal law."""
    sums = np.cumsum(np.vstack([np.zeros(X.shape[1]), X]), axis=0)
    best = np.zeros((len(X), 2))
    for window in WINDOWS[len(X) >= WINDOWS]:
        squares = np.square(sums[window:] - sums[:-window]) / window
        both = np.column_stack([squares.max(axis=1), squares.sum(axis=1)])
        np.maximum(best[window - 1 :], both, out=best[window - 1 :])
    return best[:, : X.shape[1]]


def focus(X: np.ndarray) -> Iterator[list[float]]:
    detector = Focus(Gaussian(loc=0))
    for x in X[:, 0].tolist():
        detector.update(x)
        yield [detector.statistic()]


def grid(train: np.ndarray) -> Peer:
    """Return gridcp, which estimates the mean from the rows that it has seen."""
    n_columns = train.shape[1]
    score = CUSUM(n_columns, "max-sum" if n_columns > 1 else "max", False)
    detector = GridDetector(score, np.full(score.n_scores, 1e9))
    trained = detector.init_state()
    for row in train:
        trained = detector.update(trained, row)[0]

    def statistics(X: np.ndarray) -> Iterator[np.ndarray]:
        state = trained
        for row in X:
            state, output = detector.update(state, row)
            yield output["max_score"]

    return statistics


def calibrated(peer: Peer, n_columns: int) -> tuple[Alarming, float]:
    """Give each statistic an equal share of false alarms; return seconds a row too."""
    rng, peaks, spent = np.random.default_rng(1), [], 0.0
    for _ in range(N_STREAMS):
        X, start = rng.normal(size=(STREAM_ROWS, n_columns)), time.process_time()
        statistics = list(peer(X))
        spent += time.process_time() - start
        peaks.append(np.max(statistics, axis=0))
    limits = np.quantile(peaks, np.exp(-STREAM_ROWS / ARL / len(peaks[0])), axis=0)

    def alarming(X: np.ndarray) -> Iterator[int]:
        return (t for t, row in enumerate(peer(X)) if (row >= limits).any())

    return alarming, spent / (N_STREAMS * STREAM_ROWS)


def delays(detectors: list[Alarming], n_columns: int, n_trials: int) -> dict:
    """Return mean delays, with the alarm's row; a trial that alarms early is void."""
    rng, found = np.random.default_rng(2), {}
    for name, size, n_moved in STEPS[n_columns]:
        taken = []
        for trial in range(n_trials):
            lead = rng.integers(50, 150)
            X = rng.normal(size=(lead + N_AFTER[n_columns], n_columns))
            X[lead:, :n_moved] += size * rng.choice([-1, 1], n_moved)
            alarming = detectors[trial % len(detectors)]
            # Most alarms come early, so the later rows are tried only if needed.
            firsts = (t for n in (lead + 100, len(X)) for t in alarming(X[:n]))
            taken.append(next(firsts, len(X)) + 1 - lead)
        found[name] = np.mean([delay for delay in taken if delay > 0])
    return found


def ours(min_shift: float, n_columns: int, n_trials: int) -> dict:
    rng = np.random.default_rng(3)
    settings = {"arl": ARL, "spread": False, "spikes": True, "min_shift": min_shift}
    fits = [
        GaussianCUSUM(**settings).fit(rng.normal(size=(N_TRAIN, n_columns)))
        for _ in range(N_FITS[n_columns])
    ]
    alarming = [lambda X, fit=fit: fit.predict(X)["ilocs"] for fit in fits]
    result, alarms = delays(alarming, n_columns, n_trials), 0
    for chunk in range(N_CHUNKS):
        X = rng.normal(size=(STREAM_ROWS, n_columns))
        alarms += len(fits[chunk % len(fits)].update_predict(X))
    X, start = rng.normal(size=(TIMED_ROWS, n_columns)), time.process_time()
    fits[0].predict(X)
    result["run length"] = N_CHUNKS * STREAM_ROWS / alarms
    return result | {"us a row": 1e6 * (time.process_time() - start) / TIMED_ROWS}


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("columns", type=int, nargs="*", default=list(STEPS))
    parser.add_argument("--trials", type=int, default=400)
    args, rng = parser.parse_args(), np.random.default_rng(0)
    for n_columns in args.columns:
        table = {
            f"min_shift={min_shift}": ours(min_shift, n_columns, args.trials)
            for min_shift in (0, 1)
        }
        peers = {"reference": reference}
        peers["gridcp"] = grid(rng.normal(size=(N_TRAIN, n_columns)))
        for name, peer in (
            peers | {"FOCuS": focus} if n_columns == 1 else peers
        ).items():
            alarming, seconds = calibrated(peer, n_columns)
            table[name] = delays([alarming], n_columns, args.trials)
            table[name] |= {"run length": ARL, "us a row": 1e6 * seconds}
        show(f"Mean delay in rows, {n_columns} column(s)", pd.DataFrame(table))
    update, start = PageHinkley().update, time.process_time()
    for x in rng.normal(size=1_000_000).tolist():
        update(x)
    print(f"\nriver's PageHinkley takes {time.process_time() - start:.2f} us a row.")


if __name__ == "__main__":
    main()
