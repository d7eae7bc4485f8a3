"""Simulating a set number of failures with no planned stops, which is the common bulk case.

Every system then has the same rows, so the kernel keeps no books and its results go straight to
their place. `tiles` does all other cases, and finds the reason if this one breaks down.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrepair._compiling import WIDE_VECTORS, compiled
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import Values, float64
from jaxrepair._random import random_streams
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.stepping import Step, Walker, draw_action

_WIDTH, _STEPS = 2048, 32
# Fewer systems would leave most of a tile empty.
FEWEST_SYSTEMS = _WIDTH
_Paths = tuple[Any, Values]


def count_off(
    dynamics: Dynamics, course: Course, walkers: Walker, events: int, seed: Any
) -> Step | None:
    """`events` failures of every walker, end to end; None if some walker cannot go on."""
    count = walkers.done.size
    starts = range(0, count, _WIDTH)
    streams = random_streams(seed, len(starts))
    shape = (count, events)
    columns = np.empty(shape), np.empty(shape), np.zeros(shape, np.int32)

    @float64
    def run_tile(index: int) -> bool:
        some = slice(starts[index], min(starts[index] + _WIDTH, count))
        chosen = np.minimum(np.arange(some.start, some.start + _WIDTH), count - 1)
        paths, covariates = jax.tree.map(
            lambda column: column[chosen], ((walkers.state, walkers.clock), walkers.covariates)
        )
        for done in range(0, events, _STEPS):
            steps, exponentials = min(_STEPS, events - done), np.empty((_STEPS, _WIDTH))
            streams[index].standard_exponential(out=exponentials[:steps])
            uniforms = streams[index].random((_STEPS, _WIDTH, course.uniforms))
            draws = exponentials, uniforms, np.int32(steps)
            paths, found = _fail(dynamics, course, paths, covariates, *draws)
            for column, part in zip(columns, found, strict=False):
                rows = np.asarray(part)[:steps, : some.stop - some.start]
                column[some, done : done + steps] = rows.T
        return bool(np.isfinite(paths[1]).all())

    if not all(in_parallel(run_tile, range(len(starts)))):
        return None
    time, rounding, action = (column.ravel() for column in columns)
    return Step(None, None, time, np.ones(time.size, bool), action, None, None, None, rounding)


@compiled(cpu_options=WIDE_VECTORS)
def _fail(
    dynamics: Dynamics,
    course: Course,
    paths: _Paths,
    covariates: Covariates,
    exponentials: Values,
    uniforms: Values,
    steps: Values,
) -> tuple[_Paths, tuple[Array, ...]]:
    def one(path: _Paths, covariates: Covariates, gap: Array, choice: Array) -> Any:
        state, clock = path
        action = draw_action(course, jnp.asarray(0), choice).astype(jnp.int32)
        state = dynamics.act(
            dynamics.advance(state, gap, jnp.ones(()), covariates), action, covariates
        )
        time = jnp.where(gap >= 0, clock + gap, jnp.nan)
        # With one action the column is all zero already.
        return (state, time), (time, gap - (time - clock), action)[: 2 + course.uniforms]

    def step(index: Array, carry: Any) -> Any:
        # Outside the vmap the baseline sees whole arrays, whose logarithms are quicker.
        gaps = dynamics.wait(carry[0][0], exponentials[index], covariates)
        paths, row = jax.vmap(one)(carry[0], covariates, gaps, uniforms[index])
        return paths, tuple(x.at[index].set(new) for x, new in zip(carry[1], row, strict=True))

    kinds = (float, float, jnp.int32)[: 2 + course.uniforms]
    empty = tuple(jnp.zeros(exponentials.shape, kind) for kind in kinds)
    return jax.lax.fori_loop(0, steps, step, (paths, empty))
