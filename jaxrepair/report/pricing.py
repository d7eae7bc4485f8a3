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
        self.whole = self._stated_for_the_whole()
        self.booked = None if data.cost is None else self._booked()
        if self.booked is not None:
            self.whole = self.booked.cost_pm, self.booked.cost_failure

    def _booked(self) -> "PlanCosts | None":
        from jaxrepair.decisions.budgets import order_costs

        if self.whole is not None and self._costs.parts:
            # The log's ratio is for one order, so it cannot contradict a PM of all the parts.
            return order_costs.PlanCosts(*self.whole)
        if self.whole is not None or order_costs.has_plan_costs(self._data):
            return order_costs.plan_costs(self._data, *self.whole or ())
        return None

    def _of_a_part(self, part: str, *, needed: bool) -> tuple[float | None, float | None]:
        """Those stated, and else the log's. If they are `needed`, an unusable log is an error."""
        pm, failure = ({fold(x): y for x, y in own.items()}.get(fold(part)) for own in self._own)
        if self._data.cost is not None and None in (pm, failure):
            from jaxrepair.decisions.budgets.order_costs import has_plan_costs, plan_costs

            named = None if part == OTHER else part
            if needed or (named and has_plan_costs(self._data, named)):
                return plan_costs(self._data, pm, failure, part=named)[:2]
        return pm, failure

    def _stated_for_the_whole(self) -> tuple[float, float] | None:
        """With costs by part, a PM renews them all, and a failure is that of an average one."""
        costs, setup = self._costs, self._costs.cost_setup or 0.0
        if not costs.parts:
            known = costs.cost_pm is not None and costs.cost_failure is not None
            return (costs.cost_pm + setup, costs.cost_failure) if known else None  # type: ignore[operator, return-value]
        own = {x: self._of_a_part(x, needed=False) for x in (*self._data.modes, OTHER)}
        pms = {part: pm for part, (pm, _) in own.items() if pm is not None}
        failure = {part: cost for part, (_, cost) in own.items() if cost is not None}
        shares = {x: count for x, count in failures_by_label(self._data).items() if x in failure}
        if not (shares and pms):
            return None
        mean = sum(failure[x] * count for x, count in shares.items()) / sum(shares.values())
        return setup + sum(cost for part, cost in pms.items() if part != OTHER), mean

    def by_part(self, modes: list[str]) -> dict[str, Any] | None:
        """The costs for `group_plan`; None if there are none."""
        if self.whole is None:
            return None
        found = {mode: self._of_a_part(mode, needed=True) for mode in modes}
        if None in found.get(OTHER, ()):
            found[OTHER] = self.whole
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
