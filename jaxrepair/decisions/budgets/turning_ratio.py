"""How much dearer than booked a failure may be before a plan's advice changes.

At one period a cost rate is cost_pm·a + cost_failure·b, where a and b are the rates of PMs and of
failures. So the curve of a plan holds that of every other pair of costs.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import number
from jaxrepair.decisions.plans.plan_result import NEAR_BEST, Plan

if TYPE_CHECKING:
    from jaxrepair.decisions.plans.grouped.group_result import GroupPlan

# The same plan, for the keywords `cost_failure` and `timing`.
Replan = Callable[..., Plan]

HIGHEST_RATIO = 100.0
_MOST_REPLANS = 2
# The factors on the costs of failures at which a calendar is first made again, until one gains.
_PROBES = (3.0, HIGHEST_RATIO)
_CLOSE_ENOUGH = 1.1


class _Rates(NamedTuple):
    periods: Float[np.ndarray, " periods"]
    pms: Float[np.ndarray, " periods"]
    failures: Float[np.ndarray, " periods"]


def turning_ratio(plan: Plan, replan: Replan) -> float | None:
    """The cost of a failure over that of a PM from which the plan costs 5% more than another.

    It is inf if that takes more than `HIGHEST_RATIO`, and None if the curves do not tell.
    """
    period = plan.least_cost_period if plan.method == "bayes" else plan.period
    if plan.status == "failed" or (period is None and plan.run_to_failure_rate is None):
        return None
    ratio, latest, advised = float(plan.cost_failure / plan.cost_pm), plan, None
    highest = max(HIGHEST_RATIO, 10 * ratio)
    if period is None:
        advised = 0.0, float((plan.run_to_failure_rate or 0.0) / plan.cost_failure)
    found = math.inf
    for replans in range(_MOST_REPLANS + 1):
        if (rates := _rates_of(latest, replan)) is None:
            return None
        advised = advised or tuple(_read(rates.periods, x, period) for x in rates[1:])  # type: ignore[assignment]
        with np.errstate(divide="ignore", invalid="ignore"):
            extra = (1 + NEAR_BEST) * rates.pms - advised[0]  # type: ignore[index]
            spared = advised[1] - (1 + NEAR_BEST) * rates.failures  # type: ignore[index]
            turns = np.where(spared > 0, extra / spared, np.inf)
        found, tried = min(found, float(turns.min())), latest.cost_failure / latest.cost_pm
        # A curve covers only the periods around its own best one.
        if np.argmin(turns) > 0 or tried >= min(found, highest) * (1 - 1e-9):
            break
        if replans < _MOST_REPLANS:
            latest = replan(cost_failure=plan.cost_pm * min(found, highest), timing=plan.timing)
    return max(found, ratio) if found < highest else math.inf


def _read(periods: np.ndarray, values: np.ndarray, at: float | np.ndarray | None) -> np.ndarray:
    return np.exp(np.interp(np.log(at), np.log(periods), np.log(np.maximum(values, 1e-300))))  # type: ignore[arg-type]


def _rates_of(plan: Plan, replan: Replan) -> _Rates | None:
    if plan.curve is None or plan.curve.periods.size < 2:
        return None
    periods, costs = (x[np.isfinite(plan.curve.values)] for x in plan.curve)
    if plan.timing == "periodic":
        pms = 1 / periods - (1 / plan.horizon if plan.horizon else 0.0)
        return _Rates(periods, pms, (costs - plan.cost_pm * pms) / plan.cost_failure)
    # How often a PM at an age comes is known only from a second curve.
    other = replan(cost_failure=2 * plan.cost_failure, timing=plan.timing).curve
    if other is None or other.periods.size < 2:
        return None
    shared = (other.periods[0] <= periods) & (periods <= other.periods[-1])
    if shared.sum() < 2:
        return None
    periods, costs = periods[shared], costs[shared]
    of_failures = _read(*other, periods) - costs
    return _Rates(periods, (costs - of_failures) / plan.cost_pm, of_failures / plan.cost_failure)


def turning_words(plan: Plan, ratio: float | None) -> str:
    if ratio is None:
        return ""
    now = float(plan.cost_failure / plan.cost_pm)
    if ratio == math.inf:
        highest = number(max(HIGHEST_RATIO, 10 * now), 3)
        return f"The advice would stand even if a failure cost {highest} times a PM."
    change = "PM would pay" if plan.period is None else "more frequent PM would pay"
    return (
        f"Here a failure costs {number(now, 2)} times a PM. The advice stands up to about "
        f"{number(ratio, 2)} times; beyond that, {change}."
    )


def turning_factor(plan: "GroupPlan", replan: Callable[..., "GroupPlan"]) -> float:
    """The factor on every part's cost of a failure from which the calendar costs 5% more.

    A calendar's cost is a straight line in that factor. The best calendar at one guess shows where
    its line wins by 5%, which is the next guess, and the guesses fall quickly to the answer.
    """

    def line(calendar: "GroupPlan", factor: float) -> tuple[float, float]:
        periods = {part: x for part, x in calendar.periods.items() if x is not None}
        stops = sum(calendar.cost_pm[part] / period for part, period in periods.items())
        stops += calendar.cost_setup / calendar.period if periods else 0.0
        return float(stops), float(calendar.cost_rate - stops) / factor

    def crossing(factor: float) -> float:
        dearer = {part: factor * cost for part, cost in plan.cost_failure.items()}
        stops, failures = line(replan(cost_failure=dearer), factor)
        spared = advised[1] - (1 + NEAR_BEST) * failures
        return ((1 + NEAR_BEST) * stops - advised[0]) / spared if spared > 0 else math.inf

    advised, found = line(plan, 1.0), math.inf
    for tried in _PROBES:
        if (found := crossing(tried)) < HIGHEST_RATIO:
            break
    for _ in range(_MOST_REPLANS + 1):
        if not 1 < found < HIGHEST_RATIO or 1 / _CLOSE_ENOUGH < found / tried < _CLOSE_ENOUGH:
            break
        tried, found = found, min(found, crossing(found))
    return max(found, 1.0) if found < HIGHEST_RATIO else math.inf


def factor_words(factor: float) -> str:
    if factor == math.inf:
        return f"The advice would stand even if failures cost {HIGHEST_RATIO:g} times as much."
    return (
        f"The advice stands until failures cost about {number(factor, 2)} times what was booked; "
        "beyond that, more PM would pay."
    )
