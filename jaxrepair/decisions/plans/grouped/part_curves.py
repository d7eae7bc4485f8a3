"""How often a part fails, by the period at which it is renewed."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.decisions.plans.averaged.long_run import DRAWS, LongRun
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.cycles import period_search
from jaxrepair.decisions.plans.cycles.costing import costing_of
from jaxrepair.inference.evidence import Evidence
from jaxrepair.models.rules.by_action import RENEWAL

_Times = Float[Values, " periods"]
_PERIODS_OF_DRAWS = 96
# The shortest period that is tabulated, as a share of that with the least cost or of the span.
_SHORTEST = 1 / 64


class PartCurve(NamedTuple):
    """Failures per unit of time, both discounted, by period.

    Attributes:
        costs: The part's own, without the cost of setting up.
        periods, rough: A survey, which is NaN where it does not reach.
        never: With no PM at all; inf if failures come ever faster.
        fine: Accurate values at a few rising periods.
    """

    costs: Costs
    periods: _Times
    rough: _Times
    never: Values
    fine: Callable[[_Times], _Times]


def _for_counting(costs: Costs, setup: Values) -> Costs:
    """Durations would only bend the cost rates from which the failures are read back."""
    return Costs(costs.pm + setup, costs.failure, costs.discount)


def _pace(costs: Costs, periods: Values, rates: Values) -> Values:
    return costs.failures_at(periods, rates) / costs.span(periods)


@np.errstate(all="ignore")
def point_curve(
    evidence: Evidence, costs: Costs, setup: Values, covariates: Mapping[str, Values], seed: int
) -> PartCurve:
    """At the estimates. Only `fine` has derivatives."""
    counting = _for_counting(costs, setup)
    costing = costing_of(
        evidence, counting, timing="periodic", action=RENEWAL, covariates=covariates, seed=seed
    )
    inputs, cycle = costing.inputs, costing.cycle
    frozen = period_search.frozen(inputs)
    found = period_search.solve(frozen, cycle)
    rough = _pace(frozen.costs, found.periods, found.rates)
    rough = found.failures / found.periods if costs.discount is None else rough

    @np.errstate(all="ignore")
    def fine(periods: _Times) -> _Times:
        if cycle.route == "power":
            return cycle.power_law(inputs).failures(periods) / periods
        return _pace(inputs.costs, periods, cycle.costs(inputs, periods, fine=True)[0])

    never = found.last_rates[1] / frozen.costs.failure
    if is_traced(inputs):
        # The limit moves with the parameters as the pace at the end of the survey does.
        xp = namespace(inputs)
        last = found.periods[xp.sum(xp.isfinite(found.rates)) - 1]
        far = xp.where(cycle.route == "power", found.periods[found.periods.size // 2], last)
        moving = fine(far * np.array([0.5, 1.0]))[1]
        moving = xp.where(xp.isfinite(never) & (moving > 0), moving, 1.0)
        never = xp.where(xp.isfinite(never), never, 1e300) * moving / jax.lax.stop_gradient(moving)
    return PartCurve(costs, found.periods, rough, never, fine)


class DrawnPart:
    """A part under many draws of its parameters, up to the greatest age that the data show.

    Over all time, any wear that the data cannot rule out would call for PM in the end.
    """

    def __init__(
        self,
        evidence: Evidence,
        costs: Costs,
        setup: float,
        covariates: Mapping[str, Values],
        count: int | None,
        stream: np.random.Generator,
    ) -> None:
        assert evidence.data is not None
        drawn, self._costs = evidence.draws(count or DRAWS, stream), costs
        self._counting = jax.tree.map(float, _for_counting(costs, setup))
        values, seed = evidence.covariates(covariates)[0], int(stream.integers(2**31))
        self._run = LongRun(evidence, evidence.data, drawn, values, self._counting, seed)
        self.span, self.warnings = (
            float(evidence.data.end.max()),
            drawn.warnings + self._run.warnings,
        )
        # Each part's draws come model after model, and those of different parts are independent.
        self._order = np.resize(stream.permutation(self._run.models.size), drawn.size)

    def by_draw(self, period: float) -> Float[np.ndarray, " draws"]:
        """Failures per unit of time; for a period of inf, over the span with no PM."""
        period = period if period < math.inf else self.span
        rates = self._run.rates_at(period, "periodic")[self._order]
        return np.maximum(_pace(self._counting, period, rates), 0.0)

    def chance_to_pay(self, curve: PartCurve) -> float:
        """At the period that is best for this part alone, and with no stop to pay for."""
        costs = self._costs
        stops = costs.worth(curve.periods) / costs.span(curve.periods)
        best = np.argmin(costs.total(stops, curve.rough))
        spent = costs.total(stops[best], self.by_draw(curve.periods[best]))
        return float(np.mean(spent < costs.total(0.0, self.by_draw(math.inf))))

    def curve(self) -> PartCurve:
        """The expectation over the draws."""

        def mean(periods: _Times) -> _Times:
            return np.array([self.by_draw(each).mean() for each in periods])

        best = min(self._run.at_its_best("periodic").period, self.span)
        periods = np.geomspace(_SHORTEST * best, self.span, _PERIODS_OF_DRAWS)
        return PartCurve(self._costs, periods, mean(periods), self.by_draw(math.inf).mean(), mean)
