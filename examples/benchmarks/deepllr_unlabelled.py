"""DeepLLR without labels, also on kinds of change that it does not make up.

The protocol is that of deepllr_study.py, on CESNET and on Gaussian noise.
"""

import itertools

import numpy as np
import pandas as pd
from common import options, run_all, show
from deepllr_study import COMMON, KINDS, cesnet, delays, halves, match

from sktime_cpd import DeepLLRCUSUM, GaussianCUSUM
from sktime_cpd.datasets import inject_change
from sktime_cpd.evaluation import run_lengths


def other_changes(X: np.ndarray) -> dict[str, np.ndarray]:
    """Return changed copies of ``X``: three plain ones, and six of no made-up kind."""
    rng, rows = np.random.default_rng(0), np.arange(len(X))
    mean, spread = X.mean(axis=0), X.std(axis=0)
    z, first = (X - mean) / spread, np.eye(X.shape[1])[0]
    changed = {
        "step of 2 in one column": z + 2 * first,
        "step of 1 in all": z + 1,
        "spread doubled in all": 2 * z,
        "saturation at the median": np.minimum(z, np.median(z, axis=0)),
        "rounding to 2": 2 * np.round(z / 2),
        "each value held for 3 rows": z[rows // 3 * 3],
        "oscillation of period 6": z + np.sin(rows * np.pi / 3)[:, None],
        "spikes of 4 in 5% of cells": z + 4 * (rng.random(z.shape) < 0.05),
        "one column late by a row": np.where(first, np.roll(z, 1, axis=0), z),
    }
    return {name: mean + spread * values for name, values in changed.items()}


def measure(source: str, number: int, X: np.ndarray) -> list[dict]:
    train, clean = halves(X)
    changes = {k: inject_change(clean, k, strength=0.95, random_state=1) for k in KINDS}
    changes |= other_changes(clean)
    records = []
    for cls in (DeepLLRCUSUM, GaussianCUSUM):
        detector = cls(**COMMON).fit(train)
        record = {"run length": run_lengths(detector, clean).mean}
        match(detector, clean)
        record |= {k: delays(detector, clean, Y)[1] for k, Y in changes.items()}
        record["mean of the first four"] = np.mean([record[k] for k in KINDS[:4]])
        records.append(
            {"source": source, "odd": number % 2, "detector": cls.__name__} | record
        )
    return records


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--addresses", type=int, default=20)
    args = parser.parse_args()
    noise = np.random.default_rng(0).normal(size=(4, 6720, 5))
    sources = {"CESNET": cesnet(args.data, args.addresses), "noise": noise}
    cases = [(name, *item) for name, X in sources.items() for item in enumerate(X)]
    results = pd.DataFrame(itertools.chain(*run_all(measure, cases, args.jobs)))
    groups = results.drop(columns="odd").groupby(["source", "detector"])
    table = groups.mean().assign(**{"run length": groups["run length"].median()}).T
    table.columns = table.columns.map(", ".join)
    show("Median run length, and restricted mean time to detection", table, 1)
    own = results.query("source == 'CESNET' and detector == 'DeepLLRCUSUM'")
    summary = {"run length": "median", "mean of the first four": "mean"}
    show("DeepLLR on even and odd addresses", own.groupby("odd").agg(summary), 1)


if __name__ == "__main__":
    main()
