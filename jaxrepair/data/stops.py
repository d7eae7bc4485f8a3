"""Stops: several orders that are one, and the time for which a system stood still."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.data.histories import BLANKS, NO_ACTION, NO_MODE, Histories
from jaxrepair.data.merging import Details, merge_orders, running
from jaxrepair.data.reading.wording import row_list

_RowFlags = Bool[np.ndarray, " rows"]
_RowTimes = Float[np.ndarray, " rows"]
# Times are sums and quotients of dates, so a return at the next order's start may miss it by this.
_SLACK = 1e-13


def details_of(data: Histories) -> Details:
    """The columns that describe orders, of those that the data have."""
    columns = {name: getattr(data, name) for name in BLANKS}
    return {name: np.asarray(column) for name, column in columns.items() if column is not None}


def blanked(data: Histories, rows: _RowFlags) -> Histories:
    """With no part, cost or downtime on these rows, for copies of rows that are no orders."""
    details: dict[str, Any] = {
        name: np.where(rows, BLANKS[name], x) for name, x in details_of(data).items()
    }
    return dataclasses.replace(data, **details) if details else data


def pooled(data: Histories) -> Histories:
    """With one row for each stop whose orders were kept apart only for their different parts."""
    if data.same_stop is None:
        return data
    opens = ~np.asarray(data.same_stop)
    return _merged(data, np.cumsum(opens), by_mode=False)[0]


def calendar_age(data: Histories) -> _RowTimes:
    """The time since the start date at each row, whether the system ran or stood."""
    return np.asarray(data.time) + _paused(data)


def paused_at_end(data: Histories) -> Float[np.ndarray, " systems"]:
    """What each system's calendar is ahead of its `time` by, once its last stop is over."""
    if data.paused is None or data.downtime is None or data.includes_downtime:
        return np.zeros(data.num_systems)
    return _paused_after(data)[data.offsets[1:] - 1]


def on_operating_time(
    data: Histories, *, by_mode: bool = True, cite: Callable[[np.ndarray], str] | None = None
) -> Histories:
    """With a clock that stands still during stops, and one stop for orders that overlap.

    Data that are so already come back as they are.

    Args:
        by_mode: Keep a row for each part of a stop.
        cite: Names some rows of the data, for the notes.
    """
    if not data.includes_downtime:
        return data
    sources = np.asarray(data.source_row)
    cite = cite or (lambda rows: row_list(sources[rows]))
    notes = ["Times are operating times: a stop begins at its row's time, and halts the clock."]
    opening, time, is_order = np.asarray(data.paused), np.asarray(data.time), _is_order(data)
    stop, opening = _overlapping(data, opening)
    # Time zero may be a stop that is not counted, and so neither are the orders within it.
    spent = is_order & (opening > 0) & (time <= opening * (1 + _SLACK))
    if spent.any():
        notes.append(f"Within the stop at time zero, and so not counted: {cite(spent)}.")
    data = dataclasses.replace(
        blanked(data, spent),
        failed=data.failed & ~spent,
        action=np.where(spent, NO_ACTION, data.action),
        paused=opening,
    )
    data, gone = _merged(data, stop, by_mode=by_mode)
    if gone.any():
        notes.append(f"Merged into an order that overlaps it: {cite(gone)}.")
    return dataclasses.replace(_halted(data), notes=(*data.notes, *notes))


def _is_order(data: Histories) -> _RowFlags:
    return np.asarray(data.action) != NO_ACTION


def _paused(data: Histories) -> _RowTimes | float:
    return 0.0 if data.paused is None or data.includes_downtime else np.asarray(data.paused)


def _paused_after(data: Histories) -> _RowTimes:
    own = np.nan_to_num(np.asarray(data.downtime))
    if data.same_stop is not None:
        own = own[np.maximum.accumulate(np.where(data.same_stop, 0, np.arange(own.size)))]
    return np.asarray(data.paused) + own


def _overlapping(data: Histories, opening: _RowTimes) -> tuple[Int[np.ndarray, " rows"], _RowTimes]:
    """Each row's stop, and the length of its system's stop at time zero with all that overlap."""
    time, system, first = np.asarray(data.time), np.asarray(data.system), data.first
    lasting = np.nan_to_num(np.asarray(data.downtime))
    # Orders at one instant are one stop if any of them took time, whichever comes first.
    new_instant = first | (data.gap > 0)
    lasting = np.maximum.reduceat(lasting, np.flatnonzero(new_instant))[np.cumsum(new_instant) - 1]
    back = np.where(lasting > 0, time + lasting, -np.inf)
    down_until = np.where(opening > 0, opening, -np.inf)
    back = running("cummax", np.maximum(back, down_until), system)
    within = time <= np.where(first, down_until, np.roll(back, 1)) * (1 + _SLACK)
    if data.same_stop is not None:
        within |= np.asarray(data.same_stop)
    stop = np.cumsum(first | ~within)
    starts = data.offsets[:-1]
    early = (stop == stop[starts][system]) & (within & (opening > 0))[starts][system]
    return stop, np.maximum(opening, np.maximum.reduceat(np.where(early, back, 0), starts)[system])


def _merged(data: Histories, stop: np.ndarray, *, by_mode: bool) -> tuple[Histories, _RowFlags]:
    """The data with each stop's orders merged at its first time, and the rows that are gone."""
    orders, time = np.flatnonzero(_is_order(data)), np.asarray(data.time)
    details = details_of(data)
    gone = np.zeros(data.num_rows, bool)
    opens = np.diff(stop[orders], prepend=-1) != 0
    if opens.all():
        return _without_unused_labels(dataclasses.replace(data, same_stop=None)), gone
    chosen, _, merged = merge_orders(
        stop[orders],
        time[orders],
        np.asarray(data.failed)[orders],
        {name: column[orders] for name, column in details.items()},
        by_mode=by_mode,
        clock_runs=True,
    )
    others = np.flatnonzero(~_is_order(data))
    rows = np.append(orders[chosen], others)
    place = np.append(orders[opens][np.cumsum(opens) - 1][chosen], others)
    order = np.argsort(place, kind="stable")
    rows, place = rows[order], place[order]
    changes = {
        name: np.append(merged[name], np.full(others.size, BLANKS[name], x.dtype))[order]
        for name, x in merged.items()
    }
    gone[np.setdiff1d(orders, rows)] = True
    # The gap before a stop is the one that its first order closed.
    before = jax.tree.map(lambda column: np.asarray(column)[place], data)
    result = dataclasses.replace(
        before,
        **{x: np.asarray(getattr(data, x))[rows] for x in ("failed", "action", "source_row")},
        **{"same_stop": None} | changes,
        rounding=before.rounding * (np.diff(place, prepend=-1) != 0),
    )
    return _without_unused_labels(result), gone


def _without_unused_labels(data: Histories) -> Histories:
    """Without the actions and modes that no row has, which a model would take for real ones."""
    changes: dict[str, Any] = {}
    for column, names, none in (
        ("action", ("actions", "preventive"), NO_ACTION),
        ("mode", ("modes",), NO_MODE),
    ):
        if (index := getattr(data, column)) is not None:
            used = np.setdiff1d(index, [none])
            new = np.full(len(getattr(data, names[0])) + 1, none, np.int32)
            new[used] = np.arange(used.size)
            changes[column] = new[index]
            changes |= {name: tuple(getattr(data, name)[at] for at in used) for name in names}
    return dataclasses.replace(data, **changes)


def _halted(data: Histories) -> Histories:
    """The stops, which no longer overlap, taken out of the time."""
    time, system, first = np.asarray(data.time), np.asarray(data.system), data.first
    lasting, opening = np.nan_to_num(np.asarray(data.downtime)), np.asarray(data.paused)
    back = running("cummax", np.maximum(time + lasting, opening), system)
    back = np.where(first, opening, np.roll(back, 1))
    begun = opening + running("cumsum", lasting, system) - lasting
    # A row within a stop, such as the end of the log, has only a part of that stop behind it.
    operating = np.maximum(time, back) - begun
    standing = time <= back * (1 + _SLACK)
    operating = running("cummax", np.where(standing, 0.0, operating.clip(0)), system)
    return dataclasses.replace(
        data,
        time=operating,
        paused=time - operating,
        rounding=np.where(standing, 0.0, data.rounding),
        includes_downtime=False,
    )
