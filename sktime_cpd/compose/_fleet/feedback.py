"""Take a user's word on an incident to the fleet's budget, or to the series' own."""

import math
from collections.abc import Hashable
from typing import Any

import pandas as pd

from sktime_cpd.base._ledger import REMEMBERED
from sktime_cpd.compose._fleet.store import Store


def _pass_on(store: Store, keys: list[Hashable], real: bool, alarms: list[Any]) -> bool:
    """Tell some series' detectors, and return whether any knew of its alarm."""
    detectors, known = store.lend([key for key in keys if key in store]), False
    for key, alarm in zip(keys, alarms, strict=True):
        try:
            detectors[key].feedback(real, alarm)
        except (KeyError, AttributeError, ValueError):
            # It is gone, takes no feedback, or has no budget and so keeps no ledger.
            continue
        known = True
    return known


def judge(store: Store, real: bool, alarm: Any, series: Hashable) -> None:
    """Mark the series of an incident as real or false."""
    course = store.course
    if series is not None and series not in store:
        raise ValueError(f"The fleet has no fitted series {series!r}.")
    incident, keys = course.log.named(alarm, series)
    if incident is None:
        if (
            series is not None
            and not course.budget
            and _pass_on(store, [series], real, [alarm])
        ):
            return
        whose = "This fleet" if series is None else f"The series {series!r}"
        which = (
            "yet"
            if alarm is None
            else f"at {alarm!r} in the last {REMEMBERED} incidents"
        )
        raise ValueError(
            f"{whose} has no alarm {which}. Only update, update_predict and step enter "
            "alarms; name one by the alarm_time that incidents or explain gives."
        )
    members = [incident["members"][key] for key in keys]
    for key, member in zip(keys, members, strict=True):
        if course.budget and member["real"] != real and key in store:
            # The second alarm is the way back, and was not charged.
            count = max(len(member["alarms"]) - 1, 1)
            course.budget.refund(course.roster.id_of(key), count if real else -count)
        member["real"] = real
    if course.budget:
        course.budget.recount(
            course.log.incidents.values(), course.clock.rows_in(course.arl)
        )
    named = [alarm] if series is not None else None
    _pass_on(store, keys, real, named or [_label(m["alarms"][0]) for m in members])


def _label(place: Any) -> Any:
    """Return a label by which a detector's ledger finds the alarm at a place."""
    _, time, label = place
    if not math.isnan(label):
        return label
    return None if math.isnan(time) else pd.Timestamp(int(time), unit="us")
