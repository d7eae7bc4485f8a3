"""A policy that follows a system's state, beside the best plain period, and how it reads."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxrepair._display import Table, number, printable, sections
from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair.decisions.plans.averaged.timings import WORTH_A_MOVING_DATE
from jaxrepair.decisions.plans.priced import Priced
from jaxrepair.errors import ModelError
from jaxrepair.models.simulation.policies import AtAge, AtIntensity, Periodic
from jaxrepair.models.simulation.policy import Policy

_ROWS_SHOWN = 9


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class OptimalPolicy(Priced):
    """When to service a system, given its state. `optimal_policy` makes one.

    What does not apply is None. Inside `jit`, `vmap` or `grad` there are only `cost_rate`,
    `present_value` and `wait`. The frame has the wait and the action at each virtual age.

    Attributes:
        cost_rate: The long-run cost per unit of time. With a discount it is the constant rate that
            has the same present value.
        optimal: False for a threshold that was tuned by simulation, which other policies may beat.
        policy: What to do, for `simulate`, `forecast`, `policy_cost` and `due_list`. It is None if
            no planned stop or renewal pays.
        reason: Why there is no policy, in words.
        threshold: The virtual age or the intensity at which PM is due, if there is just one.
        renewal_age: After an action that leaves a greater age, the next stop is a renewal and not a
            PM.
        failure_renewal_age: A failure is met by a renewal if its repair would leave a greater age.
        period, periodic_rate: The best fixed period and its cost rate, to compare with. If no
            period pays, the rate is that of running to failure.
        periods_per_renewal: With imperfect PM, the number of those periods between renewals.
        saving: The share of `periodic_rate` that the policy saves.
        horizon: Always None, since a policy is for the long run.
        cost_renewal, cost_renewal_at_failure: The costs of renewals, if they are choices.
        cost_pm, cost_failure, discount, cost_downtime: The terms that were given.
        pm_time, repair_time: The mean durations of a PM and of a repair.
        availability: The share of the time that a system runs, if stops take time.
        unit: The data's unit of time, or None.
        name: The name of the model.
        warnings: What to know before relying on the result, as sentences.
    """

    name: str
    optimal: bool
    policy: Policy | None = None
    reason: str | None = None
    cost_renewal: Values = None
    cost_renewal_at_failure: Values = None
    threshold: float | None = None
    renewal_age: float | None = None
    failure_renewal_age: float | None = None
    period: float | None = None
    periods_per_renewal: int | None = None
    periodic_rate: float | None = None
    saving: float | None = None
    warnings: tuple[str, ...] = ()
    _estimated: bool = False
    _wait: Callable[[Values], Values] | None = None
    _waits: Table | None = None

    @float64
    def wait(self, age: Values = 0.0) -> Values:
        """The time from an action to the next planned stop, if no failure comes first.

        Args:
            age: The virtual age that the action left, or an array of such ages.

        Returns:
            The wait from each age. It is inf where the system should run to its next failure.
        """
        xp = namespace(age)
        ages = xp.asarray(age, float)
        if not is_traced(ages) and not np.all(ages >= 0):
            raise ModelError("An age is negative or missing. Count it from new.")
        if self._wait is not None:
            return self._wait(ages.ravel()).reshape(ages.shape)[()]
        if self.policy is not None:
            raise ModelError(
                "Under this model the wait depends on more than the virtual age. For each "
                "system's next stop, give the policy to due_list."
            )
        return (ages + math.inf)[()]

    def _tabulate(self) -> Table:
        return self._waits or Table({"age": [], "wait": [], "action": []})

    def to_dict(self) -> dict[str, Any]:
        fields = (x.name for x in dataclasses.fields(self) if not x.name.startswith("_"))
        shown = self._attributes(*(x for x in fields if x not in ("name", "policy")))
        others = {"timing": self.timing, "waits": self._tabulate()}
        return self._json({"model": self.name} | shown | others)

    @property
    def timing(self) -> str | None:
        """What says when a stop is due; None if there is no policy.

        It is "virtual_age" or "intensity" where that has a `threshold`, "waits" where the wait is
        looked up by the age, and "periodic" where nothing beats the plain `period`.
        """
        kinds = {AtAge: "virtual_age", AtIntensity: "intensity", Periodic: "periodic"}
        general = "waits" if self.threshold is None else "virtual_age"
        return None if self.policy is None else kinds.get(type(self.policy), general)

    def summary(self) -> str:
        if is_traced(self.cost_rate):
            return f"OptimalPolicy(cost_rate={self.cost_rate})"
        kind = "Optimal policy" if self.optimal else "Threshold tuned by simulation"
        basis = ", with its estimates taken for the truth" if self._estimated else ""
        page = self._page(
            f"{kind} for {printable(self.name)}{basis}", self._advice(), self._facts()
        )
        table = self._tabulate()
        if self.timing != "waits" or not np.isfinite(table.columns["wait"]).any():
            return page
        rows = np.unique(np.linspace(0, len(table) - 1, _ROWS_SHOWN).round().astype(int))
        headings = {"age": "age after the last action"}
        return sections(page, table.take(rows).styled(headings=headings, words=["action"]))

    def _prices(self) -> str:
        others = {"a renewal": self.cost_renewal, "one at a failure": self.cost_renewal_at_failure}
        if self.cost_renewal is None:
            others = {"a renewal at a failure": self.cost_renewal_at_failure}
        given = [
            f"{what} costs {number(cost)}" for what, cost in others.items() if cost is not None
        ]
        return "; ".join([super()._prices(), *given])

    def _advice(self) -> str:
        if self.policy is None:
            return f"No planned stop pays. {self.reason}"
        stop = "Do PM" if self.cost_renewal is None else "Renew"
        if self.timing == "periodic":
            return f"{stop} every {self._time(self.period)}. No threshold was found to cost less."
        if self.timing == "intensity":
            advice = [f"{stop} when the intensity reaches {number(self.threshold)}."]
        elif self.timing == "virtual_age":
            advice = [f"{stop} when the virtual age reaches {self._time(self.threshold)}."]
        elif np.isfinite(self._tabulate().columns["wait"]).any():
            advice = ["After each action, plan the next stop by the virtual age that it left."]
        else:
            advice = ["Plan no stops."]
        if self.failure_renewal_age == 0:
            advice.append("Renew at every failure.")
        elif self.failure_renewal_age is not None:
            age = self._time(self.failure_renewal_age)
            advice.append(f"Renew at a failure if a repair would leave an age over {age}.")
        if self.saving is not None and self.saving < WORTH_A_MOVING_DATE:
            plain = "running to failure" if self.period is None else "a plain period"
            advice.append(f"That hardly beats {plain}, which is easier to keep to.")
        return " ".join(advice)

    def _facts(self) -> Iterator[tuple[str, str]]:
        yield from self._cost_facts()
        if self.renewal_age is not None:
            yield "Renewal in place of PM", f"once an action leaves over {number(self.renewal_age)}"
        if self.policy is not None:
            yield from self._beside_a_period(
                self.period, self.periods_per_renewal, self.periodic_rate, self.saving
            )
