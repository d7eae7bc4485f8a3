"""Three routes to the mean function, for compiled code: a formula, an equation, simulation."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._precision import Values
from jaxrepair._random import random_streams
from jaxrepair.models.dynamics.frailty import at_mean_frailty
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.simulation import stepping
from jaxrepair.models.simulation.stepping import Course
from jaxrepair.models.structure import Structure

Route = Literal["poisson", "integral", "simulation"]
_Times = Float[Array, " times"]

MOST_STEPS = 20_000
_SOBOL_STEPS = 32
_NEAR_CELLS = 3


def unit_quadrature(size: int, power: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights on (0, 1), crowded towards zero by a `power` above 1."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    nodes = (nodes + 1) / 2
    return nodes**power, weights / 2 * power * nodes ** (power - 1)


def repairs_in(
    course: Course, labels: Sequence[str], preventive: Sequence[bool]
) -> tuple[list[str], list[bool]]:
    """Of a course's actions, the labels and kinds of those that follow failures."""
    used = np.flatnonzero(np.diff(course.odds[0], prepend=0.0) > 0)
    return [labels[index] for index in used], [preventive[index] for index in used]


def route_for(structure: Structure, labels: Sequence[str], preventive: Sequence[bool]) -> Route:
    """The cheapest exact way to the mean function, with these actions at failures."""
    if structure.is_poisson(labels, preventive):
        return "poisson"
    return "integral" if structure.state_follows_time(labels, preventive) else "simulation"


def poisson_mean(dynamics: Dynamics, covariates: Covariates, times: _Times) -> _Times:
    """Under minimal repair. A frailty has the mean 1, so it drops out."""
    bare = at_mean_frailty(dynamics)
    return bare.exposure(bare.init(), times, covariates)


def integral_mean(
    dynamics: Dynamics, course: Course, covariates: Covariates, times: _Times, cells: int
) -> _Times:
    """Where the state after a failure depends on its time alone, as under Kijima I.

    A system that has failed by t did so last at some s, so F(t) = ∫ S(t - s | s) dΦ(s). That is
    solved on cells up to the last of `times`, which widen with the age.
    """
    new, action = dynamics.init(), jnp.argmax(course.odds[0] > 0)
    edges = times[-1] * np.linspace(0, 1, cells + 1) ** 2
    ends, widths = edges[1:], jnp.diff(edges)

    def after_failure(time: Array) -> Any:
        states = jax.vmap(
            lambda s: dynamics.act(
                dynamics.advance(new, s, jnp.ones(()), covariates), action, covariates
            )
        )
        return jax.tree.map(lambda x: x.reshape(time.shape + x.shape[1:]), states(time.ravel()))

    def failed_by(time: Array) -> Array:
        return -jnp.expm1(-dynamics.exposure(new, time, covariates))

    # Where a cell holds many gaps the rate follows this pace, so it gives the slope within cells.
    pace = 1 / dynamics.wait(after_failure(edges), jnp.ones(cells + 1), covariates)
    tilt = 2 * jnp.diff(pace) / (pace[1:] + pace[:-1])
    tilt = jnp.where(jnp.isfinite(tilt), tilt, 0.0)

    def mean_survival(until: Array, cell: Values, back: Values, weights: Values) -> Array:
        """To `until`, from failures in `cell` at the shares `back` of its width from its end."""
        before = widths[cell][..., None] * back
        span = jnp.maximum(until - ends[cell], 0.0)[..., None] + before
        exposure = dynamics.exposure(
            after_failure(ends[cell][..., None] - before), span, covariates
        )
        return jnp.sum(
            weights * (1 + tilt[cell][..., None] * (0.5 - back)) * jnp.exp(-exposure), -1
        )

    index = np.arange(cells)
    kernel = jnp.tril(mean_survival(ends[:, None], index[None], *unit_quadrature(2)), -_NEAR_CELLS)
    near = index[:, None] - np.arange(_NEAR_CELLS)
    alive = dynamics.wait(after_failure(edges), jnp.full(cells + 1, 25.0), covariates)
    share = jnp.minimum(jnp.maximum(alive[1:], alive[:-1]) / widths, 1.0)
    share = jnp.where(near == index[:, None], share[:, None], 1.0)[..., None]
    back, weights = unit_quadrature(20, 2)
    band = mean_survival(ends[:, None], near.clip(0), share * back, share * weights)
    kernel = kernel.at[index[:, None], near.clip(0)].add(jnp.where(near >= 0, band, 0.0))

    first = failed_by(ends)
    mean = jnp.cumsum(jax.scipy.linalg.solve_triangular(kernel, first, lower=True))
    # Failures per system that has failed at all: smoother than Φ, and 1 at time zero.
    excess = jnp.append(0.0, jnp.log(jnp.where(first > 1e-200, mean / first, 1.0)))
    return failed_by(times) * jnp.exp(_cubic(excess, cells * jnp.sqrt(times / times[-1])))


def _cubic(values: Float[Array, " nodes"], place: _Times) -> _Times:
    """Between equally spaced nodes. The kinks of straight lines would shift a flat minimum."""
    node = jnp.clip(jnp.floor(place), 1, values.size - 3).astype(int)
    x = place - node
    outer = (values[node + 2] * (x + 1) - values[node - 1] * (x - 2)) * x * (x - 1) / 6
    return outer + (values[node] * (x - 1) - values[node + 1] * x) * (x + 1) * (x - 2) / 2


class Points(NamedTuple):
    """Low-discrepancy draws for every step of some paths, the same whatever the parameters.

    Later steps use the early ones' draws again, with the paths in another order.
    """

    draws: Float[Values, "steps 1+uniforms paths"]
    strides: Values
    shifts: Values

    def at(self, step: Array) -> Float[Array, "1+uniforms paths"]:
        paths = self.draws.shape[-1]
        stride, shift = jnp.asarray(self.strides)[step], jnp.asarray(self.shifts)[step]
        return jnp.asarray(self.draws)[step % _SOBOL_STEPS][
            :, (jnp.arange(paths) * stride + shift) % paths
        ]


@functools.lru_cache(maxsize=8)
def sobol_points(paths: int, uniforms: int, seed: int) -> Points:
    """For at least `paths` paths: the next power of two."""
    from scipy.stats import qmc

    stream, power = random_streams(seed, 1)[0], (paths - 1).bit_length()
    cube = qmc.Sobol(_SOBOL_STEPS * (1 + uniforms), rng=stream).random_base2(power) + 2.0**-31
    draws = cube.T.reshape(_SOBOL_STEPS, 1 + uniforms, -1).copy()
    draws[:, 0] = -np.log1p(-draws[:, 0])
    strides, shifts = stream.integers(2**power, size=(2, MOST_STEPS))
    strides[:_SOBOL_STEPS], shifts[:_SOBOL_STEPS] = 1, 0
    return Points(draws, strides | 1, shifts)


class Totals(NamedTuple):
    """Means over simulated paths; NaN at a time that some path did not reach.

    Attributes:
        failures: The intensity integrated up to each time.
        stops: By action, the planned stops before the last time.
    """

    failures: _Times
    stops: Float[Array, " actions"]


def simulated_mean(
    dynamics: Dynamics,
    course: Course,
    covariates: Covariates,
    times: _Times,
    points: Points,
    most_steps: Values = MOST_STEPS,
) -> Totals:
    """The mean of the integrated intensity, which unlike the count is smooth in the parameters."""
    paths, actions = points.draws.shape[-1], course.odds.shape[1]
    new = dynamics.init()
    walkers = stepping.start_walkers(new, paths, covariates=covariates, until=times[-1])
    step_all = jax.vmap(functools.partial(stepping.step, dynamics, course), in_axes=(0, 0, 1))

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        count, walkers, spent, stops, reached, latest = carry
        # For each time, keep where every path stood at its last event before it.
        running = (walkers.clock < times[:, None]) & ~walkers.done
        latest = jax.tree.map(
            lambda now, kept: jnp.where(
                running.reshape(running.shape + (1,) * (now.ndim - 1)), now, kept
            ),
            (walkers.state, walkers.clock, spent),
            latest,
        )
        draws = points.at(count)
        walkers, row = step_all(walkers, draws[0], draws[1:])
        stopped = (row.live & ~row.failed)[:, None] & (row.action[:, None] == jnp.arange(actions))
        reached = jnp.where(row.live & (row.broken == 0), row.time, reached)
        return count + 1, walkers, spent + row.exposure, stops + stopped.sum(0), reached, latest

    zeros = jnp.zeros(paths)
    latest = jax.tree.map(
        lambda x: jnp.broadcast_to(x, times.shape + x.shape), (walkers.state, zeros, zeros)
    )
    *_, stops, reached, (states, clocks, spent) = jax.lax.while_loop(
        lambda carry: ~jnp.all(carry[1].done) & (carry[0] < jnp.minimum(most_steps, MOST_STEPS)),
        step,
        (0, walkers, zeros, jnp.zeros(actions), zeros, latest),
    )
    mean = jnp.mean(spent + dynamics.exposure(states, times[:, None] - clocks, covariates), axis=1)
    return Totals(jnp.where(times <= jnp.min(reached), mean, jnp.nan), stops / paths)
