"""Lengths of time as people type them: 2.5, 90 min, 1:30, 1d 4h or PT1H30M."""

import re

import numpy as np
import pandas as pd

from jaxrepair.data.reading.cells.numerals import normalized, read_plain, read_rewritten
from jaxrepair.data.reading.files.headers import words
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.units import MICROSECONDS, unit_named

OPEN_WORDS = frozenset({"open", "ongoing", "in progress", "still down", "pending"})
_AMOUNT = r"[0-9]{1,9}(?:[.,][0-9]{1,24})?"
_TERM = re.compile(rf"({_AMOUNT}) ?([a-z]+)\.?,? ?")
_CLOCK = re.compile(r"(?:([0-9]{1,6})[.:](?=[0-9]+:[0-9]+:))?([0-9]{1,6}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?(?: ?h(?:rs?)?)?")  # noqa: E501 # fmt: skip
_ISO = re.compile(rf"p((?:{_AMOUNT}[wd])*)(?:t((?:{_AMOUNT}[hms])+))?")
_THREE_DECIMALS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2},[0-9]{3}(?![0-9])")
_LONGEST_TEXT = 60


def unit_in_header(name: str) -> str | None:
    """Hours for "Downtime (h)", "DowntimeHours" and "Hours down"."""
    said = [word for word in words(name) if word != "s"] or words(name)
    units = {unit_named(word) for word in [*said, *re.findall(r"[(\[](\w+)[)\]]", name)]} - {None}
    return units.pop() if len(units) == 1 else None


def read_durations(table: Table, name: str, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The bare numbers of a column, and in microseconds the lengths that have a unit of their own.

    Each cell is in one of the two, and NaN in the other.
    """
    column, nothing = table.frame[name], np.full(table.rows.size, np.nan)
    if column.dtype.kind == "m":
        return nothing, (column / pd.Timedelta(microseconds=1)).to_numpy(float, na_value=np.nan)
    if (plain := read_plain(table, name, decimal)) is not None:
        return plain, nothing
    text = normalized(column)
    codes, distinct = pd.factorize(text.str.lower())
    by_minutes = bool(re.search(r"(?i)(?<![h:])\bmm?:ss\b", name))
    lengths = np.array([_length(each, by_minutes) for each in distinct])[codes]
    rest = text.mask(~np.isnan(lengths), "")
    table.refuse(
        rest.str.contains(r"[^-+0-9.,'’ eE]").to_numpy(bool),
        name,
        "is not a length of time. Write it as a number, or as in 2.5 h, 90 min or 1:30.",
    )
    return read_rewritten(table, name, rest, decimal)[0], lengths


def _length(text: str, by_minutes: bool) -> float:
    """In microseconds, or NaN if the text is no length with a unit."""
    # The comma of 1,250 h could mark decimals or thousands.
    if len(text) > _LONGEST_TEXT or _THREE_DECIMALS.search(text):
        return np.nan
    sign, text = (-1.0, text[1:].strip()) if text.startswith("-") else (1.0, text)
    if iso := _ISO.fullmatch(text):
        text = iso[1].replace("w", "wk") + (iso[2] or "")
    total, position = 0.0, 0
    while term := _TERM.match(text, position):
        unit = "minutes" if term[2] == "m" else unit_named(term[2])
        if unit not in MICROSECONDS:
            return np.nan
        total, position = total + float(term[1].replace(",", ".")) * MICROSECONDS[unit], term.end()
    if clock := _CLOCK.fullmatch(text, position):
        parts = [float(part or 0) for part in clock.groups()]
        parts = [0, 0, *parts[1:3]] if by_minutes and not clock[4] else parts
        steps = (MICROSECONDS[unit] for unit in ("days", "hours", "minutes", "seconds"))
        return sign * (total + sum(part * step for part, step in zip(parts, steps, strict=True)))
    return sign * total if 0 < position == len(text) else np.nan
