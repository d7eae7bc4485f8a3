"""What a repair rule is: how an action changes a system's age."""

import abc
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

from jaxtyping import Array, ArrayLike, Float

from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import Component

_Scalar = Float[Array, ""]


class Kept(NamedTuple):
    """The shares that an action leaves of what each gap has added.

    Attributes:
        newest: Of the gap that the action ends.
        recent: Of the `reach` gaps before that one.
        older: Of all gaps before those.
    """

    newest: ArrayLike
    older: ArrayLike
    recent: ArrayLike = 1.0
    reach: int = 0


class Change(NamedTuple):
    """What a built-in rule does. It is affine in the state, which is what makes fits quick.

    Attributes:
        rise: For a reduction of intensity, what is kept of the hazard's rise.
        forgets_rise: Whether earlier reductions of intensity end here.
        speedup: The factor on the speed of ageing.
        pace: The power of `speedup` at the k-th such action, if that is not always 1.
        renews: Whether all that any rule has done is undone.
    """

    age: Kept
    rise: Kept | None = None
    forgets_rise: bool = False
    speedup: ArrayLike | None = None
    pace: Callable[[Array], Array] | None = None
    renews: bool = False


class Rule(Component):
    """What one kind of action does to a system, and the base class for a rule with a state.

    A subclass declares its parameters with `parameter` and defines `after_action`. A rule that
    needs neither a state nor covariates is shorter as an `AgeRule`.

    Attributes:
        covariate_names: The covariates that `after_action` reads.

    Example:
        The first repair leaves a half of the age, the second two thirds, and so on.

        >>> class Fading(jrp.Rule):
        ...     def initial_state(self):
        ...         return 1.0
        ...
        ...     def after_action(self, age, gap, state, covariates):
        ...         return (age + gap) * state / (state + 1), state + 1
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), Fading())
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 130.0])))
        [40. 60.]
    """

    covariate_names: ClassVar[tuple[str, ...]] = ()

    def __check_init__(self) -> None:
        own = [x for x in ("after_action", "age_after") if hasattr(self, x)]
        own = [x for x in own if getattr(type(self), x, None) is not getattr(Rule, x, None)]
        if own and not self._is_own():
            raise ModelError(
                f"{type(self).__name__} defines {own[0]}, which fits would ignore in a subclass "
                "of a built-in rule. Derive it from jaxrepair.Rule or jaxrepair.AgeRule."
            )

    def initial_state(self) -> Any:
        """Return this rule's own state in a new system, which is any pytree of numbers.

        All the actions that follow the rule share the state, and a `Perfect` action restores it.
        """
        return None

    def after_action(
        self, age: _Scalar, gap: _Scalar, state: Any, covariates: Mapping[str, _Scalar]
    ) -> tuple[_Scalar, Any]:
        """Return the virtual age and this rule's own state, just after the action.

        Only rules of your own define this. For a built-in rule, use a model's `effective_ages`.

        Args:
            age: The virtual age just after the previous action.
            gap: The age gained since then.
            state: The rule's own state before the action.
            covariates: The present value of each of `covariate_names`.
        """
        raise ModelError(
            f"{type(self).__name__} has no after_action. A rule of your own must define it; to "
            "see what a built-in rule does, use a model's effective_ages."
        )

    def reading(self) -> str | None:
        """Return a phrase that follows "each repair" in a fit's summary, or None."""
        return None

    def other_forms(self) -> dict[str, Any]:
        """Return the parameters in their other customary forms, by name, for a fit's summary."""
        return {}

    def _change(self) -> Change | None:
        """What a built-in rule does; None for a user's own."""
        return None

    def _is_own(self) -> bool:
        return type(self)._change is Rule._change

    def _given(self, covariates: Mapping[str, Array]) -> "Rule":
        """This rule for a system with these covariates, which may have an axis of rows."""
        return self

    def _for_action(self, label: str) -> Self:
        """This rule with any parameters that are given per action narrowed to one action's."""
        return self

    def _for_actions(self, labels: list[str]) -> Self:
        """This rule with parameters of its own for each action, if it is a rule that has such."""
        return self

    def _action_labels(self) -> list[str]:
        """The actions for which this rule has parameters of their own."""
        return []

    def _as_mixed_kijima(self) -> Any:
        """The equal `MixedKijima`, if any, so that the family shares one compiled program."""
        return None

    def _equivalent_kijima(self) -> Any:
        """Like `_as_mixed_kijima`, for theory rather than fits: it may compute with parameters."""
        return self._as_mixed_kijima()


class AgeRule(Rule):
    """The base class for a rule of your own that only sets the virtual age.

    A subclass declares its parameters with `parameter` and defines `age_after`.

    Attributes:
        covariate_names: Empty. A rule that reads covariates derives from `Rule`.

    Example:
        >>> class Halving(jrp.AgeRule):
        ...     def age_after(self, age, gap):
        ...         return (age + gap) / 2
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), Halving())
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [40. 50. 40.]
    """

    @abc.abstractmethod
    def age_after(self, age: _Scalar, gap: _Scalar) -> _Scalar:
        """Return the virtual age just after the action, which must not be negative.

        Args:
            age: The virtual age just after the previous action.
            gap: The age gained since then.
        """

    def after_action(
        self, age: _Scalar, gap: _Scalar, state: Any, covariates: Mapping[str, _Scalar]
    ) -> tuple[_Scalar, Any]:
        return self.age_after(age, gap), state
