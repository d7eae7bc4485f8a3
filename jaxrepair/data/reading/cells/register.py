"""The list of assets, as a table with a system on each row."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxrepair.data.labels import fold
from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.lookup import find_column, find_columns, joint_key
from jaxrepair.data.reading.files.headers import usual_role
from jaxrepair.data.reading.files.sources import load_tables
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal
from jaxrepair.data.reading.wording import column_option, option, quoted, quoted_list
from jaxrepair.errors import DataError


@dataclasses.dataclass
class Register:
    """The table of assets.

    Attributes:
        column: The one that names the systems.
        names: Each row's system, in the form in which labels are compared.
    """

    table: Table
    column: str
    names: np.ndarray

    def keep(self, chosen: np.ndarray) -> None:
        self.table.remove(np.flatnonzero(~chosen))
        self.names = self.names[chosen]


def load_register(log: Table, roles: Roles, options: Options) -> Register | None:
    for name in ("assets", "fleet_size"):
        if getattr(options, name) is not None and "system" not in roles:
            raise Refusal(
                f"{option(name)} needs a system column: {column_option('system')}.",
                onward={name: None},
            )
    if options.assets is None:
        return None
    try:
        sources = log.sources(roles["system"])
        table = _load(options.assets, roles["system"], sources, options)
        column = _system_column(table, roles["system"], sources, options)
        index, labels = table.labels(column)
        table.refuse(index < 0, column, "names no system. Fill it in or remove the row.")
    except DataError as error:
        raise in_register(error) from error
    log.cautions += [
        each._replace(text=f"In the list of assets: {each.text}") for each in table.cautions
    ]
    return Register(table, column, np.array([fold(str(label)) for label in labels], object)[index])


def in_register(error: DataError) -> Refusal:
    return Refusal(f"In {option('assets')}: {error}", onward={"assets": None})


def _load(assets: Any, system_column: str, sources: list[str], options: Options) -> Table:
    is_table = isinstance(assets, str | os.PathLike | Mapping) or hasattr(assets, "columns")
    if not is_table:
        if not isinstance(assets, Iterable):
            raise DataError(
                "give a list of names, a table or the path of a file. For the number of systems "
                f"alone, give {option('fleet_size')}."
            )
        names = (" / ".join(map(str, x)) if isinstance(x, list | tuple) else x for x in assets)
        assets = {system_column: list(names)}
    # Finding the header goes by the clock, which in a register is at most a start or an end.
    layout = Options(encoding=options.encoding, columns={"time": sources[0]})
    return load_tables(assets, layout)[0]


def _system_column(table: Table, system_column: str, sources: list[str], options: Options) -> str:
    if name := find_column(table, system_column):
        return name
    named = options.columns.get("system")
    if named is not None and (parts := find_columns(table, named)):
        return joint_key(table, parts)
    if " + " in system_column and len(sources) > 1:
        raise DataError(f"it needs all of the columns {quoted_list(sources)} to name the systems.")
    roles = {name: usual_role(name) or ("", 0) for name in table.names}
    usual = sorted((tier, name) for name, (role, tier) in roles.items() if role == "system")
    found = [*filter(None, (find_column(table, name) for name in sources)), *(x for _, x in usual)]
    if not found:
        raise DataError(
            f"none of {quoted_list(table.names)} names the systems. Put the header "
            f"{quoted(sources[0])} above them."
        )
    return found[0]
