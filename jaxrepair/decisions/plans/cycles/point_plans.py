"""The plan of a given or fitted model, with an interval by the delta method or a bootstrap."""

import math
from typing import Any

import numpy as np

from jaxrepair._checks import normal_quantile
from jaxrepair._display import number
from jaxrepair._memory import check_room
from jaxrepair.decisions.plans.costs import DOWN_IS_CHEAP
from jaxrepair.decisions.plans.cycles import period_search
from jaxrepair.decisions.plans.cycles.costing import Costing
from jaxrepair.decisions.plans.cycles.period_search import Optimum
from jaxrepair.decisions.plans.plan_assembly import Choice, Spread, percentiles, upper_limit
from jaxrepair.decisions.plans.plan_result import Curve
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.intervals import propagate
from jaxrepair.inference.space import NO_CURVATURE

_FINER = 4
# In standard errors. Rounding and the bend of the period then each cost about eight digits.
_DIFFERENCE = 1e-4
# An interval that reaches this share of the period to each side is nowhere near symmetric.
_WIDEST_SYMMETRIC = 0.5
# A rise by this factor after a valley is more than any route's noise.
_REAL_RISE = 1.02


def point_choice(costing: Costing, optimum: Optimum, level: float) -> Choice:
    """At the evidence's own values. The curve runs as far as the search went."""
    (period, rate), reason = optimum.best.tolist(), None
    if math.isnan(period):
        reason = (
            "The cost rate is undefined, or so flat that its lowest point is lost in numerical "
            "noise. Look at the curve, or cost some periods with policy_cost."
        )
    elif period == math.inf:
        reason = _why_none(costing, optimum)
    return Choice(
        _curve(optimum),
        period=None if reason else period,
        cost_rate=None if reason else rate,
        reason=reason,
        failed=math.isnan(period),
        run_to_failure_rate=_without_pm(optimum, costing),
        availability=costing.cycle.availability(costing.inputs, None if reason else period),
        warnings=doubt_about_wear(costing.evidence.fit, level),
    )


def by_delta_method(costing: Costing, fit: FitRecord, optimum: Optimum, level: float) -> Spread:
    period, rate = optimum.best.tolist()
    if fit.space.is_large:
        return Spread(warnings=(NO_CURVATURE,))
    found = propagate(fit, period, _period_slopes(costing, fit, optimum), level=level)
    if math.isnan(found.se):
        return Spread(warnings=found.warnings)
    reach = normal_quantile(level) * float(found.se) / period
    rough = (
        "The period is too uncertain for the delta method, whose interval is symmetric. Use a "
        "bootstrap (jaxrepair plan --interval bootstrap) or a posterior (jaxrepair plan --method "
        "bayes)."
    )
    return Spread(
        {"delta": (max(float(found.lower), 0.0), float(found.upper))},
        se=float(found.se),
        # The cost is quadratic around the best period, so the regret is a scaled chi-square.
        regret=rate * float(optimum.curvature) * reach**2 / 2,
        warnings=(*found.warnings, rough) if reach > _WIDEST_SYMMETRIC else found.warnings,
    )


def _period_slopes(costing: Costing, fit: FitRecord, optimum: Optimum) -> np.ndarray:
    """By central differences, which need no program besides those that found the period."""
    values, errors = costing.inputs.values, np.sqrt(np.diagonal(fit.covariance))
    steps = _DIFFERENCE * np.where(errors > 0, errors, np.where(values == 0, 1, abs(values)) / 100)

    def slope(index: int) -> float:
        ends = np.clip(values[index] + steps[index] * np.array([-1, 1]), *fit.space.bounds[index])
        moved = np.where(np.arange(values.size) == index, ends[:, None], values)
        low, high = (
            period_search.best_within(
                costing.inputs._replace(values=x), costing.cycle, optimum.window
            )
            for x in moved
        )
        return (float(high[0]) - float(low[0])) / (ends[1] - ends[0])

    return np.array([slope(index) for index in range(values.size)])


def by_refits(
    costing: Costing, fit: FitRecord, choice: Choice, interval: str, level: float, **options: Any
) -> Spread:
    from jaxrepair.inference.resampling.bootstrapping import bootstrap

    # Each refit has a cost curve of up to 81 periods, and a few copies of it.
    check_room(f"{options['draws']:,} refits", 400 * options["draws"], "draws")
    refits = bootstrap(fit, method="systems" if interval == "systems" else "parametric", **options)
    values = refits.values[~np.isnan(refits.values).any(axis=1)]
    if not len(values):
        return Spread(warnings=refits.warnings)
    drawn = costing.drawn(values, choice.period or float(fit.data.end.max()))
    regrets = None if choice.period is None else drawn.regrets(choice.period)
    return Spread(
        {interval: percentiles(drawn.best, level)},
        regret=None if regrets is None else upper_limit(regrets, level),
        period_draws=drawn.best,
        regret_draws=regrets,
        warnings=refits.warnings,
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


def _without_pm(optimum: Optimum, costing: Costing) -> float | None:
    earlier, later = optimum.last_rates.tolist()
    settled = period_search.PRECISIONS[costing.route].settled
    if later > earlier * settled:
        # A discount, or the time that repairs take, sets a limit that was not reached.
        return math.inf if costing.inputs.costs.is_plain else None
    return later if later * settled >= earlier else None


def _why_none(costing: Costing, optimum: Optimum) -> str:
    costs, structure = costing.inputs.costs, costing.evidence.model.structure()
    power_law: Any = structure.power_law
    if power_law is not None and power_law.shape <= 1 and not structure.switches:
        return (
            f"The shape is {number(float(power_law.shape))}, so a new system is no less likely to "
            "fail than an old one."
        )
    if costs.rewards_downtime(float(np.nanmin(optimum.rates))):
        return DOWN_IS_CHEAP
    if costing.route == "age":
        if costs.pm >= costs.failure:
            return "A failure renews the system too, and costs no more than a PM."
        return "Replacement at any age costs as much as waiting for the failure, or more."
    rates = optimum.rates[~np.isnan(optimum.rates)]
    longest, failures = optimum.periods[rates.size - 1], optimum.failures[rates.size - 1]
    reason = (
        "What a PM prevents is worth less than it costs: up to a period of "
        f"{number(longest, 3)}, with {number(failures, 3)} failures in it, none is measurably "
        "cheaper than running to failure."
    )
    climbs = np.flatnonzero(rates > _REAL_RISE * np.minimum.accumulate(rates))
    if climbs.size:
        valley = optimum.periods[np.argmin(rates[: climbs[0]])]
        reason += f" The cost does have a local minimum, near {number(valley, 2)}."
    return reason


def doubt_about_wear(fit: FitRecord | None, level: float) -> tuple[str, ...]:
    if fit is None:
        return ()
    structure = fit.model.structure()
    if "shape" not in fit.free or not structure.power_law or structure.switches:
        return ()
    shape = fit.params["shape"]
    if not abs(math.log(shape)) < normal_quantile(level) * fit.se["shape"] / shape:
        return ()
    return (
        f"The shape, {number(shape, 3)}, is not clearly different from 1, so the data do not "
        "settle whether PM pays at all.",
    )
