"""The folder that spares later runs the seconds of tracing and compiling.

It holds two kinds of entry. JAX keeps machine code there, under a digest of the lowered program.
The package keeps lowered programs, under a digest of the call, so that they need no tracing.
"""

import contextlib
import functools
import importlib
import itertools
import os
import re
import sys
import warnings
import zlib
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxrepair._files import PathLike, replacing
from jaxrepair._installation import changed_at
from jaxrepair.errors import DataError

MOST_BYTES = 512 * 2**20
# Each entry counts as this much at least, which bounds their number and the time to list them.
_LEAST_BYTES = 64 * 2**10
_WRITES_BETWEEN_TRIMS = 32

# Nothing else in the folder is ever read or deleted.
_ENTRY = re.compile(r".+-[0-9a-f]{64}-(cache|program)")
_CHECKED_UP_TO = "checked"
_ZSTANDARD = b"\x28\xb5\x2f\xfd"

_folder: Path | None = None


def enable_compilation_cache(folder: PathLike | None = None) -> Path | None:
    """Keep compiled programs on disk, so that later processes need not compile them again.

    Call it once, before the first fit. The command line always does. It changes JAX's settings
    for the whole process, which is why importing the package does not do it.

    The folder is kept to about 512 MB by deleting the entries that were used longest ago. JAX
    runs what it finds there, so do not name a folder that other people can write to.

    Args:
        folder: Where to keep the programs. It is created if it is missing. The default is the
            folder that the environment variable `JAXREPAIR_CACHE` names, or else a folder called
            jaxrepair in the user's cache folder.

    Returns:
        The folder, or None if it cannot be created or read. The settings then stay as they were,
        and the only cost is time.

    Example:
        >>> folder = jrp.enable_compilation_cache()
        >>> folder.is_dir()
        True
    """
    global _folder
    try:
        path = Path(folder or os.environ.get("JAXREPAIR_CACHE") or _default_folder())
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
        _drop_damaged(path, _trim(path))
    except (OSError, RuntimeError):
        return None
    _folder = path.absolute()
    jax.config.update("jax_compilation_cache_dir", str(_folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # JAX would keep to the first folder that it used.
    # Another process may be halfway through writing an entry, or the disk full.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
    _trim_as_it_grows()
    return path


def is_enabled() -> bool:
    return _folder is not None and jax.config.values["jax_enable_compilation_cache"]


def read_program(key: str) -> bytes | None:
    """None if it is missing or damaged. Writing it again then repairs it."""
    try:
        return zlib.decompress(_program_file(key).read_bytes())
    except (OSError, zlib.error):
        return None


def write_program(key: str, content: bytes) -> None:
    # zlib's checksum tells a damaged entry, so there is no need to wait for the disk.
    with contextlib.suppress(DataError), replacing(_program_file(key), sync=False) as scratch:
        scratch.write_bytes(zlib.compress(content, 1))


def _program_file(key: str) -> Path:
    return Path(_folder or "", f"{key}-program")


def _default_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "jaxrepair" / "cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxrepair"


def _trim(folder: Path) -> dict[str, os.stat_result]:
    """Delete the entries used longest ago that pass the limit, and give the others by name."""
    entries = {}
    for name in filter(_ENTRY.fullmatch, os.listdir(folder)):
        with contextlib.suppress(FileNotFoundError):  # Another process is trimming too.
            entries[name] = os.stat(os.path.join(folder, name))
    total = 0
    for name in sorted(entries, key=lambda x: -max(entries[x].st_atime, entries[x].st_mtime)):
        total += max(entries[name].st_size, _LEAST_BYTES)
        if total > MOST_BYTES:
            del entries[name]
            with contextlib.suppress(OSError):
                (folder / name).unlink()
                # JAX 0.5 notes the last use of an entry in a file beside it.
                (folder / f"{name.removesuffix('-cache')}-atime").unlink(missing_ok=True)
    return entries


@functools.cache
def _trim_as_it_grows() -> None:
    writes = itertools.count(1)

    def on_event(event: str, **_: object) -> None:
        is_write = event == "/jax/compilation_cache/cache_misses"
        if is_write and _folder and next(writes) % _WRITES_BETWEEN_TRIMS == 0:
            with contextlib.suppress(OSError):
                _trim(_folder)

    jax.monitoring.register_event_listener(on_event)


def _drop_damaged(folder: Path, entries: dict[str, os.stat_result]) -> None:
    """Check JAX's entries that have changed since the last look.

    JAX neither says which entry it could not read nor replaces it, so every later run would
    compile that program again.
    """
    mark = folder / _CHECKED_UP_TO
    since = mark.stat().st_mtime_ns if mark.exists() else 0
    changed = {
        name: changed_at(status)
        for name, status in entries.items()
        if name.endswith("-cache") and changed_at(status) >= since
    }
    for name in changed:
        with contextlib.suppress(OSError):
            if not _is_whole((folder / name).read_bytes()):
                (folder / name).unlink()
    if changed:
        with contextlib.suppress(OSError):
            mark.touch()
            os.utime(mark, ns=(max(changed.values()),) * 2)


def _is_whole(content: bytes) -> bool:
    """JAX compresses with Zstandard where Python has it, and otherwise with zlib."""
    codecs = ("compression.zstd", "zstandard") if content.startswith(_ZSTANDARD) else ("zlib",)
    for name in codecs:
        try:
            importlib.import_module(name).decompress(content)
        except ImportError:
            continue
        except Exception:  # Each codec has an error of its own.
            return False
        break
    return True
