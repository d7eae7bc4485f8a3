"""Seeds: every random result follows from one, and from nothing else."""

from typing import Any

import jax
import numpy as np

from jaxrepair.errors import ModelError


def random_streams(seed: Any, count: int) -> list[np.random.Generator]:
    """Independent generators that depend on the seed and their position alone."""
    if isinstance(seed, jax.Array):
        is_key = jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)
        seed = np.asarray(jax.random.key_data(seed) if is_key else seed).ravel().tolist()
    try:
        # None would draw from the operating system, and every result here must repeat.
        sequence = np.random.SeedSequence(-1 if seed is None else seed)
    except (TypeError, ValueError):
        raise ModelError(f"The seed is {seed!r}. Give a whole number, zero or more.") from None
    return [np.random.default_rng(child) for child in sequence.spawn(count)]
