"""The verdict on the best summit: its status, the bounds that it is on, and its covariance."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.mle.search import solutions
from jaxrepair.inference.mle.search.climbing import Summit, positive_inverse
from jaxrepair.inference.mle.search.solutions import Problem, Solution
from jaxrepair.models.dynamics.likelihood import log_likelihood
from jaxrepair.models.dynamics.rows import Rows

# At this coordinate a parameter is within float64's rounding of its closed bound. A likelihood
# is level there unless it is singular.
_AT_THE_BOUND = -36.0
# A slope per unit of a coordinate that no rounding explains, so the likelihood is still rising.
_STILL_RISING = 1e-3
# A parameter is put on its closed bound if it is this deep towards it, which is within a quarter
# of a percent of its range, and moving there changes the log-likelihood by less than the second.
_NEAR_THE_BOUND, _NOTHING_AT_STAKE = 6.0, 1e-6
# On a bound, a smaller slope across the whole range means that the parameter has no effect.
_NO_SLOPE = 1e-5
# A coordinate is undetermined if its variance is above the first, which is thousands of e-folds
# of the parameter, or if the others inflate it by more than the second, where rounding rules.
_VAGUE_VARIANCE, _COLLINEAR = 1e7, 1e11
# Below every real log-likelihood, but above a climb that found nothing.
IRREGULAR = -1e300


def merit(problem: Problem, coordinates: Coordinates, summit: Summit) -> Float[Array, ""]:
    """The log-likelihood, except that the spike which a tie makes on a bound ranks last."""
    runaway, always_spikes = _runaway(summit, coordinates), problem.strategy.always_spikes
    closed = jnp.where(runaway < 0, coordinates.closed_below, coordinates.closed_above)
    irregular = jnp.any((runaway != 0) & (closed | always_spikes))
    irregular |= always_spikes & ~summit.converged & jnp.isfinite(summit.value)
    return jnp.where(irregular, IRREGULAR, summit.value)


def judge(
    problem: Problem,
    coordinates: Coordinates,
    rows: Rows,
    summit: Summit,
    partly_undefined: Bool[Array, ""],
) -> Solution:
    point, gradient, free = summit.point, summit.gradient, problem.free
    runaway = _runaway(summit, coordinates) * free
    closed = jnp.where(point < 0, coordinates.closed_below, coordinates.closed_above)
    at_stake = jnp.abs(gradient) + jnp.abs(jnp.diagonal(summit.information))
    at_limit = jnp.abs(point) >= jnp.abs(jnp.where(point < 0, *coordinates.limits())) - 1
    on_face = free & closed & (runaway == 0) & (jnp.abs(point) > _NEAR_THE_BOUND)
    on_face &= (at_stake < _NOTHING_AT_STAKE) | at_limit
    bound = jnp.where(point < 0, coordinates.lower, coordinates.upper)
    values = jnp.where(on_face, bound, coordinates.values(point))
    loglik = log_likelihood(problem.wiring.dynamics(values), rows)

    inside = free & ~on_face & (runaway == 0)
    # What is left of the gradient bends the Hessian in coordinates, but not that in the values.
    information = summit.information + jnp.diag(gradient * coordinates.bend(point))
    inverse, vague = positive_inverse(information, inside)
    variance = jnp.diagonal(inverse)
    vague |= (variance > _VAGUE_VARIANCE) | (variance * jnp.diagonal(information) > _COLLINEAR)
    flat = jnp.where(on_face, at_stake * jnp.exp(jnp.abs(point)) < _NO_SLOPE, inside & vague)
    failures = jnp.sum(rows.failures)
    flat |= free & (failures < jnp.sum(free))

    found = jnp.isfinite(summit.value)
    # A failure at age zero has a density of zero or infinity, depending on the shape alone.
    at_zero = jnp.any(rows.failed & (rows.gap == 0)) & (rows.resolution is None)
    status = jnp.asarray(solutions.CONVERGED)
    for applies, verdict in (  # Each overrules those before it.
        (jnp.any(on_face), solutions.BOUNDARY),
        (jnp.any(flat), solutions.UNIDENTIFIED),
        (~summit.converged | ~jnp.isfinite(loglik), solutions.FAILED),
        (jnp.any(runaway != 0) | (~found & at_zero), solutions.UNBOUNDED),
        (failures == 0, solutions.FAILED),
    ):
        status = jnp.where(applies, verdict, status)
    has_maximum = status < solutions.UNBOUNDED
    known, slope = inside & ~flat & has_maximum, coordinates.slope(point)
    endless = jnp.where(status == solutions.UNBOUNDED, jnp.inf, -jnp.inf)
    return Solution(
        values=values,
        covariance=jnp.where(known & known[:, None], inverse * jnp.outer(slope, slope), jnp.nan),
        loglik=jnp.where(has_maximum, loglik, endless),
        status=status,
        face=jnp.where(on_face, jnp.sign(point), 0).astype(int),
        flat=flat,
        runaway=runaway,
        partly_undefined=partly_undefined,
        iterations=summit.iterations,
        penalty=jnp.asarray(problem.wiring.penalty(values)),
    )


def _runaway(summit: Summit, coordinates: Coordinates) -> Int[Array, " parameters"]:
    """-1 or 1 for a coordinate that reached its limit with the likelihood still rising."""
    lowest, highest = coordinates.limits()
    lowest = jnp.where(coordinates.closed_below, _AT_THE_BOUND, lowest)
    falling = (summit.point <= lowest + 1) & (summit.gradient < -_STILL_RISING)
    return ((summit.point >= highest - 1) & (summit.gradient > _STILL_RISING)) * 1 - falling * 1
