"""The one log-density, of any dynamics."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.rows import BLOCK, Rows
from jaxrepair.models.numerics import total

S = TypeVar("S")


def gap_terms(dynamics: Dynamics[S], before: S, rows: Rows) -> Float[Array, " rows"]:
    """Each gap's log-likelihood, given the states at their beginnings."""
    if rows.event is not None:
        return dynamics._own_terms(before, rows)
    exact, span, covariates = rows.failed, rows.watched, rows.covariates
    terms = -dynamics.exposure(before, span, covariates)
    if rows.resolution is not None:
        tied = rows.failed & (rows.gap == 0)
        window = jnp.where(tied, rows.resolution, 0.0)
        within = jnp.where(tied, dynamics.exposure(before, window, covariates), 1.0)
        terms, exact = jnp.where(tied, jnp.log(-jnp.expm1(-within)), terms), exact & ~tied
    if rows.count is not None:
        terms += dynamics._log_count(before, span, rows.count, covariates)
        before = dynamics.advance(before, jnp.zeros_like(span), rows.count, covariates)
    return terms + jnp.where(exact, dynamics.log_intensity(before, span, covariates), 0.0)


def add_block(
    dynamics: Dynamics[S], so_far: tuple[S, Float[Array, ""]], rows: Rows
) -> tuple[S, Float[Array, ""]]:
    """The state and the log-likelihood after some more rows."""
    before, last = dynamics.states(rows, so_far[0])
    return last, so_far[1] + total(gap_terms(dynamics, before, rows))


def log_likelihood(dynamics: Dynamics[S], rows: Rows) -> Float[Array, ""]:
    start = dynamics.init(), jnp.zeros(())
    if rows.gap.size <= BLOCK:
        return add_block(dynamics, start, rows)[1]
    # Reverse mode would otherwise keep every block's intermediate results.
    step = jax.checkpoint(lambda *x: (add_block(dynamics, *x), None), prevent_cse=False)
    return jax.lax.scan(step, start, rows.blocks())[0][1]


def sum_of_blocks(
    dynamics: Dynamics[S], block: Callable[[Int[Array, ""]], Rows], used: Int[Array, ""]
) -> Float[Array, ""]:
    """The log-likelihood of the first `used` blocks. It has derivatives in forward mode only."""
    start = dynamics.init(), jnp.zeros(())
    return jax.lax.fori_loop(0, used, lambda at, x: add_block(dynamics, x, block(at)), start)[1]


def states_after(dynamics: Dynamics[S], rows: Rows) -> S:
    """The state just after each row and its action."""

    def finish(before: S, row: Rows) -> S:
        return dynamics.states(jax.tree.map(lambda x: x[None], row), before)[1]

    return jax.vmap(finish)(dynamics.states(rows)[0], rows)
