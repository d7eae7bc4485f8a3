"""The one rule that keeps every public call in float64 without changing JAX's settings."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrepair._compatibility import enable_x64, is_x64
from jaxrepair.errors import PrecisionError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# A NumPy or JAX array or a float: results are NumPy's or JAX's according to the caller's settings.
Values = Any


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a placeholder of `jit`, `vmap` or `grad` rather than a value."""
    if all(type(tree) is np.ndarray for tree in trees):  # The usual case needs no flattening.
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    """`jax.numpy` for traced values; otherwise NumPy, which is float64 and compiles nothing."""
    if is_traced(*trees):
        require_x64()
        return jnp
    return np


def require_x64() -> None:
    if not is_x64():
        raise PrecisionError(
            "jaxrepair computes in float64, but this call is inside jit, vmap or grad while JAX "
            'is in float32. Put jax.config.update("jax_enable_x64", True) at the top of the '
            "program."
        )


def float64(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run `function` in float64, returning NumPy values if the caller's JAX is in float32.

    The setting is per thread, so whatever runs on a worker needs this decorator too.
    """

    @functools.wraps(function)
    def in_float64(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if is_x64():
            return function(*args, **kwargs)
        if is_traced(args, kwargs):
            require_x64()
        with enable_x64(True):
            result = function(*args, **kwargs)
        leaves = jax.tree.leaves(result)
        if not any(isinstance(leaf, jax.Array) for leaf in leaves):
            return result
        if is_traced(leaves):
            require_x64()
        return jax.tree.map(_to_numpy, result)

    return in_float64


def _to_numpy(leaf: Any) -> Any:
    return np.asarray(leaf)[()] if isinstance(leaf, jax.Array) else leaf
