"""Writing files so that neither a failure nor an interruption leaves half of one."""

import contextlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from jaxrepair.errors import DataError

PathLike = str | os.PathLike[str]

# A file is drafted in a folder of its own. Once that is gone, no writer can bring the draft back.
_drafts: set[str] = set()
_drafts_lock = threading.Lock()


@contextlib.contextmanager
def replacing(path: PathLike, *, sync: bool = True) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds.

    With `sync` the new content is on the disk before the old is given up.
    """
    target = Path(path)
    try:
        if target.exists() and not target.is_file() and not target.is_dir():
            yield target  # A pipe or a device has no old content to protect.
            return
        target = target.resolve()  # Write through a link instead of replacing it.
        with _draft_folder(target.parent) as folder:
            scratch = Path(folder, f"draft{target.suffix}")
            yield scratch
            if sync:
                with scratch.open("rb+") as written:
                    os.fsync(written.fileno())
            if target.is_file():
                shutil.copymode(target, scratch)
            scratch.replace(target)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror or error}. Name a file in a folder that "
            "exists and is writable."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def abandon_drafts() -> None:
    """Delete what any thread is writing and let none begin, for a process that is about to end."""
    _drafts_lock.acquire()
    for folder in _drafts:
        # A writer may create its file just after the first pass has emptied the folder.
        for _ in range(2):
            shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _draft_folder(parent: Path) -> Iterator[str]:
    with _drafts_lock:
        folder = tempfile.mkdtemp(prefix=".jaxrepair-", dir=parent)
        _drafts.add(folder)
    try:
        yield folder
    finally:
        with _drafts_lock:
            shutil.rmtree(folder, ignore_errors=True)
            _drafts.discard(folder)
