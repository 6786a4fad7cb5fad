"""What a detector reports, and the frames in which users receive it."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_cpd._typing import FloatArray, IntArray

# A column is named if it has this share of the strongest column's evidence.
_RESPONSIBLE = 0.3
EXPLANATION_COLUMNS = (
    "alarm",
    "onset",
    "alarm_time",
    "onset_time",
    "score",
    "kind",
    "columns",
)


class Alarms(NamedTuple):
    """The alarms of one chunk, in order."""

    #: The rows that raised them, counted from the chunk's start.
    rows: IntArray
    #: The first changed rows; negative before the chunk's start.
    onsets: IntArray
    #: Statistic over threshold.
    scores: FloatArray
    #: When asked to explain, one dict per alarm: "kind", "columns" (an array of
    #: evidence per input column), and the detector's own extra fields. "expected" and
    #: "observed", if present, are the leading column's values for ``incidents``.
    #: With ``ends``, "repeat" marks a further alarm of an open incident, "since" is the
    #: time of a start that may lie between rows, and "over" ends an incident at once.
    details: Sequence[dict[str, Any]] = ()
    #: From a detector that follows incidents itself, a row per incident that ended:
    #: the row that showed it, the first row after the incident, and its column.
    ends: IntArray | None = None

    def silenced(self) -> "Alarms":
        """Return no alarms, but the same ends."""
        return Alarms.join([])._replace(ends=self.ends)

    @classmethod
    def join(cls, parts: Sequence[tuple[int, "Alarms"]]) -> "Alarms":
        """Concatenate the alarms of blocks, given as (first row, alarms)."""
        if len(parts) == 1 and parts[0][0] == 0:
            return parts[0][1]
        none = np.empty(0, dtype=np.int64)
        ends = [
            part.ends + np.array([start, start, 0])
            for start, part in parts
            if part.ends is not None
        ]
        return cls(
            np.concatenate([none, *(start + part.rows for start, part in parts)]),
            np.concatenate([none, *(start + part.onsets for start, part in parts)]),
            np.concatenate([np.empty(0), *(part.scores for _, part in parts)]),
            [detail for _, part in parts for detail in part.details],
            np.vstack(ends) if ends else None,
        )


def responsible(evidence: FloatArray) -> list[int]:
    """Return the positions of the columns behind an alarm, the strongest first."""
    evidence = np.maximum(np.nan_to_num(evidence), 0)
    order = np.argsort(-evidence, kind="stable").tolist()
    if not evidence.any():
        return order[:1]
    return [j for j in order if evidence[j] >= _RESPONSIBLE * evidence.max()]


def explanation_frame(
    alarms: Alarms, index: pd.Index, names: Sequence[Hashable], extras: Sequence[str]
) -> pd.DataFrame:
    """Return the frame of ``explain``. The extra "inputs" is the evidence by name."""

    def field(detail: dict[str, Any], name: str) -> Any:
        if name == "inputs":
            return dict(zip(names, detail["columns"].tolist(), strict=True))
        return detail[name]

    onsets = np.maximum(alarms.onsets, 0)
    columns = [[names[j] for j in responsible(d["columns"])] for d in alarms.details]
    return pd.DataFrame(
        {
            "alarm": alarms.rows,
            "onset": onsets,
            "alarm_time": index[alarms.rows],
            "onset_time": index[onsets],
            "score": alarms.scores,
            "kind": pd.Series([detail["kind"] for detail in alarms.details], dtype=str),
            "columns": pd.Series(columns, dtype=object),
            **{name: [field(d, name) for d in alarms.details] for name in extras},
        }
    )


def segment_frame(onsets: IntArray, n_rows: int) -> pd.DataFrame:
    """Return sktime's frame of segments, which is empty if nothing changed."""
    edges = np.unique([0, *np.maximum(onsets, 0), n_rows]) if len(onsets) else onsets
    segments = pd.IntervalIndex.from_breaks(edges, closed="left")
    return pd.DataFrame({"ilocs": segments, "labels": np.arange(len(segments))})
