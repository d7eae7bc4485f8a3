"""The costs of an average from new to a horizon, whatever a PM does."""

import dataclasses
import math

import numpy as np

from jaxrepair._precision import Values
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import mean_gap
from jaxrepair.decisions.plans.averaged.timings import (
    NOISE_OF_THE_MEAN,
    WORTH_A_MOVING_DATE,
    ByDraw,
    Timing,
)
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.horizons.horizon_plans import MOST_PERIODS, near_best_among
from jaxrepair.decisions.plans.horizons.lifetimes import Lifetime, paths_for
from jaxrepair.decisions.plans.horizons.timed_lives import periodic_stops
from jaxrepair.decisions.plans.plan_result import Curve
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Draws
from jaxrepair.models.simulation.policies import AfterLastEvent, Periodic
from jaxrepair.models.simulation.policy import as_odds

DRAWS = 256
# In steps of one path, of which a core takes some four million a second.
_WORK = 1e6
# Once nearly every draw costs this much more than its least, shorter periods are not tried.
_PAST_THE_VALLEY = 1.2
# By the failures in a life, the ratio between the counts of periods that are simulated.
_GROWTHS = ((30, 1.4), (300, 2.0), (math.inf, 3.0))


class OverALife:
    """Periods divide the horizon, and no PM is done at its very end."""

    warnings: tuple[str, ...] = ()

    def __init__(
        self, lifetime: Lifetime, data: Histories, draws: Draws, action: str, costs: Costs
    ) -> None:
        lifetime = dataclasses.replace(lifetime, discount=costs.discount)
        self._lifetime, self._draws, self._action, self._costs = lifetime, draws, action, costs
        self._usual, self.models = lifetime.horizon / mean_gap(data), draws.models
        stops = min(1 + self._usual / costs.ratio, MOST_PERIODS)
        work = draws.size * (3 * stops + 20 * (2 + self._usual))
        self._paths = paths_for(_WORK, work, fewest=1)
        self._unserviced = self.rates_at(lifetime.horizon, "periodic")

    def rates_at(self, period: float, timing: str) -> ByDraw:
        counts = self._counts(self._lifetime, period, timing)
        return self._costs.over(self._lifetime.horizon, *counts)

    def _counts(self, lifetime: Lifetime, period: float, timing: str) -> tuple[Values, ByDraw]:
        """The stops and the failures."""
        kind, horizon = Periodic if timing == "periodic" else AfterLastEvent, lifetime.horizon
        policy, count = kind(period, action=as_odds(self._action)), horizon / period
        found = lifetime.each(policy, self._draws, self._paths, count + 64 + 4 * self._usual)
        # A path that was given up did not reach all its stops.
        timed = periodic_stops(period, horizon, lifetime.discount)
        stops = timed if timing == "periodic" else sum(found.stops.values())
        return stops, found.failures.clip(0, 1e30)

    def _availability(self, period: float, timing: str) -> float | None:
        if period == math.inf or not self._costs.takes_time:
            return None
        counts = self._counts(self._lifetime.plain, period, timing)
        return float(np.mean(self._costs.availability(*counts, self._lifetime.horizon)))

    def _known_part(self, counts: np.ndarray, timing: str) -> Values:
        """The cost of the stops is known where periods are equal, and the rest is the smoother."""
        horizon, costs = self._lifetime.horizon, self._costs
        stops = periodic_stops(horizon / counts, horizon, costs.discount)
        return costs.over(horizon, stops, 0.0) if timing == "periodic" else 0.0

    def _surveyed(self, timing: str) -> tuple[np.ndarray, np.ndarray]:
        """Rising counts of periods until past the valley, and the cost rates by count and draw."""
        growth = next(ratio for most, ratio in _GROWTHS if self._usual <= most)
        counts, table = [1], self._unserviced[None]
        while counts[-1] < MOST_PERIODS:
            counts.append(min(max(counts[-1] + 1, round(growth * counts[-1])), MOST_PERIODS))
            table = np.vstack([table, self.rates_at(self._lifetime.horizon / counts[-1], timing)])
            risen, means = table[-1] > _PAST_THE_VALLEY * table.min(axis=0), table.mean(axis=1)
            if risen.mean() > 0.98 and means[-1] > _PAST_THE_VALLEY * means.min():
                break
        if np.argmin(means) == means.size - 1:
            raise ModelError(
                f"The best plan may have over {MOST_PERIODS:,} stops. Give a shorter horizon."
            )
        return np.array(counts), table

    def at_its_best(self, timing: str) -> Timing:
        from scipy.interpolate import PchipInterpolator

        horizon, (tried, table) = self._lifetime.horizon, self._surveyed(timing)
        counts = np.unique(np.round(np.geomspace(1, tried[-1], 400)))
        rest = np.log(np.maximum(table.T - self._known_part(tried, timing), 1e-300))
        rates = np.exp(PchipInterpolator(np.log(tried), rest, axis=1)(np.log(counts)))
        rates += self._known_part(counts, timing)
        periods, mean = np.where(counts > 1, horizon / counts, np.inf), rates.mean(axis=0)
        chosen = np.argmin(mean) if mean.min() < (1 - NOISE_OF_THE_MEAN) * mean[0] else 0
        curve = Curve(horizon / counts[::-1], mean[::-1])
        own = periods[np.argmin(rates, axis=1)], rates.min(axis=1)
        near, period = near_best_among(curve, horizon), float(periods[chosen])
        running = self._availability(period, timing)
        return Timing(timing, curve, period, rates[:, chosen], *own, near, running)

    def age_may_beat(self, periodic: Timing) -> bool:
        """The two have much the same best period, so one trial there saves most surveys."""
        if periodic.period == math.inf:
            return False
        there = self.rates_at(periodic.period, "age").mean()
        return bool(there < (1 - WORTH_A_MOVING_DATE / 2) * periodic.rates.mean())

    def without_pm(self, period: float) -> tuple[float, ByDraw]:
        return self._lifetime.horizon, self._unserviced
