"""The best period under minimal repair, supposing only that the intensity does not fall."""

import dataclasses
import math
from statistics import NormalDist

import numpy as np

from jaxrepair._display import number
from jaxrepair._random import random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.plan_result import Curve, Plan, percentiles, upper_limit
from jaxrepair.errors import ModelError
from jaxrepair.inference.nonparametric.monotone import Steps, TimeOnTest

_BOOTSTRAPS = ("mapped", "systems")


def monotone_plan(blank: Plan, data: Histories, interval: str, draws: int, seed: int) -> Plan:
    if interval == "systems" and data.num_systems < 2:
        raise ModelError("One system cannot be resampled. Use the interval mapped.")
    on_test, ratio = TimeOnTest(data), blank.cost_pm / blank.cost_failure
    steps = on_test.steps(*on_test.tally()[:2])
    trend, critical = _trend(on_test), NormalDist().inv_cdf(0.95)
    if trend < -critical:
        reason = (
            f"Failures become rarer with age (Laplace's statistic is {trend:.2f}), so a new system "
            "is no better than an old one, and an estimate that must rise does not apply."
        )
        none = Curve(np.zeros(0), np.zeros(0))
        return dataclasses.replace(blank, status="unbounded", reason=reason, curve=none)

    def rate(steps: Steps, period: np.ndarray | float) -> np.ndarray:
        return (blank.cost_pm + blank.cost_failure * steps.cumulative(period)) / period

    def least_rate(steps: Steps) -> float:
        return rate(steps, np.append(steps.time[steps.time > 0], on_test.end)).min()

    period, intervals, kept = _best_period(steps, ratio), {}, {}
    streams = dict(zip(_BOOTSTRAPS, random_streams(seed, 2), strict=True))
    methods = _BOOTSTRAPS[: 1 + (data.num_systems > 1)]
    for method in sorted(methods, key=lambda each: each != interval):
        best, regrets = np.empty(draws), np.zeros(draws)
        for index, again in enumerate(on_test.resampled(method, draws, streams[method])):
            best[index] = _best_period(again, ratio)
            if method == interval and period < math.inf:
                regrets[index] = rate(again, period) - least_rate(again)
        intervals[method], kept[method] = percentiles(best, blank.level), (best, regrets)

    periods = np.geomspace(min(period, on_test.end) / 32, on_test.end, 400)
    periods = np.union1d(periods, steps.time[steps.time > periods[0]])
    best, regrets = kept[interval]
    plan = dataclasses.replace(
        blank, curve=Curve(periods, rate(steps, periods)), intervals=intervals, period_draws=best
    )
    if period == math.inf:
        reason = (
            f"Up to {number(on_test.end)}, the greatest age observed, the intensity does not rise "
            "enough to pay for a PM. This method cannot look further; a fitted model can."
        )
        return dataclasses.replace(plan, status="unbounded", reason=reason)
    if trend < critical:
        doubt = "The data show no clear rise in the intensity, which this method takes for granted."
        plan = dataclasses.replace(plan, warnings=(doubt,))
    plan = dataclasses.replace(plan, period=period, cost_rate=float(rate(steps, period)))
    if period >= steps.time[0]:
        regret = upper_limit(regrets, blank.level)
        return dataclasses.replace(plan, regret=regret, regret_draws=regrets)
    early = (
        f"The estimate is zero up to the first failure, at {number(steps.time[0])}, and then high "
        "enough for PM to pay. The period is a rough interpolation, with no saving or regret."
    )
    return dataclasses.replace(plan, warnings=(*plan.warnings, early))


def _trend(on_test: TimeOnTest) -> float:
    """Laplace's statistic on the total time on test: normal if the intensity is constant."""
    counts, exposure, lead = on_test.tally()
    shares = (lead + np.cumsum(exposure) - exposure) / (lead + exposure.sum())
    return float(counts @ (shares - 0.5) * math.sqrt(12 / counts.sum()))


def _best_period(steps: Steps, ratio: float) -> float:
    """The first step at which τ·λ(τ) - Λ(τ) reaches the ratio of the costs; inf if none does."""
    finite = np.isfinite(steps.intensity)
    time, intensity = steps.time[finite], steps.intensity[finite]
    step = np.searchsorted(np.cumsum(time * np.diff(intensity, prepend=0.0)), ratio)
    if step == time.size:
        return math.inf
    # The estimate is zero before the first failure, which would make that time the answer.
    return float(time[step] if step else ratio / intensity[0])
