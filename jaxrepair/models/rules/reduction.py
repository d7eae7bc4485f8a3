"""Arithmetic reduction of the age or of the intensity, with any memory (Doyen and Gaudoin)."""

import math
import numbers

import equinox as eqx
from jaxtyping import Float

from jaxrepair._precision import Values
from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import Constraint, parameter
from jaxrepair.models.rules.kijima import KijimaCase, MixedKijima, mixed_kijima
from jaxrepair.models.rules.rule import Change, Kept, Rule

# Narrow maxima lie where very little of the age is kept, or under a long memory nearly all of it.
_KEPT = (
    1, 0.997, 0.99, 0.97, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 6e-3, 2e-3, 5e-4, 1e-4, 0
)  # fmt: skip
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

    @property
    def _kept(self) -> Kept:
        kept = 1 - self.rho
        return Kept(kept, kept if self.memory == math.inf else 1.0, kept, self._told_apart)

    def _removal(self, quantity: str) -> str:
        reach = {1: "since the previous one", math.inf: "since the system was new"}.get(
            self.memory, f"in the last {self.memory} gaps"
        )
        return f"removes {100 * self.rho:.3g}% of what is left of the {quantity} gained {reach}"


class AgeReduction(Reduction):
    """What ARA shares with the rules that are built on it."""

    def _change(self) -> Change:
        return Change(self._kept)

    def other_forms(self) -> dict[str, Values]:
        return {"q": 1 - self.rho}


class ARA(AgeReduction):
    """Arithmetic reduction of age: a repair that reaches back over a number of gaps.

    A memory of 1 is Kijima I and one of `math.inf` is Kijima II, with q = 1 - rho.

    Args:
        rho: The share that is removed of the age left from each of those gaps, from 0 to 1.
        memory: The number of gaps, from 1 to 1000, or `math.inf` for all.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.ARA(rho=0.5, memory=2))
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [40. 50. 50.]
    """

    def _equivalent_kijima(self) -> MixedKijima | None:
        return None if self._told_apart else mixed_kijima(1 - self.rho, float(self.memory == 1))

    def reading(self) -> str:
        return self._removal("age")


class ARI(Reduction):
    """Arithmetic reduction of intensity: a repair that lowers the intensity and leaves the age.

    It is `ARA` with the rise of the hazard in each gap in place of the age gained, which is how it
    combines with other rules. Where the hazard falls the intensity can turn negative, and that
    raises `ModelError`.

    Args:
        rho: The share that is removed of the rise left from each gap in the memory, from 0 to 1.
        memory: The number of gaps, from 1 to 1000, or `math.inf` for all.

    Example:
        The intensity just before a failure at time 80, and just after its repair:

        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.0), jrp.ARI(rho=0.75, memory=1))
        >>> print(model.intensity(jrp.Histories.from_times([80.0]), [80.0, 80.001]).round(3))
        [0.016 0.004]
    """

    def _change(self) -> Change:
        return Change(Kept(1.0, 1.0), rise=self._kept)

    def reading(self) -> str:
        return self._removal("intensity")


class Rollback(KijimaCase):
    """An action that removes all the age gained since the previous action.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Rollback(), initial_age=25.0)
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [25. 25. 25.]
    """

    def _as_mixed_kijima(self) -> MixedKijima:
        return mixed_kijima(0.0, 1.0)

    def reading(self) -> str:
        return "returns the system to where it was just after the previous one"
