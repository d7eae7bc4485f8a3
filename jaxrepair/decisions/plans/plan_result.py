"""A maintenance plan, and how it reads."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Table, number, printable, probability
from jaxrepair._precision import Values, is_traced
from jaxrepair.decisions.plans.priced import Priced
from jaxrepair.models.simulation.policies import AfterLastEvent, Periodic
from jaxrepair.models.simulation.policy import Policy, as_odds

NEAR_BEST = 0.05
Range = tuple[float, float]
_METHODS = {"mle": "maximum likelihood", "bayes": "posterior"}
_INTERVALS = {
    "delta": "delta method",
    "bootstrap": "parametric bootstrap",
    "systems": "bootstrap of systems",
    "mapped": "bootstrap of mapped times",
    "hpd": "highest posterior density",
    "draws": "draws of the parameters",
    "models": "over the models and their parameters",
}
_SAVINGS = {
    "current": "the current period",
    "run_to_failure": "running to failure",
    "observed_ages": "running to failure up to the greatest age observed",
}


class Curve(NamedTuple):
    """Something as a function of the period."""

    periods: Float[np.ndarray, " periods"]
    values: Float[np.ndarray, " periods"]


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Plan(Priced):
    """The best period between preventive actions. `optimal_period` makes one.

    What does not apply is None. Inside `jit`, `vmap` or `grad` only `period` and `cost_rate` are
    set, and a period of inf means that none pays. The frame has the cost rate by period.

    Attributes:
        period: The best period, or None if no finite period is best. For a posterior it is the most
            probable one, and for an average the one with the least expected cost.
        cost_rate: The expected cost per unit of time at `period`. With a discount it is the
            constant rate that has the same present value.
        reason: Why there is no period, in words.
        status: "unbounded" with no finite period, "failed" if the search broke down, and otherwise
            the fit's status or "converged".
        method: "model", "mle", "bayes", "nonparametric" or "average".
        timing: "periodic" for PM every period whatever happens, or "age" for replacement at that
            age or at failure. For an average, "age" means PM once the period has passed since the
            last failure or PM, whatever repairs do.
        horizon: The time from new over which costs were counted; None for the long run.
        intervals: The period's intervals as (lower, upper), by the method that gave each.
        level: The level of the intervals, and of `regret`.
        se: The period's standard error by the delta method.
        least_cost_period: For a posterior, the period with the least expected cost, which is the
            one to act on.
        near_best: The range of periods that cost at most 5% more than the best.
        regret: An upper limit on how much more `period` costs per unit of time than the true best
            period does.
        current, current_rate: The period in use, and its cost per unit of time.
        run_to_failure_rate: The cost rate with no PM, in the long run or over the horizon. For an
            average it is over `saving_span`.
        savings: The share of the cost that is saved over each alternative: "current",
            "run_to_failure" (1 where that cost grows without limit), and "observed_ages", which is
            no PM up to the greatest age observed. For an average they are medians.
        probability_pays: For a posterior, an average or a fit over a horizon, the probability that
            the period to act on costs less than the current one, or else than no PM.
        saving_interval: The interval of the share that it saves over the same alternative.
        saving_span: The time from new over which those two count the cost of no PM.
        extrapolated: Whether `period` is beyond the ages observed.
        curve: The cost rate as (periods, values). For a posterior or an average it is the mean.
        density: The period's posterior density as (periods, values), for the exact power law.
        period_draws, regret_draws: The posterior or bootstrap draws behind the first interval.
        cost_pm, cost_failure, discount, cost_downtime: The terms that were given.
        pm_time, repair_time: The mean durations of a PM and of a repair.
        availability: The share of the time that a system runs, if stops take time.
        unit: The data's unit of time, or None.
        name: The name of the model.
        warnings: What to know before relying on the result, as sentences.
    """

    period: Values
    name: str
    method: str
    level: float
    status: str = "converged"
    reason: str | None = None
    timing: str = "periodic"
    se: float | None = None
    intervals: dict[str, Range] = dataclasses.field(default_factory=dict)
    least_cost_period: float | None = None
    near_best: Range | None = None
    regret: float | None = None
    current: float | None = None
    current_rate: float | None = None
    run_to_failure_rate: float | None = None
    savings: dict[str, float] = dataclasses.field(default_factory=dict)
    probability_pays: float | None = None
    saving_interval: Range | None = None
    saving_span: float | None = None
    extrapolated: bool = False
    curve: Curve | None = None
    density: Curve | None = None
    period_draws: Float[np.ndarray, " draws"] | None = None
    regret_draws: Float[np.ndarray, " draws"] | None = None
    warnings: tuple[str, ...] = ()
    _action: str = "pm"

    @property
    def lower(self) -> float | None:
        """The lower end of the period's first interval."""
        return next((ends[0] for ends in self.intervals.values()), None)

    @property
    def upper(self) -> float | None:
        """Its upper end, which is inf where the data allow that no period pays."""
        return next((ends[1] for ends in self.intervals.values()), None)

    @property
    def saving(self) -> float | None:
        """The share saved over the current period if one was given, or else over no PM."""
        return next(iter(self.savings.values()), None)

    @property
    def policy(self) -> Policy | None:
        """What to do, for `simulate`, `forecast` and `policy_cost`; None if no period pays."""
        period = self.least_cost_period if self.method == "bayes" else self.period
        kind = AfterLastEvent if self.timing == "age" else Periodic
        return None if period is None else kind(period, action=as_odds(self._action))

    def _tabulate(self) -> Table:
        return Table(dict(zip(["period", "cost_rate"], self.curve or ([], []), strict=True)))

    def to_dict(self) -> dict[str, Any]:
        first = self._attributes("period", "lower", "upper", "cost_rate", "status", "saving")
        hidden = ("name", "period_draws", "regret_draws", "_action")
        others = self._attributes(
            *(x.name for x in dataclasses.fields(self) if x.name not in hidden)
        )
        curves = {
            "curve": self.curve and self._tabulate().columns,
            "density": self.density and dict(zip(["period", "density"], self.density, strict=True)),
        }
        return self._json({"model": self.name} | first | others | curves)

    def summary(self) -> str:
        if is_traced(self.period):
            return f"Plan(period={self.period})"
        how = f" ({_METHODS[self.method]})" if self.method in _METHODS else ""
        title = f"Maintenance plan from {printable(self.name)}{how}"
        return self._page(title, self._advice(), self._facts())

    def _advice(self) -> str:
        period = self.least_cost_period if self.method == "bayes" else self.period
        if period is None and self.period is not None:
            return "No period was found with a lower expected cost than running to failure."
        if period is None:
            verdict = "No period was found." if self.status == "failed" else "No period pays."
            return f"{verdict} {self.reason}"
        advice = "Replace at failure, or at the age of" if self.timing == "age" else "Do PM every"
        if self.timing == "age" and self.method == "average":
            advice = "Do PM when the time since the last failure or PM reaches"
        why = ", which has the least expected cost" if self.method in ("bayes", "average") else ""
        doubt = f" That may well not pay. {self.reason}" if self.period is None else ""
        return f"{advice} {self._time(period)}{why}.{doubt}"

    def _facts(self) -> Iterator[tuple[str, str]]:
        percent = f"{100 * self.level:g}%"
        for method, (lower, upper) in self.intervals.items():
            if lower < math.inf:
                top = number(upper) if upper < math.inf else "no limit"
                yield f"{percent} interval", f"{number(lower)} to {top} ({_INTERVALS[method]})"
        if self.method == "bayes" and self.period is not None:
            label = "Best at the medians" if self.horizon else "Most probable best period"
            yield label, f"{number(self.period)}, to which the figures below refer"
        yield from self._cost_facts()
        if self.near_best is not None:
            lower, upper = self.near_best
            ends = f"to {number(upper)}" if upper < math.inf else "upwards"
            yield f"Within {NEAR_BEST:.0%} of that cost", f"periods from {number(lower)} {ends}"
        if self.regret is not None:
            share = (
                f", or {self.regret / self.cost_rate:.1%}" if self.regret < self.cost_rate else ""
            )
            yield f"Regret, {percent} limit", f"{number(self.regret)} per unit of time{share}"
        unlimited = self.run_to_failure_rate == math.inf
        # What a discount or the time of repairs makes of endless wear may be no less remote.
        far_off = unlimited or not self._costs.is_plain
        for key, saved in self.savings.items() if self.method != "average" else ():
            if key == "run_to_failure" and unlimited:
                yield "With no PM", "the cost per unit of time keeps rising with age"
            elif key != "observed_ages" or "run_to_failure" not in self.savings or far_off:
                which = f" of {number(self.current)}" if key == "current" else ""
                yield "Saving", f"{saved:.1%} over {_SAVINGS[key]}{which}"
        if self.probability_pays is not None and self.saving_interval is not None:
            over = f"no PM in the first {self._time(self.saving_span)}"
            over = over if self.saving_span else f"the current period of {number(self.current)}"
            ends = " to ".join(f"{share:.0%}" for share in self.saving_interval)
            yield "Probability that it pays", f"{probability(self.probability_pays)}, over {over}"
            middle = f"{self.saving:.0%}, with a " if self.method == "average" else ""
            yield "Saving over that", f"{middle}{percent} interval of {ends}"
        if self.period is None and self.current_rate is not None:
            yield "At the current period", f"{number(self.current_rate)} per unit of time"
        if self.period is None and 0 < (self.run_to_failure_rate or 0) < math.inf:
            yield "With no PM", f"{number(self.run_to_failure_rate)} per unit of time"
