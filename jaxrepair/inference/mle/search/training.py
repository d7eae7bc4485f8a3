"""The search for a model of many numbers: L-BFGS by reverse mode, with no grid and no Hessian."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.mle.search.solutions import (
    BOUNDARY,
    CONVERGED,
    FAILED,
    UNBOUNDED,
    UNIDENTIFIED,
    Problem,
    Solution,
)
from jaxrepair.models.dynamics.interface import choose, survey
from jaxrepair.models.dynamics.likelihood import log_likelihood
from jaxrepair.models.dynamics.rows import Rows

_Vector = Float[Array, " parameters"]
_Scalar = Float[Array, ""]
_Loss = Callable[[_Vector], _Scalar]

# Scanned parameters start from each of these coordinates: for q, 0.5, 0.12 and 0.88.
_LEVELS = np.array([0.0, -2.0, 2.0])
# Progress is judged over a round of steps. Each start gets one, and the best goes on.
_ROUND, _MOST_ROUNDS, _MEMORY = 50, 100, 30
# Gains of log-likelihood in a round. The first is far below what any test could notice. Up to
# the second, the weights are taken to drift along a ridge on which the fit hardly changes.
_SETTLED, _DRIFTING = 1e-3, 0.5
# Past this coordinate the gradient fades as a closed bound nears, and can no longer lead back.
_TAIL = 4.0
# The squared gradient per failure is about a score statistic. Above this, a search that cannot
# go on is caught on an edge and not at a maximum.
_STEEP = 1.0
# A curvature below this means a standard error of over 300 typical sizes.
_LEVEL = 1e-5
_NUDGE = 1e-3


class _Descent(NamedTuple):
    """Where L-BFGS stands, and what its last round gained."""

    point: _Vector
    loss: _Scalar
    gain: _Scalar
    steps: Array


def train(problem: Problem, rows: Rows) -> Solution:
    """A maximum of the penalised likelihood, from a few starts. Traceable, not differentiable."""
    coordinates, wiring = problem.coordinates.scaled_to(rows), problem.wiring

    @jax.jit  # Traced once for all its uses.
    def loss(point: _Vector) -> _Scalar:
        values = coordinates.values(point)
        value = wiring.penalty(values) - log_likelihood(wiring.dynamics(values), rows)
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    own = coordinates.point(problem.start)

    def suited(level: _Scalar) -> _Vector:
        point = jnp.where(problem.scanned, level, own)
        values = coordinates.values(point)
        dynamics = survey(wiring.dynamics(values), rows, jnp.asarray(jnp.nan)).dynamics
        warm = coordinates.point(wiring.read(dynamics, values))
        return jnp.where(jnp.isfinite(warm) & ~problem.scanned, warm, point)

    starts = jnp.vstack([own, jax.lax.map(suited, _LEVELS)])
    trials = jnp.where(jnp.any(problem.scanned), len(starts), 2)

    # One loop makes the trials and two long descents, so that L-BFGS is compiled once. The
    # second is for a parameter that overshot towards a bound, and has to be fetched back.
    def work(carry: tuple[Array, _Descent]) -> tuple[Array, _Descent]:
        job, best = carry
        start = jnp.where(job < trials, starts[jnp.minimum(job, trials - 1)], best.point)
        start = jnp.where(_in_tail(start, coordinates), jnp.sign(start) * _TAIL, start)
        found = _descend(loss, start, jnp.where(job < trials, 1, _MOST_ROUNDS))
        kept = choose((found.loss < best.loss) | (job == trials), found, best)
        return job + 1, kept._replace(steps=best.steps + found.steps)

    def unfinished(carry: tuple[Array, _Descent]) -> Array:
        job, best = carry
        return job <= trials + jnp.any(_in_tail(best.point, coordinates))

    nowhere = _Descent(own, jnp.asarray(jnp.inf), jnp.asarray(jnp.inf), jnp.asarray(0))
    best = jax.lax.while_loop(unfinished, work, (jnp.asarray(0), nowhere))[1]
    return _judge(problem, coordinates, rows, loss, best)


def _in_tail(point: _Vector, coordinates: Coordinates) -> Bool[Array, " parameters"]:
    closed = jnp.where(point < 0, coordinates.closed_below, coordinates.closed_above)
    return closed & (jnp.abs(point) > _TAIL)


def _descend(loss: _Loss, start: _Vector, most_rounds: Array) -> _Descent:
    import optax

    optimiser = optax.lbfgs(memory_size=_MEMORY)
    fresh, with_gradient = optimiser.init(start), optax.value_and_grad_from_state(loss)

    def step(carry: tuple[_Descent, Any, Array]) -> tuple[_Descent, Any, Array]:
        here, state, setbacks = carry
        value, gradient = with_gradient(here.point, state=state)
        move, state = optimiser.update(
            gradient, state, here.point, value=value, grad=gradient, value_fn=loss
        )
        reached = optax.tree_utils.tree_get(state, "value")
        better = reached < value
        here = here._replace(
            point=jnp.where(better, here.point + move, here.point),
            loss=jnp.where(better, reached, value),
            steps=here.steps + 1,
        )
        # After a setback the memory is dropped, and a second in a row is the end.
        return here, choose(better, state, fresh), jnp.where(better, 0, setbacks + 1)

    def one_round(carry: tuple[_Descent, Any, Array]) -> tuple[_Descent, Any, Array]:
        before = carry[0]
        here, state, setbacks = jax.lax.while_loop(
            lambda now: (now[0].steps < before.steps + _ROUND) & (now[2] < 2), step, carry
        )
        gain = jnp.where(setbacks < 2, before.loss - here.loss, 0.0)
        return here._replace(gain=gain), state, setbacks

    def rising(carry: tuple[_Descent, Any, Array]) -> Array:
        return (carry[0].gain > _SETTLED) & (carry[0].steps < most_rounds * _ROUND)

    first = _Descent(start, jnp.asarray(jnp.inf), jnp.asarray(jnp.inf), jnp.asarray(0))
    return jax.lax.while_loop(rising, one_round, (first, fresh, jnp.asarray(0)))[0]


def _judge(
    problem: Problem, coordinates: Coordinates, rows: Rows, loss: _Loss, best: _Descent
) -> Solution:
    point, free, wiring = best.point, problem.free, problem.wiring
    lowest, highest = coordinates.limits()
    tail = _in_tail(point, coordinates)
    # A nudge in all coordinates at once shows which rows of the Hessian are zero.
    nudge = _NUDGE * np.random.default_rng(0).uniform(0.5, 1.5, point.size)
    on_bounds = jnp.where(tail, jnp.where(point < 0, lowest, highest), point)
    losses, (gradient, nudged, at_bounds) = jax.lax.map(
        jax.value_and_grad(loss), jnp.stack([point, point + nudge, on_bounds])
    )
    # A parameter belongs on its bound if the likelihood still rises there, and is no lower.
    on_face = tail & (at_bounds * point <= 0)
    found = coordinates.values(point)
    values = jnp.where(on_face, jnp.where(point < 0, coordinates.lower, coordinates.upper), found)
    loglik = log_likelihood(wiring.dynamics(values), rows)
    no_lower = wiring.penalty(values) - loglik <= losses[0] + _SETTLED
    on_face, values = on_face & no_lower, jnp.where(no_lower, values, found)
    loglik = jnp.where(no_lower, loglik, wiring.penalty(found) - losses[0])

    failures = jnp.sum(rows.failures)
    runaway = jnp.where(~tail & ((point < lowest) | (point > highest)), jnp.sign(point), 0)
    steep = ~(jnp.sum(gradient**2) < _STEEP * failures)
    flat = ~tail & (jnp.abs(nudged - gradient) < _LEVEL * _NUDGE)
    flat |= ~problem.scanned & (best.gain > _SETTLED)
    if not wiring.is_penalised:
        flat |= failures < jnp.sum(free)
    status = jnp.select(
        [
            failures == 0,
            jnp.any(runaway != 0),
            steep | ~(best.gain < _DRIFTING) | ~jnp.isfinite(loglik),
            jnp.any(flat & free),
            jnp.any(on_face),
        ],
        [FAILED, UNBOUNDED, FAILED, UNIDENTIFIED, BOUNDARY],
        CONVERGED,
    )
    return Solution(
        values=values,
        covariance=jnp.full((point.size, point.size), jnp.nan),
        loglik=jnp.select([status == UNBOUNDED, status == FAILED], [jnp.inf, -jnp.inf], loglik),
        status=status,
        face=jnp.where(on_face, jnp.sign(point), 0).astype(int),
        flat=flat & free,
        runaway=runaway.astype(int),
        partly_undefined=~jnp.isfinite(losses[1]),
        iterations=best.steps,
        penalty=jnp.asarray(wiring.penalty(values), float),
    )
