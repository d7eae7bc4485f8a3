"""Delimited text: its encoding, its separator, its header and its cells."""

import codecs
import csv
import io
import itertools
import re

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from jaxrepair.data import limits
from jaxrepair.data.headers import find_header, likeness
from jaxrepair.data.options import Options
from jaxrepair.data.table import Table
from jaxrepair.data.wording import option, quoted, row_list
from jaxrepair.errors import DataError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_ONE_COLUMN = "\x1f"
_HEAD_CHARACTERS = 2**17


def read_text(content: bytes | str, options: Options) -> Table:
    notes: list[str] = []
    text = content if isinstance(content, str) else _decode(content, options.encoding, notes)
    text = text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a \r\n")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text:
        raise DataError(
            "The file is empty. It needs a header, such as 'time', and a row per event."
        )
    if re.search(r"[\x01-\x08]", text[:1000]):
        raise DataError(
            "The file is not text, a workbook or Parquet. Save it as CSV or xlsx, or give its "
            f"{option('encoding')}."
        )
    line_count = text.count("\n") + 1
    limits.check(line_count - 1, limits.ROWS, "rows")
    lines = text[:_HEAD_CHARACTERS].split("\n")[: limits.LINES_ABOVE_HEADER + 1]
    separator, skipped = _layout(lines, options)
    if above := [row for row, line in enumerate(lines[:skipped], 1) if re.search(r"\w", line)]:
        notes.append(f"Skipped what is above the header: {row_list(np.array(above))}.")
    text = text[sum(map(len, lines[:skipped])) + skipped :]
    header = _split(lines[skipped], separator)
    limits.check_shape(line_count - skipped - 1, len(header))
    table = _read_regular(text, separator, len(header), skipped + 1, line_count - skipped)
    table = table or _read_irregular(text, separator, skipped + 1)
    table.notes, table.separator = notes, separator
    return table


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:200])
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(
            f"{option('encoding')} is {quoted(encoding)}, which is not a known encoding. Give "
            "one such as cp1252, cp1251 or gbk."
        ) from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding and marked != "utf-8":
            raise DataError(
                f"Row {line} is not valid {encoding}. Save the file as UTF-8, or give its "
                f"{option('encoding')}."
            ) from error
    # A wrong code page can garble a name, but changes no number and keeps names apart.
    notes.append(
        f"Row {line} is not UTF-8, so such text was read as Western European (cp1252). If names "
        f"look wrong, give the file's {option('encoding')}."
    )
    return content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) * 4 > len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _layout(lines: list[str], options: Options) -> tuple[str, int]:
    """The separator, and the number of lines above the header."""
    declared = re.fullmatch(r'"?sep=([\t -!#-~])"?', lines[0], re.IGNORECASE)
    chosen = options.separator or (declared and declared[1])
    head = "".join(lines)
    candidates = [chosen] if chosen else [_ONE_COLUMN, *(mark for mark in ",;\t| " if mark in head)]
    layouts = []
    for separator in candidates:
        if separator == " " and not chosen and any(score[0] for score, *_ in layouts):
            break
        rows = [_split(line, separator)[: limits.COLUMNS] for line in lines]
        position = find_header(rows, options)
        score = likeness(rows[position], options)
        # Words of a title or a name split at spaces too, but not into as many as the next row.
        even = len({len(row) for row in rows[position : position + 2]}) == 1
        if separator != " " or chosen or (score[0] and even):
            layouts.append(((*score, len(rows[position])), separator, position))
    _, separator, position = max(layouts, key=lambda layout: layout[0])
    return separator, position


def _read_regular(text: str, separator: str, width: int, first: int, lines: int) -> Table | None:
    """The fast way, for one row on each line and the same number of fields in each row."""
    if separator == " " or ('"' in text and f'{separator} "' in text):
        return None
    names = list(map(str, range(width)))
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader(text.encode(errors="backslashreplace")),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if cells.num_rows != lines:
        return None
    header = [column[0].as_py() for column in cells.columns]
    columns = [pd.Series(column[1:], dtype="str") for column in cells.columns]
    return Table.of(header, columns, np.arange(first + 1, first + lines, dtype=np.int32))


def _read_irregular(text: str, separator: str, first: int) -> Table:
    text = re.sub(rf'" +(?={re.escape(separator)}|\n)', '"', text)
    # Strict, since a stray quote would otherwise swallow the rows after it.
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    records: list[list[str]] = []
    rows = [first]
    try:
        for record in reader:
            if records and any(map(str.strip, itertools.islice(record, len(records[0]), None))):
                raise DataError(
                    f"Row {rows[-1]} has {len(record)} fields, but the header has "
                    f"{len(records[0])}. Put quotes around values that contain "
                    f"{quoted(separator)}, or give the file's {option('separator')}."
                )
            records.append(record[: len(records[0])] if records else record)
            rows.append(first + reader.line_num)
    except csv.Error as error:
        raise DataError(
            f"Row {rows[-1]} has a quote that is not closed where its field ends, or an enormous "
            'field. Close the quote, and write a quote within a value as "".'
        ) from error
    return Table.of_records(records, rows[:-1])
