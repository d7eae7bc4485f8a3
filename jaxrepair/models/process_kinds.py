"""The processes that users build: from a baseline and rules, or from dynamics of their own."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NoReturn

import equinox as eqx

from jaxrepair._precision import Values, is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.dynamics.adapting import Adapted
from jaxrepair.models.dynamics.frailty import GammaFrailty
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.parameters import (
    CORRECTIVE,
)
from jaxrepair.models.processes import Process, SystemLabel
from jaxrepair.models.rules.by_action import PREVENTIVE
from jaxrepair.models.rules.kijima import Minimal
from jaxrepair.models.rules.rule import Rule

_Rules = Rule | Mapping[str, Rule]


class VirtualAge(Process):
    """A process whose intensity is the baseline's hazard at an age that the actions set.

    Args:
        baseline: The hazard of a new system.
        rule: The rule for corrective actions, or a dict of rules by action label. There
            "failure" stands for all corrective actions that are not named, and "pm" for all
            preventive ones.
        pm: The rule for preventive actions, or "same" to share the corrective rule and its
            parameters. They are perfect by default.
        initial_age: The virtual age at time zero. A fit leaves it as it is.
        effects: By covariate, the coefficient b of the factor exp(b·z) on the intensity.
        frailty: A random factor on each system's intensity.
    """

    def __init__(
        self,
        baseline: Baseline,
        rule: _Rules,
        *,
        pm: Rule | Literal["same"] | None = None,
        initial_age: Values = 0.0,
        effects: Mapping[str, Values] | None = None,
        frailty: GammaFrailty | None = None,
    ) -> None:
        self.baseline, self.after_repair = _checked(baseline, Baseline, "Weibull()"), None
        self.rules, self.pm_as_corrective = _rules_by_label(rule, pm)
        self.effects, self.frailty, self.initial_age = dict(effects or {}), frailty, initial_age


class DecisionDependent(VirtualAge):
    """Zantek's process: gaps that follow a corrective action have a baseline of their own.

    Args:
        baseline: The hazard from new and after a preventive action.
        after_repair: The hazard after a corrective action; its parameters carry the label `cm`.
            By default it starts out equal to `baseline`, which is minimal repair.
        rule: What a corrective action does to the age: nothing by default, as in the paper.

    The other arguments are those of `VirtualAge`.
    """

    def __init__(
        self,
        baseline: Baseline,
        after_repair: Baseline | None = None,
        rule: _Rules | None = None,
        **options: Any,
    ) -> None:
        super().__init__(baseline, rule or Minimal(), **options)
        self.after_repair = _checked(after_repair or baseline, Baseline, "Weibull()")


class CustomProcess(Process):
    """A process with `Dynamics` of your own. Calls that take a model make one from those alone.

    `effects` and `frailty` are as in `VirtualAge`.
    """

    dynamics: Dynamics = eqx.field(kw_only=True)

    def __init__(
        self,
        dynamics: Dynamics,
        *,
        effects: Mapping[str, Values] | None = None,
        frailty: GammaFrailty | None = None,
    ) -> None:
        self.dynamics = _checked(dynamics, Dynamics, "an instance of your own subclass")
        self.effects, self.frailty, self.initial_age = dict(effects or {}), frailty, 0.0
        self.baseline = self.after_repair = None  # type: ignore[assignment]
        self.rules, self.pm_as_corrective = {}, False

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(sorted({*self.effects, *self.dynamics.covariate_names}))

    def rule_for(self, label: str, *, preventive: bool) -> NoReturn:
        raise self._lacks("repair rule")

    def effective_ages(self, data: Histories) -> NoReturn:
        raise self._lacks("virtual age")

    def virtual_age(self, data: Histories, time: Values, *, system: SystemLabel = None) -> NoReturn:
        raise self._lacks("virtual age")

    def _core(self, actions: Sequence[str], preventive: Sequence[bool]) -> Dynamics:
        if not is_traced(self.initial_age) and self.initial_age != 0:
            raise self._lacks("initial age")
        return Adapted.of(self.dynamics, actions, preventive)

    def _why_undefined(self, data: Histories, row: int) -> str:
        return evaluation.UNDEFINED_DYNAMICS

    def _lacks(self, what: str) -> ModelError:
        return ModelError(
            f"{type(self.dynamics).__name__} keeps a state of its own, and has no {what}. Use its "
            "intensity, or build the model with VirtualAge."
        )


def as_process(model: Any) -> Any:
    """A user's bare dynamics as a process; anything else as it is."""
    return CustomProcess(model) if isinstance(model, Dynamics) else model


def _checked(value: Any, kind: type, example: str) -> Any:
    if not isinstance(value, kind):
        raise ModelError(f"{value!r} is not a {kind.__name__.lower()}. Give one such as {example}.")
    return value


def _rules_by_label(rule: _Rules, pm: Rule | str | None) -> tuple[dict[str, Rule], bool]:
    given = list(rule.items()) if isinstance(rule, Mapping) else [(CORRECTIVE, rule)]
    same = isinstance(pm, str) and pm == "same"
    rules: dict[str, Rule] = {}
    for label, each in given if pm is None or same else [*given, (PREVENTIVE, pm)]:
        if fold(label) in map(fold, rules) or (same and fold(label) == PREVENTIVE):
            raise ModelError(f"There are two rules for {label!r}. Keep one.")
        rules[CORRECTIVE if fold(label) == CORRECTIVE else label] = _checked(
            each, Rule, "KijimaI()"
        )
    return rules, same
