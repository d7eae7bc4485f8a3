"""Where the costs of a plan came from, and how far its advice depends on them."""

import dataclasses

from jaxrepair._display import Result, Table, paragraph
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.budgets.order_costs import PlanCosts, cost_table
from jaxrepair.decisions.budgets.turning_ratio import Replan, turning_ratio, turning_words
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.errors import JaxrepairError
from jaxrepair.inference.nonparametric.stop_kinds import abridged


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CostBasis(Result):
    """Its frame has a row for each kind of order in the log.

    Attributes:
        cost_pm, cost_failure: Those of the plan, if there is one.
        from_log: Whether either is the log's mean.
        turning_ratio: If so, the cost of a failure over that of a PM from which the plan would
            cost 5% more than another; inf if none within reason does that.
        conclusion: All that in words.
    """

    cost_pm: float | None
    cost_failure: float | None
    from_log: bool
    turning_ratio: float | None
    conclusion: str
    warnings: tuple[str, ...]
    _orders: Table

    def _tabulate(self) -> Table:
        return self._orders

    def to_dict(self) -> dict:
        return self._document(orders=self._orders)

    def summary(self) -> str:
        return paragraph(self.conclusion) or abridged(self._orders).text()


def cost_basis(
    data: Histories, costs: PlanCosts | None, plan: Plan | None, replan: Replan | None, level: float
) -> CostBasis:
    """Without `replan`, as for a plan with durations or a discount, there is no turning ratio."""
    orders = cost_table(data, level)
    if costs is None:
        return CostBasis(None, None, False, None, "", (), orders)
    if not costs.logged:
        return CostBasis(costs.cost_pm, costs.cost_failure, False, None, "", costs.warnings, orders)
    ratio, sentences = None, list(costs.warnings)
    if plan is not None and replan is not None:
        try:
            ratio = turning_ratio(plan, replan)
            sentences.append(turning_words(plan, ratio))
        except JaxrepairError as error:
            sentences.append(f"The costs at which the advice would change were not found. {error}")
    return CostBasis(
        costs.cost_pm, costs.cost_failure, True, ratio, " ".join(sentences).strip(), (), orders
    )


def orders_of(basis: CostBasis) -> Table:
    return abridged(basis._orders)
