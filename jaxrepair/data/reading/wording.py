"""The phrases that the reader's errors and notes share."""

import json
from collections.abc import Iterable

import numpy as np

from jaxrepair._display import listing, printable


def option(name: str, value: object = ...) -> str:
    """An option as Python and the command line spell it: 'ties="merge" (--ties merge)'."""
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return f"{name}= ({flag})"
    if value == []:
        return f"{name}=[...] ({flag} a,b)"
    typed = f"'{value}'" if value in (".", ",", ";") else value
    return f"{name}={json.dumps(value)} ({flag} {typed})"


def column_option(role: str, name: str | None = "NAME") -> str:
    if name is None:
        return f'columns={{"{role}": None}} (--{role}-column none)'
    name = printable(name)
    typed = name if name.isalnum() else f'"{name}"'
    return f'columns={{"{role}": "{name}"}} (--{role}-column {typed})'


def quoted(value: object) -> str:
    text = str(value)
    return f"'{printable(text[:60])}{'...' if len(text) > 60 else ''}'"


def quoted_list(values: Iterable[object], most: int = 20) -> str:
    return listing(map(quoted, values), most)


def row_list(rows: np.ndarray) -> str:
    """Every one of the rows, in brief: 'rows 2, 5-9'."""
    rows = np.unique(rows)
    breaks = np.flatnonzero(np.diff(rows) > 1)
    firsts, lasts = rows[np.append(0, breaks + 1)].tolist(), rows[np.append(breaks, -1)].tolist()
    spans = (str(a) if a == b else f"{a}-{b}" for a, b in zip(firsts, lasts, strict=True))
    return f"row{'s' if rows.size > 1 else ''} {', '.join(spans)}"
