"""The long-run cost per unit of time of renewing a system at a fixed period."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, namespace
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.dynamics.power_laws import power_law_of
from jaxrepair.models.simulation.courses import Course
from jaxrepair.theory.counts.grid_means import grid_mean
from jaxrepair.theory.counts.mean_routes import Outlook, integral_mean, unit_quadrature
from jaxrepair.theory.counts.refining import RESOLUTIONS
from jaxrepair.theory.counts.simulated_means import TILE, Points, simulated_mean
from jaxrepair.theory.counts.wear import Wear

_Times = Float[Values, " times"]

FINE_PATHS, _ROUGH_PATHS = 8192, 512
# For a power law it is good to 1e-6 in a usual valley, and to 1e-3 where sharp wear makes ripples.
_GRID = RESOLUTIONS[3]
# A survival or a discount of e^-60 adds nothing to the length of a cycle.
_LAST_EXPOSURE = 60.0


class Inputs(NamedTuple):
    """All that a cycle's cost has derivatives in."""

    values: Float[Values, " free"]
    covariates: Covariates
    costs: Costs


class Cycle(eqx.Module):
    """A system from new until it is next renewed.

    Attributes:
        route: A route to the mean function; "power" for minimal repair of a power law; "grid"
            for its other Kijima rules; or "age" for a cycle that a failure ends too.
        points: For the route "simulation", its draws.
    """

    wiring: Wiring
    course: Course
    points: Points | None
    route: str = eqx.field(static=True)

    def outlook(self, inputs: Inputs) -> Outlook:
        return Outlook.of(self.dynamics(inputs), self.course, inputs.covariates)

    def dynamics(self, inputs: Inputs) -> Dynamics:
        return self.wiring.dynamics(inputs.values)

    @np.errstate(all="ignore")
    def costs(self, inputs: Inputs, times: _Times, *, fine: bool) -> tuple[_Times, _Times]:
        """The cost rate and the failures in a cycle, at rising periods; NaN where not reached."""
        costs = inputs.costs
        if self.route == "age":
            return self._at_an_age(inputs, times)
        mean = functools.partial(self._failures, inputs, fine=fine)
        failures, weighed = with_discount(mean, times, costs.discount)
        return costs.periodic(times, weighed), failures

    def availability(self, inputs: Inputs, period: float | None) -> float | None:
        if period is None or not inputs.costs.takes_time:
            return None
        down = inputs._replace(costs=inputs.costs.of_downtime())
        return 1 - float(self.costs(down, np.array([period]), fine=True)[0][0])

    def _failures(self, inputs: Inputs, times: _Times, *, fine: bool) -> _Times:
        if self.route == "poisson":
            return self.outlook(inputs).exposure(times)
        if self.route == "integral":
            return integral_mean(self.outlook(inputs), times, 320 if fine else 80)
        if self.route == "grid":
            wear = Wear.of(self.wiring, inputs.values[None], self.course, inputs.covariates)
            return grid_mean(wear, self.course, times, _GRID)[0]
        every: Any = self.points
        points = every if fine else every.tiles(slice(_ROUGH_PATHS // TILE))
        steps = (500 if fine else 128) * namespace(inputs).maximum(inputs.costs.ratio, 1.0)
        dynamics, covariates = self.dynamics(inputs), inputs.covariates
        return simulated_mean(dynamics, self.course, covariates, times, points, steps)

    def _at_an_age(self, inputs: Inputs, times: _Times) -> tuple[_Times, _Times]:
        xp, outlook, costs = namespace(inputs, times), self.outlook(inputs), inputs.costs
        exposure = outlook.exposure(times)
        survival, failures = xp.exp(-exposure), -xp.expm1(-exposure)
        nodes, weights = unit_quadrature(48, 4)
        top = xp.minimum(exposure, _LAST_EXPOSURE)[:, None]
        lives, odds = outlook.wait(top * nodes), top * weights * xp.exp(-top * nodes)
        span = costs.span(times) * survival + xp.sum(costs.span(lives) * odds, 1)
        weighed = failures if costs.discount is None else xp.sum(costs.worth(lives) * odds, 1)
        return costs.rate(costs.worth(times) * survival, weighed, span), failures

    def power_law(self, inputs: Inputs) -> "PowerLaw":
        weibull = power_law_of(self.dynamics(inputs))
        # The exposure up to the scale is the covariates' factor.
        factor = self.outlook(inputs).exposure(weibull.scale) if inputs.covariates else 1.0
        return PowerLaw.of(weibull, namespace(factor).log(factor), inputs.costs)


def with_discount(
    mean: Callable[[_Times], Values], times: _Times, discount: Values | None
) -> tuple[Values, Values]:
    """A mean function at rising times that lie close, and ∫ exp(-discount·u) d mean(u) up to each.

    The mean may have leading axes. It is called once, on rising times.
    """
    if discount is None:
        return (mean(times),) * 2
    xp = namespace(times, discount)
    (early, early_weights), (inner, weights) = unit_quadrature(32, 2), unit_quadrature(2)
    first = times[0] / xp.maximum(discount * times[0] / _LAST_EXPOSURE, 1.0)
    widths = xp.diff(times)[:, None]
    later = (times[:-1, None] + widths * np.append(inner, 1.0)).ravel()
    nodes = xp.concatenate([first * early, times[:1], later])
    means = mean(nodes)
    shares = [first * early_weights, np.zeros(1), (widths * np.append(weights, 0.0)).ravel()]
    worth, ends = xp.exp(-discount * nodes), slice(early.size, None, inner.size + 1)
    xp = namespace(means, worth)
    by_parts = worth * means + discount * xp.cumsum(xp.concatenate(shares) * worth * means, -1)
    return means[..., ends], by_parts[..., ends]


class PowerLaw(NamedTuple):
    """Minimal repair with Λ(t) = (t/scale)^shape, in closed form. NumPy or traced, elementwise."""

    log_scale: Values
    shape: Values
    costs: Costs

    @classmethod
    def of(cls, weibull: Any, log_factor: Values, costs: Costs) -> Self:
        log_scale = namespace(weibull).log(weibull.scale) - log_factor / weibull.shape
        return cls(log_scale, weibull.shape, costs)

    def failures(self, periods: Values) -> Values:
        xp = namespace(self, periods)
        return xp.exp(self.shape * (xp.log(periods) - self.log_scale))

    def rates(self, periods: Values) -> Values:
        return (self.costs.pm + self.costs.failure * self.failures(periods)) / periods

    def best(self) -> tuple[Values, Values]:
        """The period and its cost rate; with no wear-out, inf and the rate without any PM."""
        xp, wears = namespace(self), self.shape > 1
        excess = xp.where(wears, self.shape - 1, 1.0)
        failures = self.costs.ratio / excess
        period = xp.exp(self.log_scale + xp.log(failures) / self.shape)
        steady = xp.where(self.shape == 1, self.costs.failure * xp.exp(-self.log_scale), 0.0)
        rate = self.costs.pm * self.shape / (excess * period)
        return xp.where(wears, period, xp.inf), xp.where(wears, rate, steady)


@compiled
def rates_by_draw(
    values: Float[Values, "draws free"], inputs: Inputs, cycle: Cycle, periods: Values
) -> Float[Array, "draws times"]:
    return jax.lax.map(
        lambda each: cycle.costs(inputs._replace(values=each), periods, fine=False)[0], values
    )
