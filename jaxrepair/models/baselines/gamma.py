"""The gamma baseline, with an incomplete gamma function that can be differentiated twice."""

import functools
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from jaxrepair._display import number
from jaxrepair._precision import Values, namespace
from jaxrepair.models.baselines.tails import TailBaseline, power_at_zero
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.logarithms import log, log1p
from jaxrepair.models.parameters import Constraint, parameter

_Reals = Float[Array, "..."]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(28)
# The integrand is cut off where it has fallen by this many e-folds.
_DEPTH = 36.0
# Terms of the lower function's series that are summed before the rest is integrated. They steepen
# the integrand, which for a small shape would have two very different widths.
_TERMS = 5


class Gamma(TailBaseline):
    """The baseline of lifetimes with a density proportional to t^(shape - 1)·exp(-t/scale).

    Args:
        scale: The hazard levels off at one over this. The mean life is scale·shape.
        shape: The hazard rises to that level if this is above 1, and falls to it if it is below 1.

    Example:
        >>> print(jrp.Gamma(scale=50.0, shape=2.0).other_forms()["mean"])
        100.0
    """

    scale: Float[Values, ""] = parameter(Constraint.positive(time_power=1), 1.0)
    shape: Float[Values, ""] = parameter(Constraint.positive(), 1.0)

    def _tail(self, age: _Reals) -> tuple[_Reals, _Reals]:
        # JAX's gammaincc has no second derivative in the shape, and underflows past x = 720.
        shape, x = self.shape, age / self.scale
        log_x, upper = log(x), x > shape + 1
        integral = _integral(jnp.where(upper, shape, shape + _TERMS), x, upper)
        log_front = shape * log_x - x - gammaln(shape)

        near, series = jnp.where(upper, 0.0, x), integral
        for term in reversed(range(_TERMS)):
            series = (1 + near * series) / (shape + term)
        lower = -log1p(-jnp.where(upper, 0.0, jnp.exp(log_front) * series))

        spent = jnp.where(upper, -log_front - log(integral), lower)
        log_hazard = jnp.where(upper, -log(x * integral), log_front - log_x + lower)
        return spent, log_hazard - jnp.log(self.scale)

    def _log_hazard_at_zero(self) -> _Reals:
        return power_at_zero(self.shape, self.scale)

    def like(self, weibull: Weibull) -> Self:
        # About the same coefficient of variation, and the same 63% point.
        shape = weibull.shape**1.85
        scale = weibull.scale / shape * namespace(shape).maximum(1.0, 1 / weibull.shape)
        return self.with_params({"scale": scale, "shape": shape})

    def reading(self) -> str:
        if self.shape == 1:
            return "a shape of 1 means that the risk of failure does not change with age"
        trend = "rises with age (wear-out)" if self.shape > 1 else "falls with age (burn-in)"
        return (
            f"a shape of {self.shape:.3g} means that the risk of failure {trend}, levelling off "
            f"at one failure every {number(self.scale)}"
        )

    def other_forms(self) -> dict[str, Values]:
        return {"rate": 1 / self.scale, "mean": self.scale * self.shape}


def _integral(shape: _Reals, x: _Reals, upper: Bool[Array, "..."]) -> _Reals:
    """The upper or lower incomplete gamma function, over x^shape·exp(-x).

    With t = x·exp(s) either is the integral of exp(shape·s - x·expm1(s)) from s = 0 outwards. On
    the side away from the mode that integrand only falls, so one Gauss rule serves all shapes.
    """
    return _moment(0, 0, shape, x, _reach(*jax.lax.stop_gradient((shape, x)), upper))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _moment(of_s: int, of_growth: int, shape: _Reals, x: _Reals, reach: _Reals) -> _Reals:
    """The integral with the factor s^of_s·expm1(s)^of_growth.

    Its derivatives are more such integrals, so the nodes are visited once however many
    directions a Hessian has.
    """
    s = reach[..., None] * (_NODES + 1) / 2
    growth = jnp.expm1(s)
    values = jnp.exp(shape[..., None] * s - x[..., None] * growth) * s**of_s * growth**of_growth
    return jnp.abs(reach) * (values @ (_WEIGHTS / 2))


@_moment.defjvp
def _moment_slopes(of_s: int, of_growth: int, at: tuple, changes: tuple) -> tuple[_Reals, _Reals]:
    in_shape, in_x = _moment(of_s + 1, of_growth, *at), -_moment(of_s, of_growth + 1, *at)
    return _moment(of_s, of_growth, *at), in_shape * changes[0] + in_x * changes[1]


def _reach(shape: _Reals, x: _Reals, upper: Bool[Array, "..."]) -> _Reals:
    """An s a little past the cut-off, from e^s - 1 - s >= s²/2 above and >= s²/(2 - s) below."""
    gap = jnp.abs(x - shape)
    above = 2 * _DEPTH / (gap + jnp.hypot(gap, jnp.sqrt(2 * _DEPTH * x)))
    above = log1p((_DEPTH + shape * above) / x)
    linear = gap - _DEPTH / 2
    below = 2 * _DEPTH / (linear + jnp.hypot(linear, jnp.sqrt(2 * _DEPTH * shape)))
    return jnp.where(upper, above, -below)
