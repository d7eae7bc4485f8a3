"""One pass of the search: survey the grid, find its profile, and climb from the peaks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.mle.search.climbing import Objective, Summit, climb, nowhere
from jaxrepair.inference.mle.search.judging import merit
from jaxrepair.inference.mle.search.solutions import Problem
from jaxrepair.models.dynamics.interface import choose, survey
from jaxrepair.models.dynamics.rows import BLOCK, Rows

_Vector = Float[Array, " parameters"]
_Scalar = Float[Array, ""]

# Grid points surveyed side by side. More would make the scan too wide for XLA to fuse on a CPU.
_LANES = 7
# A grid has room for a whole number of these, of which only those in use cost time.
GRID_PIECE = 4 * _LANES
_MOST_CLIMBS, _MOST_ITERATIONS, _MOST_ROUGH_ITERATIONS = 24, 300, 30
# A rough climb ends when a step promises less than the first, plus the second's share of how far
# it is below the highest point so far: where nothing can win, precision is wasted.
_ROUGH_TOLERANCE, _SHARE_OF_DEFICIT = 1e-2, 0.05
# A start that lands on a closed bound is moved to this coordinate, where the slope can be seen.
_OFF_THE_BOUND = -30.0
# A rough climb does not inherit a longer move than the first, since its neighbour may have run
# away. Of a move towards a closed bound it inherits as much as the second.
_MOST_INHERITED, _MOST_SUNK = 3.0, 8.0
# A parabola is laid through three points only if their spacing is this even, in coordinates.
_EVEN = 0.5
# A low ridge that runs askew of the grid can hide a peak, so across the coarser axes a point
# counts as one even if it is this far below its neighbours.
_RIDGE = 0.01
# After rough climbs, so does a point on the finest axis that rises to one side by less than this
# share of its fall to the other, since two peaks may lie within one step.
_SHOULDER = 0.05
# Climbs that end this near in height have found one summit, or its mirror image.
_SAME_SUMMIT = 0.1
# The fall that is supposed towards a neighbour with no likelihood, and what a maximum may have
# over its grid point beyond what the falls suggest.
_UNKNOWN_FALL, _BENEFIT_OF_DOUBT = 4.0, 0.5


class Terrain(NamedTuple):
    """The grid's points, each with its other coordinates filled in, and their log-likelihoods."""

    points: Float[Array, "points parameters"]
    heights: Float[Array, " points"]


def survey_grid(
    problem: Problem, coordinates: Coordinates, rows: Rows, points: Array, size: Int[Array, ""]
) -> Terrain:
    """Give each of the first `size` points a baseline that suits it, and a log-likelihood."""

    def warm(point: _Vector, shape: _Scalar) -> tuple[_Scalar, _Vector, _Scalar]:
        values = coordinates.values(point)
        found = survey(problem.wiring.dynamics(values), rows, shape)
        suited = coordinates.point(problem.wiring.read(found.dynamics, values))
        suited = jnp.where(coordinates.closed_below, jnp.maximum(suited, _OFF_THE_BOUND), suited)
        usable = jnp.isfinite(suited) & ~problem.scanned
        height = jnp.where(jnp.isnan(found.loglik), -jnp.inf, found.loglik)
        return found.shape, jnp.where(usable, suited, point), height

    # Each lane walks its own stretch of the grid, so that it can start from its last shape.
    lanes = _LANES if rows.gap.size <= 2 * BLOCK else 1
    stretch = -(-size // lanes)

    def visit(step: Array, carry: tuple[Array, Terrain]) -> tuple[Array, Terrain]:
        places, (points, heights) = jnp.arange(lanes) * stretch + step, carry[1]
        shapes, warmed, found = jax.vmap(warm)(points[places], carry[0])

        # One lane at a time, since a scatter could not be part of a single kernel.
        def store(lane: Array, old: Terrain) -> Terrain:
            place = lane * stretch + step
            return Terrain(
                old.points.at[place].set(warmed[lane]), old.heights.at[place].set(found[lane])
            )

        return shapes, jax.lax.fori_loop(0, lanes, store, Terrain(points, heights))

    start = (jnp.full(lanes, jnp.nan), Terrain(points, jnp.full(len(points), -jnp.inf)))
    points, heights = jax.lax.fori_loop(0, stretch, visit, start)[1]
    return Terrain(points, jnp.where(jnp.arange(len(points)) < size, heights, -jnp.inf))


def _promise(
    problem: Problem, heights: Float[Array, " points"], slack: float = 0.0
) -> Float[Array, " points"]:
    """For each peak of the grid, a generous guess of the maximum beside it; -inf elsewhere."""

    def add_piece(piece: Array, hope: Array) -> Array:
        own, sides = (
            jax.lax.dynamic_slice_in_dim(x, piece * GRID_PIECE, GRID_PIECE)
            for x in (heights, jnp.asarray(problem.neighbours))
        )
        around = heights[sides]
        fall = jnp.where(jnp.isfinite(around), own[:, None] - around, _UNKNOWN_FALL)
        allowed = jnp.where(
            jnp.arange(fall.shape[1]) < 2, -slack * jnp.maximum(fall[:, :1], fall[:, 1:2]), -_RIDGE
        )
        is_peak = jnp.all(fall >= allowed, axis=1) & jnp.isfinite(own)
        guess = jnp.where(is_peak, own + jnp.sum(fall, axis=1) / 4 + _BENEFIT_OF_DOUBT, -jnp.inf)
        return jax.lax.dynamic_update_slice_in_dim(hope, guess, piece * GRID_PIECE, 0)

    nothing = jnp.full(heights.shape, -jnp.inf)
    if heights.size == GRID_PIECE:
        return add_piece(jnp.asarray(0), nothing)
    return jax.lax.fori_loop(
        0, jnp.maximum(problem.size - 1, 0) // GRID_PIECE + 1, add_piece, nothing
    )


class _Progress(NamedTuple):
    """`afresh` repeats a rough climb from the survey's own start, as its neighbour's misled."""

    job: Int[Array, ""]
    afresh: Bool[Array, ""]
    terrain: Terrain
    hope: Float[Array, " points"]
    best: Summit
    rival: _Scalar
    iterations: Int[Array, ""]


def explore(
    problem: Problem,
    coordinates: Coordinates,
    objective: Objective,
    surveyed: Terrain,
    rough_climbs: Int[Array, ""],
    tolerance: _Scalar,
    margin: _Scalar,
) -> tuple[Terrain, Summit, _Scalar]:
    """The profile over the grid, the best summit, and the height of the best other summit.

    Every peak is climbed that may come within `margin` of the best.

    Where the survey is no profile, each of the first `rough_climbs` points needs a rough climb in
    the other parameters. One loop does those and the final climbs, so `climb` is compiled once.
    """
    is_own = problem.has_start & (jnp.arange(len(surveyed.heights)) == rough_climbs - 1)
    # Walking outwards from the likeliest point finds early how high the others must be.
    centre = jnp.argmax(jnp.where(is_own, -jnp.inf, surveyed.heights))

    def rough_start(state: _Progress) -> tuple[Array, _Vector]:
        upwards = centre + state.job < rough_climbs
        index = jnp.where(upwards, centre + state.job, rough_climbs - 1 - state.job)
        done = jnp.where(upwards, jnp.maximum(index - 1, centre), index + 1)
        # A neighbour's climb shows how the survey errs here.
        move = state.terrain.points[done] - surveyed.points[done]
        closed = coordinates.closed_below | coordinates.closed_above
        move = jnp.where(closed, jnp.clip(move, -_MOST_SUNK, _MOST_SUNK), move)
        usable = (closed | (jnp.abs(move) < _MOST_INHERITED)) & ~is_own[index] & ~state.afresh
        return index, surveyed.points[index] + jnp.where(usable & ~problem.scanned, move, 0.0)

    def unfinished(state: _Progress) -> Bool[Array, ""]:
        hopeful = jnp.max(state.hope) > merit(problem, coordinates, state.best) - margin
        return (state.job < rough_climbs) | (hopeful & (state.job < rough_climbs + _MOST_CLIMBS))

    def work(state: _Progress) -> _Progress:
        rough, (points, heights) = state.job < rough_climbs, state.terrain
        peak = jnp.argmax(state.hope)
        beside = jnp.where(rough_climbs > 0, points[peak], _vertex(problem, state.terrain, peak))
        index, start = choose(rough, rough_start(state), (peak, beside))
        highest = jnp.where(state.job > 0, heights[centre], -jnp.inf)

        def enough(value: _Scalar) -> _Scalar:
            deficit = jnp.maximum(highest - value, 0.0)
            return jnp.where(rough, _ROUGH_TOLERANCE + _SHARE_OF_DEFICIT * deficit, tolerance)

        summit = climb(
            objective,
            start,
            coordinates,
            problem.free & ~(rough & problem.scanned),
            tolerance=enough,
            most_iterations=jnp.where(rough, _MOST_ROUGH_ITERATIONS, _MOST_ITERATIONS),
            rough=rough,
        )
        terrain = Terrain(
            points.at[index].set(jnp.where(rough, summit.point, points[index])),
            heights.at[index].set(jnp.where(rough, summit.value, heights[index])),
        )
        hope = jax.lax.cond(
            state.job == rough_climbs - 1,
            lambda: jnp.where(is_own, jnp.inf, _promise(problem, terrain.heights, _SHOULDER)),
            lambda: state.hope.at[index].set(-jnp.inf),
        )
        new, old = (merit(problem, coordinates, each) for each in (summit, state.best))
        best = choose((new > old) & ~rough, summit, state.best)
        lesser = jnp.where(
            ~rough & (jnp.abs(new - old) > _SAME_SUMMIT), jnp.minimum(new, old), -jnp.inf
        )
        rival = jnp.maximum(state.rival, lesser)
        afresh = rough & ~summit.converged & jnp.any(start != surveyed.points[index])
        iterations = state.iterations + summit.iterations
        return _Progress(state.job + ~afresh, afresh, terrain, hope, best, rival, iterations)

    zero, hope = jnp.zeros((), int), _promise(problem, surveyed.heights)
    none = nowhere(surveyed.points[0])
    state = _Progress(zero, jnp.asarray(False), surveyed, hope, none, none.value, zero)
    state = jax.lax.while_loop(unfinished, work, state)
    return state.terrain, state.best._replace(iterations=state.iterations), state.rival


def _vertex(problem: Problem, terrain: Terrain, peak: Int[Array, ""]) -> _Vector:
    """The top of a parabola along the finest axis, which spares the climb a step."""
    sides = problem.neighbours[peak, :2]
    fall, away = terrain.heights[peak] - terrain.heights[sides], terrain.points[sides]
    offset = (fall[0] - fall[1]) / (2 * (fall[0] + fall[1]))
    slope, bend = (away[1] - away[0]) / 2, (away[1] + away[0]) / 2 - terrain.points[peak]
    usable = jnp.all(sides != peak) & jnp.isfinite(offset) & jnp.all(jnp.abs(bend) < _EVEN)
    return terrain.points[peak] + jnp.where(usable, offset * (slope + offset * bend), 0.0)
