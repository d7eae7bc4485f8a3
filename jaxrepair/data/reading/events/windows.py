"""When each system was new, and from when to when it was observed."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrepair._display import counted, number
from jaxrepair.data.reading.cells.dates import iso
from jaxrepair.data.reading.cells.kinds import CHECKPOINT, END, RESUME, START
from jaxrepair.data.reading.events.clocks import Clock
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.events.fleets import Fleet
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal
from jaxrepair.data.reading.wording import option, quoted, quoted_list
from jaxrepair.data.units import DAY
from jaxrepair.errors import DataError


class Given(NamedTuple):
    """For each system of the fleet, what was settled about its time under observation.

    Attributes:
        start: Whether its start was given in any way, or is its first event.
        common_end: Whether it took its end from the option `end`.
        retired: Whether it left service for good.
    """

    start: np.ndarray
    common_end: np.ndarray
    retired: np.ndarray


def join_windows(table: Table, events: Events, retiring: np.ndarray) -> Events:
    """Where a system's end is followed by another start, it aged unobserved in between."""
    again = (events.kind == START) & ~events.first
    if not again.any():
        return events
    ends = (events.kind == END) & ~(retiring[events.position] & (events.position >= 0))
    resumes = again & np.roll(ends, 1)
    # At one instant a start sorts before an end, so windows that touch are in the wrong order.
    instant = np.cumsum(~events.tied)
    touches = again & ~resumes & np.isin(instant, instant[ends])
    closes = np.roll(resumes, -1) | (ends & np.isin(instant, instant[touches]))
    if resumes.any():
        rows = table.cite(events.position[resumes])
        table.notes.append(f"The system aged unobserved between an end and the start in {rows}.")
    kind = np.where(resumes, RESUME, np.where(closes, CHECKPOINT, events.kind))
    return events.of_kind(kind)[~touches]


def add_windows(
    table: Table, events: Events, fleet: Fleet, clock: Clock, options: Options, retiring: np.ndarray
) -> tuple[Events, Given]:
    """Give sorted events the starts and ends that they lack, and check their order."""
    logged, size = events.time.size, len(fleet.labels)
    retired, common_end = np.zeros(size, bool), np.zeros(size, bool)
    retired[list(fleet.retired)] = True
    if retiring.any():
        retired[events.system[retiring[events.position] & (events.position >= 0)]] = True
    for name, kind in (("start", START), ("end", END)):
        lacking = np.ones(size, bool)
        lacking[events.system[events.kind == kind]] = False
        times = fleet.time(name)
        common = _common_time(events, clock, name, getattr(options, name))
        if kind == END:
            # A retirement that is planned for after the log closes is none yet.
            leaving = fleet.time("retired")
            closing = np.inf if common is None or str(options.end).lower() == "last" else common
            leaving = np.where(leaving > closing, np.nan, leaving)
            times, retired = np.fmin(times, leaving), retired | ~np.isnan(leaving)
            # One that is retired at no stated time stopped at its last row.
            if (untimed := retired & lacking & np.isnan(times)).any():
                times = np.where(untimed, _latest(events, size), times)
        if common is not None:
            takers = lacking & np.isnan(times)
            times = np.where(takers, common, times)
            if kind == START:  # An asset installed later cannot have been observed before that.
                times = np.where(takers, np.fmax(times, fleet.time("commissioned")), times)
            else:
                common_end = takers
            shown = iso(common) if clock.calendar else number(common, 10)
            whose = counted(takers.sum(), "system")
            table.notes.append(f"Took {shown} as the {name} where none was given ({whose}).")
        chosen = np.flatnonzero(lacking & ~np.isnan(times))
        if kind == START:
            from_first_event = np.isnan(fleet.time("commissioned")) & bool(clock.calendar)
            started = ~lacking | ~np.isnan(times) | from_first_event
        elif clock.calendar and chosen.size:
            # An end date includes its day.
            latest = _latest(events, size)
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
    return events[~only | (has_zero & (events.kind == END))], Given(started, common_end, retired)


def _common_time(events: Events, clock: Clock, name: str, value: Any) -> float | None:
    word = str(value).lower() if name == "end" else None
    if value is None or word == "own":
        return None
    return float(events.time.max()) if word == "last" else clock.read_option(name, value)


def _latest(events: Events, size: int) -> np.ndarray:
    latest = np.full(size, np.nan)
    latest[events.system] = -np.inf
    with np.errstate(invalid="ignore"):
        np.maximum.at(latest, events.system, events.time)
    return latest


def _place(table: Table, events: Events, index: int) -> str:
    position = events.position[index]
    return table.cite(position) if position >= 0 else "given apart from the events"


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
            beyond = events.position[_beyond(events, wrong, step)]
            row = table.place(events.position[other])
            row += f" (and {counted(beyond.size - 1, 'more row')})" if beyond.size > 1 else ""
            raise Refusal(
                f"{row}: {system} has two {name}s, this and {where}. Keep one."
                if events.kind[other] == kind
                else f"{row}: the event comes {side} the {name} of {system} ({where}). Correct "
                f"the time or the {name}, or remove the row.",
                rows=table.rows[beyond],
            )


def _beyond(events: Events, markers: np.ndarray, step: int) -> np.ndarray:
    """The table's rows that lie after (step 1) or before (-1) a marker of their own system."""
    passed = pd.Series(markers[::step]).groupby(events.system[::step]).cumsum().to_numpy()[::step]
    return (passed > markers) & (events.position >= 0)


def _check_assets(events: Events, fleet: Fleet, clock: Clock) -> None:
    """An asset with no events tells something only if its time at risk is known."""
    if fleet.register_system is None and not fleet.unnamed:
        return
    listed = np.arange(len(fleet.labels) - fleet.unnamed, len(fleet.labels))
    if fleet.register_system is not None:
        listed = np.append(fleet.register_system, listed)
    absent = np.setdiff1d(listed, events.system[events.position >= 0])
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


def to_ages(
    table: Table, events: Events, fleet: Fleet, clock: Clock, options: Options
) -> tuple[Events, np.ndarray]:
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
            raise Refusal(
                f"System {quoted(fleet.labels[events.system[index]])} was commissioned on "
                f"{iso(zero[events.system[index]])}, after its event or start of "
                f"{iso(events.time[index])} ({_place(table, events, index)}). Correct one of them.",
                rows=table.rows[events.position[early & (events.position >= 0)]],
            )
        opening = first & np.isnan(zero[events.system])
        zero[events.system[opening]] = events.time[opening]
        events = dataclasses.replace(events, time=(events.time - zero[events.system]) / clock.scale)
        events = _spend_first_events(table, events, opening & (events.kind != START))
    # A fleet's missing ends are questioned once it is read.
    if clock.calendar and first.sum() == 1 and events.is_work[-1] and options.end is None:
        table.notes.append(
            f"With no end given, observation stops at the last event. If the system ran on, give "
            f"{option('end')}."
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
    rows = table.cite(events.position[spent | opening])
    table.notes.append(
        f"With no start date, the first event is time zero for {counted(opening.sum(), 'system')}. "
        f"Give {option('start')} or a 'commissioned' column if the systems were new at another "
        f"date. These events are not counted: {rows}."
    )
    return dataclasses.replace(events, kind=np.where(spent | opening, np.int8(START), events.kind))
