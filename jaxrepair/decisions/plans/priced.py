"""What every plan says of money and downtime, and how that reads."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

from jaxrepair._display import Result, jsonable, number, paragraph, printable
from jaxrepair._precision import Values
from jaxrepair.data.units import MICROSECONDS
from jaxrepair.decisions.plans.costs import DOWN_IS_CHEAP, Costs

_NUMERICAL = 2e-3


def _year_in(unit: str | None) -> float | None:
    return MICROSECONDS["years"] / MICROSECONDS[unit] if unit in MICROSECONDS else None


def doubts_about(costs: Costs, unit: str | None, rate: float | None) -> Iterator[str]:
    """Of terms that were probably not meant, given the long-run cost rate that they led to."""
    year = _year_in(unit)
    if costs.discount is not None and year is not None and costs.discount * year > math.log(2):
        yield (
            f"The discount is a rate per unit of time, here {unit}, so {number(costs.discount)} is "
            f"over 100% a year. For 5% a year, give {math.log(1.05) / year:.4g}."
        )
    if rate is not None and costs.rewards_downtime(rate):
        yield DOWN_IS_CHEAP


def saving_over(rate: float | None, plain: float | None) -> float | None:
    """The share saved by a plan that cannot lose to a plain period, but for numerical error."""
    if rate is None or not plain:
        return None
    saved = 1 - rate / plain
    return 0.0 if -_NUMERICAL < saved < 0 else saved


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Priced(Result):
    """A way of doing maintenance, with the terms that it was asked for.

    Attributes:
        cost_rate: The expected cost per unit of time; with a discount, the level one of the same
            present value. In the long run that time includes the stops.
        pm_time, repair_time: The mean durations.
        availability: The share of the time that a system is up, if stops take time.
    """

    cost_rate: Values
    cost_pm: Values
    cost_failure: Values
    horizon: float | None = None
    unit: str | None = None
    discount: Values = 0.0
    pm_time: Values = 0.0
    repair_time: Values = 0.0
    cost_downtime: Values = 0.0
    availability: float | None = None

    @property
    def present_value(self) -> Values:
        """With a discount, the present value of all costs from new to the horizon, or for ever."""
        if self.cost_rate is None or self._costs.discount is None:
            return None
        if self.horizon is None:
            return self.cost_rate / self.discount
        return self.cost_rate * self._costs.span(self.horizon)

    @property
    def annual_cost(self) -> Values:
        """The cost rate for a year of 365.25 days; None unless the data's unit is one of time."""
        year = _year_in(self.unit)
        if self.cost_rate is None or year is None or self._costs.is_downtime:
            return None
        return self.cost_rate * year

    @property
    def _costs(self) -> Costs:
        pm, failure, *others = (getattr(self, name) for name in Costs._fields)
        return Costs(pm, failure, *(None if isinstance(x, float) and not x else x for x in others))

    def _json(self, entries: dict[str, Any]) -> dict[str, Any]:
        return jsonable(entries | self._attributes("present_value", "annual_cost"))

    def _time(self, value: float | None) -> str:
        return f"{number(value)} {printable(self.unit)}" if self.unit else number(value)

    def _prices(self) -> str:
        return f"A PM costs {number(self.cost_pm)} and a failure {number(self.cost_failure)}"

    def _page(self, title: str, advice: str, facts: Iterable[tuple[str, str]]) -> str:
        costs, facts = self._costs, list(facts)
        span = f", over a horizon of {self._time(self.horizon)} from new" if self.horizon else ""
        aim = "The aim is availability, so the cost is the time down"
        terms = [f"{aim if costs.is_downtime else self._prices()}{span}."]
        if costs.takes_time:
            pm, repair = self._time(self.pm_time), self._time(self.repair_time)
            terms.append(f"A PM takes {pm} and a repair {repair}.")
        if costs.cost_downtime is not None and not costs.is_downtime:
            terms.append(f"Downtime costs {number(self.cost_downtime)} per unit of time.")
        if costs.discount is not None:
            terms.append(f"Costs are discounted at {number(self.discount)} per unit of time.")
        width = max((len(label) for label, _ in facts), default=0)
        lines = (f"  {label.ljust(width)}  {text}" for label, text in facts)
        return "\n".join([title, paragraph(" ".join(terms)), "", paragraph(advice), *lines])

    def _cost_facts(self) -> Iterator[tuple[str, str]]:
        if self.cost_rate is not None:
            time = "operating time" if self.horizon and self._costs.takes_time else "time"
            yield f"Cost per unit of {time}", number(self.cost_rate)
        if self.present_value is not None:
            yield "Present value from new", number(self.present_value)
            if self.annual_cost is not None:
                year = "" if self.unit == "years" else f", for {self._time(_year_in(self.unit))}"
                yield "Equivalent annual cost", f"{number(self.annual_cost)}{year}"
        if self.availability is not None:
            yield "Availability", f"{self.availability:.3%}"

    def _beside_a_period(
        self, period: float | None, count: int | None, rate: float | None, saving: float | None
    ) -> Iterator[tuple[str, str]]:
        """`count` is that of the periods from one renewal to the next."""
        if period is None:
            yield "Best plain period", "none pays"
        else:
            renewing = f", with a renewal after {count:,}" if count and count > 1 else ""
            yield "Best plain period", f"{self._time(period)}{renewing}"
        if saving is not None:
            other = "running to failure" if period is None else "that period"
            costing = "more and more" if rate == math.inf else number(rate)
            yield "Saving", f"{saving:.1%} over {other}, which costs {costing}"
