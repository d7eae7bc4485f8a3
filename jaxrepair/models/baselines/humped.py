"""Baselines whose hazard can rise to a peak and then falls for ever."""

import math
from typing import Self

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from jaxrepair._display import number
from jaxrepair._precision import Values, namespace
from jaxrepair.models.baselines.tails import TailBaseline, power_at_zero
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.logarithms import log, log1p
from jaxrepair.models.numerics import positive_or_one
from jaxrepair.models.parameters import Constraint, parameter

_Reals = Float[Array, "..."]
# From this many standard deviations on, so many terms of Laplace's continued fraction are exact.
_FAR, _FRACTION_TERMS = 10.0, 12


def _median(weibull: Weibull) -> Values:
    return weibull.scale * math.log(2) ** (1 / weibull.shape)


@jax.custom_jvp
@jax.jit
def _normal_tail(z: _Reals) -> tuple[_Reals, _Reals, _Reals]:
    """H, ln h and h - z of the standard normal law.

    JAX's log_ndtr has a second derivative that decays to nothing in the far tail.
    """
    log_density, far = -(z**2) / 2 - math.log(2 * math.pi) / 2, z > _FAR
    smaller = erfc(jnp.abs(z) / math.sqrt(2)) / 2
    spent = jnp.where(z < 0, -log1p(-smaller), -log(smaller))

    # As one ratio of polynomials in 1/z², which saves a division for each term.
    inverse, above, below = 1 / jnp.maximum(z, _FAR), jnp.ones_like(z), jnp.ones_like(z)
    for term in range(_FRACTION_TERMS, 1, -1):
        above, below = above + term * inverse**2 * below, above
    excess = inverse * below / above
    log_hazard = jnp.where(far, log(z + excess), log_density + spent)
    spent = jnp.where(far, log_hazard - log_density, spent)
    return spent, log_hazard, jnp.where(far, excess, jnp.exp(log_hazard) - z)


@_normal_tail.defjvp
def _normal_tail_slopes(primals: tuple[_Reals], changes: tuple[_Reals]) -> tuple[tuple, tuple]:
    _, log_hazard, excess = values = _normal_tail(*primals)
    hazard = jnp.exp(log_hazard)
    return values, tuple(slope * changes[0] for slope in (hazard, excess, hazard * excess - 1))


class LogNormal(TailBaseline):
    """The baseline of lifetimes whose logarithm is normal. Its hazard peaks and then falls.

    Args:
        scale: The median lifetime.
        sigma: The standard deviation of the logarithm of the lifetime.

    Example:
        >>> print(jrp.LogNormal(scale=100.0, sigma=0.5).survival(100.0).round(3))
        0.5
    """

    scale: Float[Values, ""] = parameter(Constraint.positive(time_power=1), 1.0)
    sigma: Float[Values, ""] = parameter(Constraint.positive(), 1.0)

    def _tail(self, age: _Reals) -> tuple[_Reals, _Reals]:
        spent, log_hazard, _ = _normal_tail((log(age) - jnp.log(self.scale)) / self.sigma)
        return spent, log_hazard - log(age) - jnp.log(self.sigma)

    def _log_hazard_at_zero(self) -> float:
        return -math.inf

    def like(self, weibull: Weibull) -> Self:
        return self.with_params({"scale": _median(weibull), "sigma": 1.2 / weibull.shape})

    def reading(self) -> str:
        return (
            "the risk of failure rises to a peak and then falls with age; half of all new systems "
            f"fail by {number(self.scale)}"
        )

    def other_forms(self) -> dict[str, Values]:
        return {"mu": namespace(self.scale).log(self.scale)}


class LogLogistic(TailBaseline):
    """The baseline with H(t) = ln(1 + (t/scale)^shape).

    Args:
        scale: The median lifetime.
        shape: If this is above 1 the hazard peaks and then falls. Otherwise it only falls.

    Example:
        >>> print(jrp.LogLogistic(scale=100.0, shape=2.0).survival(200.0).round(3))
        0.2
    """

    scale: Float[Values, ""] = parameter(Constraint.positive(time_power=1), 1.0)
    shape: Float[Values, ""] = parameter(Constraint.positive(), 1.0)

    def _log_odds(self, age: _Reals) -> _Reals:
        return self.shape * (log(age) - jnp.log(self.scale))

    def _tail(self, age: _Reals) -> tuple[_Reals, _Reals]:
        log_odds = self._log_odds(age)
        log_hazard = jnp.log(self.shape) - log(age) + jax.nn.log_sigmoid(log_odds)
        return jax.nn.softplus(log_odds), log_hazard

    def _log_hazard_at_zero(self) -> _Reals:
        return power_at_zero(self.shape, self.scale)

    def residual_life(self, age: _Reals, exposure: _Reals) -> _Reals:
        spent = positive_or_one(exposure)
        from_new, log_odds = (
            spent + jnp.log(-jnp.expm1(-spent)),
            self._log_odds(positive_or_one(age)),
        )
        # By how much the log-odds of having failed must grow, which is shape·ln(1 + X/age).
        growth = jax.nn.softplus(from_new + jax.nn.softplus(-log_odds))
        log_total = jnp.where(age <= 0, from_new, log_odds + growth)
        share = jnp.where(age <= 0, 1.0, -jnp.expm1(-growth / self.shape))
        return jnp.where(exposure <= 0, 0.0, self.scale * jnp.exp(log_total / self.shape) * share)

    def like(self, weibull: Weibull) -> Self:
        return self.with_params({"scale": _median(weibull), "shape": 1.4 * weibull.shape})

    def reading(self) -> str:
        opening = f"a shape of {self.shape:.3g} means that the risk of failure"
        if self.shape <= 1:
            return f"{opening} falls with age (burn-in)"
        peak = self.scale * (self.shape - 1) ** (1 / self.shape)
        return f"{opening} rises until the age of {number(peak)} and then falls"
