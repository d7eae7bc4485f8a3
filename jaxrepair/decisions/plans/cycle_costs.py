"""The long-run cost per unit of time of renewing a system at a fixed period."""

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
from jaxrepair.models.simulation.stepping import Course
from jaxrepair.theory.counts.mean_routes import Outlook, integral_mean, unit_quadrature
from jaxrepair.theory.counts.simulated_means import TILE, Points, simulated_mean

_Times = Float[Values, " times"]

FINE_PATHS, _ROUGH_PATHS = 8192, 512
# A survival of e^-60 adds nothing to the length of a cycle.
_LAST_EXPOSURE = 60.0


class Inputs(NamedTuple):
    """All that a cycle's cost has derivatives in."""

    values: Float[Values, " free"]
    covariates: Covariates
    costs: Costs


class Cycle(eqx.Module):
    """A system from new until it is next renewed.

    Attributes:
        route: A route to the mean function; "power" for minimal repair of a power law; or "age"
            for a cycle that a failure ends too.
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
        xp, outlook, costs = namespace(inputs, times), self.outlook(inputs), inputs.costs
        if self.route == "age":
            exposure = outlook.exposure(times)
            survival, failures = xp.exp(-exposure), -xp.expm1(-exposure)
            nodes, weights = unit_quadrature(48, 4)
            top = xp.minimum(exposure, _LAST_EXPOSURE)[:, None]
            lives = outlook.wait(top * nodes)
            length = times * survival + xp.sum(top * weights * lives * xp.exp(-top * nodes), 1)
            return (costs.pm * survival + costs.failure * failures) / length, failures
        if self.route == "poisson":
            failures = outlook.exposure(times)
        elif self.route == "integral":
            failures = integral_mean(outlook, times, 320 if fine else 80)
        else:
            every: Any = self.points
            points = every if fine else every.tiles(slice(_ROUGH_PATHS // TILE))
            steps = (500 if fine else 128) * xp.maximum(costs.ratio, 1.0)
            dynamics, covariates = self.dynamics(inputs), inputs.covariates
            failures = simulated_mean(dynamics, self.course, covariates, times, points, steps)
        return (costs.pm + costs.failure * failures) / times, failures

    def power_law(self, inputs: Inputs) -> "PowerLaw":
        weibull = power_law_of(self.dynamics(inputs))
        # The exposure up to the scale is the covariates' factor.
        factor = self.outlook(inputs).exposure(weibull.scale) if inputs.covariates else 1.0
        return PowerLaw.of(weibull, namespace(factor).log(factor), inputs.costs)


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
