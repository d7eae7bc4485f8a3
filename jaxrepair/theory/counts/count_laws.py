"""The law of the number of failures of one system: by formula, on a grid, or by simulation."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxrepair._checks import check_count
from jaxrepair._compiling import compiled
from jaxrepair._memory import check_room
from jaxrepair._parallel import stop_if_cancelled
from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.dynamics.frailty import WithFrailty
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.numerics import log1p_ratio
from jaxrepair.models.one_model import ModelLike, OneModel, one_model
from jaxrepair.models.processes import SystemLabel, bind, one_system, rows_for
from jaxrepair.models.simulation import stepping
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policy import Actions, Policies
from jaxrepair.models.simulation.tiles import new_state
from jaxrepair.theory.counts.grid_laws import LEFT_OUT, grid_tails, law_from, settled_tails
from jaxrepair.theory.counts.grids import Resolution, Starts
from jaxrepair.theory.counts.mean_counts import checked_times, one_of_each
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE, repairs_in
from jaxrepair.theory.counts.refining import FINE, above_zero, checked, insisting
from jaxrepair.theory.counts.simulated_means import MOST_STEPS
from jaxrepair.theory.counts.wear import Wear, has_one_age

_Laws = Float[Values, "times counts"]
_PATHS_AT_ONCE, _STEPS_AT_ONCE = 1024, 16


class _Future(NamedTuple):
    """One system from its present state, up to flat `times` above zero."""

    dynamics: Dynamics
    course: Course
    covariates: Covariates
    state: Any
    times: Float[Values, " times"]


@float64
def count_distribution(
    model: ModelLike,
    time: Values,
    data: Histories | None = None,
    *,
    system: SystemLabel = None,
    most: int | None = None,
    policy: Policies = None,
    actions: Actions | None = None,
    covariates: Mapping[str, Values] | None = None,
    draws: int = 8192,
    seed: Seed = 0,
) -> Float[Values, "*times counts"]:
    """Compute the probabilities of 0, 1, 2, ... failures of one system within some time.

    With no policy, and with minimal repair or one Kijima rule and no frailty, it is computed
    without simulation. It is then differentiable in the model, the covariates and the times.

    Args:
        model: A model or a fit. A posterior or an average stands for one model, with a warning.
            `spares` includes the uncertainty of the parameters.
        time: The length of time in which failures are counted, or an array of such.
        data: Histories, to count from the end of a system's record and not from new.
        system: That system's label, which is needed if the data hold several.
        most: The last count to list, whose entry is then for that many or more. It is needed inside
            `jit`, `vmap` or `grad`. By default the list ends where the rest is negligible.
        policy, actions: As in `simulate`.
        covariates: One value for each of the model's covariates, by name. With `data` they keep
            their last values by default.
        draws: The number of paths to simulate, where no formula or grid applies.
        seed: The seed of those paths.

    Returns:
        An array in the shape of `time`, with one more axis whose index is the count.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.count_distribution(model, 100.0, most=3).round(2))
        [0.37 0.47 0.14 0.02]
    """
    one, time = one_model(model, "distribution of counts"), checked_times(time)
    check_count("draws", draws)
    if most is not None:
        check_count("most", most)
    if time.size == 0:
        raise ModelError("There is no time to count failures up to. Give at least one.")
    from_new = data is None and system is None
    history = None if from_new else one_system(one.histories(data), system)
    repairs = actions or OneModel(one.model, one.data or data).repairs()
    course, labels, kinds = OneModel(one.model, history or one.data).course(policy, repairs)
    dynamics, structure = bind(one.model, labels, kinds), one.model.structure()
    if history is None:
        state, given = new_state(dynamics), one_of_each(one.model, covariates)
    else:
        state, given = evaluation.present(dynamics, rows_for(one.model, history).padded())
        given = one_of_each(one.model, {**given, **(covariates or {})})
    future = _Future(dynamics, course, given, state, above_zero(time))
    if not (traced := is_traced(future)):
        future = jax.device_get(future)
    elif most is None:
        raise ModelError("Inside jit, vmap or grad, give most=, the last count to list.")

    laws = None
    if not course.policies and structure.is_poisson(*repairs_in(course, labels, kinds)):
        laws = _by_formula(future, most)
    elif not course.policies and has_one_age(structure, course, labels, kinds):
        laws = _on_a_grid(future, most)
    elif traced:
        raise ModelError(
            "These counts are simulated, and a count has no derivative along a path. Inside a "
            "trace give no policy, and minimal repair or one Kijima rule with no frailty."
        )
    if laws is None:
        laws = _simulated(future, history, draws, random_streams(seed, 1)[0])
    if most is not None and laws.shape[1] != most + 1:
        laws = np.pad(laws, ((0, 0), (0, max(most + 1 - laws.shape[1], 0))))
        laws = np.column_stack([laws[:, :most], laws[:, most:].sum(axis=1)])
    laws = laws.reshape(*time.shape, -1)
    return namespace(laws).where(time[..., None] > 0, laws, np.arange(laws.shape[-1]) == 0)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _moments(future: _Future) -> tuple[Array, Array]:
    """Under minimal repair, the mean counts, and the squared spread of the system's frailty."""
    dynamics, _, covariates, state, times = future
    if not isinstance(dynamics, WithFrailty):
        return dynamics.exposure(state, times, covariates), jnp.zeros(())
    factor = dynamics.expected(state.failures, state.exposure)
    spread = dynamics.variance / (1 + dynamics.variance * state.failures)
    return factor * dynamics.inner.exposure(state.inner, times, covariates), spread


@compiled
def _negative_binomial(means: Array, spread: Array, size: int) -> _Laws:
    """The first `size` probabilities, and the rest. With no spread it is Poisson's law."""
    counts, means = jnp.arange(size), jnp.maximum(means, 1e-300)[:, None]
    rising = jnp.cumsum(jnp.log1p(spread * counts)) - jnp.log1p(spread * counts)
    logs = rising - gammaln(counts + 1) + counts * (jnp.log(means) - jnp.log1p(spread * means))
    listed = jnp.exp(logs - means * log1p_ratio(spread * means))
    return jnp.column_stack([listed, jnp.maximum(1 - listed.sum(axis=1), 0.0)])


def _by_formula(future: _Future, most: int | None) -> _Laws:
    means, spread = _moments(future)
    if most is not None:
        laws = _negative_binomial(means, spread, most)
        return laws if is_traced(laws) else np.asarray(laws)
    # Past its bulk the tail falls at least as fast as a geometric one of this scale.
    mean, depth = float(np.max(np.asarray(means))), -math.log(LEFT_OUT)
    scale = 1 + float(spread) * mean
    reach = mean + math.sqrt(2 * depth * mean * scale) + depth * scale
    check_room("this distribution", 8 * reach * len(future.times), "most")
    laws = np.asarray(_negative_binomial(means, spread, 1 << int(reach).bit_length()))[:, :-1]
    tails = np.cumsum(laws[:, ::-1], axis=1).max(axis=0)
    return laws[:, : np.sum(tails > LEFT_OUT)]


def _starts(future: _Future) -> tuple[Wear, Starts]:
    state, wear = future.state, Wear.of_one(*future[:3])
    return wear, Starts(state.age[None, None], state.elapsed[None, None], future.times[None])


def _unchecked(question: tuple[_Future, int], resolution: Resolution) -> Values:
    future, most = question
    return grid_tails(*_starts(future), resolution, most)


def _on_a_grid(future: _Future, most: int | None) -> _Laws | None:
    if most is None or not is_traced(future):
        tails = settled_tails(*_starts(future), FINE, most)[0]
        return None if np.isnan(tails).any() else law_from(tails)
    return law_from(insisting(*checked(_unchecked, (future, most), 1.0))[0])


@compiled(cpu_options=QUICK_TO_COMPILE)
def _walk(dynamics: Dynamics, course: Course, *rest: Any) -> tuple[stepping.Walker, stepping.Step]:
    return stepping.walk(dynamics, course, *rest)


def _simulated(
    future: _Future, history: Histories | None, draws: int, stream: np.random.Generator
) -> _Laws:
    dynamics, course, covariates, state, times = future
    clock = last_stop = 0.0
    if history is not None:
        planned = ~history.failed & (history.action != NO_ACTION)
        clock, last_stop = history.end[0], np.max(history.time[planned], initial=0.0)
    check_room(f"{draws:,} simulated paths", 3 * draws * times.size, "draws")
    order, shape, parts = np.argsort(times), (_STEPS_AT_ONCE, _PATHS_AT_ONCE), []
    for _ in range(0, draws, _PATHS_AT_ONCE):
        limits = {"clock": clock, "last_stop": last_stop, "until": clock + times.max()}
        walkers = stepping.start_walkers(state, _PATHS_AT_ONCE, covariates=covariates, **limits)
        counts, steps = np.zeros((times.size + 1, _PATHS_AT_ONCE), int), 0
        while not np.asarray(walkers.done).all():
            stop_if_cancelled()
            luck = stream.exponential(size=shape), stream.random((*shape, course.uniforms))
            walkers, rows = jax.device_get(_walk(dynamics, course, walkers, *luck))
            if (steps := steps + _STEPS_AT_ONCE) > MOST_STEPS or rows.broken.any():
                raise ModelError(
                    f"The process cannot be followed to time {times.max():g}: it has over "
                    f"{MOST_STEPS:,} events by then, or its intensity is undefined. Give earlier "
                    "times."
                )
            step, path = np.nonzero(rows.live & rows.failed)
            np.add.at(
                counts, (np.searchsorted(times[order], rows.time[step, path] - clock), path), 1
            )
        parts.append(np.cumsum(counts[:-1], axis=0))
    totals = np.hstack(parts)[np.argsort(order), :draws]
    return np.stack([np.bincount(row, minlength=totals.max() + 1) for row in totals]) / draws
