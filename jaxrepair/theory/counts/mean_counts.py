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
from jaxrepair.models.processes import Process, bind
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policy import Actions, Policies
from jaxrepair.theory.counts.grid_means import NEGLIGIBLE, grid_mean, is_timed, settled_mean
from jaxrepair.theory.counts.grids import Resolution
from jaxrepair.theory.counts.mean_routes import Outlook, Route, integral_mean, repairs_in, route_for
from jaxrepair.theory.counts.refining import FINE, above_zero, checked, insisting
from jaxrepair.theory.counts.simulated_means import (
    MOST_STEPS,
    TIMES_AT_ONCE,
    check_paths,
    needs_reverse_mode,
    simulated_mean,
    sobol_points,
)
from jaxrepair.theory.counts.wear import Wear, has_one_age

_Times = Float[Values, " times"]


_NO_PATHWISE_DERIVATIVE = (
    "A failure just before a planned stop and one just after it lead to different ages, which "
    "derivatives along paths would miss. Inside a trace, give one Periodic or AtTimes policy and a "
    "model with Kijima rules and no frailty. Otherwise call this on plain values, and take wide "
    "differences with one seed."
)


@float64
def mean_function(
    model: ModelLike,
    time: Values,
    *,
    policy: Policies = None,
    actions: Actions | None = None,
    covariates: Mapping[str, Values] | None = None,
    discount: Values = 0.0,
    draws: int = 8192,
    seed: Seed = 0,
) -> Values:
    """Compute the expected number of failures of a new system up to each of some times.

    Without a policy it is differentiable in the model, the covariates, the times and the discount.
    With Kijima rules and no frailty it is so under one `Periodic` or `AtTimes` policy too, and in
    the times of the PM.

    Args:
        model: A model or a fit. A posterior or an average stands for one model, with a warning.
        time: A time, or an array of them.
        policy, actions: As in `simulate`.
        covariates: One value for each of the model's covariates, by name.
        discount: A continuous rate. A failure at the time t then counts as exp(-discount·t).
        draws: The number of paths to simulate, where no formula or grid applies.
        seed: The seed of those paths.

    Returns:
        The expected numbers, in the shape of `time`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.mean_function(model, [100.0, 250.0]).round(2))
        [0.81 3.71]
    """
    one, seed = one_model(model, "mean function"), seed_number(seed)
    model = one.model
    check_count("draws", draws)
    given, time = one_of_each(model, covariates), checked_times(time)
    rate = _checked_discount(discount)
    course, labels, kinds = one.course(policy, actions)
    structure = model.structure()
    on_a_grid = is_timed(course) and has_one_age(structure, course, labels, kinds)
    traced = is_traced(model, given, time, course, rate)
    if course.policies and traced and not on_a_grid:
        raise ModelError(_NO_PATHWISE_DERIVATIVE)
    if time.size == 0:
        return time
    exact = route_for(structure, *repairs_in(course, labels, kinds))
    route: Route = "simulation" if course.policies or rate is not None else exact
    dynamics = bind(model, labels, kinds)

    def otherwise() -> Values:
        points = sobol_points(draws, course.uniforms, seed) if route == "simulation" else None
        return _in_blocks(_Process(route, dynamics, course, given, points, rate), time)

    # Under minimal repair and timed PM every path gives the exact answer.
    paths_agree = exact == "poisson" and rate is None and not traced
    if route == "simulation":
        check_paths(draws, course.uniforms)
    if route != "simulation" or not on_a_grid or paths_agree:
        return otherwise()
    return _on_a_grid(_Question(dynamics, course, given, time, rate), otherwise)


def one_of_each(model: Process, covariates: Mapping[str, Values] | None) -> Covariates:
    given = {name: namespace(x).asarray(x, float) for name, x in (covariates or {}).items()}
    if set(given) != set(model.covariate_names) or any(x.ndim for x in given.values()):
        raise ModelError(
            f"Give covariates= one number for each of [{listing(model.covariate_names)}]."
        )
    return given


def checked_times(time: Values) -> Values:
    time = namespace(time).asarray(time, float)
    if not is_traced(time) and not np.all((time >= 0) & (time < np.inf)):
        raise ModelError("A time is negative, infinite or missing. Count times from zero.")
    return time


def _checked_discount(discount: Values) -> Values:
    """None for no discounting."""
    if is_traced(discount) and not np.ndim(discount):
        return discount * 1.0
    if np.ndim(discount) or isinstance(discount, str | None) or not 0 <= discount < np.inf:
        raise ModelError(f"discount is {discount!r}, but must be one finite rate of zero or more.")
    return np.float64(discount) if discount else None


class _Question(NamedTuple):
    dynamics: Dynamics
    course: Course
    covariates: Covariates
    time: Values
    discount: Values


def _on_a_grid(question: _Question, simulated: Callable[[], Values]) -> Values:
    dynamics, course, covariates, time, discount = question
    # Inside the caller's jit even a constant becomes traced, and so would every result.
    if not is_traced(question, jax.device_put(0.0)):
        wear = Wear.of_one(dynamics, course, covariates)
        mean = settled_mean(wear, course, above_zero(time), FINE, discount).reshape(time.shape)
        return simulated() if np.isnan(mean).any() else np.where(time > 0, mean, 0.0)[()]

    def shaped(mean: Values) -> Values:
        return jnp.where(time > 0, mean.reshape(time.shape), 0.0)

    mean, will_do = checked(_unchecked, question, NEGLIGIBLE)
    if course.policies:
        return shaped(insisting(mean, will_do))
    if is_traced(will_do):
        return jax.lax.cond(will_do, lambda: shaped(mean), simulated)
    return shaped(mean) if will_do else simulated()


def _unchecked(question: _Question, resolution: Resolution) -> Float[Values, "1 times"]:
    dynamics, course, covariates, time, discount = question
    wear = Wear.of_one(dynamics, course, covariates)
    return grid_mean(wear, course, above_zero(time), resolution, discount)


def _in_blocks(process: "_Process", time: Values) -> Values:
    xp = namespace(time)
    order = xp.argsort(time.ravel())
    blocks = xp.pad(time.ravel()[order], (0, -time.size % TIMES_AT_ONCE), mode="edge")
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
    discount: Values

    def mean(self, times: _Times) -> _Times:
        """At rising times above zero."""
        if self.route == "simulation":
            setting = self.dynamics, self.course, self.covariates, times, self.points
            return simulated_mean(*setting, discount=self.discount)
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
    varied = process.dynamics, process.covariates, process.discount
    numbers, rest = eqx.partition(varied, eqx.is_inexact_array)
    vector, unravel = ravel_pytree(numbers)
    tables, settings = eqx.partition((rest, process.course, process.points), eqx.is_array)

    def stretched(vector: Array, times: _Times, tables: Any) -> _Times:
        # The last entry stretches all times, which gives the derivative in each at once.
        rest, course, points = eqx.combine(tables, settings)
        dynamics, covariates, discount = eqx.combine(unravel(vector[:-1]), rest)
        moved = _Process(process.route, dynamics, course, covariates, points, discount)
        return moved.mean(times * vector[-1])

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
