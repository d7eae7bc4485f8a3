"""From a space to the arrays of a search, padded so that few programs need compiling."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxrepair._compiling import tuned_jit, wide_vectors
from jaxrepair._precision import is_traced, namespace
from jaxrepair.inference.mle.grids import Grid, grid
from jaxrepair.inference.mle.search import Problem, Solution, Strategy, solve
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics.rows import BLOCK, Rows

# More lanes would make the scan's loop too wide for XLA to fuse on a CPU.
_LANES = 7
# From here on, each point of the grid costs enough time to be worth sparing.
_VERY_LONG = 128 * BLOCK
_SHORT_GRID, _LONG_GRID = 4 * _LANES, 190 * _LANES


class Room(NamedTuple):
    """The least numbers of parameters, rules and grid points that a program is compiled for."""

    parameters: int = 1
    rules: int = 0
    points: int = 0


# Enough for any of the usual models of the Kijima family, with or without PM.
USUAL_ROOM = Room(3, 2, _SHORT_GRID)


def room_for(spaces: list[Space], length: int) -> Room:
    """Room that all these spaces share. On long data, padding would cost more than compiling."""
    if length > BLOCK:
        return Room()
    return Room(
        max(USUAL_ROOM.parameters, *(len(space.free) for space in spaces)),
        USUAL_ROOM.rules,
        max(len(_grid(space, length).points) + space.has_start for space in spaces),
    )


def _grid(space: Space, length: int) -> Grid:
    axes = tuple(zip((each.constraint for each in space.free), space.bounds, strict=True))
    return grid(axes, _LONG_GRID - 1 if length <= BLOCK else 150)


def problem_for(space: Space, length: int, room: Room) -> Problem:
    """The search of `space` on `length` padded rows."""
    if is_traced(space.model):
        return build_problem(space, length, room)
    return _problem_on_device(
        space, _VERY_LONG if length >= _VERY_LONG else min(length, 2 * BLOCK), room
    )


@functools.lru_cache(maxsize=128)
def _problem_on_device(space: Space, length: int, room: Room) -> Problem:
    with jax.ensure_compile_time_eval():
        return jax.device_put(build_problem(space, length, room))


def build_problem(space: Space, length: int, room: Room) -> Problem:
    """As `problem_for`, in NumPy arrays, which can travel to another process."""
    found, used = _grid(space, length), len(space.free)
    width, size = max(room.parameters, used), len(found.points) + space.has_start
    lanes = _LANES if length <= BLOCK else 1
    capacity = _SHORT_GRID if max(size, room.points) <= _SHORT_GRID else _LONG_GRID
    points = np.zeros((capacity, width))
    points[: len(found.points), :used] = found.points
    neighbours = np.repeat(np.arange(capacity, dtype=np.int32)[:, None], 2 * width, axis=1)
    neighbours[: len(found.points), : 2 * used] = found.neighbours

    usual = {
        each.name
        for each, bounds in zip(space.free, space.bounds, strict=True)
        if bounds == (each.constraint.lower, each.constraint.upper)
    }
    off_grid = {name for name, on in zip(space.names, found.scanned, strict=True) if not on}
    baseline = space.model.structure().baselines.get("")
    skips = bool(length >= _VERY_LONG and found.scanned.sum() == 1 and not space.has_start)
    profiled = baseline is not None and off_grid == set(baseline.params) <= usual
    spikes = baseline is not None and baseline._always_spikes()
    start = [each.value for each in space.free] + [0.0] * (width - used)
    return Problem(
        strategy=Strategy(
            profiled,
            spikes,
            lanes,
            skips,
        ),
        wiring=space.wiring(room.rules),
        coordinates=space.coordinates(width),
        free=np.arange(width) < used,
        scanned=np.append(found.scanned, np.zeros(width - used, bool)),
        points=points,
        neighbours=neighbours,
        size=np.int32(size),
        start=namespace(start).asarray(start, float),
        has_start=np.bool_(space.has_start),
    )


_solve_short, _solve_long = tuned_jit(solve), tuned_jit(solve, wide_vectors)


def _solve(problem: Problem, rows: Rows) -> Solution:
    # On long data the code that is slower to compile runs a quarter faster.
    return (_solve_long if rows.gap.size > 16 * BLOCK else _solve_short)(problem, rows)


def solve_space(space: Space, rows: Rows, room: Room | None = None) -> Solution:
    """Search `space` on rows that are already padded, and give NumPy results without padding."""
    length = rows.gap.size
    problem = problem_for(space, length, room or room_for([space], length))
    return trimmed(Solution(*map(np.asarray, _solve(problem, rows))), len(space.free))


def holder(
    space: Space, rows: Rows, names: Sequence[str], room: Room | None = None
) -> Callable[[Sequence[float]], Solution]:
    """A function that searches `space` with the named parameters held at its argument."""
    length = rows.gap.size
    room = room or room_for([space], length)
    values = dict(zip(space.names, (each.value for each in space.free), strict=True))
    rest = space.holding({name: values[name] for name in names})
    problem, source = problem_for(rest, length, room), space.wiring(room.rules).source
    places, rows = [source == space.names.index(name) for name in names], jax.device_put(rows)

    def solve_at(held: Sequence[float]) -> Solution:
        constants = np.select(places, held, np.asarray(problem.wiring.constants))
        wiring = problem.wiring._replace(constants=constants)
        return _solve(problem._replace(wiring=wiring), rows)

    return solve_at


def trimmed(solution: Solution, used: int) -> Solution:
    """A solution, or a batch of them, without its unused parameters."""
    vectors = ("values", "face", "flat", "runaway")
    return solution._replace(
        covariance=solution.covariance[..., :used, :used],
        **{name: getattr(solution, name)[..., :used] for name in vectors},
    )
