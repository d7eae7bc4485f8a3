"""Baselines made of two others. The parameters of the parts carry the labels 1 and 2."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrepair._precision import Values, namespace
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.parameters import Constraint, parameter, part

_Reals = Float[Array, "..."]
_WEIGHT = Constraint(lower=0.0, upper=1.0, scan=(0.1, 0.3, 0.5, 0.7, 0.9))


class _Pair(Baseline):
    first: Baseline = part("1")
    second: Baseline = part("2")

    def _always_spikes(self) -> bool:
        # A part with a scale alone cannot narrow onto one failure.
        return len(self.params.keys() - {"scale[1]", "scale[2]", "weight"}) > 0

    def __check_init__(self) -> None:
        for each in (self.first, self.second):
            if not isinstance(each, Baseline):
                raise ModelError(f"{each!r} is not a baseline. Give two such as Weibull().")

    def cumulative_hazard(self, age: _Reals) -> _Reals:
        return self.hazard_increment(jnp.zeros(()), jnp.maximum(age, 0.0))

    def like(self, weibull: Weibull) -> Self:
        return self._like_at(weibull, weibull.scale)

    def _with_parts_like(self, first: Weibull, second: Weibull, age: Values) -> Self:
        parts = self.first._like_at(first, age), self.second._like_at(second, age)
        return eqx.tree_at(lambda pair: (pair.first, pair.second), self, parts)

    def _readings(self) -> str:
        parts = (("first", self.first.reading()), ("second", self.second.reading()))
        return "".join(f"; in the {which}, {reading}" for which, reading in parts if reading)

    def other_forms(self) -> dict[str, Values]:
        return {
            f"{name}[{label}]": value
            for label, each in (("1", self.first), ("2", self.second))
            for name, value in each.other_forms().items()
        }


class HazardSum(_Pair):
    """The sum of two hazards, as of two competing causes of failure.

    A falling and a rising hazard together make a bathtub curve.

    Args:
        first, second: Any two baselines. Their parameters carry the labels 1 and 2.

    Example:
        >>> bathtub = jrp.HazardSum(jrp.Weibull(200.0, 0.6), jrp.Weibull(100.0, 4.0))
        >>> list(bathtub.params)
        ['scale[1]', 'shape[1]', 'scale[2]', 'shape[2]']
    """

    def log_hazard(self, age: _Reals) -> _Reals:
        return _log_sum(self.first.log_hazard(age), self.second.log_hazard(age))

    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        return self.first.hazard_increment(age, span) + self.second.hazard_increment(age, span)

    def _like_at(self, weibull: Weibull, age: Values) -> Self:
        xp, spent = namespace(weibull, age), weibull.cumulative_hazard(age)
        early, late = xp.minimum(0.7 * weibull.shape, 0.8), xp.maximum(1.5 * weibull.shape, 2.0)
        # The late cause starts as the lesser, since its hazard grows fast beyond the typical age.
        first = Weibull(age / (0.7 * spent) ** (1 / early), early)
        second = Weibull(age / (0.3 * spent) ** (1 / late), late)
        return self._with_parts_like(first, second, age)

    def reading(self) -> str:
        return f"two causes of failure compete{self._readings()}"


class Mixture(_Pair):
    """The baseline of lifetimes of two kinds, with the survival weight·S₁ + (1 - weight)·S₂.

    Only the hazard is borrowed from the mixture. A system does not keep a kind through its
    repairs; for a lasting difference between systems, use a `GammaFrailty`.

    Args:
        first, second: Any two baselines. Their parameters carry the labels 1 and 2.
        weight: The share of lifetimes that are of the first kind.

    Example:
        >>> some_weak = jrp.Mixture(jrp.Weibull(10.0, 2.0), jrp.Weibull(1000.0, 3.0), weight=0.2)
        >>> print(some_weak.survival(100.0).round(2))
        0.8
    """

    weight: Float[Values, ""] = parameter(_WEIGHT, 0.5)

    def _log_shares(self, age: _Reals) -> tuple[_Reals, _Reals]:
        """The logarithms of the shares of the two kinds among those that survive to `age`."""
        first, second = (each.hazard_increment(0.0, age) for each in (self.first, self.second))
        log_odds = jnp.log(self.weight) - jnp.log1p(-self.weight) + (second - first)
        return jax.nn.log_sigmoid(log_odds), jax.nn.log_sigmoid(-log_odds)

    def log_hazard(self, age: _Reals) -> _Reals:
        first, second = self._log_shares(age)
        return _log_sum(first + self.first.log_hazard(age), second + self.second.log_hazard(age))

    def hazard_increment(self, age: _Reals, span: _Reals) -> _Reals:
        shares = self._log_shares(age)
        spent = self.first.hazard_increment(age, span), self.second.hazard_increment(age, span)
        failing = -sum(jnp.exp(s) * jnp.expm1(-x) for s, x in zip(shares, spent, strict=True))
        few = failing < 0.5
        log_surviving = _log_sum(shares[0] - spent[0], shares[1] - spent[1])
        return -jnp.where(few, jnp.log1p(-jnp.where(few, failing, 0.0)), log_surviving)

    def _like_at(self, weibull: Weibull, age: Values) -> Self:
        xp = namespace(self, weibull, age)
        # Each part takes its share of the Weibull's lifetimes, so that a scan of the weight tries
        # several ways to split them. Narrower parts are safe only where few lifetimes are spent.
        shape = weibull.shape * (1 + 0.5 / xp.maximum(weibull.cumulative_hazard(age), 1.0))
        first, second = (
            Weibull(weibull.scale * (-xp.log1p(-share)) ** (1 / weibull.shape), shape)
            for share in (0.6 * self.weight, 0.6 + 0.4 * self.weight)
        )
        return self._with_parts_like(first, second, age)

    def reading(self) -> str:
        return f"lifetimes are of two kinds, {self.weight:.0%} of the first{self._readings()}"


def _log_sum(first: _Reals, second: _Reals) -> _Reals:
    """`logaddexp`, with finite derivatives where a term is infinite, as at age zero."""
    top = jax.lax.stop_gradient(jnp.maximum(first, second))
    edge = jnp.isinf(top)
    total = sum(jnp.exp(jnp.where(edge, 0.0, term - top)) for term in (first, second))
    return top + jnp.log(total)
