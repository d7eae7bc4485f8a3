"""How long each stop lasted: from a duration or a time of return, up to the end of the log."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxrepair._display import number
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.labels import MISSING_WORDS
from jaxrepair.data.merging import Details
from jaxrepair.data.reading.cells.dates import is_time_of_day
from jaxrepair.data.reading.events.clocks import Clock
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.orders.durations import OPEN_WORDS, read_durations, unit_in_header
from jaxrepair.data.reading.refusals import Refusal
from jaxrepair.data.reading.wording import column_option, option, quoted
from jaxrepair.data.units import DAY, MICROSECONDS, unit_named
from jaxrepair.errors import DataError

# An open order that has lasted this many times the longest finished one was probably never closed.
_TIMES_LONGEST_STOP = 3.0


def read_downtime(table: Table, name: str, clock: Clock, options: Options) -> Details:
    """Each row's downtime in the unit of the log, and whether its cell calls it open."""
    table, is_open = _without_open_words(table, name)
    bare, lengths = read_durations(table, name, options.decimal)
    table.refuse(
        (bare < 0) | (lengths < 0), name, "is a negative duration. Correct it, or leave it empty."
    )
    unit = options.downtime_unit or table.units.get(name) or unit_in_header(name)
    has_bare, has_lengths = np.any(bare > 0), np.any(lengths > 0)
    if np.isnan(bare).all() and np.isnan(lengths).all() and "downtime" not in options.columns:
        raise DataError("It is empty.")
    if has_bare and unit is None:
        problem = f"has no unit, though others have. Add one, or give {option('downtime_unit')}."
        table.refuse((bare > 0) & has_lengths, name, problem, _unit_choices("downtime_unit"))
        _note_the_logs_unit(table, name, clock, options)
    elif has_bare and unit != clock.unit:
        if unit not in MICROSECONDS:
            raise DataError(f"{quoted(name)} is in {unit}, but a downtime is a length of time.")
        bare = bare * MICROSECONDS[unit] / _microseconds(name, clock)
    if has_lengths:
        lengths = lengths / _microseconds(name, clock)
    if not clock.calendar:
        table.notes.append(
            "The clock is taken to stand still during a stop, as an hour meter does. If it runs "
            f"on, give each time of return with {column_option('restored')}."
        )
    return {"downtime": np.where(np.isnan(bare), lengths, bare) + 0.0, "still_down": is_open}


def read_returns(
    table: Table, name: str, hour: str | None, clock: Clock, time: np.ndarray
) -> Details:
    """The same from the times of return, whose time of day may be in the column `hour`.

    An order with no return may be open.
    """
    table = _without_open_words(table, name)[0]
    # A column that may yet be dropped must not settle the order of day and month for others.
    calendar = clock.calendar and dataclasses.replace(clock.calendar)
    clock, has_hours = dataclasses.replace(clock, calendar=calendar), bool(np.any(time % DAY))
    if calendar and is_time_of_day(table, name):
        back = _on_the_same_day(table, name, clock, time, has_hours)
    else:
        back = clock.read(table, name, hour)
    if calendar and not np.isnan(back).all():
        if has_hours and not np.nansum(back % DAY):
            problem = "has no time of day, though the stops' beginnings have. Add the times."
            table.refuse(~np.isnan(back) & (time % DAY > 0), name, problem)
        if not has_hours:
            table.notes.append(
                "The stops begin at no stated time of day, so their lengths may be up to a day off."
            )
    problem = "is a return before the stop began. Correct one of the two times."
    table.refuse(back < time, name, problem)
    return {"downtime": (back - time) / clock.scale, "still_down": np.isnan(back)}


def _on_the_same_day(
    table: Table, name: str, clock: Clock, time: np.ndarray, has_hours: bool
) -> np.ndarray:
    """Returns that are only times of day, as in a log of shifts."""
    text = as_text(table.frame[name])
    filled = ~text.str.lower().isin(MISSING_WORDS).to_numpy(bool)
    problem = "is only a time of day, but the stops begin at none. Name the duration instead."
    table.refuse(filled & (not has_hours), name, problem)
    dated = table.with_column(name, ("1970-01-01 " + text).where(filled, ""))
    back = time // DAY * DAY + clock.read(dated, name)
    if (overnight := np.flatnonzero(back < time)).size:
        table.notes.append(f"The return is taken to be on the next day: {table.cite(overnight)}.")
    return np.where(back < time, back + DAY, back)


def stops_at_zero(events: Events, zero: np.ndarray) -> np.ndarray:
    """For each system whose first order became its time zero, how long that stop lasted."""
    spent = events.is_work & (events.time == zero[events.system])
    spent &= np.isin(events.system, events.system[spent & events.first])
    lasted = np.zeros(zero.size)
    np.fmax.at(lasted, events.system[spent], events.details["downtime"][spent])
    return lasted


def closed_by_the_log(
    table: Table, data: Histories, cite: Callable[[np.ndarray], str], overhangs: np.ndarray
) -> Histories:
    """With each stop that was unfinished when observation ended cut off there, as `still_down`.

    Args:
        overhangs: The systems whose end is only the latest event of the log, and cuts off nothing.
    """
    time, system = np.asarray(data.time), np.asarray(data.system)
    downtime, marked = np.asarray(data.downtime), np.asarray(data.still_down)
    is_order = np.asarray(data.action) != NO_ACTION
    still_down, left = _are_open(data, marked, is_order), np.zeros(time.size)
    if data.includes_downtime:
        zero, day = _calendar(data)
        has_end = ~is_order[data.offsets[1:] - 1]
        latest = np.max(zero[system] + time + np.nan_to_num(downtime)) - zero
        left = (np.where(has_end, data.end, latest if day else data.end)[system] - time).clip(0)
        _doubt_long_open_orders(table, left, downtime, still_down & np.isnan(downtime), cite)
        # An end date includes its day.
        grace = (day - (zero + data.end) % day)[system] if day else 0.0
        cut = (has_end & ~overhangs)[system] & (downtime > left + grace + 1e-12 * data.end[system])
        downtime, still_down = np.where(cut, left, downtime), still_down | cut
    downtime = np.where(still_down, np.fmax(left, downtime), downtime)
    if still_down.any():
        table.notes.append(
            f"Still down at the end of the log, and so censored: {cite(still_down)}."
        )
    unknown = is_order & np.isnan(downtime)
    if data.same_stop is not None:
        unknown &= ~np.asarray(data.same_stop)
    if unknown.any():
        counts = ", and counts as running time" * data.includes_downtime
        table.notes.append(f"The downtime is unknown{counts}: {cite(unknown)}.")
    return dataclasses.replace(data, downtime=downtime, still_down=still_down)


def _are_open(data: Histories, unreturned: np.ndarray, is_order: np.ndarray) -> np.ndarray:
    """A system that stopped again had come back, and some logs give no return for any PM."""
    time, system, failed = map(np.asarray, (data.time, data.system, data.failed))
    latest = np.maximum.reduceat(np.where(is_order, time, -np.inf), data.offsets[:-1])
    is_last = is_order & (time == latest[system])
    is_open = unreturned & is_last
    for kind in (failed, is_order & ~failed):
        if 2 * np.sum(unreturned & kind & ~is_last) > max(np.sum(kind & ~is_last), 2):
            is_open &= ~kind
    return is_open


def _doubt_long_open_orders(
    table: Table,
    left: np.ndarray,
    downtime: np.ndarray,
    is_open: np.ndarray,
    cite: Callable[[np.ndarray], str],
) -> None:
    longest = np.nan_to_num(downtime).max()
    if longest and (long := is_open & (left > _TIMES_LONGEST_STOP * longest)).any():
        table.caution(
            "open-order",
            f"An order with no time of return counts as down until the log ends. In {cite(long)} "
            f"that is up to {number(left[long].max() / longest, 2)} times the longest finished "
            "stop, which lowers availability. If the order was only never closed, fill it in.",
            note=f"Open for far longer than any finished stop lasted: {cite(long)}.",
        )


def _calendar(data: Histories) -> tuple[np.ndarray, float]:
    """Each system's zero since a midnight, and the length of a day; without dates, zeros."""
    if not data.start_dates:
        return np.zeros(data.num_systems), 0.0
    zero, unit = np.array(list(data.start_dates), "M8[us]"), MICROSECONDS[data.unit or "days"]
    return (zero - zero.min().astype("M8[D]")).astype(float) / unit, DAY / unit


def _without_open_words(table: Table, name: str) -> tuple[Table, np.ndarray]:
    column = table.frame[name]
    if column.dtype.kind in "biufmM":
        return table, np.zeros(column.size, bool)
    is_open = as_text(column).str.lower().isin(OPEN_WORDS).to_numpy(bool)
    return dataclasses.replace(table, frame=table.frame.mask(pd.Series(is_open), axis=0)), is_open


def _unit_choices(name: str) -> list[dict[str, str]]:
    return [{name: unit} for unit in ("hours", "minutes", "days")]


def _note_the_logs_unit(table: Table, name: str, clock: Clock, options: Options) -> None:
    remedy = f"Give its unit, as in {option('downtime_unit', 'hours')}."
    if clock.unit and clock.unit not in MICROSECONDS and unit_named(clock.unit):
        _microseconds(name, clock)
    taken = (
        f"{quoted(name)} has no unit, and was taken to be in {clock.unit or 'that of the clock'}"
    )
    if not clock.calendar or options.unit:
        table.notes.append(f"{taken}.")
    elif "downtime" in options.columns:
        text = f"{taken}. If it is not, the downtime and the operating times are wrong. {remedy}"
        table.caution("downtime-unit", text, note=f"{taken}.")
    else:
        raise DataError(f"It has no unit. {remedy}")


def _microseconds(name: str, clock: Clock) -> float:
    """In one unit of the log."""
    if clock.unit in MICROSECONDS:
        return MICROSECONDS[clock.unit]
    if clock.unit is None:
        raise Refusal(
            f"{quoted(name)} has a unit, but the clock has none to convert it to. Give the "
            f"clock's, as in {option('unit', 'hours')}.",
            choices=_unit_choices("unit"),
        )
    raise Refusal(
        f"The clock is in {quoted(clock.unit)}, with which the downtime in {quoted(name)} cannot "
        "be compared. Use dates or operating hours as the clock, or give "
        f"{column_option('downtime', None)}.",
        choices=[{"columns": {"downtime": None}}],
    )
