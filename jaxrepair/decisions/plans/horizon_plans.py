"""The best number of equal periods within a horizon, for PM that need not make a system new."""

import contextlib
import itertools
import math
from collections.abc import Callable

import numpy as np

from jaxrepair._random import random_streams
from jaxrepair.decisions.plans.lifetimes import Lifetime
from jaxrepair.decisions.plans.plan_assembly import (
    Choice,
    Request,
    Spread,
    percentiles,
    upper_limit,
)
from jaxrepair.decisions.plans.plan_result import NEAR_BEST, Curve
from jaxrepair.errors import ModelError
from jaxrepair.models.simulation.policies import Periodic
from jaxrepair.models.simulation.policy import as_odds

PATHS = 2048
_MOST_PERIODS = 5000


def horizon_plan(
    request: Request, lifetime: Lifetime, action: str, draws: int
) -> tuple[Choice, Spread]:
    horizon, evidence, costs = lifetime.horizon, lifetime.evidence, request.costs

    def policy(count: float) -> Periodic:
        return Periodic(horizon / count, action=as_odds(action))

    def rate(count: np.ndarray | float, failures: np.ndarray | float) -> np.ndarray:
        return (costs.pm * (count - 1) + costs.failure * np.asarray(failures)) / horizon

    rates: dict[int, float] = {}

    def tried(count: int) -> float:
        if count not in rates:
            try:
                rates[count] = float(rate(count, lifetime.totals(policy(count))[0]))
            except ModelError:
                rates[count] = math.inf  # Failures run away; more PM may yet hold them back.
        return rates[count]

    evidence.course(policy(1))  # Raises if the model has no rule for the action.
    count = 1
    # Past this, the stops alone cost more than the best whole so far.
    while rate(count, 0.0) < (1 + NEAR_BEST) * min(rates.values(), default=math.inf):
        if count > _MOST_PERIODS:
            raise ModelError(
                f"The best plan may have over {_MOST_PERIODS:,} stops, or the system cannot be "
                "followed to the horizon at all. Give a shorter horizon."
            )
        if tried(count) == math.inf:
            count *= 3
        count = max(count + 1, round(1.3 * count))
    tried(count)
    while gaps := [(low, high) for low, high in _open_gaps(rates) if high > 1.01 * low + 1]:
        for low, high in gaps:
            tried((low + high) // 2)

    best = min(rates, key=rates.__getitem__)
    counts = np.array(sorted((n for n in rates if rates[n] < math.inf), reverse=True))
    values = np.array([rates[n] for n in counts])
    near = horizon / counts[values <= (1 + NEAR_BEST) * rates[best]]
    longest = math.inf if near.max() == horizon else float(near.max())
    current_rate = None
    if request.current is not None:
        failures, stops = lifetime.totals(policy(horizon / request.current))
        current_rate = float(rate(stops[action] + 1, failures))
    none = "Within this horizon, what any number of PMs prevent is worth less than they cost."
    choice = Choice(
        Curve(horizon / counts, values),
        period=horizon / best if best > 1 else None,
        cost_rate=rates[best] if best > 1 else None,
        reason=None if best > 1 else none,
        run_to_failure_rate=rates[1],
        near_best=(float(near.min()), longest) if best > 1 else None,
        current_rate=current_rate,
    )
    if not evidence.is_uncertain:
        return choice, Spread()
    sets, cautions = evidence.draws(draws, random_streams(lifetime.seed, 2)[1])
    options, failures_by_draw = _drawn_failures(lifetime, policy, best, sets)
    drawn = rate(options, failures_by_draw)
    chosen = options[np.argmin(drawn, axis=1)]
    periods = np.where(chosen > 1, horizon / chosen, np.inf)
    least = options[np.argmin(drawn[np.isfinite(drawn).all(axis=1)].sum(axis=0))]
    with np.errstate(invalid="ignore"):
        regrets = np.nan_to_num(drawn[:, options == best][:, 0] - drawn.min(axis=1), nan=np.inf)
    return choice, Spread(
        {"draws": percentiles(periods, request.level)},
        regret=upper_limit(regrets, request.level) if best > 1 else None,
        least_cost_period=horizon / int(least) if evidence.posterior and least > 1 else None,
        period_draws=periods,
        regret_draws=regrets,
        warnings=cautions,
    )


def _open_gaps(rates: dict[int, float]) -> list[tuple[int, int]]:
    """Neighbouring counts between which lies the best one, or an end of those nearly as good."""
    counts, least = sorted(rates), min(rates.values())
    near = {count: rate <= (1 + NEAR_BEST) * least for count, rate in rates.items()}
    return [
        (low, high)
        for low, high in itertools.pairwise(counts)
        if near[low] != near[high] or least in (rates[low], rates[high])
    ]


def _drawn_failures(
    lifetime: Lifetime, policy: Callable[[float], Periodic], best: int, sets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Counts of periods, and the failures at each for every draw, interpolated between a few."""
    from scipy.interpolate import PchipInterpolator

    shares = np.array([0, 0.15, 0.4, 0.65, 1, 1.5, 2.5])
    knots = np.unique(np.maximum(np.round(shares * max(best, 3)), 1).astype(int))
    found = {}
    for knot in knots.tolist():
        with contextlib.suppress(ModelError):
            found[knot] = lifetime.drawn(policy(knot), sets)[0]
    logs = np.log(np.clip(np.column_stack(list(found.values())), 1e-300, 1e100))
    options = np.arange(min(found), max(found) + 1)
    failures = np.exp(PchipInterpolator(np.log(list(found)), logs, axis=1)(np.log(options)))
    return options, np.where(failures < 1e50, failures, np.inf)
