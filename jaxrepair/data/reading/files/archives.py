"""Compressed files and zip archives, unpacked in memory and never beyond the limit of a file."""

import importlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.headers import likeness
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal
from jaxrepair.data.reading.wording import option, quoted, quoted_list
from jaxrepair.errors import DataError

ZIP = b"PK\x03\x04"
# Imported when needed, since some builds of Python lack the last two.
_COMPRESSED = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile)
_NOT_DATA = re.compile(r"(^|/)(\.|__macosx/|readme|licen[cs]e)|/$|\.(md|pdf|docx?|png|jpg)$")


def read_limited(stream: Any, what: str) -> Any:
    """Read in pieces, since neither a pipe nor a compressed file tells its size beforehand."""
    pieces, size = [], 0
    while piece := stream.read(2**25):
        pieces.append(piece)
        size += len(piece)
        limits.check(size, limits.FILE_BYTES, what)
    return piece.join(pieces)


def decompressed(content: bytes) -> bytes | None:
    """What a gzip, bzip2 or xz file holds, or None for any other file."""
    for mark, module in _COMPRESSED.items():
        if re.match(mark, content):
            try:
                with importlib.import_module(module).open(io.BytesIO(content)) as stream:
                    return bytes(read_limited(stream, "bytes in an unpacked file"))
            except (DataError, MemoryError):
                raise
            except ImportError as error:
                raise DataError(f"This Python has no {module}. Unpack the file first.") from error
            except Exception as error:  # Each method has errors of its own.
                raise _damaged(error) from error
    return None


def members(content: bytes) -> list[str] | None:
    """The files in a zip archive that may hold data, or None if the archive is a workbook."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
    except (*_DAMAGE, NotImplementedError) as error:
        raise _damaged(error) from error
    if {"[Content_Types].xml", "mimetype"}.intersection(names):
        return None
    return [name for name in names if not _NOT_DATA.search(name.lower())]


def member(content: bytes, name: str) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(name) as stream:
            # Unlike deflate, the other methods are unpacked with no bound on a single step.
            if archive.getinfo(name).compress_type > zipfile.ZIP_DEFLATED:
                raise NotImplementedError("an unusual method of compression")
            return bytes(read_limited(stream, "bytes in an unpacked file"))
    except DataError:
        raise
    except RuntimeError as error:
        raise DataError(
            f"{quoted(name)} in the zip archive has a password or an unusual method of "
            "compression. Unpack it first."
        ) from error
    except _DAMAGE as error:
        raise _damaged(error) from error


def choose_log(headers: Mapping[str, Iterable[Any]], options: Options, what: str) -> str:
    """As `choose_part`, but where only one table has the header of a log, that one."""
    logs = [name for name, each in headers.items() if likeness(list(map(str, each)), options)[0]]
    return choose_part(
        logs if logs and options.sheet is None else list(headers), options.sheet, what
    )


def choose_part(names: Sequence[str], wanted: str | int | None, what: str) -> str:
    """One of the tables that a file holds, which the option `sheet` picks by name or number."""
    if not names:
        raise DataError(f"The file holds no {what}. Save the log's table as CSV.")
    if wanted is None and len(names) == 1:
        return names[0]
    text = str(wanted).strip().casefold()
    for spellings in (
        names,
        [PurePosixPath(name).name for name in names],
        range(1, len(names) + 1),
    ):
        for name, spelling in zip(names, spellings, strict=True):
            if wanted is not None and str(spelling).casefold() == text:
                return name
    cause = "The events could be in any" if wanted is None else f"{quoted(wanted)} is none"
    raise Refusal(
        f"{cause} of the {what} {quoted_list(names)}. Choose with {option('sheet')}.",
        choices=[{"sheet": name} for name in names],
    )


def _damaged(error: Exception) -> DataError:
    return DataError(
        f"The compressed file or workbook is damaged or cut short ({quoted(error)}). Copy or "
        "export it again."
    )
