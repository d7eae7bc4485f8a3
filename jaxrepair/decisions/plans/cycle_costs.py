"""The long-run cost per unit of time of renewing a system at a fixed period."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, namespace
from jaxrepair.inference.space import Wiring
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.simulation.stepping import Course
from jaxrepair.theory.counts.mean_routes import (
    Points,
    integral_mean,
    poisson_mean,
    simulated_mean,
    unit_quadrature,
)

_Times = Float[Array, " times"]

ROUGH_PATHS, FINE_PATHS = 512, 8192
# A survival of e^-60 adds nothing to the length of a cycle.
_LAST_EXPOSURE = 60.0


class Costs(NamedTuple):
    """Of one preventive action, and of one failure."""

    pm: Values
    failure: Values

    @property
    def ratio(self) -> Values:
        return self.pm / self.failure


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
    """

    wiring: Wiring
    course: Course
    rough: Points | None
    fine: Points | None
    route: str = eqx.field(static=True)

    def costs(self, inputs: Inputs, times: _Times, *, fine: bool) -> tuple[_Times, _Times]:
        """The cost rate and the failures in a cycle, at rising periods; NaN where not reached."""
        dynamics, covariates, costs = (
            self.wiring.dynamics(inputs.values),
            inputs.covariates,
            inputs.costs,
        )
        if self.route == "age":
            exposure = poisson_mean(dynamics, covariates, times)
            survival, failures = jnp.exp(-exposure), -jnp.expm1(-exposure)
            nodes, weights = unit_quadrature(48, 4)
            top = jnp.minimum(exposure, _LAST_EXPOSURE)[:, None]
            lives = dynamics.wait(dynamics.init(), top * nodes, covariates)
            length = times * survival + jnp.sum(top * weights * lives * jnp.exp(-top * nodes), 1)
            return (costs.pm * survival + costs.failure * failures) / length, failures
        if self.route == "poisson":
            failures = poisson_mean(dynamics, covariates, times)
        elif self.route == "integral":
            failures = integral_mean(dynamics, self.course, covariates, times, 320 if fine else 80)
        else:
            points: Any = self.fine if fine else self.rough
            steps = (500 if fine else 128) * jnp.maximum(costs.ratio, 1.0)
            totals = simulated_mean(dynamics, self.course, covariates, times, points, steps)
            failures = totals.failures
        return (costs.pm + costs.failure * failures) / times, failures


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
