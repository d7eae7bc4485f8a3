"""A plan is built once, from what was asked, the period that a method chose, and its spread."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import number
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import cut_spells, is_pm, mean_gap
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.payoffs import Payoff
from jaxrepair.decisions.plans.plan_result import NEAR_BEST, Curve, Plan, Range
from jaxrepair.decisions.plans.priced import doubts_about

_CURVE_REACH, _CURVE_POINTS = 5, 200
# A saving is reckoned over no more mean gaps than the first, and no fewer periods than the second.
_GAPS_IN_A_SPAN, _PERIODS_IN_A_SPAN = 30, 3


class Request(NamedTuple):
    """What was asked. The names are those of `Plan`."""

    method: str
    costs: Costs
    level: float
    current: float | None
    horizon: float | None


class Choice(NamedTuple):
    """The best period by one method, or the reason for none. The names are those of `Plan`.

    Attributes:
        failed: Whether the search broke down.
        on_curve: False for a period that is not the lowest point of `curve`.
        near_best, current_rate, savings: Only from a method whose curve would not give them.
    """

    curve: Curve
    period: float | None = None
    cost_rate: float | None = None
    reason: str | None = None
    failed: bool = False
    on_curve: bool = True
    run_to_failure_rate: float | None = None
    near_best: Range | None = None
    current_rate: float | None = None
    savings: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()
    availability: float | None = None


class Spread(NamedTuple):
    """What the uncertainty of the parameters does to a choice. The names are those of `Plan`."""

    intervals: Mapping[str, Range] = {}
    se: float | None = None
    regret: float | None = None
    least_cost_period: float | None = None
    density: Curve | None = None
    period_draws: Float[np.ndarray, " draws"] | None = None
    regret_draws: Float[np.ndarray, " draws"] | None = None
    payoff: Payoff | None = None
    warnings: tuple[str, ...] = ()


class Basis(NamedTuple):
    """What a plan rests on, and what must be said of that."""

    name: str
    data: Histories | None
    status: str = "converged"
    timing: str = "periodic"
    warnings: tuple[str, ...] = ()
    action: str = "pm"


def assemble(request: Request, basis: Basis, choice: Choice, spread: Spread) -> Plan:
    """Add what follows from the curve and the data, and keep the part of the curve that matters."""
    data, period, oldest = basis.data, choice.period, None
    warnings = [*basis.warnings, *choice.warnings, *spread.warnings]
    if data is not None:
        oldest = _oldest(data, basis.timing)
    long_run = None if request.horizon else choice.cost_rate
    warnings += doubts_about(request.costs, None if data is None else data.unit, long_run)
    current_rate = choice.current_rate
    if current_rate is None and not request.horizon:
        current_rate = _at(choice.curve, request.current)
    if request.current is not None and current_rate is None:
        warnings.append("The current period is beyond those that could be costed.")
    if extrapolated := bool(period and oldest is not None and period > oldest):
        warnings.append(
            "The period is an extrapolation: no system was observed past an age of "
            f"{number(oldest)} since it was new or serviced, so it rests on the model's form."
        )
    savings, near_best = {}, choice.near_best
    if choice.cost_rate is not None and choice.on_curve:
        others = {"current": current_rate, "run_to_failure": choice.run_to_failure_rate}
        cycle_rate = _at(choice.curve, oldest)
        if oldest and cycle_rate and not (request.horizon or extrapolated or basis.timing == "age"):
            # Over a life so short that its last PM is the saving, that says nothing of the plan.
            unserviced = float(request.costs.without_pm(oldest, cycle_rate))
            others["observed_ages"] = unserviced if unserviced >= choice.cost_rate else None
        savings = {key: 1 - choice.cost_rate / rate for key, rate in others.items() if rate}
        near_best = near_best or near_best_on(
            choice.curve, choice.cost_rate, spread.least_cost_period
        )
    notable = [period or oldest, request.current, *next(iter(spread.intervals.values()), ())]
    every_step = request.method == "nonparametric"
    return Plan(
        period=period,
        cost_rate=choice.cost_rate,
        name=basis.name,
        method=request.method,
        **request.costs.given(),
        availability=choice.availability,
        level=request.level,
        status="failed" if choice.failed else "unbounded" if period is None else basis.status,
        reason=choice.reason,
        timing=basis.timing,
        horizon=request.horizon,
        unit=None if data is None else data.unit,
        se=spread.se,
        intervals=dict(spread.intervals),
        least_cost_period=spread.least_cost_period,
        near_best=near_best,
        regret=spread.regret,
        current=request.current,
        current_rate=current_rate,
        run_to_failure_rate=choice.run_to_failure_rate,
        savings=savings if choice.savings is None else choice.savings,
        probability_pays=spread.payoff and spread.payoff.probability_pays,
        saving_interval=spread.payoff and spread.payoff.saving_interval,
        saving_span=spread.payoff and spread.payoff.saving_span,
        extrapolated=extrapolated,
        curve=choice.curve if request.horizon else _shown(choice.curve, notable, every_step),
        density=spread.density,
        period_draws=spread.period_draws,
        regret_draws=spread.regret_draws,
        warnings=tuple(dict.fromkeys(warnings)),
        _action=basis.action,
    )


def _oldest(data: Histories, timing: str) -> float:
    ages = data.gap if timing == "age" else cut_spells(data, is_pm(data)).age
    return float(np.max(ages * data.observed))


def saving_span(data: Histories, period: float) -> float:
    """The time from new without PM that a plan is set against.

    Over all time, any wear that repairs do not undo would make the saving 100%.
    """
    seen = min(_oldest(data, "periodic"), _GAPS_IN_A_SPAN * mean_gap(data))
    return max(seen, _PERIODS_IN_A_SPAN * period) if period < math.inf else seen


def _at(curve: Curve, period: float | None) -> float | None:
    if not (period and curve.periods.size and period <= curve.periods[-1] * (1 + 1e-9)):
        return None
    # Left of the curve the cost of a cycle is all but that of its PM.
    logs = np.log(curve.periods)
    return math.exp(np.interp(math.log(period), logs, np.log(curve.values) + logs)) / period


def near_best_on(curve: Curve, rate: float, centre: float | None = None) -> Range:
    """The unbroken range around `centre`, or the lowest point, that stays within 5% of `rate`."""
    periods, centre = curve.periods, centre or curve.periods[np.argmin(curve.values)]
    excess = curve.values / ((1 + NEAR_BEST) * min(rate, curve.values.min())) - 1

    def crossing(inner: int, outer: int) -> float:
        share = np.clip(excess[inner] / (excess[inner] - excess[outer]), 0, 1)
        return float(periods[inner] * (periods[outer] / periods[inner]) ** share)

    below = np.flatnonzero((excess > 0) & (periods < centre))
    above = np.flatnonzero((excess > 0) & (periods > centre))
    return (
        crossing(below[-1] + 1, below[-1]) if below.size else float(periods[0]),
        crossing(above[0] - 1, above[0]) if above.size else math.inf,
    )


def _shown(curve: Curve, notable: list[float | None], every_step: bool) -> Curve:
    """The part around the first notable period that also holds the others."""
    marks = [mark for mark in notable if mark and mark < math.inf] if notable[0] else []
    low, high = 0.0, math.inf
    if marks:
        low = max(min(marks[0] / _CURVE_REACH, min(marks) / 1.2), marks[0] / 100)
        high = max(marks[0] * _CURVE_REACH, max(marks) * 1.2)
    kept = np.flatnonzero((curve.periods >= low) & (curve.periods <= high))
    if not every_step:
        kept = kept[:: max(kept.size // _CURVE_POINTS, 1)]
    return Curve(curve.periods[kept], curve.values[kept])


def percentiles(draws: Float[np.ndarray, " draws"], level: float) -> Range:
    """Equal tails, among draws of which some may be infinite."""
    return upper_limit(draws, (1 - level) / 2), upper_limit(draws, (1 + level) / 2)


def upper_limit(draws: Float[np.ndarray, " draws"], level: float) -> float:
    return float(np.quantile(draws, level, method="inverted_cdf"))
