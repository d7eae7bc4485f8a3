"""What every result shares: plain text, strict JSON and a notebook table."""

import abc
import html
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 100


class Result(abc.ABC):
    """An immutable answer. Subclasses are `dataclass(frozen=True, repr=False, eq=False)`."""

    warnings: tuple[str, ...]

    @abc.abstractmethod
    def summary(self) -> str:
        """The result as readable text. Its warnings are apart, in `warnings`."""

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as the command line's `--json` gives it."""

    @abc.abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The result's main table."""

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(paragraph(f"Warning: {w}") for w in self.warnings)])

    def _repr_html_(self) -> str:
        title = html.escape(self.summary().partition("\n")[0])
        notes = "".join(f"<p>Warning: {html.escape(text)}</p>" for text in self.warnings)
        frame = self.to_frame()
        body = frame.to_html(max_rows=60, na_rep="-", index=frame.index.name is not None)
        return f"<p><b>{title}</b></p>{body}{notes}"


def printable(text: object) -> str:
    """Spell out control characters, which a terminal would obey, in text from a user's file."""
    return "".join(
        repr(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cf", "Cs")
        else character
        for character in str(text)
    )


def number(value: float | None, digits: int = 4) -> str:
    """`value` to some significant digits, in plain notation where that reads well."""
    if value is None or math.isnan(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, break_long_words=False)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned columns: the first on the left, the others on the right."""
    cells = [
        [
            number(cell) if cell is None or isinstance(cell, float) else printable(cell)
            for cell in row
        ]
        for row in (header, *rows)
    ]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip() for row in cells
    )


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b, c and 12 more'."""
    names = [printable(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def jsonable(value: Any) -> Any:
    """Plain Python values for strict JSON, with null for NaN and the infinities."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
