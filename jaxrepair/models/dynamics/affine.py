"""Recursions that are affine, as every built-in rule's is, and so is its every derivative."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxrepair.models.dynamics.rows import Rows

_PerRow = Float[Array, " rows"]


class Track(NamedTuple):
    """One number of a state: its value before each row, and after the last."""

    before: Float[Array, "..."]
    last: Float[Array, ""]


# From a number's value in a new system and before the first row, and each row's factor and term.
Follow = Callable[[ArrayLike, ArrayLike, Array, Array], Track]


def one_step(new: ArrayLike, start: ArrayLike, factor: Array, term: Array) -> Track:
    """Follow a number through a single event."""
    return Track(jnp.asarray(start), factor * start + term)


def along(rows: Rows) -> Follow:
    """Follow a number through all these rows, beginning anew with each system."""
    opens = rows.first | (jnp.arange(rows.gap.size) == 0)

    def follow(new: ArrayLike, start: ArrayLike, factor: Array, term: Array) -> Track:
        given = jnp.where(rows.first, new, start)
        after = affine_scan(factor * ~opens, term + jnp.where(opens, factor * given, 0.0))
        return Track(jnp.where(opens, given, _shifted(after)), after[-1])

    return follow


def since_action(rows: Rows, start: ArrayLike) -> Track:
    """The time since the last action."""
    idle = (rows.action < 0) * 1.0
    return along(rows)(0.0, start, idle, idle * rows.gap)


def _shifted(values: _PerRow) -> _PerRow:
    """Each row's predecessor."""
    return jnp.concatenate([jnp.zeros(1, values.dtype), values[:-1]])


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
        lambda x: x - factor * _shifted(x),
        term,
        solve=lambda _, term: _accumulate(factor, term),
        transpose_solve=lambda _, term: _accumulate(jnp.append(factor[1:], 0.0), term, True),
    )
