"""What a baseline is: the hazard of a new system, and all that follows from it."""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.agreement import check_agreement
from jaxrepair.models.numerics import exponential_mean, positive_or_one, solve_increasing
from jaxrepair.models.parameters import Component

# `Weibull` derives from the class below, so this file cannot name it.
_Weibull = Any
_Reals = Float[Values, "..."]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Below this ratio of span to age, a difference of H loses more digits than quadrature of h does.
_SHORT_SPAN = 1e-3
_FROM_AN_AGE = ("hazard_increment", "residual_life", "residual_moment")


def _on_float64_arrays(method: Callable[..., Any]) -> Callable[..., Any]:
    @float64
    @functools.wraps(method)
    def wrapped(self: Any, *args: Values, **kwargs: Values) -> Values:
        age = args[0] if args else kwargs.get("age", 0.0)
        if method.__name__ in _FROM_AN_AGE and not is_traced(age) and np.any(np.less(age, 0)):
            raise ModelError("An age is negative, where no hazard is defined. Count from new.")
        # A NumPy array cannot be indexed by a traced position.
        self = jax.tree.map(lambda x: jnp.asarray(x) if np.ndim(x) and eqx.is_array(x) else x, self)
        named = {name: jnp.asarray(value, float) for name, value in kwargs.items()}
        return method(self, *(jnp.asarray(value, float) for value in args), **named)

    return wrapped


class Baseline(Component):
    """The hazard of a new system, and the base class for a baseline of your own.

    A subclass declares its parameters with `parameter` and defines `cumulative_hazard` for positive
    ages. Everything else has a default built on that, which a faster closed form may replace. The
    methods take numbers or arrays, and work on each element.

    Example:
        >>> class Quadratic(jrp.Baseline):
        ...     scale: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 1.0)
        ...
        ...     def cumulative_hazard(self, age):
        ...         return (age / self.scale) ** 2
        >>> print(Quadratic(100.0).hazard(50.0).round(4))
        0.01
    """

    # Whether `like(weibull)` is that very Weibull, so that the best Weibull is the best of these.
    _spans_weibull: ClassVar[bool] = False
    # Whether the hazard has no valley, so that over any span it is least at one of the ends.
    _least_at_an_end: ClassVar[bool] = False
    # Whether a user's class overrides a method that others, which fits call, do not go through.
    _may_disagree: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        overridable = ("cumulative_hazard", "log_hazard", "hazard_increment", "residual_life")
        for name in vars(cls).keys() & {*overridable, "residual_moment"}:
            setattr(cls, name, _on_float64_arrays(vars(cls)[name]))
        if cls.__module__.startswith(f"{__package__}."):
            return
        own = vars(cls).keys() & {*overridable, "hazard", "survival"}
        built_in = {base for base in cls.__mro__ if base.__module__.startswith(f"{__package__}.")}
        if own & {"hazard", "survival"} or (own and built_in != {Baseline}):
            cls._may_disagree, cls._spans_weibull, cls._least_at_an_end = True, False, False

    def __check_init__(self) -> None:
        if self._may_disagree and not is_traced(self):
            check_agreement(self)

    @abc.abstractmethod
    def cumulative_hazard(self, age: _Reals) -> _Reals:
        """Return H, the hazard integrated from new.

        Args:
            age: The age up to which it is integrated.
        """

    @_on_float64_arrays
    def log_hazard(self, age: _Reals) -> _Reals:
        """Return the logarithm of the hazard. An override must have finite derivatives at zero.

        Args:
            age: The age.
        """

        def log_slope(baseline: Baseline, age: _Reals) -> _Reals:
            return jnp.log(jax.jvp(baseline.cumulative_hazard, (age,), (jnp.ones_like(age),))[1])

        frozen = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if eqx.is_array(x) else x, self)
        at_zero = log_slope(frozen, jnp.zeros(()))
        return jnp.where(age > 0, log_slope(self, positive_or_one(age)), at_zero)

    @_on_float64_arrays
    def hazard(self, age: _Reals) -> _Reals:
        """Return the hazard, which is the rate of failure of a system of some age.

        Args:
            age: The age.
        """
        return jnp.exp(self.log_hazard(age))

    @_on_float64_arrays
    def survival(self, age: _Reals) -> _Reals:
        """Return the probability that a new system reaches some age without failing.

        Args:
            age: The age.
        """
        return jnp.exp(-self.hazard_increment(jnp.zeros(()), jnp.maximum(age, 0.0)))

    @_on_float64_arrays
    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        """Return H(age + span) - H(age), in a form that stays exact where the age dwarfs the span.

        Args:
            age: The age at the start of the span.
            span: The length of the span.
        """

        def from_new(until: _Reals) -> _Reals:
            return jnp.where(until > 0, self.cumulative_hazard(positive_or_one(until)), 0.0)

        age, span = jnp.broadcast_arrays(age, span)
        short = span < _SHORT_SPAN * age
        start = positive_or_one(age + span) - jnp.where(short, span, 0.0)
        offsets = jnp.where(short, span, 0.0)[..., None] * (_NODES + 1) / 2
        mean_hazard = jnp.sum(self.hazard(start[..., None] + offsets) * _WEIGHTS / 2, axis=-1)
        return jnp.where(short, span * mean_hazard, from_new(age + span) - from_new(age))

    @_on_float64_arrays
    def residual_life(self, age: _Reals, exposure: _Reals) -> _Reals:
        """Return the span after which `hazard_increment` reaches a value, or infinity if never.

        Args:
            age: The age at the start of the span.
            exposure: The value to reach. If it is drawn from the unit exponential distribution,
                the result is a draw of the time to failure from `age`.
        """
        age, exposure = jnp.broadcast_arrays(age, exposure)
        return solve_increasing(
            lambda span: self.hazard_increment(age, span),
            lambda span: self.hazard(age + span),
            exposure,
        )

    @_on_float64_arrays
    def residual_moment(self, age: _Reals, order: _Reals) -> _Reals:
        """Return a moment of the time to failure from some age.

        Args:
            age: The age from which the time is counted.
            order: The power, which is 1 for the mean. It need not be whole.
        """
        age, order = jnp.broadcast_arrays(age, order)
        return exponential_mean(lambda draw: self.residual_life(age, draw) ** order, age.ndim)

    def like(self, weibull: _Weibull) -> Self:
        """Return a member of this family that resembles a Weibull, for a fit to start from.

        By default the baseline is returned as it is. An override must be traceable.

        Args:
            weibull: The `Weibull` that suits the data best.
        """
        return self

    def _like_at(self, weibull: _Weibull, age: Values) -> Self:
        """`like`, for a family that needs to be told the typical virtual age at a failure."""
        return self.like(weibull)

    def _always_spikes(self) -> bool:
        """Whether every likelihood is unbounded, so that a fit seeks a regular maximum."""
        return False

    def power_law(self) -> _Weibull | None:
        """Return the `Weibull` that equals this baseline, or None if there is none."""
        return None

    def reading(self) -> str | None:
        """Return a phrase for a fit's summary on what this hazard says about wear, or None."""
        return None

    def other_forms(self) -> dict[str, Values]:
        """Return the parameters in their other customary forms, by name, for a fit's summary."""
        return {}
