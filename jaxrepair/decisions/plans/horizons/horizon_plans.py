"""The best number of equal periods within a horizon, for PM that need not make a system new."""

import dataclasses
import itertools
import math

import numpy as np

from jaxrepair._memory import check_room
from jaxrepair._random import random_streams
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.horizons.lifetimes import Expected, Lifetime, paths_for
from jaxrepair.decisions.plans.horizons.timed_lives import periodic_stops
from jaxrepair.decisions.plans.payoffs import payoff
from jaxrepair.decisions.plans.plan_assembly import (
    Choice,
    Request,
    Spread,
    percentiles,
    upper_limit,
)
from jaxrepair.decisions.plans.plan_result import NEAR_BEST, Curve, Range
from jaxrepair.errors import ModelError
from jaxrepair.models.simulation.policies import Periodic
from jaxrepair.models.simulation.policy import as_odds
from jaxrepair.theory.counts.grid_means import settled_periodic
from jaxrepair.theory.counts.refining import ROUGH, Accuracy
from jaxrepair.theory.counts.simulated_means import MOST_STEPS, TILE

PATHS = 2048
MOST_PERIODS = 5000
# In steps of one path, of which a core takes some four million a second.
_WORK_ON_THE_VALLEY, _WORK_ON_DRAWS = 4e6, 3e6
# Lives with more events than this are surveyed at fewer counts.
_LONG_LIFE = 500
# A count that costs this much more than the best on one tile of paths is no rival.
_OUT_OF_THE_RUNNING = 1.25
# Counts this close differ in cost by less than the noise of the paths.
_RESOLUTION = 1.01
# Enough to tell counts apart. The best is then costed on a finer grid.
_TO_COMPARE = Accuracy(2e-4, 2e-3, 1, 5)


@dataclasses.dataclass(frozen=True, eq=False)
class _Schedules:
    """Equal periods, by their count, and what those that were tried are expected to bring."""

    lifetime: Lifetime
    costs: Costs
    action: str
    tried: dict[int, Expected] = dataclasses.field(default_factory=dict)
    solved: set[int] = dataclasses.field(default_factory=set)

    def policy(self, count: float) -> Periodic:
        return Periodic(self.lifetime.horizon / count, action=as_odds(self.action))

    def rate(self, count: np.ndarray | float, failures: np.ndarray | float) -> np.ndarray:
        horizon = self.lifetime.horizon
        stops = periodic_stops(horizon / count, horizon, self.costs.discount)
        return self.costs.over(horizon, stops, np.asarray(failures))

    @property
    def rates(self) -> dict[int, float]:
        return {n: float(self.rate(n, self.tried[n].failures)) for n in sorted(self.tried)}

    def attempt(self, count: int, paths: int) -> Expected:
        if count in self.solved:
            return self.tried[count]
        # A count that was simulated before has already been tried on a grid.
        new, policy = count not in self.tried, self.policy(count)
        if new and (found := self.lifetime.on_a_grid(policy, _TO_COMPARE)):
            self.solved.add(count)
            return self.tried.setdefault(count, found)
        try:
            self.tried[count] = self.lifetime.simulated(policy, paths)
        except ModelError:
            # Failures run away; more PM may yet hold them back.
            self.tried[count] = Expected(math.inf, {}, MOST_STEPS)
        return self.tried[count]

    def survey(self) -> tuple[str, ...]:
        """On one tile of paths, until the stops alone cost more than the best whole. Warnings."""
        count = 1
        while True:
            found = self.attempt(count, TILE)
            least = min(self.rates.values())
            if self.rate(count, 0.0) >= (1 + NEAR_BEST) * least:
                return ()
            if count == MOST_PERIODS:
                break
            growth = 4 if found.failures == math.inf else 2 if found.steps > _LONG_LIFE else 1.3
            count = min(max(count + 1, round(growth * count)), MOST_PERIODS)
        if self.rates[count] == least:
            raise ModelError(
                f"The best plan may have over {MOST_PERIODS:,} stops, or the system cannot be "
                "followed to the horizon at all. Give a shorter horizon."
            )
        fewest = min(x.failures for n, x in self.tried.items() if n < count)
        helps = found.failures < (1 - NEAR_BEST) * fewest
        return (f"Plans with over {MOST_PERIODS:,} stops were not tried.",) if helps else ()

    def refine(self) -> int:
        """Cost the valley on as many paths as the budget allows, and say how many."""
        rates = self.rates
        rivals = [n for n in rates if rates[n] <= _OUT_OF_THE_RUNNING * min(rates.values())]
        steps = [self.tried[count].steps for count in rivals]
        # About a dozen more are tried between them.
        work = sum(steps) + 12 * float(np.median(steps))
        paths = max(paths_for(_WORK_ON_THE_VALLEY, work, PATHS), TILE)
        for count in rivals if paths > TILE else ():
            self.attempt(count, paths)
        if 1 not in rivals and rates[1] < math.inf:
            own = paths_for(_WORK_ON_THE_VALLEY / 4, self.tried[1].steps, paths)
            self.attempt(1, max(own, TILE))
        while gaps := _open_gaps(self.rates):
            for low, high in gaps:
                self.attempt((low + high) // 2, paths)
        best = min(self.tried, key=self.rates.__getitem__)
        for count in {1, best} & self.solved:
            self.tried[count] = self.lifetime.on_a_grid(self.policy(count)) or self.tried[count]
        return paths


def best_count(lifetime: Lifetime, costs: Costs, action: str) -> int:
    schedules = _Schedules(lifetime, costs, action)
    schedules.survey()
    schedules.refine()
    return min(schedules.tried, key=schedules.rates.__getitem__)


def horizon_plan(
    request: Request, lifetime: Lifetime, action: str, draws: int
) -> tuple[Choice, Spread]:
    lifetime = dataclasses.replace(lifetime, discount=request.costs.discount)
    horizon, evidence = lifetime.horizon, lifetime.evidence
    schedules = _Schedules(lifetime, request.costs, action)
    evidence.course(schedules.policy(1))  # Raises if the model has no rule for the action.
    warnings, paths = schedules.survey(), schedules.refine()
    rates, rate = schedules.rates, schedules.rate
    best = min(rates, key=rates.__getitem__)
    counts = np.array(sorted((n for n in rates if rates[n] < math.inf), reverse=True))
    values = np.array([rates[n] for n in counts])
    curve = Curve(horizon / counts, values)
    current_rate = None
    if request.current is not None:
        failures, stops, _ = lifetime.totals(schedules.policy(horizon / request.current), paths)
        current_rate = float(request.costs.over(horizon, stops[action], failures))
    availability = None
    if request.costs.takes_time and best > 1:
        plain = lifetime.plain.totals(schedules.policy(best), paths).failures
        availability = float(request.costs.availability(best - 1, plain, horizon))
    none = "Within this horizon, what any number of PMs prevent is worth less than they cost."
    choice = Choice(
        curve,
        period=horizon / best if best > 1 else None,
        cost_rate=rates[best] if best > 1 else None,
        reason=None if best > 1 else none,
        run_to_failure_rate=rates[1],
        near_best=near_best_among(curve, horizon) if best > 1 else None,
        current_rate=current_rate,
        availability=availability,
        warnings=warnings,
    )
    if not evidence.is_uncertain:
        return choice, Spread()
    check_room(f"{draws:,} draws", 4 * draws * (evidence.values.size + 3 * best + TILE), "draws")
    ((_, sets),), cautions = evidence.draws(draws, random_streams(lifetime.seed, 2)[1])
    options, failures_by_draw = _drawn_failures(schedules, best, sets, paths)
    drawn = rate(options, failures_by_draw)
    chosen = options[np.argmin(drawn, axis=1)]
    periods = np.where(chosen > 1, horizon / chosen, np.inf)
    least = options[np.argmin(drawn[np.isfinite(drawn).all(axis=1)].sum(axis=0))]
    advised = least if evidence.posterior else best
    with np.errstate(invalid="ignore"):
        regrets = np.nan_to_num(drawn[:, options == best][:, 0] - drawn.min(axis=1), nan=np.inf)
    return choice, Spread(
        {"draws": percentiles(periods, request.level)},
        regret=upper_limit(regrets, request.level) if best > 1 else None,
        least_cost_period=horizon / int(least) if evidence.posterior and least > 1 else None,
        period_draws=periods,
        regret_draws=regrets,
        payoff=payoff(drawn[:, options == advised][:, 0], drawn[:, 0], request.level, horizon)
        if advised > 1 and options[0] == 1 and request.current is None
        else None,
        warnings=cautions,
    )


def near_best_among(curve: Curve, horizon: float) -> Range:
    """Of the periods that divide the horizon. The horizon itself means no PM, so no limit."""
    near = curve.periods[curve.values <= (1 + NEAR_BEST) * curve.values.min()]
    return float(near.min()), math.inf if near.max() == horizon else float(near.max())


def _open_gaps(rates: dict[int, float]) -> list[tuple[int, int]]:
    """Neighbouring counts between which lies the best one, or an end of those nearly as good."""
    counts, least = sorted(rates), min(rates.values())
    # With no PM to advise, the periods nearly as good are not wanted.
    near = {n: rates[1] > least and rate <= (1 + NEAR_BEST) * least for n, rate in rates.items()}
    return [
        (low, high)
        for low, high in itertools.pairwise(counts)
        if high > _RESOLUTION * low + 1
        and (near[low] != near[high] or least in (rates[low], rates[high]))
    ]


def _drawn_failures(
    schedules: _Schedules, best: int, sets: np.ndarray, paths: int
) -> tuple[np.ndarray, np.ndarray]:
    """Counts of periods, and the failures at each for every draw, interpolated between a few."""
    from scipy.interpolate import PchipInterpolator

    shares = np.array([0, 0.15, 0.4, 0.65, 1, 1.5, 2.5])
    knots = np.unique(np.maximum(np.round(shares * max(best, 3)), 1).astype(int))
    centres = {n: schedules.tried.get(n) or schedules.attempt(n, paths) for n in knots.tolist()}
    centres = {n: centre for n, centre in centres.items() if centre.failures < math.inf}
    each = paths_for(_WORK_ON_DRAWS, len(sets) * sum(x.steps for x in centres.values()))
    lifetime, counts = schedules.lifetime, np.array(list(centres))
    found = np.full((len(sets), counts.size), np.nan)
    if life := lifetime.timed(schedules.policy(1)):
        wear, periods = life.wear(sets, lifetime.covariates), lifetime.horizon / counts
        found = settled_periodic(wear, periods, lifetime.horizon, ROUGH, lifetime.discount)
    if (left := np.isnan(found[:, 0])).any():
        for at, (count, centre) in enumerate(centres.items()):
            drawn = lifetime.simulated_draws(schedules.policy(count), centre, sets[left], each)
            found[left, at] = drawn.failures
    logs, options = np.log(found.clip(1e-300, 1e100)), np.arange(counts[0], counts[-1] + 1)
    failures = np.exp(PchipInterpolator(np.log(counts), logs, axis=1)(np.log(options)))
    return options, np.where(failures < 1e50, failures, np.inf)
