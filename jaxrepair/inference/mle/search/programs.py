"""Running compiled searches from the host: one fit, one with parameters held, or lines of fits."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array, ArrayLike, Float, Int

from jaxrepair._compatibility import RELEASE
from jaxrepair._compiling import WIDE_VECTORS, CpuOptions, compiled
from jaxrepair.inference.mle.search.problems import Size, problem_for, size_for, trimmed
from jaxrepair.inference.mle.search.rounds import solve
from jaxrepair.inference.mle.search.solutions import Problem, Solution, joined
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics.rows import BLOCK, Rows

# A search runs hundreds of kernels of about a microsecond, which is less than it costs to hand
# one to another thread. These options keep them few, and in single file.
_SINGLE_FILE: CpuOptions = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,while-loop-invariant-code-motion",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
# They are used only with the releases on which they are tested. JAX 0.5 fails at the first, and
# with the last JAX 0.6 and 0.8 compile a search that gives wrong results.
_MANY_KERNELS = {**WIDE_VECTORS, **(_SINGLE_FILE if (0, 10) <= RELEASE <= (0, 12) else {})}
# On short rows, starting those kernels takes longer than running them. XLA can make one kernel of
# a whole call, as it does itself of a small loop, if that holds no library call.
_ONE_KERNEL = {**_MANY_KERNELS, "xla_cpu_experimental_ynn_fusion_type": ""}
# That is undocumented, so it is used only with the release on which it is tested and gains.
_MOST_ROWS_IN_ONE_KERNEL = 512 if RELEASE == (0, 10) else 0
_refused: set[object] = set()
# A search of more than four times this many rows begins on a sample of them.
_SAMPLE = 2 * BLOCK
# A sample takes up to this many rows of each system, or more if the systems are few.
_ROWS_OF_A_SYSTEM = 256


def shared_lines(length: int) -> int:
    """One fit runs as the first line of a small batch, so that its bootstrap needs no program."""
    return max(BLOCK // length, 1)


def solve_space(space: Space, rows: Rows, as_long_as: int = 0) -> Solution:
    """Search `space`, and give NumPy results without padding.

    Args:
        as_long_as: The rows of other data, whose compiled program these should share.
    """
    if parts := space.parts.values():
        return joined(
            [solve_space(x.space, x.rows(rows)) for x in parts], [x.places for x in parts]
        )
    size = size_for(max(rows.gap.size, as_long_as))
    return trimmed(searcher(rows, size)(problem_for(space, size)), len(space.free))


def searcher(rows: Rows, size: Size) -> Callable[[Problem], Solution]:
    """A function that solves any problem of this size on these rows."""
    sample, count = sample_of(rows), shared_lines(size.length)
    lines = jax.tree.map(lambda x: x.reshape(count, -1), rows.padded(count * size.length))
    return lambda problem: _unpacked(_in_turn(problem, lines, 1, sample)[0])


def holder(space: Space, rows: Rows, names: Sequence[str]) -> Callable[..., Solution]:
    """A function that searches `space` with the named parameters held at its first argument.

    Given `start`, the values of the others, it makes one climb from there instead.
    """
    if space.parts:
        return _holder_by_mode(space, rows, names)
    size = size_for(rows.gap.size)
    values = dict(zip(space.names, (each.value for each in space.free), strict=True))
    rest = space.holding({name: values[name] for name in names})
    problem, source = problem_for(rest, size), problem_for(space, size).wiring.source
    places = [np.asarray(source) == space.names.index(name) for name in names]
    search, used = searcher(rows, size), len(rest.free)

    def solve_at(held: Sequence[float], start: Sequence[float] | None = None) -> Solution:
        constants = np.select(places, held, np.asarray(problem.wiring.constants))
        posed = problem._replace(wiring=problem.wiring._replace(constants=constants))
        if start is not None:
            padded = np.append(start, np.zeros(problem.start.size - used))
            posed = posed._replace(start=padded, size=np.int32(0))
        return trimmed(search(posed), used)

    return solve_at


def _holder_by_mode(space: Space, rows: Rows, names: Sequence[str]) -> Callable[..., Solution]:
    """Only the modes that own a held parameter are searched again."""
    rest = [at for at, name in enumerate(space.names) if name not in names]
    places, searches = [], []
    for part in space.parts.values():
        whole = [space.names[at] for at in part.places]
        held = {
            own: names.index(x)
            for own, x in zip(part.space.names, whole, strict=True)
            if x in names
        }
        places.append(np.array([rest.index(at) for at in part.places if at in rest], int))
        own = part.space, part.rows(rows)
        searches.append((held, holder(*own, list(held)) if held else solve_space(*own)))

    def solve_at(values: Sequence[float], start: Sequence[float] | None = None) -> Solution:
        found: list[Any] = [
            search(
                [values[at] for at in held.values()], None if start is None else np.take(start, own)
            )  # type: ignore[operator]
            if held
            else search
            for (held, search), own in zip(searches, places, strict=True)
        ]
        return joined(found, places)

    return solve_at


def sample_of(rows: Rows) -> Rows | None:
    """The beginnings of systems from all over the fleet, whose likelihood is a true one."""
    if rows.gap.size <= 4 * _SAMPLE:
        return None
    starts = np.flatnonzero(rows.first)
    lengths = np.diff(starts, append=rows.gap.size)
    # Steps of the golden ratio spread evenly however few are taken, and follow no period.
    shares = np.arange(min(4 * starts.size, _SAMPLE)) * (np.sqrt(5) - 1) / 2 % 1
    order = (shares * starts.size).astype(int)
    order = order[np.sort(np.unique(order, return_index=True)[1])]
    most = _ROWS_OF_A_SYSTEM
    while np.minimum(lengths[order], most).sum() < _SAMPLE and most < _SAMPLE:
        most *= 2
    taken = np.minimum(lengths[order], most)
    ends = np.cumsum(taken)
    place = np.arange(min(ends[-1], _SAMPLE))
    index = (starts[order] + taken - ends)[np.searchsorted(ends, place, side="right")] + place
    return jax.tree.map(lambda column: column[index], rows).padded(_SAMPLE)


def solve_lines(problem: Problem, lines: Rows, count: int, *, abreast: bool) -> Solution:
    """Solve one problem on each of the first `count` lines of rows."""
    packed = _search_abreast(problem, lines) if abreast else _in_turn(problem, lines, count, None)
    return _unpacked(np.asarray(packed)[:count])


def _in_turn(problem: Problem, lines: Rows, count: int, sample: Rows | None) -> np.ndarray:
    short = lines.gap.shape[1] <= _MOST_ROWS_IN_ONE_KERNEL and jax.default_backend() == "cpu"
    # A user's code may hold operations that such a kernel cannot.
    if (
        short
        and problem.strategy.built_in
        and not (_refused and problem.wiring.skeleton in _refused)
    ):
        try:
            return np.asarray(_search_as_one(problem, lines, np.int32(count)))
        except jax.errors.JaxRuntimeError:
            _refused.add(problem.wiring.skeleton)
    return np.asarray(_search_in_turn(problem, lines, np.int32(count), sample))


@compiled(cpu_options=_ONE_KERNEL)
def _search_as_one(problem: Problem, lines: Rows, count: Int[ArrayLike, ""]) -> Array:
    leaves, structure = jax.tree.flatten((problem, lines))

    @jax.jit
    def call(count: Int[Array, ""], *arrays: Array) -> Array:
        filled = iter(arrays)
        whole = [next(filled) if x.size else jnp.zeros(x.shape, x.dtype) for x in leaves]
        posed, rows = jax.tree.unflatten(structure, whole)
        found = _search_in_turn(posed, rows, count, None)
        # XLA aborts the process if such a call has an argument that it never reads. So each
        # counts in a branch that is never taken, and empty ones are not passed.
        return jnp.where(count < 0, sum(x.ravel()[0] * 1.0 for x in arrays), found)

    found = call(count, *(x for x in leaves if x.size))
    return set_xla_metadata(found, xla_cpu_small_call="true", inlineable="false")


@compiled(cpu_options=_MANY_KERNELS)
def _search_in_turn(
    problem: Problem, lines: Rows, count: Int[ArrayLike, ""], sample: Rows | None
) -> Float[Array, "lines packed"]:
    def one(index: Array | int) -> Array:
        return _packed(solve(problem, jax.tree.map(lambda x: x[index], lines), sample))

    if len(lines.gap) == 1:
        return one(0)[None]
    width = problem.free.size
    found = jnp.zeros((len(lines.gap), _SINGLES + width * (_VECTORS + width)))
    return jax.lax.fori_loop(0, count, lambda index, x: x.at[index].set(one(index)), found)


@compiled
def _search_abreast(problem: Problem, lines: Rows) -> Float[Array, "lines packed"]:
    return jax.vmap(lambda rows: _packed(solve(problem, rows)))(lines)


# A solution leaves the device as one array, since each costs as much as a step of a short fit.
_SINGLES, _VECTORS = 5, 4


def _packed(x: Solution) -> Float[Array, " packed"]:
    singles = [x.loglik, x.status, x.partly_undefined, x.iterations, x.penalty]
    parts = [*singles, x.values, x.face, x.flat, x.runaway, x.covariance]
    return jnp.concatenate([jnp.ravel(jnp.asarray(part, float)) for part in parts])


def _unpacked(packed: Float[np.ndarray, "... packed"]) -> Solution:
    loglik, status, undefined, iterations, penalty = packed[..., :_SINGLES].T
    width = int(np.sqrt(packed.shape[-1] - _SINGLES + _VECTORS)) - _VECTORS // 2
    table = packed[..., _SINGLES:].reshape(*packed.shape[:-1], -1, width)
    return Solution(
        values=table[..., 0, :],
        covariance=table[..., _VECTORS:, :],
        loglik=loglik,
        status=status.astype(int),
        face=table[..., 1, :].astype(int),
        flat=table[..., 2, :] > 0,
        runaway=table[..., 3, :].astype(int),
        partly_undefined=undefined > 0,
        iterations=iterations.astype(int),
        penalty=penalty,
    )
