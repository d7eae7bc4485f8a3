"""The Weibull baseline of a system that has some age when it is new."""

from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrepair._display import number
from jaxrepair._precision import Values
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.parameters import Constraint, map_parameters, parameter

_Reals = Float[Array, "..."]
_SHIFT = Constraint.nonnegative(time_power=1, scan=(0.0, 0.01, 0.3, 3.0))
_ANY_WEIBULL = Weibull()


class ShiftedWeibull(Baseline):
    """The baseline whose hazard at the age t is a Weibull's at t + shift.

    Args:
        scale, shape: Those of the Weibull.
        shift: The age that a new system seems to have. No repair removes it.

    Example:
        >>> print(jrp.ShiftedWeibull(100.0, 2.0, shift=50.0).hazard(0.0).round(4))
        0.01
    """

    scale: Float[Values, ""] = parameter(Constraint.positive(time_power=1), 1.0)
    shape: Float[Values, ""] = parameter(Constraint.positive(), 1.0)
    shift: Float[Values, ""] = parameter(_SHIFT, 0.0)

    _least_at_an_end: ClassVar[bool] = True

    @classmethod
    def from_rate(cls, rate: Values, shape: Values, shift: Values) -> Self:
        """Return the baseline with H(t) = rate·((t + shift)^shape - shift^shape).

        Args:
            rate, shape, shift: The three numbers of that formula.
        """
        return cls(Weibull.from_rate(rate, shape).scale, shape, shift)

    @property
    def _unshifted(self) -> Weibull:
        # Unchecked: these values were checked when this baseline was made.
        return map_parameters(_ANY_WEIBULL, lambda each: getattr(self, each.field))

    def cumulative_hazard(self, age: _Reals) -> _Reals:
        return self.hazard_increment(jnp.zeros(()), jnp.maximum(age, 0.0))

    def log_hazard(self, age: _Reals) -> _Reals:
        return self._unshifted.log_hazard(age + self.shift)

    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        return self._unshifted.hazard_increment(age + self.shift, span)

    def residual_life(self, age: _Reals, exposure: _Reals) -> _Reals:
        return self._unshifted.residual_life(age + self.shift, exposure)

    def like(self, weibull: Weibull) -> Self:
        return self._like_at(weibull, weibull.scale)

    def _like_at(self, weibull: Weibull, age: Values) -> Self:
        excess = weibull.hazard_increment(self.shift, age) / weibull.cumulative_hazard(age)
        scale = weibull.scale * excess ** (1 / weibull.shape)
        return self.with_params({"scale": scale, "shape": weibull.shape})

    def reading(self) -> str:
        return f"{self._unshifted.reading()}, and a new system acts as if aged {number(self.shift)}"

    def other_forms(self) -> dict[str, Values]:
        return self._unshifted.other_forms()
