"""Simulated histories, from new: by count, by time, or to the design of observed data."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxrepair._checks import check_count, check_positive
from jaxrepair._compiling import compiled
from jaxrepair._display import listing
from jaxrepair._precision import float64, is_traced, namespace
from jaxrepair._random import Seed, is_key, random_key
from jaxrepair.data.histories import NO_ACTION, NO_MODE, Histories
from jaxrepair.data.labels import Labels
from jaxrepair.data.spells import is_pm
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.modes.events import PLANNED, RETIRED, retirements
from jaxrepair.models.one_model import ModelLike, observed_repairs, one_model
from jaxrepair.models.processes import Process, bind, rows_for
from jaxrepair.models.simulation import bulk, stepping
from jaxrepair.models.simulation.courses import Course, Schedule, plan_course
from jaxrepair.models.simulation.policy import Actions, Policies
from jaxrepair.models.simulation.stepping import UNLIMITED, Step, Walker
from jaxrepair.models.simulation.tiles import march, new_state

_MOST_ROWS = 200_000_000
_STRAY_PART = "(another part)"


@float64
def simulate(
    model: ModelLike,
    *,
    systems: int = 1,
    events: int | None = None,
    until: ArrayLike | None = None,
    policy: Policies = None,
    actions: Actions | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    seed: Seed = 0,
) -> Histories:
    """Simulate new systems, each until it has had `events` events or reaches the time `until`.

    With `events` alone, the call can be traced in the model and the seed. A traced call draws from
    JAX's generator and a plain one from NumPy's, so one number as the seed gives different paths in
    the two.

    Args:
        model: A model or a fit. A posterior or an average stands for one model, with a warning.
        systems: The number of systems.
        events: The number of failures and planned stops, together, of each system.
        until: The end of observation: one time, or one for each system.
        policy: When planned maintenance is done: a policy or a list of them.
        actions: What is done after a failure: a label, or a dict with the odds of several. For a
            fit the default is the frequencies in its data.
        covariates: The model's covariates by name: one value, or one for each system.
        seed: A whole number or a JAX key.

    Returns:
        `Histories` of systems that are numbered from 1.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.simulate(model, systems=3, events=20)
        >>> data.num_systems, data.num_failures
        (3, 60)
    """
    subject = one_model(model, "simulation")
    model = subject.model
    check_count("systems", systems)
    if events is None and until is None:
        raise ModelError("Say when to stop: give events= (--events), until= (--until) or both.")
    if events is not None:
        check_count("events", events)
    if systems * (events if events and until is None else 1) > _MOST_ROWS:
        raise ModelError(
            f"That is over {_MOST_ROWS:,} rows. Simulate in parts, with different seeds."
        )
    if until is not None:
        until = _per_system("until", until, systems)
        check_positive("until", until.min())
        check_positive("until", until.max())
    covariates = dict(covariates or {})
    if set(covariates) != set(model.covariate_names):
        raise ModelError(
            f"The model's covariates are [{listing(model.covariate_names)}], but values were "
            f"given for [{listing(covariates)}]. Give covariates= (--covariate) with a value for "
            "each."
        )
    given: dict[str, Any] = {
        name: _per_system(name, value, systems) for name, value in covariates.items()
    }
    course, labels, kinds = subject.course(policy, actions)
    dynamics = bind(model, labels, kinds)
    walkers = stepping.start_walkers(
        new_state(dynamics),
        systems,
        covariates=given,
        until=np.inf if until is None else until,
        events=UNLIMITED if events is None else min(events, UNLIMITED),
    )
    retires = RETIRED in model.modes
    for_jax = is_key(seed) or isinstance(seed, jax.Array)
    if is_traced(dynamics, course, seed) or (for_jax and until is None and not retires):
        if events is None or until is not None or retires:
            raise ModelError(
                "Inside jit, vmap or grad the number of rows must be known. Give events= alone, "
                "for a model without retirements."
            )
        steps = _walk_from_key(dynamics, course, walkers, events, random_key(seed))
        lengths = np.full(systems, events)
    elif (
        events is not None
        and until is None
        and not (course.policies or model.modes)
        and systems >= bulk.FEWEST_SYSTEMS
        and (counted := bulk.count_off(dynamics, course, walkers, events, seed)) is not None
    ):
        steps, lengths = counted, np.full(systems, events)
    else:
        steps, lengths = march(dynamics, course, walkers, seed)
    rows = {name: np.repeat(values, lengths) for name, values in given.items()}
    return _histories(steps, lengths, model, actions=labels, preventive=kinds, covariates=rows)


@float64
def simulate_like(
    model: Process,
    data: Histories,
    *,
    copies: int = 1,
    seed: Seed = 0,
    by_count: bool = False,
    most: int = UNLIMITED,
) -> Histories:
    """`copies` fleets, one after another, observed and serviced as the systems in `data` were.

    Planned stops, covariates and unobserved stretches keep their times. A system that was
    observed to a failure gets as many failures, and any other is observed as long, unless
    `by_count` asks for as many failures in every system that had one. Actions at failures are
    drawn from their observed frequencies. It is an error if a system reaches `most` failures.
    """
    rows = rows_for(model, data)
    course, labels, kinds = plan_course(
        None, observed_repairs(data), data.actions, data.preventive, model.modes
    )
    dynamics = bind(model, labels, kinds)
    failed, last, time = np.asarray(data.failed), data.last, np.asarray(data.time)
    empty_end = last & ~failed & (rows.gap == 0) & ~data.first & (rows.action == NO_ACTION)
    failures = np.bincount(data.system, failed, data.num_systems).astype(np.int32)
    counted = np.where(empty_end, np.roll(failed, 1), failed)[last] | (by_count & (failures > 0))
    counted &= data.count is None

    changes = np.zeros(data.num_rows, bool)
    for values in data.covariates.values():
        changes |= (values != np.roll(values, -1)) & ~last
    closing = last & (rows.action == NO_ACTION)
    # Stops that are a mode of the model are simulated, as failures are.
    drawn = failed | (is_pm(data) & (PLANNED in model.modes))
    until, counted = data.end, counted & (PLANNED not in model.modes)
    if RETIRED in model.modes:
        gone = retirements(data)[last]
        until, counted = np.where(gone, until.max(), until), counted & ~gone
    booked = np.flatnonzero((~drawn & ~closing) | changes)
    # Each system's last row stands a second time, for the stretch after all its bookings.
    source = np.sort(np.concatenate([2 * booked, 2 * np.flatnonzero(last) + 1]))
    is_open, source = source % 2 == 1, source // 2
    size = 2 ** max(7, source.size.bit_length())
    schedule = jax.tree.map(
        lambda column: np.resize(column, size),
        Schedule(
            time=np.where(is_open, np.inf, time[source]),
            action=np.where(drawn, NO_ACTION, rows.action)[source],
            observed=rows.observed[source] | (is_open & ~closing[source]),
            covariates={name: values[source] for name, values in rows.covariates.items()},
            mode=None if rows.event is None else np.where(drawn, NO_MODE, rows.event - 1)[source],
        ),
    )
    walkers = stepping.start_walkers(
        new_state(dynamics),
        copies * data.num_systems,
        until=np.tile(np.where(counted, np.inf, until), copies),
        failures=np.tile(np.where(counted, failures, most), copies),
        booking=np.tile(np.append(0, np.flatnonzero(is_open)[:-1] + 1), copies),
    )
    course = dataclasses.replace(course, schedule=schedule)
    steps, lengths = march(dynamics, course, walkers, seed)
    if (
        most < UNLIMITED
        and np.add.reduceat(steps.failed * 1, np.cumsum(lengths) - lengths).max() >= most
    ):
        raise ModelError(
            f"A simulated system had {most:,} failures, far more than any in the data."
        )
    simulated = _histories(
        steps,
        lengths,
        model,
        actions=labels,
        preventive=kinds,
        observed=schedule.observed[steps.booking],
        covariates={name: z[source[steps.booking]] for name, z in data.covariates.items()},
        resolution=data.resolution,
        unit=data.unit,
    )
    return simulated if data.count is None else _as_counts(simulated)


def _per_system(name: str, value: ArrayLike, systems: int) -> np.ndarray:
    values = np.asarray(value, float)
    if values.shape not in ((), (systems,)) or np.isnan(values).any():
        raise ModelError(f"{name} must be one number, or one for each of the {systems} systems.")
    return np.broadcast_to(values, (systems,))


@compiled
def _walk_from_key(
    dynamics: Dynamics, course: Course, walkers: Walker, events: int, key: jax.Array
) -> Step:
    shape, (for_gaps, for_choices) = (events, walkers.done.size), jax.random.split(key)
    exponentials = jax.random.exponential(for_gaps, shape)
    uniforms = jax.random.uniform(for_choices, (*shape, course.uniforms))
    steps = stepping.walk(dynamics, course, walkers, exponentials, uniforms)[1]
    # A trace cannot raise, so a system that could not go on is marked by NaN.
    steps = steps._replace(time=jnp.where(steps.live & (steps.broken == 0), steps.time, jnp.nan))
    return jax.tree.map(lambda column: column.T.ravel(), steps._replace(exposure=None))


def _histories(steps: Step, lengths: np.ndarray, model: Process, **fields: Any) -> Histories:
    size = int(lengths.sum())
    if model.modes:
        # The last label is for a booked stop on a part that the model does not have.
        has_stray = not is_traced(steps.mode) and np.any(steps.mode == len(model.modes))
        fields["modes"] = (*model.modes, _STRAY_PART) if has_stray else model.modes
        fields["mode"] = namespace(steps.mode).where(steps.retired, NO_MODE, steps.mode)
    if RETIRED in model.modes:
        gone = np.flatnonzero(steps.retired[np.cumsum(lengths) - 1])
        fields["retired"] = Labels((gone + 1).tolist())
    fields.setdefault("observed", np.ones(size, bool))
    return Histories(
        time=steps.time,
        failed=steps.failed,
        action=steps.action,
        system=np.repeat(np.arange(lengths.size, dtype=np.int32), lengths),
        source_row=np.arange(1, size + 1, dtype=np.int32),
        rounding=steps.rounding,
        systems=range(1, lengths.size + 1),
        **fields,
    )


def _as_counts(data: Histories) -> Histories:
    """The same failures, known only by their number between the other rows."""
    kept = np.flatnonzero(~data.failed)
    counts = np.diff(kept, prepend=-1) - 1
    cut = jax.tree.map(lambda column: column[kept], data)
    return dataclasses.replace(cut, count=counts.astype(np.int32), rounding=np.zeros(kept.size))
