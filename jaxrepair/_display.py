"""What every result shares: it declares a table, from which text, frame, HTML and JSON follow."""

import dataclasses
import html
import math
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Named columns, whose names are those of the frame and the JSON.

    Attributes:
        columns: The cells by column. An array is flattened, and a number is a column of one.
        index: Whether the first column labels the rows of the frame.
        title, note: The text above and below.
        level: Of the intervals. In text, a column that ends in "lower" is headed "95% lower".
        headings: For text, in place of a column's name.
        formats: For text, in place of four significant digits: a function, or a format such as
            ".2f", which shows NaN and the infinities as a dash.
        words: The columns that are set on the left in text, besides the first.
    """

    columns: Mapping[str, Any]
    _: dataclasses.KW_ONLY
    index: bool = False
    title: str = ""
    note: str = ""
    level: float | None = None
    headings: Mapping[str, str] = dataclasses.field(default_factory=dict)
    formats: Mapping[str, str | Callable[[Any], str]] = dataclasses.field(default_factory=dict)
    words: Sequence[str] = ()

    @classmethod
    def of_rows(cls, names: Sequence[str], rows: Iterable[Iterable[object]], **style: Any) -> Self:
        columns = list(zip(*rows, strict=True)) or [()] * len(names)
        return cls(dict(zip(names, map(list, columns), strict=True)), **style)

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, object]], **style: Any) -> Self:
        return cls({name: [each[name] for each in records] for name in records[0]}, **style)

    def styled(self, **style: Any) -> Self:
        return dataclasses.replace(self, **style)

    def only(self, *names: str) -> Self:
        """These columns, in this order."""
        return self.styled(columns={name: self.columns[name] for name in names})

    def take(self, rows: Iterable[int]) -> Self:
        """The rows at these positions, in this order."""
        rows = list(rows)
        return self.styled(columns={k: [x[row] for row in rows] for k, x in self._flat().items()})

    def __len__(self) -> int:
        return len(next(iter(self._flat().values()), ()))

    def _flat(self) -> dict[str, Any]:
        return {
            name: list(cells) if isinstance(cells, list | tuple | range) else np.ravel(cells)
            for name, cells in self.columns.items()
        }

    def records(self) -> list[dict[str, Any]]:
        """The rows, for JSON."""
        columns = jsonable(self._flat())
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self._flat())
        return frame.set_index(frame.columns[0]) if self.index else frame

    def header(self) -> list[str]:
        def heading(name: str) -> str:
            if self.level is not None and name.endswith("lower"):
                return f"{100 * self.level:g}% lower"
            return "upper" if self.level is not None and name.endswith("upper") else name

        return [printable(self.headings.get(name, heading(name))) for name in self.columns]

    def cells(self) -> list[list[str]]:
        """The rows as text. A page must still escape them."""
        columns = (
            [_cell(value, self.formats.get(name)) for value in cells]
            for name, cells in self._flat().items()
        )
        return [list(row) for row in zip(*columns, strict=True)]

    def text(self) -> str:
        rows = [self.header(), *self.cells()]
        columns: list[list[str]] = []
        for name, cells in zip(self.columns, zip(*rows, strict=True), strict=True):
            pad = str.ljust if not columns or name in self.words else str.rjust
            width = max(map(len, cells))
            columns.append([pad(cell, width) for cell in cells])
        lines = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
        return "\n".join(filter(None, [paragraph(self.title), *lines, paragraph(self.note)]))


def _cell(value: Any, form: str | Callable[[Any], str] | None) -> str:
    if callable(form):
        return printable(form(value))
    if form is not None:
        return format(value, form) if value is not None and math.isfinite(value) else "-"
    return number(value) if value is None or isinstance(value, float) else printable(value)


class Result:
    """An immutable answer. Subclasses are `dataclass(frozen=True, repr=False, eq=False)`.

    A subclass declares its table in `_tabulate`, and in `_keys` the attributes that go into its
    JSON, if those are not just its public fields. It overrides a form only to take options, which
    it passes to `_tabulate`, or to say more than the table does.
    """

    warnings: tuple[str, ...]
    _keys: ClassVar[Sequence[str]] = ()

    def _tabulate(self) -> Table:
        raise NotImplementedError

    def _attributes(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _document(self, **entries: object) -> dict[str, Any]:
        """Strict JSON of the `entries`, then the other `_keys` and the warnings."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        names = self._keys or [each.name for each in fields if not each.name.startswith("_")]
        others = (name for name in (*names, "warnings") if name not in entries)
        return jsonable(entries | self._attributes(*others))

    def summary(self) -> str:
        """Describe the result as text to be read.

        Returns:
            The text, without the result's `warnings`. Printing the result shows both.
        """
        return self._tabulate().text()

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain Python values, which `json.dumps` accepts.

        Returns:
            The result's figures and its warnings, with None in place of NaN and the infinities.
            Where a command gives this result, its `--json` has the same keys.
        """
        return self._document()

    def to_frame(self) -> "pd.DataFrame":
        """Give the result's main table.

        Returns:
            A pandas frame, whose numbers are not rounded.
        """
        return self._tabulate().frame()

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(paragraph(f"Warning: {w}") for w in self.warnings)])

    def _repr_html_(self) -> str:
        title = html.escape(self.summary().partition("\n")[0])
        notes = "".join(f"<p>Warning: {html.escape(text)}</p>" for text in self.warnings)
        frame = self.to_frame()
        body = frame.to_html(max_rows=60, na_rep="-", index=frame.index.name is not None)
        return f"<p><b>{title}</b></p>{body}{notes}"


def sections(*parts: Table | str | None) -> str:
    """Tables and texts with a blank line between them. An empty text, or None, is left out."""
    return "\n\n".join(filter(None, (x.text() if isinstance(x, Table) else x for x in parts)))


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


def probability(value: float) -> str:
    """In percent. No estimate from data is quite certain."""
    return "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def paragraph(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, break_long_words=False)


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b, c and 12 more'."""
    names = [printable(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def jsonable(value: Any) -> Any:
    """Plain Python values for strict JSON, with null for NaN and the infinities."""
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, Table):
        return value.records()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
