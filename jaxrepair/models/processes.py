"""What every model offers, and its binding to the form that compiled code works with."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrepair._display import listing
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.dynamics.ageing import Ageing
from jaxrepair.models.dynamics.frailty import GammaFrailty, WithFrailty
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.rows import Rows, check_histories, rows_of
from jaxrepair.models.dynamics.wrappers import Ignoring, Switching, WithCovariates
from jaxrepair.models.parameters import (
    CORRECTIVE,
    Component,
    Constraint,
    Parameter,
    map_parameters,
    parameter,
    part,
)
from jaxrepair.models.rules.by_action import find_rule
from jaxrepair.models.rules.kijima import Minimal
from jaxrepair.models.rules.rule import Rule
from jaxrepair.models.rules.untouched import Untouched
from jaxrepair.models.structure import Structure, Unknown

_INITIAL_AGE = Constraint.nonnegative(time_power=1, fitted=False)
_EFFECT = Constraint(per_covariate=True)
_REPORTS = {
    "log_prob", "log_prob_terms", "exposures", "frailties", "intensity", "cumulative_intensity",
    "next_gap", "effective_ages", "virtual_age", "rule_for",
}  # fmt: skip
SystemLabel = str | int | None


class Process(Component):
    """What every model of a repairable system offers.

    Build a model with `VirtualAge`, `DecisionDependent`, `Modes` or `CustomProcess`, or take a
    fit's `model`. Models are immutable pytrees, and their methods can be differentiated.

    At the very time of an event, the methods that take a `time` give the value just before it.
    Past the end of the data they suppose that nothing more has happened.

    Attributes:
        baseline: The hazard of a new system.
        after_repair: The baseline of the gaps that follow a corrective action, or None if they
            have none of their own.
        rules: The repair rules, by the label of the action.
        effects: The coefficients of the covariates that act on the intensity, by name.
        frailty: The random factor on each system's intensity, or None.
        initial_age: The virtual age at time zero.
        pm_as_corrective: Whether preventive actions share the rule of corrective ones.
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
        """The covariates that the model reads, whether for its intensity or for its rules."""
        in_rules = (name for rule in self.rules.values() for name in rule.covariate_names)
        return tuple(sorted({*self.effects, *in_rules}))

    @property
    def modes(self) -> tuple[str, ...]:
        """The names of the failure modes. Only a `Modes` has any."""
        return ()

    def rule_for(self, label: str, *, preventive: bool) -> Rule:
        """Return the rule under an action's own label, or else the one for its kind.

        Args:
            label: The action's label, such as "failure" or "overhaul".
            preventive: Whether the action is preventive.
        """
        shared = self.pm_as_corrective
        return find_rule(self.rules, label, preventive=preventive, pm_as_corrective=shared)[1]

    def structure(self, varying: Collection[str] = ()) -> Structure:
        """Say what kind of process this is.

        Args:
            varying: The names of parameters whose values the answers must not rest on. Traced
                parameters count as varying too.

        Returns:
            An object with these members; any others are internal.

            - `power_law` is the `Weibull` that the baseline equals, or None.
            - `is_kijima` says whether every rule is of Kijima's family.
            - `is_plain` says whether there is one baseline, and no covariate or frailty.
            - `has_frailty` says whether there is a frailty.
            - `switches` says whether gaps after a repair have a second baseline.
            - `renews`, `is_minimal` and `is_poisson` say whether some actions return the age to
              zero, leave the age as it was, or leave the intensity as it was. They take the
              actions' labels and whether each is preventive, as in `renews(["pm"], [True])`.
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
        core: Dynamics = Ageing(self.baseline, tuple(rules), self.initial_age, tuple(owners))
        if self.after_repair is not None:
            core = Switching(core, self.after_repair, ~np.array(preventive, bool))
        ignored = np.array([isinstance(rule, Untouched) for rule in rules], bool)
        return Ignoring(core, ignored) if ignored.any() else core

    def _marked(self, rows: Rows, data: Histories) -> Rows:
        """The rows with whatever else this model reads of the data."""
        return rows

    def _bind(self, actions: Sequence[str], preventive: Sequence[bool]) -> Dynamics:
        dynamics = self._core(actions, preventive)
        if self.effects:
            dynamics = WithCovariates(dynamics, self.effects)
        if self.frailty is not None:
            dynamics = WithFrailty(dynamics, self.frailty.frailty_variance)
        return jax.tree.map(_as_float64, dynamics)

    @float64
    def log_prob(self, data: Histories) -> Float[Values, ""]:
        """Return the log-likelihood, without any penalty.

        It is differentiable in the model and in the times of the data.

        Args:
            data: The histories.
        """
        total = self._run(evaluation.log_prob, data)
        if not is_traced(total) and np.isnan(total):
            self.log_prob_terms(data)  # Raises, with the row and the reason.
        return total

    @float64
    def log_prob_terms(self, data: Histories) -> Float[Values, " rows"]:
        """Return the log-likelihood of each row's gap, given all the rows before it.

        Args:
            data: The histories.
        """
        return self._per_row(evaluation.terms, data)

    @float64
    def effective_ages(self, data: Histories) -> Float[Values, " rows"]:
        """Return the virtual age just after each row's action.

        Args:
            data: The histories.
        """
        return self._per_row(evaluation.effective_ages, data)

    @float64
    def exposures(self, data: Histories) -> Float[Values, " rows"]:
        """Return the intensity integrated over each row's gap; zero where that was not observed.

        Args:
            data: The histories.
        """
        return self._per_row(evaluation.exposures, data)

    @float64
    def frailties(self, data: Histories) -> Float[Values, " systems"]:
        """Return each system's expected frailty, given its history; 1 if the model has none.

        Args:
            data: The histories.
        """
        return self._per_row(evaluation.frailties, data)[data.offsets[1:] - 1]

    @float64
    def virtual_age(self, data: Histories, time: Values, *, system: SystemLabel = None) -> Values:
        """Return one system's virtual age at each of some times.

        Args:
            data: The histories.
            time: A time on the system's own clock, or an array of them.
            system: The system's label, which is needed if the data hold several.
        """
        return self._over_time(data, time, system)[0]

    @float64
    def intensity(self, data: Histories, time: Values, *, system: SystemLabel = None) -> Values:
        """Return one system's intensity of failure at each of some times, given its past.

        Args:
            data: The histories.
            time: A time on the system's own clock, or an array of them.
            system: The system's label, which is needed if the data hold several.
        """
        return self._over_time(data, time, system)[1]

    @float64
    def cumulative_intensity(
        self, data: Histories, time: Values, *, system: SystemLabel = None
    ) -> Values:
        """Return the intensity integrated from time zero, over the stretches that were observed.

        Args:
            data: The histories.
            time: A time on the system's own clock, or an array of them.
            system: The system's label, which is needed if the data hold several.
        """
        return self._over_time(data, time, system)[2]

    @float64
    def next_gap(
        self, data: Histories | None = None, *, system: SystemLabel = None
    ) -> evaluation.NextGap:
        """Return the distribution of the time to a system's next failure, if no PM comes first.

        Args:
            data: The histories, from whose end the time is counted. Without them the system is
                new, and its covariates are zero.
            system: The system's label, which is needed if the data hold several.

        Returns:
            An object with the methods `survival(time)`, `quantile(probability)` and
            `moment(order)`, and with the present virtual age as `age`.
        """
        if data is None:
            data, system = Histories.from_times(np.zeros(0), end=0.0), None
            data = _without_actions(data, self.covariate_names)
        data = one_system(data, system)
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

    def _over_time(self, data: Histories, time: Values, system: SystemLabel) -> tuple[Values, ...]:
        if not is_traced(time):
            time = np.asarray(time, float)
            if not np.all(time >= 0):
                raise ModelError("A time is negative or missing. Count times from zero.")
        data = one_system(data, system)
        if not is_traced(self, data):
            self.exposures(data)  # Raises if the model is not defined along this history.
        return self._run(evaluation.over_time, data, time, jnp.asarray(data.time))


def bind(model: Process, actions: Sequence[str], preventive: Sequence[bool]) -> Dynamics:
    """The form that compiled code works with, for data with these actions."""
    _refuse_overrides(model)
    return model._bind(actions, preventive)


def rows_for(model: Process, data: Histories) -> Rows:
    """The form that compiled code works with, of data that this model can describe."""
    rows = model._marked(rows_of(data, model.covariate_names), data)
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
    if isinstance(own := getattr(model, "dynamics", None), Dynamics):
        checked.append((type(own), {"log_prob", "log_prob_terms"}))
    for kind, names in ((base, names) for each, names in checked for base in each.__mro__):
        if not kind.__module__.startswith("jaxrepair.") and (
            ignored := sorted(names & vars(kind).keys())
        ):
            raise ModelError(
                f"{kind.__name__} defines {ignored[0]}, which fits, simulations and forecasts "
                "would ignore. To change the likelihood, write a Baseline, a Rule or the five "
                "methods of Dynamics; to penalise it, define penalty."
            )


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


def one_system(data: Histories, system: SystemLabel) -> Histories:
    check_histories(data)
    labels = [str(label) for label in data.systems]
    if system is None and len(labels) == 1:
        return data
    if str(system) not in labels:
        problem = "hold several systems" if system is None else f"have no system {system!r}"
        raise ModelError(f"The data {problem}. Give system= as one of {listing(labels)}.")
    return data.select([labels.index(str(system))])
