"""Where the costs of a plan came from, and how far its advice depends on them."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxrepair._display import Result, Table, paragraph
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.budgets.order_costs import LOST_PRODUCTION, PlanCosts, cost_table
from jaxrepair.decisions.budgets.turning_ratio import (
    Replan,
    factor_words,
    turning_factor,
    turning_ratio,
    turning_words,
)
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.errors import JaxrepairError
from jaxrepair.inference.nonparametric.stop_kinds import abridged

if TYPE_CHECKING:
    from jaxrepair.decisions.plans.grouped.group_result import GroupPlan

_NOT_FOUND = "The costs at which the advice would change were not found."


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CostBasis(Result):
    """Where the costs of a plan came from, and how far its advice depends on them.

    It is the `costs` of an `Analysis`. Its frame has a row for each kind of order in the log.

    Attributes:
        cost_pm, cost_failure: The costs of the plan, if there is one. For a calendar of parts they
            are dicts by part.
        from_log: Whether either is the log's mean.
        turning_ratio: If so, the ratio of the cost of a failure to that of a PM from which the plan
            would cost 5% more than the best one. It is inf if no ratio within reason does that.
        turning_factor: The same as a factor on the costs of failures, which a calendar has too.
        conclusion: All that in words.
        warnings: What to know before relying on the result, as sentences.
    """

    cost_pm: float | dict[str, float] | None = None
    cost_failure: float | dict[str, float] | None = None
    from_log: bool = False
    turning_ratio: float | None = None
    turning_factor: float | None = None
    conclusion: str = ""
    warnings: tuple[str, ...] = ()
    _orders: Table

    def _tabulate(self) -> Table:
        return self._orders

    def to_dict(self) -> dict[str, Any]:
        return self._document(observed_kinds=self._orders)

    def summary(self) -> str:
        return paragraph(self.conclusion) or abridged(self._orders).text()


def cost_basis(
    data: Histories, costs: PlanCosts | None, plan: Plan | None, replan: Replan | None, level: float
) -> CostBasis:
    """Without `replan`, as for a plan with durations or a discount, there is no turning ratio."""
    basis = CostBasis(_orders=cost_table(data, level))
    if costs is None:
        return basis
    basis = dataclasses.replace(basis, cost_pm=costs.cost_pm, cost_failure=costs.cost_failure)
    if not costs.logged:
        return dataclasses.replace(basis, warnings=costs.warnings)
    ratio, sentences = None, list(costs.warnings)
    if plan is not None and replan is not None:
        try:
            ratio = turning_ratio(plan, replan)
            sentences.append(turning_words(plan, ratio))
        except JaxrepairError as error:
            sentences.append(f"{_NOT_FOUND} {error}")
    return dataclasses.replace(
        basis,
        from_log=True,
        turning_ratio=ratio,
        turning_factor=ratio and ratio * costs.cost_pm / costs.cost_failure,
        conclusion=" ".join(sentences).strip(),
    )


def calendar_basis(
    data: Histories, plan: "GroupPlan", replan: Callable[..., "GroupPlan"], level: float
) -> CostBasis:
    """For a calendar at the log's costs. `replan` takes the keyword `cost_failure`."""
    factor = None
    try:
        words = factor_words(factor := turning_factor(plan, replan))
    except JaxrepairError as error:
        words = f"{_NOT_FOUND} {error}"
    return CostBasis(
        cost_pm=plan.cost_pm,
        cost_failure=plan.cost_failure,
        from_log=True,
        turning_factor=factor,
        conclusion=f"The plan uses each part's mean costs in the log. {LOST_PRODUCTION} {words}",
        _orders=cost_table(data, level),
    )


def orders_of(basis: CostBasis) -> Table:
    return abridged(basis._orders)
