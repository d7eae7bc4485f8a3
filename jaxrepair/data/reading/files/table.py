"""The cells of a file or frame, with the row numbers that its user sees."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd

from jaxrepair._display import counted
from jaxrepair.data.cautions import Caution
from jaxrepair.data.labels import fold, tidy
from jaxrepair.data.reading import limits
from jaxrepair.data.reading.refusals import Refusal
from jaxrepair.data.reading.wording import RECALCULATE, quoted, quoted_list, row_list
from jaxrepair.data.text import TEXT, with_text_type


class Origin(NamedTuple):
    """One of the files or frames that a table came from.

    Attributes:
        offset: What was added to the numbers of its rows, to tell them from the other files'.
        label: The event of all its rows, if the user gave one.
        has_parts: Whether it is of a kind that can hold several tables, for `sheet` to choose from.
        from_1904: Whether it is a workbook that counts days from 1904, and not from 1900.
        absent: The columns that only other files have.
    """

    name: str = ""
    offset: int = 0
    label: str | None = None
    has_parts: bool = False
    from_1904: bool = False
    absent: frozenset[str] = frozenset()


@dataclasses.dataclass
class Table:
    """Named columns, and the notes gathered while they are read.

    Attributes:
        frame: The cells. Names are unique, and the index is the position.
        rows: The row of the file or frame at each position, plus its origin's offset.
        separator: What separated the fields, if they came from text.
        repeated: The names that the header had more than once.
        derived: For each column that the reader made, the columns that it was made from.
        merged: The columns in which a workbook's merged cells were filled in.
        unsaved: The row and the column of each of a workbook's formulas with no stored value.
        units: The units that a row under the header gives for some columns.
    """

    frame: pd.DataFrame
    rows: np.ndarray
    notes: list[str] = dataclasses.field(default_factory=list)
    separator: str | None = None
    repeated: frozenset[str] = frozenset()
    origins: tuple[Origin, ...] = (Origin(),)
    cautions: list[Caution] = dataclasses.field(default_factory=list)
    derived: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    merged: frozenset[str] = frozenset()
    unsaved: frozenset[tuple[int, str]] = frozenset()
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls,
        header: Sequence[Any],
        columns: Sequence[pd.Series],
        rows: np.ndarray,
        *,
        is_frame: bool = False,
    ) -> Self:
        """A table without the blank rows and the blank, nameless columns of these.

        In a single column, a blank row may be a missing time. A frame keeps it, to be refused.
        """
        limits.check_shape(rows.size, len(columns))
        named: dict[str, pd.Series] = {}
        repeated = set()
        for position, (cell, column) in enumerate(zip(header, columns, strict=True), 1):
            name = tidy(str(cell))
            if name in named:
                repeated.add(name)
            if name or not is_blank(column).all():
                unique = name if name and name not in named else f"column {position}"
                named[unique] = with_text_type(column.reset_index(drop=True))
        table = cls(pd.DataFrame(named, copy=False), rows, repeated=frozenset(repeated))
        first, *others = named.values() or [pd.Series(np.full(rows.size, np.nan))]
        blank = np.flatnonzero(is_blank(first))
        for column in others:
            blank = blank[is_blank(column.iloc[blank])] if blank.size else blank
        if is_frame and not others:
            return table
        if is_frame or not others:
            interior = blank[blank < rows.size - blank.size + np.arange(blank.size)]
            if interior.size:
                table.notes.append(f"Left out as empty: {row_list(rows[interior])}.")
        table.remove(blank)
        return table

    @classmethod
    def of_records(cls, records: Sequence[Sequence[str]], rows: Sequence[int]) -> Self:
        """A table from rows of text of any length, the first of which is the header."""
        width = max(map(len, records))
        limits.check_shape(len(records) - 1, width)
        header, *body = ([*record, *[""] * (width - len(record))] for record in records)
        columns = [pd.Series([row[index] for row in body], dtype=TEXT) for index in range(width)]
        return cls.of(header, columns, np.array(rows[1:], np.int32))

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def own_names(self) -> list[str]:
        """The columns that the user knows of."""
        return [name for name in self.names if name not in self.derived]

    def copy(self) -> Self:
        """A table that can be read without changing this one."""
        return dataclasses.replace(
            self,
            frame=self.frame.copy(deep=False),
            notes=list(self.notes),
            cautions=list(self.cautions),
            derived=dict(self.derived),
        )

    def with_column(self, name: str, column: pd.Series) -> Self:
        """One column with other cells in it. Its notes and cautions are this table's."""
        return dataclasses.replace(self, frame=column.to_frame(name))

    def derive(self, name: str, column: pd.Series, sources: Sequence[str]) -> str:
        """Add a column made from others. Gives its name, which no other column has."""
        while name in self.frame:
            name += " "
        self.frame[name], self.derived[name] = column, tuple(sources)
        return name

    def sources(self, name: str) -> list[str]:
        """The user's own columns behind a column."""
        if name not in self.derived:
            return [name]
        return [source for part in self.derived[name] for source in self.sources(part)]

    def caution(self, code: str, text: str, *, note: str) -> None:
        """Every result repeats a caution, so the note about it is only a short form."""
        self.cautions.append(Caution(code, text))
        self.notes.append(note)

    def origin_of(self, positions: Any = slice(None)) -> np.ndarray:
        """The index into `origins` at each of these positions."""
        return np.searchsorted([each.offset for each in self.origins[1:]], self.rows[positions])

    def own_rows(self, positions: Any = slice(None)) -> np.ndarray:
        """The rows at these positions, as their own files number them."""
        offsets = np.array([each.offset for each in self.origins], np.int32)
        return self.rows[positions] - offsets[self.origin_of(positions) if offsets.size > 1 else 0]

    def cite(self, positions: Any) -> str:
        """'rows 2, 5-9', or with several files 'rows 2, 5 of a.csv; row 3 of b.csv'."""
        positions = np.atleast_1d(positions)
        rows, origin = self.own_rows(positions), self.origin_of(positions)
        if len(self.origins) == 1:
            return row_list(rows)
        return "; ".join(
            f"{row_list(rows[origin == index])} of {self.origins[index].name}"
            for index in np.unique(origin)
        )

    def place(self, position: int) -> str:
        """'Row 5', to begin an error."""
        return "R" + self.cite(position)[1:]

    def remove(self, positions: np.ndarray) -> None:
        if positions.size:
            self.frame = self.frame.drop(index=positions).reset_index(drop=True)
            self.rows = np.delete(self.rows, positions)

    def leave_out(self, positions: np.ndarray, reason: str) -> None:
        if positions.size:
            self.notes.append(f"Left out {reason}: {self.cite(positions)}.")
            self.remove(positions)

    def refuse(
        self, wrong: np.ndarray, name: str, problem: str, choices: Sequence[Mapping[str, Any]] = ()
    ) -> None:
        """Raise an error about the first cell of a column that the mask marks, if there is one."""
        if wrong.any():
            self.fail(np.flatnonzero(wrong), name, problem, choices)

    def fail(
        self, positions: Any, name: str, problem: str, choices: Sequence[Mapping[str, Any]] = ()
    ) -> NoReturn:
        raise Refusal(
            self.complaint(positions, name, problem),
            choices=choices,
            rows=self.rows[np.atleast_1d(positions)],
        )

    def complaint(self, positions: Any, name: str, problem: str) -> str:
        positions = np.atleast_1d(positions)
        cell = self.frame[name].iloc[positions[:1]]
        shown = "an empty cell" if is_blank(cell)[0] else quoted(cell.iloc[0])
        row = int(self.rows[positions[0]]) - self.origins[0].offset
        if any((row, source) in self.unsaved for source in self.sources(name)):
            shown, problem = "a formula", f"has no stored value. {RECALCULATE}"
        more = f" (and {counted(positions.size - 1, 'more row')})" if positions.size > 1 else ""
        return f"{self.place(positions[0])}{more}, column {quoted(name.strip())}: {shown} {problem}"

    def labels(self, name: str, *, note_variants: bool = False) -> tuple[np.ndarray, list[Any]]:
        """Each cell's index into the distinct labels, or -1 if blank, and their first spellings.

        Labels are text, but a frame's whole numbers stay numbers.
        """
        column = self.frame[name]
        codes, distinct = _factorize(column)
        if _are_plain(distinct):
            return codes.astype(np.int32, copy=False), distinct.tolist()
        spellings: list[Any] = []
        varied: dict[Any, None] = {}
        seen: dict[str, int] = {"": -1}
        merged = []
        for label in map(_label, distinct.tolist()):
            index = seen.setdefault(fold(str(label)), len(spellings))
            if index == len(spellings):
                spellings.append(label)
            elif index >= 0 and label != spellings[index]:
                varied[spellings[index]] = None
            merged.append(index)
        if varied and note_variants:
            self.notes.append(
                f"Names that differ only in case or spacing count as one: {quoted_list(varied)}."
            )
        return np.array([*merged, -1], np.int32)[codes], spellings


def as_text(column: pd.Series) -> pd.Series:
    """Any column as trimmed text, with nothing for a missing value."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        # Beside a missing cell, pandas 2 would spell whole numbers as floats.
        labels = as_text(column.cat.categories.to_series()).array
        cells = labels.take(column.array.codes, allow_fill=True, fill_value="")
        return pd.Series(cells, column.index, name=column.name)
    if column.dtype == object:
        column = column.map(_printed, na_action="ignore")
    return column.astype(TEXT).fillna("").str.strip()


def commonest_first(text: pd.Series) -> pd.Series:
    """The count of each value. Equal counts keep their order, which pandas 2 does not promise."""
    return text.value_counts(sort=False).sort_values(ascending=False, kind="stable")


def is_blank(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "biufmM":
        return column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        blank, codes = is_blank(column.cat.categories.to_series()), column.array.codes
        return np.append(blank, True)[codes] if blank.any() else codes < 0
    return (as_text(column) == "").to_numpy(bool)


def holds_number_objects(column: pd.Series) -> bool:
    numeric = ("integer", "floating", "mixed-integer-float", "decimal")
    return column.dtype == object and pd.api.types.infer_dtype(column) in numeric


def _printed(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value).encode(errors="backslashreplace").decode()


def _are_plain(labels: pd.Index) -> bool:
    """Whether none of these needs tidying or merging, found without a loop in Python."""
    if not isinstance(labels.dtype, pd.StringDtype):
        return labels.dtype.kind in "iu"
    if not labels.str.fullmatch(r"[A-Za-z0-9][!-~]*( [!-~]+)*").all():
        return False
    lower = labels.str.lower()
    return bool(lower.equals(labels) or labels.str.upper().equals(labels) or lower.is_unique)


def _factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes in order of appearance, and the values that they stand for."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, used = renumber(column.array.codes)
        return codes, column.cat.categories[used]
    if column.dtype == object and not holds_number_objects(column):
        column = as_text(column)
    return pd.factorize(column)


def renumber(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Codes from 0 in order of appearance, and the old code of each. -1 stays as it is."""
    used = pd.unique(codes)
    used = used[used >= 0]
    if np.array_equal(used, np.arange(used.size)):
        return codes, used
    new = np.full(int(used.max()) + 2, -1, np.int32)
    new[used] = np.arange(used.size)
    return new[codes], used


def _label(value: Any) -> str | int:
    if isinstance(value, str):
        return tidy(value)
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    return int(value) if whole and not isinstance(value, bool) else tidy(_printed(value))
