"""The steps of an analysis that need a log's downtimes or costs. Other logs never import this."""

import functools
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from jaxrepair._precision import float64
from jaxrepair._random import random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.availability.availabilities import Availability, availability, predicted
from jaxrepair.decisions.availability.stop_times import stop_times
from jaxrepair.decisions.budgets.budgeting import Budget, budget_of
from jaxrepair.decisions.budgets.cost_basis import CostBasis, calendar_basis, cost_basis
from jaxrepair.decisions.budgets.order_costs import PlanCosts
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.decisions.stops.setting_out import fleet_ahead
from jaxrepair.errors import JaxrepairError
from jaxrepair.inference.durations import FAMILIES
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.inference.nonparametric.stop_kinds import has_amounts
from jaxrepair.models.one_model import ModelLike
from jaxrepair.report.findings import Parts
from jaxrepair.report.steps import Steps

# In steps of one path. It gives two digits of the downtime and of the budget.
_WORK = 4e5


def start_operations(
    steps: Steps,
    data: Histories,
    average: ModelLike | None,
    horizon: float | None,
    level: float,
    seed: int,
) -> dict[str, Future[Any]]:
    """The availability and the budget, as far as the log has the columns for them."""
    started: dict[str, Future[Any]] = {}
    asked = average, horizon, level, seed
    if has_amounts(data.downtime):
        started["availability"] = steps.start("availability", _availability, steps, data, *asked)
    if has_amounts(data.cost) and average is not None and horizon:
        started["budget"] = steps.start("budget", _budget, *asked)
    return started


def start_costs(
    steps: Steps,
    data: Histories,
    costs: PlanCosts | None,
    plan: Future[Plan | None] | None,
    replan: Callable[..., Plan] | None,
    level: float,
) -> dict[str, Future[Any]]:
    """`replan` gives the plan again for the keywords `cost_failure` and `timing`."""

    def basis() -> CostBasis:
        return cost_basis(data, costs, plan.result() if plan else None, replan, level)

    return {"costs": steps.start("costs", basis)} if has_amounts(data.cost) else {}


def start_part_costs(
    steps: Steps,
    data: Histories,
    costs: PlanCosts | None,
    planned: Future[Parts | None],
    level: float,
    seed: int,
) -> dict[str, Future[Any]]:
    """As `start_costs`, where the advice is a calendar for the parts."""

    def basis() -> CostBasis:
        from jaxrepair.decisions.plans.grouped.grouping import group_plan

        parts = planned.result()
        if parts is None or parts.plan is None or costs is None or not costs.logged:
            return cost_basis(data, costs, None, None, level)
        same = {"cost_pm": parts.plan.cost_pm, "cost_setup": parts.plan.cost_setup, "seed": seed}
        replan = functools.partial(group_plan, parts.average, **same)  # type: ignore[arg-type]
        return calendar_basis(data, parts.plan, replan, level)

    return {"costs": steps.start("costs", basis)} if has_amounts(data.cost) else {}


@float64
def _availability(
    steps: Steps,
    data: Histories,
    average: ModelLike | None,
    horizon: float | None,
    level: float,
    seed: int,
) -> Availability:
    # With unfinished stops a lognormal needs a search, which compiles for as long as all the rest.
    families = ("weibull",) if data.still_down is not None and np.any(data.still_down) else FAMILIES
    if average is not None:
        for_stops, for_times = random_streams(seed, 2)
        try:
            fleet = fleet_ahead(evidence_of(average, "availability"), stream=for_stops)
            times = stop_times(fleet, None, None, families, for_times)
            return predicted(fleet, times, horizon, level, None, _WORK)
        except JaxrepairError as error:
            steps.skip("availability", f"Only what was observed is given. {error}")
    return availability(data, level=level)


@float64
def _budget(average: ModelLike, horizon: float, level: float, seed: int) -> Budget:
    for_stops, for_costs = random_streams(seed, 2)
    fleet = fleet_ahead(evidence_of(average, "budget"), stream=for_stops)
    return budget_of(fleet, horizon, (None, None), level, None, _WORK, for_costs)
