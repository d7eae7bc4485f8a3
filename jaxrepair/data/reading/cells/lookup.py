"""The columns that a user means by a name, and one key from several of them."""

from typing import Any

import numpy as np
import pandas as pd

from jaxrepair.data.labels import fold
from jaxrepair.data.reading.files.headers import key
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.wording import quoted, quoted_list
from jaxrepair.errors import DataError


def find_column(table: Table, wanted: object) -> str | None:
    """The column that the user means by a name."""
    for form in (str, fold, key):
        if found := [name for name in table.own_names if form(name) == form(str(wanted))]:
            require_single(table, found)
            return found[0]
    return None


def find_columns(table: Table, wanted: Any) -> list[str] | None:
    """The columns that the user means by a name, by several, or by names between commas."""
    if not isinstance(wanted, tuple) and (name := find_column(table, wanted)):
        return [name]
    parts = wanted if isinstance(wanted, tuple) else str(wanted).split(",")
    found = [name for part in parts if (name := find_column(table, part))]
    return found if len(found) == len(parts) else None


def joint_key(table: Table, names: list[str]) -> str:
    """A column that names each combination of some, as "North / 2". It is empty if any is."""
    if len(names) == 1:
        return names[0]
    code, labels = np.zeros(table.rows.size, np.int64), [""]
    for name in names:
        index, parts = table.labels(name)
        code, pairs = pd.factorize(
            np.where((code < 0) | (index < 0), -1, code * len(parts) + index)
        )
        labels = [
            f"{labels[pair // len(parts)]} / {parts[pair % len(parts)]}" if pair >= 0 else ""
            for pair in pairs.tolist()
        ]
        code = np.where(pairs[code] < 0, -1, code)
    if len({fold(label) for label in labels}) < len(labels):
        raise DataError(
            f"Different systems would get the same name, since {quoted_list(names)} hold ' / ', "
            "which separates the parts of a key. Write it in another way."
        )
    cells = pd.Categorical([*(label.removeprefix(" / ") for label in labels), ""])[code]
    return table.derive(" + ".join(names), pd.Series(cells), names)


def require_single(table: Table, names: list[str]) -> None:
    if len(names) > 1 or names[0] in table.repeated:
        raise DataError(f"More than one column is named {quoted(names[0])}. Rename all but one.")
