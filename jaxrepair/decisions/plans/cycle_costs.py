"""The long-run cost of renewing a system at a fixed period, and the period that minimises it.

A rough survey over many orders of magnitude finds the lowest valley. A polynomial through accurate
values around it smooths what noise there is, and its stationary point is the period. Derivatives
come from that condition alone, never from the search.
"""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._precision import Values, namespace
from jaxrepair.inference.space import Wiring
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.simulation.stepping import Course
from jaxrepair.theory.counts.mean_routes import (
    Points,
    integral_mean,
    poisson_mean,
    simulated_mean,
    unit_quadrature,
)

_Times = Float[Array, " times"]
# A cycle's inputs: the free parameters, the covariates by name, the cost of a PM and of a failure.
Inputs = Float[Values, " inputs"]

ROUGH_PATHS, FINE_PATHS = 512, 8192
_LEVELS, _NODES_IN_A_LEVEL = 24, 16
_STEP = math.log(4) / _NODES_IN_A_LEVEL
_WINDOW = -np.cos(np.pi * (np.arange(24) + 0.5) / 24)


class _Precision(NamedTuple):
    """What a route can resolve.

    Attributes:
        saving: The least relative saving that is told from none.
        failures: The survey ends where a cycle has this many, if a PM costs no more than one.
        degree, width: Of the polynomial, and of its window in a valley of unit curvature.
        widest: The window in a flat valley: wide against noise, but narrow against ripples.
    """

    saving: float
    failures: float
    degree: int
    width: float
    widest: float


PRECISIONS = {
    "poisson": _Precision(1e-9, 1e6, 10, 0.2, 0.7),
    "age": _Precision(1e-7, 1 - 1e-14, 10, 0.2, 0.7),
    "integral": _Precision(2e-4, 300, 12, 0.2, 0.4),
    "simulation": _Precision(5e-3, 40, 5, 0.4, 0.7),
}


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
    covariates: tuple[str, ...] = eqx.field(static=True)

    def unpack(self, inputs: Inputs) -> tuple[Dynamics, Covariates]:
        named = inputs[inputs.size - 2 - len(self.covariates) : -2]
        dynamics = dataclasses.replace(self.wiring.dynamics(inputs), initial_age=jnp.zeros(()))
        return dynamics, dict(zip(self.covariates, named, strict=True))

    def costs(self, inputs: Inputs, times: _Times, *, fine: bool) -> tuple[_Times, _Times]:
        """The cost rate and the failures in a cycle, at rising periods; NaN where not reached."""
        (dynamics, covariates), (cost_pm, cost_failure) = self.unpack(inputs), inputs[-2:]
        if self.route == "age":
            exposure = poisson_mean(dynamics, covariates, times)
            survival, failures = jnp.exp(-exposure), -jnp.expm1(-exposure)
            nodes, weights = unit_quadrature(48, 4)
            top = jnp.minimum(exposure, 60.0)[:, None]
            lives = dynamics.wait(dynamics.init(), top * nodes, covariates)
            length = times * survival + jnp.sum(top * weights * lives * jnp.exp(-top * nodes), 1)
            return (cost_pm * survival + cost_failure * failures) / length, failures
        if self.route == "poisson":
            failures = poisson_mean(dynamics, covariates, times)
        elif self.route == "integral":
            failures = integral_mean(dynamics, self.course, covariates, times, 320 if fine else 80)
        else:
            points: Any = self.fine if fine else self.rough
            steps = (500 if fine else 128) * jnp.maximum(cost_pm / cost_failure, 1.0)
            totals = simulated_mean(dynamics, self.course, covariates, times, points, steps)
            failures = totals.failures
        return (cost_pm + cost_failure * failures) / times, failures


class Optimum(NamedTuple):
    """The best period and what the search saw. Only `best` has derivatives.

    Attributes:
        best: The period, which is inf if none pays and NaN if the search failed, and its cost rate.
        curvature: Of ln(cost rate) in ln(period), at the best period.
        periods, rates, failures: The survey; NaN beyond its end.
        last_rates: The cost per time that failures add over the survey's last two doublings.
    """

    best: Float[Values, " 2"]
    curvature: Values
    periods: Values
    rates: Values
    failures: Values
    last_rates: Values
    window_periods: Values
    window_rates: Values


def _anchor(cycle: Cycle, inputs: Inputs) -> Array:
    """Roughly the age by which first failures have cost as much as a PM."""
    dynamics, covariates = cycle.unpack(inputs)
    exposures = jnp.minimum(inputs[-2] / inputs[-1], 1.0) * np.array([1, 3e-2, 1e-3, 1e-6])
    ages = dynamics.wait(dynamics.init(), exposures, covariates)
    return ages[jnp.argmax(jnp.isfinite(ages))]


def _survey(cycle: Cycle, inputs: Inputs, periods: Array) -> tuple[Array, Array]:
    enough: Values = PRECISIONS[cycle.route].failures
    if cycle.route != "age":
        enough *= jnp.maximum(inputs[-2] / inputs[-1], 1.0)

    def level(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        index, _, table = carry
        rates, failures = cycle.costs(inputs, periods[index], fine=False)
        # The first node past the limit still counts; later ones would be out of the route's depth.
        sound = jnp.cumsum(~jnp.isfinite(rates) | (jnp.append(0.0, failures[:-1]) > enough)) == 0
        table = table.at[:, index].set(jnp.where(sound, jnp.stack([rates, failures]), jnp.nan))
        return index + 1, sound[-1] & (failures[-1] <= enough), table

    start: tuple[Array, ...] = (
        jnp.asarray(0),
        jnp.asarray(True),
        jnp.full((2, *periods.shape), jnp.nan),
    )
    table = jax.lax.while_loop(lambda carry: carry[1] & (carry[0] < _LEVELS), level, start)[2]
    return table[0].ravel(), table[1].ravel()


def _refine(cycle: Cycle, inputs: Inputs, centre: Array, width: Array) -> tuple[Array, ...]:
    """The lowest point within a factor exp(±width) of `centre`."""
    periods = centre * jnp.exp(width * _WINDOW)
    fitting = np.linalg.pinv(np.vander(_WINDOW, PRECISIONS[cycle.route].degree + 1))
    level = fitting @ jnp.log(cycle.costs(inputs, periods, fine=True)[0])
    slope, bend = jnp.polyder(level), jnp.polyder(level, 2)

    def newton(at: Array, slope: Array, bend: Array) -> Array:
        return at - jnp.polyval(slope, at) / jnp.polyval(bend, at)

    grid, frozen = jnp.linspace(-1, 1, 401), jax.lax.stop_gradient((slope, bend))
    at = grid[jnp.argmin(jnp.polyval(jax.lax.stop_gradient(level), grid))]
    inside = jnp.abs(at) < 1
    at = newton(newton(at, *frozen), *frozen)
    # Steps from the root move nothing, but carry its implicit derivatives up to the third.
    at = jnp.where(inside, newton(newton(at, slope, bend), slope, bend), jnp.nan)
    best = jnp.stack([centre * jnp.exp(width * at), jnp.exp(jnp.polyval(level, at))])
    return best, jnp.polyval(bend, at) / width**2, periods, jnp.exp(jnp.polyval(level, _WINDOW))


class PowerLaw(NamedTuple):
    """Minimal repair with Λ(t) = (t/scale)^shape, in closed form. NumPy or traced, elementwise."""

    log_scale: Values
    shape: Values
    cost_pm: Values
    cost_failure: Values

    @classmethod
    def of(cls, weibull: Any, effects: Covariates, covariates: Covariates, costs: Values) -> Self:
        shift = sum(effect * covariates[name] for name, effect in effects.items())
        log_scale = namespace(weibull).log(weibull.scale) - shift / weibull.shape
        return cls(log_scale, weibull.shape, *costs)

    def failures(self, periods: Values) -> Values:
        xp = namespace(self, periods)
        return xp.exp(self.shape * (xp.log(periods) - self.log_scale))

    def rates(self, periods: Values) -> Values:
        return (self.cost_pm + self.cost_failure * self.failures(periods)) / periods

    def best(self) -> tuple[Values, Values]:
        """The period and its cost rate; with no wear-out, inf and the rate without any PM."""
        xp, wears = namespace(self), self.shape > 1
        excess = xp.where(wears, self.shape - 1, 1.0)
        failures = self.cost_pm / (self.cost_failure * excess)
        period = xp.exp(self.log_scale + xp.log(failures) / self.shape)
        steady = xp.where(self.shape == 1, self.cost_failure * xp.exp(-self.log_scale), 0.0)
        rate = self.cost_pm * self.shape / (excess * period)
        return xp.where(wears, period, xp.inf), xp.where(wears, rate, steady)


def _solve_power_law(inputs: Inputs, cycle: Cycle) -> Optimum:
    dynamics, covariates = cycle.unpack(inputs)
    law = PowerLaw.of(dynamics.baseline.power_law(), dynamics.effects, covariates, inputs[-2:])
    best = jnp.stack(law.best())
    centre = jnp.where(jnp.isfinite(best[0]), best[0], jnp.exp(law.log_scale))
    # Dense at the centre, where a large shape makes a narrow valley.
    periods, none = centre * np.exp(0.02 * np.sinh(np.arange(-160, 161) / 22)), jnp.zeros(0)
    # Failures that come ever faster are shown by a last rate above the one before.
    last_rates = jnp.stack([best[1], jnp.where(law.shape > 1, jnp.inf, best[1])])
    seen = (law.shape - 1, periods, law.rates(periods), law.failures(periods), last_rates)
    return Optimum(best, *jax.lax.stop_gradient(seen), none, none)


def _solve(inputs: Inputs, cycle: Cycle) -> Optimum:
    if cycle.route == "power":
        return _solve_power_law(inputs, cycle)
    precision, anchor = PRECISIONS[cycle.route], _anchor(cycle, inputs)
    shares = np.exp(_STEP * np.arange(1, _LEVELS * _NODES_IN_A_LEVEL + 1)) / 64
    periods, frozen = jax.lax.stop_gradient((anchor * shares, inputs))
    rates, failures = _survey(cycle, frozen, periods.reshape(_LEVELS, -1))
    last = jnp.sum(~jnp.isnan(rates)) - 1
    doublings = last - np.array([2, 1, 0]) * _NODES_IN_A_LEVEL // 2
    last_rates = frozen[-1] * jnp.diff(failures[doublings]) / jnp.diff(periods[doublings])
    if cycle.route == "age":
        last_rates = jnp.full(2, rates[last])
    lowest = jnp.argmin(jnp.where(jnp.isnan(rates), jnp.inf, rates))
    # A valley does not count if the cost rate will sink below it in the end.
    limit = jnp.minimum(rates[last], last_rates[1])
    pays = rates[lowest] < (1 - precision.saving) * limit

    around = jnp.log(rates[jnp.clip(lowest + np.array([-2, 0, 2]), 0, last)])
    curvature = jnp.maximum(around @ np.array([1, -2, 1]) / (2 * _STEP) ** 2, 1e-6)
    width = jnp.clip(precision.width / jnp.sqrt(curvature), 1.5 * _STEP, precision.widest)
    # A window that moves in steps leaves the period smooth in between, for finite differences.
    width = jnp.exp(jnp.round(3 * jnp.log(width)) / 3)
    centre = anchor * jnp.asarray(shares)[jnp.where(pays, lowest, 0)]
    best, curvature, *window = _refine(cycle, inputs, centre, width)
    if cycle.route in ("poisson", "age"):
        best, curvature, *_ = _refine(cycle, inputs, jax.lax.stop_gradient(best[0]), width / 6)
    none = jnp.where(last >= _NODES_IN_A_LEVEL, jnp.stack([jnp.inf, last_rates[1]]), jnp.nan)
    seen = jax.lax.stop_gradient((curvature, periods, rates, failures, last_rates, *window))
    return Optimum(jnp.where(pays, best, none), *seen)


solve = jax.jit(_solve)


@jax.jit
def solve_with_slopes(inputs: Inputs, cycle: Cycle) -> tuple[Float[Array, "2 inputs"], Optimum]:
    """The derivatives of the best period and its cost rate, and the optimum."""

    def best(at: Inputs) -> tuple[Array, Optimum]:
        optimum = _solve(at, cycle)
        return optimum.best, optimum

    return jax.jacfwd(best, has_aux=True)(inputs)


@jax.custom_jvp
def traced_best(inputs: Inputs, cycle: Cycle) -> Float[Array, " 2"]:
    """`solve(...).best`, in a form that reverse mode can pass despite the open-ended loops."""
    return solve(inputs, cycle).best


@traced_best.defjvp
def _best_changes(primals: tuple[Inputs, Cycle], tangents: tuple[Inputs, Cycle]) -> Any:
    slopes, optimum = solve_with_slopes(*primals)
    return optimum.best, slopes @ tangents[0]


@jax.jit
def rates_by_draw(
    inputs: Float[Array, "draws inputs"], cycle: Cycle, periods: _Times
) -> Float[Array, "draws times"]:
    return jax.lax.map(lambda each: cycle.costs(each, periods, fine=False)[0], inputs)
