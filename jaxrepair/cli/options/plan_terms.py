"""The costs, durations and discount of `jaxrepair plan`: as typed, or else from the log."""

import argparse
from typing import TYPE_CHECKING, Any

from jaxrepair._display import number
from jaxrepair.cli import output
from jaxrepair.cli.options.data import given, stated_costs
from jaxrepair.data.histories import Histories
from jaxrepair.data.stops import on_operating_time
from jaxrepair.decisions.plans.costs import costs_of
from jaxrepair.errors import ModelError
from jaxrepair.models.modes.events import PLANNED, RETIRED
from jaxrepair.models.one_model import one_model

if TYPE_CHECKING:
    from jaxrepair.decisions.budgets.order_costs import PlanCosts

_SHARED = "discount pm_time repair_time cost_downtime"
_FURTHER = "cost_renewal cost_renewal_at_failure"
_TERMS = {
    "cost_pm": ("COST", "the cost of one PM (default the log's mean)"),
    "cost_failure": ("COST", "the whole cost of one failure (default the log's mean)"),
    "cost_setup": (
        "COST",
        "with --modes own, the cost of a planned stop, which the parts renewed at it share",
    ),
    "cost_renewal": (
        "COST",
        "with --optimal-policy or --optimal-schedule, the cost of making a system new, where a "
        "PM does not",
    ),
    "cost_renewal_at_failure": (
        "COST",
        "with --optimal-policy, the whole cost of a failure that is met by a renewal",
    ),
    "cost_downtime": ("PRICE", "the price of one unit of time down"),
    "pm_time": (
        "TIME",
        "the mean duration of a PM (default none; but the log's mean if availability is the "
        "aim, downtime has a price or the other duration is given)",
    ),
    "repair_time": ("TIME", "the mean duration of a repair, with the same kind of default"),
    "discount": (
        "RATE",
        "the continuous discount rate per unit of the log's time; 0.0001336 a day is 5%% a year",
    ),
}


def add_term_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("costs and durations")
    for name, (metavar, text) in _TERMS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=float, metavar=metavar, help=text)
    group.add_argument(
        "--availability", action="store_true", help="aim for the greatest availability, at any cost"
    )


class Terms:
    """Gathers a plan's keywords.

    Attributes:
        typed: Those from flags, besides the two costs.
        booked: The two costs with what the log says of them, once `of_the_whole` has run.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments, self._stated = arguments, stated_costs(arguments)
        self.typed = given(arguments, f"{_SHARED} {_FURTHER} cost_setup")
        self.booked: PlanCosts | None = None
        priced = given(
            arguments, f"cost_pm cost_failure cost_setup cost_downtime discount {_FURTHER}"
        )
        if arguments.availability and priced:
            flag = next(iter(priced)).replace("_", "-")
            raise ModelError(f"--availability takes no notice of money, so leave out --{flag}.")

    def timed(self, data: Histories) -> Histories:
        """Where durations count, the data on operating time; the log fills in those not typed."""
        wanted = self._arguments.availability or "cost_downtime" in self.typed
        if data.downtime is None or not (wanted or self.typed.keys() & {"pm_time", "repair_time"}):
            return data
        from jaxrepair.inference.durations import mean_duration

        data = on_operating_time(data)
        for name, kind in (("pm_time", "PM"), ("repair_time", "repair")):
            if name in self.typed:
                continue
            if (mean := mean_duration(data, planned=name == "pm_time")) is None:
                flag = name.replace("_", "-")
                raise ModelError(
                    f"The log has no duration of a {kind}. Give --{flag}, even if it is 0."
                )
            self.typed[name] = mean
            output.inform(f"The log's mean duration of a {kind} is used: {number(mean)}.")
        return data

    def of_the_whole(self, data: Histories) -> dict[str, Any]:
        stated, shared = (
            self._stated,
            {x: self.typed[x] for x in _SHARED.split() if x in self.typed},
        )
        costs: tuple[Any, Any] = stated.cost_pm, stated.cost_failure
        if self._arguments.availability:
            costs_of(None, None, **shared)
            return self.typed
        if None in costs or data.cost is not None:
            from jaxrepair.decisions.budgets.order_costs import plan_costs

            self.booked = plan_costs(data, *costs, action=self._arguments.action)
            costs = self.booked.cost_pm, self.booked.cost_failure
        costs_of(*costs, **shared)
        return {"cost_pm": costs[0], "cost_failure": costs[1], **self.typed}

    def by_part(self, data: Histories, source: Any) -> dict[str, Any]:
        from jaxrepair.report.pricing import Prices

        if self._arguments.availability:
            raise ModelError("A plan by part needs costs. Price downtime with --cost-downtime.")
        modes = one_model(source, "maintenance plans", warn=False).model.modes
        prices = Prices(data, self._stated)
        found = prices.by_part([mode for mode in modes if mode not in (PLANNED, RETIRED)])
        if found is None:
            raise ModelError(
                "A plan needs costs. Give --cost-pm and --cost-failure, or --settings."
            )
        if prices.booked is not None and prices.booked.logged:
            output.inform("The log's mean costs are used. They leave out lost production.")
        return found | self.typed
