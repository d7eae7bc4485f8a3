"""What a maintenance policy is: when it next stops a system, and what is then done."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Float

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
    """A rule for when to do planned maintenance. Where several apply, the earliest stop wins."""

    _splits_arrays: ClassVar[bool] = False

    action: Odds = eqx.field(static=True, converter=as_odds, default="pm", kw_only=True)

    @abc.abstractmethod
    def next_stop(self, situation: Situation) -> Float[Array, ""]:
        """The time of the next stop if no failure comes first; infinite for none."""
