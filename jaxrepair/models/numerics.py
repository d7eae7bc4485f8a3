"""Small numerical tools that stay exact, and differentiable twice, at the edges."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_Reals = Float[Array, "..."]

# Bisection narrows the 1400 e-folds of float64 to about 1e-9; Newton's steps do the rest.
_LOG_RANGE, _BISECTIONS = 700.0, 40


def positive_or_one(x: _Reals) -> _Reals:
    """A safe input for a branch that is masked at zero; its derivatives would be NaN there."""
    return jnp.where(x > 0, x, 1.0)


def log1p_ratio(x: _Reals) -> _Reals:
    """ln(1 + x)/x, which is 1 at zero."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x / 6))))
    return jnp.where(small, series, jnp.log1p(safe) / safe)


def expm1_ratio(x: _Reals) -> _Reals:
    """(exp(x) - 1)/x, which is 1 at zero."""
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    return jnp.where(small, series, jnp.expm1(safe) / safe)


def solve_increasing(
    function: Callable[[_Reals], _Reals], slope: Callable[[_Reals], _Reals], target: _Reals
) -> _Reals:
    """The x >= 0 at which an increasing `function` with f(0) = 0 reaches `target`, elementwise.

    The result is infinite where it never does, and NaN where the function is. Derivatives come
    from the closing Newton steps, so they are the implicit ones and not the bisection's.
    """

    def halve(_: int, bracket: tuple[_Reals, _Reals]) -> tuple[_Reals, _Reals]:
        low, high = bracket
        middle = (low + high) / 2
        short = function(jnp.exp(middle)) < target
        return jnp.where(short, middle, low), jnp.where(short, high, middle)

    edge = jnp.full(jnp.shape(target), _LOG_RANGE)
    _, high = jax.lax.fori_loop(0, _BISECTIONS, halve, (-edge, edge))
    found = (target > 0) & (high < _LOG_RANGE)
    root = jnp.exp(jnp.where(found, high, 0.0))
    for _ in range(2):
        root = root - jnp.where(found, (function(root) - target) / positive_or_one(slope(root)), 0)
    return jnp.where(found, root, jnp.where(target > 0, jnp.inf, 0.0))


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
    total = jnp.sum(terms, axis=0)
    last = jnp.take_along_axis(terms, jnp.sum(~overflowed, axis=0, keepdims=True) - 1, axis=0)[0]
    return jnp.where((last > 1e-9 * total) | overflowed[0], jnp.inf, total)
