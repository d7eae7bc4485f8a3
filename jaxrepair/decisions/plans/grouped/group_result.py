"""A calendar for the parts of a machine, and how it reads."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from jaxrepair._display import Result, Table, number, paragraph, printable, probability, sections
from jaxrepair._precision import Values, is_traced
from jaxrepair.decisions.plans.plan_result import Range
from jaxrepair.models.simulation.policies import Periodic
from jaxrepair.models.simulation.policy import Policy, as_odds

_OTHERWISE = {
    "separate": "a stop of its own for each part",
    "together": "renewing every part at every stop",
    "run_to_failure": "no PM",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GroupPlan(Result):
    """When to stop a machine, and which parts to renew then. `group_plan` makes one.

    What does not apply is None. Inside `jit`, `vmap` or `grad` only `period`, `multiples` and
    `cost_rate` are set, and inf stands for never. The frame has a row for each part. Its `saving`
    is the share of the part's own cost that is saved over no PM, leaving the set-up aside.

    Attributes:
        period: The time between stops; None if no stop pays.
        multiples: For each part, the number of stops from one renewal to the next; None for never.
        cost_rate: The expected cost per unit of time.
        separate_rate: The least cost rate if each part had stops of its own.
        together_period, together_rate: The best period if every part were renewed at every stop,
            and its cost rate.
        run_to_failure_rate: The cost rate with no PM. For a posterior or an average it is over
            `saving_span`, and otherwise in the long run.
        savings: The share of the cost that is saved over "separate", "together" and
            "run_to_failure". For uncertain parameters the last is a median, over `saving_span`.
        probability_pays: For uncertain parameters, the probability that the plan costs less than no
            PM.
        saving_interval, level: The interval of the share that it saves, and its level.
        saving_span: The time from new over which those count the cost of no PM, which is the
            longest record.
        present_value: With a discount, the present value of all costs from new.
        availability: With durations and no discount, the share of the time that the machine runs.
        cost_pm, cost_failure: The costs that were given, by part.
        cost_setup: The cost of each stop.
        unit: The data's unit of time, or None.
        name: The name of the model.
        warnings: What to know before relying on the result, as sentences.
    """

    period: Values
    multiples: dict[str, Values]
    cost_rate: Values
    name: str
    cost_pm: dict[str, Values]
    cost_failure: dict[str, Values]
    cost_setup: Values
    level: float
    unit: str | None = None
    separate_rate: float | None = None
    together_period: float | None = None
    together_rate: float | None = None
    run_to_failure_rate: float | None = None
    savings: dict[str, float] = dataclasses.field(default_factory=dict)
    probability_pays: float | None = None
    saving_interval: Range | None = None
    saving_span: float | None = None
    present_value: float | None = None
    availability: float | None = None
    warnings: tuple[str, ...] = ()
    _savings_by_mode: dict[str, float | None] = dataclasses.field(default_factory=dict)
    _actions: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def periods(self) -> dict[str, Values]:
        """For each part, the time from one renewal to the next; None for never."""
        return {name: None if k is None else k * self.period for name, k in self.multiples.items()}

    @property
    def saving(self) -> float | None:
        """The share of the cost that is saved over running to failure; None if no stop pays."""
        return self.savings.get("run_to_failure")

    @property
    def policy(self) -> list[Policy]:
        """What to do, for `simulate`, `forecast`, `spares` and `policy_cost`."""
        return [
            Periodic(period, action=as_odds(self._actions[name]), mode=name)
            for name, period in self.periods.items()
            if period is not None
        ]

    def _tabulate(self) -> Table:
        names = list(self.multiples)
        by_part = {
            "multiple": self.multiples,
            "period": self.periods,
            "cost_pm": self.cost_pm,
            "cost_failure": self.cost_failure,
            "saving": self._savings_by_mode,
        }
        return Table(
            {"mode": names} | {key: [*map(values.get, names)] for key, values in by_part.items()},
            index=True,
            headings={"mode": "part", "multiple": "at every", "period": "renew every"}
            | {"cost_pm": "PM costs", "cost_failure": "failure costs", "saving": "saves"},
            formats={
                "multiple": lambda k: "-" if k is None else nth_stop(k),
                "period": lambda x: "never" if x is None else number(x),
                "saving": ".0%",
            },
        )

    def to_dict(self) -> dict[str, Any]:
        modes = [{"mode": mode, **timing_of(self, mode)} for mode in self.multiples]
        document = self._document(
            model=self.name, periods=self.periods, saving=self.saving, modes=modes
        )
        return {key: value for key, value in document.items() if key != "name"}

    def summary(self) -> str:
        if is_traced(self.period):
            return f"GroupPlan(period={self.period})"
        title = f"Plan by part from {printable(self.name)}"
        setup = f"Each stop costs {number(self.cost_setup)} to set up."
        if self.period is None:
            advice = "No stop pays: at these costs no part wears enough to be renewed in advance."
            return sections(title, paragraph(f"{setup} {advice}"))
        advice = f"{setup} Stop every {self._time(self.period)}, and renew these parts:"
        facts = list(self._facts())
        width = max(len(label) for label, _ in facts)
        lines = "\n".join(f"  {label.ljust(width)}  {text}" for label, text in facts)
        return sections(title, self._tabulate().styled(title=advice), lines)

    def _time(self, value: float | None) -> str:
        return f"{number(value)} {printable(self.unit)}" if self.unit else number(value)

    def _facts(self) -> Iterator[tuple[str, str]]:
        yield "Cost per unit of time", number(self.cost_rate)
        if self.present_value is not None:
            yield "Present value", number(self.present_value)
        if self.availability is not None:
            yield "Availability", f"{self.availability:.3%}"
        for key, saved in self.savings.items():
            text = f"{saved:.1%} over {_OTHERWISE[key]}"
            if key == "run_to_failure" and self.saving_interval is not None:
                ends = " to ".join(f"{share:.0%}" for share in self.saving_interval)
                text += f" in the first {self._time(self.saving_span)}"
                text += f" ({100 * self.level:g}% interval {ends})"
            elif key == "run_to_failure" and self.run_to_failure_rate == math.inf:
                yield "With no PM", "the cost per unit of time keeps rising with age"
                continue
            yield "Saving", text
        if self.probability_pays is not None:
            yield "Probability that it pays", probability(self.probability_pays)


def timing_of(plan: GroupPlan, mode: str) -> dict[str, Any]:
    """One part's row. A frame would turn None into NaN, and whole numbers into reals."""
    saving = plan._savings_by_mode.get(mode)
    return {"multiple": plan.multiples[mode], "period": plan.periods[mode], "saving": saving}


def nth_stop(multiple: int) -> str:
    """What follows "at every"."""
    ending = (
        "th" if 10 < multiple % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(multiple % 10, "th")
    )
    return "stop" if multiple == 1 else f"{multiple}{ending} stop"
