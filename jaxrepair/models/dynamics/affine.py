"""Recursions that are affine, as every built-in rule's is, and so is its every derivative."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxrepair._compatibility import linear_in
from jaxrepair.models.dynamics.rows import BLOCK, Rows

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
    closes = jnp.append(rows.first[1:], False)

    def follow(new: ArrayLike, start: ArrayLike, factor: Array, term: Array) -> Track:
        opening = jnp.where(rows.first[0], new, start) * 1.0
        return affine_scan(opening, jnp.where(closes, 0.0, factor), jnp.where(closes, new, term))

    return follow


def since_action(rows: Rows, start: ArrayLike) -> Track:
    """The time since the last action."""
    idle = (rows.action < 0) * 1.0

    def followed() -> Track:
        return along(rows)(0.0, start, idle, idle * rows.gap)

    def all_zero() -> Track:
        before = jnp.zeros(rows.gap.shape).at[0].set(jnp.where(rows.first[0], 0.0, start))
        return Track(before, idle[-1] * rows.gap[-1])

    if rows.gap.size < BLOCK:
        return followed()
    # Most rows but a system's last have an action, and on long data a scan is worth sparing.
    return jax.lax.cond(jnp.any((rows.action[:-1] < 0) & ~rows.first[1:]), followed, all_zero)


@jax.custom_jvp
def affine_scan(start: Float[Array, ""], factor: _PerRow, term: _PerRow) -> Track:
    """x[i + 1] = factor[i]·x[i] + term[i], from x[0] = start."""

    def step(value: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return row[0] * value + row[1], value

    last, before = linear_in(lambda x, y: jax.lax.scan(step, x, (factor, y)), start, term)
    return Track(before, last)


@affine_scan.defjvp
def _derivative(primals: tuple[Array, ...], changes: tuple[Array, ...]) -> tuple[Track, Track]:
    """Each order of derivative is one more scan of the same size.

    Plain differentiation would make one wide loop instead, and XLA's CPU back end fuses a loop
    into a single kernel only while its body is small. A wide one runs twenty times slower.
    """
    track = affine_scan(*primals)
    return track, affine_scan(changes[0], primals[1], changes[1] * track.before + changes[2])
