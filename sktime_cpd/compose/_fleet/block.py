"""Series of one method and one shape, in a few arrays, and as detectors again."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sktime_cpd._stats.layout import width
from sktime_cpd._typing import FloatArray
from sktime_cpd.base import _budget as budgets
from sktime_cpd.base._books import Position
from sktime_cpd.base._ledger import new_ledger
from sktime_cpd.base._stream import Stream
from sktime_cpd.compose._fleet.methods import METHODS
from sktime_cpd.compose._fleet.packing import (
    Table,
    flatten,
    pack,
    stack,
    unflatten,
    unpack,
)
from sktime_cpd.compose._fleet.rows import Ids
from sktime_cpd.compose._fleet.sweep import FACTOR, LANE, STEERED

#: A block is the work of one compiled call on one thread, and is copied when a series
#: comes or goes. At this size a tick takes ten times as long as the call.
BLOCK_SERIES = 2048
THRESHOLD, SEEN, CLOCK, FIRST, LEVEL, SCALE = range(6)
#: A row of `Block.past`: the slot, and of the latest rows their count, their
#: fingerprint (of one row, its value) and their first time. The lane and the state
#: from before them follow.
SLOT, COUNT, MARK, START, PAST = range(5)
#: The ``_latest`` of a stream that has begun, but whose latest rows are not known.
FORGOTTEN = np.array([-1.0, 0.0])
# The attributes that change as a stream runs, or have an array of their own.
_APART = {
    "_model",
    "_models",
    "_now",
    "_before",
    "_books_before",
    "_ledger",
    "_seen",
    "_lane",
}
_APART |= {"_latest", "_latest_start", "_clock", "threshold_"}
# In place of ``_names``, where the column has the name of its series.
_KEY = "key"


def _number(time: int | None) -> float:
    return math.nan if time is None else time


def _time(number: float) -> int | None:
    return None if math.isnan(number) else int(number)


def has_account(detector: Any) -> bool:
    """Tell whether feedback can change a detector, so that it needs its ledger."""
    return detector.calibration == "online" or type(detector)._hear is not Stream._hear


def steering(detector: Any, budget: budgets.Budget, row: int, arl: float) -> Any:
    """Return the fields that `STEERED` adds to a lane."""
    if detector.calibration == "fixed":
        return 1.0, math.inf, -math.inf, math.inf
    factor, until = budgets.factor_at(budget, row, arl)
    return factor, until, *budgets.ordinary_range(budget, factor)


def new_lane(detector: Any, position: Position) -> FloatArray:
    """Return the lane of a detector at a position, without an open incident."""
    log, steered = position.books["incidents"], has_account(detector)
    lane = np.zeros(width(STEERED if steered else LANE))
    lane[[THRESHOLD, SEEN]] = detector.threshold_, position.row
    lane[[CLOCK, FIRST]] = _number(detector._clock), detector._training["head"][0, 0]
    lane[[LEVEL, SCALE]] = log["level"][0], log["scale"][0]
    if steered:
        lane[FACTOR:] = steering(
            detector, position.books["budget"], position.row, detector.arl_
        )
    return lane


class Frozen(NamedTuple):
    """One detector, as numbers."""

    #: The same for all that may share a block.
    signature: Any
    model: FloatArray
    state: FloatArray
    lane: FloatArray
    rest: FloatArray
    past: FloatArray | None
    account: dict[str, Any] | None


def freeze(detector: Any, key: Hashable) -> Frozen:
    """Take a detector apart."""
    rest = {name: value for name, value in vars(detector).items() if name not in _APART}
    if detector._names == [key]:
        rest["_names"] = _KEY
    numbers: list[Any] = []
    model = getattr(detector, METHODS[type(detector)].model)
    state, seen = detector._now, detector._seen
    signature = type(detector), flatten(rest, numbers), model.shape, state.shape
    lane = new_lane(detector, Position(state, detector._books, seen))
    latest, past, account = detector._latest, None, None
    count, mark = latest if np.ndim(latest) else (1, latest)
    if latest is not None and count > 0:
        before = Position(detector._before, detector._books_before, seen - count)
        head = 0, count, mark, _number(detector._latest_start)
        past = np.concatenate([head, new_lane(detector, before), before.state.ravel()])
    if has_account(detector) and latest is not None:
        account = {
            "arl": detector.arl_,
            "budget": detector._books["budget"],
            "ledger": detector._ledger,
            "earlier": (seen - count, detector._books_before["budget"]),
        }
    return Frozen(
        signature,
        model.ravel(),
        state.ravel(),
        lane,
        np.concatenate(numbers),
        past,
        account,
    )


class Block:
    """The series in slots. All attributes but the cached ``shell`` are plain data."""

    signature: Any
    ids: Ids
    models: Table
    states: FloatArray
    lanes: FloatArray
    #: All other attributes of the detectors. No tick reads them.
    rest: Table
    #: Some series as they were before their latest rows.
    past: FloatArray
    #: By slot, for series with a budget of their own that has been used: its run
    #: length, the budget, the ledger, and a row with the budget as it was there.
    accounts: dict[int, dict[str, Any]]

    def __init__(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def __getstate__(self) -> dict[str, Any]:
        plain = {name: value for name, value in vars(self).items() if name != "shell"}
        return plain | {"past": self.current_past()}

    @classmethod
    def of(cls, frozen: dict[int, Frozen]) -> Self:
        """Return the block of detectors with one signature, given by id."""
        signatures, models, states, lanes, rests, pasts, accounts = zip(
            *frozen.values(), strict=True
        )
        known = [slot for slot, past in enumerate(pasts) if past is not None]
        past = np.empty((len(known), PAST + len(lanes[0]) + len(states[0])))
        for row, slot in zip(past, known, strict=True):
            row[:], row[SLOT] = pasts[slot], slot
        return cls(
            signature=signatures[0],
            ids=np.array(list(frozen), np.int32),
            models=pack(np.array(models)),
            states=np.array(states),
            lanes=np.array(lanes),
            rest=pack(np.array(rests)),
            past=past,
            accounts={slot: one for slot, one in enumerate(accounts) if one},
        )

    def joined(self, other: "Block") -> "Block":
        """Return one block with the series of both."""
        n = len(self.ids)
        past = np.vstack([self.past, other.past])
        past[len(self.past) :, SLOT] += n
        return Block(
            signature=self.signature,
            ids=np.append(self.ids, other.ids),
            models=stack(self.models, other.models),
            states=np.vstack([self.states, other.states]),
            lanes=np.vstack([self.lanes, other.lanes]),
            rest=stack(self.rest, other.rest),
            past=past,
            accounts=self.accounts | {n + s: one for s, one in other.accounts.items()},
        )

    def select(self, chosen: Any) -> "Block":
        """Return a copy with the series that a mask chooses."""
        slots = np.cumsum(chosen) - 1
        past = self.past[chosen[self.past[:, SLOT].astype(int)]]
        past[:, SLOT] = slots[past[:, SLOT].astype(int)]
        accounts = {int(slots[s]): one for s, one in self.accounts.items() if chosen[s]}
        return Block(
            signature=self.signature,
            ids=self.ids[chosen],
            models=self.models | {"distinct": self.models["distinct"][chosen]},
            states=self.states[chosen],
            lanes=self.lanes[chosen],
            rest=self.rest | {"distinct": self.rest["distinct"][chosen]},
            past=past,
            accounts=accounts,
        )

    @cached_property
    def shell(self) -> Any:
        """One of the detectors, for what all have in common."""
        return self.thaw(0, None)

    def earlier(self, slot: int) -> FloatArray | None:
        """Return a series' row of `past`, if it has one."""
        for row in self.past[self.past[:, SLOT] == slot]:
            if self.lanes[slot, SEEN] == row[PAST + SEEN] + row[COUNT]:
                return row
        return None

    def current_past(self) -> FloatArray:
        """Return the rows of `past` whose series have not moved on since."""
        past, slots = self.past, self.past[:, SLOT].astype(int)
        return past[self.lanes[slots, SEEN] == past[:, PAST + SEEN] + past[:, COUNT]]

    def thaw(self, slot: int, key: Hashable) -> Any:
        """Return a series as a detector, which shares no state with the block."""
        cls, shape, model_shape, state_shape = self.signature
        detector, lane = cls.__new__(cls), self.lanes[slot]
        numbers = unpack(self.rest, [slot])[0]
        vars(detector).update(unflatten(shape, numbers))
        if detector._names == _KEY:
            detector._names = [key]
        model = unpack(self.models, [slot]).reshape(model_shape)
        setattr(detector, METHODS[cls].model, model)
        detector._now, detector.threshold_ = (
            self.states[slot].reshape(state_shape).copy(),
            lane[THRESHOLD].item(),
        )
        detector._seen, detector._clock = int(lane[SEEN]), _time(lane[CLOCK])
        detector._books["incidents"]["level"][0] = lane[LEVEL]
        detector._books_before, detector._ledger = detector._books, new_ledger()
        detector._before = detector._latest_start = None
        detector._latest = FORGOTTEN if detector._seen else None
        if account := self.accounts.get(slot):
            ledger = account["ledger"]
            detector._ledger = ledger | {"entries": ledger["entries"].copy()}
            detector._books = detector._books | {"budget": account["budget"]}
            detector._books_before = detector._books
        if (past := self.earlier(slot)) is not None:
            single = past[COUNT] == 1
            detector._latest = float(past[MARK]) if single else past[COUNT:START].copy()
            detector._latest_start = _time(past[START])
            detector._before = past[PAST + len(lane) :].reshape(state_shape).copy()
            if account and account["earlier"][0] == past[PAST + SEEN]:
                budget = account["earlier"][1]
                detector._books_before = detector._books | {"budget": budget}
        return detector
