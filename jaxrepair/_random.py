"""Seeds: every random result follows from one, and from nothing else."""

import numbers

import jax
import numpy as np

from jaxrepair._precision import is_traced
from jaxrepair.errors import ModelError

# A whole number or a JAX key, typed or raw.
Seed = int | np.integer | np.ndarray | jax.Array


def seed_number(seed: Seed) -> int:
    """The whole number that a seed stands for, which for a whole number is itself."""
    if is_traced(seed):
        raise ModelError(
            "The seed is traced, but this call cannot draw inside jit or vmap. Give it a plain "
            "seed, and loop over several."
        )
    if is_key(seed):
        words = np.asarray(jax.random.key_data(jax.numpy.asarray(seed))).tolist()
        return sum(word << 32 * place for place, word in enumerate(words))
    number = seed.tolist() if isinstance(seed, np.ndarray | jax.Array) and _is_int(seed) else seed
    if isinstance(number, bool) or not isinstance(number, numbers.Integral) or int(number) < 0:
        raise ModelError(
            f"The seed is {seed!r}. Give a whole number, zero or more, or one JAX key."
        )
    return int(number)


def is_key(seed: Seed) -> bool:
    if not isinstance(seed, np.ndarray | jax.Array):
        return False
    if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return seed.shape == ()
    # A raw key has as many words as JAX's default generator takes.
    return seed.dtype == np.uint32 and seed.shape == jax.eval_shape(jax.random.PRNGKey, 0).shape


def _is_int(seed: np.ndarray | jax.Array) -> bool:
    return seed.shape == () and jax.dtypes.issubdtype(seed.dtype, np.integer)


def random_key(seed: Seed) -> jax.Array:
    """A key for drawing inside a trace. The seed may be traced."""
    if is_key(seed):
        return jax.numpy.asarray(seed)
    if isinstance(seed, jax.core.Tracer) and isinstance(seed, jax.Array) and _is_int(seed):
        return jax.random.key(seed)
    return jax.random.key(seed_number(seed) % 2**63)


def random_streams(seed: Seed, count: int) -> list[np.random.Generator]:
    """Independent generators that depend on the seed and their position alone."""
    children = np.random.SeedSequence(seed_number(seed)).spawn(count)
    return [np.random.default_rng(child) for child in children]
