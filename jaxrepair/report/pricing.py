"""The costs that the plans of an analysis use: those stated, or else the log's own."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxrepair._display import listing
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.data.reading.costs import Costs
from jaxrepair.data.reading.settings import load_costs
from jaxrepair.decisions.plans.costs import check_costs, optional_amount
from jaxrepair.errors import ModelError
from jaxrepair.models.modes.events import OTHER
from jaxrepair.models.modes.naming import failures_by_label

if TYPE_CHECKING:
    from jaxrepair.decisions.budgets.order_costs import PlanCosts

Cost = float | Mapping[str, float] | None


def stated(settings: Any, cost_pm: Cost, cost_failure: Cost, cost_setup: float | None) -> Costs:
    """The arguments over the settings file. A wrong cost must not pass for a step that failed."""
    given = {"cost_pm": cost_pm, "cost_failure": cost_failure}
    overall: dict[str, Any] = {x: y for x, y in given.items() if not isinstance(y, Mapping)}
    costs = load_costs(settings, cost_setup=cost_setup, **overall)
    parts = {part: dict(own) for part, own in costs.parts.items()}
    for name, by_part in given.items():
        for part, cost in by_part.items() if isinstance(by_part, Mapping) else ():
            known = next((x for x in parts if fold(x) == fold(part)), part)
            parts.setdefault(known, {})[name] = cost
    for own in (vars(costs), *parts.values()):
        check_costs(*(1.0 if own.get(name) is None else own[name] for name in given))
    optional_amount("cost_setup", costs.cost_setup)
    has = [getattr(costs, x) is not None or any(x in own for own in parts.values()) for x in given]
    if has[0] != has[1]:
        missing = list(given)[has.index(False)]
        raise ModelError(
            f"A plan needs both costs, but {missing} (--{missing.replace('_', '-')}) is missing. "
            "Give it too, in the same currency, or leave both out."
        )
    return dataclasses.replace(costs, parts=parts)


class Prices:
    """What a PM and a failure cost, of the whole system and of each part.

    Attributes:
        whole: The two for the whole system; None if there are none.
        booked: The same with what the log says of them, if it has costs.
    """

    def __init__(self, data: Histories, costs: Costs) -> None:
        self._data, self._costs = data, costs
        self._own = costs.by_part([*data.modes, OTHER] if data.modes else ())
        if costs.parts and data.cost is not None:
            self._add_the_logs_costs()
        self.whole = self._stated_for_the_whole()
        self.booked: PlanCosts | None = None
        if data.cost is not None:
            from jaxrepair.decisions.budgets.order_costs import has_plan_costs, plan_costs

            if self.whole is not None or has_plan_costs(data):
                self.booked = plan_costs(data, *self.whole or ())
                self.whole = self.booked.cost_pm, self.booked.cost_failure
            if self.booked is not None and costs.parts:
                # The log's ratio is for one order, and the PM here is of all the parts at once.
                self.booked = self.booked._replace(warnings=())

    def _add_the_logs_costs(self) -> None:
        """Otherwise the whole system would be priced from the stated parts alone."""
        from jaxrepair.decisions.budgets.order_costs import has_plan_costs, plan_costs

        pm, failure = self._own
        for part in self._data.modes:
            if has_plan_costs(self._data, part):
                given = pm.get(part), failure.get(part)
                pm[part], failure[part] = plan_costs(self._data, *given, part=part)[:2]

    def _stated_for_the_whole(self) -> tuple[float, float] | None:
        """With costs by part, a PM renews them all, and a failure is that of an average one."""
        costs, setup = self._costs, self._costs.cost_setup or 0.0
        if not costs.parts:
            known = costs.cost_pm is not None and costs.cost_failure is not None
            return (costs.cost_pm + setup, costs.cost_failure) if known else None  # type: ignore[operator, return-value]
        (pm, failure), counts = self._own, failures_by_label(self._data)
        shares = {part: count for part, count in counts.items() if part in failure}
        if not (shares and pm):
            return None
        mean = sum(failure[x] * count for x, count in shares.items()) / sum(shares.values())
        return setup + sum(cost for part, cost in pm.items() if part != OTHER), mean

    def by_part(self, modes: list[str]) -> dict[str, Any] | None:
        """The costs for `group_plan`; None if there are none."""
        if self.whole is None:
            return None
        pm, failure = ({fold(part): cost for part, cost in x.items()} for x in self._own)
        found = {mode: (pm.get(fold(mode)), failure.get(fold(mode))) for mode in modes}
        for mode in [mode for mode, costs in found.items() if None in costs]:
            if self._data.cost is not None:
                from jaxrepair.decisions.budgets.order_costs import plan_costs

                part = None if mode == OTHER else mode
                found[mode] = plan_costs(self._data, *found[mode], part=part)[:2]
            elif mode == OTHER:
                found[mode] = self.whole
        if missing := [mode for mode, costs in found.items() if None in costs]:
            raise ModelError(
                f"There are no costs for {listing(missing)}. Give each its own in the settings "
                "file, or give --cost-pm and --cost-failure for all that have none."
            )
        return {
            "cost_pm": {mode: costs[0] for mode, costs in found.items()},
            "cost_failure": {mode: costs[1] for mode, costs in found.items()},
            "cost_setup": self._costs.cost_setup or 0.0,
        }
