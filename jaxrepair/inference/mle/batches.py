"""Many separate fits of one model: grouped by length, in chunks, on every core."""

import functools
import itertools
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxrepair._parallel import in_parallel, progress_bar
from jaxrepair._precision import float64
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.ties import bare_ties
from jaxrepair.inference.mle.search import programs
from jaxrepair.inference.mle.search.problems import Size, build_problem, size_for, trimmed
from jaxrepair.inference.mle.search.solutions import CONVERGED, STATUSES, Problem, Solution, joined
from jaxrepair.inference.mle.verdicts import reasons
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics.rows import BLOCK, Rows
from jaxrepair.models.processes import Process, rows_for

if TYPE_CHECKING:
    import pandas as pd

# A CPU's chunk is done within a few hundredths of a second and stays in its cache. An
# accelerator needs many fits abreast to fill its cores.
_ROWS_IN_TURN, _ROWS_ABREAST = 2**14, 2**20
# A program of its own costs as long to compile as this many padded rows take to fit.
_ROWS_WORTH_A_PROGRAM = 500_000
# Fewer fits than this run in the padded program that single fits use.
_FITS_WORTH_A_PROGRAM = 2000
_Integers = Int[np.ndarray, " groups"]
_Offsets = Int[np.ndarray, " groups+1"]


class _Chunk(NamedTuple):
    """Groups that are solved in one call, each on one of `lines` lines."""

    size: Size
    lines: int
    abreast: bool
    members: _Integers


def fit_each(
    model: str | Process,
    data: Histories,
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """Fit a model to each system separately, with the search and the statuses of `fit`.

    Args:
        model: A name or a model, as in `fit`.
        data: The histories of a fleet.
        executor: Any `concurrent.futures` executor. By default there is a thread for each core.
        progress: Whether to show a bar on standard error. By default it shows on a long run at a
            terminal.
        **options: Those of `fit`.

    Returns:
        A data frame with a row for each system, even one that cannot be fitted. Its columns are
        `system`, `failures`, the parameters, their standard errors as `shape_se` and so on,
        `loglik`, `status`, and `warning`, which gives the reason for the status.

    Example:
        >>> fleet = jrp.datasets.load("boeing_three")
        >>> jrp.fit_each("nhpp", fleet)["shape"].round(2).tolist()
        [1.04, 1.14, 1.29]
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


def _warnings(
    space: Space, data: Histories, solutions: Solution, failures: _Integers
) -> np.ndarray:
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
    tied = np.flatnonzero(bare_ties(data))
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
    as_long_as: int = 0,
) -> Solution:
    """Fit `space` to each run of whole systems, from row `offsets[i]` up to `offsets[i + 1]`.

    Args:
        sizes_as_if: For a piece of a larger job, the number of groups in that job, so that the
            padding weighs compiling against all the work that will follow.
        as_long_as: The rows of other data, up to a block, whose program these should share.

    Returns:
        NumPy arrays with a leading axis of groups.
    """
    rows = jax.device_get(rows_for(space.model, data))
    options = executor, progress, sizes_as_if, as_long_as
    if parts := space.parts.values():
        found = [_solve_rows(x.space, x.rows(rows), offsets, *options) for x in parts]
        return joined(found, [x.places for x in parts])
    return _solve_rows(space, rows, offsets, *options)


def _solve_rows(
    space: Space,
    rows: Rows,
    offsets: _Offsets,
    executor: Executor | None,
    progress: bool | None,
    sizes_as_if: int | None,
    as_long_as: int,
) -> Solution:
    lengths = np.maximum(np.diff(offsets), as_long_as)
    chunks = _chunks(lengths, sizes_as_if or lengths.size)
    problem = functools.cache(lambda size: jax.device_get(build_problem(space, size)))
    jobs = ((problem(chunk.size), _gather(rows, offsets, chunk), chunk) for chunk in chunks)
    parts = []
    with progress_bar(lengths.size, "fits", progress) as bar:
        for part in in_parallel(_solve_chunk, jobs, executor):
            parts.append(trimmed(part, len(space.free)))
            bar.update(len(part.status))
    order = np.argsort(np.concatenate([chunk.members for chunk in chunks]))
    return jax.tree.map(lambda *columns: np.concatenate(columns)[order], *parts)


def runs_abreast() -> bool:
    """On a CPU a member of a vmap waits for the slowest, which costs more than its width gains."""
    return jax.default_backend() != "cpu"


def _chunks(lengths: _Integers, fits: int) -> list[_Chunk]:
    """The longest first. Groups of more than one block are solved alone, as `fit` solves them."""
    abreast, short = runs_abreast(), np.flatnonzero(lengths <= BLOCK)
    chunks = [
        _Chunk(size_for(int(lengths[index])), 1, False, np.array([index]))
        for index in np.argsort(-lengths, kind="stable")[: lengths.size - short.size]
    ]
    shared = fits < _FITS_WORTH_A_PROGRAM and not abreast
    sizes = _padded_lengths(lengths[short], fits / lengths.size, shared)
    for length in np.unique(sizes)[::-1].tolist():
        members = short[sizes == length]
        lines = programs.shared_lines(length) if shared else _ROWS_IN_TURN // length
        if abreast:
            lines = min(_ROWS_ABREAST // length, 2 ** (members.size - 1).bit_length())
        chunks += [
            _Chunk(Size(length, shared), lines, abreast, members[start : start + lines])
            for start in range(0, members.size, lines)
        ]
    return chunks


def _padded_lengths(lengths: _Integers, repeats: float, shared: bool) -> _Integers:
    """Each group's padded length. A small class joins the next, unless that wastes too much."""
    if shared:
        sizes = np.array([size_for(length).length for length in lengths.tolist()], int)
    else:
        sizes = np.maximum(2 ** np.ceil(np.log2(lengths)).astype(int), 16)
        # Little work goes to a few lengths, so that different files share their programs.
        for size in (16, 32, 128, 256, 1024):
            members = sizes == size
            if members.sum() * repeats * size < _ROWS_WORTH_A_PROGRAM:
                sizes[members] = 2 * size
    for size, larger in itertools.pairwise(np.unique(sizes).tolist()):
        members = sizes == size
        if members.sum() * repeats * (larger - size) < _ROWS_WORTH_A_PROGRAM:
            sizes[members] = larger
    return sizes


def _gather(rows: Rows, offsets: _Offsets, chunk: _Chunk) -> Rows:
    """The members' rows, one group to a line, padded in both directions; a long one's as it is."""
    if chunk.size.length > BLOCK:
        own = slice(*offsets[chunk.members[0] :][:2])
        return jax.tree.map(lambda column: column[own], rows)
    members = np.resize(chunk.members, chunk.lines)
    index = offsets[members, None] + np.arange(chunk.size.length)
    stop = offsets[members + 1, None]
    real, index = index < stop, np.minimum(index, stop - 1)
    taken = jax.tree.map(lambda column: column[index], rows)
    emptied = jax.tree.map(lambda column: column * real, taken._replace(covariates={}))
    return emptied._replace(
        action=np.where(real, taken.action, np.int32(NO_ACTION)), covariates=taken.covariates
    )


@float64
def _solve_chunk(job: tuple[Problem, Rows, _Chunk]) -> Solution:
    problem, rows, chunk = job
    if chunk.size.length > BLOCK:
        found = programs.searcher(rows, chunk.size)(problem)
        return Solution(*(np.asarray(field)[None] for field in found))
    return programs.solve_lines(problem, rows, chunk.members.size, abreast=chunk.abreast)
