"""The phrases that the reader's errors and notes share."""

import json
import shlex
from collections.abc import Iterable

import numpy as np

from jaxrepair._display import listing, printable

RECALCULATE = "Open the workbook in a spreadsheet program and save it, which stores the values."


def option(name: str, value: object = ...) -> str:
    """An option as Python and the command line spell it: 'ties="merge" (--ties merge)'."""
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return f"{name}= ({flag})"
    if value == []:
        return f"{name}=[...] ({flag} a,b)"
    typed = f"'{value}'" if value in (".", ",", ";") else value
    return f"{name}={json.dumps(value)} ({flag} {typed})"


def column_option(role: str, name: str | list[str] | None = "NAME") -> str:
    if isinstance(name, list):
        listed = printable(json.dumps(name, ensure_ascii=False))
        typed = shlex.quote(printable(",".join(name)))
        return f'columns={{"{role}": {listed}}} (--{role}-column {typed})'
    if name is None:
        return f'columns={{"{role}": None}} (--{role}-column none)'
    name = printable(name)
    typed = name if name.isalnum() else f'"{name}"'
    return f'columns={{"{role}": "{name}"}} (--{role}-column {typed})'


def spoken(role: str) -> str:
    return "time of return" if role == "restored" else role.replace("_", " ")


def where_option(name: str, value: object) -> str:
    listed = f'"{value}"' if "," in str(value) else value
    typed = shlex.quote(printable(f"{name}={listed}"))
    return f"where={printable(json.dumps({name: value}, ensure_ascii=False))} (--where {typed})"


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
