"""The plan of a given or fitted model, with an interval by the delta method or a bootstrap."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxrepair._display import number
from jaxrepair.decisions.plans import cycle_costs
from jaxrepair.decisions.plans.costing import Costing
from jaxrepair.decisions.plans.cycle_costs import Optimum
from jaxrepair.decisions.plans.plan_result import Curve, Plan, percentiles, upper_limit
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.intervals import normal_quantile, propagate

_FINER = 4


def point_plan(blank: Plan, costing: Costing, *, with_delta: bool) -> Plan:
    """The plan at the source's own values. Its curve runs as far as the search went."""
    fit, inputs = costing.source.fit, costing.inputs()
    if with_delta:
        slopes, optimum = jax.device_get(cycle_costs.solve_with_slopes(inputs, costing.cycle))
    else:
        optimum = jax.device_get(cycle_costs.solve(inputs, costing.cycle))
    period, rate = optimum.best.tolist()
    plan = dataclasses.replace(
        blank,
        curve=_curve(optimum),
        run_to_failure_rate=_without_pm(optimum, costing.route),
        warnings=blank.warnings + (() if fit is None else _doubt_about_wear(fit, blank.level)),
    )
    if math.isnan(period):
        reason = (
            "The cost rate is undefined, or so flat that its lowest point is lost in numerical "
            "noise. Look at the curve, or cost some periods with policy_cost."
        )
        return dataclasses.replace(plan, status="failed", reason=reason)
    if period == math.inf:
        return dataclasses.replace(plan, status="unbounded", reason=_why_none(costing, optimum))
    plan = dataclasses.replace(plan, period=period, cost_rate=rate)
    if fit is None or not with_delta:
        return plan

    found = propagate(fit, period, slopes[0, : len(fit.free)], level=plan.level)
    if math.isnan(found.se):
        return dataclasses.replace(plan, warnings=plan.warnings + found.warnings)
    reach = normal_quantile(plan.level) * float(found.se) / period
    rough = (
        "The period is too uncertain for the delta method, whose interval is symmetric. Use a "
        "bootstrap (--interval bootstrap) or a posterior (--method bayes)."
    )
    return dataclasses.replace(
        plan,
        se=float(found.se),
        intervals={"delta": (max(float(found.lower), 0.0), float(found.upper))},
        # The cost is quadratic around the best period, so the regret is a scaled chi-square.
        regret=rate * float(optimum.curvature) * reach**2 / 2,
        warnings=plan.warnings + found.warnings + (rough,) * (reach > 0.5),
    )


def with_bootstrap(plan: Plan, costing: Costing, interval: str, **options: Any) -> Plan:
    from jaxrepair.inference.resampling.bootstrapping import bootstrap

    fit: Any = costing.source.fit
    refits = bootstrap(fit, method="systems" if interval == "systems" else "parametric", **options)
    values = refits.values[~np.isnan(refits.values).any(axis=1)]
    plan = dataclasses.replace(plan, warnings=plan.warnings + refits.warnings)
    if not len(values):
        return plan
    drawn = costing.drawn(values, plan.period or float(fit.data.end.max()))
    regrets = plan.period and drawn.regrets(plan.period)
    return dataclasses.replace(
        plan,
        intervals={interval: percentiles(drawn.best, plan.level)},
        regret=plan.period and upper_limit(regrets, plan.level),
        period_draws=drawn.best,
        regret_draws=regrets,
    )


def smooth_curve(periods: np.ndarray, rates: np.ndarray) -> Curve:
    """Several times as many points, so that straight lines between them are accurate."""
    from scipy.interpolate import CubicSpline

    known = np.isfinite(rates) & (rates > 0)
    if known.sum() < 2:
        return Curve(periods[known], rates[known])
    nodes = np.log(periods[known])
    finer = np.interp(np.arange(_FINER * (nodes.size - 1) + 1) / _FINER, range(nodes.size), nodes)
    return Curve(np.exp(finer), np.exp(CubicSpline(nodes, np.log(rates[known]))(finer)))


def _curve(optimum: Optimum) -> Curve:
    """The survey, with the accurate values in its valley."""
    periods, rates, window = optimum.periods, optimum.rates, optimum.window_periods
    if window.size and math.isfinite(optimum.best[0]):
        # Both ends of the window are crowded with nodes, of which a few will do.
        inner = slice(3, -3)
        before, after = periods < 0.97 * window[0], periods > 1.03 * window[-1]
        periods = np.concatenate([periods[before], window[inner], periods[after]])
        rates = np.concatenate([rates[before], optimum.window_rates[inner], rates[after]])
    return smooth_curve(periods, rates)


def _without_pm(optimum: Optimum, route: str) -> float | None:
    earlier, later = optimum.last_rates.tolist()
    settled = 1.05 if route == "simulation" else 1.002
    if later > earlier * settled:
        return math.inf
    return later if later * settled >= earlier else None


def _why_none(costing: Costing, optimum: Optimum) -> str:
    (cost_pm, cost_failure), model = costing.costs, costing.source.model
    power_law = model.baseline.power_law()
    if power_law is not None and power_law.shape <= 1 and model.after_repair is None:
        return (
            f"The shape is {number(float(power_law.shape))}, so a new system is no less likely to "
            "fail than an old one."
        )
    if costing.route == "age":
        if cost_pm >= cost_failure:
            return "A failure renews the system too, and costs no more than a PM."
        return "Replacement at any age costs as much as waiting for the failure, or more."
    rates = optimum.rates[~np.isnan(optimum.rates)]
    longest, failures = optimum.periods[rates.size - 1], optimum.failures[rates.size - 1]
    reason = (
        "What a PM prevents is worth less than it costs: up to a period of "
        f"{number(longest, 3)}, with {number(failures, 3)} failures in it, none is measurably "
        "cheaper than running to failure."
    )
    # A valley is followed by a rise that noise cannot explain.
    climbs = np.flatnonzero(rates > 1.02 * np.minimum.accumulate(rates))
    if climbs.size:
        valley = optimum.periods[np.argmin(rates[: climbs[0]])]
        reason += f" The cost does have a local minimum, near {number(valley, 2)}."
    return reason


def _doubt_about_wear(fit: Fit, level: float) -> tuple[str, ...]:
    model = fit.model
    if "shape" not in fit.free or not model.baseline.power_law() or model.after_repair:
        return ()
    shape = fit.params["shape"]
    if not abs(math.log(shape)) < normal_quantile(level) * fit.se["shape"] / shape:
        return ()
    return (
        f"The shape, {number(shape, 3)}, is not clearly different from 1, so the data do not "
        "settle whether PM pays at all.",
    )
