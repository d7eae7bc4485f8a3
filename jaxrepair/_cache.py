"""The persistent compilation cache, which spares later runs the compiler's seconds."""

import os
import re
import sys
import warnings
from pathlib import Path

import jax

from jaxrepair._files import PathLike

_DAMAGED_ENTRY = "Error reading persistent compilation cache entry"


def enable_compilation_cache(folder: PathLike | None = None) -> Path | None:
    """Keep compiled programs on disk for later processes, and return the folder.

    This changes JAX's settings for the whole process, which is why importing does not do it.
    The folder is `folder`, else `JAXREPAIR_CACHE`, else the user's cache folder. If it cannot be
    used the result is None, and the only cost is time. JAX runs what it finds there, so do not
    name a folder that other people can write to.
    """
    try:
        path = Path(folder or os.environ.get("JAXREPAIR_CACHE") or _default_folder())
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return None
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache entry")
    _drop_damaged_entries(path)
    return path


def _default_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home()) / "jaxrepair" / "cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxrepair"


def _drop_damaged_entries(folder: Path) -> None:
    """JAX warns of a damaged entry but keeps it, so every later run would compile again."""
    show = warnings.showwarning

    def drop_or_show(message: Warning | str, *where: object, **more: object) -> None:
        damaged = re.match(_DAMAGED_ENTRY + r" for '([\w<>.-]+)'", str(message))
        if damaged is None:
            show(message, *where, **more)  # type: ignore[arg-type]
            return
        for entry in folder.glob(f"{damaged[1]}-*"):
            if os.access(folder, os.W_OK):
                entry.unlink(missing_ok=True)

    warnings.showwarning = drop_or_show
