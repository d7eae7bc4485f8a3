"""Running many walkers to their ends, in a few fixed shapes and on every core."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrepair._compiling import compiled
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import float64, is_traced
from jaxrepair._random import random_streams
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.evaluation import UNDEFINED_DYNAMICS, why_undefined
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.simulation import stepping
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.stepping import UNLIMITED, Step, Walker

# Walkers side by side, and the steps they take in one call.
_TILES = ((1, 1024), (64, 64), (1024, 32))
# A walk to a time, which has no count of its own to stop it, is given up past these.
_MOST_EVENTS_EACH, _MOST_EVENTS = 2_000_000, 50_000_000


def new_state(dynamics: Dynamics) -> Any:
    state = _new_state(dynamics)
    return state if is_traced(state) else jax.device_get(state)


@compiled
def _new_state(dynamics: Dynamics) -> Any:
    return dynamics.init()


def march(
    dynamics: Dynamics, course: Course, walkers: Walker, seed: Any
) -> tuple[Step, np.ndarray]:
    """Every walker's rows, end to end in NumPy arrays, and how many each has."""
    count = walkers.done.size
    width, steps = next((tile for tile in _TILES if count <= tile[0] * 4), _TILES[-1])
    starts = range(0, count, width)
    streams = random_streams(seed, len(starts))
    course = jax.tree.map(lambda x: jax.device_put(x) if eqx.is_array(x) else x, course)

    @float64
    def run_tile(index: int) -> tuple[Step, np.ndarray]:
        chosen = np.arange(starts[index], starts[index] + width)
        tile = jax.tree.map(lambda x: np.asarray(x)[np.minimum(chosen, count - 1)], walkers)
        tile = tile._replace(done=chosen >= count)
        rows, lengths = _to_the_end(dynamics, course, tile, streams[index], steps, count, chosen)
        return rows, lengths[chosen < count]

    tiles = list(in_parallel(run_tile, range(len(starts))))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *tiles)


def _to_the_end(
    dynamics: Dynamics,
    course: Course,
    walkers: Walker,
    stream: np.random.Generator,
    steps: int,
    fleet_size: int,
    positions: np.ndarray,
) -> tuple[Step, np.ndarray]:
    shape, parts, taken = (steps, walkers.done.size), [], 0
    limited = np.minimum(walkers.events_left, walkers.failures_left) < UNLIMITED
    most = min(_MOST_EVENTS_EACH, max(_MOST_EVENTS // fleet_size, 1000))
    if limited.all():
        most += int(np.max(np.minimum(walkers.events_left, walkers.failures_left)))
    done, clock = walkers.done, walkers.clock
    while not done.all():
        draws = stream.standard_exponential(shape), stream.random((*shape, course.uniforms))
        walkers, rows = _walk(dynamics, course, walkers, *draws)
        rows, earlier = jax.tree.map(np.asarray, rows), clock
        done, clock = np.asarray(walkers.done), np.asarray(walkers.clock)
        _check_progress(rows, walkers, positions)
        parts.append(rows._replace(broken=None))
        taken += steps
        stalled = ~done & (clock == earlier) & ~limited
        if stalled.any() or (taken > most and not done.all()):
            worst = np.argmax(stalled) if stalled.any() else np.argmin(done)
            raise ModelError(
                f"System {positions[worst] + 1} has had {taken:,} events and is only at time "
                f"{clock[worst]:.6g}: events come ever faster, or there are too many to hold. "
                "Give a shorter until=, a limit with events=, or fewer systems; and check that "
                "the policy's action clears the condition that calls for it."
            )
    rows = jax.tree.map(lambda *columns: np.concatenate(columns, axis=1), *parts)
    live = rows.live
    return jax.tree.map(lambda column: column[live], rows._replace(live=None)), live.sum(axis=1)


@compiled
def _walk(dynamics: Dynamics, course: Course, *arguments: Any) -> tuple[Walker, Step]:
    walkers, rows = stepping.walk(dynamics, course, *arguments)
    booking = None if course.schedule is None else rows.booking
    rows = rows._replace(gap=None, exposure=None, booking=booking)
    rows = jax.tree.map(lambda column: column.T, rows)
    return walkers, rows._replace(broken=rows.broken.max(axis=1))


def _check_progress(rows: Step, walkers: Walker, positions: np.ndarray) -> None:
    if not rows.broken.any():
        return
    worst = int(np.argmax(rows.broken))
    if rows.broken[worst] == 1:
        reason = (
            "no further failure ever comes, since the system improves without limit. Give until= "
            "to observe it for a fixed time."
        )
    elif not hasattr(walkers.state, "age_in"):
        reason = UNDEFINED_DYNAMICS
    else:
        sizes = jax.tree.leaves((walkers.state.age, walkers.state.speed))
        reason = why_undefined(np.array([np.asarray(each)[worst] for each in sizes]))
    raise ModelError(f"System {positions[worst] + 1} cannot be simulated to its end: {reason}")
