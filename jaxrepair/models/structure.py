"""What kind of process a model is: the one place that answers, so that nobody looks inside."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
from jaxtyping import ArrayLike

from jaxrepair.data.labels import PM_WORDS, fold
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.modes.events import PLANNED, RETIRED
from jaxrepair.models.parameters import CORRECTIVE
from jaxrepair.models.rules.by_action import find_rule
from jaxrepair.models.rules.rule import Rule


@dataclasses.dataclass(frozen=True)
class Unknown:
    """Stands for a parameter that varies. It equals no number, so no shortcut rests on it."""

    name: str

    def __rsub__(self, number: float) -> "Unknown":
        return Unknown(f"{number} - {self.name}")


class Kijima(NamedTuple):
    """A rule of Kijima's family, as the mix v' = (theta + (1 - theta)·q)·v + q·x."""

    q: ArrayLike
    theta: ArrayLike


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """`Process.structure` makes one. Its questions take actions as labels, with their kinds.

    Attributes:
        baselines: By the suffix of their parameters' names: "" from new, and "[cm]" after a
            corrective action if that has its own. Empty for a user's dynamics.
        general_rules: `rules`, with `Unknown` for each parameter that varies.
        parts: For a model with modes, the structure of each. The whole then has no baseline.
    """

    baselines: dict[str, Baseline]
    rules: dict[str, Rule]
    general_rules: dict[str, Rule]
    pm_as_corrective: bool
    effects: dict[str, ArrayLike]
    covariate_names: tuple[str, ...]
    frailty_variance: ArrayLike | None
    initial_age: ArrayLike
    parts: dict[str, "Structure"] = dataclasses.field(default_factory=dict)

    @property
    def has_age(self) -> bool:
        """False for a user's dynamics, of which nothing is known but the interface."""
        return bool(self.baselines)

    @property
    def has_frailty(self) -> bool:
        return self.frailty_variance is not None

    @property
    def switches(self) -> bool:
        """Whether gaps after a corrective action have a baseline of their own."""
        return len(self.baselines) > 1

    @property
    def is_plain(self) -> bool:
        """One baseline and its rules, with no covariate or frailty."""
        return len(self.baselines) == 1 and not self.covariate_names and not self.has_frailty

    @property
    def power_law(self) -> Weibull | None:
        """The Weibull that the baseline from new equals, if any."""
        return self.baselines[""].power_law() if self.has_age else None

    @functools.cached_property
    def always_spikes(self) -> bool:
        """Whether every likelihood is unbounded, so that a fit seeks a regular maximum."""
        return self.has_age and self.baselines[""]._always_spikes()

    @property
    def has_own_parts(self) -> bool:
        """Whether a user's rule or dynamics moves the state."""
        return not self.has_age or any(rule._is_own() for rule in self.rules.values())

    @property
    def is_kijima(self) -> bool:
        """Whether every rule is of Kijima's family, so that no baseline bears on the ages."""
        return self.has_age and all(x._equivalent_kijima() for x in self.general_rules.values())

    @property
    def repair_covariates(self) -> tuple[str, ...]:
        return tuple(name for rule in self.rules.values() for name in rule.covariate_names)

    @property
    def repair_labels(self) -> list[str]:
        """The corrective actions that the model names."""
        general = self.rules.get(CORRECTIVE)
        named = self.rules if general is None else general._action_labels()
        return [label for label in named if fold(label) not in PM_WORDS] or [CORRECTIVE]

    def rule(self, label: str, preventive: bool) -> Rule | None:
        return self._find(self.rules, label, preventive)

    def kijima(self, label: str, preventive: bool) -> Kijima | None:
        """The action's q and theta as they are now, which may be traced."""
        return self._kijima(self.rules, label, preventive)

    def renews(self, labels: Sequence[str], preventive: Sequence[bool]) -> bool:
        """Whether each of these actions returns the age to zero."""
        if self.parts:
            # A repair reaches only some modes, and a stop that is a mode keeps a clock of its own.
            whole = all(preventive) and not self.parts.keys() & {PLANNED, RETIRED}
            return whole and all(x.renews(labels, preventive) for x in self.parts.values())
        return self._shares(labels, preventive) == (0, 0)

    def is_minimal(self, labels: Sequence[str], preventive: Sequence[bool]) -> bool:
        """Whether each of these actions leaves the age as it was."""
        return self._shares(labels, preventive) == (1, 1)

    def is_poisson(self, labels: Sequence[str], preventive: Sequence[bool]) -> bool:
        """Whether, given any frailty, these actions leave the intensity as it was."""
        return self.is_minimal(labels, preventive) and not self.switches

    def state_follows_time(self, labels: Sequence[str], preventive: Sequence[bool]) -> bool:
        """Whether the state after one of these actions depends on its time alone."""
        shares = self._shares(labels, preventive)
        if shares is None or self.has_frailty or (self.switches and len(set(preventive)) > 1):
            return False
        return shares[1] == 1 or shares == (0, 0)

    def _shares(self, labels: Sequence[str], preventive: Sequence[bool]) -> tuple | None:
        """If the actions are all one Kijima rule, what it keeps of the new and the older age."""
        found = set()
        for label, kind in zip(labels, preventive, strict=True):
            if (rule := self._kijima(self.general_rules, label, kind)) is None:
                return None
            q, theta = (x if isinstance(x, Unknown) else float(x) for x in jax.tree.leaves(rule))
            found.add((q, 1 if 1 in (q, theta) else q if theta == 0 else (q, theta)))
        return found.pop() if len(found) == 1 else None

    def _kijima(self, rules: dict[str, Rule], label: str, preventive: bool) -> Kijima | None:
        rule = self._find(rules, label, preventive)
        mixed = rule and rule._for_action(label)._equivalent_kijima()
        return Kijima(mixed.q, mixed.theta) if mixed else None

    def _find(self, rules: dict[str, Rule], label: str, preventive: bool) -> Rule | None:
        if not self.has_age:
            return None
        shared = self.pm_as_corrective
        return find_rule(rules, label, preventive=preventive, pm_as_corrective=shared)[1]
