"""The mean function by simulation, in tiles of paths that all go through one compiled program."""

import functools
import inspect
import threading
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._memory import check_room
from jaxrepair._parallel import in_parallel, stop_if_cancelled
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair._random import random_streams
from jaxrepair.models.dynamics.interface import Covariates, Dynamics, choose
from jaxrepair.models.simulation import stepping
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.stepping import Walker
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE, discounted_exposure
from jaxrepair.theory.counts.wear import Family, Single

_Times = Float[Values, " times"]

TILE, TIMES_AT_ONCE, MOST_STEPS = 128, 32, 20_000
_SOBOL_STEPS = 32
# SciPy loads them at first use, and a second thread can find them half filled and get wrong points.
_sobol_tables = threading.Lock()
# Compiled code cannot be interrupted, so it comes back after so many steps.
_STEPS_AT_ONCE = 512
# Past this many numbers, a pass for each costs more than keeping the steps for one pass back.
_MOST_FOR_FORWARD_MODE = 48
# Reverse mode needs loops of a known length: so many blocks of so many steps.
_REVERSIBLE_STEPS = (64, 32)


def needs_reverse_mode(numbers: object) -> bool:
    leaves = jax.tree.leaves(eqx.filter(numbers, eqx.is_inexact_array))
    return sum(leaf.size for leaf in leaves) > _MOST_FOR_FORWARD_MODE


class Points(NamedTuple):
    """Low-discrepancy draws for tiles of paths, the same whatever the parameters.

    Later steps use the early ones' draws again, with a tile's paths in another order.
    """

    draws: Float[Values, "*tiles steps 1+uniforms paths"]
    strides: Int[Values, " all_steps"]
    shifts: Int[Values, " all_steps"]

    def tiles(self, chosen: int | slice) -> "Points":
        return self._replace(draws=self.draws[chosen])

    def at(self, step: Array, path: Array) -> Float[Array, " 1+uniforms"]:
        place = (path * self.strides[step] + self.shifts[step]) % TILE
        return self.draws[step % _SOBOL_STEPS, :, place]


def check_paths(paths: int, uniforms: int = 0) -> None:
    """Also before a grid is tried, since the paths may yet be needed."""
    held = 3 * _SOBOL_STEPS * (1 + uniforms) << (max(paths, TILE) - 1).bit_length()
    check_room(f"{paths:,} simulated paths", held, "draws")


@functools.lru_cache(maxsize=8)
def sobol_points(paths: int, uniforms: int, seed: int) -> Points:
    """For at least `paths` paths: the next power of two."""
    from scipy.stats import qmc

    stream, power = random_streams(seed, 1)[0], (max(paths, TILE) - 1).bit_length()
    check_paths(paths, uniforms)
    keyword = "rng" if "rng" in inspect.signature(qmc.Sobol).parameters else "seed"  # SciPy 1.14
    with _sobol_tables:
        sobol = qmc.Sobol(_SOBOL_STEPS * (1 + uniforms), **{keyword: stream})
    cube = sobol.random_base2(power) + 2.0**-31
    draws = np.moveaxis(cube.reshape(-1, TILE, _SOBOL_STEPS, 1 + uniforms), 1, -1).copy()
    draws[:, :, 0] = -np.log1p(-draws[:, :, 0])
    strides, shifts = stream.integers(TILE, size=(2, MOST_STEPS + 1), dtype=np.uint8)
    strides[:_SOBOL_STEPS], shifts[:_SOBOL_STEPS] = 1, 0
    return Points(draws, strides | 1, shifts)


class Setting(NamedTuple):
    """What is simulated, from new up to the last of the rising `times`.

    With a `discount`, a failure or a stop at the time t counts as exp(-discount·t).
    """

    family: Family
    course: Course
    covariates: Covariates
    times: _Times
    discount: Values = None


class Tile(NamedTuple):
    """Paths side by side, each with its parameters and the one of the `points` that it takes."""

    points: Points
    values: Float[Values, "paths free"]
    paths: Int[Values, " paths"] = np.arange(TILE, dtype=np.int32)


class Totals(NamedTuple):
    """By path.

    Attributes:
        failures: The intensity integrated up to each time; NaN if the path did not get there.
        stops: By action, the planned stops before the last time.
        steps: How many the longest path took.
    """

    failures: Float[Values, "paths times"]
    stops: Float[Values, "paths actions"]
    steps: Values


class _Path(NamedTuple):
    """One path so far.

    Attributes:
        spent, unbroken: The intensity integrated since new, and since the last failure.
        latest: For each time, the state, the clock and `spent` at the last event before it.
    """

    walker: Walker
    failures: Array
    spent: Array
    unbroken: Array
    stops: Array
    reached: Array
    latest: tuple[Any, Array, Array]


_Progress = tuple[Values, _Path]


def simulated_mean(
    dynamics: Dynamics,
    course: Course,
    covariates: Covariates,
    times: _Times,
    points: Points,
    most_steps: Values = MOST_STEPS,
    discount: Values = None,
) -> _Times:
    """The mean of the integrated intensity, which unlike the count is smooth in the parameters.

    It is NaN at a time that some path did not reach.
    """
    setting = Setting(Single(dynamics), course, covariates, times, discount)
    none = np.zeros((TILE, 0))
    if is_traced(setting, points):

        def tile_mean(draws: Array) -> _Times:
            tile = Tile(jax.tree.map(jnp.asarray, points._replace(draws=draws)), none)
            start, most = _start(setting, none), jnp.minimum(most_steps, MOST_STEPS)
            return jnp.mean(
                _walk(setting, tile, start, most, needs_reverse_mode(dynamics))[1].failures, axis=0
            )

        return jnp.mean(jax.lax.map(jax.checkpoint(tile_mean), points.draws), axis=0)
    padded = np.pad(times, (0, -times.size % TIMES_AT_ONCE), mode="edge")
    tiles = [Tile(points.tiles(index), none) for index in range(len(points.draws))]
    totals = follow_tiles(setting._replace(times=padded), tiles, most_steps)
    return np.mean(totals.failures, axis=0)[: times.size]


def follow_tiles(setting: Setting, tiles: list[Tile], most_steps: float = MOST_STEPS) -> Totals:
    """The totals of all the tiles' paths end to end, outside any trace."""
    most = int(min(most_steps, MOST_STEPS))

    @float64
    def follow(tile: Tile) -> Totals:
        progress = _start(setting, tile.values)
        for limit in range(_STEPS_AT_ONCE, most + _STEPS_AT_ONCE, _STEPS_AT_ONCE):
            stop_if_cancelled()
            progress, totals = _walk(setting, tile, progress, np.int32(min(limit, most)))
            if int(totals.steps) < limit:
                break
        return Totals(*map(np.asarray, totals))

    failures, stops, steps = zip(*in_parallel(follow, tiles), strict=True)
    return Totals(np.concatenate(failures), np.concatenate(stops), int(max(steps)))


@compiled(cpu_options=QUICK_TO_COMPILE)
def _start(setting: Setting, values: Values) -> _Progress:
    family, course, covariates, times, _ = setting

    def new(own: Array) -> _Path:
        state, zero = family.dynamics(own).init(), jnp.zeros(())
        walkers = stepping.start_walkers(state, 1, covariates=covariates, until=times[-1])
        latest = jax.tree.map(
            lambda x: jnp.broadcast_to(x, times.shape + x.shape), (state, zero, zero)
        )
        walker, stops = jax.tree.map(lambda x: x[0], walkers), jnp.zeros(course.odds.shape[1])
        return _Path(walker, jnp.zeros((), jnp.int32), zero, zero, stops, zero, latest)

    return jnp.zeros((), jnp.int32), jax.vmap(new)(values)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _walk(
    setting: Setting, tile: Tile, start: _Progress, limit: Values, reverse: bool = False
) -> tuple[_Progress, Totals]:
    family, course, covariates, times, discount = setting

    def worth(values: Array, state: Any, clock: Array, span: Array) -> Array:
        own = discounted_exposure(family.dynamics(values), state, span, covariates, discount)
        return own if discount is None else own * jnp.exp(-discount * clock)

    def step(count: Array, values: Array, index: Array, path: _Path) -> _Path:
        walker = path.walker
        running = (walker.clock < times) & ~walker.done
        now = walker.state, walker.clock, path.spent
        latest = jax.vmap(choose, (0, None, 0))(running, now, path.latest)
        # One draw lasts until the next failure, so that every policy meets the same luck.
        left = jnp.maximum(tile.points.at(path.failures, index)[0] - path.unbroken, 0.0)
        uniforms = tile.points.at(count, index)[1:]
        walker, row = stepping.step(family.dynamics(values), course, walker, left, uniforms)
        # A policy may choose to follow a failure with an action that is no repair.
        planned = ~row.failed | (jnp.diff(course.odds[0], prepend=0.0) == 0)
        spent, stop = row.exposure, row.live & planned
        if discount is not None:
            spent, stop = worth(values, *now[:2], row.gap), stop * jnp.exp(-discount * row.time)
        return _Path(
            walker,
            path.failures + (row.live & row.failed),
            path.spent + spent,
            jnp.where(row.failed, 0.0, path.unbroken + row.exposure),
            path.stops + jnp.where(row.action == jnp.arange(path.stops.size), stop, 0),
            jnp.where(row.live & (row.broken == 0), row.time, path.reached),
            latest,
        )

    def step_all(progress: _Progress) -> _Progress:
        count, paths = progress
        return count + 1, jax.vmap(step, (None, 0, 0, 0))(count, tile.values, tile.paths, paths)

    def going(progress: _Progress) -> Array:
        return ~jnp.all(progress[1].walker.done) & (progress[0] < limit)

    def expected(values: Array, path: _Path) -> _Times:
        states, clocks, spent = path.latest
        since = worth(values, states, clocks, times - clocks)
        return jnp.where(times <= path.reached, spent + since, jnp.nan)

    steps, paths = (_reversibly if reverse else jax.lax.while_loop)(going, step_all, start)
    return (steps, paths), Totals(jax.vmap(expected)(tile.values, paths), paths.stops, steps)


def _reversibly(going: Any, body: Any, start: _Progress) -> _Progress:
    """`while_loop` up to `_REVERSIBLE_STEPS`, in a form that reverse mode can pass."""

    def repeated(inner: Any, length: int) -> Any:
        def maybe(carry: _Progress, _: None) -> tuple[_Progress, None]:
            return jax.lax.cond(going(carry), inner, lambda same: same, carry), None

        return lambda carry: jax.lax.scan(jax.checkpoint(maybe), carry, length=length)[0]

    return functools.reduce(repeated, reversed(_REVERSIBLE_STEPS), body)(start)
