"""Simulated futures of real systems, each from its present state under many parameter draws."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._parallel import stop_if_cancelled
from jaxrepair._precision import Values, float64
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.decisions.forecasts.long_waits import to_next_failure
from jaxrepair.decisions.forecasts.planned_stops import (
    FAILED,
    LOST,
    ON_ITS_WAY,
    UNDEFINED,
    Paths,
    Stepper,
    has_cycles,
)
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.simulation.courses import Course
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE

MOST_EVENTS = 20_000
_ROWS_AT_ONCE = 256
_STRATIFIED_FAILURES = 8
_FIRST_CHECK = 128


class Futures(NamedTuple):
    """NaN marks a path on which the model was undefined, and inf one that never got there.

    Attributes:
        waits: From the present to each of the next failures.
        abandoned: For a path that had too many events to follow, how far it got; else NaN.
        work: In compiled steps of one path.
        by_mode: For a model with modes, whether each is the first to fail, and its count.
    """

    waits: Float[np.ndarray, "systems next draws"]
    counts: Float[np.ndarray, "systems draws"]
    abandoned: Float[np.ndarray, "systems draws"]
    work: int
    by_mode: Int[np.ndarray, "2 systems modes draws"]


class Question(NamedTuple):
    """What to simulate.

    Attributes:
        smooth: Whether the state is known to move smoothly from one stop to the next.
        most_stops: The planned stops that a path may go through one by one.
    """

    course: Course
    smooth: bool
    next: int
    horizon: float
    draws: int
    most_stops: int


class Present(NamedTuple):
    """Some systems at the ends of their records. Each has a case for every set of parameters.

    Attributes:
        share: Of all the futures, those that this family of models gets.
    """

    wiring: Wiring
    share: float
    states: Any
    values: Float[np.ndarray, "cases free"]
    covariates: dict[str, Float[np.ndarray, " cases"]]
    clock: Float[np.ndarray, " systems"]
    last_stop: Float[np.ndarray, " systems"]


@float64
def present_of(
    wiring: Wiring,
    share: float,
    data: Histories,
    rows: Rows,
    values: Float[np.ndarray, "slots sets free"],
) -> Present:
    def by_case(column: np.ndarray) -> np.ndarray:
        return column[: data.num_systems].reshape(data.num_systems * sets, *column.shape[2:])

    sets, planned = values.shape[1], ~data.failed & (data.action != NO_ACTION)
    return Present(
        wiring,
        share,
        jax.tree.map(by_case, _present_states(wiring, rows, data.system, values)),
        by_case(values),
        {name: np.repeat(z[data.last], sets) for name, z in rows.covariates.items()},
        np.asarray(data.end, float),
        np.maximum.reduceat(np.where(planned, data.time, 0.0), data.offsets[:-1]),
    )


@float64
def simulate_futures(
    question: Question, presents: list[Present], stream: np.random.Generator
) -> Futures:
    """Draw d of every system uses the same model and parameters, so sums over systems are right."""
    edges = np.round(question.draws * np.cumsum([0, *(each.share for each in presents)]))
    parts = [
        _under_one_family(question._replace(draws=int(draws)), present, stream)
        for present, draws in zip(presents, np.diff(edges), strict=True)
        if draws
    ]
    if len(parts) == 1:
        return parts[0]
    drawn = (each._replace(work=None) for each in parts)  # type: ignore[arg-type]
    joined = jax.tree.map(lambda *columns: np.concatenate(columns, axis=-1), *drawn)
    return joined._replace(work=sum(each.work for each in parts))


def _under_one_family(question: Question, present: Present, stream: np.random.Generator) -> Futures:
    systems, draws = present.clock.size, question.draws
    sets, (system, draw) = (
        len(present.values) // systems,
        np.divmod(np.arange(systems * draws), draws),
    )
    case = system * sets + (draw % sets if draws % sets == 0 else draw * sets // draws)
    zeros = np.zeros(case.size)
    paths = Paths(
        jax.tree.map(lambda column: column[case], present.states),
        case,
        present.clock[system],
        present.last_stop[system],
        *(zeros, zeros, zeros, zeros, zeros),
        stops_left=np.full(case.size, question.most_stops),
        status=np.full(case.size, ON_ITS_WAY, np.int8),
        mode=question.course.by_mode and np.zeros(case.size, np.int32),
    )
    stepper = Stepper(present.wiring, question.course, present.values, present.covariates, stream)
    waits, counts, abandoned, by_mode = _follow(question, stepper, paths)
    return Futures(
        waits.reshape(question.next, systems, draws).swapaxes(0, 1),
        counts.reshape(systems, draws),
        abandoned.reshape(systems, draws),
        stepper.work,
        by_mode.reshape(2, by_mode.shape[1], systems, draws).swapaxes(1, 2),
    )


def _present_states(
    wiring: Wiring, rows: Rows, slot: Int[np.ndarray, " rows"], values: Values
) -> Any:
    states = None
    length = -(-slot.size // _ROWS_AT_ONCE) * _ROWS_AT_ONCE
    columns = rows.padded(length), np.pad(slot, (0, length - slot.size), mode="edge")
    values = jax.device_put(values)
    for start in range(0, length, _ROWS_AT_ONCE):
        stop_if_cancelled()
        block = jax.tree.map(lambda x, start=start: x[start : start + _ROWS_AT_ONCE], columns)
        if states is None:
            new = jax.eval_shape(lambda: wiring.dynamics(values[0, 0]).init())
            states = jax.tree.map(lambda x: np.zeros(values.shape[:2] + x.shape, x.dtype), new)
        states = _read_rows(wiring, values, states, *block)
    return jax.device_get(states)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _read_rows(wiring: Wiring, values: Array, states: Any, rows: Rows, slots: Array) -> Any:
    """Carry each system's states on through more rows. Only the latest are kept, to save memory."""

    def read(states: Any, entry: tuple[Rows, Array]) -> tuple[Any, None]:
        row, slot = jax.tree.map(lambda x: x[None], entry[0]), entry[1]
        after = jax.vmap(lambda own, state: wiring.dynamics(own).states(row, state)[1])(
            values[slot], jax.tree.map(lambda column: column[slot], states)
        )
        return jax.tree.map(lambda column, new: column.at[slot].set(new), states, after), None

    return jax.lax.scan(read, states, (rows, slots))[0]


def _follow(question: Question, stepper: Stepper, paths: Paths) -> tuple[np.ndarray, ...]:
    """Take all paths from failure to failure, dropping each once it has answered the question."""
    present, stream, horizon = paths.clock, stepper.stream, question.horizon
    size, wanted = present.size, question.next
    waits, counts = np.full((wanted, size), np.inf), np.zeros(size)
    abandoned, checked = np.full(size, np.nan), np.zeros(size)
    modes = question.course.by_mode
    by_mode = np.zeros((2, len(modes.labels) if modes else 0, size), np.int16)
    rows, failures, most = np.arange(size), 0, MOST_EVENTS + wanted
    smooth = question.smooth and has_cycles(question.course)
    while rows.size:
        uniform = stream.random(rows.size)
        if failures < _STRATIFIED_FAILURES:
            # Each system has its own order of the strata, which keeps the systems independent.
            strata = np.tile(np.arange(question.draws), (size // question.draws, 1))
            uniform = (stream.permuted(strata, axis=1).ravel()[rows] + uniform) / question.draws
        paths = paths._replace(
            left=-np.log1p(-uniform),
            uniforms=stream.random((rows.size, question.course.uniforms)),
            deadline=present[rows] + (np.inf if failures < wanted else horizon),
            status=np.full(rows.size, ON_ITS_WAY, np.int8),
        )
        paths = to_next_failure(stepper, paths, smooth=smooth)
        passed, failed = paths.time - present[rows], paths.status == FAILED
        undefined, lost = paths.status == UNDEFINED, paths.status == LOST
        if failures < wanted:
            waits[failures, rows[failed]] = passed[failed]
            waits[failures:, rows[undefined]] = np.nan
        counts[rows] += failed & (passed <= horizon)
        if modes:
            by_mode[0, paths.mode[failed], rows[failed]] += failures == 0
            by_mode[1, paths.mode[failed], rows[failed]] += passed[failed] <= horizon
        counts[rows[undefined & ~(passed > horizon)]] = np.nan
        failures += 1
        going = failed & ((failures < wanted) | (passed <= horizon))
        if failures == most or (failures >= _FIRST_CHECK and failures & (failures - 1) == 0):
            pace = (passed - checked[rows]) / (failures / 2)
            lost |= going & (pace * (most - failures) <= np.maximum(horizon - passed, 0))
            checked[rows] = passed
        counts[rows[lost & (passed <= horizon)]], abandoned[rows[lost]] = np.inf, passed[lost]
        if not (going := going & ~lost).all():
            rows, paths = rows[going], paths.take(going)
    return waits, counts, abandoned, by_mode
