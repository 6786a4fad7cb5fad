"""The frames that a fleet returns, and its memory of the latest update."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from sktime_cpd.base._alarms import EXPLANATION_COLUMNS
from sktime_cpd.compose._fleet.course import Outcome
from sktime_cpd.compose._fleet.incidents import explained
from sktime_cpd.compose._fleet.panels import Panel, key_index
from sktime_cpd.compose._fleet.rows import Event
from sktime_cpd.compose._fleet.store import plain_keys
from sktime_cpd.compose._fleet.sweep import fingerprints


def warn_of(errors: dict[Hashable, str], panel: Panel, stacklevel: int) -> None:
    """Warn once of the series that failed."""
    if errors:
        key, n_series = next(iter(errors)), len(panel.keys) + len(panel.errors)
        warnings.warn(
            f"{len(errors):,} of {n_series:,} series failed, and the others went on. "
            f"The first is {key!r}: {errors[key]}",
            RuntimeWarning,
            stacklevel=stacklevel + 1,
        )


def _table(columns: dict[str, Any], outcome: Outcome) -> pd.DataFrame:
    table = pd.DataFrame(columns, copy=False)
    table.attrs["errors"] = outcome.errors
    return table


def alarm_table(panel: Panel, outcome: Outcome) -> pd.DataFrame:
    """Return the frame of ``predict``."""
    keys = [panel.keys[event.series] for event in outcome.alarms]
    ilocs = np.array([max(event.reported, 0) for event in outcome.alarms], np.int64)
    return _table({"series": keys, "ilocs": ilocs}, outcome)


def explanation_table(panel: Panel, outcome: Outcome) -> pd.DataFrame:
    """Return the frame of ``explain``."""
    starts = np.cumsum([0, *(rows.n_series for rows in panel.parts)])
    records = []
    for event in outcome.alarms:
        part = int(np.searchsorted(starts, event.series, side="right")) - 1
        rows, key = panel.parts[part], panel.keys[event.series]
        first = 0 if rows.bounds is None else rows.bounds[event.series - starts[part]]
        onset, labels = max(event.since, 0), rows.chunk.row_labels
        times = labels[first + event.row], labels[first + onset]
        fields = zip(
            EXPLANATION_COLUMNS, (event.row, onset, *times, event.score), strict=False
        )
        records.append({"series": key, **dict(fields), **explained(event, key)})
    names = dict.fromkeys(
        ["series", *EXPLANATION_COLUMNS, *(n for r in records for n in r)]
    )
    columns = {name: [record.get(name) for record in records] for name in names}
    return _table(columns | {"alarm": np.array(columns["alarm"], np.int64)}, outcome)


def _fingerprints(panel: Panel) -> tuple[Any, Any]:
    """Return a hash of each series' values, and the time of its first row or NaN."""
    marks: list[Any] = [np.empty(0, np.uint64)]
    times: list[Any] = [np.empty(0)]
    for rows in panel.parts:
        flat, down, across, bounds, n_rows = rows.cells()
        marks.append(np.zeros(rows.n_series, np.uint64))
        fingerprints(flat.view(np.uint64), down, across, bounds, n_rows, marks[-1])
        start = rows.chunk.time(0)
        if rows.bounds is None or start is None:
            times.append(
                np.broadcast_to(np.nan if start is None else start, rows.n_series)
            )
        else:
            times.append(rows.chunk.times()[rows.bounds[:-1]])  # type: ignore[index]
    # The one time of a wide frame stays one number.
    return np.concatenate(marks), times[1] if len(times) == 2 else np.concatenate(times)


class Latest:
    """The result of the latest update, from which a look at the same rows is answered.

    The states from before it are not all kept, and the budget has moved on.
    """

    def __init__(self, panel: Panel, outcome: Outcome) -> None:
        self.keys, self.outcome = panel.keys, outcome
        self.marks, self.times = _fingerprints(panel)

    def plain(self) -> dict[str, Any]:
        """Return it as plain data, less the scores."""
        alarms, errors, since, _ = self.outcome
        events = [tuple(event._replace(detail=event.fields())) for event in alarms]
        one = len(self.times) and not self.times.strides[0]
        times = self.times[:1].copy() if one else self.times
        return vars(self) | {
            "keys": plain_keys(self.keys),
            "outcome": (events, errors, since),
            "times": times,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Latest":
        """Undo `plain`."""
        latest, (events, errors, since) = object.__new__(cls), plain["outcome"]
        latest.keys, latest.marks = key_index(plain["keys"]), plain["marks"]
        latest.times = np.broadcast_to(plain["times"], len(latest.marks))
        latest.outcome = Outcome([Event(*event) for event in events], errors, since, [])
        return latest

    def recall(self, panel: Panel) -> Outcome | None:
        """Return the outcome for a panel, if each of its series had just these rows."""
        at = self.keys.get_indexer(panel.keys)
        if not len(at) or at.min() < 0:
            return None
        marks, times = _fingerprints(panel)
        if (marks != self.marks[at]).any() or (abs(times - self.times[at]) > 0).any():
            return None
        positions = np.full(len(self.keys), -1)
        positions[at] = np.arange(len(at))
        alarms, errors, since, scores = self.outcome
        alarms = [
            e.moved(int(positions[e.series]), 0)
            for e in alarms
            if positions[e.series] >= 0
        ]
        errors = panel.errors | {
            key: text for key, text in errors.items() if key in panel.keys
        }
        scores = [(positions[piece[0]], *piece[1:]) for piece in scores]
        return Outcome(
            sorted(alarms, key=lambda event: event[:2]), errors, since, scores
        )
