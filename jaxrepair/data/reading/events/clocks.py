"""When each row happened: from ages, gaps, dates, or start and stop."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import pandas as pd

from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.dates import Calendar, looks_like_dates
from jaxrepair.data.reading.cells.kinds import CHECKPOINT, END, IGNORED, RESUME, RETIRED, START
from jaxrepair.data.reading.cells.numerals import read_numbers
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.files.headers import CLOCKS
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal, naming
from jaxrepair.data.reading.wording import column_option, option, quoted
from jaxrepair.data.units import MICROSECONDS, unit_named
from jaxrepair.errors import DataError

_MISSING = "leaves the time missing. Fill it in, or remove the row."


@dataclasses.dataclass
class Clock:
    """Reads every time of one data set alike: as a number, or with a calendar as a date."""

    calendar: Calendar | None
    decimal: str | None
    unit: str | None

    @classmethod
    def of(cls, table: Table, roles: Roles, options: Options, stated_unit: str | None) -> "Clock":
        role = next(role for role in CLOCKS if role in roles)
        column = table.frame[roles[role]]
        dated = role == "date" or (role != "gap" and looks_like_dates(column))
        unit = options.unit and (unit_named(options.unit) or options.unit)
        if dated or column.dtype.kind == "m":
            unit = unit or "days"
            if unit not in MICROSECONDS:
                raise DataError(
                    f"{option('unit')} is {quoted(unit)}, but for dates must be one of "
                    f"{', '.join(MICROSECONDS)}."
                )
        clock = cls(Calendar(options.date_order) if dated else None, options.decimal, unit)
        if not dated and column.dtype.kind != "m":
            clock._learn_unit(roles[role], stated_unit)
        return clock

    @property
    def scale(self) -> float:
        """What one unit measures in the values that `read` gives."""
        return MICROSECONDS[self.unit or "days"] if self.calendar else 1.0

    def read(self, table: Table, name: str, time_of_day: str | None = None) -> np.ndarray:
        """A column's times, with NaN where one is missing."""
        column = table.frame[name]
        if self.calendar:
            return self.calendar.read(table, name, time_of_day)
        if column.dtype.kind == "b":
            table.fail(0, name, "is not a time. Give numbers or dates.")
        if column.dtype.kind == "m" and self.unit in MICROSECONDS:
            lengths = column / pd.Timedelta(microseconds=MICROSECONDS[self.unit])
            values = lengths.to_numpy(float, na_value=np.nan)
        else:
            values, unit = read_numbers(table, name, self.decimal)
            self._learn_unit(name, unit)
        table.refuse(values < 0, name, "is negative. Times count from zero; correct the row.")
        return values + 0.0  # Makes -0.0 zero.

    def read_all(self, table: Table, name: str, time_of_day: str | None = None) -> np.ndarray:
        values = self.read(table, name, time_of_day)
        table.refuse(np.isnan(values), name, _MISSING)
        return values

    def read_option(self, name: str, value: Any) -> float:
        table = Table(pd.DataFrame({name: [str(value)]}), np.array([1]), separator=",")
        try:
            return float(dataclasses.replace(self, decimal=".").read_all(table, name)[0])
        except DataError as error:
            wanted = "a date such as 2024-01-31" if self.calendar else "a number of zero or more"
            raise DataError(
                f"{option(name)} is {quoted(value)}, but for these data must be {wanted}."
            ) from error

    def _learn_unit(self, name: str, unit: str | None) -> None:
        if unit and self.unit and unit != self.unit:
            raise DataError(
                f"The column {quoted(name)} is in {unit}, but the unit is given as "
                f"{quoted(self.unit)}. Numbers are not converted: make the header, the cells and "
                f"{option('unit')} agree."
            )
        self.unit = self.unit or unit


def place_events(
    table: Table, roles: Roles, options: Options, clock: Clock, system: np.ndarray, kind: np.ndarray
) -> tuple[Events, np.ndarray | None]:
    """The events at their times, and each row's gap if the table states it."""
    position = np.arange(kind.size, dtype=np.int32)
    for role in ("gap", "count"):
        if role in roles and table.merged.intersection(table.sources(roles[role])):
            raise DataError(
                f"The column {quoted(roles[role])} has merged cells, which would count once for "
                f"each row. Give every row its own {role}."
            )
    retiring = kind == RETIRED
    kind = np.where(retiring, np.int8(END), kind) if retiring.any() else kind
    events = Events(system, np.zeros(kind.size), kind, position, np.zeros(kind.size, np.int32))
    if "stop" in roles:
        return _from_spans(table, roles, options, clock, events, retiring), None
    if "gap" in roles:
        return _from_gaps(table, roles, clock, events)
    name = roles.get("time") or roles["date"]
    time = clock.read_all(table, name, roles.get("time_of_day"))
    return dataclasses.replace(events, time=time), None


def agrees(gap: np.ndarray, events: Events) -> np.ndarray:
    """Whether each gap is the step in time before its event, but for rounding."""
    return np.abs(gap - events.step) <= 8 * np.finfo(float).eps * events.time


def _from_gaps(
    table: Table, roles: Roles, clock: Clock, events: Events
) -> tuple[Events, np.ndarray | None]:
    events = events.by_system()
    name = roles["gap"]
    if "time" in roles:
        time = clock.read_all(table, roles["time"])[events.position]
        events = dataclasses.replace(events, time=time)
        gaps = read_numbers(table, name, clock.decimal)[0]
        if not np.all(agrees(gaps[events.position], events) & (gaps[events.position] >= 0)):
            table.notes.append(f"Used {quoted(roles['time'])} as the clock, not {quoted(name)}.")
            return events[np.argsort(events.position)], None
    else:
        gaps = clock.read_all(table, name)
        time = gaps[events.position]
        # One sum over the whole fleet would cost the later systems their precision.
        with np.errstate(over="ignore"):
            for begin, stop in itertools.pairwise([*np.flatnonzero(events.first), time.size]):
                np.add.accumulate(time[begin:stop], out=time[begin:stop])
        if np.isinf(time).any():
            table.fail(events.position[np.isinf(time).argmax()], name, "is too large to add up.")
    tick = np.cumsum(gaps[events.position] > 0, dtype=np.int32)
    return dataclasses.replace(events, time=time, tick=tick), gaps


def _from_spans(
    table: Table, roles: Roles, options: Options, clock: Clock, events: Events, retiring: np.ndarray
) -> Events:
    """Each row is a span of observed running, and its event is at the stop."""
    start, stop = _read_spans(table, roles, clock)
    stated = options.convention or "start" in options.columns or "count" in roles
    if not stated:
        _refuse_stops(roles, options, clock, events, start, stop)
    table.refuse(np.isnan(stop), roles["stop"], _MISSING)
    table.refuse(stop < start, roles["stop"], "is before the row's start. Correct one of them.")
    table.refuse(
        events.kind <= RESUME,
        roles.get("event", ""),
        "cannot close a row that has a start and a stop. Use failure, pm or end.",
    )
    if options.convention == "surpyval":
        # There an exact time is written as a span of no length.
        return _from_surpyval_spans(table, roles, dataclasses.replace(events, time=stop), start)
    order = np.lexsort((events.kind, start, stop, events.system))
    events, start = dataclasses.replace(events, time=stop)[order], start[order]
    first, previous = events.first, np.roll(events.time, 1)
    repeated = events.tied & (start == np.roll(start, 1))
    overlap = ~first & (start < previous) & ~(repeated & (options.duplicates == "drop"))
    hole = ~first & (start > previous)
    if overlap.any():
        at = overlap.argmax()
        remedy = (
            f"Drop repeats with {option('duplicates', 'drop')}"
            if repeated[at]
            else "One system's rows may not overlap; correct them. If they are outages, give "
            + _as_options(_as_stops(roles, options, clock))
        )
        problem = f"is before the stop of {table.cite(events.position[at - 1])}. {remedy}."
        choices = [{"duplicates": "drop"}] if repeated[at] else []
        table.fail(events.position[overlap], roles["start"], problem, choices)
    if (early := retiring[events.position] & ~events.last).any():
        problem = "is not the system's last row. Nothing follows a retirement; correct one of them."
        table.fail(events.position[early], roles["event"], problem)
    if hole.any():
        rows = table.cite(events.position[hole])
        table.notes.append(f"The system aged but was not observed before the start of {rows}.")
    kind = np.where(events.kind >= CHECKPOINT, np.where(events.last, END, CHECKPOINT), events.kind)
    if (ignored := events.kind == IGNORED).any():
        rows = table.cite(events.position[ignored])
        table.notes.append(f"Kept the running time but ignored the event of {rows}.")
    spans = dataclasses.replace(events, kind=kind.astype(np.int8))
    spans = spans.adding(events.system[first], start[first], START)
    return spans.adding(events.system[hole], start[hole], RESUME)


def _read_spans(table: Table, roles: Roles, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """Either column may be the one that settles the order of day and month."""
    try:
        start = clock.read_all(table, roles["start"])
    except DataError:
        stop = clock.read(table, roles["stop"])
        return clock.read_all(table, roles["start"]), stop
    return start, clock.read(table, roles["stop"])


def _refuse_stops(
    roles: Roles,
    options: Options,
    clock: Clock,
    events: Events,
    start: np.ndarray,
    stop: np.ndarray,
) -> None:
    """An outage log has the same two columns, but its spans are the times of standing still."""
    closed = np.flatnonzero(stop >= start)
    order = closed[np.lexsort((start[closed], stop[closed], events.system[closed]))]
    start, stop, later = start[order], stop[order], np.diff(events.system[order], prepend=-1) == 0
    apart = start - np.roll(stop, 1)
    repeated = (stop == np.roll(stop, 1)) & (start == np.roll(start, 1))
    overlap = later & (apart < 0) & ~(repeated & (options.duplicates == "drop"))
    hole = later & (apart > 0)
    # Two orders for one job may overlap, but seldom do.
    are_apart = hole.sum() == np.sum(later & ~overlap) and overlap.sum() * 4 <= hole.sum()
    if are_apart and np.sum(apart[hole]) > np.sum(stop - start):
        name, stops = roles["start"], _as_stops(roles, options, clock)
        raise Refusal(
            "The spans from start to stop never meet and cover little of the time, so they look "
            "like outages or repair jobs, not running time. If so, give "
            f"{_as_options(stops)}. If they are running "
            f"time, confirm it with {column_option('start', name)}.",
            choices=[naming(**stops), naming(start=name)],
            evident=True,
        )


def _as_stops(roles: Roles, options: Options, clock: Clock) -> Roles:
    """The roles under which the spans are the stops."""
    stops = {"date" if clock.calendar else "time": roles["start"]}
    return stops if options.columns.get("downtime") else stops | {"restored": roles["stop"]}


def _as_options(roles: Roles) -> str:
    return " and ".join(column_option(role, name) for role, name in roles.items())


def _from_surpyval_spans(table: Table, roles: Roles, events: Events, start: np.ndarray) -> Events:
    events = events.sorted()
    start = start[events.position]
    previous = np.where(events.first, 0.0, np.roll(events.time, 1))
    counts = events.kind == CHECKPOINT
    wrong = np.where(counts, start < previous, start != events.time)
    if wrong.any():
        problem = "overlaps another row, or spans time without being a count (c = 2). Correct it."
        table.fail(events.position[wrong.argmax()], roles["start"], problem)
    late = counts & (start > previous)
    for kind, chosen in ((START, late & events.first), (RESUME, late & ~events.first)):
        events = events.adding(events.system[: start.size][chosen], start[chosen], kind)
    return events
