"""Small numerical tools that stay exact, and differentiable twice, at the edges."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrepair.models.logarithms import log1p

_Reals = Float[Array, "..."]

# Roots are sought within so many e-folds of 1. A Newton step this small leaves about its square.
_LOG_RANGE, _TOLERANCE = 700.0, 1e-8
# After the free steps every other one bisects, so the search ends whatever the function.
_FREE_STEPS, _MOST_STEPS = 16, 130


def positive_or_one(x: _Reals) -> _Reals:
    """A safe input for a branch that is masked at zero; its derivatives would be NaN there."""
    return jnp.where(x > 0, x, 1.0)


def log_power_at_zero(power: _Reals) -> _Reals:
    """The limit of power·ln x at x = 0."""
    return jnp.where(power == 0, 0.0, jnp.where(power < 0, jnp.inf, -jnp.inf))


def total(values: Float[Array, "... rows"]) -> _Reals:
    """The sum, as a product with ones, which XLA computes several times faster on a CPU."""
    return values @ jnp.ones(values.shape[-1])


def log1p_ratio(x: _Reals) -> _Reals:
    """ln(1 + x)/x, which is 1 at zero."""
    small = jnp.abs(x) < 1e-3
    safe, x = jnp.where(small, 1.0, x), jnp.where(small, x, 0.0)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6))))
    return jnp.where(small, series, log1p(safe) / safe)


def expm1_ratio(x: _Reals) -> _Reals:
    """(exp(x) - 1)/x, which is 1 at zero."""
    small = jnp.abs(x) < 1e-3
    safe, x = jnp.where(small, 1.0, x), jnp.where(small, x, 0.0)
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    return jnp.where(small, series, jnp.expm1(safe) / safe)


def solve_increasing(
    function: Callable[[_Reals], _Reals], slope: Callable[[_Reals], _Reals], target: _Reals
) -> _Reals:
    """The x >= 0 at which an increasing `function` with f(0) = 0 reaches `target`, elementwise.

    The result is infinite where it never does. Where the function turns NaN first, the result is
    that point. Derivatives, of any order, are the implicit ones and not the search's.
    """
    goal = positive_or_one(target)

    def search(*_: object) -> tuple[_Reals, _Reals]:
        # Newton's method on ln f against ln x is exact for a power law; a bracket keeps it safe.
        def step(carry: tuple[_Reals, ...]) -> tuple[_Reals, ...]:
            count, done, here, low, high = carry
            x = jnp.exp(here)
            ratio = function(x) / goal
            low, high = jnp.where(ratio < 1, here, low), jnp.where(ratio < 1, high, here)
            change = -jnp.log(ratio) * ratio * goal / (x * slope(x))
            arrived = (jnp.abs(change) < _TOLERANCE) & (jnp.abs(ratio - 1) < 1e-3)
            trusted = (low < here + change) & (here + change < high)
            trusted &= (count < _FREE_STEPS) | (count % 2 == 0)
            after = jnp.where(arrived | trusted, here + change, (low + high) / 2)
            over = arrived | (high - low < 1e-12) | (low > _LOG_RANGE - 10)
            return count + 1, done | over, jnp.where(done, here, after), low, high

        edge = jnp.full(jnp.shape(goal), _LOG_RANGE)
        start: tuple[_Reals, ...] = (jnp.asarray(0), ~(target > 0), 0 * edge, -edge, edge)
        log_root = jax.lax.while_loop(
            lambda carry: ~jnp.all(carry[1]) & (carry[0] < _MOST_STEPS), step, start
        )[2]
        found = (target > 0) & (log_root < _LOG_RANGE - 10)
        return jnp.exp(jnp.where(found, log_root, 0.0)), found * 1.0

    root, found = jax.lax.custom_root(
        lambda x: function(x) / goal - 1,
        jnp.ones(jnp.shape(goal)),
        search,
        lambda linear, y: y / positive_or_one(linear(jnp.ones_like(y))),
        has_aux=True,
    )
    return jnp.where(found > 0, root, jnp.where(target > 0, jnp.inf, 0.0))


def exponential_mean(function: Callable[[_Reals], _Reals], ndim: int) -> _Reals:
    """The mean of `function(E)` for a unit exponential E, which gets a new leading axis.

    The trapezoid rule in ln E converges geometrically. If the terms have not died away by the
    last node, E = 665, the mean is taken to be infinite.
    """
    step = 1 / 24
    log_nodes = (jnp.arange(1117) * step - 40.0).reshape((-1,) + (1,) * ndim)
    nodes = jnp.exp(log_nodes)
    values = function(nodes)
    # A function that grows exponentially overflows long after its terms have ceased to matter.
    overflowed = jnp.isinf(values)
    terms = step * jnp.exp(log_nodes - nodes) * jnp.where(overflowed, 0.0, values)
    mean = jnp.sum(terms, axis=0)
    last = jnp.take_along_axis(terms, jnp.sum(~overflowed, axis=0, keepdims=True) - 1, axis=0)[0]
    return jnp.where((last > 1e-9 * mean) | overflowed[0], jnp.inf, mean)
