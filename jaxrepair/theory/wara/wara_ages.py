"""The law of WARA's age, by Fourier inversion of its Mellin transform.

With unit scale, the cumulative hazard at the age just before the n-th repair is
W = E_0 + e^(-decay)·E_1 + ... + e^(-(n-1)·decay)·E_(n-1), for independent unit exponentials E_j
and decay = -shape·ln q. Dijoux and Liu give its law as an alternating series, which loses every
digit in float64 once e^(-decay) passes 0.94. The q-binomial theorem turns that series into

    E[W^s] = Γ(1 + s) · Π_(j=1..n-1) (1 - e^(-(j+s)·decay)) / (1 - e^(-j·decay)),

in which nothing cancels. At imaginary s this is the characteristic function of ln W, so one FFT
gives a quadrature rule for every expectation. No array size depends on a parameter or on n.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxrepair._compiling import compiled
from jaxrepair.models.numerics import expm1_ratio

_Scalar = Float[Array, ""]
_Powers = Complex[Array, " powers"]

_NODES = 256
_LOG_NEGLIGIBLE = 41.5  # The window leaves out e^-41.5, or 1e-18, on each side.
_LOG_ZERO = -1e6  # ln W before any repair: finite, so that derivatives are too.

# From this decay up, the first factors and a short series for the rest give the product.
_SLOW_DECAY, _FACTORS, _SERIES_TERMS = 0.02, 128, 16
# Below it, Euler-Maclaurin does, while |s|·decay stays clear of a singularity at 2π. The
# characteristic function is under 1e-18 well before this reach.
_REACH = 4.0
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
# 1 - δ²/24 + 3δ⁴/640 in central differences δ, which turns an integral into a midpoint sum.
_STENCIL = np.array([9, -116, 2134, -116, 9]) / 1920

_STIRLING_SHIFT = 12
_STIRLING = np.array([1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
_LOG_SINH = np.array([1 / 479001600, -1 / 9676800, 1 / 181440, -1 / 2880, 1 / 24, 0.0])


class AgeLaw(NamedTuple):
    """The law of ln W on a window that holds all but 1e-18 of it.

    Attributes:
        nodes, weights: A quadrature rule. Far-tail weights are rounding noise of either sign.
        spectrum: The Fourier coefficients of the density, over the window.
    """

    nodes: Float[Array, " nodes"]
    weights: Float[Array, " nodes"]
    spectrum: Complex[Array, " nodes"]
    start: _Scalar
    width: _Scalar

    def survival(self, log_value: _Scalar) -> _Scalar:
        """P(ln W > log_value), to an absolute accuracy."""
        place = (log_value - self.start) / self.width
        turns = 2j * np.pi * np.arange(1, _NODES + 1)
        waves = jnp.sum(self.spectrum * (1 - jnp.exp(-turns * jnp.clip(place, 0, 1))) / turns)
        return jnp.where(place <= 0, 1.0, jnp.where(place >= 1, 0.0, 1 - place - 2 * waves.real))


@compiled
def age_law(decay: _Scalar, repairs: _Scalar) -> AgeLaw:
    count = jnp.maximum(repairs, 1.0)
    start, width = _window(jax.lax.stop_gradient(decay), count)
    powers = 2j * np.pi * np.arange(1, _NODES + 1) / width
    spectrum = jnp.exp(log_mellin(decay, count, powers) - powers * start)
    weights = (1 + 2 * jnp.fft.fft(jnp.roll(spectrum, 1)).real) / _NODES
    start = jnp.where(repairs > 0, start, _LOG_ZERO)
    return AgeLaw(start + width * np.arange(_NODES) / _NODES, weights, spectrum, start, width)


def log_mellin(decay: _Scalar, count: _Scalar, powers: _Powers) -> _Powers:
    """ln E[W^s] for each power s, after `count` >= 1 repairs. Powers may be real."""
    slow = decay < _SLOW_DECAY
    slow_decay = jnp.where(slow, decay, 0.0)
    # Older terms of W are below its rounding error.
    remembered = jnp.ceil(45 / jnp.maximum(jax.lax.stop_gradient(decay), 1e-300))
    terms = jnp.where(slow, jnp.minimum(count, remembered), 1.0)
    return _log_gamma_ratio(terms, powers) + jnp.where(
        slow,
        _log_departure_from_gamma(slow_decay, terms, powers),
        _log_product(jnp.where(slow, 1.0, decay), count, powers),
    )


def _log_product(decay: _Scalar, count: _Scalar, powers: _Powers) -> _Powers:
    index = np.arange(1.0, _FACTORS + 1)[:, None]
    odds = jnp.where(index < count, jnp.exp(-decay * index) / -jnp.expm1(-decay * index), 0.0)
    head = jnp.sum(jnp.log1p(-odds * jnp.expm1(-decay * powers)), axis=0)
    order = index[:_SERIES_TERMS]
    rate, rest = decay * order, jnp.maximum(count - 1 - _FACTORS, 0.0)
    size = jnp.exp(-rate * (_FACTORS + 1)) * jnp.expm1(-rate * rest) / (order * jnp.expm1(-rate))
    return head - jnp.sum(size * jnp.expm1(-rate * powers), axis=0)


def _log_departure_from_gamma(decay: _Scalar, count: _Scalar, powers: _Powers) -> _Powers:
    """The log of the product over its value at zero decay, where W is Gamma(count).

    That is the sum over j of g((j+s)·decay) - g(j·decay), for g(u) = ln((1 - e^-u)/u). Since g is
    smooth, the sum is a corrected integral, which telescopes to one from 0 to s at each end.
    """
    out_of_reach = jnp.abs(powers.imag) * decay > _REACH
    powers = jnp.where(out_of_reach, 0.0, powers)
    ends = jnp.stack([count - 0.5, 0.5])[:, None, None] + np.arange(-2.0, 3.0)[:, None]
    point = decay * (ends + powers[:, None, None, None] * (_GAUSS_NODES + 1) / 2)
    small = jnp.abs(point) < 0.25
    safe = jnp.where(small, 1.0, point)
    series = jnp.polyval(_LOG_SINH, point * point) - point / 2
    values = jnp.where(small, series, jnp.log((1 - jnp.exp(-safe)) / safe))
    weights = np.array([1.0, -1.0])[:, None, None] * _STENCIL[:, None] * _GAUSS_WEIGHTS / 2
    total = powers * (values.reshape(powers.size, -1) @ weights.ravel())
    return jnp.where(out_of_reach, -1e3, total)


def _log_gamma_ratio(count: _Scalar, powers: _Powers) -> _Powers:
    """ln Γ(count + s) - ln Γ(count), which JAX lacks for complex s; exact for a large count too."""

    def correction(z: Array) -> Array:
        return jnp.polyval(_STIRLING, 1 / (z * z)) / z

    shifted = count + _STIRLING_SHIFT
    steps = jnp.log1p(powers[:, None] / (count + np.arange(_STIRLING_SHIFT)))
    leading = (shifted + powers - 0.5) * jnp.log1p(powers / shifted)
    rest = correction(shifted + powers) - correction(shifted) - jnp.sum(steps, axis=1)
    return leading + powers * (jnp.log(shifted) - 1) + rest


def _window(decay: _Scalar, count: _Scalar) -> tuple[_Scalar, _Scalar]:
    """The start and width of a range of ln W, from tail bounds for a sum of exponentials."""
    mean = count * expm1_ratio(-count * decay) / expm1_ratio(-decay)
    variance = count * expm1_ratio(-2 * count * decay) / expm1_ratio(-2 * decay)
    spread = jnp.sqrt(2 * _LOG_NEGLIGIBLE * variance)
    # The first k terms sum to less than w with probability at most w^k·e^(decay·k(k-1)/2)/k!.
    k = np.arange(1.0, _NODES + 1)
    by_volume = (np.cumsum(np.log(k)) - _LOG_NEGLIGIBLE) / k - (k - 1) * decay / 2
    start = jnp.maximum(
        jnp.max(jnp.where(k <= count, by_volume, -math.inf)),
        jnp.log(jnp.maximum(mean - spread, 1e-300)),
    )
    return start, jnp.log(mean + spread + _LOG_NEGLIGIBLE) - start
