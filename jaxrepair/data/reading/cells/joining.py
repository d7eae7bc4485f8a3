"""One table from all the files of a log, whose columns may be named and ordered differently."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrepair._display import counted
from jaxrepair.data.reading.cells.columns import Roles, assign_roles, complete_roles
from jaxrepair.data.reading.cells.lookup import find_columns
from jaxrepair.data.reading.cells.resemblance import evident_option
from jaxrepair.data.reading.files.headers import CLOCKS, key, words
from jaxrepair.data.reading.files.other_rows import remove_other_rows
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal, within
from jaxrepair.data.reading.wording import column_option, quoted, quoted_list
from jaxrepair.data.text import TEXT
from jaxrepair.errors import DataError


class Log(NamedTuple):
    """A table of events, the role of its columns, and the unit that its header states."""

    table: Table
    roles: Roles
    unit: str | None


def join(tables: list[Table], options: Options) -> Log:
    if len(tables) == 1:
        return _prepare(tables[0], options)
    logs = _prepare_each(tables, options)
    named = [log.table.sources(log.roles["system"])[0] for log in logs if "system" in log.roles]
    if 0 < len(named) < len(logs) and "system" not in options.columns:
        # A short file may not show that a column names systems, where a long one does.
        columns = {**options.columns, "system": named[0]}
        logs = _prepare_each(tables, dataclasses.replace(options, columns=columns))
    _check_alike(logs)
    _label_the_rest(logs, options)
    table = _stacked([log.table for log in logs])
    roles = {
        role: _united(table, logs, role)
        for role in dict.fromkeys(role for log in logs for role in log.roles)
    }
    if "gap" in roles and "time" not in roles:
        table.notes.append("A system's gaps run on from one file to the next, in the order given.")
    return Log(table, roles, next((log.unit for log in logs if log.unit), None))


def _prepare_each(tables: list[Table], options: Options) -> list[Log]:
    logs = []
    for table in tables:
        try:
            logs.append(_prepare(table.copy(), _for_one_of_several(table, tables, options)))
        except DataError as error:
            raise within(table.origins[0].name, error) from error
    return logs


def _prepare(table: Table, options: Options) -> Log:
    label = table.origins[0].label
    if label is not None:
        options = dataclasses.replace(options, columns={**options.columns, "event": None})
    roles = assign_roles(table, options)
    log = Log(table, roles, remove_other_rows(table, roles))
    complete_roles(table, roles, options)
    if label is not None:
        _label(log, label)
    return log


def _label(log: Log, label: str) -> None:
    cells = pd.Categorical.from_codes(np.zeros(log.table.rows.size, np.int8), [label])
    log.roles["event"] = log.table.derive("label", pd.Series(cells), ())
    log.table.notes.append(f"Every row has the label {quoted(label)}.")


def _for_one_of_several(table: Table, tables: list[Table], options: Options) -> Options:
    """A column that the user named may be in only some files, and go by a usual name in others."""
    columns = {
        role: name
        for role, name in options.columns.items()
        if name is None
        or find_columns(table, name)
        or not any(find_columns(other, name) for other in tables)
    }
    return dataclasses.replace(options, columns=columns)


def _check_alike(logs: list[Log]) -> None:
    def name(log: Log) -> str:
        return log.table.origins[0].name

    def clock(log: Log) -> str:
        return " and ".join(role for role in (*CLOCKS, "time_of_day") if role in log.roles)

    first = logs[0]
    for log in logs[1:]:
        if clock(log) != clock(first):
            raise DataError(
                f"The clock of {name(first)} is the {clock(first)}, but that of {name(log)} is "
                f"the {clock(log)}. The files of one log need the same kind of clock."
            )
    for role in ("system", "count"):
        having, lacking = ([x for x in logs if (role in x.roles) == has] for has in (True, False))
        if having and lacking and (role == "system" or any("event" not in x.roles for x in logs)):
            raise DataError(
                f"{name(having[0])} has a {role} column, but {name(lacking[0])} has none among "
                f"{quoted_list(lacking[0].table.names)}. Name it with {column_option(role)}."
            )
    if len(units := {log.unit: name(log) for log in logs if log.unit}) > 1:
        stated = " and ".join(f"{file} is in {unit}" for unit, file in units.items())
        raise DataError(f"{stated}. Numbers are not converted, so give all files one unit.")
    if clock(first) == "gap" and len({log.table.origins[0].label for log in logs}) > 1:
        raise DataError(
            "Gaps do not say how the events of one file fall between those of another. Give "
            "ages or dates, or put all events in one file."
        )


def _label_the_rest(logs: list[Log], options: Options) -> None:
    """Yearly lists of failures need no label, but a list of services must not pass as one."""
    bare = [log for log in logs if "event" not in log.roles]
    settled = options.all_failures or options.columns.get("event", "") is None
    names = [log.table.origins[0].name for log in bare]
    if bare and not settled and (len(bare) < len(logs) or any(map(_names_other_work, names))):
        raise Refusal(
            f"Nothing says what happened in the rows of {quoted_list(names)}. Give each such file "
            f"a label, such as pm or failure, as in [(source, 'pm'), ...] ({names[-1]}=pm), "
            f"or name its column with {column_option('event')}.",
            onward={"failures": "all"},
        )
    for log in bare if len(bare) < len(logs) else ():
        _label(log, "failure")


def _names_other_work(file: str) -> bool:
    return any(
        word.startswith(("maint", "inspect")) or evident_option(word.rstrip("s")) == "planned"
        for word in words(file)
    )


def _stacked(tables: list[Table]) -> Table:
    """Columns whose names differ only in case or punctuation are one."""
    spelling: dict[str, str] = {}
    own = [
        {
            spelling.setdefault(key(name), name): name
            for name in each.names
            if name not in each.derived
        }
        for each in tables
    ]
    columns = {
        name: _stack(tables, [names.get(name) for names in own]) for name in spelling.values()
    }
    origins = [
        each.origins[0]._replace(absent=frozenset(columns.keys() - names))
        for each, names in zip(tables, own, strict=True)
    ]
    table = Table(
        pd.DataFrame(columns, copy=False),
        np.concatenate([each.rows for each in tables]),
        separator="," if all(each.separator == "," for each in tables) else None,
        repeated=frozenset(name for each in tables for name in each.repeated),
        origins=tuple(origins),
        merged=frozenset(name for each in tables for name in each.merged),
    )
    sizes = (f"{each.origins[0].name} ({counted(each.rows.size, 'row')})" for each in tables)
    table.notes.append(f"Read as one log: {', '.join(sizes)}.")
    for each in tables:
        place = f"In {each.origins[0].name}: "
        table.notes += [place + note for note in each.notes]
        table.cautions += [one._replace(text=place + one.text) for one in each.cautions]
    return table


def _united(table: Table, logs: list[Log], role: str) -> str:
    """The column that holds each file's cells for a role."""
    names = [log.roles.get(role) for log in logs]
    spelling = {key(name): name for name in table.names if name not in table.derived}
    sources = dict.fromkeys(
        spelling[key(source)]
        for log, name in zip(logs, names, strict=True)
        for source in (log.table.sources(name) if name else ())
    )
    plain = all(
        name and name not in log.table.derived for log, name in zip(logs, names, strict=True)
    )
    if plain and len(sources) == 1:
        return next(iter(sources))
    cells = _stack([log.table for log in logs], names)
    shown = dict.fromkeys(name.strip() for name in names if name)
    return table.derive(" or ".join(shown), cells, list(sources))


def _stack(tables: list[Table], names: list[str | None]) -> pd.Series:
    parts = [each.frame[name] if name else None for each, name in zip(tables, names, strict=True)]
    present = [part for part in parts if part is not None]
    kinds = {part.dtype.kind for part in present}
    one_type = len({str(part.dtype) for part in present}) == 1 and kinds != {"O"}
    if len(present) == len(parts) and (one_type or kinds == {"i", "f"}):
        return pd.concat(present, ignore_index=True)
    texts = [
        pd.Series("", index=range(each.rows.size), dtype=TEXT) if part is None else _spelled(part)
        for each, part in zip(tables, parts, strict=True)
    ]
    return pd.concat(texts, ignore_index=True)


def _spelled(cells: pd.Series) -> pd.Series:
    if cells.dtype.kind != "f":
        return as_text(cells)
    # A fourth decimal keeps 1.234 from looking like grouped thousands, and 7.0 is the id 7.
    text = as_text(cells)
    return text.mask(text.str.contains(r"\.\d{3}$"), text + "0").str.removesuffix(".0")
