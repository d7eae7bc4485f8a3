"""`compiled`, the decorator of every compiled entry point, and the programs that it stores."""

import functools
import hashlib
import json
import logging
import os
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar, overload

import equinox as eqx
import jax
import jax.export

from jaxrepair import _cache
from jaxrepair._compatibility import RELEASE, typeof
from jaxrepair._descriptions import Indescribable, Slot, describe, rebuild
from jaxrepair._installation import fingerprint
from jaxrepair._parallel import note_that_jax_runs

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

CpuOptions = Mapping[str, bool | int | str]

# For a program that spends its time in a few wide kernels.
WIDE_VECTORS: CpuOptions = {"xla_cpu_prefer_vector_width": 512}
# For one of many small kernels, which the older code generator compiles in half the time.
SMALL_KERNELS: CpuOptions = {**WIDE_VECTORS, "xla_cpu_use_fusion_emitters": False}

# Options come and go between releases of XLA, which refuses one that it does not know.
_unknown_options: set[str] = set()


@overload
def compiled(
    function: Callable[_Arguments, _Result], *, cpu_options: CpuOptions | None = None
) -> Callable[_Arguments, _Result]: ...
@overload
def compiled(
    *, cpu_options: CpuOptions
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]: ...
def compiled(
    function: Callable[..., Any] | None = None, *, cpu_options: CpuOptions | None = None
) -> Any:
    """Compile a function. Arrays and NumPy scalars are traced, and all other leaves are static.

    With the cache enabled, the lowered program is stored, so that a later process need not trace
    it. That takes a function defined at the top of a module, whose program follows from its
    arguments and the source alone. A call that holds a user's class or a closure is traced anew
    in each process.

    `cpu_options` go to XLA on a CPU, unless the call is part of a larger program.
    """
    if function is None:
        return functools.partial(compiled, cpu_options=cpu_options)

    def on_arrays(layout: _Layout, *arrays: jax.Array) -> tuple[_Layout, list[jax.Array]]:
        note_that_jax_runs()
        arguments, keywords = layout.filled(arrays)
        return _split(function(*arguments, **keywords))[:2]

    def from_store(layout: _Layout, *arrays: jax.Array) -> tuple[_Layout, Sequence[jax.Array]]:
        stored = _stored_program(function, nested, layout, arrays)
        if stored is None:
            return nested(layout, *arrays)
        return stored.result, stored.program.call(*arrays)

    on_arrays.__name__ = from_store.__name__ = getattr(function, "__name__", "program")
    nested = jax.jit(on_arrays, static_argnums=0)

    @functools.cache
    def outermost() -> Callable[..., Any]:
        note_that_jax_runs()
        wanted = cpu_options if cpu_options and jax.default_backend() == "cpu" else {}
        options = {name: x for name, x in wanted.items() if name not in _unknown_options}
        return jax.jit(from_store, static_argnums=0, compiler_options=options or None)

    def run(layout: _Layout, arrays: list[Any]) -> tuple[_Layout, Sequence[jax.Array]]:
        try:
            return outermost()(layout, *arrays)
        except jax.errors.JaxRuntimeError as error:
            refused = {name for name in cpu_options or () if name in str(error)}
            if not refused:
                raise
            _unknown_options.update(refused)
            outermost.cache_clear()
            return run(layout, arrays)
        except ValueError as error:
            # Known arguments inside the caller's own trace look just like an outermost call.
            if "compiler_options" not in str(error):
                raise
            return nested(layout, *arrays)

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        layout, arrays, traced = _split((arguments, keywords))
        result, found = nested(layout, *arrays) if traced else run(layout, arrays)
        return result.filled(found)

    return call


@jax.tree_util.register_static
class _Layout:
    """A pytree without its arrays."""

    __slots__ = ("_identity", "leaves", "tree")

    def __init__(self, tree: Any, leaves: tuple[Hashable, ...]) -> None:
        self.tree, self.leaves = tree, leaves
        # The types tell 1 from 1.0 and True.
        self._identity = (tree, leaves, tuple(map(type, leaves)))

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Layout) and self._identity == other._identity

    def filled(self, arrays: Sequence[Any]) -> Any:
        if len(arrays) == len(self.leaves):
            return self.tree.unflatten(arrays)
        rest = iter(arrays)
        return self.tree.unflatten([next(rest) if x is _ARRAY else x for x in self.leaves])

    def described(self) -> Any:
        return describe(self.tree.unflatten(self.leaves))

    @classmethod
    def from_description(cls, description: Any) -> "_Layout":
        leaves, tree = jax.tree.flatten(rebuild(description))
        return cls(tree, tuple(leaves))


_ARRAY = Slot.ARRAY
_STATIC, _KNOWN, _TRACED = range(3)
# By type, since `isinstance(leaf, jax.Array)` alone would double the cost of a short call.
_kinds: dict[type, int] = {}


def _split(value: Any) -> tuple[_Layout, list[Any], bool]:
    """A pytree's layout, its arrays, and whether any of them is traced."""
    leaves, tree = jax.tree.flatten(value)
    try:
        kinds = [_kinds[type(leaf)] for leaf in leaves]
    except KeyError:
        kinds = [_kinds.setdefault(type(leaf), _kind(leaf)) for leaf in leaves]
    if _STATIC not in kinds:
        return _Layout(tree, (_ARRAY,) * len(leaves)), leaves, _TRACED in kinds
    pairs = list(zip(leaves, kinds, strict=True))
    layout = _Layout(tree, tuple([leaf if kind == _STATIC else _ARRAY for leaf, kind in pairs]))
    return layout, [leaf for leaf, kind in pairs if kind != _STATIC], _TRACED in kinds


def _kind(leaf: object) -> int:
    if isinstance(leaf, jax.core.Tracer):
        return _TRACED
    return _KNOWN if eqx.is_array(leaf) and not isinstance(leaf, str) else _STATIC


class _Stored(NamedTuple):
    program: jax.export.Exported
    result: _Layout


def _stored_program(
    function: Callable[..., Any],
    traced: Callable[..., Any],
    layout: _Layout,
    arrays: Sequence[jax.Array],
) -> _Stored | None:
    """The program of a call, from the cache or newly put there. None if it cannot be stored."""
    if not _cache.is_enabled() or jax.config.values["jax_disable_jit"]:
        return None
    if (code := fingerprint()) is None:
        return None
    types = [typeof(each) for each in arrays]
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in types]
    try:
        call = [describe(function), layout.described(), [repr(each) for each in shapes]]
        digest = hashlib.sha256(json.dumps([code, _settings(), call]).encode()).hexdigest()
        key = f"{getattr(function, '__name__', 'program')}-{digest}"
        content = _cache.read_program(key)
        if content is None:
            content = _export(traced, layout, shapes)
            # Tracing may have imported a file that was edited meanwhile.
            if fingerprint() == code:
                _cache.write_program(key, content)
        # A first run takes this way too, so that JAX finds the same program in its own cache.
        result, _, program = content.partition(b"\n")
        return _Stored(
            jax.export.deserialize(bytearray(program)),
            _Layout.from_description(json.loads(result)),
        )
    except Indescribable as reason:
        logging.getLogger("jaxrepair").debug("%s is not stored: %s", function, reason)
        return None


def _settings() -> list[str]:
    """All of JAX's settings that might shape a program."""
    settings = sorted(jax.config.values.items())
    chosen = [f"{name}={x}" for name, x in settings if not re.search("_cache|_log", name)]
    return [jax.default_backend(), *chosen]


def _export(
    traced: Callable[..., Any], layout: _Layout, shapes: list[jax.ShapeDtypeStruct]
) -> bytes:
    """A line of JSON with the layout of the result, and then the program."""
    result = jax.eval_shape(functools.partial(traced, layout), *shapes)[0]
    description = result.described()
    if _Layout.from_description(description) != result:
        raise Indescribable("its result cannot be rebuilt")

    def program(*arrays: jax.Array) -> list[jax.Array]:
        return traced(layout, *arrays)[1]

    try:
        exported = jax.export.export(jax.jit(program))(*shapes).serialize()
    except (NotImplementedError, ValueError) as error:  # It calls back into Python, for example.
        raise Indescribable(error) from None
    return json.dumps(description).encode() + b"\n" + exported


def compile_quickly() -> None:
    """Use the quicker code generator for every program of this process, before any is compiled.

    This is for a process of the package's own, such as the command line. An unknown flag would
    abort it, hence the check of the version.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if RELEASE == (0, 10) and "xla_cpu_use_fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".lstrip()
