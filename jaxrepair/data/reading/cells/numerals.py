"""Numbers as people type them: decimal commas, grouped thousands, a unit after the digits."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxrepair.data.labels import MISSING_WORDS
from jaxrepair.data.reading.files.table import Table, as_text, holds_number_objects
from jaxrepair.data.reading.wording import option, quoted
from jaxrepair.data.text import is_ascii
from jaxrepair.data.units import unit_named

_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_NAMES = {".": "point", ",": "comma"}


def _pattern(decimal: str) -> str:
    point, group = re.escape(decimal), f"[{'.' if decimal == ',' else ','} '’]"
    # Groups of two before the last are the Indian way: 12,34,567.
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+|[1-9][0-9]?(,[0-9]{{2}})+,[0-9]{{3}})"
    if decimal == ",":
        whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+)"
    return rf"[+-]?({whole}({point}[0-9]*)?|{point}[0-9]+)([eE][+-]?[0-9]+)?"


def normalized(column: pd.Series) -> pd.Series:
    text = as_text(column)
    if not is_ascii(text):
        text = text.str.normalize("NFKC").str.replace("−", "-").str.strip()
    return text.mask(text.str.lower().isin(MISSING_WORDS), "")


def share_numeric(column: pd.Series) -> float:
    """The share of the filled cells that are numbers."""
    if column.dtype.kind in "biuf":
        return 1.0
    text = normalized(column)
    numeric = text.str.fullmatch(f"({_pattern('.')}|{_pattern(',')})")
    return float(numeric.sum() / max((text != "").sum(), 1))


def read_numbers(table: Table, name: str, decimal: str | None) -> tuple[np.ndarray, str | None]:
    """A column's finite numbers, with NaN where one is missing, and the unit its cells name."""
    if (values := read_plain(table, name, decimal)) is not None:
        return values, None
    return read_rewritten(table, name, normalized(table.frame[name]), decimal)


def read_plain(table: Table, name: str, decimal: str | None) -> np.ndarray | None:
    """The same the fast way, or None if some cell is more than a number as programs write it."""
    column = table.frame[name]
    if column.dtype.kind in "biuf" or holds_number_objects(column):
        values = (
            np.array([np.nan if pd.isna(cell) else float(str(cell)) for cell in column])
            if column.dtype == object  # By way of text, an enormous integer becomes infinity.
            else column.to_numpy(float, na_value=np.nan)
        )
        return _finite(table, name, values)
    plain = _plain(column) if decimal != "," else None
    if plain is not None and (decimal or not _could_be_thousands(column, plain)):
        return _finite(table, name, plain)
    return None


def read_rewritten(
    table: Table, name: str, text: pd.Series, decimal: str | None
) -> tuple[np.ndarray, str | None]:
    """The numbers in `text`, which stands for a column. An error shows the column's own cell."""
    values, unit = _spelled(table, name, decimal, text)
    return _finite(table, name, values), unit


def _finite(table: Table, name: str, values: np.ndarray) -> np.ndarray:
    table.refuse(np.isinf(values), name, "is not a finite number. Correct it or remove the row.")
    return values


def _plain(text: pd.Series) -> np.ndarray | None:
    """Correctly rounded, unlike pandas' own parser, and several times as fast."""
    if not isinstance(text.dtype, pd.StringDtype):
        return None
    try:
        return np.array(pa.array(text).cast(pa.float64()), float)
    except pa.ArrowInvalid:
        return None


def _could_be_thousands(text: pd.Series, values: np.ndarray) -> bool:
    if not np.any(np.abs(values) < 1000):
        return False
    marked = text[text.str.contains(".", regex=False, na=False)]
    return bool(len(marked) and marked[:100].str.fullmatch(_EITHER).all())


def _spelled(
    table: Table, name: str, decimal: str | None, text: pd.Series
) -> tuple[np.ndarray, str | None]:
    text, unit = _without_unit(table, name, text)
    filled = (text != "").to_numpy(bool)
    fits = {mark: text.str.fullmatch(_pattern(mark)).to_numpy(bool) for mark in ".,"}
    table.refuse(
        filled & ~fits["."] & ~fits[","], name, "is not a number. Correct it or remove the row."
    )
    mark = decimal or _decimal_mark(table, name, text, fits)
    table.refuse(
        filled & ~fits[mark],
        name,
        f"is not a number with a decimal {_NAMES[mark]}, as "
        + (f"{option('decimal')} says." if decimal else "others in the column are.")
        + " Write them all in one way.",
    )
    digits = text.str.replace(f"[{'.' if mark == ',' else ','} '’]", "", regex=True)
    if not decimal and text.str.contains("[,.]" if mark == "," else ",").any():
        example = int(text.str.contains("[,.]" if mark == "," else ",").argmax())
        table.notes.append(
            f"Read {quoted(name)} with a decimal {_NAMES[mark]}: {text.iloc[example]} is "
            f"{digits.iloc[example].replace(',', '.')}."
        )
    plain = pa.array(digits.str.replace(",", ".").mask(~filled, "nan"))
    return np.array(plain.cast(pa.float64()), float), unit


def _without_unit(table: Table, name: str, text: pd.Series) -> tuple[pd.Series, str | None]:
    suffixed = text.str.fullmatch(r".*[0-9] ?[A-Za-z]+\.?").to_numpy(bool)
    if not suffixed.any():
        return text, None
    suffixes = text[suffixed].str.replace(r"^.*[0-9] ?", "", regex=True)
    units = suffixes.map({suffix: unit_named(suffix) or "" for suffix in suffixes.unique()})
    if not (unit := units.iloc[0]):
        return text, None
    other = np.zeros(len(text), bool)
    other[suffixed] = units != unit
    table.refuse(other, name, f"is not in {unit}, as others in the column are. Use one unit.")
    return text.mask(suffixed, text.str.replace(r" ?[A-Za-z]+\.?$", "", regex=True)), unit


def _decimal_mark(table: Table, name: str, text: pd.Series, fits: dict[str, np.ndarray]) -> str:
    """The whole column settles it; failing that the separator; failing that the user."""
    points, commas = np.sum(fits["."] & ~fits[","]), np.sum(fits[","] & ~fits["."])
    if points or commas:
        return "." if points >= commas else ","
    with_point, with_comma = (text.str.contains(mark, regex=False).to_numpy(bool) for mark in ".,")
    doubtful = with_point | with_comma
    if table.separator == ",":
        # Such files have decimal points, but 1.250 among whole numbers such as 900 is odd.
        doubtful = with_comma & with_point.any()
        if with_point.any() and text.str.fullmatch("[0-9]{3}").any():
            table.notes.append(
                f"Read the points in {quoted(name)} as decimal. If they group thousands, give "
                f"{option('decimal', ',')}."
            )
    table.refuse(
        doubtful,
        name,
        "could have three decimals or grouped thousands, and the column does not settle which. "
        f"Give the decimal mark: {option('decimal', '.')} or {option('decimal', ',')}.",
        [{"decimal": "."}, {"decimal": ","}],
    )
    return "."
