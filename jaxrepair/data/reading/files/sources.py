"""From whatever `read` was given to tables."""

import dataclasses
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxrepair._display import printable
from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files import archives
from jaxrepair.data.reading.files.frames import from_frame, read_parquet
from jaxrepair.data.reading.files.json_files import is_json, read_json
from jaxrepair.data.reading.files.r_files import is_r_data, read_r_data
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.files.text_files import as_utf8, read_text
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import within
from jaxrepair.data.reading.wording import option, quoted
from jaxrepair.errors import DataError

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"SQLite format": "a database",
    b"7z\xbc\xaf": "a 7z archive",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_MOST_WRAPPINGS = 3


def load_tables(source: Any, options: Options) -> list[Table]:
    """A table for each source. No two of their rows have the same number."""
    listed = source if _is_several(source) else [source]
    sources = [each if _is_pair(each) else (each, None) for each in listed]
    names = _names([each for each, _ in sources])
    tables: list[Table] = []
    offset, rows, sheet_is_used = 0, 0, False
    for name, (each, label) in zip(names, sources, strict=True):
        try:
            table = _load(each, options)
        except DataError as error:
            if len(sources) == 1:
                raise
            raise within(name, error) from error
        origin = table.origins[0]._replace(name=name, offset=offset, label=label)
        table.origins, table.rows = (origin,), table.rows + np.int32(offset)
        offset, rows = int(table.rows.max(initial=offset)), rows + table.rows.size
        limits.check_shape(rows, len(table.names))
        sheet_is_used |= origin.has_parts
        tables.append(table)
    if options.sheet is not None and not sheet_is_used:
        raise DataError(f"The file is not an xlsx workbook, so leave out {option('sheet')}.")
    return tables


def _is_several(source: Any) -> bool:
    """A list of dicts is one table's records, unless their values are columns."""
    if not isinstance(source, list | tuple) or not source:
        return False
    # ("a.csv", "pm") is a source and its label, and ("a.csv", "b.csv") is two sources.
    if _is_pair(source) and not Path(source[1]).suffix and not os.path.isfile(source[1]):
        return False
    return all(map(_is_source, source))


def _is_source(source: Any) -> bool:
    if isinstance(source, Mapping):
        return bool(source) and all(
            hasattr(column, "__len__") and not isinstance(column, str) for column in source.values()
        )
    return not isinstance(source, int | float | None)


def _is_pair(source: Any) -> bool:
    return isinstance(source, tuple) and len(source) == 2 and isinstance(source[1], str)


def _names(sources: list[Any]) -> list[str]:
    paths = [Path(each) if isinstance(each, str | os.PathLike) else None for each in sources]
    bare = [path and path.name for path in paths]
    return [
        printable(path.name if bare.count(path.name) == 1 else path) if path else f"table {number}"
        for number, path in enumerate(paths, 1)
    ]


def _load(source: Any, options: Options) -> Table:
    if isinstance(source, str | os.PathLike):
        return _from_content(_file_content(source), options)
    if isinstance(source, io.IOBase) or callable(getattr(type(source), "read", None)):
        return _from_content(_stream_content(source), options)
    return from_frame(source)


def _file_content(path: str | os.PathLike[str]) -> bytes | str:
    try:
        with Path(path).expanduser().open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            limits.check(size, limits.FILE_BYTES, "bytes in a file")
            return stream.read() if size else _stream_content(stream)
    except DataError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        remedy = (
            "Download it first: only local files are read."
            if "://" in str(path)
            else ("Give the path of a CSV, xlsx, JSON or Parquet file.")
        )
        raise DataError(f"Cannot read {printable(path)}: {cause}. {remedy}") from error


def _stream_content(stream: Any) -> bytes | str:
    try:
        return archives.read_limited(stream, "bytes in a file")
    except UnicodeError as error:
        raise DataError(
            "The stream cannot decode its text. Give the file's path instead."
        ) from error


def _from_content(content: bytes | str, options: Options, wrappings: int = 0) -> Table:
    """The first bytes decide the format, since exports often carry the wrong extension."""
    limits.check(wrappings, _MOST_WRAPPINGS, "layers of compression")
    if isinstance(content, bytes):
        if (inner := archives.decompressed(content)) is not None:
            return _from_content(inner, options, wrappings + 1)
        if content.startswith(archives.ZIP):
            return _with_parts(_from_zip(content, options, wrappings))
        if content.startswith(b"PAR1"):
            return read_parquet(content)
        if is_r_data(content):
            return _with_parts(read_r_data(content, options))
        if content[257:263] in (b"ustar\0", b"ustar "):
            raise DataError("The file is a tar archive. Unpack it first.")
        for mark, what in _OTHER_FORMATS.items():
            if content.startswith(mark):
                raise DataError(f"The file is {what}. Save its table as plain CSV or xlsx.")
    notes: list[str] = []
    text = as_utf8(content, options.encoding, notes)
    table = _with_parts(read_json(text, options)) if is_json(text) else read_text(text, options)
    table.notes[:0] = notes
    return table


def _from_zip(content: bytes, options: Options, wrappings: int) -> Table:
    if (names := archives.members(content)) is None:
        from jaxrepair.data.reading.files.workbooks import read_workbook

        return read_workbook(content, options)
    # With one file in the archive, `sheet` is left to choose within that file.
    name = archives.choose_part(names, options.sheet if len(names) > 1 else None, "zipped files")
    options = dataclasses.replace(options, sheet=None) if len(names) > 1 else options
    table = _from_content(archives.member(content, name), options, wrappings + 1)
    table.notes.insert(0, f"Read {quoted(name)} from the zip archive.")
    return table


def _with_parts(table: Table) -> Table:
    table.origins = (table.origins[0]._replace(has_parts=True),)
    return table
