"""What stops and failures cost, in money and in time, and what a later cost is worth now."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrepair._checks import check_positive
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline

# A mean, or the law of which it is the mean.
Duration = Values | Baseline
_ABOUT = 1.05
DOWN_IS_CHEAP = (
    "At these costs a system that is down costs hardly more per unit of time than one that runs, "
    "so little is gained by keeping it running. Give the price of downtime, cost_downtime= "
    "(--cost-downtime)."
)


class Costs(NamedTuple):
    """The terms of a plan, by their public names. One that is None costs no work.

    Times are on the operating clock, which stands still during a stop, and so is the discounting.
    The methods take counts in which an event at time t weighs `worth(t)`.
    """

    cost_pm: Values
    cost_failure: Values
    discount: Values | None = None
    pm_time: Values | None = None
    repair_time: Values | None = None
    cost_downtime: Values | None = None

    @property
    def pm(self) -> Values:
        """Of one preventive action, with its downtime."""
        return self.with_downtime(self.cost_pm, self.pm_time)

    @property
    def failure(self) -> Values:
        """Of one failure, with its downtime."""
        return self.with_downtime(self.cost_failure, self.repair_time)

    @property
    def ratio(self) -> Values:
        return self.pm / self.failure

    @property
    def takes_time(self) -> bool:
        return self.pm_time is not None or self.repair_time is not None

    @property
    def is_plain(self) -> bool:
        return self.discount is None and not self.takes_time

    def with_downtime(self, cost: Values, duration: Values | None) -> Values:
        if duration is None or self.cost_downtime is None:
            return cost
        return cost + self.cost_downtime * duration

    def worth(self, time: Values) -> Values:
        """The present value of a cost of 1 at `time`."""
        if self.discount is None:
            return 1.0
        return namespace(self.discount, time).exp(-self.discount * time)

    def span(self, time: Values) -> Values:
        """The present value of a cost of 1 per unit of time, from now until `time`."""
        if self.discount is None:
            return time
        xp, decay = namespace(self.discount, time), self.discount * time
        # The series keeps the derivative right at a traced discount of zero.
        safe = xp.where(decay > 1e-8, self.discount, 1.0)
        return xp.where(decay > 1e-8, -xp.expm1(-decay) / safe, time * (1 - decay / 2))

    def total(self, stops: Values, failures: Values) -> Values:
        return self.pm * stops + self.failure * failures

    def downtime(self, stops: Values, failures: Values) -> Values:
        pairs = (self.pm_time, stops), (self.repair_time, failures)
        return sum(duration * count for duration, count in pairs if duration is not None)

    def rate(self, stops: Values, failures: Values, span: Values) -> Values:
        """The level cost per unit of time, downtime included, of a cycle that repeats for ever."""
        return self.total(stops, failures) / (span + self.downtime(stops, failures))

    def periodic(self, period: Values, failures: Values) -> Values:
        """`rate`, for a cycle that ends in a PM after `period`."""
        return self.rate(self.worth(period), failures, self.span(period))

    def failures_at(self, period: Values, rate: Values) -> Values:
        """The inverse of `periodic`."""
        stops = self.worth(period)
        spent = rate * (self.span(period) + self.downtime(stops, 0.0)) - self.pm * stops
        return spent / (self.failure - rate * self.downtime(0.0, 1.0))

    def without_pm(self, period: Values, rate: Values) -> Values:
        """The rate of a periodic cycle that costs `rate`, were its PM left out."""
        if self.is_plain:
            return rate - self.pm / period
        return self.rate(0.0, self.failures_at(period, rate), self.span(period))

    def over(self, horizon: Values, stops: Values, failures: Values) -> Values:
        """The level cost per unit of operating time of a life that ends at `horizon`."""
        return self.total(stops, failures) / self.span(horizon)

    def availability(self, stops: Values, failures: Values, time: Values) -> Values:
        """From counts that are not discounted, within so much operating time."""
        return time / (time + self.downtime(stops, failures))

    def rewards_downtime(self, rate: float) -> bool:
        """Whether to be in PM or repair for ever would cost about `rate`, or less."""
        stops = (self.pm, self.downtime(1.0, 0.0)), (self.failure, self.downtime(0.0, 1.0))
        return not self.is_downtime and any(cost < _ABOUT * rate * time for cost, time in stops)

    def of_downtime(self) -> "Costs":
        """The terms under which a `rate` is the share of the time that a system is down."""
        return Costs(0.0, 0.0, None, self.pm_time, self.repair_time, 1.0)

    @property
    def is_downtime(self) -> bool:
        return (
            not is_traced(self)
            and self.cost_pm == self.cost_failure == 0
            and self[2:] == self.of_downtime()[2:]
        )

    def given(self) -> dict[str, Values]:
        return {name: x for name, x in self._asdict().items() if x is not None}


def check_costs(cost_pm: Values, cost_failure: Values) -> None:
    for name, cost in (("cost_pm", cost_pm), ("cost_failure", cost_failure)):
        _check_single(name, cost)
        if not is_traced(cost):
            check_positive(name, cost)


def costs_of(
    cost_pm: Values | None,
    cost_failure: Values | None,
    discount: Values = 0.0,
    pm_time: Duration = 0.0,
    repair_time: Duration = 0.0,
    cost_downtime: Values = 0.0,
) -> Costs:
    """Check a caller's terms. With durations and neither cost, the aim is availability."""
    costs = terms_of(cost_pm, cost_failure, discount, pm_time, repair_time, cost_downtime)
    if cost_pm is None and cost_failure is None:
        if costs.pm_time is None or costs.repair_time is None:
            raise ModelError(
                "Give cost_pm and cost_failure (--cost-pm, --cost-failure). For the greatest "
                "availability, give pm_time and repair_time (--pm-time, --repair-time) instead."
            )
        if costs.discount is not None or costs.cost_downtime is not None:
            raise ModelError(
                "Without cost_pm and cost_failure the plan is for the greatest availability, "
                "which has no discount or price. Give both costs too, even if they are 0."
            )
        return costs.of_downtime()
    if cost_pm is None or cost_failure is None:
        missing = "cost_pm" if cost_pm is None else "cost_failure"
        raise ModelError(f"{missing} is None. Give one number for each of the two costs.")
    if costs.cost_downtime is not None:
        for name in ("cost_pm", "cost_failure"):
            optional_amount(name, getattr(costs, name))
    check_costs(costs.pm, costs.failure)
    return costs


def terms_of(
    cost_pm: Any,
    cost_failure: Any,
    discount: Values = 0.0,
    pm_time: Duration = 0.0,
    repair_time: Duration = 0.0,
    cost_downtime: Values = 0.0,
) -> Costs:
    """As `costs_of`, for a call that checks the two costs in its own way."""
    costs = Costs(
        cost_pm,
        cost_failure,
        optional_amount("discount", discount),
        optional_amount("pm_time", as_mean(pm_time)),
        optional_amount("repair_time", as_mean(repair_time)),
        optional_amount("cost_downtime", cost_downtime),
    )
    if costs.cost_downtime is not None and not costs.takes_time:
        raise ModelError(
            "cost_downtime is a price per unit of time down, but no stop takes any time. Give "
            "pm_time or repair_time (--pm-time, --repair-time) too."
        )
    return costs


def other_cost(name: str, cost: Values | None, costs: Costs, duration: Values | None) -> Values:
    """Of one more kind of stop, with its downtime; None if it has no cost."""
    if cost is None:
        return None
    optional_amount(name, cost)
    whole = costs.with_downtime(cost, duration)
    if not is_traced(whole):
        check_positive(name, whole)
    return whole


def as_mean(duration: Duration) -> Values:
    if not isinstance(duration, Baseline):
        return duration
    mean = duration.residual_moment(0.0, 1.0)
    return mean if is_traced(mean) else float(mean)


def optional_amount(name: str, value: Values | None) -> Values | None:
    """None for a plain zero."""
    if value is None:
        return None
    _check_single(name, value)
    if is_traced(value):
        return value
    if not 0 <= value < math.inf:
        raise ModelError(f"{name} is {value}, but must be a finite number, and not below zero.")
    return np.float64(value) if value else None


def _check_single(name: str, value: Any) -> None:
    if np.ndim(value) or not hasattr(value, "__float__"):
        raise ModelError(f"{name} is {value!r}. Give one number; for many, use jax.vmap.")
