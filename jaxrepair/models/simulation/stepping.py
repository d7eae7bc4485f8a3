"""One simulated step of one system: the kernel of simulations, forecasts and costings."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrepair._precision import Values
from jaxrepair.data.histories import NO_ACTION, NO_MODE
from jaxrepair.models.dynamics.ageing import Ageing
from jaxrepair.models.dynamics.competing import Competing
from jaxrepair.models.dynamics.interface import Covariates, Dynamics, choose
from jaxrepair.models.dynamics.wrappers import layer
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policy import (
    Situation,
)

UNLIMITED = np.iinfo(np.int32).max


class Walker(NamedTuple):
    """A simulated system between two events. With leading axes, many of them.

    Attributes:
        until, events_left, failures_left: It is done when it reaches any of these limits.
        booking: Its next entry in the course's `schedule`, if there is one.
    """

    state: Any
    covariates: Covariates
    clock: Values
    last_stop: Values
    until: Values
    events_left: Values
    failures_left: Values
    booking: Values
    done: Values


class Step(NamedTuple):
    """A simulated row. Steps of a walker that was already done are not `live`.

    Attributes:
        rounding: What the clock's rounding lost of the gap.
        exposure: The intensity integrated over the gap.
        broken: Whether the walker could not go on: 1 if no event would ever come, 2 if the
            intensity was undefined.
        mode: For a model with modes, the one that failed or was serviced; else -1.
        retired: For such a model, whether the system left service. Nothing happens to it after.
    """

    live: Values
    gap: Values
    time: Values
    failed: Values
    action: Values
    exposure: Values
    booking: Values
    broken: Values
    rounding: Values = None
    mode: Values = None
    retired: Values = None


def start_walkers(
    state: Any,
    count: int,
    *,
    covariates: Covariates | None = None,
    clock: Values = 0.0,
    last_stop: Values = 0.0,
    until: Values = np.inf,
    events: Values = UNLIMITED,
    failures: Values = UNLIMITED,
    booking: Values = 0,
) -> Walker:
    """`count` walkers. `state` is one for all or has a leading axis, as may the others."""
    xp = np if all(isinstance(x, np.ndarray | np.generic) for x in jax.tree.leaves(state)) else jnp
    if np.ndim(state.elapsed) == 0:
        state = jax.tree.map(lambda x: xp.broadcast_to(x, (count, *x.shape)), state)

    def each(value: Values, kind: type) -> Values:
        own = jnp if isinstance(value, jax.Array) else np
        return own.broadcast_to(own.asarray(value, kind), (count,))

    return Walker(
        state,
        {name: each(value, float) for name, value in (covariates or {}).items()},
        clock=each(clock, float),
        last_stop=each(last_stop, float),
        until=each(until, float),
        events_left=each(events, np.int32),
        failures_left=each(failures, np.int32),
        booking=each(booking, np.int32),
        done=each(False, bool),
    )


def step(
    dynamics: Dynamics,
    course: Course,
    walker: Walker,
    exponential: Float[Array, ""],
    uniforms: Float[Array, " uniforms"],
) -> tuple[Walker, Step]:
    """Take one system to its next failure, planned stop or end, whichever comes first."""
    state, covariates, clock = walker.state, walker.covariates, walker.clock
    observed: Bool[Array, ""] = jnp.asarray(True)
    # The next stop that is not a failure: its time, and the cause whose odds choose its action.
    stop, cause = jnp.asarray(jnp.inf), jnp.asarray(0)
    if course.schedule is not None:
        booked = jax.tree.map(lambda column: column[walker.booking], course.schedule)
        stop, observed, covariates = booked.time, booked.observed, booked.covariates
    for index, policy in enumerate(course.policies):
        now = Situation(dynamics, state, covariates, clock, walker.last_stop, uniforms[index])
        now = now if course.by_mode is None else _as_seen(now, course.by_mode.watched[index])
        proposed = jnp.maximum(policy.next_stop(now), clock)
        stop, cause = (
            jnp.where(proposed < stop, proposed, stop),
            jnp.where(proposed < stop, index + 1, cause),
        )
    if course.by_mode is not None:
        stop = jnp.where(state.retired > 0, jnp.inf, stop)
    # A booked stop at the very end is kept, since the data had it; a policy's would be wasted.
    ends = jnp.where(cause > 0, walker.until <= stop, walker.until < stop) | jnp.isinf(stop)
    stop = jnp.where(ends, walker.until, stop)

    wait = jnp.where(observed, dynamics.wait(state, exponential, covariates), jnp.inf)
    failed = wait < stop - clock
    gap = jnp.where(failed, wait, jnp.where(jnp.isinf(stop), 0.0, stop - clock))
    exposure = dynamics.exposure(state, jnp.where(observed, gap, 0.0), covariates)
    action = draw_action(course, jnp.where(failed, 0, cause), uniforms)
    is_booked = ~failed & ~ends & (cause == 0)
    if course.schedule is not None:
        action = jnp.where(is_booked, booked.action, action)
    action = jnp.where(~failed & ends, NO_ACTION, action).astype(jnp.int32)

    mode = retired = None
    if isinstance(dynamics, Competing) and course.by_mode is not None:
        mode = jnp.where(ends, NO_MODE, jnp.array([NO_MODE, *course.by_mode.aims])[cause])
        mode = mode if course.schedule is None else jnp.where(is_booked, booked.mode, mode)
        drawn = dynamics.draw_mode(state, gap, covariates, uniforms[len(course.policies)])
        mode = jnp.where(failed, drawn, mode).astype(jnp.int32)
        label = jnp.array(course.by_mode.labels, jnp.int32)[drawn]
        retired = jnp.asarray(dynamics.retirement is not None and mode == dynamics.retirement)
        action = jnp.where(retired, NO_ACTION, jnp.where(failed & (label >= 0), label, action))
        state = dynamics.expecting(state, mode, failed)

    undefined = jnp.isnan(wait)
    ageing = layer(dynamics, Ageing)
    if ageing is None or state.relief is not None:
        # An intensity that would turn negative only after the stop does no harm.
        undefined = (undefined & jnp.isinf(stop)) | jnp.isnan(exposure)
    if ageing is not None:
        undefined |= ~jnp.isfinite(state.virtual_age)
    broken = jnp.where(undefined, 2, ~failed & jnp.isinf(stop)).astype(jnp.int8)
    time = jnp.where(failed, clock + gap, stop)
    unseen = dynamics._elapse(state, gap, covariates)
    state = choose(observed, dynamics.advance(state, gap, failed * 1.0, covariates), unseen)
    action = _as_chosen(dynamics, course, state, covariates, action, failed, cause * ~ends)
    events_left, failures_left = walker.events_left - 1, walker.failures_left - failed
    finished = (events_left <= 0) | (failures_left <= 0) | (~failed & ends) | (broken > 0)
    moved = walker._replace(
        state=dynamics.act(state, action, covariates),
        clock=time,
        last_stop=jnp.where(~failed & (action != NO_ACTION), time, walker.last_stop),
        events_left=events_left,
        failures_left=failures_left,
        booking=walker.booking + is_booked,
        done=finished,
    )
    live = ~walker.done
    rounding = gap - (time - clock)
    row = Step(live, gap, time, failed, action, exposure, walker.booking, broken * live, rounding)
    return choose(live, moved, walker), row._replace(mode=mode, retired=retired)


def _as_seen(now: Situation, mode: int) -> Situation:
    """Each mode keeps its own time since a stop, lest one part's stop cancel another's."""
    now = now._replace(last_stop=now.clock - now.state.since_stop[mode + 1])
    if mode == NO_MODE:
        return now
    dynamics, state = now.dynamics.part(now.state, mode)  # type: ignore[attr-defined]
    return now._replace(dynamics=dynamics, state=state)


def _as_chosen(
    dynamics: Dynamics,
    course: Course,
    state: Any,
    covariates: Covariates,
    usual: Int[Array, ""],
    failed: Bool[Array, ""],
    cause: Int[Array, ""],
) -> Int[Array, ""]:
    """The action, once each policy has had its say at a failure or at its own stop."""
    action, first = usual, 1 + len(course.policies)
    for index, policy in enumerate(course.policies, 1):
        if policy._choices:
            choice = policy._choose(state, dynamics.act(state, usual, covariates), failed)
            chosen = jnp.argmax(jnp.asarray(course.odds)[first + choice] > 0).astype(usual.dtype)
            action = jnp.where((failed | (cause == index)) & (choice >= 0), chosen, action)
            first += len(policy._choices)
    return action


def draw_action(course: Course, cause: Int[Array, ""], uniforms: Values) -> Int[Array, ""]:
    if course.odds.shape[1] == 1:
        return jnp.asarray(0)
    odds = jnp.asarray(course.odds)[cause]
    return jnp.sum(uniforms[-1] * odds[-1] >= odds[:-1])


def walk(
    dynamics: Dynamics,
    course: Course,
    walkers: Walker,
    exponentials: Float[Array, "steps walkers"],
    uniforms: Float[Array, "steps walkers uniforms"],
    *,
    own_dynamics: bool = False,
) -> tuple[Walker, Step]:
    """Many steps of many systems, from given draws. Differentiable for fixed draws.

    With `own_dynamics`, the parameters in `dynamics` have a leading axis of walkers.
    """
    axes = (eqx.if_array(0) if own_dynamics else None, None, 0, 0, 0)
    all_step = eqx.filter_vmap(step, in_axes=axes)

    def advance(now: Walker, draws: tuple[Array, Array]) -> tuple[Walker, Step]:
        moved, row = all_step(dynamics, course, now, *draws)
        # A history ends at its retirement, whereas a count goes on to its horizon.
        return moved if row.retired is None else moved._replace(done=moved.done | row.retired), row

    return jax.lax.scan(advance, walkers, (exponentials, uniforms))
