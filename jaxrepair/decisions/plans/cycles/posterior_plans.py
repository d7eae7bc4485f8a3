"""The posterior of the best period, and the period with the least expected cost."""

import math
from typing import Any

import numpy as np

from jaxrepair._display import number
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.cycles.costing import Costing, DrawnCosts
from jaxrepair.decisions.plans.cycles.period_search import solve
from jaxrepair.decisions.plans.cycles.point_plans import point_choice, smooth_curve
from jaxrepair.decisions.plans.payoffs import Payoff, payoff
from jaxrepair.decisions.plans.plan_assembly import (
    Choice,
    Request,
    Spread,
    saving_span,
    upper_limit,
)
from jaxrepair.decisions.plans.plan_result import Curve
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.draws.summaries import hpd, mode
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord
from jaxrepair.inference.bayes.sampling import sample_posterior
from jaxrepair.inference.evidence import thinned
from jaxrepair.inference.posteriors import Posterior
from jaxrepair.models.processes import Process

_DRAWS = {
    "power": 20_000,
    "poisson": 4000,
    "age": 2000,
    "integral": 1000,
    "grid": 400,
    "simulation": 400,
}
_SHAPES_MIXED = 500
# Where some period pays with a lower probability than the first, the plan says so; and with no
# higher one than the second, the median of the best period is infinite.
_ALL_BUT_CERTAIN, _EVEN_ODDS = 0.99, 0.5


def posterior_for_planning(
    model: str | Process, data: Histories, *, prior: Any, seed: int, **options: Any
) -> Posterior:
    """By default exact, under Jeffreys' prior, where the model allows; otherwise by NUTS."""
    try:
        exact: dict[str, Any] = {"prior": prior or "jeffreys", "method": "exact", "draws": 5000}
        return sample_posterior(model, data, seed=seed, **exact, **options)
    except ModelError:
        # Whatever is wrong besides the lack of an exact posterior is raised again here.
        return sample_posterior(model, data, prior=prior, seed=seed, **options)


def posterior_plan(
    request: Request, costing: Costing, posterior: PosteriorRecord, draws: int | None
) -> tuple[Choice, Spread]:
    values, level = posterior.parameter_draws(), request.level
    values = thinned(values, min(len(values), draws or _DRAWS[costing.route]))
    typical = point_choice(costing, solve(costing.inputs, costing.cycle), level)
    drawn = costing.drawn(values, typical.period or float(posterior.data.end.max()))
    with np.errstate(over="ignore"):
        expected = DrawnCosts.of(drawn.periods, np.mean(_continued(drawn), axis=0)[None])
    paying, warnings = np.isfinite(drawn.best).mean(), []
    if posterior.by_system:
        warnings.append("Systems differ, and this plan is for one whose history is not known.")
    doubt = (
        "The posterior probability that no period pays"
        + ("" if costing.route == "power" else f", or none below {number(drawn.periods[-1], 3)},")
        + f" is {1 - paying:.0%}."
    )
    if _EVEN_ODDS < paying < _ALL_BUT_CERTAIN:
        warnings.append(doubt)
    ends = (
        hpd(drawn.best, level)
        if paying >= level
        else (upper_limit(drawn.best, 1 - level), math.inf)
    )
    period, density = mode(drawn.best) if paying > _EVEN_ODDS else None, None
    exact = costing.route == "power" and posterior.expected_count and not costing.inputs.covariates
    if period and exact:
        density = _density(costing, posterior, values, drawn.best, level)
        period = float(DrawnCosts.of(density.periods, 1 / density.values[None]).best[0])
        ends = (ends[1] < math.inf and _shortest(density, level)) or ends
    regrets = None if period is None else drawn.regrets(period)
    choice = Choice(
        smooth_curve(drawn.periods, expected.rates[0]),
        period=period,
        cost_rate=period and float(expected.at(period)[0]),
        reason=doubt if period is None else None,
        run_to_failure_rate=typical.run_to_failure_rate,
        availability=costing.cycle.availability(costing.inputs, period),
        warnings=tuple(warnings),
    )
    least = float(expected.best[0])
    return choice, Spread(
        {"hpd": ends},
        regret=None if regrets is None else upper_limit(regrets, level),
        least_cost_period=least if least < math.inf else None,
        density=density,
        period_draws=drawn.best,
        regret_draws=regrets,
        payoff=_payoff(drawn, least, request, posterior.data) if least < math.inf else None,
    )


def _payoff(drawn: DrawnCosts, period: float, request: Request, data: Histories) -> Payoff | None:
    """Over the current period, or else over no PM for as long as every curve reaches."""
    reached = drawn.periods[np.isfinite(drawn.rates).mean(axis=0) > _ALL_BUT_CERTAIN]
    if (current := request.current) is not None:
        known = reached.size and reached[0] <= current <= reached[-1]
        return payoff(drawn.at(period), drawn.at(current), request.level, None) if known else None
    span = min(saving_span(data, period), reached.max(initial=0.0))
    if span < 2 * period:
        return None
    unserviced = request.costs.without_pm(span, drawn.at(span))
    return payoff(drawn.at(period), unserviced, request.level, span)


def _continued(drawn: DrawnCosts) -> np.ndarray:
    """Curves that ended early go on level, so that one such draw does not void the mean."""
    nodes = np.where(np.isnan(drawn.rates), 0, np.arange(drawn.periods.size))
    rates = np.take_along_axis(drawn.rates, np.maximum.accumulate(nodes, axis=1), axis=1)
    return rates[~np.isnan(rates[:, 0])] if not np.isnan(rates[:, 0]).all() else rates


def _density(
    costing: Costing, posterior: Any, values: np.ndarray, best: np.ndarray, level: float
) -> Curve:
    """Given the shape, the period is a power of the expected count η, whose law is a Gamma."""
    shapes, costs = costing.power_law(values).shape[:, 0], costing.inputs.costs
    order, rate = posterior.expected_count
    lower, upper = hpd(best[np.isfinite(best)], max(level, 0.98))
    periods = np.geomspace(lower / 2, upper * 1.5, 400)
    wearing = np.sort(shapes[shapes > 1])
    mixed = wearing[((np.arange(_SHAPES_MIXED) + 0.5) * wearing.size / _SHAPES_MIXED).astype(int)]
    at_unit_period = np.log(rate * costs.pm / (costs.failure * (mixed - 1)))
    at_unit_period += posterior.log_exposure(mixed)
    log_count = np.minimum(at_unit_period - np.log(periods)[:, None] * mixed, 700.0)
    given_shape = mixed * np.exp(order * log_count - np.exp(log_count) - math.lgamma(order))
    density = given_shape.mean(axis=1) / periods * wearing.size / shapes.size
    return Curve(periods, np.maximum(density, 1e-300))


def _shortest(density: Curve, level: float) -> tuple[float, float] | None:
    periods, values = density
    mass = np.append(0.0, np.cumsum(np.diff(periods) * (values[1:] + values[:-1]) / 2))
    if mass[-1] <= level:
        return None
    # The length is flat around its minimum, so the ends are matched by their density instead.
    below = np.linspace(0, mass[-1] - level, 2001)
    lower, upper = np.interp([below, below + level], mass, periods)
    best = np.argmin(np.abs(np.subtract(*np.interp([lower, upper], periods, values))))
    return float(lower[best]), float(upper[best])
