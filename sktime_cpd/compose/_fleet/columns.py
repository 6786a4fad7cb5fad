"""Advance the series of a block, and place them in time."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sktime_cpd._typing import FloatArray
from sktime_cpd.base import _budget as budgets
from sktime_cpd.base._alarms import Alarms
from sktime_cpd.base._fingerprint import chunk_fingerprint
from sktime_cpd.base._inputs import _check_zone
from sktime_cpd.base._ledger import enter
from sktime_cpd.base._places import Places
from sktime_cpd.compose._fleet import block as b
from sktime_cpd.compose._fleet.methods import METHODS
from sktime_cpd.compose._fleet.rows import (
    BEGIN,
    END,
    Event,
    Ids,
    Order,
    Reply,
    Rows,
    message,
)
from sktime_cpd.compose._fleet.sweep import HALT, OWN, PASSED, REFUSED, scratch

# Events collected in one compiled call.
_MAX_EVENTS = 32
# In a large fleet, a state is not kept for a replay if it has more numbers than this
# per new row, since the copy would take longer than the rows.
_UNDO_CELLS = 400
# A first value this near to the first training value, in scales, may begin a replay.
_NEAR = 1e-3
_NO_TIMES, _NO_FACTORS = np.empty((0, 1)), np.empty(0, np.float32)


def place(block: b.Block, slots: Ids, members: Ids, rows: Rows, live: bool) -> None:
    """Take back the series whose rows are a replay, as their detectors would."""
    lanes, edges = block.lanes[slots], rows.edges
    if not edges[-1]:
        return
    values = rows.chunk.values
    firsts = values[0, members] if rows.bounds is None else values[edges[members], 0]
    near = np.abs(firsts - lanes[:, b.FIRST]) <= _NEAR * lanes[:, b.SCALE]
    suspect = near | (np.isnan(firsts) & np.isnan(lanes[:, b.FIRST]))
    if live:
        suspect &= lanes[:, b.SEEN] == 0
    else:
        suspect |= np.isin(slots, block.past[:, b.SLOT])
    for slot, j in zip(slots[suspect].tolist(), members[suspect], strict=True):
        detector = block.thaw(slot, None)
        position = detector._position(rows.of(j), live)
        if position.state is detector._now:
            continue
        block.states[slot], past = position.state.ravel(), block.earlier(slot)
        if past is not None and position.state is detector._before:
            block.lanes[slot] = past[b.PAST : b.PAST + lanes.shape[1]]
        else:
            block.lanes[slot] = b.new_lane(detector, position)
        if b.has_account(detector):
            account = _account(block, slot)
            block.accounts[slot] = account | {"budget": position.books["budget"]}
    if not live:
        # Only the stream itself cannot go back in time.
        block.lanes[slots, b.CLOCK] = np.nan


def _account(block: b.Block, slot: int) -> dict[str, Any]:
    if slot in block.accounts:
        return block.accounts[slot]
    detector = block.thaw(slot, None)
    budget, ledger = detector._books["budget"], detector._ledger
    return {
        "arl": detector.arl_,
        "budget": budget,
        "ledger": ledger,
        "earlier": (-1, None),
    }


def _steer(block: b.Block, slot: int, places: Places, row: int, alarm: bool) -> None:
    """Show a row to a series' own budget: before the detector, or after its alarm."""
    account, values = dict(_account(block, slot)), places.chunk.values[row : row + 1]
    if account["earlier"][0] != places.first:
        account["earlier"] = places.first, account["budget"]
    rows, arl, at = np.zeros(int(alarm), np.int64), account["arl"], places.first + row
    known = Alarms(rows, rows, np.ones(len(rows)))
    account["budget"] = budgets.run_on_budget(
        account["budget"], arl, at, values, None, lambda *_: known
    )[0]
    factor, until, low, high = b.steering(
        block.shell, account["budget"], at + alarm, arl
    )
    if alarm:
        account["ledger"] = enter(account["ledger"], places, rows + row, arl)
    else:
        # The range is a hair too narrow, and this value has been seen.
        low, high = np.fmin(low, values[0, 0]), np.fmax(high, values[0, 0])
    block.accounts[slot], block.lanes[slot, b.FACTOR :] = (
        account,
        (factor, until, low, high),
    )


def _fields(shell: Any, own: FloatArray, names: Any) -> dict[str, Any]:
    detail = METHODS[type(shell)].describe(shell, own)
    extras = {name: detail[name] for name in shell._extra_fields}
    return {"kind": detail["kind"], "columns": shell._names or names or [0], **extras}


def _refusal(block: b.Block, slot: int, rows: Rows, j: int) -> str:
    """Return the detector's own words for rows that it does not take."""
    try:
        block.thaw(slot, 0).update(rows.native(j, None))
    except Exception as error:
        return message(error)
    raise AssertionError("The block refused rows that its detector takes.")


def _remember(
    block: b.Block, undone: FloatArray, slots: Ids, members: Ids, feed: "Feed"
) -> None:
    """Enter into `Block.past` what `sweep` kept, and drop what is old."""
    rows, chosen = feed.rows, undone[:, 0].astype(int)
    slots, members, head = (
        slots[chosen],
        members[chosen],
        np.empty((len(chosen), b.PAST)),
    )
    firsts, column = (0, members) if rows.bounds is None else (rows.bounds[members], 0)
    head[:, b.SLOT] = slots
    head[:, b.COUNT] = block.lanes[slots, b.SEEN] - undone[:, 1 + b.SEEN]
    head[:, b.MARK] = rows.chunk.values[firsts, column]
    head[:, b.START] = feed.times[firsts, 0] if len(feed.times) else math.nan
    for i in np.flatnonzero(head[:, b.COUNT] > 1):
        head[i, b.MARK] = chunk_fingerprint(rows.of(members[i]).values)[1]
    new = np.hstack([head, undone[:, 1:]])[head[:, b.COUNT] > 0]
    block.past = np.vstack([block.current_past(), new])


class Feed(NamedTuple):
    """A job as `sweep` takes it, which is worked out once for all blocks."""

    rows: Rows
    cells: tuple[Any, ...]
    #: A column of UTC microseconds, or no rows.
    times: FloatArray
    factors: Any
    #: `Chunk.timing` of the rows.
    timing: str
    #: What `Method.clocks` has worked out.
    clocks: dict[Any, Any]

    @classmethod
    def of(cls, rows: Rows, factors: Any) -> "Feed":
        """Return the feed of some rows."""
        stamps = rows.chunk.times()
        times = _NO_TIMES if stamps is None else stamps[:, None].astype(np.float64)
        factors = _NO_FACTORS if factors is None else factors
        return cls(rows, rows.cells(), times, factors, rows.chunk.timing, {})


def _checked(shell: Any, feed: Feed, first: int) -> Feed:
    """Return the feed as the block's detectors read it, or raise as they would."""
    rows = feed.rows
    if rows.raw is not None:
        return Feed.of(rows._replace(chunk=shell._read(rows.raw)), feed.factors)
    if rows.bounds is not None and rows.chunk.values.shape[1] != 1:
        shell._read(rows.native(first, None))
    if feed.timing != shell._timing:
        _check_zone(rows.chunk, shell._timing)
    return feed


def _report(
    block: b.Block, slot: int, j: int, numbers: FloatArray, rows: Rows, reply: Reply
) -> None:
    """Enter one event of `sweep` for the series at position ``j``."""
    _, row, what, since, *sizes = numbers[:OWN].tolist()
    row, what, since, shell = int(row), int(what), int(since), block.shell
    if what == REFUSED:
        reply.errors[j] = _refusal(block, slot, rows, j)
    elif what == END:
        reply.events.append(Event(j, row, what, since))
    elif what != HALT:
        reported = since if shell.report == "onset" else row
        head = j, row, BEGIN if what == PASSED else what, since, reported
        detail = partial(_fields, shell, numbers[OWN:].copy(), rows.chunk.names)
        reply.events.append(Event._make([*head, *sizes, detail]))
        if what == PASSED:
            reply.events.append(Event(j, row, END, row))


def advance(
    block: b.Block, slots: Ids, members: Ids, feed: Feed, order: Order, reply: Reply
) -> Callable[[], None] | None:
    """Advance the series in ``slots``, which are those at ``members`` of the feed.

    Threads may share a block, each with its own slots. What is left to do for the
    block as a whole is returned, to be called when they have all finished.
    """
    shell, models, lanes, states = block.shell, block.models, block.lanes, block.states
    try:
        feed = _checked(shell, feed, members[0])
    except Exception as error:
        reply.errors.update(dict.fromkeys(members.tolist(), message(error)))
        return None
    if order.live and not lanes[:, b.SEEN].all():
        place(block, slots, members, feed.rows, live=True)
    method, undo, undone = METHODS[type(shell)], order.live and order.large, []
    times = (
        method.clocks(shell, feed.rows.chunk, feed.clocks)
        if method.clocks
        else feed.times
    )
    given = *feed.cells, times, feed.factors
    if states.shape[1] * feed.rows.n_series > _UNDO_CELLS * feed.rows.chunk.values.size:
        undo = False
    if order.live and not order.large:
        undone = [np.column_stack([np.arange(len(slots)), lanes[slots], states[slots]])]
    settings = np.array(
        [*method.limits(shell), shell._ordered, shell._lasting_rows, undo]
    )
    tables = (
        settings,
        models["cells"],
        models["sources"],
        models["distinct"],
        states,
        lanes,
    )
    arrays = scratch(models["common"], states.shape[1])
    events = np.empty((_MAX_EVENTS, OWN + method.n_own))
    kept = np.empty((_MAX_EVENTS, 1 + lanes.shape[1] + states.shape[1]))
    seen = lanes[slots, b.SEEN] if b.has_account(shell) else None
    done, start, again = np.zeros(len(slots), np.int64), 0, False
    while start < len(slots):
        work, out = (slots, members, done, start, arrays), (reply.scores, reply.sizes)
        start, n_events, n_kept = method.sweep(
            tables, work, given, (events, kept, *out)
        )
        again |= n_events + 2 > _MAX_EVENTS or (seen is not None and n_events > 0)
        if start == len(slots) and again:
            start, again = 0, False
        if n_kept:
            undone.append(kept[:n_kept].copy())
        for numbers in events[:n_events]:
            k, row, what = map(int, numbers[:3].tolist())
            slot, j = int(slots[k]), int(members[k])
            if seen is not None and what not in (END, REFUSED):
                places = Places(feed.rows.of(j), int(seen[k]), 0)
                _steer(block, slot, places, row, what != HALT)
            _report(block, slot, j, numbers, feed.rows, reply)
    if not undone:
        return None
    return partial(_remember, block, np.vstack(undone), slots, members, feed)
