"""The labels of parts, and the group of each system."""

import numpy as np

from jaxrepair._display import counted
from jaxrepair.data.histories import NO_GROUP, NO_MODE
from jaxrepair.data.labels import MISSING_WORDS, fold
from jaxrepair.data.reading.cells.lookup import find_column
from jaxrepair.data.reading.cells.offers import offers
from jaxrepair.data.reading.events.fleets import Fleet
from jaxrepair.data.reading.files.headers import key
from jaxrepair.data.reading.files.table import Table, renumber
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import quoted, quoted_list
from jaxrepair.errors import DataError

# A table, its column of groups, and the system of each of its rows.
_Source = tuple[Table, str, np.ndarray]


def read_labels(
    table: Table, name: str, *, note_variants: bool = False
) -> tuple[np.ndarray, list[str]]:
    """As `Table.labels`, with N/A and its like as blanks."""
    index, labels = table.labels(name, note_variants=note_variants)
    known = np.array([*(fold(str(label)) not in MISSING_WORDS for label in labels), False])
    index, used = renumber(np.where(known[index], index, np.int32(NO_MODE)))
    return index, [str(labels[at]) for at in used]


def read_groups(
    table: Table, column: str | None, system: np.ndarray, fleet: Fleet, options: Options
) -> list[str] | None:
    """From the log's `column`, and for the systems of which it says nothing from the assets."""
    sources = [] if column is None else [(table, column, system)]
    sources += _in_the_register(fleet, options.columns.get("group", column), options)
    is_named = options.columns.get("group") is not None
    if not sources:
        if is_named:
            raise DataError(
                "Neither the log nor the list of assets has a column "
                f"{quoted(options.columns['group'])} to use as the group. The log's columns are "
                f"{quoted_list(table.own_names)}."
            )
        return None
    name = sources[0][1]
    try:
        groups = _groups(sources, len(fleet.labels))
    except DataError:
        if is_named:
            raise
        return None
    distinct = len(set(groups) - {NO_GROUP})
    if not is_named and (key(name) != "group" or not distinct):
        if not 1 < distinct < len(groups):
            return None
        table.notes.append(f"Read the column {quoted(name)} as the group.")
    if blank := [x for x, group in zip(fleet.labels, groups, strict=True) if group == NO_GROUP]:
        table.notes.append(
            f"{counted(len(blank), 'system')} with nothing in {quoted(name)} went into the "
            f"group {quoted(NO_GROUP)}: {quoted_list(blank)}."
        )
    return groups


def _in_the_register(fleet: Fleet, wanted: str | None, options: Options) -> list[_Source]:
    if fleet.register is None or fleet.register_system is None:
        return []
    if wanted is None and "group" not in options.columns:
        covariates = set(map(key, options.covariates))
        unused = [name for name in fleet.register.own_names if key(name) not in covariates]
        wanted = offers(unused, []).get("group")
    try:
        name = None if wanted is None else find_column(fleet.register, wanted)
    except DataError:  # Two columns have that name.
        if "group" in options.columns:
            raise
        return []
    return [] if name is None else [(fleet.register, name, fleet.register_system)]


def _groups(sources: list[_Source], size: int) -> list[str]:
    groups, spellings = np.full(size, -1), dict[str, tuple[int, str]]()
    for table, name, system in sources:
        index, labels = read_labels(table, name)
        codes = [spellings.setdefault(fold(label), (len(spellings), label))[0] for label in labels]
        index = np.array([*codes, -1])[index]
        fresh = (index >= 0) & (groups[system] < 0)
        groups[system[fresh][::-1]] = index[fresh][::-1]
        table.refuse(
            (index >= 0) & (index != groups[system]),
            name,
            "differs from the group that the same system has in another row. Give each system one "
            "group, or add this column to those that name the system.",
        )
    names = [*(label for _, label in spellings.values()), NO_GROUP]
    return [names[index] for index in groups.tolist()]
