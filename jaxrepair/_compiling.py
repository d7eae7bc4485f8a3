"""`jax.jit` with the CPU compiler options that suit programs made of many small kernels."""

import functools
import os
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from jaxrepair._precision import is_traced

_CPU_OPTIONS: dict[str, Any] = {
    # The older code generator compiles such programs in half the time. JAX 0.12 no longer has it.
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}


@functools.cache
def _accepted_options() -> dict[str, Any]:
    """Those that this XLA knows; an unknown one is an error."""
    if jax.default_backend() != "cpu":
        return {}
    accepted = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            jax.jit(lambda x: x).lower(np.int32(0)).compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        accepted[name] = value
    return accepted


def wide_vectors() -> dict[str, Any]:
    """The options for a program that spends its time in a few wide kernels instead."""
    return {name: x for name, x in _accepted_options().items() if name.endswith("vector_width")}


def compile_quickly() -> None:
    """Use the quicker code generator for every program of this process, before any is compiled.

    This is for a process of the package's own, such as the command line. An unknown flag would
    abort it, hence the check of the version.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if version("jaxlib").startswith("0.10.") and "xla_cpu_use_fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".lstrip()


def tuned_jit(
    function: Callable[..., Any], options: Callable[[], dict[str, Any]] = _accepted_options
) -> Callable[..., Any]:
    """`jax.jit(function)`. Only an outermost program can have the options."""
    nested = jax.jit(function)
    outermost = functools.cache(lambda: jax.jit(function, compiler_options=options()))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if is_traced(arguments):
            return nested(*arguments)
        try:
            return outermost()(*arguments)
        except ValueError as error:
            # Known arguments inside the caller's own trace look just like an outermost call.
            if "compiler_options" not in str(error):
                raise
            return nested(*arguments)

    return call
