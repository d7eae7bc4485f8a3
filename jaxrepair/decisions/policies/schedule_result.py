"""Times of PM that are fixed in advance, beside the best equal ones, and how they read."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._display import Table, counted, number, printable, sections
from jaxrepair._precision import Values
from jaxrepair.decisions.plans.averaged.timings import WORTH_A_MOVING_DATE
from jaxrepair.decisions.plans.priced import Priced
from jaxrepair.models.rules.by_action import RENEWAL
from jaxrepair.models.simulation.policies import AtTimes, Periodic
from jaxrepair.models.simulation.policy import Policies, Policy, Situation, as_odds

# A stop that is this share of a cycle after the last one is that same stop, but for rounding.
_ROUNDING = 1e-9


class InEveryCycle(Policy):
    """At the same `times` within each `cycle` of the system's own clock."""

    times: Float[Values, " stops"]
    cycle: Float[Values, ""]

    def next_stop(self, situation: Situation) -> Float[Array, ""]:
        starts = self.cycle * (jnp.floor(situation.clock / self.cycle) + jnp.arange(2)[:, None])
        stops = starts + self.times
        ahead = (stops >= situation.clock) & (stops > situation.last_stop + _ROUNDING * self.cycle)
        return jnp.min(jnp.where(ahead, stops, jnp.inf), initial=jnp.inf)


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Schedule(Priced):
    """The times of PM with the least cost. `optimal_schedule` makes one.

    The frame has a row for each stop, with its time, the period before it and its action.

    Attributes:
        periods: The time from new to the first PM, from there to the second, and so on up to the
            horizon or the renewal.
        cost: The expected cost up to the horizon, or of one cycle with its renewal. With a discount
            it is the present value.
        cost_rate: The cost per unit of time. With a discount it is the constant rate that has the
            same present value.
        period, periodic_rate: The best equal period and its cost rate, to compare with.
        periods_per_renewal: The number of those periods between renewals; None with a horizon.
        saving: The share of `periodic_rate` that the schedule saves.
        horizon, cost_renewal: The one of these that was given; the other is None.
        cost_pm, cost_failure, discount, cost_downtime: The terms that were given.
        pm_time, repair_time: The mean durations of a PM and of a repair.
        availability: The share of the time that a system runs, if stops take time.
        unit: The data's unit of time, or None.
        name: The name of the model.
        warnings: What to know before relying on the result, as sentences.
    """

    name: str
    periods: Float[np.ndarray, " periods"]
    cost: float
    cost_renewal: float | None
    period: float | None
    periods_per_renewal: int | None
    periodic_rate: float | None
    saving: float | None
    warnings: tuple[str, ...]
    _action: str
    _estimated: bool
    _repeats: bool

    @property
    def times(self) -> Float[np.ndarray, " stops"]:
        """The times of the PMs, from new."""
        return np.cumsum(self.periods)[:-1]

    @property
    def renewal_time(self) -> float | None:
        """The time of the renewal that ends a cycle; None with a horizon."""
        return None if self.horizon else float(self.periods.sum())

    @property
    def policy(self) -> Policies:
        """What to do, for `simulate`, `forecast` and `policy_cost`; None if there is no stop."""
        action = as_odds(self._action)
        if not self._repeats:
            return AtTimes(self.times, action=action) if self.times.size else None
        cycle = np.float64(self.periods.sum())
        return [
            Periodic(cycle, action=as_odds(RENEWAL)),
            InEveryCycle(self.times, cycle, action=action),
        ]

    def _tabulate(self) -> Table:
        actions = [self._action] * self.times.size + [RENEWAL] * (self.horizon is None)
        columns = {"time": np.cumsum(self.periods), "period": self.periods}
        stops = {name: x[: len(actions)] for name, x in columns.items()}
        return Table(
            {"stop": range(1, len(actions) + 1), **stops, "action": actions}, words=["action"]
        )

    def to_dict(self) -> dict[str, Any]:
        fields = (x.name for x in dataclasses.fields(self) if not x.name.startswith("_"))
        shown = self._attributes("times", "renewal_time", *(x for x in fields if x != "name"))
        return self._json({"model": self.name} | shown)

    def summary(self) -> str:
        basis = ", with its estimates taken for the truth" if self._estimated else ""
        page = self._page(
            f"Schedule for {printable(self.name)}{basis}", self._advice(), self._facts()
        )
        return sections(page, self._tabulate() if self.times.size else None)

    def _prices(self) -> str:
        renewal = f"; a renewal costs {number(self.cost_renewal)}"
        return super()._prices() + ("" if self.cost_renewal is None else renewal)

    def _advice(self) -> str:
        pms = f"Do {counted(self.times.size, 'PM')}" if self.times.size else "Do no PM"
        advice = (
            f"{pms}." if self.horizon else f"{pms}, and renew at {self._time(self.renewal_time)}."
        )
        slight = self.times.size and (self.saving or 0.0) < WORTH_A_MOVING_DATE
        return f"{advice} Equal periods cost hardly more." if slight else advice

    def _facts(self) -> Iterator[tuple[str, str]]:
        if self._costs.discount is None:
            yield "Expected cost" if self.horizon else "Cost of a cycle", number(self.cost)
        yield from self._cost_facts()
        if self.times.size:
            yield from self._beside_a_period(
                self.period, self.periods_per_renewal, self.periodic_rate, self.saving
            )
