"""Writing tables as CSV."""

import csv
import os
from typing import TextIO

import pandas as pd

from jaxrepair._files import PathLike, replacing
from jaxrepair.data.labels import FORMULA_START


def write_csv(frame: pd.DataFrame, target: PathLike | TextIO) -> None:
    """Write with every digit, to a text stream or atomically to a file.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, which `read`
    removes. A frame's index is written if it has a name.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_as_safe_text(column.reset_index(drop=True)) for _, column in frame.items()]
    header = [_safe(str(name)) for name in frame.columns]
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    # Unquoted, these would start a new cell where the spreadsheet's separator is not a comma.
    texts = [pd.Series(header), *(column for column in columns if column.dtype.kind == "O")]
    risky = any(text.astype("str").str.contains("[;\t\r]").any() for text in texts)
    quoting = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL

    def write(stream: TextIO) -> None:
        frame.to_csv(stream, header=header, index=False, lineterminator="\n", quoting=quoting)

    if not isinstance(target, str | os.PathLike):
        write(target)
        return
    with (
        replacing(target) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        write(stream)


def _safe(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and FORMULA_START.match(value) else value


def _as_safe_text(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biufcmM":
        return column
    if column.dtype == object:
        return column.map(_safe)
    return column.map({value: _safe(value) for value in column.dropna().unique()})
