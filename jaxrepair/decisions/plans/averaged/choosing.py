"""The policy with the least expected cost under an average, and how sure that is to pay."""

import math
from collections.abc import Mapping

import jax
import numpy as np

from jaxrepair._memory import check_room
from jaxrepair._precision import Values, is_traced
from jaxrepair._random import random_streams
from jaxrepair.decisions.plans.averaged import long_run, over_a_life
from jaxrepair.decisions.plans.averaged.timings import Costed, Timing
from jaxrepair.decisions.plans.cycles.costing import check_timing
from jaxrepair.decisions.plans.horizons import horizon_plans
from jaxrepair.decisions.plans.horizons.lifetimes import lifetime_of
from jaxrepair.decisions.plans.payoffs import payoff
from jaxrepair.decisions.plans.plan_assembly import (
    Basis,
    Choice,
    Request,
    Spread,
    assemble,
    percentiles,
    upper_limit,
)
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_record import AverageRecord
from jaxrepair.inference.evidence import Evidence

# A valley that so few draws make is the noise of their paths.
_LEAST_CHANCE = 0.02
_NO_PERIOD = "Averaged over the models, what a PM prevents is worth no more than it costs."


def average_plan(
    request: Request,
    evidence: Evidence,
    average: AverageRecord,
    *,
    timing: str | None,
    action: str | None,
    covariates: Mapping[str, Values] | None,
    draws: int | None,
    seed: int,
) -> Plan:
    check_timing(timing)
    if is_traced(request.costs, dict(covariates or {})):
        raise ModelError("The plan of an average has no derivatives. Give plain values.")
    data, action = average.data, action or evidence.usual_pm()
    if request.horizon is None and not all(
        space.general.renews([action], [True]) for space in evidence.spaces
    ):
        request = request._replace(horizon=float(data.end.max()))
    # A system keeps its frailty from cycle to cycle, which matters unless all are equally long.
    age_has_a_cost = request.horizon is not None or average.frailty_probability < 0.5
    if timing == "age" and not age_has_a_cost:
        raise ModelError(
            "These systems differ, so PM at an age has no one long-run cost. Give horizon= "
            "(--horizon), or use the timing periodic."
        )
    count = draws or (long_run.DRAWS if request.horizon is None else over_a_life.DRAWS)
    check_room(f"{count:,} draws", 4000 * count, "draws")
    drawn = evidence.draws(count, random_streams(seed, 2)[1])
    costs = jax.tree.map(float, request.costs)
    costed: Costed
    if request.horizon is None:
        values, warnings = evidence.covariates(covariates)
        costed = long_run.LongRun(evidence, data, drawn, values, costs, seed)
    else:
        lifetime = lifetime_of(evidence, request.horizon, covariates, horizon_plans.PATHS, seed)
        costed, warnings = (
            over_a_life.OverALife(lifetime, data, drawn, action, costs),
            lifetime.warnings,
        )
    best = costed.at_its_best(timing or "periodic")
    if timing is None and age_has_a_cost and costed.age_may_beat(best):
        by_age = costed.at_its_best("age")
        best = by_age if by_age.period < math.inf and by_age.beats(best) else best
    basis = Basis(evidence.name, data, "converged", best.name, evidence.warnings + warnings, action)
    return assemble(request, basis, *_judged(request, costed, best))


def _judged(request: Request, costed: Costed, best: Timing) -> tuple[Choice, Spread]:
    level, (span, unserviced) = request.level, costed.without_pm(best.period)
    current = None if request.current is None else costed.rates_at(request.current, "periodic")
    choice = Choice(
        best.curve,
        reason=_NO_PERIOD,
        run_to_failure_rate=float(unserviced.mean()),
        current_rate=None if current is None else float(current.mean()),
        warnings=costed.warnings,
    )
    spread = Spread({"models": percentiles(best.best, level)}, period_draws=best.best)
    against_none = payoff(best.rates, unserviced, level, span, costed.models)
    if best.period == math.inf or against_none.probability_pays < _LEAST_CHANCE:
        return choice, spread
    payoffs = (
        {}
        if current is None
        else {"current": payoff(best.rates, current, level, None, costed.models)}
    )
    key = "observed_ages" if request.horizon is None else "run_to_failure"
    payoffs[key] = against_none
    regrets = np.maximum(best.rates - best.least, 0.0)
    return choice._replace(
        period=best.period,
        cost_rate=float(best.rates.mean()),
        reason=None,
        near_best=best.near_best,
        availability=best.availability,
        savings={key: each.median for key, each in payoffs.items()},
    ), spread._replace(
        regret=upper_limit(regrets, level),
        least_cost_period=best.period,
        regret_draws=regrets,
        payoff=next(iter(payoffs.values())),
    )
