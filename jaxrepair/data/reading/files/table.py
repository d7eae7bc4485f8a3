"""The cells of a file or frame, with the row numbers that its user sees."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from jaxrepair._display import counted
from jaxrepair.data.labels import fold, tidy
from jaxrepair.data.reading import limits
from jaxrepair.data.reading.wording import quoted, quoted_list, row_list
from jaxrepair.errors import DataError


@dataclasses.dataclass
class Table:
    """Named columns, and the notes gathered while they are read.

    Attributes:
        frame: The cells. Names are unique, and the index is the position.
        rows: The row of the file or frame at each position.
        separator: What separated the fields, if they came from text.
        repeated: The names that the header had more than once.
    """

    frame: pd.DataFrame
    rows: np.ndarray
    notes: list[str] = dataclasses.field(default_factory=list)
    separator: str | None = None
    repeated: frozenset[str] = frozenset()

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
                named[unique] = column.reset_index(drop=True)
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
        columns = [pd.Series([row[index] for row in body], dtype="str") for index in range(width)]
        return cls.of(header, columns, np.array(rows[1:], np.int32))

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def remove(self, positions: np.ndarray) -> None:
        if positions.size:
            self.frame = self.frame.drop(index=positions).reset_index(drop=True)
            self.rows = np.delete(self.rows, positions)

    def leave_out(self, positions: np.ndarray, reason: str) -> None:
        if positions.size:
            self.notes.append(f"Left out {reason}: {row_list(self.rows[positions])}.")
            self.remove(positions)

    def refuse(self, wrong: np.ndarray, name: str, problem: str) -> None:
        """Raise an error about the first cell of a column that the mask marks, if there is one."""
        if wrong.any():
            self.fail(int(wrong.argmax()), name, problem, int(wrong.sum()) - 1)

    def fail(self, position: int, name: str, problem: str, others: int = 0) -> NoReturn:
        cell = self.frame[name].iloc[[position]]
        shown = "an empty cell" if is_blank(cell)[0] else quoted(cell.iloc[0])
        more = f" (and {counted(others, 'more row')})" if others else ""
        raise DataError(
            f"Row {self.rows[position]}{more}, column {quoted(name)}: {shown} {problem}"
        )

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
    if column.dtype == object:
        column = column.map(_printed, na_action="ignore")
    return column.astype("str").fillna("").str.strip()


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
