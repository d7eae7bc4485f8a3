"""The mean function E N(t) of a process from new: exact where it can be, else by simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxrepair._checks import check_count
from jaxrepair._compiling import compiled
from jaxrepair._display import listing
from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair._random import Seed, seed_number
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.one_model import ModelLike, one_model
from jaxrepair.models.processes import bind
from jaxrepair.models.simulation.policy import Actions
from jaxrepair.models.simulation.stepping import Course, Policies
from jaxrepair.theory.counts.mean_routes import (
    MOST_STEPS,
    Route,
    integral_mean,
    poisson_mean,
    repairs_in,
    route_for,
    simulated_mean,
    sobol_points,
)

_Times = Float[Array, " times"]
_TIMES_AT_ONCE = 32


@float64
def mean_function(
    model: ModelLike,
    time: Values,
    *,
    policy: Policies = None,
    actions: Actions | None = None,
    covariates: Mapping[str, Values] | None = None,
    draws: int = 8192,
    seed: Seed = 0,
) -> Values:
    """The expected number of failures of a new system up to each `time`.

    Without a policy it is differentiable in the model, the covariates and the times.

    Args:
        model: A model; or a fit or a posterior, which is taken at its medians, and whose data
            then give the default odds of the actions.
        policy, actions, covariates: As in `simulate`.
        draws: The paths to simulate, where there is no closed form or integral equation.
    """
    one, seed = one_model(model, "mean function"), seed_number(seed)
    model = one.model
    check_count("draws", draws)
    given = {name: jnp.asarray(value, float) for name, value in (covariates or {}).items()}
    if set(given) != set(model.covariate_names) or any(x.ndim for x in given.values()):
        raise ModelError(
            f"Give covariates= one number for each of [{listing(model.covariate_names)}]."
        )
    xp = namespace(time)
    time = xp.asarray(time, float)
    if not is_traced(time) and not np.all((time >= 0) & (time < np.inf)):
        raise ModelError("A time is negative, infinite or missing. Count times from zero.")
    course, labels, kinds = one.course(policy, actions)
    if course.policies and is_traced(model, given, time, course):
        raise ModelError(
            "A failure just before a planned stop and one just after it lead to different ages, "
            "which derivatives along paths would miss. With a policy, call this outside any trace."
        )
    if time.size == 0:
        return time
    exact = route_for(model.structure(), *repairs_in(course, labels, kinds))
    route: Route = "simulation" if course.policies else exact
    points = sobol_points(draws, course.uniforms, seed) if route == "simulation" else None
    order = xp.argsort(time.ravel())
    blocks = xp.pad(time.ravel()[order], (0, -time.size % _TIMES_AT_ONCE), mode="edge")
    dynamics = bind(model, labels, kinds)
    mean: Values = _mean_at(
        route, dynamics, course, given, blocks.reshape(-1, _TIMES_AT_ONCE), points
    )
    if not is_traced(mean) and np.isnan(mean := np.asarray(mean)).any():
        raise ModelError(
            f"The process cannot be followed to time {blocks[np.isnan(mean)][0]:g}: it has over "
            f"{MOST_STEPS:,} events by then, or its intensity is undefined. Give earlier times."
        )
    return namespace(mean, order).asarray(mean)[xp.argsort(order)].reshape(time.shape)[()]


@compiled
def _mean_at(
    route: Route,
    dynamics: Dynamics,
    course: Course,
    covariates: Covariates,
    blocks: Float[Array, "blocks times"],
    points: Any,
) -> _Times:
    if route == "poisson":
        return poisson_mean(dynamics, covariates, blocks.ravel())
    numbers, rest = eqx.partition((dynamics, covariates), eqx.is_inexact_array)
    vector, unravel = ravel_pytree(numbers)
    tables, settings = eqx.partition((rest, course, points), eqx.is_array)

    def block_mean(vector: Array, constants: Any) -> _Times:
        # The last entry stretches all times, which gives the derivative in each at once.
        times, (rest, course, points) = constants[0], eqx.combine(constants[1], settings)
        dynamics, covariates = eqx.combine(unravel(vector[:-1]), rest)
        times = times * vector[-1]
        if route == "simulation":
            return simulated_mean(dynamics, course, covariates, times, points).failures
        # Each time is taken from a grid that ends not too far beyond it.
        reaches = times[-1] / 16.0 ** np.arange(4)
        means = jax.lax.map(
            lambda reach: integral_mean(
                dynamics, course, covariates, jnp.append(jnp.minimum(times, reach), reach), 256
            )[:-1],
            reaches,
        )
        return means[jnp.sum(times <= reaches[1:, None], axis=0), np.arange(times.size)]

    def block(times: _Times) -> _Times:
        later = jnp.where(times > 0, times, 1e-9 * jnp.where(times[-1] > 0, times[-1], 1.0))
        return jnp.where(times > 0, _with_time_slopes(block_mean, vector, later, tables), 0.0)

    return jax.lax.map(block, blocks).ravel()


def _with_time_slopes(
    block_mean: Callable[[Array, Any], _Times], vector: Array, times: _Times, tables: Any
) -> _Times:
    @jax.custom_jvp
    def mean(vector: Array, times: _Times, tables: Any) -> _Times:
        return block_mean(jnp.append(vector, 1.0), (times, tables))

    @mean.defjvp
    def derivative(primals: Any, tangents: Any) -> tuple[_Times, _Times]:
        vector, times, tables = primals
        slopes, value = jax.jacfwd(lambda at: (block_mean(at, (times, tables)),) * 2, has_aux=True)(
            jnp.append(vector, 1.0)
        )
        return value, slopes[:, :-1] @ tangents[0] + slopes[:, -1] / times * tangents[1]

    return mean(vector, times, tables)
