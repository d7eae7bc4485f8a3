"""The systems: their labels, and those that only a list of assets knows."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxrepair._display import counted, printable
from jaxrepair.data.labels import MISSING_WORDS, fold
from jaxrepair.data.reading.cells.columns import Roles, find_column, unused_columns
from jaxrepair.data.reading.events.clocks import Clock
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.files.headers import key, usual_role
from jaxrepair.data.reading.files.sources import load_table
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import column_option, option, quoted, quoted_list
from jaxrepair.errors import DataError

_SPREADSHEET_ERRORS = frozenset(
    {"#N/A", "#NAME?", "#DIV/0!", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!"}
)
_VAGUE_NAMES = MISSING_WORDS | {word.upper() for word in MISSING_WORDS} | {"NaN", "None"}
_REGISTER_NAMES = {
    "start": ("start", "startdate"),
    "end": ("end", "enddate", "stop", "retired", "decommissioned"),
}


@dataclasses.dataclass
class Fleet:
    """The systems' labels, and what is known of each apart from its events.

    Attributes:
        times: By "commissioned", "start" and "end", a time for each system, or NaN.
        register: The table of assets, if one was given.
        register_system: The system of each of its rows.
    """

    labels: list[Any]
    times: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    register: Table | None = None
    register_system: np.ndarray | None = None

    def time(self, name: str) -> np.ndarray:
        return self.times.get(name, np.full(len(self.labels), np.nan))


def read_systems(table: Table, roles: Roles, options: Options) -> tuple[np.ndarray, list[Any]]:
    if "system" not in roles:
        return np.zeros(table.rows.size, np.int32), [1]
    name = roles["system"]
    system, labels = table.labels(name, note_variants=True)
    table.refuse(system < 0, name, "names no system. Fill in every row, merged cells too.")
    if not _SPREADSHEET_ERRORS.isdisjoint(labels):
        broken = np.array([label in _SPREADSHEET_ERRORS for label in labels])
        table.refuse(broken[system], name, "is a spreadsheet error, not a system. Correct it.")
    if vague := sorted(_VAGUE_NAMES.intersection(labels)):
        table.notes.append(f"Took {quoted_list(vague)} as a system's name, not as a missing value.")
    guessed = key(name) == "id" and "system" not in options.columns and not options.convention
    if guessed and len(labels) == system.size > 1:
        raise DataError(
            f"Every row has its own {quoted(name)}, so that may number the rows and not the "
            f"systems. Give {column_option('system')}, or {column_option('system', None)} if all "
            "rows are one system."
        )
    return system, labels


def check_single_system(table: Table, roles: Roles, options: Options, events: Events) -> None:
    """Refuse to pool a fleet whose system column has an unusual name."""
    if "system" in roles or "system" in options.columns or "stop" in roles:
        return
    if np.all(np.diff(events.time) >= 0) or np.all(np.diff(events.time) <= 0):
        return
    for name in unused_columns(table, roles, options):
        group, labels = table.labels(name)
        steps = pd.Series(events.time).groupby(group[events.position]).diff()
        if 1 < len(labels) <= group.size * 2 / 3 and not (steps < 0).any():
            raise DataError(
                f"The times start again for each {quoted(name)}, but there is no system column. "
                f"Give {column_option('system', name)}, or {column_option('system', None)} if "
                "all rows are one system."
            )


def read_fleet(
    table: Table,
    roles: Roles,
    options: Options,
    clock: Clock,
    system: np.ndarray,
    labels: list[Any],
    idle: list[Any],
) -> Fleet:
    """The systems with events, then the `idle` ones with only ignored rows, then other assets."""
    labels = [*labels, *idle]
    fleet = Fleet(list(labels))
    if options.assets is not None:
        if "system" not in roles:
            raise DataError(f"{option('assets')} needs a system column: {column_option('system')}.")
        try:
            _add_register(fleet, roles["system"], options, clock)
        except DataError as error:
            raise DataError(f"In {option('assets')}: {error}") from error
        _note_register(table, fleet, len(labels))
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


def _add_register(fleet: Fleet, system_column: str, options: Options, clock: Clock) -> None:
    register = _load_register(options.assets, system_column, options)
    roles = {name: usual_role(name) or ("", 0) for name in register.names}
    usual = sorted((tier, name) for name, (role, tier) in roles.items() if role == "system")
    name = find_column(register, system_column) or (usual[0][1] if usual else None)
    if name is None:
        raise DataError(
            f"none of {quoted_list(register.names)} names the systems. Put the header "
            f"{quoted(system_column)} above them."
        )
    index, listed = register.labels(name)
    register.refuse(index < 0, name, "names no system. Fill it in or remove the row.")
    known = {fold(str(label)): position for position, label in enumerate(fleet.labels)}
    positions = [known.setdefault(fold(str(label)), len(known)) for label in listed]
    numbered = all(isinstance(label, int) for label in fleet.labels)
    absent = [label for label, at in zip(listed, positions, strict=True) if at >= len(fleet.labels)]
    fleet.labels += absent if numbered else map(str, absent)
    system = np.array(positions, np.int32)[index]
    fleet.register, fleet.register_system = register, system
    for column, (role, _) in roles.items():
        meaning = next(
            (use for use, names in _REGISTER_NAMES.items() if key(column) in names), None
        )
        meaning = meaning or {
            "entry": "start",
            "commissioned": role if clock.calendar else None,
        }.get(role)
        if meaning:
            fleet.times[meaning] = _per_system(register, column, clock, system, len(fleet.labels))


def _load_register(assets: Any, system_column: str, options: Options) -> Table:
    is_table = isinstance(assets, str | os.PathLike | Mapping) or hasattr(assets, "columns")
    if not is_table:
        if not isinstance(assets, Iterable):
            raise DataError("give a list of names, a table or the path of a file.")
        assets = {system_column: list(assets)}
    # Finding the header goes by the clock, which in a register is at most a start or an end.
    layout = Options(encoding=options.encoding, columns={"time": system_column})
    return load_table(assets, layout)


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
