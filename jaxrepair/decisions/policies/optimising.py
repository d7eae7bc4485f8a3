"""The best policy that follows a system's state, from any evidence."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair._random import Seed, seed_number
from jaxrepair.decisions.plans.costs import Costs, Duration, costs_of, other_cost
from jaxrepair.decisions.plans.cycles.costing import from_new
from jaxrepair.decisions.plans.cycles.point_plans import doubt_about_wear
from jaxrepair.decisions.plans.planning import optimal_period
from jaxrepair.decisions.plans.priced import doubts_about, saving_over
from jaxrepair.decisions.policies import iteration
from jaxrepair.decisions.policies.age_grid import Kept, Problem
from jaxrepair.decisions.policies.age_policy import WaitByAge, described
from jaxrepair.decisions.policies.equal_periods import (
    MOST_PERIODS,
    EqualPeriods,
    best_equal_periods,
)
from jaxrepair.decisions.policies.policy_result import OptimalPolicy
from jaxrepair.decisions.policies.timed_stops import Stops
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Evidence, evidence_of
from jaxrepair.models.one_model import ModelLike, OneModel
from jaxrepair.models.rules.by_action import RENEWAL
from jaxrepair.models.simulation.policy import as_odds
from jaxrepair.theory.counts.mean_routes import Outlook, repairs_in

__all__ = ["OptimalPolicy", "optimal_policy"]

# A cost rate that may be off by more than this share comes with a warning.
_NOTABLE_ERROR = 3e-3
_NO_LIMIT = (
    "The longer a system runs without being renewed, the less it costs per unit of time, as when "
    "the hazard does not rise with age."
)
_NOT_WORTH_IT = "What it prevents is worth less than it costs, at every age that a system reaches."


@float64
def optimal_policy(
    model: ModelLike,
    *,
    cost_pm: Values | None = None,
    cost_failure: Values | None = None,
    cost_renewal: Values | None = None,
    cost_renewal_at_failure: Values | None = None,
    discount: Values = 0.0,
    pm_time: Duration = 0.0,
    repair_time: Duration = 0.0,
    cost_downtime: Values = 0.0,
    action: str | None = None,
    covariates: Mapping[str, Values] | None = None,
    seed: Seed = 0,
) -> OptimalPolicy:
    """Find when to service a system, given the virtual age that its last repair or PM left.

    Under Kijima's rules with no frailty no policy costs less, and for a model the call works inside
    `jit`, `vmap` and `grad`. For other models it tunes one threshold by simulation.

    Args:
        model: A model or a fit. A posterior is taken at its medians, and an average as its
            likeliest model, each with a warning.
        cost_pm, cost_failure: The cost of one PM, and the whole cost of one failure.
        cost_renewal: The cost of making the system new, which is needed where a PM does not. A
            renewal lasts `pm_time`.
        cost_renewal_at_failure: The whole cost of a failure that is met by a renewal, which lasts
            `repair_time`. Without it every failure is repaired.
        discount, pm_time, repair_time, cost_downtime: The discount rate, the durations of stops and
            the price of downtime, as for `optimal_period`.
        action, covariates: The PM to plan and the system to plan for, as for `optimal_period`.
        seed: Fixes the simulated paths, where the model needs any.

    Returns:
        An `OptimalPolicy`, which also has the best fixed period to compare with.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> best = jrp.optimal_policy(model, cost_pm=1.0, cost_failure=2.0)
        >>> print(f"{best.wait(0.0):.1f} {best.wait(20.0):.1f} {best.saving:.1%}")
        68.4 48.4 3.4%
    """
    costs = costs_of(cost_pm, cost_failure, discount, pm_time, repair_time, cost_downtime)
    given, seed = evidence_of(model, "policies"), seed_number(seed)
    action, evidence = action or given.usual_pm(), from_new(given)
    values, assumed = evidence.covariates(covariates)
    values = {name: values[name] for name in evidence.space.model.covariate_names}
    renewal = other_cost("cost_renewal", cost_renewal, costs, costs.pm_time)
    at_failure = other_cost(
        "cost_renewal_at_failure", cost_renewal_at_failure, costs, costs.repair_time
    )
    warnings = [*given.warnings, *given.point_caveats, *assumed]
    if _pm_renews(evidence, action, renewal is not None) and renewal is not None:
        warnings.append("In this model a PM makes a system new, so cost_renewal is not used.")
        renewal = cost_renewal = None
    problem = _problem(evidence, action, costs, renewal, at_failure)
    result = functools.partial(
        OptimalPolicy,
        name=evidence.space.name,
        optimal=problem is not None,
        unit=None if evidence.data is None else evidence.data.unit,
        cost_renewal=cost_renewal,
        cost_renewal_at_failure=cost_renewal_at_failure,
        _estimated=given.is_uncertain,
        **costs.given(),
    )
    if is_traced(evidence.values, values, costs, renewal, at_failure):
        if problem is None:
            raise ModelError(
                "A threshold that is tuned by simulation has no derivatives. Give plain values, "
                "or a model with Kijima's rules and no frailty."
            )
        asked = _outlook(evidence, values), problem
        figures = functools.partial(
            iteration.traced_figures, *asked, iteration.traced_solution(*asked)
        )
        rate = figures(np.zeros(1))[0]
        return result(cost_rate=rate, _wait=lambda x: figures(x)[1:], warnings=tuple(warnings))

    one = OneModel(evidence.model, evidence.data)
    renewing = costs if cost_renewal is None else costs._replace(cost_pm=cost_renewal)
    if problem is not None and renewal is not None:
        plain = best_equal_periods(Stops.of(one, action, values, seed), costs, renewal=renewal)
    else:
        plain = _best_period(one, renewing, action if renewal is None else RENEWAL, values, seed)
    if problem is None:
        from jaxrepair.decisions.policies.thresholds import tuned

        if at_failure is not None:
            raise ModelError(
                "Renewal at a failure is a choice only under Kijima's rules with no frailty. "
                "Leave out cost_renewal_at_failure (--cost-renewal-at-failure)."
            )
        if renewal is not None:
            warnings.append("The threshold and the period are for renewals alone, with no PM.")
        label = action if renewal is None else RENEWAL
        found = tuned(evidence, renewing, label, values, plain, seed)
    else:
        found = _solved(_outlook(evidence, values), problem, action, plain)
    periodic = found.pop("periodic_rate", plain.rate)
    warnings += [*found.pop("warnings", ()), *doubt_about_wear(given.fit, 0.95)]
    warnings += doubts_about(costs, result.keywords["unit"], found["cost_rate"])
    return result(
        period=plain.period,
        periods_per_renewal=plain.periods
        if problem and problem.pm and plain.periods < MOST_PERIODS
        else None,
        periodic_rate=periodic,
        saving=saving_over(found["cost_rate"], periodic),
        warnings=tuple(dict.fromkeys(warnings)),
        **found,
    )


def _pm_renews(evidence: Evidence, action: str, has_renewal: bool) -> bool:
    structure = evidence.model.structure()
    if structure.renews([action], [True]):
        return True
    if not structure.has_age:
        raise ModelError(
            "No action is known to make this model new, so there is no cycle that repeats for "
            "ever. Use optimal_period with horizon= (--horizon), or compare thresholds with "
            "policy_cost."
        )
    if not has_renewal:
        raise ModelError(
            f"In this model the action {action!r} does not make a system new. Give cost_renewal= "
            "(--cost-renewal), the cost of a renewal that does; the policy then chooses between "
            "the two."
        )
    return False


def _outlook(evidence: Evidence, covariates: dict[str, Values]) -> Outlook:
    course, wiring, _ = evidence.course(None)
    return Outlook.of(wiring.dynamics(evidence.values), course, covariates)


def _problem(
    evidence: Evidence, action: str, costs: Costs, renewal: Values, at_failure: Values
) -> Problem | None:
    """None unless one age holds all that matters of a system's past."""
    structure = evidence.model.structure()
    course, labels, kinds = OneModel(evidence.space.model, evidence.data).course(None)
    actions = list(zip(*repairs_in(course, labels, kinds), strict=True))
    rules = [structure.kijima(*each) for each in actions + [(action, True)] * (renewal is not None)]
    if None in rules or structure.has_frailty or structure.switches:
        return None
    kept = [Kept(x.theta + (1 - x.theta) * x.q, x.q) for x in rules if x is not None]
    if not is_traced(kept) and np.min(kept) < 0:
        return None
    odds = np.diff(course.odds[0], prepend=0.0)
    repairs, pm = tuple(zip(odds[odds > 0], kept, strict=False)), kept[len(actions) :]
    renewal = costs.pm if renewal is None else renewal
    problem = Problem(repairs, pm[0] if pm else None, costs, renewal, at_failure)
    return jax.tree.map(lambda x: namespace(x).asarray(x, float), problem)


def _best_period(
    one: OneModel, costs: Costs, action: str, covariates: dict[str, Values], seed: int
) -> EqualPeriods:
    terms = {
        name: x for name, x in costs.given().items() if not costs.is_downtime or "_time" in name
    }
    plan = optimal_period(
        one, timing="periodic", action=action, covariates=covariates, seed=seed, **terms
    )
    rate = plan.run_to_failure_rate if plan.period is None else plan.cost_rate
    return EqualPeriods(plan.period, 1, rate, plan.availability)


def _solved(outlook: Outlook, problem: Problem, action: str, plain: EqualPeriods) -> dict[str, Any]:
    """The fields of the result that come from policy iteration."""
    solution, costs = iteration.solve(outlook, problem), problem.costs
    reach, worth = float(solution.reach), solution.worth
    if not np.isfinite(worth.rate):
        raise ModelError("The hazard is undefined at ages that a system reaches. Check the model.")
    if solution.at_edge > iteration.NEGLIGIBLE:
        settled = plain.period is None and 0 < (plain.rate or 0) < np.inf
        return {"cost_rate": plain.rate if settled else None, "reason": _NO_LIMIT}
    grid = iteration.grid_for(outlook, problem, reach)
    found: dict[str, Any] = {"cost_rate": float(worth.rate)}
    stops, planned = grid.stops(worth), solution.planned > iteration.NEGLIGIBLE
    regret = worth.values - grid.ceiling()
    if (error := iteration.relative_error(outlook, problem, solution)) > _NOTABLE_ERROR:
        found["warnings"] = (
            "The gaps between events are short beside the ages that a system reaches, so the cost "
            f"may be off by about {error:.1%}. Check it with policy_cost.",
        )
    if plain.period is None:
        unserviced = iteration.running_to_failure(outlook, problem, reach)
        found["periodic_rate"] = plain.rate if unserviced is None else unserviced
    if costs.takes_time:
        down = costs.of_downtime()
        at_failure = None if problem.renewal_at_failure is None else down.failure
        timed = problem._replace(costs=down, renewal=down.pm, renewal_at_failure=at_failure)
        share = iteration.grid_for(outlook, timed, reach).worth(grid.improved(worth)).rate
        found["availability"] = 1 - float(share)
    if not planned and regret.max() <= 0:
        return found | {"reason": _NOT_WORTH_IT}
    policy = WaitByAge(
        reach,
        np.where(planned, [grid.waits(stop) for stop in stops], np.inf),
        stops[-1].values - stops[0].values,
        None if problem.renewal_at_failure is None else regret,
        action=as_odds(action),
    )
    return found | described(policy, action)
