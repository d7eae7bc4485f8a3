"""The processes that users build: a baseline, and a repair rule for each kind of action."""

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrepair._display import listing
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.dynamics.adapting import Adapted
from jaxrepair.models.dynamics.ageing import Ageing
from jaxrepair.models.dynamics.frailty import GammaFrailty, WithFrailty
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.rows import Rows, check_histories, rows_of
from jaxrepair.models.dynamics.wrappers import Switching, WithCovariates
from jaxrepair.models.parameters import (
    CORRECTIVE,
    Component,
    Constraint,
    Parameter,
    map_parameters,
    parameter,
    part,
)
from jaxrepair.models.rules.by_action import PREVENTIVE, find_rule
from jaxrepair.models.rules.kijima import Minimal
from jaxrepair.models.rules.rule import Rule
from jaxrepair.models.structure import Structure, Unknown

_INITIAL_AGE = Constraint.nonnegative(time_power=1, fitted=False)
_EFFECT = Constraint(per_covariate=True)
_REPORTS = {
    "log_prob", "log_prob_terms", "exposures", "frailties", "intensity", "cumulative_intensity",
    "next_gap", "effective_ages", "virtual_age", "rule_for",
}  # fmt: skip
_Rules = Rule | Mapping[str, Rule]
_System = str | int | None


class Process(Component):
    """A model of a repairable system: a `VirtualAge`, `DecisionDependent` or `CustomProcess`.

    Methods that take `system` need that label when the data hold several systems. At the very
    time of an event they give the value just before it, and past the end of the data they
    suppose that nothing more has happened.
    """

    baseline: Baseline
    # The baseline of gaps that follow a corrective action, if they have their own.
    after_repair: Baseline | None = part("cm", default=None)
    rules: dict[str, Rule] = eqx.field(default_factory=dict)
    effects: dict[str, Values] = parameter(_EFFECT, {}, name="effect")
    frailty: GammaFrailty | None = None
    initial_age: Float[Values, ""] = parameter(_INITIAL_AGE, 0.0)
    pm_as_corrective: bool = eqx.field(static=True, default=False)

    @property
    def rule(self) -> Rule:
        """The rule for corrective actions that have none under their own label."""
        return self.rule_for(CORRECTIVE, preventive=False)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        in_rules = (name for rule in self.rules.values() for name in rule.covariate_names)
        return tuple(sorted({*self.effects, *in_rules}))

    def rule_for(self, label: str, *, preventive: bool) -> Rule:
        """The rule under the action's own label, or else the one for its kind."""
        shared = self.pm_as_corrective
        return find_rule(self.rules, label, preventive=preventive, pm_as_corrective=shared)[1]

    def structure(self, varying: Collection[str] = ()) -> Structure:
        """What kind of process this is: a power law, plain Kijima, Poisson, renewed by an action.

        The answers hold whatever the values of the parameters named in `varying`, and of those
        that are traced.
        """

        def general(each: Parameter) -> Values:
            varies = each.name in varying or is_traced(each.value)
            return Unknown(each.name) if varies else each.value

        baselines = {"": self.baseline, "[cm]": self.after_repair}
        return Structure(
            baselines={suffix: each for suffix, each in baselines.items() if each is not None},
            rules=self.rules,
            general_rules=map_parameters(self.rules, general),
            pm_as_corrective=self.pm_as_corrective,
            effects=self.effects,
            covariate_names=self.covariate_names,
            frailty_variance=None if self.frailty is None else self.frailty.frailty_variance,
            initial_age=self.initial_age,
        )

    def _core(self, actions: Sequence[str], preventive: Sequence[bool]) -> Dynamics:
        """The dynamics before covariates and frailty."""
        keys, rules = [], []
        for label, kind in zip(actions, preventive, strict=True):
            key, rule = find_rule(
                self.rules, label, preventive=kind, pm_as_corrective=self.pm_as_corrective
            )
            keys.append(key)
            rules.append(rule._for_action(label))
        if all(rule._as_mixed_kijima() for rule in rules):
            rules = [rule._as_mixed_kijima() for rule in rules]
        owners = (
            keys.index(key) if x._is_own() else None for key, x in zip(keys, rules, strict=True)
        )
        ageing = Ageing(self.baseline, tuple(rules), self.initial_age, tuple(owners))
        if self.after_repair is None:
            return ageing
        return Switching(ageing, self.after_repair, ~np.array(preventive, bool))

    def _bind(self, actions: Sequence[str], preventive: Sequence[bool]) -> Dynamics:
        dynamics = self._core(actions, preventive)
        if self.effects:
            dynamics = WithCovariates(dynamics, self.effects)
        if self.frailty is not None:
            dynamics = WithFrailty(dynamics, self.frailty.frailty_variance)
        return jax.tree.map(_as_float64, dynamics)

    @float64
    def log_prob(self, data: Histories) -> Float[Values, ""]:
        """The log-likelihood. Differentiable in the model and in the times."""
        total = self._run(evaluation.log_prob, data)
        if not is_traced(total) and np.isnan(total):
            self.log_prob_terms(data)  # Raises, with the row and the reason.
        return total

    @float64
    def log_prob_terms(self, data: Histories) -> Float[Values, " rows"]:
        """The log-likelihood of each row's gap, given all before it."""
        return self._per_row(evaluation.terms, data)

    @float64
    def effective_ages(self, data: Histories) -> Float[Values, " rows"]:
        """The virtual age just after each row's action."""
        return self._per_row(evaluation.effective_ages, data)

    @float64
    def exposures(self, data: Histories) -> Float[Values, " rows"]:
        """The intensity integrated over each row's gap; zero where that was not observed."""
        return self._per_row(evaluation.exposures, data)

    @float64
    def frailties(self, data: Histories) -> Float[Values, " systems"]:
        """The expected frailty of each system, given its history; all 1 without a frailty."""
        return self._per_row(evaluation.frailties, data)[data.offsets[1:] - 1]

    @float64
    def virtual_age(self, data: Histories, time: Values, *, system: _System = None) -> Values:
        return self._over_time(data, time, system)[0]

    @float64
    def intensity(self, data: Histories, time: Values, *, system: _System = None) -> Values:
        return self._over_time(data, time, system)[1]

    @float64
    def cumulative_intensity(
        self, data: Histories, time: Values, *, system: _System = None
    ) -> Values:
        """The intensity integrated from time zero, over the stretches that were observed."""
        return self._over_time(data, time, system)[2]

    @float64
    def next_gap(
        self, data: Histories | None = None, *, system: _System = None
    ) -> evaluation.NextGap:
        """The law of the time from the end of `data` to the next failure; from new without."""
        if data is None:
            data, system = Histories.from_times(np.zeros(0), end=0.0), None
            data = _without_actions(data, self.covariate_names)
        data = _one_system(data, system)
        dynamics = self._bind(data.actions, data.preventive)
        return evaluation.NextGap(
            dynamics, *evaluation.present(dynamics, rows_for(self, data).padded())
        )

    def _run(self, program: Callable[..., Any], data: Histories, *arguments: Values) -> Any:
        rows = rows_for(self, data)
        dynamics = self._bind(data.actions, data.preventive)
        # Inside the caller's own trace there is no compiled program to reuse.
        return program(dynamics, rows if is_traced(self, rows) else rows.padded(), *arguments)

    def _per_row(self, program: Callable[..., Any], data: Histories) -> Values:
        values = self._run(program, data)
        if is_traced(values):
            return values[: data.num_rows]
        values = np.asarray(values)[: data.num_rows]
        if np.isnan(values).any():
            row = int(np.argmax(np.isnan(values)))
            raise ModelError(f"Row {data.source_row[row]}: {self._why_undefined(data, row)}")
        return values

    def _why_undefined(self, data: Histories, row: int) -> str:
        return evaluation.why_undefined(
            np.asarray(self._run(evaluation.effective_ages, data))[:row]
        )

    def _over_time(self, data: Histories, time: Values, system: _System) -> tuple[Values, ...]:
        if not is_traced(time):
            time = np.asarray(time, float)
            if not np.all(time >= 0):
                raise ModelError("A time is negative or missing. Count times from zero.")
        data = _one_system(data, system)
        if not is_traced(self, data):
            self.exposures(data)  # Raises if the model is not defined along this history.
        return self._run(evaluation.over_time, data, time, jnp.asarray(data.time))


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

    def virtual_age(self, data: Histories, time: Values, *, system: _System = None) -> NoReturn:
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


def bind(model: Process, actions: Sequence[str], preventive: Sequence[bool]) -> Dynamics:
    """The form that compiled code works with, for data with these actions."""
    _refuse_overrides(model)
    return model._bind(actions, preventive)


def rows_for(model: Process, data: Histories) -> Rows:
    """The form that compiled code works with, of data that this model can describe."""
    rows = rows_of(data, model.covariate_names)
    if data.count is not None:
        structure = model.structure()
        rules = [structure.rule(label, False) for label in _repairs(data)]
        if structure.switches or any(rule != Minimal() for rule in rules):
            raise ModelError(
                "The data count failures per interval, but under this model the intensity "
                "depends on when they happened. Use a Poisson model (hpp or nhpp), or give "
                "the failure times."
            )
    return rows


@float64
def expected_failures(model: Process, data: Histories) -> Float[np.ndarray, " rows"]:
    """What the model expects of each row, given all before it: the compensator's increment."""
    program = evaluation.exposures if data.count is None else evaluation.expected_counts
    return np.asarray(model._per_row(program, data))


def _refuse_overrides(model: Process) -> None:
    """These methods report what the dynamics give, so algorithms never call them."""
    checked: list[tuple[type, set[str]]] = [(type(model), _REPORTS)]
    if isinstance(model, CustomProcess):
        checked.append((type(model.dynamics), {"log_prob", "log_prob_terms"}))
    for kind, names in ((base, names) for each, names in checked for base in each.__mro__):
        if not kind.__module__.startswith("jaxrepair.") and (
            ignored := sorted(names & vars(kind).keys())
        ):
            raise ModelError(
                f"{kind.__name__} defines {ignored[0]}, which fits, simulations and forecasts "
                "would ignore. To change the likelihood, write a Baseline, a Rule or the five "
                "methods of Dynamics; to penalise it, define penalty."
            )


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


def _as_float64(leaf: Any) -> Any:
    if isinstance(leaf, float):
        return np.float64(leaf)
    if eqx.is_inexact_array(leaf) and leaf.dtype != np.float64:
        return leaf.astype(float) if is_traced(leaf) else np.asarray(leaf, np.float64)
    return leaf


def _repairs(data: Histories) -> list[str]:
    labels = zip(data.actions, data.preventive, strict=True)
    return [label for label, preventive in labels if not preventive] or [CORRECTIVE]


def _without_actions(data: Histories, covariates: tuple[str, ...]) -> Histories:
    zeros = {name: np.zeros(1) for name in covariates}
    return dataclasses.replace(data, actions=(), preventive=(), covariates=zeros)


def _one_system(data: Histories, system: _System) -> Histories:
    check_histories(data)
    labels = [str(label) for label in data.systems]
    if system is None and len(labels) == 1:
        return data
    if str(system) not in labels:
        problem = "hold several systems" if system is None else f"have no system {system!r}"
        raise ModelError(f"The data {problem}. Give system= as one of {listing(labels)}.")
    return data.select([labels.index(str(system))])
