"""The best period under minimal repair, supposing only that the intensity does not fall."""

import functools
import math

import numpy as np

from jaxrepair._checks import normal_quantile
from jaxrepair._display import number
from jaxrepair._memory import check_room
from jaxrepair._random import random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.plan_assembly import (
    Choice,
    Request,
    Spread,
    near_best_on,
    percentiles,
    upper_limit,
)
from jaxrepair.decisions.plans.plan_result import Curve
from jaxrepair.errors import ModelError
from jaxrepair.inference.nonparametric.monotone import Steps, TimeOnTest

_BOOTSTRAPS = ("mapped", "systems")
# Laplace's test is made at 5% in each direction.
_CLEAR_TREND = normal_quantile(0.9)


def monotone_plan(
    request: Request, data: Histories, interval: str, draws: int, seed: int
) -> tuple[Choice, Spread]:
    if interval == "systems" and data.num_systems < 2:
        raise ModelError("One system cannot be resampled. Use the interval mapped.")
    check_room(f"{draws:,} draws", 6 * draws, "draws")
    on_test, costs = TimeOnTest(data), request.costs
    steps = on_test.steps(*on_test.tally()[:2])
    trend = _trend(on_test)
    if trend < -_CLEAR_TREND:
        reason = (
            f"Failures become rarer with age (Laplace's statistic is {trend:.2f}), so a new system "
            "is no better than an old one, and an estimate that must rise does not apply."
        )
        return Choice(Curve(np.zeros(0), np.zeros(0)), reason=reason), Spread()

    rate = functools.partial(_rate, costs)

    def least_rate(steps: Steps) -> float:
        return rate(steps, np.append(steps.time[steps.time > 0], on_test.end)).min()

    period, intervals, kept = _best_period(steps, costs), {}, {}
    streams = dict(zip(_BOOTSTRAPS, random_streams(seed, 2), strict=True))
    methods = _BOOTSTRAPS[: 1 + (data.num_systems > 1)]
    for method in sorted(methods, key=lambda each: each != interval):
        best, regrets = np.empty(draws), np.zeros(draws)
        for index, again in enumerate(on_test.resampled(method, draws, streams[method])):
            best[index] = _best_period(again, costs)
            if method == interval and period < math.inf:
                regrets[index] = rate(again, period) - least_rate(again)
        intervals[method], kept[method] = percentiles(best, request.level), (best, regrets)

    periods = np.geomspace(min(period, on_test.end) / 32, on_test.end, 400)
    periods = np.union1d(periods, steps.time[steps.time > periods[0]])
    curve, (best, regrets) = Curve(periods, rate(steps, periods)), kept[interval]
    if period == math.inf:
        reason = (
            f"Up to {number(on_test.end)}, the greatest age observed, the intensity does not rise "
            "enough to pay for a PM. This method cannot look further; a fitted model can."
        )
        return Choice(curve, reason=reason), Spread(intervals, period_draws=best)
    doubt = "The data show no clear rise in the intensity, which this method takes for granted."
    cost_rate, doubts = float(rate(steps, period)), (doubt,) if trend < _CLEAR_TREND else ()
    if period < steps.time[0]:
        early = (
            f"The estimate is zero up to the first failure, at {number(steps.time[0])}, and then "
            "high enough for PM to pay. The period is a rough interpolation, with no saving or "
            "regret."
        )
        choice = Choice(curve, period, cost_rate, on_curve=False, warnings=(*doubts, early))
        return choice, Spread(intervals, period_draws=best)
    lower, upper = near_best_on(curve, cost_rate)
    near_best = lower, min(upper, float(periods[-1]))
    up = 1 - float(_rate(costs.of_downtime(), steps, period)) if costs.takes_time else None
    regret = upper_limit(regrets, request.level)
    return (
        Choice(curve, period, cost_rate, near_best=near_best, warnings=doubts, availability=up),
        Spread(intervals, regret=regret, period_draws=best, regret_draws=regrets),
    )


def _trend(on_test: TimeOnTest) -> float:
    """Laplace's statistic on the total time on test: normal if the intensity is constant."""
    counts, exposure, lead = on_test.tally()
    shares = (lead + np.cumsum(exposure) - exposure) / (lead + exposure.sum())
    return float(counts @ (shares - 0.5) * math.sqrt(12 / counts.sum()))


def _rate(costs: Costs, steps: Steps, period: np.ndarray | float) -> np.ndarray:
    # On a clock that runs at the worth of a cost, the count is the discounted one.
    weighed = steps._replace(time=costs.span(steps.time)).cumulative(costs.span(period))
    return costs.periodic(period, weighed)


def _best_period(steps: Steps, costs: Costs) -> float:
    """The first step from which waiting longer costs more than the cycle so far; inf for none."""
    finite = np.isfinite(steps.intensity)
    time, intensity = steps.time[finite], steps.intensity[finite]
    if not costs.is_plain:
        # Waiting also puts off the PM, which earns the discount on it.
        relief = -(costs.discount or 0.0)
        at_the_margin = costs.total(relief, intensity), 1 + costs.downtime(relief, intensity)
        dearer = at_the_margin[0] >= _rate(costs, steps, time) * at_the_margin[1]
        step = int(np.argmax(np.append(dearer, True)))
    else:
        # That is where τ·λ(τ) - Λ(τ) reaches the ratio of the costs.
        step = int(np.searchsorted(np.cumsum(time * np.diff(intensity, prepend=0.0)), costs.ratio))
    if step == time.size:
        return math.inf
    # The estimate is zero before the first failure, which would make that time the answer.
    return float(time[step] if step else min(costs.ratio / intensity[0], time[0]))
