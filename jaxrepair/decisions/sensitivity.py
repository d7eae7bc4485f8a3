"""What a result depends on: which parameters and costs, and which records."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._display import Result, Table, listing, number, sections
from jaxrepair._precision import Values, float64
from jaxrepair.decisions.slopes import Function, is_plan, slopes_of
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.inference.mle.fit_record import FitRecord, check_usable
from jaxrepair.inference.space import NO_CURVATURE
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.likelihood import gap_terms
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.one_model import ModelLike
from jaxrepair.models.processes import rows_for

if TYPE_CHECKING:
    import pandas as pd

_SHOWN, _INPUTS_SHOWN = 8, 20
# Leaving out more than this share of the failures is beyond a first-order change.
_SMALL_SHARE = 0.25


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Elasticities(Result):
    """How much some results change for 1% more of each input. `elasticities` makes one.

    Attributes:
        elasticity: The change in percent, by quantity and then by input.
        derivative: The plain derivatives in the same form, which also serve for an input of zero.
        values: The quantities, by name.
        inputs: The parameters and costs at which they were taken, by name.
        warnings: What to know before relying on the result, as sentences.
    """

    values: dict[str, float]
    inputs: dict[str, float]
    elasticity: dict[str, dict[str, float]]
    derivative: dict[str, dict[str, float]]
    warnings: tuple[str, ...]

    def _tabulate(self) -> Table:
        columns = {key: list(column.values()) for key, column in self.elasticity.items()}
        return Table({"input": list(self.inputs), **columns}, index=True)

    def summary(self) -> str:
        columns = {"input": list(self.inputs), "value": list(self.inputs.values())}
        changes = {
            f"{key} = {number(value)}": [f"{x:+.3f}" for x in self.elasticity[key].values()]
            for key, value in self.values.items()
        }
        table = Table(columns | changes, title="Change in %, for 1% more of each input")
        if len(table) <= _INPUTS_SHOWN:
            return table.text()
        sizes = np.nan_to_num(np.abs([list(x.values()) for x in self.elasticity.values()]))
        note = f"These are the {_INPUTS_SHOWN} largest of {len(table):,}; to_frame() has all."
        return table.take(np.argsort(-sizes.max(axis=0))[:_INPUTS_SHOWN]).styled(note=note).text()


@float64
def elasticities(
    model: ModelLike,
    function: Function | None = None,
    *,
    cost_pm: float | Mapping[str, float] | None = None,
    cost_failure: float | Mapping[str, float] | None = None,
    **options: Any,
) -> Elasticities:
    """Find by how many percent a plan's figures change for 1% more of each parameter and cost.

    Args:
        model: A model or a fit. A posterior is taken at its medians, and an average as its
            likeliest model, each with a warning.
        function: The call that makes the plan: `optimal_period` by default, `optimal_policy`,
            `optimal_schedule` or `group_plan`. It may also be a function of your own, written with
            `jax.numpy`, from a model to a number or a dict of numbers.
        cost_pm, cost_failure: The costs of the plan. Your own function gets them too, by name.
        **options: The plan's other costs, durations and discount, which are inputs too, and its
            `horizon`, `timing`, `action`, `covariates` and `seed`.

    Returns:
        An `Elasticities`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
        >>> found = jrp.elasticities(model, cost_pm=1.0, cost_failure=10.0)
        >>> round(found.elasticity["period"]["cost_failure"], 3)
        -0.4
    """
    evidence, costs = (
        evidence_of(model, "elasticities"),
        {"cost_pm": cost_pm, "cost_failure": cost_failure},
    )
    found = slopes_of(evidence, function, costs | options)
    values, inputs = (np.array(list(each.values())) for each in (found.values, found.inputs))
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(inputs == 0, 0.0, found.slopes * inputs) / values[:, None]

    def named(matrix: Values) -> dict[str, dict[str, float]]:
        rows = (dict(zip(found.inputs, row, strict=True)) for row in matrix.tolist())
        return dict(zip(found.values, rows, strict=True))

    warnings = [*found.warnings, *evidence.point_caveats]
    pairs = zip(evidence.space.names, evidence.values, evidence.space.bounds, strict=True)
    if bounded := [name for name, value, ends in pairs if value in ends]:
        warnings.append(
            f"{listing(bounded)} is on a bound, so it can move only one way. At zero an elasticity "
            "is zero by definition, and the derivative may not exist."
        )
    if not np.all(np.isfinite(relative)):
        warnings.append("A quantity that is zero, or has no finite derivative, has no elasticity.")
    return Elasticities(
        found.values, found.inputs, named(relative), named(found.slopes), tuple(warnings)
    )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Influence(Result):
    """How a fitted quantity changes with its records, to first order. `influence` makes one.

    Attributes:
        fit: The fit.
        quantity, value: The name of the quantity, and its value at the fit.
        by_system: The change if each system were left out. It is NaN if there is only one.
        by_row: The change if each row's term were left out of the likelihood. A system's rows add
            up to its own change.
        by_time: The derivative in each row's time, with the other rows held.
        warnings: What to know before relying on the result, as sentences.
    """

    fit: FitRecord
    quantity: str
    value: float
    by_system: Float[np.ndarray, " systems"]
    by_row: Float[np.ndarray, " rows"]
    by_time: Float[np.ndarray, " rows"]
    warnings: tuple[str, ...]
    _keys = ("quantity", "value")

    @property
    def systems(self) -> "pd.DataFrame":
        """A row for each `system`, with its `failures` and the `change` from leaving it out."""
        return self._systems().frame()

    @property
    def events(self) -> "pd.DataFrame":
        """A row for each event, with its `row` in the file, its `change` and its `per_time`."""
        return self._events().frame()

    def _systems(self) -> Table:
        data = self.fit.data
        failures = np.add.reduceat(data.failures, data.offsets[:-1])
        columns = {"system": list(data.systems), "failures": failures, "change": self.by_system}
        return Table(columns, title="The largest changes from leaving out a system")

    def _events(self) -> Table:
        rows = self.fit.data.to_frame()[["system", "time", "event"]].to_dict("list")
        pulls = {"row": self.fit.data.source_row, "change": self.by_row, "per_time": self.by_time}
        return Table(rows | pulls, title="The largest from leaving out a gap")

    def _tabulate(self) -> Table:
        return self._systems() if self.fit.data.num_systems > 1 else self._events()

    def to_dict(self) -> dict[str, Any]:
        head = self._attributes(*self._keys)
        return self._document(**head, systems=self._systems(), events=self._events())

    def summary(self) -> str:
        tables = (
            [self._systems(), self._events()] if self.fit.data.num_systems > 1 else [self._events()]
        )
        return sections(
            f"Influence on {self.quantity} = {number(self.value)}, under {self.fit.name}",
            *(x.take(np.argsort(-np.abs(x.columns["change"]))[:_SHOWN]) for x in tables),
        )


@float64
def influence(
    fit: FitRecord,
    function: Function | None = None,
    *,
    cost_pm: float | Mapping[str, float] | None = None,
    cost_failure: float | Mapping[str, float] | None = None,
    quantity: str | None = None,
    **options: Any,
) -> Influence:
    """Find how much each system and each event moves a plan or another fitted quantity.

    The changes are to first order, and need no refits.

    Args:
        fit: A fit with a covariance, which rules out a network or more than 36 parameters.
        function, cost_pm, cost_failure, **options: The plan or your own function, and its terms, as
            for `elasticities`.
        quantity: Which result to follow. For a plan the default is its first, and "cost_rate" is
            the other. For your own function it is a key of its dict.

    Returns:
        An `Influence`.

    Example:
        >>> fit = jrp.fit("nhpp", jrp.datasets.load("boeing_three"))
        >>> found = jrp.influence(fit, lambda model: model.baseline.shape)
        >>> found.by_system.round(2).tolist()
        [0.03, 0.01, -0.04]
    """
    check_usable(fit, "influences")
    if fit.space.is_large:
        raise ModelError(f"Influences need the curvature of the likelihood. {NO_CURVATURE}")
    costs = {"cost_pm": cost_pm, "cost_failure": cost_failure}
    found = slopes_of(evidence_of(fit, "influences"), function, costs | options)
    names, data = list(found.values), fit.data
    if quantity is None and (is_plan(function) or len(names) == 1):
        quantity = names[0]
    if quantity not in names:
        raise ModelError(f"quantity is {quantity!r}. Choose from {listing(names)}.")
    slopes = found.slopes[names.index(quantity), : len(fit.free)]
    moving, warnings = ~np.isnan(np.diagonal(fit.covariance)), list(found.warnings)
    if not np.all(np.isfinite(slopes[moving])):
        raise ModelError(f"The {quantity} has no finite derivative at the estimate.")
    if not moving.all():
        warnings.append(
            f"{listing(np.array(fit.free)[~moving])} is on a bound or undetermined, and is held "
            "there. A change that would move it shows only in a refit."
        )
    # The estimate moves by the covariance times a change in the score.
    direction = np.nan_to_num(fit.covariance) @ np.where(moving, slopes, 0.0)
    rows = rows_for(fit.model, data).padded()
    pulls = _pulls(fit.space.wiring(), fit.solution.values, direction, moving, rows)
    by_row, by_gap = (np.asarray(column)[: data.num_rows] for column in pulls)
    by_system = -np.add.reduceat(by_row, data.offsets[:-1])
    if data.num_systems == 1:
        by_system[:] = np.nan
    elif (
        np.max(np.add.reduceat(data.failures, data.offsets[:-1])) > _SMALL_SHARE * data.num_failures
    ):
        warnings.append(
            "One system has over a quarter of the failures, so leaving it out is no small change, "
            "and its influence is understated. Refit without it."
        )
    by_time = by_gap - np.where(data.last, 0.0, np.roll(by_gap, -1))
    if not np.all(np.isfinite(by_time)):
        warnings.append("Beside a gap of zero the likelihood has no derivative in the time.")
    value = found.values[quantity]
    return Influence(fit, quantity, value, by_system, -by_row, by_time, tuple(warnings))


@compiled
def _pulls(
    wiring: Wiring, values: Array, direction: Array, moving: Array, rows: Rows
) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    """Each row's score along `direction`, and the derivative of their sum in each gap."""

    def scores(gaps: Array) -> tuple[Array, Array]:
        def terms(step: Array) -> Array:
            dynamics = wiring.dynamics(jnp.where(moving, values + step * direction, values))
            moved = rows._replace(gap=gaps)
            return gap_terms(dynamics, dynamics.states(moved)[0], moved)

        each = jax.jvp(terms, (0.0,), (1.0,))[1]
        return jnp.sum(each), each

    by_gap, by_row = jax.grad(scores, has_aux=True)(rows.gap)
    return by_row, by_gap
