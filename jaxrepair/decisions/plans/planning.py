"""The best period between preventive actions, from any evidence or from data."""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair._random import Seed, seed_number
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.costs import Duration, costs_of
from jaxrepair.decisions.plans.cycles import period_search, point_plans
from jaxrepair.decisions.plans.cycles.costing import costing_of
from jaxrepair.decisions.plans.cycles.monotone_plans import monotone_plan
from jaxrepair.decisions.plans.horizons import horizon_plans
from jaxrepair.decisions.plans.horizons.lifetimes import PARAMETER_DRAWS, lifetime_of
from jaxrepair.decisions.plans.plan_assembly import Basis, Request, Spread, assemble
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_record import AverageRecord
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord
from jaxrepair.inference.evidence import Evidence, evidence_of
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.fitting import fit
from jaxrepair.models.one_model import ModelLike

__all__ = ["Plan", "optimal_period"]

# For each method, its kinds of interval; the first is the default.
_INTERVALS = {
    "mle": ("delta", "bootstrap", "systems"),
    "bayes": ("hpd",),
    "nonparametric": ("mapped", "systems"),
}


@float64
def optimal_period(
    model: ModelLike | Histories,
    *,
    cost_pm: Values | None = None,
    cost_failure: Values | None = None,
    discount: Values = 0.0,
    pm_time: Duration = 0.0,
    repair_time: Duration = 0.0,
    cost_downtime: Values = 0.0,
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
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Plan:
    """Find the period of preventive maintenance (PM) with the least cost per unit of time.

    For a model it works inside `jit`, `vmap` and `grad`, with derivatives of `.period` and
    `.cost_rate` in the parameters, covariates and costs.

    Args:
        model: A model, a fit, a posterior or an average. It may also be data, for which repairs are
            taken to be minimal.
        cost_pm, cost_failure: The cost of one PM, and the whole cost of one failure. Leave both
            out, and give both durations, to aim for the greatest availability.
        discount: The continuous discount rate per unit of time.
        pm_time, repair_time: How long a PM and a repair take. Each is a mean, or a baseline whose
            mean lifetime is used.
        cost_downtime: The price of one unit of time down.
        method: For data or a fit, "mle" (the default), "bayes" or "nonparametric".
        interval: How the period's interval is found. With "mle" it is "delta" (the default),
            "bootstrap" (parametric) or "systems". With "nonparametric" both bootstraps are made,
            and this puts "mapped" (the default) or "systems" first.
        current: The period now in use, to give the saving over it.
        horizon: Count costs from new to this time, cut into equal periods, and not in the long run.
            It is needed where PM is imperfect; an average then takes the longest record.
        timing: "periodic" for PM every period, or "age" for replacement at that age or at failure.
            The default is "age" only where failures make the system new. An average takes the
            cheaper of the two.
        action: The label of the PM to plan. The default is the commonest in the data.
        covariates: Their values for the system to plan for. The default is their averages.
        prior: The prior for "bayes", as for `sample_posterior`. The default for the power law is
            Jeffreys'.
        level: The level of the intervals, and of the limit on the regret.
        draws: The number of bootstrap replicates (by default 999 refits, or 5,000 nonparametric
            ones), or the most draws of the parameters to use.
        seed: Fixes the random draws, so that a call repeats.
        executor, progress: Where refits run and whether a bar shows, as for `bootstrap`.

    Returns:
        A `Plan`. If no period pays, its `period` is None and its `reason` says why.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
        >>> plan = jrp.optimal_period(model, cost_pm=1.0, cost_failure=10.0)
        >>> print(f"{plan.period:.1f} {plan.cost_rate:.4f}")
        33.9 0.0492
    """
    costs = costs_of(cost_pm, cost_failure, discount, pm_time, repair_time, cost_downtime)
    check_level(level)
    if current is not None:
        check_positive("current", current)
    if draws is not None:
        check_count("draws", draws, least=2)
    method, seed = _method_for(model, method, interval, prior), seed_number(seed)
    request = Request(method, costs, level, current, horizon)
    if isinstance(model, Histories | FitRecord) and method == "nonparametric":
        _refuse("The nonparametric method", horizon=horizon, action=action, covariates=covariates)
        _refuse("The nonparametric method", timing=None if timing == "periodic" else timing)
        data = model if isinstance(model, Histories) else model.data
        found = monotone_plan(request, data, interval or "mapped", draws or 5000, seed)
        return assemble(request, Basis("the monotone intensity (nonparametric)", data), *found)

    evidence = _evidence_for(model, method, prior, seed)
    if evidence.average is not None:
        from jaxrepair.decisions.plans.averaged.choosing import average_plan

        asked: dict[str, Any] = {"timing": timing, "action": action, "covariates": covariates}
        return average_plan(request, evidence, evidence.average, draws=draws, seed=seed, **asked)
    if horizon is not None:
        _refuse("A horizon", interval=interval, timing=None if timing == "periodic" else timing)
        lifetime = lifetime_of(evidence, horizon, covariates, horizon_plans.PATHS, seed)
        action, draws = action or evidence.usual_pm(), draws or PARAMETER_DRAWS
        basis = _basis(evidence, "periodic", lifetime.warnings, action)
        if lifetime.is_traced or is_traced(costs):
            from jaxrepair.decisions.plans.horizons.slopes import traced_horizon_plan

            return _traced_plan(request, basis, *traced_horizon_plan(lifetime, costs, action))
        found = horizon_plans.horizon_plan(request, lifetime, action, draws)
        return assemble(request, basis, *found)

    costing = costing_of(
        evidence, request.costs, timing=timing, action=action, covariates=covariates, seed=seed
    )
    basis = _basis(evidence, costing.timing, costing.warnings, action)
    if is_traced(costing.inputs):
        return _traced_plan(
            request, basis, *period_search.traced_best(costing.inputs, costing.cycle)
        )
    if evidence.posterior is not None:
        from jaxrepair.decisions.plans.cycles.posterior_plans import posterior_plan

        return assemble(
            request, basis, *posterior_plan(request, costing, evidence.posterior, draws)
        )
    optimum = period_search.solve(costing.inputs, costing.cycle)
    choice, spread = point_plans.point_choice(costing, optimum, level), Spread()
    if evidence.fit is not None and interval in ("bootstrap", "systems"):
        runs = {"draws": draws or 999, "seed": seed, "executor": executor, "progress": progress}
        spread = point_plans.by_refits(costing, evidence.fit, choice, interval, level, **runs)
    elif evidence.fit is not None and choice.period is not None:
        spread = point_plans.by_delta_method(costing, evidence.fit, optimum, level)
    return assemble(request, basis, choice, spread)


def _traced_plan(request: Request, basis: Basis, period: Values, rate: Values) -> Plan:
    return Plan(
        period=period,
        cost_rate=rate,
        name=basis.name,
        method=request.method,
        **request.costs.given(),
        level=request.level,
        timing=basis.timing,
        horizon=request.horizon,
        warnings=basis.warnings,
    )


def _basis(evidence: Evidence, timing: str, assumed: tuple[str, ...], action: str | None) -> Basis:
    status = evidence.fit.status if evidence.fit else "converged"
    return Basis(
        evidence.space.name,
        evidence.data,
        status,
        timing,
        evidence.warnings + assumed,
        action or evidence.usual_pm(),
    )


def _refuse(subject: str, **options: Any) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise ModelError(f"{subject} does not go with {given[0]}= (--{given[0]}). Leave one out.")


def _method_for(given: object, method: str | None, interval: str | None, prior: Any) -> str:
    if method is not None and method not in _INTERVALS:
        raise ModelError(f"There is no method {method!r}. Choose mle, bayes or nonparametric.")
    if isinstance(given, Histories | FitRecord):
        method = method or "mle"
    elif isinstance(given, PosteriorRecord):
        _refuse("A posterior", method=None if method == "bayes" else method, prior=prior)
        method = "bayes"
    elif isinstance(given, AverageRecord):
        _refuse("An average", method=method, interval=interval, prior=prior)
        return "average"
    else:
        _refuse("A model without data", method=method, interval=interval, prior=prior)
        return "model"
    if method != "bayes":
        _refuse(f"The method {method}", prior=prior)
    if interval is not None and interval not in _INTERVALS[method]:
        offered = " or ".join(_INTERVALS[method])
        raise ModelError(f"The method {method} has no interval {interval!r}. Choose {offered}.")
    return method


def _evidence_for(given: ModelLike | Histories, method: str, prior: Any, seed: int) -> Evidence:
    if method == "bayes" and isinstance(given, Histories | FitRecord):
        from jaxrepair.decisions.plans.cycles.posterior_plans import posterior_for_planning

        if isinstance(given, Histories):
            given = posterior_for_planning("nhpp", given, prior=prior, seed=seed)
        else:
            space = given.space
            bounds = {
                each.name: ends
                for each, ends in zip(space.free, space.bounds, strict=True)
                if ends != (each.constraint.lower, each.constraint.upper)
            }
            options = {"prior": prior, "seed": seed, "fixed": space.fixed, "bounds": bounds}
            given = posterior_for_planning(space.model, given.data, **options)
            given = dataclasses.replace(given, space=space)
    elif isinstance(given, Histories):
        given = fit("nhpp", given)
    return evidence_of(given, "maintenance plans")
