"""The Weibull, or power-law, baseline."""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxrepair._precision import Values, namespace
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.logarithms import log, log1p
from jaxrepair.models.numerics import log_power_at_zero, positive_or_one, total
from jaxrepair.models.parameters import Constraint, parameter

_Reals = Float[Values, "..."]
_MOST_SHAPE_STEPS = 10


class Weibull(Baseline):
    """The Weibull, or power-law, baseline, with H(t) = (t/scale)^shape.

    Args:
        scale: The age by which 63% of new systems have failed.
        shape: The hazard rises with age if this is above 1, and falls if it is below 1.

    Example:
        >>> print(jrp.Weibull(scale=100.0, shape=2.0).survival(100.0).round(3))
        0.368
    """

    scale: Float[Values, ""] = parameter(Constraint.positive(time_power=1), 1.0)
    shape: Float[Values, ""] = parameter(Constraint.positive(), 1.0)

    _spans_weibull: ClassVar[bool] = True
    _least_at_an_end: ClassVar[bool] = True

    @classmethod
    def from_rate(cls, rate: Values, shape: Values) -> Self:
        """Return the Weibull with H(t) = rate·t^shape.

        Args:
            rate, shape: The two numbers of that formula.
        """
        Constraint.positive().check("rate", rate)
        Constraint.positive().check("shape", shape)
        xp = namespace(rate, shape)
        return cls(scale=xp.asarray(rate, float) ** (-1 / xp.asarray(shape, float)), shape=shape)

    @property
    def rate(self) -> Float[Values, ""]:
        """The factor in H(t) = rate·t^shape. It depends on the unit of time."""
        return self.scale**-self.shape

    def _log_ratio(self, age: _Reals) -> _Reals:
        return log(positive_or_one(age)) - jnp.log(self.scale)

    def cumulative_hazard(self, age: _Reals) -> _Reals:
        return jnp.where(age <= 0, 0.0, jnp.exp(self.shape * self._log_ratio(age)))

    def log_hazard(self, age: _Reals) -> _Reals:
        at_zero = log_power_at_zero(self.shape - 1)
        power = jnp.where(age <= 0, at_zero, (self.shape - 1) * self._log_ratio(age))
        return jnp.log(self.shape) - jnp.log(self.scale) + power

    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        share = -jnp.expm1(-self.shape * log1p(span / positive_or_one(age)))
        return self.cumulative_hazard(age + span) * jnp.where(age > 0, share, 1.0)

    def residual_life(self, age: _Reals, exposure: _Reals) -> _Reals:
        log_exposure = log(positive_or_one(exposure))
        log_ratio = log_exposure - self.shape * self._log_ratio(age)  # ln(E/H(age))
        # Where H(age) is nothing beside the exposure, the system is as new. The two cases share
        # one exponential, since such functions are most of what a simulation costs.
        new = (age <= 0) | (log_ratio > 200)
        power = jnp.exp(jnp.where(new, log_exposure / self.shape, log_ratio))
        aged = age * jnp.expm1(log1p(jnp.where(new, 0.0, power)) / self.shape)
        return jnp.where(exposure <= 0, 0.0, jnp.where(new, self.scale * power - age, aged))

    def like(self, weibull: "Weibull") -> Self:
        return self.with_params(weibull.params)

    def power_law(self) -> "Weibull":
        return self

    def reading(self) -> str:
        if self.shape == 1:
            return "a shape of 1 means that the risk of failure does not change with age"
        trend = "rises with age (wear-out)" if self.shape > 1 else "falls with age (burn-in)"
        return f"a shape of {self.shape:.3g} means that the risk of failure {trend}"

    def other_forms(self) -> dict[str, Values]:
        return {"rate": self.rate}


def best_weibull(
    age: Float[Array, " rows"],
    span: Float[Array, " rows"],
    failures: Float[Array, " rows"],
    at_risk: Bool[Array, " rows"],
    guess: Float[Array, ""],
) -> tuple[Weibull, Float[Array, ""]]:
    """Nearly the best Weibull for gaps whose starting ages are known, and its log-likelihood.

    The scale has a closed form, and the logarithms are taken once for all steps on the shape,
    which is what makes a dense scan of the repair parameters cheap. `guess` is a shape to start
    from, or NaN.
    """
    at_risk = at_risk & (age + span > 0)
    log_end = log(positive_or_one(age + span))
    top = jnp.max(jnp.where(at_risk, log_end, -jnp.inf))
    log_end = jnp.where(at_risk, log_end - top, 0.0)
    # ln(end/age). From new it is infinite, and any large number serves.
    growth = jnp.where(age > 0, log1p(span / positive_or_one(age)), 1e6) * at_risk
    count = jnp.maximum(total(failures), 1.0)
    mean_log = total(failures * log_end) / count

    # Few kernels make this loop quick, hence one array to carry and one product for three sums.
    def unsettled(carry: _Reals) -> Array:
        # The profile is extrapolated to second order, so its error is cubic in the last step.
        return (carry[3] < _MOST_SHAPE_STEPS) & (count * jnp.abs(carry[4]) ** 3 > 0.01)

    def step(carry: _Reals) -> _Reals:
        shape = carry[0]
        power, share = jnp.exp(shape * log_end), -jnp.expm1(-shape * growth)
        sums = total(power * (of_share * share + of_rest * (1 - share)))
        inverse, per_spent = 1 / shape, 1 / sums[0]
        first, second = sums[1] * per_spent, sums[2] * per_spent
        # The profile, per failure, is concave in the shape.
        slope = inverse + mean_log - first
        curvature = jnp.maximum(inverse**2 + second - first**2, 1e-6 * inverse**2)
        change = jnp.clip(slope / curvature, -0.75 * shape, 4 * shape)
        log_total = jnp.log(sums[0]) + change * (first + change * (second - first**2) / 2)
        gain = change * (slope - change * curvature / 2)
        profile = jnp.log(shape * per_spent) + (shape - 1) * mean_log + gain
        return _vector(shape + change, log_total, profile, carry[3] + 1, change * inverse)

    # The exposure and its two derivatives in the shape are linear in `share`.
    of_share = _vector(jnp.ones_like(log_end), log_end, log_end**2)
    of_rest = _vector(jnp.zeros_like(log_end), growth, (2 * log_end - growth) * growth)
    guess = jnp.clip(jnp.where(guess > 0, guess, 1.5 / positive_or_one(-mean_log)), 0.05, 50.0)
    start = _vector(guess, guess, guess, 0.0, 1.0)
    shape, log_total, profile, _, _ = jax.lax.while_loop(unsettled, step, start)
    scale = jnp.exp(top + (log_total - jnp.log(count)) / shape)
    return Weibull(scale, shape), count * (profile + jnp.log(count) - top - 1)


def _vector(*parts: ArrayLike) -> _Reals:
    """`jnp.stack`, as choices that XLA can fuse with what makes the parts."""
    place = jnp.arange(len(parts)).reshape((-1,) + (1,) * jnp.ndim(parts[0]))
    stacked = jnp.asarray(parts[0])
    for index, part in enumerate(parts[1:], 1):
        stacked = jnp.where(place == index, part, stacked)
    return stacked
