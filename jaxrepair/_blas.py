"""Keeping many small problems of linear algebra off the threads of OpenBLAS.

Those threads wait for each other by spinning. If anything else wants a core, as the package's own
threads do, a matrix of a few hundred rows then takes ten times as long as on one thread.
"""

import contextlib
import ctypes
import functools
import importlib
import threading
from collections.abc import Iterator
from typing import Any

# A module that links to the copy of OpenBLAS in NumPy's wheel, or in SciPy's, which JAX uses too,
# and the suffix of that copy's functions.
_COPIES = {"numpy.linalg.lapack_lite": "64_", "scipy.linalg.cython_lapack": ""}

_lock = threading.Lock()
# For each caller now inside, the numbers of threads that it found.
_found: list[list[int]] = []


@functools.cache
def _controls() -> list[tuple[Any, ...]]:
    """Each copy's getter and setter. Other builds have none, and are left as they are."""
    controls = []
    for module, suffix in _COPIES.items():
        with contextlib.suppress(ImportError, OSError, AttributeError):
            library = ctypes.CDLL(importlib.import_module(module).__file__)
            names = (f"scipy_openblas_{verb}_num_threads{suffix}" for verb in ("get", "set"))
            controls.append(tuple(getattr(library, name) for name in names))
    return controls


def blas_threads() -> list[int]:
    return [get() for get, _ in _controls()]


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Also a decorator. The setting is the process's, so the last to leave restores it."""
    with _lock:
        _found.append(blas_threads())
        for _, limit in _controls():
            limit(1)
    try:
        yield
    finally:
        with _lock:
            for (_, limit), threads in zip(_controls(), _found.pop(), strict=True):
                limit(threads)
