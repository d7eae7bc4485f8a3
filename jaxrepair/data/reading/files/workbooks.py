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
import openpyxl

from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.headers import find_header, likeness
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import option, quoted, quoted_list, row_list
from jaxrepair.errors import DataError


def read_workbook(content: bytes, options: Options) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.check(unpacked, limits.UNPACKED_WORKBOOK_BYTES, "bytes in an unpacked workbook")
        with warnings.catch_warnings():
            # These concern styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _choose_sheet(book.worksheets, options)
            records = list(_records(sheet))
    except DataError:
        raise
    except Exception as error:  # A damaged workbook raises whatever its zip or XML parser meets.
        raise DataError(
            f"The file is a zip archive but not a readable xlsx workbook ({quoted(error)}). "
            "Unpack it, or save it again as xlsx or CSV."
        ) from error
    if not any(records):
        raise DataError(
            f"The sheet {quoted(sheet.title)} is empty. Choose another {option('sheet')}."
        )
    skipped = find_header(records[: limits.LINES_ABOVE_HEADER + 1], options)
    table = Table.of_records(records[skipped:], range(skipped + 1, len(records) + 1))
    if len(book.worksheets) > 1:
        table.notes.append(f"Read the sheet {quoted(sheet.title)}.")
    if above := [row for row, record in enumerate(records[:skipped], 1) if record]:
        table.notes.append(f"Skipped what is above the header: {row_list(np.array(above))}.")
    return table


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
        raise DataError(
            f"The events could be on any of the sheets "
            f"{quoted_list(sheet.title for sheet in candidates)}. Choose with {option('sheet')}."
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
