"""Simulated futures that keep every stop, planned or not, with its kind and its duration."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._parallel import stop_if_cancelled
from jaxrepair._precision import Values
from jaxrepair.data.histories import NO_ACTION, NO_MODE
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.simulation import stepping
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.stepping import Walker
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE

NO_STOP = -1
STEPS_AT_ONCE, _LANES = 8, 512
_FIRST_CHECK = 128
_UNDEFINED = 2

_ByPath = Float[np.ndarray, " paths"]
# From the kinds of some stops and their draws of the parameters, how long each lasts.
Lasting = Callable[[Int[np.ndarray, " stops"], Int[np.ndarray, " stops"]], Float[Values, " stops"]]


class Paths(NamedTuple):
    """Futures that are about to start, a row for each.

    Attributes:
        future: Paths of different systems that share this number add up to one of the fleet.
        draw: Of the parameters.
        down: How long it will be before the system runs again.
        factors: On the hazard of each random policy's next stop.
    """

    walkers: Walker
    values: Float[np.ndarray, "paths numbers"]
    system: Int[np.ndarray, " paths"]
    future: Int[np.ndarray, " paths"]
    draw: Int[np.ndarray, " paths"]
    down: _ByPath
    factors: Float[np.ndarray, "paths uniforms"]


class Block(NamedTuple):
    """The next few stops of the paths that have not yet reached the horizon.

    Attributes:
        steps: How many stops each had before these.
        kind: Of each stop, or `NO_STOP`.
        start, length: On a clock that starts at the present, and runs on during stops.
        reached: That clock after the last of them.
        lost, undefined: Whether the path ends here, for too many stops or a negative intensity.
    """

    steps: int
    system: Int[np.ndarray, " paths"]
    future: Int[np.ndarray, " paths"]
    kind: Int[np.ndarray, "steps paths"]
    start: Float[np.ndarray, "steps paths"]
    length: Float[np.ndarray, "steps paths"]
    reached: _ByPath
    lost: Bool[np.ndarray, " paths"]
    undefined: Bool[np.ndarray, " paths"]


class Walk(NamedTuple):
    """What is the same for all the paths of a family of models.

    Attributes:
        kinds: The kind of a stop, by whether it is a failure, its action and its mode.
        most: The stops after which a path is given up.
    """

    wiring: Wiring
    course: Course
    kinds: Int[np.ndarray, "2 actions modes"]
    horizon: float
    most: int
    lasting: Lasting | None = None

    def blocks(self, paths: Paths, stream: np.random.Generator) -> Iterator[Block]:
        present, checked, steps = paths.walkers.clock, np.zeros(paths.draw.size), 0
        paths = paths._replace(walkers=paths.walkers._replace(until=present + self.horizon))
        while paths.draw.size:
            walkers, rows = self._moved(paths, stream)
            stops = rows.live & (rows.broken == 0) & (rows.action != NO_ACTION)
            mode = NO_MODE if rows.mode is None else rows.mode
            kind = np.where(stops, self.kinds[rows.failed.astype(int), rows.action, mode], NO_STOP)
            length = np.zeros(kind.shape)
            if self.lasting is not None:
                length[stops] = self.lasting(kind[stops], paths.draw[np.nonzero(stops)[1]])
            down = paths.down + np.cumsum(length, axis=0)
            start = rows.time - present + down - length
            kind[start > self.horizon] = NO_STOP
            reached = walkers.clock - present + down[-1]
            going, taken = ~walkers.done & (reached < self.horizon), steps + STEPS_AT_ONCE
            lost = going & (taken >= self.most)
            if taken >= _FIRST_CHECK and taken & (taken - 1) == 0 and self.horizon < np.inf:
                # At the pace of its latest stops, the path would not get there in time.
                ahead = (reached - checked) * (self.most - taken) / (taken / 2)
                lost, checked = lost | (going & (ahead <= self.horizon - reached)), reached
            undefined = np.any(rows.broken == _UNDEFINED, axis=0)
            yield Block(
                steps, paths.system, paths.future, kind, start, length, reached, lost, undefined
            )
            steps, paths = taken, paths._replace(walkers=walkers, down=down[-1])
            if not (going := going & ~lost).all():
                paths, present, checked = _taken((paths, present, checked), np.flatnonzero(going))

    def _moved(self, paths: Paths, stream: np.random.Generator) -> tuple[Walker, "_Rows"]:
        size, parts = paths.draw.size, []
        for start in range(0, size, _LANES):
            stop_if_cancelled()
            lanes: Any = slice(start, start + _LANES)
            if start + _LANES > size:
                lanes = np.arange(start, start + _LANES).clip(max=size - 1)
            walkers, values, factors = _taken((paths.walkers, paths.values, paths.factors), lanes)
            exponentials = stream.standard_exponential((STEPS_AT_ONCE, _LANES))
            uniforms = stream.standard_exponential((STEPS_AT_ONCE, *factors.shape)) / factors
            drawn = exponentials, -np.expm1(-uniforms)
            parts.append(_walk(self.wiring, self.course, values, walkers, *drawn))
        walkers, rows = zip(*jax.device_get(parts), strict=True)
        return (
            jax.tree.map(lambda *x: np.concatenate(x)[:size], *walkers),
            jax.tree.map(lambda *x: np.hstack(x)[:, :size], *rows),
        )


def _taken(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda column: column[rows], tree)


class _Rows(NamedTuple):
    live: Values
    time: Values
    failed: Values
    action: Values
    broken: Values
    mode: Values


@compiled(cpu_options=QUICK_TO_COMPILE)
def _walk(
    wiring: Wiring,
    course: Course,
    values: Values,
    walkers: Walker,
    exponentials: Values,
    uniforms: Values,
) -> tuple[Walker, _Rows]:
    def step(
        own: Array, walker: Walker, exponential: Array, uniform: Array
    ) -> tuple[Walker, _Rows]:
        moved, row = stepping.step(wiring.dynamics(own), course, walker, exponential, uniform)
        return moved, _Rows(*(getattr(row, name) for name in _Rows._fields))

    return jax.lax.scan(
        lambda now, drawn: jax.vmap(step)(values, now, *drawn), walkers, (exponentials, uniforms)
    )


@compiled(cpu_options=QUICK_TO_COMPILE)
def new_states(wiring: Wiring, values: Float[Values, "draws numbers"]) -> Any:
    return jax.vmap(lambda own: wiring.dynamics(own).init())(values)
