"""The global search. On long data it first tries a sample, and checks that on all the rows."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.mle.search.climbing import TOLERANCE, Summit, nowhere, positive_inverse
from jaxrepair.inference.mle.search.exploring import Terrain, explore, survey_grid
from jaxrepair.inference.mle.search.judging import IRREGULAR, judge, merit
from jaxrepair.inference.mle.search.solutions import Problem, Solution
from jaxrepair.inference.mle.search.training import train
from jaxrepair.models.dynamics.interface import survey_is_profile
from jaxrepair.models.dynamics.likelihood import log_likelihood, sum_of_blocks
from jaxrepair.models.dynamics.rows import BLOCK, Rows

_Vector = Float[Array, " parameters"]
_Flag = Bool[Array, ""]

# The same distance from the maximum costs more log-likelihood the more failures there are. On
# long data, where a step is dear, the last Hessian may be about 1e-4 from the maximum.
_TOLERANCE_PER_FAILURE, _ON_LONG_DATA = 1e-11, 5e-9
# On the narrow ridge that an uncentred covariate makes, the Hessian is right only at the top.
_TOLERANCE_WITH_COVARIATES = 1e-14
_TOLERANCE_ON_A_SAMPLE = 1e-2
# A sample rules out what is this far below its maximum. Chance does that to the maximum of all
# the rows about once in 40,000 times with three parameters, and the price is only a longer search.
_RULED_OUT = 12.0
# A sample that leaves more of the grid standing than this share has not settled anything.
_MOST_STANDING = 1 / 3
# A sample says nothing of a coordinate with a larger variance. If that is because it is on a
# closed bound and peaks may lie beside it, the climb starts no deeper than the second figure.
_UNKNOWN_VARIANCE, _SHALLOW = 25.0, 4.0
# The parts of a machine all share the program of one block, which for most is mainly padding.
_SMALL_BLOCK = 256
_ON_SAMPLE, _ONE_CLIMB, _ON_ALL, _FINISHED = range(4)


class _Round(NamedTuple):
    """The next stage, the start of its one climb if it is `_ONE_CLIMB`, and the last result."""

    stage: Int[Array, ""]
    start: _Vector
    best: Summit
    partly_undefined: _Flag


def solve(problem: Problem, rows: Rows, sample: Rows | None = None) -> Solution:
    """The best maximum of the likelihood. Traceable, but not differentiable."""
    if problem.strategy.first_order:
        return train(problem, rows)
    coordinates = problem.coordinates.scaled_to(rows)
    own = jnp.clip(coordinates.point(problem.start), *coordinates.limits())
    stage = jnp.where(problem.size == 0, _ONE_CLIMB, _ON_ALL if sample is None else _ON_SAMPLE)
    found = _Round(stage.astype(int), own, nowhere(own), jnp.asarray(False))
    play = functools.partial(_play, problem, coordinates, rows, sample)
    if sample is None:
        found = play(found)
    else:
        found = jax.lax.while_loop(lambda last: last.stage != _FINISHED, play, found)
    return judge(problem, coordinates, rows, found.best, found.partly_undefined)


def _play(
    problem: Problem, coordinates: Coordinates, rows: Rows, sample: Rows | None, last: _Round
) -> _Round:
    on_sample, alone = last.stage == _ON_SAMPLE, last.stage == _ONE_CLIMB
    size, place = jnp.where(alone, 0, problem.size), jnp.arange(len(problem.points))
    dynamics = problem.wiring.dynamics(problem.start)
    is_profile = problem.baseline_free & survey_is_profile(dynamics, rows)

    own = jnp.clip(coordinates.point(problem.start), *coordinates.limits())
    own_row = jnp.maximum(size - 1, 0)
    points = _with_row(jnp.asarray(problem.points), own_row, own, problem.has_start)
    on_all = functools.partial(survey_grid, problem, coordinates, rows, points, size)
    if sample is None:
        points, heights = on_all()
    else:
        on_some = functools.partial(survey_grid, problem, coordinates, sample, points, size)
        points, heights = jax.lax.cond(on_sample, on_some, on_all)
    start = jnp.where(alone, last.start, own)
    points = _with_row(points, own_row, start, alone | (problem.has_start & ~is_profile))
    surveyed = Terrain(points, _with_row(heights, own_row, jnp.zeros(()), alone))

    per_failure = _TOLERANCE_PER_FAILURE if sample is None else _ON_LONG_DATA
    tolerance = jnp.maximum(TOLERANCE, per_failure * jnp.sum(rows.failures))
    tolerance = jnp.asarray(_TOLERANCE_WITH_COVARIATES) if rows.covariates else tolerance
    terrain, best, rival = explore(
        problem,
        coordinates,
        functools.partial(_objective, problem, coordinates, _Source.of(rows, sample, on_sample)),
        surveyed,
        rough_climbs=jnp.where(is_profile, 0, size),
        tolerance=jnp.where(on_sample, _TOLERANCE_ON_A_SAMPLE, tolerance),
        margin=jnp.where(on_sample, _RULED_OUT, 0.0),
    )
    undefined = jnp.any(~jnp.isfinite(terrain.heights) & (place < size))
    undefined |= alone & last.partly_undefined
    best = best._replace(iterations=best.iterations + last.best.iterations)
    if sample is None:
        return _Round(jnp.asarray(_FINISHED), own, best, undefined)

    regular = best.converged & (merit(problem, coordinates, best) > IRREGULAR)
    start, settled = _lead(problem, coordinates, terrain, best)
    settled &= rival < best.value - _RULED_OUT
    # Where systems or periods differ more than the model allows, a sample can mislead.
    moved = best.point - last.start
    # A closed bound is infinitely far off in coordinates, but near in the likelihood.
    in_values = coordinates.values(best.point) - coordinates.values(last.start)
    closed = coordinates.closed_below | coordinates.closed_above
    moved = jnp.where(closed, in_values / coordinates.slope(last.start), moved)
    moved = jnp.where(last.start == last.best.point, moved, 0.0)
    confirmed = (moved @ last.best.information @ moved / 2 < _RULED_OUT) | (problem.size == 1)
    stage = jnp.where(alone & (problem.size > 0) & ~(regular & confirmed), _ON_ALL, _FINISHED)
    stage = jnp.where(on_sample, jnp.where(regular & settled, _ONE_CLIMB, _ON_ALL), stage)
    return _Round(stage.astype(int), start, best, undefined)


def _with_row(table: Array, index: Int[Array, ""], row: Array, wanted: _Flag) -> Array:
    return table.at[index].set(jnp.where(wanted, row, table[index]))


def _lead(
    problem: Problem, coordinates: Coordinates, terrain: Terrain, best: Summit
) -> tuple[_Vector, _Flag]:
    """Where a sample says to climb from, and whether it says enough about every parameter."""
    gridded = jnp.arange(len(terrain.heights)) < problem.size - problem.has_start
    standing = gridded & (terrain.heights > best.value - _RULED_OUT)
    inverse, deficient = positive_inverse(best.information, problem.free)
    unknown = deficient | (jnp.diagonal(inverse) > _UNKNOWN_VARIANCE)
    closed = jnp.where(best.point < 0, coordinates.closed_below, coordinates.closed_above)
    settled = ~jnp.any(unknown & ~closed)
    settled &= jnp.sum(standing) <= jnp.maximum(_MOST_STANDING * problem.size, 1)
    shallow = jnp.clip(best.point, -_SHALLOW, _SHALLOW)
    return jnp.where(unknown & problem.scanned, shallow, best.point), settled


class _Source(NamedTuple):
    """Rows in blocks, of which only those that hold anything are computed.

    Attributes:
        share: Of all the blocks, by which a penalty is weighed on a sample.
    """

    rows: Rows
    sample: Rows | None
    on_sample: _Flag
    used_blocks: Int[Array, ""]
    share: Float[Array, ""]

    @classmethod
    def of(cls, rows: Rows, sample: Rows | None, on_sample: _Flag) -> "_Source":
        if rows.gap.size < BLOCK:
            return cls(rows, None, on_sample, jnp.asarray(1), jnp.ones(()))
        blocks = rows.blocks(_SMALL_BLOCK if rows.gap.size == BLOCK else BLOCK)
        used = jnp.any(blocks.observed | blocks.failed, axis=1)
        whole = jnp.max(used * jnp.arange(1, used.size + 1))
        count = whole if sample is None else jnp.where(on_sample, sample.gap.size // BLOCK, whole)
        share = count / jnp.maximum(whole, 1)
        return cls(blocks, None if sample is None else sample.blocks(), on_sample, count, share)

    def block(self, index: Int[Array, ""]) -> Rows:
        if (sample := self.sample) is None:
            return self.rows.block(index)
        return jax.lax.cond(self.on_sample, sample.block, self.rows.block, index)


def _objective(
    problem: Problem, coordinates: Coordinates, source: _Source, point: _Vector
) -> Float[Array, ""]:
    values = coordinates.values(point)
    dynamics, penalty = problem.wiring.dynamics(values), problem.wiring.penalty(values)
    if source.rows.gap.ndim == 1:
        return log_likelihood(dynamics, source.rows) - penalty
    return sum_of_blocks(dynamics, source.block, source.used_blocks) - source.share * penalty
