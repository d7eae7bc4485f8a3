"""The global search: scan a grid, climb from its peaks, and judge the best summit."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.mle.climbing import Summit, climb, nowhere, positive_inverse
from jaxrepair.inference.mle.solutions import (
    BOUNDARY,
    CONVERGED,
    FAILED,
    UNBOUNDED,
    UNIDENTIFIED,
    Problem,
    Solution,
)
from jaxrepair.inference.mle.solutions import STATUSES as STATUSES
from jaxrepair.inference.mle.solutions import Strategy as Strategy
from jaxrepair.models.dynamics.interface import choose
from jaxrepair.models.dynamics.rows import Rows

_MOST_CLIMBS = 24
_FAR_BELOW = 100.0
_Vector = Float[Array, " parameters"]
_Mask = Bool[Array, " parameters"]


def solve(problem: Problem, rows: Rows) -> Solution:
    """The best maximum of the likelihood. Traceable, but not differentiable."""
    coordinates = problem.coordinates.scaled_to(rows)

    def objective(point: _Vector) -> Array:
        values = coordinates.values(point)
        return problem.wiring.dynamics(values).log_prob(rows) - problem.wiring.penalty(values)

    own = jnp.clip(coordinates.point(problem.start), *coordinates.limits())
    is_own = problem.has_start & (jnp.arange(len(problem.points)) == problem.size - 1)
    points = jnp.where(is_own[:, None], own, problem.points)
    is_profile = problem.strategy.baseline_free and problem.wiring.dynamics(
        problem.start
    )._survey_is_profile(rows)
    points, heights = _scan(problem, coordinates, rows, points)
    if not is_profile:
        points = jnp.where(is_own[:, None], own, points)

    def promise(heights: Array) -> Array:
        """For each peak of the grid, a generous guess of the maximum beside it."""
        around = heights[problem.neighbours]
        fall = jnp.where(jnp.isfinite(around), heights[:, None] - around, 4.0)
        # A low ridge that runs askew of the grid can hide a peak, so across the coarser axes a
        # point may be a little below its neighbours.
        allowed = jnp.where(jnp.arange(fall.shape[1]) < 2, 0.0, -0.01)
        is_peak = jnp.all(fall >= allowed, axis=1) & jnp.isfinite(heights)
        hope = heights + jnp.sum(fall, axis=1) / 4 + 0.5
        return jnp.where(is_own & (not is_profile), jnp.inf, jnp.where(is_peak, hope, -jnp.inf))

    # Without a profile, each grid point first needs a rough climb in the other parameters.
    # One loop does those and the final climbs, so that `climb` is compiled once.
    rough_climbs = 0 if is_profile else problem.size
    # On the narrow ridge that an uncentred covariate makes, the Hessian is right only at the top.
    tolerance = 1e-9 if is_profile else 1e-14

    merit = functools.partial(_merit, coordinates, problem.strategy.always_spikes)

    def next_peak(state: _Progress) -> tuple[Array, Array]:
        hope = jnp.where(state.tried, -jnp.inf, promise(state.heights))
        return jnp.argmax(hope), jnp.max(hope)

    def unfinished(state: _Progress) -> Array:
        hopeful = next_peak(state)[1] > merit(state.best)
        return (state.job < rough_climbs) | (hopeful & (state.job < rough_climbs + _MOST_CLIMBS))

    def work(state: _Progress) -> _Progress:
        rough = state.job < rough_climbs
        index = jnp.where(rough, state.job, next_peak(state)[0])
        summit = climb(
            objective,
            state.points[index],
            coordinates,
            problem.free & ~(rough & problem.scanned),
            tolerance=jnp.where(rough, 1e-2, tolerance),
            most_iterations=jnp.where(rough, 30, 300),
        )
        state = state._replace(job=state.job + 1, iterations=state.iterations + summit.iterations)
        better = merit(summit) > merit(state.best)
        final = state._replace(
            tried=state.tried.at[index].set(True), best=choose(better, summit, state.best)
        )
        if is_profile:
            return final
        heights = state.heights.at[index].set(summit.value)
        points = state.points.at[index].set(summit.point)
        return choose(rough, state._replace(heights=heights, points=points), final)

    untried, zero = jnp.zeros(len(points), bool), jnp.asarray(0)
    state = _Progress(zero, points, heights, untried, nowhere(points[0]), zero)
    state = jax.lax.while_loop(unfinished, work, state)
    undefined = jnp.any(~jnp.isfinite(state.heights) & (jnp.arange(len(points)) < problem.size))
    return _judge(problem, coordinates, rows, state.best, undefined, state.iterations)


class _Progress(NamedTuple):
    job: Array
    points: Array
    heights: Array
    tried: Array
    best: Summit
    iterations: Array


def _scan(
    problem: Problem, coordinates: Coordinates, rows: Rows, points: Array
) -> tuple[Array, Array]:
    """Give each grid point a baseline that suits it, and a log-likelihood."""

    def warm(point: _Vector, shape: Array) -> tuple[Array, tuple[_Vector, Array]]:
        values = coordinates.values(point)
        dynamics, height, _, shape, _ = problem.wiring.dynamics(values)._survey(rows, shape)
        suited = coordinates.point(problem.wiring.read(dynamics, values))
        # A start that lands on a bound is moved off it, to where the gradient can be seen.
        suited = jnp.where(coordinates.closed_below, jnp.maximum(suited, -30.0), suited)
        usable = jnp.isfinite(suited) & ~problem.scanned
        height = jnp.where(jnp.isnan(height), -jnp.inf, height)
        return shape, (jnp.where(usable, suited, point), height)

    # Each lane walks its own stretch of the grid, so that it can start from its last shape.
    lanes = problem.strategy.lanes
    stretch = -(-problem.size // lanes)

    def visit(step: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shapes, points, heights = carry
        places = jnp.arange(lanes) * stretch + step
        shapes, (warmed, found) = jax.vmap(warm)(points[places], shapes)
        return shapes, points.at[places].set(warmed), heights.at[places].set(found)

    def visit_if_hopeful(turn: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, ...]:
        """Every second point first, then each between them unless it is far down a steady slope."""
        heights, half = carry[2], (problem.size + 1) // 2
        step = jnp.where(turn < half, 2 * turn, 2 * (turn - half) + 1)
        beside = heights[jnp.clip(step + jnp.array([-3, -1, 1, 3]), 0, 2 * half - 2)]
        steady = jnp.all(jnp.diff(beside) >= 0) | jnp.all(jnp.diff(beside) <= 0)
        far_down = jnp.max(beside) < jnp.max(heights) - _FAR_BELOW
        guessed = (*carry[:2], heights.at[step].set(jnp.mean(beside[1:3])))
        skip = (turn >= half) & steady & far_down
        return jax.lax.cond(skip, lambda: guessed, lambda: visit(step, carry))

    start = (jnp.full(lanes, jnp.nan), points, jnp.full(len(points), -jnp.inf))
    each = visit_if_hopeful if problem.strategy.skips else visit
    _, points, heights = jax.lax.fori_loop(0, stretch, each, start)
    return points, jnp.where(jnp.arange(len(points)) < problem.size, heights, -jnp.inf)


def _runaway(summit: Summit, coordinates: Coordinates) -> Array:
    """-1 or 1 for a coordinate that reached its limit with the likelihood still rising."""
    lowest, highest = coordinates.limits()
    # This near a closed bound, the likelihood is level unless it is singular there.
    lowest = jnp.where(coordinates.closed_below, -36.0, lowest)
    falling = (summit.point <= lowest + 1) & (summit.gradient < -1e-3)
    return ((summit.point >= highest - 1) & (summit.gradient > 1e-3)) * 1 - falling * 1


def _merit(coordinates: Coordinates, always_spikes: bool, summit: Summit) -> Array:
    """The log-likelihood, except that the spike which a tie makes on a bound ranks last."""
    runaway = _runaway(summit, coordinates)
    closed = jnp.where(runaway < 0, coordinates.closed_below, coordinates.closed_above)
    irregular = jnp.any((runaway != 0) & (closed | always_spikes))
    irregular |= always_spikes & ~summit.converged & jnp.isfinite(summit.value)
    return jnp.where(irregular, -1e300, summit.value)


def _judge(
    problem: Problem,
    coordinates: Coordinates,
    rows: Rows,
    summit: Summit,
    partly_undefined: Array,
    iterations: Array,
) -> Solution:
    point, gradient, free = summit.point, summit.gradient, problem.free
    runaway = _runaway(summit, coordinates) * free
    closed = jnp.where(point < 0, coordinates.closed_below, coordinates.closed_above)
    at_stake = jnp.abs(gradient) + jnp.abs(jnp.diagonal(summit.information))
    at_limit = jnp.abs(point) >= jnp.abs(jnp.where(point < 0, *coordinates.limits())) - 1
    on_face = free & closed & (jnp.abs(point) > 6) & ((at_stake < 1e-6) | at_limit) & (runaway == 0)
    bound = jnp.where(point < 0, coordinates.lower, coordinates.upper)
    values = jnp.where(on_face, bound, coordinates.values(point))
    loglik = problem.wiring.dynamics(values).log_prob(rows)

    inside = free & ~on_face & (runaway == 0)
    # What is left of the gradient bends the Hessian in coordinates, but not that in the values.
    information = summit.information + jnp.diag(gradient * coordinates.bend(point))
    inverse, deficient = positive_inverse(information, inside)
    variance = jnp.diagonal(inverse)
    vague = deficient | (variance > 1e7) | (variance * jnp.diagonal(information) > 1e11)
    flat = jnp.where(on_face, at_stake * jnp.exp(jnp.abs(point)) < 1e-5, inside & vague)
    failures = jnp.sum(rows.failures)
    flat |= free & (failures < jnp.sum(free))

    found = jnp.isfinite(summit.value)
    # A failure at age zero has a density of zero or infinity, depending on the shape alone.
    at_zero = jnp.any(rows.failed & (rows.gap == 0)) & (rows.resolution is None)
    status = jnp.select(
        [
            failures == 0,
            jnp.any(runaway != 0) | (~found & at_zero),
            ~summit.converged | ~jnp.isfinite(loglik),
            jnp.any(flat),
            jnp.any(on_face),
        ],
        [FAILED, UNBOUNDED, FAILED, UNIDENTIFIED, BOUNDARY],
        CONVERGED,
    )
    known = inside & ~flat & (status < UNBOUNDED)
    slope = coordinates.slope(point)
    return Solution(
        values=values,
        covariance=jnp.where(known & known[:, None], inverse * jnp.outer(slope, slope), jnp.nan),
        loglik=jnp.select([status == UNBOUNDED, status == FAILED], [jnp.inf, -jnp.inf], loglik),
        status=status,
        face=jnp.where(on_face, jnp.sign(point), 0).astype(int),
        flat=flat,
        runaway=runaway,
        partly_undefined=partly_undefined,
        iterations=iterations,
        penalty=jnp.asarray(problem.wiring.penalty(values)),
    )
