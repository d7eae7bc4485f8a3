"""NumPyro's NUTS in programs that compile once for a shape of problem, a chain to a thread."""

import functools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.hmc_util import euclidean_kinetic_energy
from numpyro.infer.util import ParamInfo

from jaxrepair._compiling import compiled
from jaxrepair._parallel import in_parallel, progress_bar
from jaxrepair._precision import float64
from jaxrepair.inference.bayes.run_options import RunOptions

# Iterations per compiled call. Between calls a run can report progress and be interrupted.
_STRETCH = 250
# Above this many coordinates, warm-up is too short to learn their correlations.
_MOST_DENSE = 50
_ACCEPTANCES = (0.9, 0.99)


class Density(Protocol):
    """A pytree that gives the log-density at a point, and the parameters there."""

    def evaluate(self, point: Float[Array, " size"]) -> tuple[Float[Array, ""], Any]: ...


class Run(NamedTuple):
    """`draws` is what the density gives beside its value, with leading axes of chains and draws."""

    draws: Any
    diverging: Bool[np.ndarray, "chains draws"]
    energy: Float[np.ndarray, "chains draws"]


def kinetic_energy(inverse_mass: Array, momentum: Array) -> Array:
    """With a dense mass matrix an overflow can come out as -inf, which NUTS would accept."""
    return jnp.abs(euclidean_kinetic_energy(inverse_mass, momentum))


def _potential(density: Density, point: Array) -> Array:
    log_density = density.evaluate(point)[0]
    return jnp.where(jnp.isfinite(log_density), -log_density, jnp.inf)


def _kernel(
    potential: Any, start: ParamInfo, key: ArrayLike, warmup: int, acceptance: Any
) -> tuple[HMCState, Any]:
    initialise, step = hmc(potential, kinetic_fn=kinetic_energy, algo="NUTS")
    options = {"dense_mass": start.z.size <= _MOST_DENSE, "target_accept_prob": acceptance}
    return initialise(start, warmup, 0.1, trajectory_length=None, rng_key=key, **options), step


@compiled
def _begin(point: Array, log_density: Array, key: ArrayLike, warmup: int) -> HMCState:
    # A zero gradient misleads only the first move of warm-up, and spares compiling the true one.
    return _kernel(jnp.sum, ParamInfo(point, -log_density, 0 * point), key, warmup, 0.9)[0]


@compiled
def _advance(
    density: Density, state: HMCState, count: ArrayLike, acceptance: ArrayLike, warmup: int
) -> tuple[HMCState, Run]:
    """The state after `count` iterations, and a run of one chain whose draws are points."""
    start = ParamInfo(state.z, state.potential_energy, state.z_grad)
    potential = functools.partial(_potential, density)
    step = _kernel(potential, start, state.rng_key, warmup, acceptance)[1]

    def iterate(index: Array, carry: tuple[HMCState, Run]) -> tuple[HMCState, Run]:
        state = step(carry[0])
        return state, jax.tree.map(lambda kept, x: kept.at[index].set(x), carry[1], _kept(state))

    empty = jax.tree.map(lambda x: jnp.zeros((_STRETCH, *x.shape), x.dtype), _kept(state))
    return jax.lax.fori_loop(0, count, iterate, (state, empty))


def _kept(state: HMCState) -> Run:
    return Run(state.z, state.diverging, state.energy)


@compiled
def _evaluate(density: Density, points: Array) -> tuple[Array, Any]:
    return jax.lax.map(lambda point: density.evaluate(point), points)


def evaluate(density: Density, points: Float[np.ndarray, "... size"]) -> tuple[np.ndarray, Any]:
    """`density.evaluate` at any number of points."""
    flat = points.reshape(-1, points.shape[-1])
    padded = np.pad(flat, ((0, -len(flat) % _STRETCH), (0, 0)), "edge")
    parts = [_evaluate(density, part) for part in padded.reshape(-1, _STRETCH, flat.shape[1])]

    def join(*pieces: Array) -> np.ndarray:
        return np.concatenate(pieces)[: len(flat)].reshape(points.shape[:-1] + pieces[0].shape[1:])

    return jax.tree.map(join, *parts)


def run_nuts(
    density: Density, starts: Float[np.ndarray, "chains size"], options: RunOptions
) -> Run:
    """Unless an acceptance rate is given, a run that diverges is made again with smaller steps."""
    density = jax.device_put(density)
    keys = np.random.SeedSequence(options.seed).generate_state(2 * len(starts)).reshape(-1, 2)
    states = [
        jax.device_get(_begin(start, log_density, key, options.warmup))
        for start, log_density, key in zip(starts, evaluate(density, starts)[0], keys, strict=True)
    ]
    for acceptance in _ACCEPTANCES if options.target_accept is None else [options.target_accept]:
        run = _run_chains(density, states, acceptance, options)
        if not run.diverging.any():
            break
    return run._replace(draws=evaluate(density, run.draws)[1])


def _run_chains(
    density: Density, states: list[HMCState], acceptance: float, options: RunOptions
) -> Run:
    @float64
    def advance(count: int, state: HMCState) -> tuple[HMCState, Run]:
        found = _advance(density, state, np.int64(count), np.float64(acceptance), options.warmup)
        return jax.device_get(found)

    advance(0, states[0])  # Otherwise every thread would compile the program.
    total, parts = options.warmup + options.draws, []
    with progress_bar(total, "iterations", options.progress) as bar:
        for done in range(0, total, _STRETCH):
            count = min(_STRETCH, total - done)
            found = list(in_parallel(functools.partial(advance, count), states))
            states, runs = [each[0] for each in found], [each[1] for each in found]
            parts.append([np.stack(column)[:, :count] for column in zip(*runs, strict=True)])
            bar.update(count)
    return Run(*(np.hstack(column)[:, options.warmup :] for column in zip(*parts, strict=True)))
