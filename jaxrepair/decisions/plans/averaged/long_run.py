"""The long-run costs of an average, where a PM makes the system new under every model."""

import functools
import math

import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import mean_gap
from jaxrepair.decisions.plans.averaged.timings import NOISE_OF_THE_MEAN, ByDraw, Timing
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.cycles.costing import DrawnCosts
from jaxrepair.decisions.plans.cycles.cycle_costs import with_discount
from jaxrepair.decisions.plans.cycles.point_plans import smooth_curve
from jaxrepair.decisions.plans.plan_assembly import saving_span
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Draws, Evidence
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.one_model import OneModel
from jaxrepair.theory.counts.drawn_cycles import Cycles, drawn_cycles
from jaxrepair.theory.counts.mean_routes import repairs_in

DRAWS = 384
# The failures that a path is followed for. A dearer PM makes a longer cycle, which needs more.
_STEPS, _MOST_STEPS = 32, 256
_STEP_OF_PERIODS = 0.06
# The least saving that one draw's few paths tell from none.
_NOISE_OF_A_DRAW = 0.02
# Where failures come ever faster, no gap may ever again be long enough for a PM at an age, and its
# cost has no limit. So that timing is advised only if such draws are rarer than this.
_MOST_GATHERING = 0.05


class LongRun:
    """One cycle, from PM to PM, repeats for ever."""

    def __init__(
        self,
        evidence: Evidence,
        data: Histories,
        draws: Draws,
        covariates: Covariates,
        costs: Costs,
        seed: int,
    ) -> None:
        self._data, self._costs, dearness = data, costs, max(costs.ratio, 1.0)
        draws, poisson = _from_new(draws, data)
        course, families, _ = evidence.families(draws, None)
        steps = min(_STEPS * 2 ** math.ceil(math.log2(dearness)), _MOST_STEPS)
        earliest = min(costs.ratio, 1.0) / 50
        asked = earliest, steps, seed, costs.discount
        found = [
            drawn_cycles(each.wiring, course, covariates, each.values, *asked) for each in families
        ]
        cycles = Cycles(*map(np.concatenate, zip(*found, strict=True)))
        sound = np.isfinite(cycles).all(axis=(0, 2))
        if sound.mean() < 0.5:
            raise ModelError(
                "Under most of the draws a system cannot be simulated from new, as when its "
                "intensity turns negative. Leave those models out of the average."
            )
        lost = f"{1 - sound.mean():.1%} of the draws could not be simulated, and were left out."
        self.warnings: tuple[str, ...] = () if sound.all() else (lost,)
        self._cycles = Cycles(*(table[sound] for table in cycles))
        kept = np.concatenate([each.places for each in families])[sound]
        self._exact, self.models = poisson[kept], draws.models[kept]
        gap = mean_gap(data) * dearness
        longest = min(max(5 * float(data.end.max()), 100 * gap), 1000 * gap)
        shortest = np.quantile(self._cycles.periods[:, 0], 0.75) / 2
        low, high = np.log([np.clip(shortest, 1e-12 * longest, 1e-3 * longest), longest])
        self._periods = np.exp(np.arange(low, high, _STEP_OF_PERIODS))

    def _failures(self, periods: Values, costs: Costs) -> Float[np.ndarray, "draws periods"]:
        mean = functools.partial(self._cycles.failures_by, exact=self._exact)
        return with_discount(mean, periods, costs.discount)[1]

    def _rates(
        self, periods: Values, timing: str, costs: Costs
    ) -> Float[np.ndarray, "draws periods"]:
        if timing == "periodic":
            return costs.periodic(periods, self._failures(periods, costs))
        cycles = self._cycles
        rates = costs.rate(cycles.quiet_ended, cycles.quiet_failures, cycles.quiet_length)
        return cycles.read(rates, periods)

    def rates_at(self, period: float, timing: str) -> ByDraw:
        return self._rates(np.array([period]), timing, self._costs)[:, 0]

    def at_its_best(self, timing: str) -> Timing:
        periods, rates = self._periods, self._rates(self._periods, timing, self._costs)
        each, mean = DrawnCosts.of(periods, rates, _NOISE_OF_A_DRAW), rates.mean(axis=0)
        period = float(DrawnCosts.of(periods, mean[None], NOISE_OF_THE_MEAN).best[0])
        there = self.rates_at(min(period, periods[-1]), timing)
        found = Timing(timing, smooth_curve(periods, mean), period, there, each.best, each.least)
        # Cycles that end at an age are known only with their discount.
        known = timing == "periodic" or self._costs.discount is None
        if self._costs.takes_time and period < math.inf and known:
            down = self._rates(np.array([period]), timing, self._costs.of_downtime())
            return found._replace(availability=1 - float(down.mean()))
        return found

    def age_may_beat(self, periodic: Timing) -> bool:
        return bool(np.mean(self._cycles.growth(self._exact) > 1 + 1e-6) < _MOST_GATHERING)

    def without_pm(self, period: float) -> tuple[float, ByDraw]:
        span = saving_span(self._data, period)
        failures = self._failures(np.array([span]), self._costs)[:, 0]
        return span, self._costs.rate(0.0, failures, self._costs.span(span))


def _from_new(draws: Draws, data: Histories) -> tuple[Draws, np.ndarray]:
    """The draws for a cycle, which begins at a PM, and which of them are of Poisson processes."""
    parts, poisson = [], []
    for space, values in draws.parts:
        repairs = repairs_in(*OneModel(space.model, data).course(None))
        held, is_poisson = {"initial_age": 0.0}, space.general.is_poisson(*repairs)
        if is_poisson and space.structure.has_frailty:
            # It would leave the mean as it is, and only add noise.
            held["frailty_variance"] = 0.0
        parts.append((space.holding(held), values[:, ~np.isin(space.names, list(held))]))
        poisson += [is_poisson] * len(values)
    return Draws(parts), np.array(poisson)
