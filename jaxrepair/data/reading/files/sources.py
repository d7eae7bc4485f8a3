"""From whatever `read` was given to a table."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrepair._display import printable
from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.files.text_files import read_text
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import option, quoted
from jaxrepair.errors import DataError

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"SQLite format": "a database",
}


def load_table(source: Any, options: Options) -> Table:
    if isinstance(source, str | os.PathLike):
        return _from_content(_file_content(source), options)
    if isinstance(source, io.IOBase) or callable(getattr(type(source), "read", None)):
        return _from_content(_stream_content(source), options)
    return _from_frame(_as_frame(source))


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
            else ("Give the path of a CSV, xlsx or Parquet file.")
        )
        raise DataError(f"Cannot read {printable(path)}: {cause}. {remedy}") from error


def _stream_content(stream: Any) -> bytes | str:
    """Read in pieces, since a pipe does not tell its size beforehand."""
    pieces, size = [], 0
    try:
        while piece := stream.read(2**25):
            pieces.append(piece)
            size += len(piece)
            limits.check(size, limits.FILE_BYTES, "bytes in a file")
    except UnicodeError as error:
        raise DataError(
            "The stream cannot decode its text. Give the file's path instead."
        ) from error
    return piece.join(pieces)


def _from_content(content: bytes | str, options: Options) -> Table:
    """The first bytes decide the format, since exports often carry the wrong extension."""
    if content[:4] == b"PK\x03\x04":
        from jaxrepair.data.reading.files.workbooks import read_workbook

        assert isinstance(content, bytes)
        return read_workbook(content, options)
    if options.sheet is not None:
        raise DataError(f"The file is not an xlsx workbook, so leave out {option('sheet')}.")
    if isinstance(content, bytes):
        if content.startswith(b"PAR1"):
            return _from_frame(_read_parquet(content))
        for mark, what in _OTHER_FORMATS.items():
            if content.startswith(mark):
                raise DataError(f"The file is {what}. Save its table as plain CSV or xlsx.")
    return read_text(content, options)


def _read_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        layout = file.metadata
        limits.check_shape(layout.num_rows, layout.num_columns)
        unpacked = sum(layout.row_group(i).total_byte_size for i in range(layout.num_row_groups))
        limits.check(unpacked, limits.UNPACKED_PARQUET_BYTES, "bytes of unpacked Parquet")
        return file.read().to_pandas()
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"The Parquet file is damaged ({quoted(error)}). Export it again."
        ) from error


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return source.to_frame()
    if hasattr(source, "collect"):  # A lazy polars frame.
        source = source.collect()
    if hasattr(source, "to_pandas"):
        return pd.DataFrame(source.to_pandas())
    if isinstance(source, Mapping):
        source = {
            name: np.asarray(column) if hasattr(column, "__array_namespace__") else column
            for name, column in source.items()
        }
    elif not isinstance(source, list) or not all(isinstance(row, Mapping) for row in source):
        raise DataError(
            f"Cannot read a {type(source).__name__}. Give a path, a pandas or polars frame or a "
            'dict of columns, such as {"time": [12.0, 30.5]} or {"gap": [12.0, 18.5]}.'
        )
    try:
        return pd.DataFrame(source)
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"The columns must be flat lists of one length ({error}).") from error


def _from_frame(frame: pd.DataFrame) -> Table:
    header = [name[-1] if isinstance(name, tuple) else name for name in frame.columns]
    columns = [column for _, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in header:
            header.append(name)
            columns.append(pd.Series(frame.index.get_level_values(level)))
    return Table.of(header, columns, np.arange(1, len(frame) + 1, dtype=np.int32), is_frame=True)
