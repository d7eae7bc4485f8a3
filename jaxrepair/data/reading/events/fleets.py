"""The systems: their labels, and those that only a list of assets knows."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxrepair._display import counted, printable
from jaxrepair.data.labels import MISSING_WORDS, fold
from jaxrepair.data.reading.cells.columns import Roles, unused_columns
from jaxrepair.data.reading.cells.dates import looks_like_dates
from jaxrepair.data.reading.cells.flags import yes_no
from jaxrepair.data.reading.cells.register import Register, in_register
from jaxrepair.data.reading.cells.resemblance import is_retirement
from jaxrepair.data.reading.events.clocks import Clock
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.files.headers import key, usual_role, words
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal, naming
from jaxrepair.data.reading.wording import column_option, option, quoted, quoted_list
from jaxrepair.errors import DataError

_SPREADSHEET_ERRORS = frozenset(
    {"#N/A", "#NAME?", "#DIV/0!", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!"}
)
_VAGUE_NAMES = MISSING_WORDS | {word.upper() for word in MISSING_WORDS} | {"NaN", "None"}
_REGISTER_NAMES = {
    "start": "start", "startdate": "start", "end": "end", "enddate": "end", "stop": "end",
}  # fmt: skip
_EXACT_FLOATS = 2.0**53


@dataclasses.dataclass
class Fleet:
    """The systems' labels, and what is known of each apart from its events.

    Attributes:
        times: By "commissioned", "start", "end" and "retired", a time for each system, or NaN.
        register: The table of assets, if one was given.
        register_system: The system of each of its rows.
        retired: The systems that it calls retired, with no time.
        unnamed: How many systems at the end only make up the size of the fleet.
    """

    labels: list[Any]
    times: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    register: Table | None = None
    register_system: np.ndarray | None = None
    retired: Sequence[int] = ()
    unnamed: int = 0

    def time(self, name: str) -> np.ndarray:
        known = self.times.get(name, np.empty(0))
        return np.append(known, np.full(len(self.labels) - known.size, np.nan))


def read_systems(table: Table, roles: Roles, options: Options) -> tuple[np.ndarray, list[Any]]:
    if "system" not in roles and "copies" in roles:
        table.notes.append("With no system column, each row has systems of its own.")
        return np.arange(table.rows.size, dtype=np.int32), list(range(1, table.rows.size + 1))
    if "system" not in roles:
        return np.zeros(table.rows.size, np.int32), [1]
    name = roles["system"]
    if table.frame[name].dtype.kind == "f":
        table.refuse(
            np.abs(table.frame[name].to_numpy(float, na_value=np.nan)) >= _EXACT_FLOATS,
            name,
            "is too long an id for a float, in which different ids become equal. Load the column "
            "as text or as whole numbers (Int64).",
        )
    system, labels = table.labels(name, note_variants=True)
    table.refuse(system < 0, name, "names no system. Fill it in, or remove the row.")
    if not _SPREADSHEET_ERRORS.isdisjoint(labels):
        broken = np.array([label in _SPREADSHEET_ERRORS for label in labels])
        table.refuse(broken[system], name, "is a spreadsheet error, not a system. Correct it.")
    if vague := sorted(_VAGUE_NAMES.intersection(labels)):
        table.notes.append(f"Took {quoted_list(vague)} as a system's name, not as a missing value.")
    guessed = key(name) == "id" and "system" not in options.columns and not options.convention
    if guessed and len(labels) == system.size > 1:
        raise Refusal(
            f"Every row has its own {quoted(name)}, so that may number the rows and not the "
            f"systems. Give {column_option('system')}, or {column_option('system', None)} if all "
            "rows are one system.",
            choices=[naming(system=None), naming(system=name)],
        )
    return system, labels


def check_single_system(table: Table, roles: Roles, options: Options, events: Events) -> None:
    """Refuse to pool a fleet whose system column has an unusual name."""
    if "system" in roles or "system" in options.columns or "stop" in roles or "copies" in roles:
        return
    _check_single_file(table, events)
    if np.all(np.diff(events.time) >= 0) or np.all(np.diff(events.time) <= 0):
        return
    for name in unused_columns(table, roles, options):
        group, labels = table.labels(name)
        steps = pd.Series(events.time).groupby(group[events.position]).diff()
        if 1 < len(labels) <= group.size * 2 / 3 and not (steps < 0).any():
            raise Refusal(
                f"The times start again for each {quoted(name)}, but there is no system column. "
                f"Give {column_option('system', name)}, or {column_option('system', None)} if "
                "all rows are one system.",
                choices=[naming(system=name), naming(system=None)],
                evident=True,
            )


def _check_single_file(table: Table, events: Events) -> None:
    """Files of one system divide its log by time or by the kind of event."""
    if len(table.origins) == 1 or len({origin.label for origin in table.origins}) > 1:
        return
    spans = pd.Series(events.time).groupby(table.origin_of(events.position)).agg(["min", "max"])
    spans = spans.sort_values("min").to_numpy()
    if np.any(spans[1:, 0] < spans[:-1, 1]):
        raise Refusal(
            "The files cover the same time and have no system column, so each may be a system of "
            f"its own. If so, add that column; if not, give {column_option('system', None)}.",
            choices=[naming(system=None)],
        )


def read_fleet(
    table: Table,
    roles: Roles,
    options: Options,
    clock: Clock,
    system: np.ndarray,
    labels: list[Any],
    idle: list[Any],
    register: Register | None,
    extra_copies: int,
) -> Fleet:
    """The systems with events, then the `idle` ones with only ignored rows, then other assets."""
    labels = [*labels, *idle]
    fleet = Fleet(list(labels))
    if register is not None:
        try:
            _leave_out_the_long_gone(table, register, labels, clock, options)
            _add_register(fleet, register, clock)
        except DataError as error:
            raise in_register(error) from error
        _note_register(table, fleet, len(labels))
    if options.fleet_size is not None:
        _add_unnamed(table, fleet, options.fleet_size - extra_copies)
    for role, meaning in (("commissioned", "commissioned"), ("entry", "start")):
        if role in roles and (clock.calendar or role == "entry"):
            stated = _per_system(table, roles[role], clock, system, len(fleet.labels))
            fleet.times[meaning] = np.where(np.isnan(stated), fleet.time(meaning), stated)
    if clock.calendar and "stop" in roles and options.start is not None:
        # The spans say when observation began, which leaves `start` to say when ageing did.
        known, common = fleet.time("commissioned"), clock.read_option("start", options.start)
        fleet.times["commissioned"] = np.where(np.isnan(known), common, known)
    return fleet


def _per_system(table: Table, name: str, clock: Clock, system: np.ndarray, size: int) -> np.ndarray:
    values = clock.read(table, name)
    filled = ~np.isnan(values)
    result = np.full(size, np.nan)
    result[system[filled][::-1]] = values[filled][::-1]
    table.refuse(
        filled & (values != result[system]),
        name,
        "differs from an earlier row of the same system. Give each system one value.",
    )
    return result


def _add_register(fleet: Fleet, register: Register, clock: Clock) -> None:
    table = register.table
    index, listed = table.labels(register.column)
    known = {fold(str(label)): position for position, label in enumerate(fleet.labels)}
    positions = [known.setdefault(fold(str(label)), len(known)) for label in listed]
    numbered = all(isinstance(label, int) for label in fleet.labels)
    absent = [label for label, at in zip(listed, positions, strict=True) if at >= len(fleet.labels)]
    fleet.labels += absent if numbered else map(str, absent)
    system = np.array(positions, np.int32)[index]
    fleet.register, fleet.register_system = table, system
    for column in table.own_names:
        role = (usual_role(column) or ("",))[0]
        meaning = _REGISTER_NAMES.get(key(column)) or {
            "entry": "start",
            "commissioned": role if clock.calendar else None,
        }.get(role)
        if is_retirement(column):
            untimed, timed = _retirements(table, column, clock)
            fleet.retired, meaning = system[untimed].tolist(), "retired" if timed else None
        if meaning:
            fleet.times[meaning] = _per_system(table, column, clock, system, len(fleet.labels))


def _retirements(table: Table, column: str, clock: Clock) -> tuple[np.ndarray, bool]:
    """The rows that are retired at no time on the log's clock, and whether the column has times."""
    if (answers := yes_no(table, column, strictly=True)) is not None:
        return answers == 1, False
    filled = ~as_text(table.frame[column]).str.lower().isin(MISSING_WORDS).to_numpy()
    # A date says nothing of the age, or an age of the date, but either says that it is gone.
    if "age" in words(column) if clock.calendar else looks_like_dates(table.frame[column][filled]):
        return filled, False
    return np.zeros(filled.size, bool), True


def _leave_out_the_long_gone(
    table: Table, register: Register, labels: list[Any], clock: Clock, options: Options
) -> None:
    """A list of assets often goes back further than the log."""
    for column in filter(is_retirement, register.table.own_names):
        gone, timed = _retirements(register.table, column, clock)
        if timed and clock.calendar and options.start is not None:
            gone = clock.read(register.table, column) <= clock.read_option("start", options.start)
        logged = {fold(str(label)) for label in labels}
        gone = gone & np.array([name not in logged for name in register.names], bool)
        if gone.any():
            names = as_text(register.table.frame[register.column])[gone]
            table.notes.append(
                "Left out assets with no events that were retired before the start, or at no "
                f"known time: {quoted_list(names, len(names))}."
            )
            register.keep(~gone)


def _add_unnamed(table: Table, fleet: Fleet, size: int) -> None:
    if (missing := size - len(fleet.labels)) < 0:
        raise Refusal(
            f"{option('fleet_size')} is {-missing:,} short of the systems that the data name. It "
            "counts all systems, with and without events.",
            onward={"fleet_size": None},
        )
    if missing:
        # Numbers go on from the highest, so that all labels keep one type.
        numbered = all(isinstance(label, int) for label in fleet.labels)
        first = max(fleet.labels) + 1 if numbered else 1
        taken = {fold(str(label)) for label in fleet.labels}
        names = (n if numbered else f"unnamed {n}" for n in itertools.count(first))
        added = list(itertools.islice((name for name in names if name not in taken), missing))
        fleet.labels += added
        fleet.unnamed = missing
        table.notes.append(
            f"Added {counted(missing, 'system')} with no events, from {quoted(added[0])} on, to "
            "make up the size of the fleet."
        )


def _note_register(table: Table, fleet: Fleet, logged: int) -> None:
    assert fleet.register_system is not None
    if absent := fleet.labels[logged:]:
        table.notes.append(
            f"Added {counted(len(absent), 'asset')} with no events: "
            f"{', '.join(map(printable, absent))}."
        )
    if (unlisted := np.setdiff1d(np.arange(logged), fleet.register_system)).size:
        names = quoted_list(fleet.labels[index] for index in unlisted)
        table.notes.append(f"Kept, though not in the list of assets: {names}.")
