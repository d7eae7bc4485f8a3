"""The rows under a header that are not events: units, repeated headers, totals and footers."""

import re

import numpy as np
import pandas as pd

from jaxrepair.data.labels import fold
from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.offers import OFFERED
from jaxrepair.data.reading.files.headers import CLOCKS, header_unit
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.units import unit_named
from jaxrepair.errors import DataError

_TOTAL = re.compile(r"(grand |sub ?)?(totals?|sum|average|mean):?")
_FOOTER = re.compile(
    r"```|(end of|printed|generated|exported|page|source:) .*|\d+ (rows|records).*"
)
_DATE_FORMAT = re.compile(r"[(\[]?(date|[dmy]{1,4}([-/.][dmy]{1,4}){2}[ hms:]*)[)\]]?")


def remove_other_rows(table: Table, roles: Roles) -> str | None:
    """Leave them out, with a note. Gives the unit that the header states for the clock."""
    name = next(roles[role] for role in CLOCKS if role in roles)
    unit = None if "date" in roles else header_unit(name)
    if pd.api.types.is_string_dtype(table.frame[name].dtype):
        table.leave_out(np.flatnonzero(table.frame[name] == name), "repeats of the header")
    if not table.rows.size:
        raise DataError("The data hold only headers. They need a row per event.")
    if table.rows.size > 1 and _is_units(cells := _cells(table, 0), roles, name):
        table.leave_out(np.array([0]), "the units under the header")
        table.units = {each: found for each in cells if (found := unit_named(cells[each]))}
        unit = table.units.get(name, unit)
    while table.rows.size > 1 and _is_closing(table, roles):
        table.leave_out(np.array([table.rows.size - 1]), "totals or a footer")
    return unit


def _cells(table: Table, position: int) -> dict[str, str]:
    # Cell by cell, since a row of categorical columns would first unite all their categories.
    row = pd.Series([column.iloc[position] for _, column in table.frame.items()], dtype=object)
    return dict(zip(table.names, map(fold, as_text(row)), strict=True))


def _is_units(cells: dict[str, str], roles: Roles, clock: str) -> bool:
    if unit_named(cells[clock]) or _DATE_FORMAT.fullmatch(cells[clock]):
        return True
    if len(cells) == 1:
        return False
    # With nothing under the clock, it takes a row of only bracketed words and symbols such as $.
    strict = {name for role, name in roles.items() if role not in OFFERED}
    return all(
        re.fullmatch(r"-?|[(\[]\D*[)\]]", cell)
        or unit_named(cell)
        or (name not in strict and re.fullmatch(r"\D{1,5}", cell))
        for name, cell in cells.items()
    )


def _is_closing(table: Table, roles: Roles) -> bool:
    filled = {name: cell for name, cell in _cells(table, -1).items() if cell}
    name, first = next(iter(filled.items()), ("", ""))
    if len(filled) == 1 and _FOOTER.fullmatch(first):
        return True
    if (name != roles.get("event") and roles.get("event") in filled) or not _TOTAL.fullmatch(first):
        return False
    # A system may really be called Total, but then it has other rows too.
    return bool((table.frame[name] == table.frame[name].iloc[-1]).sum() == 1)
