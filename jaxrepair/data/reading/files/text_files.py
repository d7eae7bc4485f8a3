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

from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.headers import find_header, key, likeness, usual_role
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import option, quoted, row_list
from jaxrepair.data.text import from_arrow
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
_HEAD_BYTES = 2**17
_LARGE_BYTES = 2**27


def read_text(content: bytes, options: Options) -> Table:
    """The table in some UTF-8 text."""
    notes = []
    if not re.search(rb"[^ \r\n]", content):
        raise DataError(
            "The file is empty. It needs a header, such as 'time', and a row per event."
        )
    if re.search(rb"[\x01-\x08]", content[:1000]):
        raise DataError(
            "The file is not text, a workbook or Parquet. Save it as CSV or xlsx, or give its "
            f"{option('encoding')}."
        )
    head = content[:_HEAD_BYTES].splitlines(keepends=True)[: limits.LINES_ABOVE_HEADER + 1]
    lines = [line.decode(errors="ignore").rstrip("\r\n") for line in head]
    separator, skipped = _layout(lines, options)
    if above := [row for row, line in enumerate(lines[:skipped], 1) if re.search(r"\w", line)]:
        notes.append(f"Skipped what is above the header: {row_list(np.array(above))}.")
    content = content[sum(map(len, head[:skipped])) :]
    header = _split(lines[skipped], separator)
    limits.check_shape(_line_count(content) if len(content) > _LARGE_BYTES else 0, len(header))
    if len(header) == 1:
        # pandas writes a lone missing value so, to tell it from a blank line.
        content = re.sub(rb'(?m)^""(?=\r?$)', b"NaN", content)
    table = _read_regular(content, separator, header, skipped + 1, options)
    table = table or _read_irregular(content, separator, skipped + 1)
    table.notes, table.separator = notes + table.notes, separator
    return table


def as_utf8(content: bytes | str, encoding: str | None, notes: list[str]) -> bytes:
    if isinstance(content, bytes):
        if not encoding and content.isascii() and b"\0" not in content and content[-1:] != b"\x1a":
            return content
        content = _decode(content, encoding, notes)
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    text = content.lstrip("\ufeff").replace("\0", "").rstrip("\x1a")
    return text.encode(errors="backslashreplace")


def _line_count(content: bytes) -> int:
    returns = content.count(b"\r") - content.count(b"\r\n") if b"\r" in content else 0
    return content.count(b"\n") + returns + (content[-1:] not in b"\r\n")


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
    layouts: list[tuple[tuple[int, ...], str, int]] = []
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


def _read_regular(
    content: bytes, separator: str, header: list[str], first: int, options: Options
) -> Table | None:
    """The fast way, for one row on each line and the same number of fields in each row."""
    has_quotes = b'"' in content
    if separator == " " or not header or (has_quotes and f'{separator} "'.encode() in content):
        return None
    lines = _line_count(content) if has_quotes else None
    as_text = [pa.large_string()] * len(header)
    expected = [_expected_type(name, separator, options) for name in header]
    # For a short file the parser's threads and types cost more than they save.
    is_long = len(content) > _HEAD_BYTES
    for types in (
        [expected, as_text] if is_long and len(header) > 1 and expected != as_text else [as_text]
    ):
        names = list(map(str, range(len(header))))
        try:
            cells = arrow_csv.read_csv(
                pa.BufferReader(content),
                arrow_csv.ReadOptions(
                    column_names=names, skip_rows=1, use_threads=is_long, block_size=2**22
                ),
                arrow_csv.ParseOptions(
                    delimiter=separator, newlines_in_values=has_quotes, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict(zip(names, types, strict=True)), null_values=[""]
                ),
            )
        except pa.ArrowInvalid:
            continue
        if lines not in (None, cells.num_rows + 1) or (has_quotes and _ends_in_quotes(content)):
            return None
        rows = np.arange(first + 1, first + 1 + cells.num_rows, dtype=np.int32)
        return Table.of(header, list(map(_as_series, cells.columns)), rows)
    return None


def _as_series(column: pa.ChunkedArray) -> pd.Series:
    if not pa.types.is_dictionary(column.type):
        return from_arrow(column)
    joined = column.combine_chunks()
    labels = pd.Index(from_arrow(joined.dictionary))
    return pd.Series(pd.Categorical.from_codes(joined.indices.to_numpy(), labels, validate=False))


def _expected_type(name: str, separator: str, options: Options) -> pa.DataType:
    """What a column of this name holds in a clean file, so that the parser can convert it."""
    role = (usual_role(name, options.convention) or ("",))[0]
    named = [use for use, column in options.named_columns() if key(column) == key(name)]
    if len(named) > 1 or key(name) in map(key, (*options.covariates, *options.where)):
        return pa.large_string()
    role = named[0] if named else role
    if role in ("system", "event", "action"):
        return pa.dictionary(pa.int32(), pa.string())
    plain = separator == "," and options.decimal != ","
    return pa.float64() if plain and role in ("time", "gap") else pa.large_string()


def _ends_in_quotes(content: bytes) -> bool:
    """Whether the last line opens a quote that it does not close, as in a file cut short."""
    return content[-_HEAD_BYTES:].splitlines()[-1].count(b'"') % 2 == 1


def _read_irregular(content: bytes, separator: str, first: int) -> Table:
    limits.check(_line_count(content) - 1, limits.ROWS, "rows")
    text = content.decode().replace("\r\n", "\n").replace("\r", "\n")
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
