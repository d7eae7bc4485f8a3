"""The mean function E N(t) of a process from new: exact where it can be, else by simulation."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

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
from jaxrepair.theory.counts.mean_routes import Outlook, Route, integral_mean, repairs_in, route_for
from jaxrepair.theory.counts.simulated_means import (
    MOST_STEPS,
    TIMES_AT_ONCE,
    needs_reverse_mode,
    simulated_mean,
    sobol_points,
)

_Times = Float[Values, " times"]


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
    given = {name: namespace(x).asarray(x, float) for name, x in (covariates or {}).items()}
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
    blocks = xp.pad(time.ravel()[order], (0, -time.size % TIMES_AT_ONCE), mode="edge")
    process = _Process(route, bind(model, labels, kinds), course, given, points)
    # Inside the caller's jit even a constant becomes traced, and so would every result.
    if is_traced(process, time, jax.device_put(0.0)):
        mean = _traced_mean(process, blocks.reshape(-1, TIMES_AT_ONCE))
    else:
        mean = _by_block(process.mean, blocks.reshape(-1, TIMES_AT_ONCE))
    if not is_traced(mean) and np.isnan(mean := np.asarray(mean)).any():
        raise ModelError(
            f"The process cannot be followed to time {blocks[np.isnan(mean)][0]:g}: it has over "
            f"{MOST_STEPS:,} events by then, or its intensity is undefined. Give earlier times."
        )
    return namespace(mean, order).asarray(mean)[xp.argsort(order)].reshape(time.shape)[()]


class _Process(NamedTuple):
    route: Route
    dynamics: Dynamics
    course: Course
    covariates: Covariates
    points: Any

    def mean(self, times: _Times) -> _Times:
        """At rising times above zero."""
        if self.route == "simulation":
            return simulated_mean(self.dynamics, self.course, self.covariates, times, self.points)
        outlook = Outlook.of(self.dynamics, self.course, self.covariates)
        if self.route == "poisson":
            return outlook.exposure(times)
        # Each time is taken from a grid that ends not too far beyond it.
        xp, reaches = namespace(outlook, times), times[-1] / 16.0 ** np.arange(4)
        grid = xp.sum(times <= reaches[1:, None], axis=0)

        def up_to(reach: Values) -> _Times:
            return integral_mean(outlook, xp.append(xp.minimum(times, reach), reach), 256)[:-1]

        means = _mapped(up_to, reaches if is_traced(grid) else reaches[: grid.max() + 1])
        return means[grid, np.arange(times.size)]


def _mapped(function: Callable[[Values], _Times], items: Values) -> Values:
    if is_traced(items):
        return jax.lax.map(jax.checkpoint(function), items)
    return np.stack([function(each) for each in items])


def _by_block(mean: Callable[[_Times], _Times], blocks: Float[Values, "blocks times"]) -> _Times:
    xp = namespace(blocks)

    def block(times: _Times) -> _Times:
        later = xp.where(times > 0, times, 1e-9 * xp.where(times[-1] > 0, times[-1], 1.0))
        return xp.where(times > 0, mean(later), 0.0)

    return _mapped(block, blocks).ravel()


@compiled
def _traced_mean(process: _Process, blocks: Float[Values, "blocks times"]) -> _Times:
    """Forward mode serves reverse mode too, since that cannot pass an open-ended loop."""
    if process.route == "poisson":
        return process.mean(blocks.ravel())
    if needs_reverse_mode(process.dynamics):
        return _by_block(process.mean, blocks)
    numbers, rest = eqx.partition((process.dynamics, process.covariates), eqx.is_inexact_array)
    vector, unravel = ravel_pytree(numbers)
    tables, settings = eqx.partition((rest, process.course, process.points), eqx.is_array)

    def stretched(vector: Array, times: _Times, tables: Any) -> _Times:
        # The last entry stretches all times, which gives the derivative in each at once.
        rest, course, points = eqx.combine(tables, settings)
        dynamics, covariates = eqx.combine(unravel(vector[:-1]), rest)
        return _Process(process.route, dynamics, course, covariates, points).mean(
            times * vector[-1]
        )

    @jax.custom_jvp
    def mean(vector: Array, times: _Times, tables: Any) -> _Times:
        return stretched(jnp.append(vector, 1.0), times, tables)

    @mean.defjvp
    def derivative(primals: Any, tangents: Any) -> tuple[_Times, _Times]:
        vector, times, tables = primals
        slopes, value = jax.jacfwd(lambda at: (stretched(at, times, tables),) * 2, has_aux=True)(
            jnp.append(vector, 1.0)
        )
        return value, slopes[:, :-1] @ tangents[0] + slopes[:, -1] / times * tangents[1]

    return _by_block(lambda times: mean(vector, times, tables), blocks)
