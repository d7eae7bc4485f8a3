"""What a repair rule is: how an action changes the state that a system carries."""

import abc
from typing import TYPE_CHECKING, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrepair._precision import Values
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.numerics import positive_or_one
from jaxrepair.models.parameters import Component

if TYPE_CHECKING:
    from jaxrepair.models.rules.kijima import MixedKijima

_Scalar = Float[Array, ""]


class State(NamedTuple):
    """All that a system's past says about its future. What no rule needs is None.

    The intensity is speed·h(age + speed·elapsed) - sum(relief).

    Attributes:
        age: The virtual age just after the last action.
        elapsed: The time since that action.
        speed: How fast the virtual age grows.
        increments: `age` split by the gap that added it, newest first. The last entry holds all
            that is older, so an infinite memory needs no entries.
        relief: Terms taken off the intensity.
        repeats: For each action, how often it was done since the system was last new.
        repaired: Whether the last action was corrective.
        failures, exposure: The failures so far and the intensity integrated so far, which are
            what a system reveals about its frailty.
    """

    age: Values
    elapsed: Values
    speed: Values = None
    increments: Values = None
    relief: Values = None
    repeats: Values = None
    repaired: Values = None
    failures: Values = None
    exposure: Values = None

    @property
    def gained(self) -> Values:
        """The virtual age gained since the last action."""
        return self.elapsed if self.speed is None else self.speed * self.elapsed

    @property
    def virtual_age(self) -> Values:
        return self.age + self.gained

    def remembering(self, gaps: int) -> "State":
        """This new system's state, with room to tell its newest `gaps` increments apart."""
        if self.increments is not None and self.increments.size > gaps:
            return self
        return self._replace(increments=jnp.append(jnp.zeros(gaps), self.age))

    def discounted(self, newest: Values, older: Values) -> "State":
        """Close the running increment, and multiply it by `newest` and the others by `older`.

        `older` is one number, or one for each entry of `increments`.
        """
        if self.increments is None:
            return self._replace(age=older * self.age + newest * self.gained)
        kept = older * self.increments
        increments = jnp.concatenate([(newest * self.gained)[None], kept[:-1]]).at[-1].add(kept[-1])
        return self._replace(age=jnp.sum(increments), increments=increments)


class Occasion(NamedTuple):
    """What a rule may know about the action that it carries out, besides the state."""

    baseline: Baseline
    covariates: dict[str, _Scalar]
    repeat: _Scalar | None  # 1 the first time this action is done; None unless `repeats` is kept.


class Rule(Component):
    """The effect of one kind of action. For a rule of your own, start from `AgeRule`."""

    @abc.abstractmethod
    def _repair(self, state: State, occasion: Occasion) -> State:
        """The state just after the action, from the one just before. `elapsed` is reset for it."""

    def _equip(self, state: State, actions: int) -> State:
        """A new system's state, with the optional fields that this rule needs filled in."""
        return state

    def _for_action(self, label: str) -> Self:
        """This rule with any parameters that are given per action narrowed to one action's."""
        return self

    def _for_actions(self, labels: list[str]) -> Self:
        """This rule with parameters of its own for each action, if it is a rule that has such."""
        return self

    def _action_labels(self) -> list[str]:
        """The actions for which this rule has parameters of their own."""
        return []

    def _as_mixed_kijima(self) -> "MixedKijima | None":
        """The equal mixed Kijima rule, if any, so that the family shares one compiled program."""
        return None

    def _equivalent_kijima(self) -> "MixedKijima | None":
        """Like `as_mixed_kijima`, for theory rather than fits: it may compute with parameters."""
        return self._as_mixed_kijima()

    def _covariate_names(self) -> tuple[str, ...]:
        return ()

    def reading(self) -> str | None:
        """In plain words, what one action does, to follow 'each repair'."""
        return None

    def other_forms(self) -> dict[str, Values]:
        """The parameters in the other forms that are customary, by name."""
        return {}


class AgeRule(Rule):
    """A rule that only sets the virtual age. Declare its parameters and define `age_after`."""

    @abc.abstractmethod
    def age_after(self, age: _Scalar, gap: _Scalar) -> _Scalar:
        """The virtual age after the action, from that after the previous one and the gap since."""

    def _repair(self, state: State, occasion: Occasion) -> State:
        age = jnp.asarray(self.age_after(state.age, state.gained), float)
        # No hazard is defined at a negative age, but rounding may leave a zero just below.
        age = jnp.where(age >= 0, age, jnp.where(age > -1e-9 * state.virtual_age, 0.0, jnp.nan))
        if state.increments is None:
            return state._replace(age=age)
        share = age / positive_or_one(state.virtual_age)
        return state.discounted(share, share)
