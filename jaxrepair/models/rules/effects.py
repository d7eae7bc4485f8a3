"""Covariates that act on how well a repair works."""

from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxrepair._precision import Values
from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import (
    Constraint,
    Parameter,
    map_parameters,
    parameter,
    parameters_of,
)
from jaxrepair.models.rules.rule import Rule

# The fields that hold a rule's efficiency, and whether they rise or fall with it.
_DIRECTIONS = {"rho": 1, "q": -1}
_LARGEST_SHIFT = 100.0


class RepairEffects(Rule):
    """A rule whose efficiency depends on covariates: logit(rho) gains the sum of effect·z.

    A q of 0, or of 1 and above, has no logit and is left as it is.

    Args:
        rule: A rule with a parameter `rho`, or with `q` = 1 - rho. Its value is the one that holds
            where all the covariates are zero.
        effects: The coefficient of each covariate, by name. A positive one means that a larger
            value goes with a more thorough repair.

    Example:
        >>> rule = jrp.RepairEffects(jrp.KijimaII(0.5), {"crew": 0.3})
        >>> list(rule.params)
        ['q', 'repair_effect[crew]']
    """

    rule: Rule
    effects: dict[str, Values] = parameter(Constraint(per_covariate=True), name="repair_effect")

    def __init__(self, rule: Rule, effects: Mapping[str, Values]) -> None:
        if not isinstance(rule, Rule) or not any(
            each.field in _DIRECTIONS for each in parameters_of(rule)
        ):
            raise ModelError(
                f"{rule!r} has no efficiency, rho or q, for covariates to act on. Use a rule "
                "such as kijima1, kijima2, ara:M or ari:M."
            )
        self.rule, self.effects = rule, dict(effects)

    @property
    def covariate_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.effects, *self.rule.covariate_names)

    def initial_state(self) -> Any:
        return self.rule.initial_state()

    def _is_own(self) -> bool:
        return self.rule._is_own()

    def _given(self, covariates: Mapping[str, Array]) -> Rule:
        shift = sum(b * covariates[name] for name, b in self.effects.items())
        shift = jnp.clip(shift, -_LARGEST_SHIFT, _LARGEST_SHIFT)

        def shifted(each: Parameter) -> Values:
            if each.field not in _DIRECTIONS:
                return each.value
            # In odds rather than logits, so that it is smooth at 0 and 1, where fits often end.
            factor = jnp.where(each.value > 1, 1.0, jnp.exp(_DIRECTIONS[each.field] * shift))
            return each.value * factor / (1 - each.value + each.value * factor)

        return map_parameters(self.rule, shifted)._given(covariates)

    def _around(self, rule: Rule) -> Self:
        return eqx.tree_at(lambda wrapper: wrapper.rule, self, rule)

    def _for_action(self, label: str) -> Self:
        return self._around(self.rule._for_action(label))

    def _for_actions(self, labels: list[str]) -> Self:
        return self._around(self.rule._for_actions(labels))

    def _action_labels(self) -> list[str]:
        return self.rule._action_labels()

    def reading(self) -> str | None:
        reading = self.rule.reading()
        return reading and f"{reading}, where the covariates are zero"

    def other_forms(self) -> dict[str, Values]:
        return self.rule.other_forms()
