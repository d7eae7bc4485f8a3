"""What differs between the supported releases of JAX."""

import contextlib
import importlib
from collections.abc import Callable
from typing import Any

import jax
import jaxlib.version

# Of jaxlib, which holds XLA: (0, 10) for 0.10.2.
RELEASE = tuple(map(int, jaxlib.version.__version__.split(".")[:2]))


def _moved(name: str, old_module: str, old_name: str) -> Any:
    if hasattr(jax, name):
        return getattr(jax, name)
    return getattr(importlib.import_module(old_module), old_name)


# Sets the precision for one thread. It has its present name from JAX 0.8.
enable_x64: Callable[[bool], contextlib.AbstractContextManager[None]] = _moved(
    "enable_x64", "jax.experimental", "enable_x64"
)
# The shape, dtype and weak type of an array or a tracer. It has its present name from JAX 0.5.3.
typeof: Callable[[Any], Any] = _moved("typeof", "jax.core", "get_aval")


def is_x64() -> bool:
    """Whether this thread computes in float64."""
    return jax.config.jax_enable_x64  # type: ignore[attr-defined]


def linear_in(function: Callable[..., Any], *arrays: jax.Array) -> Any:
    """Call a function that is linear in these arrays, so that reverse mode can pass through it.

    Older releases transpose a scan only in the inputs that came to it as tangents. A linear
    function is its own derivative, and what it computes at zero is dropped when it is compiled.
    """
    if RELEASE >= (0, 10):
        return function(*arrays)
    return jax.jvp(function, tuple(map(jax.numpy.zeros_like, arrays)), arrays)[1]
