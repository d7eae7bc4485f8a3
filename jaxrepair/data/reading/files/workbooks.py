"""Sheets of an xlsx workbook. No formula is evaluated: a cell gives its last saved value."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.datetime import MAC_EPOCH

from jaxrepair._display import counted
from jaxrepair.data.labels import tidy
from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.headers import find_header, likeness
from jaxrepair.data.reading.files.sheet_marks import Marks, find_marks
from jaxrepair.data.reading.files.table import Origin, Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal
from jaxrepair.data.reading.wording import RECALCULATE, option, quoted, quoted_list, row_list
from jaxrepair.errors import DataError


def read_workbook(content: bytes, options: Options) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(unpacked, limits.UNPACKED_WORKBOOK_BYTES, "bytes in an unpacked workbook")
        with warnings.catch_warnings():
            # These concern styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
            reader.read()
            book = reader.wb
            sheet = _choose_sheet(book.worksheets, options)
            records = list(_records(sheet))
            paths = {each.name: link.target for each, link in reader.parser.find_sheets()}
            marks = find_marks(reader.archive.read(paths[sheet.title]))
    except DataError:
        raise
    except Exception as error:  # A damaged workbook raises whatever its zip or XML parser meets.
        raise DataError(
            f"The file is a zip archive but not a readable xlsx workbook ({quoted(error)}). "
            "Unpack it, or save it again as xlsx or CSV."
        ) from error
    if marks.unsaved and sum(map(bool, records)) < 2:
        raise DataError(f"The sheet's cells are formulas with no stored value. {RECALCULATE}")
    if not any(records):
        raise DataError(
            f"The sheet {quoted(sheet.title)} is empty. Choose another {option('sheet')}."
        )
    skipped = find_header(records[: limits.LINES_ABOVE_HEADER + 1], options)
    merged = _fill_merged(records, skipped, marks)
    table = Table.of_records(records[skipped:], range(skipped + 1, len(records) + 1))
    _note_marks(table, records[skipped], skipped, marks, merged)
    table.origins = (Origin(from_1904=book.epoch == MAC_EPOCH),)
    if len(book.worksheets) > 1:
        table.notes.append(f"Read the sheet {quoted(sheet.title)}.")
    if above := [row for row, record in enumerate(records[:skipped], 1) if record]:
        table.notes.append(f"Skipped what is above the header: {row_list(np.array(above))}.")
    return table


def _fill_merged(records: list[list[str]], header: int, marks: Marks) -> dict[int, list[int]]:
    """Give a merged cell's value to each row that it spans. Gives those rows by their column.

    A row that holds nothing of its own is only the lower half of a tall record, and stays empty.
    """
    filled: dict[int, list[int]] = {}
    spanned = 0
    for column, top, bottom in marks.merged:
        if header + 1 < top <= len(records) and (value := records[top - 1][column - 1 : column]):
            spanned += min(bottom, len(records)) - top
            limits.check(spanned, limits.CELLS, "cells")
            for row, record in enumerate(records[top:bottom], top + 1):
                if record and value[0]:
                    record += [""] * (column - len(record))
                    record[column - 1] = value[0]
                    filled.setdefault(column, []).append(row)
    return filled


def _note_marks(
    table: Table, header: list[str], skipped: int, marks: Marks, merged: dict[int, list[int]]
) -> None:
    def name(column: int) -> str:
        return tidy("".join(header[column - 1 : column])) or f"column {column}"

    table.merged = frozenset(map(name, merged))
    for column, rows in merged.items():
        table.notes.append(
            f"A merged cell in {quoted(name(column))} counts for each row that it spans: "
            f"{row_list(np.array(rows))}."
        )
    if (hidden := np.intersect1d(marks.hidden, table.rows)).size:
        table.notes.append(
            f"Hidden rows were read like the others; {option('where')} leaves rows out: "
            f"{row_list(hidden.astype(int))}."
        )
    unsaved = [(row, name(column)) for row, column in marks.unsaved if row > skipped + 1]
    table.unsaved = frozenset(unsaved)
    if (lost := np.setdiff1d([row for row, _ in unsaved], table.rows)).size:
        table.caution(
            "unsaved-formulas",
            f"Events may be missing: {counted(lost.size, 'row')} held only formulas with no stored "
            f"value, and could not be read. {RECALCULATE}",
            note=f"Left out formulas with no stored value: {row_list(lost)}.",
        )
    if kept := {row for row, _ in unsaved}.difference(lost.tolist()):
        names = dict.fromkeys(column for row, column in unsaved if row in kept)
        table.notes.append(
            f"Formulas with no stored value in {quoted_list(names)} were read as empty. "
            f"{RECALCULATE} They are in {row_list(np.array(list(kept)))}."
        )


def _choose_sheet(sheets: list[Any], options: Options) -> Any:
    if options.sheet is not None:
        wanted = str(options.sheet).strip().casefold()
        named = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted]
        numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
        if named or numbered:
            return (named or numbered)[0]
        raise DataError(
            f"There is no sheet {quoted(options.sheet)}. Give {option('sheet')} one of "
            f"{quoted_list(sheet.title for sheet in sheets)}, or a number from 1."
        )
    heads = {
        sheet: list(itertools.islice(_records(sheet), limits.LINES_ABOVE_HEADER + 1))
        for sheet in sheets
    }
    filled = [sheet for sheet in sheets if any(heads[sheet])]
    logs = [sheet for sheet in filled if any(likeness(row, options)[0] for row in heads[sheet])]
    candidates = logs or filled or sheets[:1]
    if len(candidates) > 1:
        raise Refusal(
            f"The events could be on any of the sheets "
            f"{quoted_list(sheet.title for sheet in candidates)}. Choose with {option('sheet')}.",
            choices=[{"sheet": sheet.title} for sheet in candidates],
        )
    return candidates[0]


def _records(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs declare a wrong size, which would cut rows off.
    cells = 0
    for number, row in enumerate(sheet.iter_rows()):
        cells += len(row)
        limits.check(number, limits.ROWS, "rows")
        limits.check(cells, limits.CELLS, "cells")
        record = list(map(_text, row))
        while record and not record[-1]:
            record.pop()
        yield record


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(hours=1)!r} hours"
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # The id 007, as the sheet shows it.
    if isinstance(value, float):
        # A fourth decimal keeps the number 1.234 from looking like grouped thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return str(value)
