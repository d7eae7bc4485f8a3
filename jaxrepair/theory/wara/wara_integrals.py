"""WARA's expectations, as compiled sums over the law of the age. Times count in scales.

Everything is in logarithms of ages and cumulative hazards, so that q^shape may underflow.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair.models.numerics import expm1_ratio
from jaxrepair.theory.wara.wara_ages import AgeLaw, age_law, log_mellin

_Scalar = Float[Array, ""]
_Reals = Float[Array, "..."]

# The trapezoid rule in ln E, for a unit exponential E.
_LOG_DRAWS, _STEP = np.linspace(-40.0, 6.5, 384, retstep=True)
_DRAW_WEIGHTS = _STEP * np.exp(_LOG_DRAWS - np.exp(_LOG_DRAWS))
_TINY, _LOG_HUGE = 1e-200, 600.0
_WEIGHT_NOISE = 5e-17


class Unit(NamedTuple):
    """A WARA process of unit scale, and the number of repairs that it has had."""

    shape: _Scalar
    q: _Scalar
    repairs: _Scalar

    @property
    def decay(self) -> _Scalar:
        return -self.shape * _log(self.q)


def _log(value: _Reals) -> _Reals:
    """A finite logarithm. Zero moves up to 1e-200 and keeps its one-sided first derivative."""
    value = jnp.where(value < 0, 0.0, jnp.minimum(value, 1 / _TINY))
    return jnp.log(value + jnp.where(value < _TINY, _TINY, 0.0))


def _rise(log_base: _Reals, log_step: _Reals, power: _Scalar) -> _Reals:
    """(base + step)^power - base^power, without cancellation."""
    growth = power * jnp.logaddexp(log_step - log_base, 0.0)
    # JAX differentiates expm1(x) as expm1(x) + 1, which rounds to zero far below x = 0.
    share = jnp.where(growth > 1, 1 - jnp.exp(-growth), -jnp.expm1(-growth))
    return jnp.exp(jnp.minimum(power * jnp.logaddexp(log_base, log_step), _LOG_HUGE)) * share


def _log_ages(unit: Unit, law: AgeLaw) -> _Reals:
    return _log(unit.q) + law.nodes / unit.shape


def _intervals(unit: Unit, law: AgeLaw) -> tuple[_Reals, _Reals]:
    """The interval for each age and exponential draw, and the weight of each pair."""
    values = _rise((law.nodes - unit.decay)[:, None], jnp.asarray(_LOG_DRAWS), 1 / unit.shape)
    return values, law.weights[:, None] * _DRAW_WEIGHTS


def _central_moments(values: _Reals, weights: _Reals) -> Float[Array, " 4"]:
    mean = jnp.sum(weights * values)
    return jnp.stack([mean, *(jnp.sum(weights * (values - mean) ** k) for k in (2, 3, 4))])


def _probability(value: _Scalar) -> _Scalar:
    """Rounding may pass 0 or 1. Clipping would lose the derivative there."""
    return value + jax.lax.stop_gradient(jnp.clip(value, 0.0, 1.0) - value)


@compiled
def _decay(unit: Unit) -> _Scalar:
    return unit.decay


def law_of(unit: Unit) -> AgeLaw:
    # Apart from the sums that use it, so that the slowest program is compiled only once.
    return age_law(_decay(unit), unit.repairs)


def age_moment(unit: Unit, order: _Scalar) -> _Scalar:
    log_mean = log_mellin(unit.decay, jnp.maximum(unit.repairs, 1.0), (order / unit.shape)[None])
    moment = unit.q**order * jnp.exp(log_mean[0])
    return jnp.where(unit.repairs > 0, moment, jnp.where(order == 0, 1.0, 0.0))


@compiled
def moments_before_repair(unit: Unit, law: AgeLaw) -> Float[Array, " 4"]:
    """The mean and next three central moments of the age over q."""
    return _central_moments(jnp.exp(law.nodes / unit.shape), law.weights)


def age_survival(unit: Unit, law: AgeLaw, t: _Scalar) -> _Scalar:
    survival = _probability(law.survival(unit.shape * _log(t) + unit.decay))
    return jnp.where(t < 0, 1.0, jnp.where(unit.q > 0, survival, 0.0))


def age_density(unit: Unit, law: AgeLaw, earlier: AgeLaw, t: _Scalar) -> _Scalar:
    """`earlier` is the law one repair before."""
    log_value = unit.shape * _log(t) + unit.decay
    # W is a unit exponential plus Y, the last W discounted, so its density is P(W > w) - P(Y > w).
    # Inverting the density of ln W instead would divide its rounding noise by a small age.
    density = law.survival(log_value) - earlier.survival(log_value + unit.decay)
    slope = unit.shape * jnp.exp(jnp.minimum(log_value - _log(t), _LOG_HUGE))
    # Near zero the distribution function is a constant times t^(repairs·shape).
    n, power = unit.repairs, unit.repairs * unit.shape
    constant = jnp.exp(jnp.where(power == 1, unit.decay * n * (n + 1) / 2 - gammaln(n + 1), 0.0))
    at_zero = jnp.select([power > 1, power == 1], [0.0, constant], jnp.inf)
    inside = jnp.where(t == 0, at_zero, slope * jnp.maximum(density, 0.0))
    return jnp.where((t < 0) | (unit.q == 0) | (n == 0), 0.0, inside)


def interval_moment(unit: Unit, law: AgeLaw, order: _Scalar) -> Float[Array, " 2"]:
    """The moment, and what the rounding noise of the weights may add to it."""
    values = _intervals(unit, law)[0]
    # In logarithms, since a high power overflows where its weight has underflowed.
    log_terms = order * _log(values) + _LOG_DRAWS - np.exp(_LOG_DRAWS)
    given_age = _STEP * jnp.sum(jnp.exp(log_terms), axis=1)
    return jnp.stack([law.weights @ given_age, _WEIGHT_NOISE * jnp.sum(given_age)])


@compiled
def interval_moments(unit: Unit, law: AgeLaw) -> Float[Array, " 4"]:
    """The mean and next three central moments."""
    return _central_moments(*_intervals(unit, law))


def interval_survival(unit: Unit, law: AgeLaw, t: _Scalar) -> _Scalar:
    exposure = _rise(_log_ages(unit, law), _log(t), unit.shape)
    return _probability(law.weights @ jnp.exp(-exposure) / jnp.sum(law.weights))


def interval_density(unit: Unit, law: AgeLaw, t: _Scalar) -> _Scalar:
    log_ages = _log_ages(unit, law)
    log_hazard = (unit.shape - 1) * jnp.logaddexp(log_ages, _log(t))
    exposure = _rise(log_ages, _log(t), unit.shape)
    density = jnp.maximum(unit.shape * law.weights @ jnp.exp(log_hazard - exposure), 0.0)
    from_new = (t == 0) & ((unit.q == 0) | (unit.repairs == 0)) & (unit.shape != 1)
    at_zero = jnp.where(unit.shape > 1, 0.0, jnp.inf)
    return jnp.where(t < 0, 0.0, jnp.where(from_new, at_zero, density))


def joint_probability(
    unit: Unit, law: AgeLaw, lower: _Scalar, upper: _Scalar, t: _Scalar
) -> Float[Array, " 2"]:
    """P(lower < X <= upper, X' > t) and P(lower < X <= upper), for X' the interval after X.

    The draws are mapped onto the range that the condition allows, so a narrow one costs no digits.
    """
    log_ages = _log_ages(unit, law)
    log_reached = jnp.logaddexp(log_ages, _log(lower))[:, None]
    survived = law.weights * jnp.exp(-_rise(log_ages, _log(lower), unit.shape))
    allowed = _rise(log_reached, _log(upper - lower), unit.shape)
    tightness = jnp.exp(-_log(allowed))
    stretched = jnp.exp(_LOG_DRAWS) / (1 + tightness)
    draws = stretched * expm1_ratio(-stretched * tightness)
    weights = survived[:, None] * _STEP * stretched * jnp.exp(-draws - stretched * tightness)
    log_next = _log(unit.q) + jnp.logaddexp(unit.shape * log_reached, _log(draws)) / unit.shape
    exposure = _rise(log_next, _log(t), unit.shape)
    return jnp.stack([jnp.sum(weights * jnp.exp(-exposure)), jnp.sum(weights)])


def _age_covariance(unit: Unit, first: AgeLaw, added: AgeLaw, lag: _Scalar) -> _Scalar:
    """The covariance of two ages just before repairs that are `lag` apart.

    The later W is the first one, discounted, plus an independent W of `lag` repairs.
    """
    ages = jnp.exp(first.nodes / unit.shape)
    log_kept = first.nodes - lag * unit.decay
    gains = _rise(added.nodes, log_kept[:, None], 1 / unit.shape) @ added.weights
    return first.weights @ ((ages - first.weights @ ages) * (gains - first.weights @ gains))


def covariances(unit: Unit, lag: _Scalar) -> Float[Array, " 3"]:
    """The covariance of two intervals that are `lag` apart, and the variance of each."""
    n, k = unit.repairs, jnp.maximum(lag, 1.0)
    # Batched, so that the program holds one copy of each sum and compiles that much sooner.
    counts = jnp.stack([n, n + 1, n + lag, k - 1, k, k + 1])
    laws = jax.vmap(age_law, (None, 0))(unit.decay, counts)

    def pick(*positions: int) -> AgeLaw:
        return jax.tree.map(lambda field: field[np.array(positions)], laws)

    variances = jax.vmap(interval_moments, (None, 0))(unit, pick(0, 2))[:, 1]
    # An interval is the age before its closing repair, less q times that before its opening one.
    ends, inner, outer, starts = jax.vmap(_age_covariance, (None, 0, 0, 0))(
        unit, pick(1, 1, 0, 0), pick(4, 3, 5, 4), k + np.array([0, -1, 1, 0])
    )
    covariance = ends - unit.q * (inner + outer) + unit.q**2 * starts
    # Under perfect repair all that is left comes from lifting q off zero, for its derivative.
    covariance -= jnp.where(unit.q == 0, jax.lax.stop_gradient(covariance), 0.0)
    return jnp.append(jnp.where(lag == 0, variances[0], covariance), variances)
