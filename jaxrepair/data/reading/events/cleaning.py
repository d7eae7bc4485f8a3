"""Rows that may describe one event: duplicates, several orders for one job, and ties."""

import dataclasses

import numpy as np

from jaxrepair._display import counted, number
from jaxrepair.data.histories import NO_MODE
from jaxrepair.data.merging import Details, merge_orders
from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.kinds import FAILURE, PM
from jaxrepair.data.reading.events.clocks import Clock
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.files.table import Table, as_text, is_blank
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import column_option, option
from jaxrepair.data.units import DAY, MICROSECONDS
from jaxrepair.errors import DataError

_GRID_DIGITS = 9
# Of the orders that name a part. Fewer move its count by less than chance does.
_NOTABLY_HIDDEN = 0.02


def remove(table: Table, events: Events, chosen: np.ndarray, reason: str) -> Events:
    if chosen.any():
        table.notes.append(f"{reason}: {table.cite(events.position[chosen])}.")
    return events[~chosen]


def sort_events(table: Table, roles: Roles, clock: Clock, events: Events) -> Events:
    ordered = events.sorted()
    if ordered is not events:
        logged = ordered[ordered.position >= 0]
        earlier = logged.position < np.roll(logged.position, 1)
        if np.any(earlier & ~logged.first & ~logged.tied):
            note = "Rows that were out of order were sorted by time."
            if "time" in roles and not clock.calendar:
                gaps = column_option("gap", roles["time"])
                note += f" If these are times between events, give {gaps}."
            table.notes.append(note)
    return ordered


def handle_duplicates(table: Table, roles: Roles, options: Options, events: Events) -> Events:
    """Two equal rows can be two failures, unless they carry the same work-order number."""
    tied = events.tied
    suspects = np.flatnonzero((tied | np.roll(tied, -1)) & (events.position >= 0))
    if not suspects.size:
        return events
    cells = table.frame.iloc[events.position[suspects]].apply(as_text)
    cells.columns = range(1, cells.shape[1] + 1)
    cells[0] = np.cumsum(~tied)[suspects]
    repeated = np.zeros(tied.size, bool)
    repeated[suspects] = cells.duplicated()
    dropped = repeated & (options.duplicates == "drop")
    if options.duplicates is None and "order" in roles:
        dropped = repeated & ~is_blank(table.frame[roles["order"]])[events.position]
    kept = repeated & ~dropped & events.is_work
    if kept.any() and options.duplicates is None and options.merge is None and not options.ties:
        table.notes.append(
            f"Exact repeats of a row were kept; {option('duplicates', 'drop')} leaves them out: "
            f"{table.cite(events.position[kept])}."
        )
    return remove(table, events, dropped, "Left out exact repeats of a row")


def merge_events(
    table: Table, events: Events, clock: Clock, options: Options, *, clock_runs: bool
) -> Events:
    """Of each group of close failures and PMs keep the first failure, or else the first PM.

    Where the user named the column of modes, that holds for each part on its own.
    """
    by_mode = options.columns.get("mode") is not None

    def merged(chosen: np.ndarray, opens: np.ndarray, reason: str) -> Events:
        if opens.all():
            return events
        work = events[chosen]
        failed, time = work.kind == FAILURE, work.time / clock.scale
        kept, lead, details = merge_orders(
            np.cumsum(opens), time, failed, work.details, by_mode=by_mode, clock_runs=clock_runs
        )
        gone = np.zeros(events.time.size, bool)
        gone[chosen], gone[chosen[kept]] = True, False
        if not details:
            return remove(table, events, gone, reason)
        if gone.any():
            table.notes.append(f"{reason}: {table.cite(events.position[gone])}.")
        _note_parts(table, work, np.cumsum(opens) - 1, kept, details, by_mode=by_mode)
        return _rebuilt(events, chosen, kept, lead, details)

    if options.merge is not None:
        chosen = np.flatnonzero(events.is_work)
        reach = "on the same day" if options.merge == "day" else f"within {options.merge:g}"
        reach += f" {clock.unit}" if clock.unit and options.merge != "day" else ""
        opens = _opens_group(events[chosen], clock, options.merge)
        events = merged(chosen, opens, f"Merged into another event {reach}")
    elif options.ties == "merge":  # Any other merging leaves no ties.
        tied = events.tied & (events.kind == FAILURE) & (np.roll(events.kind, 1) == FAILURE)
        chosen = np.flatnonzero(events.kind == FAILURE)
        events = merged(chosen, ~tied[chosen], "Merged into another failure at the same time")
    return events


def _rebuilt(
    events: Events, chosen: np.ndarray, kept: np.ndarray, lead: np.ndarray, details: Details
) -> Events:
    """The orders that stay take the place and the time of their stop's leading order."""
    others = np.delete(np.arange(events.time.size), chosen)
    place = np.append(chosen[lead], others)
    order = np.argsort(place, kind="stable")
    rows = np.append(chosen[kept], others)[order]
    return dataclasses.replace(
        events[place[order]],
        kind=events.kind[rows],
        position=events.position[rows],
        details={
            name: np.append(
                column,
                events.details[name][others]
                if name in events.details
                else np.zeros(others.size, bool),
            )[order]
            for name, column in details.items()
        },
    )


def _note_parts(
    table: Table,
    work: Events,
    stop: np.ndarray,
    kept: np.ndarray,
    details: Details,
    *,
    by_mode: bool,
) -> None:
    if "same_stop" in details:
        rows = table.cite(work.position[kept[details["same_stop"]]])
        table.notes.append(f"Kept as other parts in the same stop, at its time: {rows}.")
    elif "mode" in details and not by_mode:
        mode = work.details["mode"]
        if lost := int(np.sum((mode != NO_MODE) & (mode != details["mode"][stop]))):
            hid = f"Merging hid the part of {counted(lost, 'order')} behind that of another"
            remedy = f"To keep parts apart, name their column with {column_option('mode')}."
            if lost < _NOTABLY_HIDDEN * np.sum(mode != NO_MODE):
                table.notes.append(f"{hid}. {remedy}")
            else:
                doubt = f"{hid}, so any failures and spares by part are too few. {remedy}"
                table.caution("hidden-parts", doubt, note=f"{hid}.")


def _opens_group(work: Events, clock: Clock, reach: float | str) -> np.ndarray:
    if isinstance(reach, str):
        if not clock.calendar:
            raise DataError(
                f"{option('merge', 'day')} needs dates. For ages give a length of time, or 0 to "
                "merge events at the same time."
            )
        return work.first | (np.diff(work.time // DAY, prepend=0) != 0)
    # The slack keeps 0.8 within 0.1 of 0.7.
    limit = work.time + reach * clock.scale
    limit += 4 * np.spacing(np.abs(limit)) * (reach > 0)
    opens = work.first | (work.time > np.roll(limit, 1))
    # Measured from the group's first event, so that a run of daily failures is not one event.
    anchor = 0
    for index in np.flatnonzero(~opens).tolist():
        anchor = index - 1 if opens[index - 1] else anchor
        opens[index] = work.time[index] > limit[anchor]
    return opens


def handle_ties(
    table: Table, events: Events, instant: np.ndarray, clock: Clock, options: Options
) -> float | None:
    """Note the events with no time between them. Gives the resolution, if ties are censored."""
    tied = instant & (events.kind == FAILURE)
    doubled = instant & (events.kind == PM) & ~events.first & np.roll(events.is_work, 1)
    if doubled.any():
        table.notes.append(
            "A PM at the same time as a failure or another PM is taken to follow it; "
            f"{option('merge', 0)} makes them one event: "
            f"{table.cite(events.position[doubled])}."
        )
    if not tied.any():
        return options.resolution and float(options.resolution)
    rows = table.cite(events.position[tied])
    if options.ties != "censor":
        table.notes.append(
            "Tied failures, with no time since the previous event or the start, were kept; see "
            f"{option('ties', 'merge')} and {option('ties', 'censor')}: {rows}."
        )
        return None
    resolution = float(options.resolution or _recording_grid(events.time, clock))
    origin = "" if options.resolution else " (the step in which times were recorded)"
    table.notes.append(
        f"Tied failures count as falling within {number(resolution)}{origin} of the previous "
        f"event: {rows}."
    )
    return resolution


def _recording_grid(time: np.ndarray, clock: Clock) -> float:
    """The coarsest of the usual steps of which all times are multiples."""
    if clock.calendar:
        steps = [
            MICROSECONDS[unit] / clock.scale for unit in ("days", "hours", "minutes", "seconds")
        ]
    else:
        top = int(np.log10(time.max())) if time.max() > 1e-290 else 0
        steps = [10.0**power for power in range(top, top - _GRID_DIGITS, -1)]
    for step in steps:
        if np.allclose(time / step, np.round(time / step), rtol=1e-12, atol=0):
            return step
    raise DataError(
        f"The times do not show in what steps they were recorded. Give {option('resolution')}."
    )
