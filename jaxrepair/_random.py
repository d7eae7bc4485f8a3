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
        seed = np.asarray(jax.random.key_data(jax.numpy.asarray(seed)))
    plain = seed.tolist() if isinstance(seed, np.ndarray | jax.Array) and _is_int(seed) else seed
    parts = plain if isinstance(plain, list | tuple) and plain else [plain]
    if not all(isinstance(part, numbers.Integral) and int(part) >= 0 for part in parts):
        raise ModelError(
            f"The seed is {seed!r}. Give a whole number, zero or more, or one JAX key."
        )
    # Several numbers, as in a key or NumPy's seed=[run, index], are joined as NumPy joins them.
    number = 0
    for part in map(int, reversed(parts)):
        number = number << 32 * max(-(-part.bit_length() // 32), 1) | part
    return number


def is_key(seed: Seed) -> bool:
    if not isinstance(seed, np.ndarray | jax.Array):
        return False
    if jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return seed.shape == ()
    # A raw key has as many words as JAX's default generator takes.
    return seed.dtype == np.uint32 and seed.shape == jax.eval_shape(jax.random.PRNGKey, 0).shape


def _is_int(seed: np.ndarray | jax.Array) -> bool:
    return jax.dtypes.issubdtype(seed.dtype, np.integer)


def random_key(seed: Seed) -> jax.Array:
    """A key for drawing inside a trace. The seed may be traced."""
    if is_key(seed):
        return jax.numpy.asarray(seed)
    if isinstance(seed, jax.core.Tracer) and isinstance(seed, jax.Array) and seed.shape == ():
        return jax.random.key(seed)
    return jax.random.key(seed_number(seed) % 2**63)


def random_streams(seed: Seed, count: int) -> list[np.random.Generator]:
    """Independent generators that depend on the seed and their position alone."""
    children = np.random.SeedSequence(seed_number(seed)).spawn(count)
    return [np.random.default_rng(child) for child in children]
