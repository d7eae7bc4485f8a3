"""Which code this process runs: the package's source and the releases that it builds on."""

import functools
import hashlib
import importlib.metadata
import importlib.util
import os
import time
from pathlib import Path

# Those whose code can shape a traced program.
DEPENDENCIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "optax", "numpyro")

_PACKAGE = Path(__file__).parent
_IMPORTED_AT = time.time_ns()


def fingerprint() -> str | None:
    """A digest of the code on disk, or None if that may not be the code in memory.

    The two differ once a file is edited or upgraded under a running process.
    """
    try:
        digest, files = _as_first_seen()
        untouched = all(changed_at(os.stat(file)) < _IMPORTED_AT for file in files)
    except (OSError, ImportError):
        return None
    return digest if untouched else None


def changed_at(status: os.stat_result) -> int:
    """In nanoseconds. Copying and unpacking can set the time of modification back."""
    return max(status.st_mtime_ns, status.st_ctime_ns)


@functools.cache
def _as_first_seen() -> tuple[str, list[Path]]:
    # This file is named so that an installation without its source raises an error.
    files = [_PACKAGE / "_installation.py", *sorted(_PACKAGE.rglob("*.py"))]
    digest = hashlib.sha256()
    for file in files:
        digest.update(f"\0{file.relative_to(_PACKAGE)}\0".encode() + file.read_bytes())
    for name in DEPENDENCIES:
        digest.update(f"\0{name} {importlib.metadata.version(name)}".encode())
        found = importlib.util.find_spec(name)
        files += [Path(found.origin)] if found and found.origin else []
    return digest.hexdigest(), files
