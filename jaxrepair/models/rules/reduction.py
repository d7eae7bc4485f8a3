"""Arithmetic reduction of the age or of the intensity, with any memory (Doyen and Gaudoin)."""

import math
import numbers

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values
from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import Constraint, parameter
from jaxrepair.models.rules.kijima import KijimaI, MixedKijima
from jaxrepair.models.rules.rule import Occasion, Rule, State

# Narrow maxima lie where very little of the age is kept, so the scan is dense near 1.
_KEPT = (1, 0.97, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 6e-3, 2e-3, 5e-4, 1e-4, 0)
_EFFICIENCY = Constraint.interval(scan=tuple(1.0 - kept for kept in _KEPT))
# Every gap carries a state as long as the memory.
_LONGEST_MEMORY = 1000


def _as_memory(memory: float) -> float:
    if memory == math.inf:
        return math.inf
    if not (
        isinstance(memory, numbers.Real) and 1 <= memory <= _LONGEST_MEMORY and memory % 1 == 0
    ):
        raise ModelError(
            f"The memory is {memory!r}, but must be a whole number from 1 to {_LONGEST_MEMORY}, "
            "or inf for all gaps."
        )
    return int(memory)


class Reduction(Rule):
    """Takes the share `rho` off what each of the last `memory` gaps has added."""

    rho: Float[Values, ""] = parameter(_EFFICIENCY, 0.5)
    memory: float = eqx.field(static=True, default=1, converter=_as_memory)

    @property
    def _told_apart(self) -> int:
        """How many closed gaps must be kept apart from those before them."""
        return 0 if self.memory == math.inf else int(self.memory) - 1

    def _kept_of_older(self, entries: Values) -> Values:
        """The share that is kept of each closed gap, newest first."""
        if self._told_apart == 0:
            return 1 - self.rho if self.memory == math.inf else 1.0
        return 1 - self.rho * (np.arange(entries.size) < self._told_apart)

    def _removal(self, quantity: str) -> str:
        reach = {1: "since the previous one", math.inf: "since the system was new"}.get(
            self.memory, f"in the last {self.memory} gaps"
        )
        return f"removes {100 * self.rho:.3g}% of what is left of the {quantity} gained {reach}"


class AgeReduction(Reduction):
    """What ARA shares with the rules that are built on it."""

    def _equip(self, state: State, actions: int) -> State:
        return state.remembering(self._told_apart) if self._told_apart else state

    def _repair(self, state: State, occasion: Occasion) -> State:
        return state.discounted(1 - self.rho, self._kept_of_older(state.increments))

    def other_forms(self) -> dict[str, Values]:
        return {"q": 1 - self.rho}


class ARA(AgeReduction):
    """Multiplies the age gained in each of the last `memory` gaps by 1 - rho.

    A memory of 1 is Kijima I and one of `math.inf` is Kijima II, with q = 1 - rho.
    """

    def _equivalent_kijima(self) -> MixedKijima | None:
        return None if self._told_apart else MixedKijima(1 - self.rho, float(self.memory == 1))

    def reading(self) -> str:
        return self._removal("age")


class ARI(Reduction):
    """λ(t) = h(t) - rho·Σ (1 - rho)^j·h(T[N - j]), over the last `memory` actions.

    That is ARA with the rise of the hazard in each gap in place of the age gained, which is how
    it combines with other rules. Where the hazard falls λ can go negative, which is refused.
    """

    def _equip(self, state: State, actions: int) -> State:
        # The relief is the hazard at the last reduction, then minus what is left of each gap's
        # rise, newest first. The last entry holds all that is older.
        size = self._told_apart + 2
        if state.relief is not None and state.relief.size >= size:
            return state
        return state._replace(relief=jnp.zeros(size))

    def _repair(self, state: State, occasion: Occasion) -> State:
        log_hazard = occasion.baseline.log_hazard(state.virtual_age)
        # An infinite hazard at age zero has not risen, so there is nothing to take off.
        hazard = jnp.exp(jnp.where(log_hazard == jnp.inf, -jnp.inf, log_hazard))
        if state.speed is not None:
            hazard *= state.speed
        newest = (1 - self.rho) * (state.relief[0] - hazard)
        older = self._kept_of_older(state.relief[1:]) * state.relief[1:]
        relief = jnp.concatenate([jnp.stack([hazard, newest]), older[:-1]]).at[-1].add(older[-1])
        return state.discounted(1.0, 1.0)._replace(relief=relief)

    def reading(self) -> str:
        return self._removal("intensity")


class Rollback(Rule):
    """As good as after the previous action: the age gained since then is removed."""

    def _as_mixed_kijima(self) -> MixedKijima:
        return KijimaI(0.0)._as_mixed_kijima()

    def _repair(self, state: State, occasion: Occasion) -> State:
        return state.discounted(0.0, 1.0)

    def reading(self) -> str:
        return "returns the system to where it was just after the previous one"
