"""What a maintenance policy is: when it next stops a system, and what is then done."""

import abc
import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.parameters import Component

# An action's label, or the odds of several.
Actions = str | Mapping[str, float]
Odds = tuple[tuple[str, float], ...]


def as_odds(actions: Actions | Odds) -> Odds:
    """Labels with probabilities that sum to one."""
    weights = {actions: 1.0} if isinstance(actions, str) else dict(actions)
    total = sum(weights.values())
    if not (0 < total < float("inf")) or min(weights.values()) < 0:
        raise ModelError(f"The odds of the actions are {weights}. Give weights that are positive.")
    return tuple((str(label), float(weight / total)) for label, weight in weights.items())


class Situation(NamedTuple):
    """What a policy may know about one system, just after an event or at the start.

    Attributes:
        state: Its `elapsed` is the time since the last action. Under a `VirtualAge` it has the
            `virtual_age`, and under your own dynamics your own state as `inner`.
        clock: The time now.
        last_stop: The time of the last planned stop by any policy; zero if there was none.
        uniform: A fresh draw from (0, 1).
    """

    dynamics: Dynamics
    state: Any
    covariates: Covariates
    clock: Float[Array, ""]
    last_stop: Float[Array, ""]
    uniform: Float[Array, ""]


class Policy(Component):
    """When planned maintenance is done, and the base class for a policy of your own.

    A subclass declares its values with `parameter` and defines `next_stop`. Where a call is given
    several policies the earliest stop wins, and of two at the same time the first in the list.

    Args:
        action: The label of what is done at a stop, which selects the model's rule. It may also be
            a dict with the odds of several labels.
        mode: Under `Modes`, the one mode that the stops act on, and whose state the policy sees.
            By default they act on the whole machine.

    Example:
        >>> class Doubling(jrp.policies.Policy):
        ...     def next_stop(self, situation):
        ...         return 2 * situation.last_stop + 10.0
        >>> never_fails = jrp.VirtualAge(jrp.Weibull(1e9, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.simulate(never_fails, events=3, policy=Doubling()).time)
        [10. 30. 70.]
    """

    _splits_arrays: ClassVar[bool] = False

    action: Odds = eqx.field(static=True, converter=as_odds, default="pm", kw_only=True)
    mode: str | None = eqx.field(static=True, default=None, kw_only=True)

    @abc.abstractmethod
    def next_stop(self, situation: Situation) -> Float[Array, ""]:
        """Return the time of the next stop if no failure comes first; infinite for none.

        It is asked at the start and after every event. A time in the past means at once.

        Args:
            situation: What is known of one system. Its `clock` is the time now, and `last_stop`
                is the time of the last planned stop, or zero. `state.elapsed` is the time since
                the last action. Under a `VirtualAge` there is `state.virtual_age`, and under
                dynamics of your own `state.inner` is your state. It also has the `covariates`,
                and a fresh random number between 0 and 1 as `uniform`.
        """

    @property
    def _choices(self) -> tuple[str, ...]:
        """The labels of the actions that `_choose` may put in place of the usual one."""
        return ()

    def _choose(self, before: Any, after: Any, failed: Bool[Array, ""]) -> Int[Array, ""]:
        """At a failure or at this policy's stop, a position in `_choices`; -1 for the usual action.

        `before` and `after` are the states on either side of the usual action.
        """
        raise NotImplementedError


Policies = Policy | Sequence[Policy] | None


class WhenItHappens(Policy):
    """The stops that are a mode of the model, which come when that mode would fail."""

    def next_stop(self, situation: Situation) -> Float[Array, ""]:
        draw = -jnp.log1p(-situation.uniform)
        wait = situation.dynamics.wait(situation.state, draw, situation.covariates)
        return situation.clock + wait


def as_policies(policy: Policies) -> tuple[Policy, ...]:
    policies = tuple(policy) if isinstance(policy, Sequence) else (policy,) if policy else ()
    if not all(isinstance(each, Policy) for each in policies):
        raise ModelError(f"{policy!r} is not a policy. Give one such as policies.Periodic(100).")
    return policies


def mode_of(policy: Policy) -> str | None:
    """A user's policy may have had a `mode` of its own, with another meaning, before this one."""
    owner = next(x for x in type(policy).__mro__ if "mode" in getattr(x, "__annotations__", ()))
    return policy.mode if owner is Policy else None


def policies_for(policy: Policies, mode: str) -> tuple[Policy, ...]:
    """Those that reach one mode, as policies for that mode's own model."""
    found = []
    for each in as_policies(policy):
        if (aim := mode_of(each)) is None:
            found.append(each)
        elif fold(aim) == fold(mode):
            found.append(copy.copy(each))
            object.__setattr__(found[-1], "mode", None)
    return tuple(found)
