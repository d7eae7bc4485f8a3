"""Simulated futures of real systems, each from its present state under many parameter draws."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, float64
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.inference.space import Wiring
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.simulation import stepping
from jaxrepair.models.simulation.stepping import Course, Walker

MOST_EVENTS = 20_000
_TILE, _ROWS_AT_ONCE = 4096, 256
_STRATIFIED_STEPS = 8
_FIRST_CHECK = 128
_MOST_WORK = 50_000_000


class Futures(NamedTuple):
    """NaN marks a path on which the model was undefined, and inf one that never got there.

    Attributes:
        waits: From the present to each of the next failures.
        abandoned: Whether the path had too many events to follow.
    """

    waits: Float[np.ndarray, "systems next draws"]
    counts: Float[np.ndarray, "systems draws"]
    abandoned: Values


class _Event(NamedTuple):
    """The part of a `stepping.Step` that a forecast needs."""

    time: Values
    failed: Values
    broken: Values


class Question(NamedTuple):
    wiring: Wiring
    course: Course
    next: int
    horizon: float
    draws: int


@float64
def simulate_futures(
    question: Question,
    data: Histories,
    rows: Rows,
    values: Float[np.ndarray, "slots sets free"],
    stream: np.random.Generator,
) -> Futures:
    """Draw d of every system uses the parameter set d % sets, so sums over systems are right."""
    systems, draws = data.num_systems, question.draws
    system, draw = np.divmod(np.arange(systems * draws), draws)
    chosen = draw % values.shape[1]
    planned = ~data.failed & (data.action != NO_ACTION)
    last_stop = np.maximum.reduceat(np.where(planned, data.time, 0.0), data.offsets[:-1])
    states = _present_states(question.wiring, rows, data.system, values)
    walkers = stepping.start_walkers(
        jax.tree.map(lambda column: column[system, chosen], states),
        system.size,
        covariates={name: z[data.last][system] for name, z in rows.covariates.items()},
        clock=data.end[system],
        last_stop=last_stop[system],
    )
    waits, counts, abandoned = _follow(question, walkers, values[system, chosen], stream)
    return Futures(
        waits.reshape(question.next, systems, draws).swapaxes(0, 1),
        counts.reshape(systems, draws),
        abandoned.reshape(systems, draws),
    )


def _present_states(
    wiring: Wiring, rows: Rows, slot: Int[np.ndarray, " rows"], values: Values
) -> Any:
    states = None
    length = -(-slot.size // _ROWS_AT_ONCE) * _ROWS_AT_ONCE
    columns = rows.padded(length), np.pad(slot, (0, length - slot.size), mode="edge")
    values = jax.device_put(values)
    for start in range(0, length, _ROWS_AT_ONCE):
        block = jax.tree.map(lambda x, start=start: x[start : start + _ROWS_AT_ONCE], columns)
        if states is None:
            new = jax.eval_shape(lambda: wiring.dynamics(values[0, 0]).init())
            states = jax.tree.map(lambda x: np.zeros(values.shape[:2] + x.shape, x.dtype), new)
        states = _read_rows(wiring, values, states, *block)
    return jax.device_get(states)


@compiled
def _read_rows(wiring: Wiring, values: Array, states: Any, rows: Rows, slots: Array) -> Any:
    """Carry each system's states on through more rows. Only the latest are kept, to save memory."""

    def read(states: Any, entry: tuple[Rows, Array]) -> tuple[Any, None]:
        row, slot = jax.tree.map(lambda x: x[None], entry[0]), entry[1]
        after = jax.vmap(lambda own, state: wiring.dynamics(own).states(row, state)[1])(
            values[slot], jax.tree.map(lambda column: column[slot], states)
        )
        return jax.tree.map(lambda column, new: column.at[slot].set(new), states, after), None

    return jax.lax.scan(read, states, (rows, slots))[0]


def _follow(
    question: Question, walkers: Walker, values: Values, stream: np.random.Generator
) -> tuple[Values, ...]:
    """Step all paths together, dropping each as soon as it has answered the question."""
    present = np.array(walkers.clock)
    size, wanted = present.size, question.next
    waits, counts = np.full((wanted, size), np.inf), np.zeros(size)
    failures, abandoned, checked = np.zeros(size, int), np.zeros(size, bool), np.zeros(size)
    paths, steps, most = np.arange(size), 0, MOST_EVENTS + wanted
    while paths.size:
        uniform = stream.random(paths.size)
        if steps < _STRATIFIED_STEPS:
            # Each system has its own order of the strata, which keeps the systems independent.
            strata = np.tile(np.arange(question.draws), (size // question.draws, 1))
            uniform = (stream.permuted(strata, axis=1).ravel()[paths] + uniform) / question.draws
        choices = stream.random((paths.size, question.course.uniforms))
        walkers, row = _step_all(question, (values, walkers, -np.log1p(-uniform), choices))
        steps += 1

        passed, failed = row.time - present[paths], row.failed & (row.broken == 0)
        noted = failed & (failures[paths] < wanted)
        waits[failures[paths[noted]], paths[noted]] = passed[noted]
        failures[paths] += failed
        counts[paths] += failed & (passed <= question.horizon)
        if (undefined := row.broken == 2).any():
            lost = paths[undefined]
            waits[:, lost] = np.where(np.isinf(waits[:, lost]), np.nan, waits[:, lost])
            counts[paths[undefined & ~(passed > question.horizon)]] = np.nan
        going = (row.broken == 0) & ((failures[paths] < wanted) | (passed <= question.horizon))
        if steps == most or (steps >= _FIRST_CHECK and steps & (steps - 1) == 0):
            pace = (passed - checked[paths]) / (steps / 2)
            hopeless = going & (pace * (most - steps) <= np.maximum(question.horizon - passed, 0))
            # Under frequent PM a failure may be too rare to wait for on so many paths.
            hopeless |= (
                going
                & (passed > question.horizon)
                & ((steps - wanted) * paths.size > _MOST_WORK)
                & (steps >= 8 * wanted)
            )
            counts[paths[hopeless & (passed <= question.horizon)]] = np.inf
            abandoned[paths[hopeless]], checked[paths] = True, passed
            going &= ~hopeless
        if not going.all():
            paths, values, walkers = jax.tree.map(
                lambda column, going=going: column[going], (paths, values, walkers)
            )
    return waits, counts, abandoned


def _step_all(question: Question, columns: tuple[Values, ...]) -> tuple[Walker, _Event]:
    size, tiles = len(columns[0]), []
    for start in range(0, size, _TILE):
        some: Values = slice(start, start + _TILE)
        if start + _TILE > size:
            some = np.minimum(np.arange(start, start + _TILE), size - 1)
        tile = jax.tree.map(lambda column, some=some: column[some], columns)
        tiles.append(_step(question.wiring, question.course, *tile))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *tiles)


@compiled
def _step(wiring: Wiring, course: Course, *columns: Values) -> tuple[Walker, _Event]:
    def one(values: Array, walker: Walker, *draws: Array) -> tuple[Walker, _Event]:
        moved, row = stepping.step(wiring.dynamics(values), course, walker, *draws)
        time = jnp.where(row.broken > 0, walker.clock, row.time)
        return moved, _Event(time, row.failed, row.broken)

    return jax.vmap(one)(*columns)
