"""When each system was new, and from when to when it was observed."""

import dataclasses

import numpy as np

from jaxrepair._display import counted, number
from jaxrepair.data.reading.cells.dates import iso
from jaxrepair.data.reading.cells.kinds import CHECKPOINT, END, RESUME, START
from jaxrepair.data.reading.events.clocks import Clock
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.events.fleets import Fleet
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import option, quoted, quoted_list, row_list
from jaxrepair.data.units import DAY
from jaxrepair.errors import DataError


def add_windows(
    table: Table, events: Events, fleet: Fleet, clock: Clock, options: Options
) -> Events:
    """Give sorted events the starts and ends that they lack, and check their order."""
    logged = events.time.size
    for name, kind in (("start", START), ("end", END)):
        lacking = np.ones(len(fleet.labels), bool)
        lacking[events.system[events.kind == kind]] = False
        times = fleet.time(name)
        if (value := getattr(options, name)) is not None:
            if kind == END and str(value).lower() == "last":
                common = float(events.time.max())
            else:
                common = clock.read_option(name, value)
            takers = lacking & np.isnan(times)
            times = np.where(takers, common, times)
            if kind == START:  # An asset installed later cannot have been observed before that.
                times = np.where(takers, np.fmax(times, fleet.time("commissioned")), times)
            shown = iso(common) if clock.calendar else number(common, 10)
            whose = counted(takers.sum(), "system")
            table.notes.append(f"Took {shown} as the {name} where none was given ({whose}).")
        chosen = np.flatnonzero(lacking & ~np.isnan(times))
        if kind == END and clock.calendar and chosen.size:
            # An end date includes its day.
            latest = np.full(times.size, -np.inf)
            np.maximum.at(latest, events.system, events.time)
            times = np.where(
                (times % DAY == 0) & (latest < times + DAY), np.fmax(times, latest), times
            )
        events = events.adding(chosen, times[chosen], kind)
    events = events.sorted() if events.time.size > logged else events
    _check_order(table, events, fleet)
    _check_assets(events, fleet, clock)
    # A system whose rows were all ignored stays only if its time at risk is known.
    only = events.first & events.last & (events.position < 0)
    has_zero = ~np.isnan(fleet.time("commissioned"))[events.system] | (clock.calendar is None)
    return events[~only | (has_zero & (events.kind == END))]


def _place(table: Table, events: Events, index: int) -> str:
    position = events.position[index]
    return f"row {table.rows[position]}" if position >= 0 else "given apart from the events"


def _check_order(table: Table, events: Events, fleet: Fleet) -> None:
    for kind, name, wrong, step, side in (
        (END, "end", ~events.last, 1, "after"),
        (START, "start", ~events.first, -1, "before"),
    ):
        wrong = wrong & (events.kind == kind)
        if wrong.any():
            marker = int(wrong.argmax())
            other, where = marker + step, _place(table, events, marker)
            system = f"system {quoted(fleet.labels[events.system[marker]])}"
            if events.position[other] < 0:
                raise DataError(
                    f"The {name} of {system} ({where}) leaves it no time under observation. "
                    f"Check {option('start')}, {option('end')} and any list of assets."
                )
            row = _place(table, events, other).capitalize()
            if events.kind[other] == kind:
                raise DataError(f"{row}: {system} has two {name}s, this and {where}. Keep one.")
            raise DataError(
                f"{row}: the event comes {side} the {name} of {system} ({where}). Correct the "
                f"time or the {name}, or remove the row."
            )


def _check_assets(events: Events, fleet: Fleet, clock: Clock) -> None:
    """An asset with no events tells something only if its time at risk is known."""
    if fleet.register_system is None:
        return
    absent = np.setdiff1d(fleet.register_system, events.system[events.position >= 0])
    for name, kind in (("end", END), ("start", START)):
        lacking = np.setdiff1d(absent, events.system[events.kind == kind])
        if kind == START:
            lacking = lacking[np.isnan(fleet.time("commissioned")[lacking]) & bool(clock.calendar)]
        if lacking.size:
            raise DataError(
                f"These assets have no events and no {name}, so their time at risk is unknown: "
                f"{quoted_list(fleet.labels[index] for index in lacking)}. Give {option(name)}, "
                f"or a column '{name}' in the list of assets."
            )


def to_ages(table: Table, events: Events, fleet: Fleet, clock: Clock) -> tuple[Events, np.ndarray]:
    """Sorted events on each system's own clock, and the date of each system's time zero."""
    zero = np.zeros(len(fleet.labels))
    first, last = events.first, events.last
    if clock.calendar:
        table.notes.append(
            f"The dates run from {iso(events.time.min())} to {iso(events.time.max())}; times are "
            f"in {clock.unit}."
        )
        zero = fleet.time("commissioned").copy()
        if (early := events.time < zero[events.system]).any():
            index = int(early.argmax())
            raise DataError(
                f"System {quoted(fleet.labels[events.system[index]])} was commissioned on "
                f"{iso(zero[events.system[index]])}, after its event or start of "
                f"{iso(events.time[index])} ({_place(table, events, index)}). Correct one of them."
            )
        opening = first & np.isnan(zero[events.system])
        zero[events.system[opening]] = events.time[opening]
        events = dataclasses.replace(events, time=(events.time - zero[events.system]) / clock.scale)
        events = _spend_first_events(table, events, opening & (events.kind != START))
    if (open_ended := last & events.is_work).any() and (clock.calendar or END in events.kind):
        table.notes.append(
            f"With no end given, observation stops at the last event for "
            f"{counted(open_ended.sum(), 'system')}. If they ran on, give {option('end')}."
        )
    kind = np.where(last & (events.kind == CHECKPOINT), np.int8(END), events.kind)
    from_new = (kind == START) & (events.time == 0)
    kind[from_new & last] = END
    if late := np.sum(first & (kind <= RESUME) & ~from_new):
        table.notes.append(f"Observation begins after time zero for {counted(late, 'system')}.")
    return dataclasses.replace(events, kind=kind)[~from_new | last], zero


def _spend_first_events(table: Table, events: Events, opening: np.ndarray) -> Events:
    """With no start date, the first event is time zero, and so cannot be a failure as well."""
    if not opening.any():
        return events
    spent = np.isin(events.system, events.system[opening]) & (events.time == 0) & events.is_work
    if not events.time.any():
        raise DataError(
            "No system has two different dates, so there is no running time. Give the date on "
            f"which the systems were new with {option('start')}."
        )
    rows = table.rows[events.position[spent | opening]]
    table.notes.append(
        f"With no start date, the first event is time zero for {counted(opening.sum(), 'system')}. "
        f"Give {option('start')} or a 'commissioned' column if the systems were new at another "
        f"date. These events are not counted: {row_list(rows)}."
    )
    return dataclasses.replace(events, kind=np.where(spent | opening, np.int8(START), events.kind))
