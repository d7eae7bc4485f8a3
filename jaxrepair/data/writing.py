"""Writing tables and histories as CSV."""

import csv
import os
from typing import TextIO

import numpy as np
import pandas as pd

from jaxrepair._files import PathLike, replacing
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.labels import FAILURE_WORDS, FORMULA_START, PM_WORDS, fold
from jaxrepair.errors import DataError


def write_csv(table: pd.DataFrame | Histories, target: PathLike | TextIO) -> None:
    """Write with every digit, to a text stream or atomically to a file.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, which `read`
    removes. A frame's index is written if it has a name.
    """
    frame = _complete_frame(table) if isinstance(table, Histories) else table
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


def _complete_frame(data: Histories) -> pd.DataFrame:
    """`to_frame`, with the extra columns that it takes to read these histories back equal."""
    if len({fold(str(label)) for label in data.systems}) < data.num_systems:
        raise DataError(
            "Two systems have the same label, so a file would mix their events. Give them "
            "different labels with dataclasses.replace(data, systems=...)."
        )
    frame = data.to_frame()
    if np.any(data.rounding):
        frame.insert(2, "gap", np.asarray(data.gap))
    action = np.asarray(data.action)
    follows_failure = set(np.unique(action[np.asarray(data.failed)]).tolist())
    implied = tuple(
        fold(label) in PM_WORDS or not (fold(label) in FAILURE_WORDS or index in follows_failure)
        for index, label in enumerate(data.actions)
    )
    if any(
        implied[index] != data.preventive[index] for index in set(np.unique(action)) - {NO_ACTION}
    ):
        kinds = np.append(np.where(data.preventive, "preventive", "corrective"), "")
        frame.insert(frame.columns.get_loc("action") + 1, "action_kind", kinds[action])
    return frame
