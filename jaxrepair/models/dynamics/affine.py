"""The recursion of the Kijima family, which is affine, and so is its every derivative."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_PerRow = Float[Array, " rows"]


def shifted(values: _PerRow, first: Array | float = 0.0) -> _PerRow:
    """Each row's predecessor."""
    return jnp.concatenate([jnp.asarray(first, values.dtype)[None], values[:-1]])


def _accumulate(factor: _PerRow, term: _PerRow, reverse: bool = False) -> _PerRow:
    def step(value: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (row[0] * value + row[1],) * 2

    return jax.lax.scan(step, jnp.zeros(()), (factor, term), reverse=reverse)[1]


def affine_scan(factor: _PerRow, term: _PerRow) -> _PerRow:
    """x[i] = factor[i]·x[i - 1] + term[i], from x = 0.

    Posed as a bidiagonal system, each order of derivative is one more scan of this size. Plain
    differentiation would make one wide loop instead, and XLA's CPU back end fuses a loop into a
    single kernel only while its body is small; a wide one runs some twenty times slower.
    """
    return jax.lax.custom_linear_solve(
        lambda x: x - factor * shifted(x),
        term,
        solve=lambda _, term: _accumulate(factor, term),
        transpose_solve=lambda _, term: _accumulate(jnp.append(factor[1:], 0.0), term, True),
    )
