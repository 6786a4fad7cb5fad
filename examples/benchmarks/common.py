"""What the benchmarks share: their options, and the form of their tables."""

import argparse
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

ROOT = Path(__file__).resolve().parents[2]


def options(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with ``--data``, ``--images`` and ``--jobs``."""
    parser = argparse.ArgumentParser(description=description)
    data = os.environ.get("SKTIME_CPD_DATA", "data")
    parser.add_argument("--data", type=Path, default=data, help="the public data sets")
    images = ROOT / "docs" / "images"
    parser.add_argument("--images", type=Path, default=images, help="where figures go")
    parser.add_argument("--jobs", type=int, default=2, help="processes to use")
    return parser


def data_files(data: Path, pattern: str) -> list[Path]:
    """Return the files of one data set, or end with a hint."""
    files = sorted(data.glob(pattern))
    if not files:
        raise SystemExit(
            f"No {pattern} under {data}. Set SKTIME_CPD_DATA or pass --data; "
            "docs/data.md says where the sets come from."
        )
    return files


def run_all(function: Callable[..., Any], cases: Iterable[tuple], jobs: int) -> list:
    """Call ``function`` on each tuple of arguments."""
    return Parallel(jobs)(delayed(function)(*case) for case in cases)


def show(title: str, table: pd.DataFrame, digits: int = 2) -> None:
    """Print a table as Markdown, ready for the docs."""
    flat = table.reset_index()
    print(f"\n{title}\n")
    for row in [flat.columns, ["---"] * flat.shape[1], *flat.itertuples(index=False)]:
        cells = [f"{x:,.{digits}f}" if isinstance(x, float) else str(x) for x in row]
        print("| " + " | ".join(cells) + " |", flush=True)
