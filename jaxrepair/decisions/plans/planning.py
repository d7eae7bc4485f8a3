"""The best period between preventive actions, from a model, a fit, a posterior or data."""

import dataclasses
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._display import number
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans import cycle_costs, horizon_plans
from jaxrepair.decisions.plans.costing import check_costs, costing_of
from jaxrepair.decisions.plans.monotone_plans import monotone_plan
from jaxrepair.decisions.plans.plan_result import Curve, Plan, near_best
from jaxrepair.decisions.plans.point_plans import point_plan, with_bootstrap
from jaxrepair.decisions.plans.policy_cost import PARAMETER_DRAWS, lifetime_of
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Source, source_of
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.fitting import fit
from jaxrepair.inference.nonparametric.mean_cumulative import ages_since_pm

__all__ = ["Plan", "optimal_period"]

# For each method, its kinds of interval; the first is the default.
_INTERVALS = {
    "mle": ("delta", "bootstrap", "systems"),
    "bayes": ("hpd",),
    "nonparametric": ("mapped", "systems"),
}
_CURVE_REACH, _CURVE_POINTS = 5, 200


@float64
def optimal_period(
    model: Any,
    *,
    cost_pm: Values,
    cost_failure: Values,
    method: str | None = None,
    interval: str | None = None,
    current: float | None = None,
    horizon: float | None = None,
    timing: str | None = None,
    action: str | None = None,
    covariates: Mapping[str, Values] | None = None,
    prior: Any = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Plan:
    """The period of preventive maintenance with the least cost per unit of time.

    For a model it works inside `jit`, `vmap` and `grad`, with derivatives of `.period` and
    `.cost_rate` in the parameters, covariates and costs.

    Args:
        model: A model, a fit, a posterior, or data, for which minimal repair is supposed.
        method: For data or a fit: "mle" (the default), "bayes" or "nonparametric".
        interval: With "mle": "delta" (the default), "bootstrap" (parametric) or "systems". With
            "nonparametric", which bootstrap comes first: "mapped" (the default) or "systems".
        current: The period in use, to give the saving over it.
        horizon: Count costs from new to this time, cut into equal periods, and not in the long
            run. It is needed where PM is imperfect.
        timing: "periodic", or "age", which is the default where failures renew the system.
        action: The preventive action to plan; by default the commonest in the data.
        covariates: Of the system to plan for; by default their averages.
        prior: With "bayes", as for `sample_posterior`; Jeffreys' by default for the power law.
        draws: Bootstrap replicates (999 refits, or 5,000 nonparametric), or the most draws of
            the parameters to use.
        executor, progress: For refits, as in `bootstrap`.
    """
    check_costs(cost_pm, cost_failure)
    check_level(level)
    if current is not None:
        check_positive("current", current)
    if draws is not None:
        check_count("draws", draws, least=2)
    method = _method_for(model, method, interval, prior)
    blank = Plan(
        period=None,
        cost_rate=None,
        name="the monotone intensity (nonparametric)",
        method=method,
        cost_pm=cost_pm,
        cost_failure=cost_failure,
        level=level,
        current=current,
        horizon=horizon,
    )
    if method == "nonparametric":
        _refuse("The nonparametric method", horizon=horizon, action=action, covariates=covariates)
        _refuse("The nonparametric method", timing=None if timing == "periodic" else timing)
        data = model if isinstance(model, Histories) else model.data
        return _finished(
            monotone_plan(blank, data, interval or "mapped", draws or 5000, seed), data
        )

    source = _source_for(model, method, prior, seed)
    status = source.fit.status if source.fit else "converged"
    blank = dataclasses.replace(blank, name=source.space.name, status=status)
    if horizon is not None:
        _refuse("A horizon", interval=interval, timing=None if timing == "periodic" else timing)
        if is_traced(cost_pm, cost_failure):
            raise ModelError("Over a horizon the period moves in steps. Give the costs untraced.")
        lifetime, cautions = lifetime_of(source, horizon, covariates, horizon_plans.PATHS, seed)
        blank = dataclasses.replace(blank, warnings=source.warnings + cautions)
        action, draws = action or source.usual_pm(), draws or PARAMETER_DRAWS
        return _finished(horizon_plans.horizon_plan(blank, lifetime, action, draws), source.data)

    options = {"timing": timing, "action": action, "covariates": covariates, "seed": seed}
    costing = costing_of(source, cost_pm, cost_failure, **options)  # type: ignore[arg-type]
    warnings = source.warnings + costing.warnings
    blank = dataclasses.replace(blank, timing=costing.timing, warnings=warnings)
    if is_traced(costing.inputs()):
        period, rate = cycle_costs.traced_best(costing.inputs(), costing.cycle)
        return dataclasses.replace(blank, period=period, cost_rate=rate)
    if source.posterior is not None:
        from jaxrepair.decisions.plans.posterior_plans import posterior_plan

        return _finished(posterior_plan(blank, costing, draws), source.data)
    refits = interval in ("bootstrap", "systems")
    plan = point_plan(blank, costing, with_delta=source.fit is not None and not refits)
    if interval and refits:
        runs = {"draws": draws or 999, "seed": seed, "executor": executor, "progress": progress}
        plan = with_bootstrap(plan, costing, interval, **runs)
    return _finished(plan, source.data)


def _refuse(subject: str, **options: Any) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise ModelError(f"{subject} does not go with {given[0]}= (--{given[0]}). Leave one out.")


def _method_for(given: Any, method: str | None, interval: str | None, prior: Any) -> str:
    if method is not None and method not in _INTERVALS:
        raise ModelError(f"There is no method {method!r}. Choose mle, bayes or nonparametric.")
    if isinstance(given, Histories | Fit):
        method = method or "mle"
    elif hasattr(given, "parameter_draws"):
        _refuse("A posterior", method=None if method == "bayes" else method, prior=prior)
        method = "bayes"
    else:
        _refuse("A model without data", method=method, interval=interval, prior=prior)
        return "model"
    if method != "bayes":
        _refuse(f"The method {method}", prior=prior)
    if interval is not None and interval not in _INTERVALS[method]:
        offered = " or ".join(_INTERVALS[method])
        raise ModelError(f"The method {method} has no interval {interval!r}. Choose {offered}.")
    return method


def _source_for(given: Any, method: str, prior: Any, seed: int) -> Source:
    if method == "bayes" and isinstance(given, Histories | Fit):
        from jaxrepair.decisions.plans.posterior_plans import posterior_for_planning

        if isinstance(given, Histories):
            given = posterior_for_planning("nhpp", given, prior=prior, seed=seed)
        else:
            space = given._space
            bounds = {
                each.name: ends
                for each, ends in zip(space.free, space.bounds, strict=True)
                if ends != (each.constraint.lower, each.constraint.upper)
            }
            options = {"prior": prior, "seed": seed, "fixed": space.fixed, "bounds": bounds}
            given = posterior_for_planning(space.model, given.data, **options)
            given = dataclasses.replace(given, _space=space)
    elif isinstance(given, Histories):
        given = fit("nhpp", given)
    return source_of(given, "maintenance plans")


def _finished(plan: Plan, data: Histories | None) -> Plan:
    """Add what follows from the curve and the data, and keep the part of the curve that matters."""
    curve: Any = plan.curve
    oldest, warnings, savings = None, list(plan.warnings), {}
    if data is not None:
        ages = data.gap if plan.timing == "age" else ages_since_pm(data).stop
        oldest = float(np.max(ages * data.observed))

    def rate_at(period: float | None) -> float | None:
        if not (period and curve.periods.size and period <= curve.periods[-1] * (1 + 1e-9)):
            return None
        # Left of the curve the cost of a cycle is all but that of its PM.
        logs = np.log(curve.periods)
        return math.exp(np.interp(math.log(period), logs, np.log(curve.values) + logs)) / period

    current_rate = plan.current_rate if plan.horizon else rate_at(plan.current)
    if plan.current is not None and current_rate is None:
        warnings.append("The current period is beyond those that could be costed.")
    extrapolated = bool(plan.period and oldest is not None and plan.period > oldest)
    # A nonparametric period before the first failure is not the lowest point of its own curve.
    on_curve = plan.period is not None and (
        plan.method != "nonparametric" or plan.regret is not None
    )
    if on_curve:
        others = {"current": current_rate, "run_to_failure": plan.run_to_failure_rate}
        cycle_rate = rate_at(oldest)
        if oldest and cycle_rate and not (plan.horizon or extrapolated or plan.timing == "age"):
            others["observed_ages"] = max(cycle_rate - plan.cost_pm / oldest, 0.0)
        savings = {key: 1 - plan.cost_rate / rate for key, rate in others.items() if rate}
        if savings.get("observed_ages", 0) < 0:
            # Over so short a life the last PM of a cycle is saved, which says nothing of the plan.
            del savings["observed_ages"]
    if extrapolated:
        warnings.append(
            "The period is an extrapolation: no system was observed past an age of "
            f"{number(oldest)} since it was new or serviced, so it rests on the model's form."
        )
    if on_curve and plan.near_best is None:
        centre = plan.least_cost_period or curve.periods[np.argmin(curve.values)]
        ends = near_best(curve, centre, min(plan.cost_rate, curve.values.min()))
        if plan.method == "nonparametric":
            ends = (ends[0], min(ends[1], float(curve.periods[-1])))
        plan = dataclasses.replace(plan, near_best=ends)
    return dataclasses.replace(
        plan,
        unit=data.unit if data is not None else None,
        current_rate=current_rate,
        savings=savings,
        extrapolated=extrapolated,
        curve=curve if plan.horizon else _shown(curve, plan, oldest),
        warnings=tuple(warnings),
    )


def _shown(curve: Curve, plan: Plan, oldest: float | None) -> Curve:
    notable = [plan.period or oldest, plan.current, plan.lower, plan.upper]
    marks = [mark for mark in notable if mark and mark < math.inf] if notable[0] else []
    low, high = 0.0, math.inf
    if marks:
        low = max(min(marks[0] / _CURVE_REACH, min(marks) / 1.2), marks[0] / 100)
        high = max(marks[0] * _CURVE_REACH, max(marks) * 1.2)
    kept = np.flatnonzero((curve.periods >= low) & (curve.periods <= high))
    if plan.method != "nonparametric":
        kept = kept[:: max(kept.size // _CURVE_POINTS, 1)]
    return Curve(curve.periods[kept], curve.values[kept])
