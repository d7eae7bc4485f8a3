"""What the gamma, lognormal and log-logistic baselines share."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrepair._precision import Values
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.numerics import log_power_at_zero, positive_or_one

_Reals = Float[Array, "..."]
# Below this ratio of span to age, Radau's two-point rule on h beats a difference of H.
_SHORT_SPAN = 1e-4


class TailBaseline(Baseline):
    """A baseline that finds H and ln h together, so that an increment needs only two ages."""

    _least_at_an_end: ClassVar[bool] = True

    @abc.abstractmethod
    def _tail(self, age: _Reals) -> tuple[_Reals, _Reals]:
        """H and ln h at positive ages."""

    @abc.abstractmethod
    def _log_hazard_at_zero(self) -> Values: ...

    def cumulative_hazard(self, age: _Reals) -> _Reals:
        return jnp.where(age <= 0, 0.0, self._tail(positive_or_one(age))[0])

    def log_hazard(self, age: _Reals) -> _Reals:
        return jnp.where(age <= 0, self._log_hazard_at_zero(), self._tail(positive_or_one(age))[1])

    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        short = span < _SHORT_SPAN * age
        # The later age is that of `log_hazard` in a likelihood, so it is computed once for both.
        ages = age + jnp.where(short, span / 3, 0.0), age + span
        spent, hazards = [], []
        for each in ages:
            cumulative, log_hazard = self._tail(positive_or_one(each))
            spent.append(jnp.where(each <= 0, 0.0, cumulative))
            hazards.append(jnp.exp(jnp.where(short, log_hazard, 0.0)))
        increment = jnp.where(short, span * (3 * hazards[0] + hazards[1]) / 4, spent[1] - spent[0])
        return jnp.where(span == jnp.inf, jnp.inf, increment + _nan_if_negative(age))


def _nan_if_negative(age: _Reals) -> _Reals:
    return jnp.where(age >= 0, 0.0, jnp.nan)


def power_at_zero(shape: Values, scale: Values) -> _Reals:
    """ln h(0) for a hazard that begins like (t/scale)^(shape - 1)/scale."""
    return log_power_at_zero(shape - 1) - jnp.log(scale)
