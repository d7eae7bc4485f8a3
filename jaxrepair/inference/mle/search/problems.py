"""From a space to the arrays of a search, padded so that few programs need compiling."""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxrepair._precision import is_traced, namespace
from jaxrepair.inference.mle.search.exploring import GRID_PIECE
from jaxrepair.inference.mle.search.grids import Grid, grid, levels
from jaxrepair.inference.mle.search.solutions import Problem, Solution, Strategy
from jaxrepair.inference.space import Space
from jaxrepair.models.baselines.exponential import Exponential
from jaxrepair.models.dynamics.rows import BLOCK, padded_length
from jaxrepair.models.parameters import modules_of

# Short data are padded to one of these, and share a program whether they have one action or two.
_SHARED_LENGTHS = (96, 512, BLOCK, 4 * BLOCK)
_SHORT = _SHARED_LENGTHS[-1]
# A program that is shared has room for the long grid, for two actions at least, and for three
# parameters besides one for each action. That holds every usual model of Kijima's family.
_SHARED_PARAMETERS, _SHARED_RULES, _MOST_SHARED_RULES = 3, 2, 5
_LONG_GRID, _MOST_POINTS = 48 * GRID_PIECE, 1329
# Past one block of rows a likelihood is smoother, and each point of a grid costs more.
_POINTS_ON_LONG_DATA = 150


class Size(NamedTuple):
    """The padded length of a search's rows, and whether to pad all else too, to share a program."""

    length: int
    shared: bool


def size_for(rows: int) -> Size:
    """The size at which a few fits of this many rows take least time, compiling included."""
    length = next((x for x in _SHARED_LENGTHS if rows <= x), None) or padded_length(rows)
    return Size(length, shared=True)


def problem_for(space: Space, size: Size) -> Problem:
    """The search of `space`, on the device unless it is traced."""
    if is_traced(space.model):
        return build_problem(space, size)
    return _problem_on_device(space, size._replace(length=min(size.length, 2 * _SHORT)))


@functools.lru_cache(maxsize=128)
def _problem_on_device(space: Space, size: Size) -> Problem:
    with jax.ensure_compile_time_eval():
        return jax.device_put(build_problem(space, size))


def build_problem(space: Space, size: Size) -> Problem:
    """As `problem_for`, in NumPy arrays, which can travel to another process."""
    structure, found, used = space.structure, _grid(space, size), len(space.free)
    shared = size.shared and not space.is_large
    rules = min(max(len(space.actions), _SHARED_RULES), _MOST_SHARED_RULES)
    width = max(used, _SHARED_PARAMETERS + rules if shared else 1)
    count = len(found.points) + space.has_start
    capacity = _LONG_GRID if shared or count > GRID_PIECE else GRID_PIECE
    points = np.zeros((capacity, width))
    points[: len(found.points), :used] = found.points
    neighbours = np.repeat(np.arange(capacity, dtype=np.int32)[:, None], 2 * width, axis=1)
    neighbours[: len(found.points), : found.neighbours.shape[1]] = found.neighbours

    usual = {
        each.name
        for each, bounds in zip(space.free, space.bounds, strict=True)
        if bounds == (each.constraint.lower, each.constraint.upper)
    }
    off_grid = {name for name, on in zip(space.names, found.scanned, strict=True) if not on}
    baseline, wired = structure.baselines.get(""), space
    # A constant rate joins Weibull's program, unless a grid on long data makes that slow.
    if shared and type(baseline) is Exponential and (size.length <= _SHORT or count <= 2):
        baseline = structure.power_law
        model = eqx.tree_at(lambda model: model.baseline, space.model, baseline)
        wired = dataclasses.replace(space, model=model)
    short_kijima = structure.is_kijima and size.length <= _SHORT
    built_in = all(type(x).__module__.startswith("jaxrepair.") for _, x in modules_of(space.model))
    start = [each.value for each in space.free] + [0.0] * (width - used)
    return Problem(
        strategy=Strategy(structure.always_spikes, space.is_large, built_in and not space.is_large),
        wiring=wired.wiring(_SHARED_RULES if shared and short_kijima else 0),
        coordinates=space.coordinates(width),
        free=np.arange(width) < used,
        scanned=np.append(found.scanned, np.zeros(width - used, bool)),
        baseline_free=np.bool_(baseline and off_grid == set(baseline.params) <= usual),
        points=points,
        neighbours=neighbours,
        size=np.int32(count),
        start=namespace(start).asarray(start, float),
        has_start=np.bool_(space.has_start),
    )


def _grid(space: Space, size: Size) -> Grid:
    axes = tuple(zip((each.constraint for each in space.free), space.bounds, strict=True))
    if space.is_large:
        scanned = np.array([levels(*axis).size > 0 for axis in axes])
        return Grid(scanned, np.zeros((0, len(axes))), np.zeros((0, 0), np.int32))
    return grid(axes, _MOST_POINTS if size.length <= BLOCK else _POINTS_ON_LONG_DATA)


def trimmed(solution: Solution, used: int) -> Solution:
    """A solution, or a batch of them, without its unused parameters."""
    vectors = ("values", "face", "flat", "runaway")
    return solution._replace(
        covariance=solution.covariance[..., :used, :used],
        **{name: getattr(solution, name)[..., :used] for name in vectors},
    )
