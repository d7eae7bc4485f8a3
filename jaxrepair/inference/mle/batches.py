"""Many separate fits of one model: grouped by length, in chunks, on every core."""

import functools
import itertools
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Int

from jaxrepair._compiling import tuned_jit
from jaxrepair._parallel import in_parallel, progress_bar
from jaxrepair._precision import Values, float64
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.inference.mle.problems import Room, build_problem, trimmed
from jaxrepair.inference.mle.search import CONVERGED, STATUSES, Problem, Solution, solve
from jaxrepair.inference.mle.verdicts import reasons
from jaxrepair.inference.space import Space, make_space
from jaxrepair.models.dynamics.rows import BLOCK, Rows, padded_length
from jaxrepair.models.processes import Process

if TYPE_CHECKING:
    import pandas as pd

_ROWS_IN_A_CHUNK = 8192
# A program of its own costs as long to compile as this many padded rows take to fit.
_ROWS_WORTH_A_PROGRAM = 500_000
_Offsets = Int[np.ndarray, " groups+1"]


def fit_each(
    model: str | Process,
    data: Histories,
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """One fit per system, with the search, errors and statuses of `fit`, whose options it takes.

    Args:
        executor: Any `concurrent.futures` executor; by default, a thread per core.
        progress: Whether to show a bar on standard error; by default, on a long run at a terminal.

    Returns:
        A row per system: system, failures, each parameter, each one's standard error as
        `shape_se` and so on, loglik, status, and in `warning` the reason for the status.
    """
    import pandas as pd

    space = make_space(model, data, **options)
    solutions = solve_groups(space, data, data.offsets, executor=executor, progress=progress)
    failures = np.add.reduceat(data.failures, data.offsets[:-1])
    errors = np.sqrt(np.diagonal(solutions.covariance, axis1=1, axis2=2))
    values = np.where(failures[:, None] > 0, solutions.values, np.nan)
    return pd.DataFrame(
        {
            "system": pd.Index(data.systems),
            "failures": failures,
            **dict(zip(space.names, values.T, strict=True)),
            **{f"{name}_se": error for name, error in zip(space.names, errors.T, strict=True)},
            "loglik": solutions.loglik,
            "status": np.array(STATUSES)[solutions.status],
            "warning": _warnings(space, data, solutions, failures),
        }
    )


def _warnings(space: Space, data: Histories, solutions: Solution, failures: Values) -> Values:
    texts, known = np.full(failures.size, "", object), {}
    causes = np.column_stack(
        [
            np.minimum(failures, len(space.free) + 1),
            solutions.status,
            solutions.partly_undefined,
            solutions.face,
            solutions.flat,
            solutions.runaway,
        ]
    )
    for index in np.flatnonzero(solutions.status != CONVERGED):
        cause = causes[index].tobytes()
        if cause not in known:
            own = Solution(*(column[index] for column in solutions))
            known[cause] = " ".join(reasons(space, own, int(failures[index])))
        texts[index] = known[cause]
    if data.resolution is None:
        tied = np.flatnonzero(data.failed & (data.gap == 0))
        for system, rows in itertools.groupby(tied, lambda row: data.system[row]):
            ties = (f"The tie at row {data.source_row[row]} was kept." for row in rows)
            texts[system] = " ".join([texts[system], *ties]).lstrip()
    return texts


def solve_groups(
    space: Space,
    data: Histories,
    offsets: _Offsets,
    *,
    executor: Executor | None = None,
    progress: bool | None = False,
    sizes_as_if: int | None = None,
) -> Solution:
    """Fit `space` to each run of whole systems, from row `offsets[i]` up to `offsets[i + 1]`.

    Args:
        sizes_as_if: For a piece of a larger job, the number of groups in that job, so that the
            padding weighs compiling against all the work that will follow.

    Returns:
        NumPy arrays with a leading axis of groups.
    """
    rows, lengths = jax.device_get(space.model._rows(data)), np.diff(offsets)
    sizes = _padded_sizes(lengths, (sizes_as_if or lengths.size) / lengths.size)
    chunks = [
        (size, members[start : start + _capacity(size)])
        for size in np.unique(sizes)[::-1].tolist()
        for members in [np.flatnonzero(sizes == size)]
        for start in range(0, members.size, _capacity(size))
    ]
    problem = functools.cache(lambda size: jax.device_get(build_problem(space, size, Room())))

    def jobs() -> Iterator[tuple[Problem, Rows, int]]:
        for size, members in chunks:
            yield problem(size), _gather(rows, offsets, members, size), members.size

    parts = []
    with progress_bar(lengths.size, "fits", progress) as bar:
        for part in in_parallel(_solve_chunk, jobs(), executor):
            parts.append(part)
            bar.update(len(part.status))
    order = np.argsort(np.concatenate([members for _, members in chunks]))
    joined = jax.tree.map(lambda *columns: np.concatenate(columns)[order], *parts)
    return trimmed(joined, len(space.free))


def _padded_sizes(lengths: Values, repeats: float) -> Values:
    """Each group's padded length. A small class joins the next, unless that wastes too much."""
    sizes = np.maximum(2 ** np.ceil(np.log2(lengths)).astype(int), 16)
    # A long group is worth a program of its own sooner than up to twice its length.
    long = lengths >= 32 * BLOCK
    sizes[long] = [padded_length(length) for length in lengths[long].tolist()]
    # Little work goes to 64, 512 or 2,048, so that different small files share their programs.
    for size in (16, 32, 128, 256, 1024):
        members = sizes == size
        if members.sum() * repeats * size < _ROWS_WORTH_A_PROGRAM:
            sizes[members] = 2 * size
    present = np.unique(sizes).tolist()
    for size, larger in itertools.pairwise(present):
        members = sizes == size
        if larger <= BLOCK and members.sum() * repeats * (larger - size) < _ROWS_WORTH_A_PROGRAM:
            sizes[members] = larger
    return sizes


def _capacity(size: int) -> int:
    return max(_ROWS_IN_A_CHUNK // size, 1)


def _gather(rows: Rows, offsets: _Offsets, members: Values, size: int) -> Rows:
    """The members' rows, one group to a line, padded in both directions."""
    members = np.resize(members, _capacity(size))
    index, stop = offsets[members, None] + np.arange(size), offsets[members + 1, None]
    real, index = index < stop, np.minimum(index, stop - 1)
    taken = jax.tree.map(lambda column: column[index], rows)
    emptied = jax.tree.map(lambda column: column * real, taken._replace(covariates={}))
    return emptied._replace(
        action=np.where(real, taken.action, np.int32(NO_ACTION)), covariates=taken.covariates
    )


@float64
def _solve_chunk(job: tuple[Problem, Rows, int]) -> Solution:
    problem, rows, count = job
    solutions = (
        _solve_in_turn(problem, rows, count)
        if jax.default_backend() == "cpu"
        else _solve_abreast(problem, rows)
    )
    return Solution(*(np.asarray(column)[:count] for column in solutions))


# On a CPU a member of a vmap waits for the slowest, which costs more than its width gains.
_solve_abreast = jax.jit(jax.vmap(solve, in_axes=(None, 0)))


@tuned_jit
def _solve_in_turn(problem: Problem, rows: Rows, count: Values) -> Solution:
    once = jax.jit(solve)  # Traced once, for its shapes and for the loop.

    def one(index: Values) -> Solution:
        return once(problem, jax.tree.map(lambda column: column[index], rows))

    def fill(index: Values, found: Solution) -> Solution:
        return jax.tree.map(lambda column, entry: column.at[index].set(entry), found, one(index))

    empty = jax.tree.map(
        lambda x: jax.numpy.zeros((len(rows.gap), *x.shape), x.dtype), jax.eval_shape(one, 0)
    )
    return jax.lax.fori_loop(0, count, fill, empty)
