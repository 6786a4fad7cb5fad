"""Advance a series that the fleet holds as a detector object."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sktime_cpd.base._alarms import Alarms, responsible
from sktime_cpd.base._books import Position
from sktime_cpd.base._budget import MUTED
from sktime_cpd.base._detector import OnlineDetector
from sktime_cpd.base._inputs import Chunk
from sktime_cpd.compose._fleet.block import FORGOTTEN
from sktime_cpd.compose._fleet.rows import BEGIN, ECHO, END, Event, Order

_POSITIONS = ("alarm", "onset", "alarm_time", "onset_time", "score")


def _is_ours(detector: Any) -> bool:
    """Tell whether the fleet may go beneath the detector's public methods."""
    return type(detector).update_predict is OnlineDetector.update_predict


def fork(detector: Any, X: Any) -> Any:
    """Return a detector that streams from where ``predict`` would start on ``X``.

    A stream replaces its state and never alters it, so the two may share all else.
    """
    if not _is_ours(detector):
        return detector
    twin = object.__new__(type(detector))
    vars(twin).update(vars(detector))
    try:
        twin._now, twin._books, twin._seen = detector._position(detector._read(X))
    except Exception:
        # The same error comes again, and is reported, when the rows are taken.
        return twin
    twin._latest, twin._clock = FORGOTTEN, None
    return twin


def _through_methods(detector: Any, X: Any, live: bool) -> list[Event]:
    """Return the alarms of a detector whose incidents cannot be followed."""
    found = (detector.update_predict if live else detector.predict)(X)["ilocs"].tolist()
    if found and hasattr(detector, "explain"):
        explained = detector.explain(X).to_dict("records")
    else:
        explained = [{"kind": "change", "columns": []}] * len(found)
    events = []
    for iloc, why in zip(found, explained, strict=True):
        row, onset = why.get("alarm", iloc), why.get("onset", iloc)
        detail = {name: value for name, value in why.items() if name not in _POSITIONS}
        score = why.get("score", math.nan)
        events.append(Event(0, row, BEGIN, onset, iloc, score, detail=detail))
        events.append(Event(0, row, END, row + 1))
    return events


def _events(
    detector: Any, start: Position, chunk: Chunk, alarms: Alarms, seen: list[Any]
) -> list[Event]:
    names, scales = detector._input_names(chunk), start.books["incidents"]["scale"]
    begun = {int(one["alarm"][0]) - start.row: one for one in seen}
    events = []
    for row, onset, score, why in zip(*map(list, alarms[:4]), strict=True):
        inputs = {"inputs": dict(zip(names, why["columns"].tolist(), strict=True))}
        detail = {
            "kind": why["kind"],
            "columns": [names[j] for j in responsible(why["columns"])],
            **{name: (why | inputs)[name] for name in detector._extra_fields},
        }
        reported = onset if detector.report == "onset" else row
        event = Event(0, int(row), ECHO, int(onset), int(reported), float(score))
        if incident := begun.get(row):
            expected, observed = incident["expected"], incident["observed"]
            size = np.nan_to_num((observed - expected) / scales[incident["columns"][0]])
            event = event._replace(
                what=BEGIN, size=float(size), expected=expected, observed=observed
            )
        events.append(event._replace(detail=detail))
    for end in (int(one["end"][0]) - start.row for one in seen if one["end"]):
        events.append(Event(0, min(max(end, 0), len(chunk.values) - 1), END, end))
    return sorted(events, key=lambda event: (event.row, event.what != END))


@contextmanager
def _raised(detector: Any, factor: float) -> Iterator[None]:
    """Multiply every threshold that reaches the detector's kernels, for a while."""
    blocks = detector._blocks

    def raised(state: Any, rows: Chunk, threshold: float, *others: Any) -> Alarms:
        return blocks(state, rows, factor * threshold, *others)

    detector._blocks = raised
    try:
        yield
    finally:
        del detector._blocks


def advance(
    detector: Any, X: Any, factor: float, order: Order
) -> tuple[list[Event], Any, float]:
    """Advance a detector in place; return its events, scores and largest size."""
    if not _is_ours(detector) and factor == 1 and not order.measure:
        return _through_methods(detector, X, order.live), None, 0.0
    chunk = detector._read(X)
    start, events = detector._position(chunk, live=True), []
    scores, size = np.zeros(len(chunk.values)), 0.0
    with _raised(detector, min(factor, MUTED)):
        eventful = detector._uneventful_until(start.books, start.row) < math.inf
        if len(detector._consume(chunk).rows) or eventful:
            _, alarms, seen = detector._follow(start, chunk)
            alarms = alarms.silenced() if factor >= MUTED else alarms
            events = _events(detector, start, chunk, alarms, seen)
        if order.measure:
            detector._travel(start, chunk, scores=scores)
            log = start.books["incidents"]
            distances = np.abs(chunk.values - log["level"]) / log["scale"]
            size = np.fmax.reduce(distances, axis=None, initial=0.0)
    return events, scores, size
