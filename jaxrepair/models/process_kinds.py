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

    Its methods are those of `Process`.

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

    Attributes:
        rules: The rules from `rule` and `pm`, by the label of the action.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.Histories.from_times([80.0, 140.0, 170.0])
        >>> print(model.effective_ages(data))
        [40. 50. 40.]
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
    """A process in which the gaps that follow a corrective action have a baseline of their own.

    This is the model of Zantek et al. (2015), which may also be given a repair rule.

    Args:
        baseline: The hazard from new and after a preventive action.
        after_repair: The hazard after a corrective action; its parameters carry the label `cm`.
            By default it starts out equal to `baseline`, which is minimal repair.
        rule: What a corrective action does to the age: nothing by default, as in the paper.
        **options: The other arguments of `VirtualAge`.

    Attributes:
        rules, effects: As in `VirtualAge`.

    Example:
        >>> model = jrp.DecisionDependent(jrp.Weibull(150.0, 1.1), jrp.Weibull(90.0, 0.8))
        >>> list(model.params)
        ['scale', 'shape', 'scale[cm]', 'shape[cm]']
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
    """A model made from `Dynamics` of your own, with the methods of `Process`.

    Calls that take a model wrap bare dynamics in one of these. Build one yourself to add
    covariates or a frailty, or to call a method such as `log_prob`. It has no virtual age, so the
    methods that ask for one raise `ModelError`.

    Args:
        dynamics: An instance of your subclass of `Dynamics`.
        effects, frailty: As in `VirtualAge`.

    Attributes:
        baseline, rules: None and empty, since the dynamics take their place.

    Example:
        >>> import jax.numpy as jnp
        >>> class Steady(jrp.Dynamics):
        ...     scale: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 100.0)
        ...
        ...     def init(self):
        ...         return 0.0
        ...
        ...     def log_intensity(self, state, span, covariates):
        ...         return -jnp.log(self.scale)
        ...
        ...     def exposure(self, state, span, covariates):
        ...         return span / self.scale
        ...
        ...     def advance(self, state, span, failures, covariates):
        ...         return state
        ...
        ...     def act(self, state, action, covariates):
        ...         return state
        >>> sorted(jrp.CustomProcess(Steady(), frailty=jrp.GammaFrailty(0.3)).params)
        ['frailty_variance', 'scale']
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
