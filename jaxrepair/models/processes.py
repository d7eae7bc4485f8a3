"""The processes that users build: a baseline, and a repair rule for each kind of action."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrepair._display import listing
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import FAILURE_WORDS, PM_WORDS, fold
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.dynamics.frailty import GammaFrailty
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.rows import Rows, check_histories, rows_of
from jaxrepair.models.parameters import CORRECTIVE, Component, Constraint, parameter, part
from jaxrepair.models.rules.kijima import Minimal, Perfect
from jaxrepair.models.rules.rule import Rule

PREVENTIVE = "pm"
_INITIAL_AGE = Constraint.nonnegative(time_power=1, fitted=False)
_EFFECT = Constraint(per_covariate=True)
_Rules = Rule | Mapping[str, Rule]
_System = str | int | None


class Process(Component):
    """A model of a repairable system. `VirtualAge` and `DecisionDependent` are the two kinds.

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
        in_rules = (name for rule in self.rules.values() for name in rule._covariate_names())
        return tuple(sorted({*self.effects, *in_rules}))

    def rule_for(self, label: str, *, preventive: bool) -> Rule:
        """The rule under the action's own label, or else the one for its kind."""
        rules = {fold(key): rule for key, rule in self.rules.items()}
        if fold(label) in rules and not (fold(label) == PREVENTIVE and not preventive):
            return rules[fold(label)]
        as_corrective = not preventive or self.pm_as_corrective
        words = FAILURE_WORDS if as_corrective else PM_WORDS
        for key in (CORRECTIVE if as_corrective else PREVENTIVE, *sorted(words)):
            if key in rules and (key in (CORRECTIVE, PREVENTIVE) or len(words & set(rules)) == 1):
                return rules[key]
        if not as_corrective:
            return Perfect()
        raise ModelError(
            f"The model has no rule for the action {label!r}, only for {listing(self.rules)}. "
            f"Add one under that label, or under {CORRECTIVE!r} for all corrective actions."
        )

    def _default_repairs(self) -> dict[str, float]:
        """Equal odds of the corrective actions that the model names, for want of observed ones."""
        general = self.rules.get(CORRECTIVE)
        named = self.rules if general is None else general._action_labels()
        labels = [label for label in named if fold(label) not in PM_WORDS]
        return dict.fromkeys(labels or [CORRECTIVE], 1.0)

    def _bind(self, actions: Sequence[str], preventive: Sequence[bool]) -> Dynamics:
        """The form that compiled code works with, for data with these actions."""
        rules = [
            self.rule_for(label, preventive=kind)._for_action(label)
            for label, kind in zip(actions, preventive, strict=True)
        ]
        if all(rule._as_mixed_kijima() is not None for rule in rules):
            rules = [rule._as_mixed_kijima() or rule for rule in rules]
        dynamics = Dynamics(
            baseline=self.baseline,
            rules=tuple(rules),
            initial_age=self.initial_age,
            effects=self.effects,
            frailty=self.frailty,
            after_repair=self.after_repair,
            corrective=None
            if self.after_repair is None
            else tuple(not kind for kind in preventive),
        )
        return jax.tree.map(_as_float64, dynamics)

    def _rows(self, data: Histories) -> Rows:
        """The form that compiled code works with, of data that this model can describe."""
        rows = rows_of(data, self.covariate_names)
        if data.count is not None:
            rules = [self.rule_for(label, preventive=False) for label in _repairs(data)]
            if self.after_repair or any(rule != Minimal() for rule in rules):
                raise ModelError(
                    "The data count failures per interval, but under this model the intensity "
                    "depends on when they happened. Use a Poisson model (hpp or nhpp), or give "
                    "the failure times."
                )
        return rows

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
            dynamics, *evaluation.present(dynamics, self._rows(data).padded())
        )

    def _run(self, program: Callable[..., Any], data: Histories, *arguments: Values) -> Any:
        rows = self._rows(data)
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
            ages = np.asarray(self._run(evaluation.effective_ages, data))[:row]
            raise ModelError(f"Row {data.source_row[row]}: {evaluation.why_undefined(ages)}")
        return values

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
