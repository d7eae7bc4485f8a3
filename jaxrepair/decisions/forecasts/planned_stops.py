"""Taking simulated futures through their planned stops, as far as the next failure.

A path has one exponential draw for each failure, and every stop uses up some of it. Once the state
and the policies repeat, the whole cycles that the draw has room for are skipped, which is exact.
"""

import dataclasses
import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._parallel import stop_if_cancelled
from jaxrepair._precision import Values
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.interface import Covariates, choose
from jaxrepair.models.simulation import policies, stepping
from jaxrepair.models.simulation.courses import Course
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE

# A path is ON_ITS_WAY until one of the others; IN_PHASE only interrupts it.
ON_ITS_WAY, NEVER, UNDEFINED, FAILED, PAST_DEADLINE, LOST, IN_PHASE = range(7)
# Also the longest cycle that is found.
MOST_STOPS_AT_ONCE = 1024
# States that differ by less than this share are the same but for the clock's rounding.
SAME = 1e-12
# A stop of a periodic policy is at a whole number of periods to within this many.
_ON_TIME = 1e-9
# Under a policy some paths take far more steps than others, and a tile waits for its slowest.
_PATHS_AT_ONCE, _TILE = 4096, 256
# Compiled code cannot be interrupted, so a call takes no more steps of one path than this.
_WORK_AT_ONCE = 2**18
# What the host spends on a path in one call, in compiled steps: with no policy, and with one.
_HANDLING = 3, 5
# Every step looks through a policy's whole list of times, and so many cost as much as a step.
_TIMES_IN_A_STEP = 200
# These read the state and the time since the last stop, but neither the clock nor a draw.
_TIMELESS = (
    policies.AfterLastEvent,
    policies.AfterLastStop,
    policies.AtAge,
    policies.AtIntensity,
    policies.AtFailureProbability,
)


class Paths(NamedTuple):
    """Futures between two events, a row for each.

    Attributes:
        case: The row of the parameters and covariates.
        skipped: The time that was skipped. It is kept off the `clock`, where periods would drown.
        deadline: No failure after this time is wanted.
        left: The intensity that is yet to be integrated before the next failure.
        spent: That integrated in the last walk, which may be too little to show in `left`.
        uniforms: The draws of a step, which serve for all under policies that draw nothing.
        stops_left: How many more stops may be followed one by one.
        mode: For a model with modes, that of the last event.
    """

    state: Any
    case: Values
    clock: Values
    last_stop: Values
    skipped: Values
    deadline: Values
    left: Values
    spent: Values
    uniforms: Values
    stops_left: Values
    status: Values
    mode: Values = None

    @property
    def time(self) -> Values:
        return self.clock + self.skipped

    def take(self, rows: Values) -> Self:
        return jax.tree.map(lambda column: column[rows], self)

    def put(self, rows: Values, others: Self) -> None:
        for column, new in zip(jax.tree.leaves(self), jax.tree.leaves(others), strict=True):
            column[rows] = new


def has_cycles(course: Course) -> bool:
    """Whether the policies are known to do the same again from the same state and phase."""
    known = (*_TIMELESS, policies.Periodic, policies.AtTimes)
    return all(type(each) in known and len(each.action) == 1 for each in course.policies)


@dataclasses.dataclass(eq=False)
class Stepper:
    """Moves paths on, and counts the `work` in compiled steps of one path."""

    wiring: Wiring
    course: Course
    values: Float[np.ndarray, "cases free"]
    covariates: dict[str, Float[np.ndarray, " cases"]]
    stream: np.random.Generator
    work: int = 0

    def walk(self, paths: Paths, steps: int, *, until_in_phase: bool = False) -> Paths:
        """At most so many steps of those on their way, or until the policies are as they were."""
        size, parts, planned = paths.case.size, [], self.course.policies
        listed = sum(np.size(x.times) for x in planned if isinstance(x, policies.AtTimes))
        # A single policy, unless it is a list of times, is in phase again at its next stop.
        brief = not planned or (until_in_phase and len(planned) == 1 and not listed)
        width = _PATHS_AT_ONCE if brief else min(_WORK_AT_ONCE // steps, _PATHS_AT_ONCE)
        for start in range(0, size, width):
            stop_if_cancelled()
            count = min(width, size - start)
            if count == _PATHS_AT_ONCE:
                some = paths.take(slice(start, start + count))
            else:
                some = paths.take(start + np.arange(_PATHS_AT_ONCE) % count)
                some.status[count:] = LOST
            own = self.values[some.case], {x: z[some.case] for x, z in self.covariates.items()}
            seed = None if has_cycles(self.course) else self.stream.integers(2**63)
            limits = np.int32(steps), np.bool_(until_in_phase)
            moved = _walk(self.wiring, self.course, *own, some, seed, *limits)
            parts.append(jax.tree.map(lambda x, count=count: np.asarray(x)[:count], moved))
        moved = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
        stops = int(np.sum(paths.stops_left - moved.stops_left))
        self.work += (
            stops * (1 + listed // _TIMES_IN_A_STEP) + (1 + _HANDLING[bool(planned)]) * size
        )
        return moved


def _in_phase(course: Course, then: Array, now: Array) -> Bool[Array, ""]:
    """Whether the policies have the same ahead of them after a stop at `now` as at `then`."""
    alike = jnp.asarray(has_cycles(course))
    for policy in course.policies:
        if isinstance(policy, policies.Periodic):
            periods = (now - then) / policy.period
            alike &= jnp.abs(periods - jnp.round(periods)) < _ON_TIME
        elif isinstance(policy, policies.AtTimes):
            alike &= jnp.max(policy.times, initial=0.0) <= then
    return alike


def _same(state: Any, other: Any) -> Bool[Array, ""]:
    pairs = zip(jax.tree.leaves(state), jax.tree.leaves(other), strict=True)
    near = (jnp.all(jnp.isclose(x * 1.0, y * 1.0, rtol=SAME, atol=0)) for x, y in pairs)
    return functools.reduce(jnp.logical_and, near)


class _Mark(NamedTuple):
    """A path just after the first stop of a walk, and the intensity integrated since."""

    state: Any
    clock: Array
    spent: Array


def _skip_cycles(course: Course, path: Paths, mark: _Mark) -> Paths:
    span = path.clock - mark.clock
    cycles, rest = jnp.divmod(path.left, mark.spent)
    # Stops that take no time would never end, and a cycle with no risk never brings a failure.
    status = jnp.select([span <= 0, mark.spent <= 0], [LOST, NEVER], ON_ITS_WAY)
    skipped = jnp.where(status == ON_ITS_WAY, cycles * span, 0.0)
    after = path._replace(left=rest, skipped=path.skipped + skipped, status=status.astype(jnp.int8))
    repeats = _in_phase(course, mark.clock, path.clock) & _same(path.state, mark.state)
    return choose(repeats & (path.status == ON_ITS_WAY), after, path)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _walk(
    wiring: Wiring,
    course: Course,
    values: Values,
    covariates: Covariates,
    paths: Paths,
    seed: Values,
    steps: Values,
    until_in_phase: Values,
) -> Paths:
    def step(values: Array, covariates: Covariates, path: Paths) -> tuple[Paths, Array]:
        walkers = stepping.start_walkers(
            path.state, 1, covariates=covariates, clock=path.clock, last_stop=path.last_stop
        )
        walker = jax.tree.map(lambda column: column[0], walkers)
        moved, row = stepping.step(
            wiring.dynamics(values), course, walker, path.left, path.uniforms
        )
        after = path._replace(
            state=moved.state,
            clock=jnp.where(row.broken > 0, path.clock, moved.clock),
            last_stop=moved.last_stop,
            left=jnp.maximum(path.left - row.exposure, 0.0),
            spent=path.spent + row.exposure,
            stops_left=path.stops_left - ~row.failed,
            status=jnp.where(row.broken > 0, row.broken, FAILED * row.failed).astype(jnp.int8),
        )
        return after._replace(mode=row.mode), row.exposure

    if not course.policies and course.by_mode is None:
        return jax.vmap(step)(values, covariates, paths)[0]

    def advance(
        count: Int[Array, ""], own: Any, start: Array, path: Paths, mark: _Mark
    ) -> tuple[Paths, _Mark]:
        after, exposure = step(own[0], own[1], path)
        mark = mark._replace(spent=mark.spent + exposure)
        if has_cycles(course):
            after = choose((count > 0) & ~until_in_phase, _skip_cycles(course, after, mark), after)
        status = jnp.select(
            [
                after.status != ON_ITS_WAY,
                after.time > after.deadline,
                after.stops_left <= 0,
                until_in_phase & _in_phase(course, start, after.clock),
            ],
            [after.status, PAST_DEADLINE, LOST, IN_PHASE],
            ON_ITS_WAY,
        )
        after = choose(
            path.status == ON_ITS_WAY, after._replace(status=status.astype(jnp.int8)), path
        )
        return after, choose(count == 0, _Mark(after.state, after.clock, jnp.zeros(())), mark)

    def walk_tile(tile: tuple[Array, Any, Paths]) -> Paths:
        index, own, start = tile
        if not course.policies:
            # A step among modes solves for its wait, which is too costly to spend on padding.
            waiting = jnp.any(start.status == ON_ITS_WAY)
            return jax.lax.cond(
                waiting, lambda: jax.vmap(step)(own[0], own[1], start)[0], lambda: start
            )

        def advance_all(carry: tuple[Array, Paths, _Mark]) -> tuple[Array, Paths, _Mark]:
            count, now, marks = carry
            if seed is not None:
                key = jax.random.fold_in(jax.random.key(seed), index * steps + count)
                now = now._replace(uniforms=jax.random.uniform(key, now.uniforms.shape))
            together = jax.vmap(advance, (None, 0, 0, 0, 0))
            return count + 1, *together(count, own, start.clock, now, marks)

        zeros = jnp.zeros(_TILE)
        return jax.lax.while_loop(
            lambda carry: (carry[0] < steps) & jnp.any(carry[1].status == ON_ITS_WAY),
            advance_all,
            (jnp.zeros((), int), start._replace(spent=zeros), _Mark(start.state, zeros, zeros)),
        )[1]

    count = _PATHS_AT_ONCE // _TILE
    tiles = jax.tree.map(
        lambda x: x.reshape(count, _TILE, *x.shape[1:]), ((values, covariates), paths)
    )
    moved = jax.lax.map(walk_tile, (jnp.arange(count), *tiles))
    return jax.tree.map(lambda x: x.reshape(_PATHS_AT_ONCE, *x.shape[2:]), moved)
