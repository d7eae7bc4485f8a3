"""Keeping many small problems of linear algebra off the threads of BLAS.

Those threads wait for each other by spinning. If anything else wants a core, as the package's own
threads do, a matrix of a few hundred rows then takes ten times as long as on one thread.
"""

import contextlib
import functools
import importlib
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
# A limit for each caller now inside. The oldest knows the user's own setting.
_limits: list[Any] = []


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    # Only a library that is loaded can be found, and JAX solves with SciPy's.
    importlib.import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Also a decorator. The setting is the process's, so the last to leave restores it."""
    with _lock:
        _limits.append(_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()
