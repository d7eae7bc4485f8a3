"""The option `where`, which chooses either whole systems or some of each system's events.

The difference matters: an asset on another site is no part of the data, but one that had no
outage of the chosen kind was at risk all the same.
"""

import dataclasses

import numpy as np

from jaxrepair._display import counted
from jaxrepair.data.labels import fold
from jaxrepair.data.reading.cells import resemblance
from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.kinds import label_key
from jaxrepair.data.reading.cells.lookup import find_column
from jaxrepair.data.reading.cells.register import Register
from jaxrepair.data.reading.cells.suspects import varies_within
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import option, quoted, quoted_list
from jaxrepair.errors import DataError


@dataclasses.dataclass(frozen=True)
class Selection:
    """Masks over the rows of the systems that are chosen.

    Attributes:
        unwanted: The rows whose events are not chosen.
        differing: Those of them that have another value, and not just an empty cell.
    """

    unwanted: np.ndarray
    differing: np.ndarray


def select(
    table: Table, roles: Roles, options: Options, register: Register | None
) -> Selection | None:
    """Remove the systems that are not chosen, from the list of assets too, and mark the events."""
    if not options.where:
        return None
    size = table.rows.size
    system, labels = table.labels(roles["system"]) if "system" in roles else (np.full(size, -1), [])
    names = np.array([*(fold(str(label)) for label in labels), ""], object)
    unwanted, differing, excluded = np.zeros(size, bool), np.zeros(size, bool), set()
    for wanted, values in options.where.items():
        name = find_column(table, wanted)
        listed = register and find_column(register.table, wanted)
        condition = f"{quoted(name or listed)} is {quoted_list(values)}"
        if name is None and not listed:
            raise DataError(
                f"There is no column {quoted(wanted)} for {option('where')}. The columns are "
                f"{quoted_list(table.own_names)}."
            )
        if register and listed:
            chosen = _matches(register.table, listed, values, table if name is None else None)[0]
            if name is None:
                excluded |= set(names[:-1]) - set(register.names[chosen])
                excluded |= set(register.names[~chosen])
                table.notes.append(f"Kept only the listed assets whose {condition}.")
                continue
        matches, index = _matches(table, name, values, table)  # type: ignore[arg-type]
        if labels and _chooses_systems(table, roles, name, system, index):  # type: ignore[arg-type]
            excluded |= set(names[:-1]) - set(names[system[matches]])
            excluded |= set(register.names[~chosen]) if register and listed else set()
            if register and table.sources(roles["system"]) == [name]:
                keys = set(map(label_key, values))
                excluded |= {each for each in register.names if label_key(each) not in keys}
            table.notes.append(f"Kept only the systems whose {condition}.")
        else:
            applies = np.array([name not in each.absent for each in table.origins])
            wrong = ~matches & applies[table.origin_of()]
            unwanted, differing = unwanted | wrong, differing | (wrong & (index >= 0))
            table.notes.append(f"Kept only the events whose {condition}, and ignored the others.")
    gone = np.array([each in excluded for each in names])[system]
    if np.all(gone | unwanted):
        raise DataError(f"No row meets all of {option('where')}. Give fewer conditions.")
    if register:
        register.keep(np.array([each not in excluded for each in register.names], bool))
    others = counted(np.unique(system[gone]).size, "other system")
    table.leave_out(np.flatnonzero(gone), others)
    return Selection(unwanted[~gone], differing[~gone])


def _matches(
    table: Table, name: str, values: tuple[str, ...], noting: Table | None
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each row has one of the values, and the index of its label."""
    index, labels = table.labels(name)
    keys, wanted = [*map(label_key, labels), ""], set(map(label_key, values))
    matches = np.array([each in wanted for each in keys])[index]
    if noting and not matches.any():
        raise DataError(
            f"No row has {quoted_list(values)} in {quoted(name)}, as {option('where')} asks. It "
            f"holds {quoted_list(labels)}."
        )
    if noting and (unmet := [value for value in values if label_key(value) not in keys]):
        noting.notes.append(f"No row has {quoted_list(unmet)} in {quoted(name)}.")
    return matches, index


def _chooses_systems(
    table: Table, roles: Roles, name: str, system: np.ndarray, index: np.ndarray
) -> bool:
    if name in table.sources(roles["system"]):
        return True
    if varies_within(system, index):
        return False
    # With about one row to a system, any column is constant in each, and only its name can tell.
    filled = index >= 0
    is_evident = filled.sum() >= 3 * np.unique(system[filled]).size
    return is_evident or not resemblance.describes_events(name)
