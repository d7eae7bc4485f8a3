"""Baselines whose log-hazard is constant or linear in the age."""

import math
from typing import ClassVar, Self

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxrepair._display import number
from jaxrepair._precision import Values, float64
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.numerics import expm1_ratio, log1p_ratio, positive_or_one
from jaxrepair.models.parameters import Constraint, parameter

_Reals = Float[Array, "..."]
# Stands in for an infinite span, over which a falling hazard has a finite integral.
_FOR_EVER = 1e200


class Exponential(Baseline):
    """The baseline with a constant hazard, under which the age does not matter.

    Args:
        scale: The mean time between failures.

    Example:
        >>> print(jrp.Exponential(scale=50.0).hazard(10.0).round(3))
        0.02
    """

    scale: Float[Values, ""] = parameter(Constraint.positive(time_power=1), 1.0)

    _least_at_an_end: ClassVar[bool] = True

    @classmethod
    def from_rate(cls, rate: Values) -> Self:
        """Return the baseline with this constant hazard.

        Args:
            rate: The failures in a unit of time.
        """
        Constraint.positive().check("rate", rate)
        return cls(scale=1 / rate)

    def cumulative_hazard(self, age: _Reals) -> _Reals:
        return jnp.maximum(age, 0.0) / self.scale

    def log_hazard(self, age: _Reals) -> _Reals:
        return jnp.zeros_like(age) - jnp.log(self.scale)

    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        return jnp.zeros_like(age) + span / self.scale

    def residual_life(self, age: _Reals, exposure: _Reals) -> _Reals:
        return jnp.zeros_like(age) + exposure * self.scale

    def residual_moment(self, age: _Reals, order: _Reals) -> _Reals:
        moment = jnp.exp(gammaln(1 + order) + order * jnp.log(self.scale))
        return jnp.zeros_like(age) + jnp.where(order > -1, moment, jnp.inf)

    def like(self, weibull: Weibull) -> Self:
        return self._like_at(weibull, weibull.scale)

    def _like_at(self, weibull: Weibull, age: Values) -> Self:
        return self.with_params({"scale": age / weibull.cumulative_hazard(age)})

    def power_law(self) -> Weibull:
        return Weibull(self.scale, 1.0)

    def reading(self) -> str:
        return f"the risk of failure does not change with age: one every {number(self.scale)}"

    def other_forms(self) -> dict[str, Values]:
        return {"rate": 1 / self.scale}


class LogLinear(Baseline):
    """The baseline with h(t) = exp(growth·t)/scale, known from Gompertz and from Cox and Lewis.

    Args:
        scale: One over the hazard of a new system.
        growth: The relative rise of the hazard in a unit of time. If it is negative, a system may
            never fail again.

    Example:
        >>> print(jrp.LogLinear(scale=100.0, growth=0.01).hazard(100.0).round(4))
        0.0272
    """

    scale: Float[Values, ""] = parameter(Constraint.positive(time_power=1), 1.0)
    growth: Float[Values, ""] = parameter(Constraint(time_power=-1), 0.0)

    _least_at_an_end: ClassVar[bool] = True

    @classmethod
    def from_rate(cls, rate: Values, growth: Values) -> Self:
        """Return the baseline with h(t) = rate·exp(growth·t).

        Args:
            rate, growth: The two numbers of that formula.
        """
        Constraint.positive().check("rate", rate)
        return cls(scale=1 / rate, growth=growth)

    def cumulative_hazard(self, age: _Reals) -> _Reals:
        return self.hazard_increment(jnp.zeros(()), jnp.maximum(age, 0.0))

    def log_hazard(self, age: _Reals) -> _Reals:
        return self.growth * age - jnp.log(self.scale)

    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        span = jnp.where(span == jnp.inf, _FOR_EVER, span)
        # Taken from the end where the hazard is highest, so that no factor overflows needlessly.
        rise = self.growth * span
        top = jnp.where(rise > 0, rise, 0.0)
        highest = jnp.exp(
            jnp.where(
                span == 0, jnp.minimum(self.log_hazard(age), 700.0), self.log_hazard(age) + top
            )
        )
        return highest * span * expm1_ratio(rise - 2 * top)

    def residual_life(self, age: _Reals, exposure: _Reals) -> _Reals:
        # The span at the present hazard, and by how much that hazard would change over it.
        log_steady = jnp.log(positive_or_one(exposure)) - self.log_hazard(age)
        steady = jnp.exp(jnp.minimum(log_steady, 600.0))
        change = self.growth * steady
        span = steady * log1p_ratio(jnp.where(change > -1, change, 0.0))
        return jnp.where(exposure <= 0, 0.0, jnp.where(change > -1, span, jnp.inf))

    def like(self, weibull: Weibull) -> Self:
        return self._like_at(weibull, weibull.scale)

    @float64
    def _like_at(self, weibull: Weibull, age: Values) -> Self:
        # Half the Weibull's relative rise there, since an exponential soon outgrows a power.
        rise = jnp.minimum(weibull.shape - 1, 20.0) / 2
        scale = age * expm1_ratio(rise) / weibull.cumulative_hazard(age)
        return self.with_params({"scale": scale, "growth": rise / age})

    def reading(self) -> str:
        if self.growth == 0:
            return "a growth of 0 means that the risk of failure does not change with age"
        change = "doubles (wear-out)" if self.growth > 0 else "halves (burn-in)"
        stretch = number(math.log(2) / abs(self.growth))
        return f"the risk of failure {change} with every {stretch} of age"

    def other_forms(self) -> dict[str, Values]:
        return {"rate": 1 / self.scale}
