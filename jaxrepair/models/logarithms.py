"""Logarithms that a CPU computes for many rows at once.

XLA calls the C library for each float64 logarithm, which takes six times as long as this
arithmetic and was most of the time of a fit. Both are exact to a few units in the last place.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

_Reals = Float[Array, "..."]
_BITS_OF_ROOT_HALF, _FRACTION_BITS = 0x3FE6A09E667F3BCD, 52
# Of 2·atanh(s)/s in s², which is below 0.03 here.
_SERIES = tuple(2 / odd for odd in range(21, 0, -2))


def _from_bits(x: _Reals, less_one: _Reals) -> _Reals:
    """ln x, as x = 2^power·m with m between √½ and √2. `less_one` is x - 1 without its rounding."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    power = (bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (power << _FRACTION_BITS), jnp.float64)
    excess = jnp.where(power == 0, less_one, mantissa - 1)
    s = excess / (2 + excess)
    square, series = s * s, jnp.asarray(_SERIES[0])
    for coefficient in _SERIES[1:]:
        series = series * square + coefficient
    value = power.astype(jnp.int32).astype(float) * math.log(2) + s * series
    # Dividing last keeps XLA from copying all of this into every kernel that needs the result.
    return jnp.where(x == 0, -jnp.inf, value) / jnp.where(x >= 0, x < jnp.inf, jnp.nan)


@jax.custom_jvp
@jax.jit
def _log(x: _Reals) -> _Reals:
    return _from_bits(x, x - 1)


@jax.custom_jvp
@jax.jit
def _log1p(x: _Reals) -> _Reals:
    return _from_bits(1 + x, x)


_log.defjvps(lambda change, _, x: change * (1 / x))
_log1p.defjvps(lambda change, _, x: change * (1 / (1 + x)))


def log(x: ArrayLike) -> _Reals:
    return _log(x) if _pays(x) else jnp.log(x)


def log1p(x: ArrayLike) -> _Reals:
    return _log1p(x) if _pays(x) else jnp.log1p(x)


def _pays(x: ArrayLike) -> bool:
    return jnp.ndim(x) > 0 and jnp.result_type(x) == jnp.float64 and jax.default_backend() == "cpu"
