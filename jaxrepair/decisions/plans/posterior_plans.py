"""The posterior of the best period, and the period with the least expected cost."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxrepair._display import number
from jaxrepair._precision import Values
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.costing import Costing, DrawnCosts
from jaxrepair.decisions.plans.plan_result import Curve, Plan, upper_limit
from jaxrepair.decisions.plans.point_plans import point_plan, smooth_curve
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.draws.summaries import hpd, mode
from jaxrepair.inference.bayes.sampling import sample_posterior
from jaxrepair.inference.evidence import thinned
from jaxrepair.inference.posteriors import Posterior
from jaxrepair.models.processes import Process

_DRAWS = {"power": 20_000, "poisson": 4000, "age": 2000, "integral": 1000, "simulation": 400}
_SHAPES_MIXED = 500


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


def posterior_plan(blank: Plan, costing: Costing, draws: int | None) -> Plan:
    posterior = costing.source.posterior
    values = posterior.parameter_draws()
    values = thinned(values, min(len(values), draws or _DRAWS[costing.route]))
    typical = point_plan(blank, costing, with_delta=False)
    drawn = costing.drawn(values, typical.period or float(posterior.data.end.max()))
    finite, level = np.isfinite(drawn.best), blank.level
    with np.errstate(over="ignore"):
        expected = DrawnCosts.of(drawn.periods, np.mean(_continued(drawn), axis=0)[None])
    warnings = list(blank.warnings)
    if posterior.by_system:
        warnings.append("Systems differ, and this plan is for one whose history is not known.")
    plan = dataclasses.replace(
        blank,
        curve=smooth_curve(drawn.periods, expected.rates[0]),
        run_to_failure_rate=typical.run_to_failure_rate,
        least_cost_period=float(expected.best[0]) if np.isfinite(expected.best[0]) else None,
        intervals={"hpd": hpd(drawn.best, level)},
        period_draws=drawn.best,
    )
    doubt = (
        "The posterior probability that no period pays"
        + ("" if costing.route == "power" else f", or none below {number(drawn.periods[-1], 3)},")
        + f" is {1 - finite.mean():.0%}."
    )
    if finite.mean() < level:
        lowest = upper_limit(drawn.best, 1 - level)
        plan = dataclasses.replace(plan, intervals={"hpd": (lowest, math.inf)})
    if finite.mean() <= 0.5:
        return dataclasses.replace(plan, status="unbounded", reason=doubt, warnings=tuple(warnings))
    if finite.mean() < 0.99:
        warnings.append(doubt)

    period = mode(drawn.best)
    if costing.route == "power" and posterior.expected_count and not costing.covariates:
        density = _density(costing, costing.power_law(values).shape[:, 0], drawn.best, level)
        period = float(DrawnCosts.of(density.periods, 1 / density.values[None]).best[0])
        ends = _shortest(density, level) if plan.upper != math.inf else None
        plan = dataclasses.replace(
            plan, density=density, intervals={"hpd": ends} if ends else plan.intervals
        )
    regrets = drawn.regrets(period)
    return dataclasses.replace(
        plan,
        period=period,
        cost_rate=float(expected.at(period)[0]),
        regret=upper_limit(regrets, level),
        regret_draws=regrets,
        warnings=tuple(warnings),
    )


def _continued(drawn: DrawnCosts) -> Values:
    """Curves that ended early go on level, so that one such draw does not void the mean."""
    nodes = np.where(np.isnan(drawn.rates), 0, np.arange(drawn.periods.size))
    rates = np.take_along_axis(drawn.rates, np.maximum.accumulate(nodes, axis=1), axis=1)
    return rates[~np.isnan(rates[:, 0])] if not np.isnan(rates[:, 0]).all() else rates


def _density(costing: Costing, shapes: Values, best: Values, level: float) -> Curve:
    """Given the shape, the period is a power of the expected count η, whose law is a Gamma."""
    posterior, (cost_pm, cost_failure) = costing.source.posterior, costing.costs
    order, rate = posterior.expected_count
    lower, upper = hpd(best[np.isfinite(best)], max(level, 0.98))
    periods = np.geomspace(lower / 2, upper * 1.5, 400)
    wearing = np.sort(shapes[shapes > 1])
    mixed = wearing[((np.arange(_SHAPES_MIXED) + 0.5) * wearing.size / _SHAPES_MIXED).astype(int)]
    at_unit_period = np.log(rate * cost_pm / (cost_failure * (mixed - 1)))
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
