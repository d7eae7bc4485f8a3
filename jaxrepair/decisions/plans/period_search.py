"""The period at which a cycle costs least per unit of time.

A rough survey over many orders of magnitude finds the lowest valley. A polynomial through accurate
values around it smooths what noise there is, and its stationary point is the period. Derivatives
come from that condition alone, never from the search.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values
from jaxrepair.decisions.plans.cycle_costs import Cycle, Inputs, PowerLaw
from jaxrepair.models.dynamics.power_laws import power_law_of
from jaxrepair.theory.counts.mean_routes import poisson_mean

_LEVELS, _NODES_IN_A_LEVEL = 24, 16
_STEP = math.log(4) / _NODES_IN_A_LEVEL
# The survey starts this far below the age by which first failures have cost as much as a PM.
_HEAD_START = 64
_WINDOW = -np.cos(np.pi * (np.arange(24) + 0.5) / 24)


class _Precision(NamedTuple):
    """What a route can resolve.

    Attributes:
        saving: The least relative saving that is told from none.
        failures: The survey ends where a cycle has this many, if a PM costs no more than one.
        settled: Rates of failure over two doublings count as equal within this factor.
        degree, width: Of the polynomial, and of its window in a valley of unit curvature.
        widest: The window in a flat valley: wide against noise, but narrow against ripples.
    """

    saving: float
    failures: float
    settled: float
    degree: int
    width: float
    widest: float


_EXACT = _Precision(saving=1e-9, failures=1e6, settled=1.002, degree=10, width=0.2, widest=0.7)
PRECISIONS = {
    "power": _EXACT,
    "poisson": _EXACT,
    # A cycle's length comes from a quadrature, and the cycle holds at most one failure.
    "age": _EXACT._replace(saving=1e-7, failures=1 - 1e-14),
    # The cells resolve only a few failures each. Renewals make the curve ripple.
    "integral": _EXACT._replace(saving=2e-4, failures=300, degree=12, widest=0.4),
    # The survey has few paths, and each failure costs a step of them all.
    "simulation": _Precision(
        saving=5e-3, failures=40, settled=1.05, degree=5, width=0.4, widest=0.7
    ),
}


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
    dynamics = cycle.wiring.dynamics(inputs.values)
    exposures = jnp.minimum(inputs.costs.ratio, 1.0) * np.array([1, 3e-2, 1e-3, 1e-6])
    ages = dynamics.wait(dynamics.init(), exposures, inputs.covariates)
    return ages[jnp.argmax(jnp.isfinite(ages))]


def _survey(cycle: Cycle, inputs: Inputs, periods: Array) -> tuple[Array, Array]:
    enough: Values = PRECISIONS[cycle.route].failures
    if cycle.route != "age":
        enough *= jnp.maximum(inputs.costs.ratio, 1.0)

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


def _solve_power_law(inputs: Inputs, cycle: Cycle) -> Optimum:
    dynamics = cycle.wiring.dynamics(inputs.values)
    weibull = power_law_of(dynamics)
    factor = poisson_mean(dynamics, inputs.covariates, weibull.scale) if inputs.covariates else 1.0
    law = PowerLaw.of(weibull, jnp.log(factor), inputs.costs)
    best = jnp.stack(law.best())
    centre = jnp.where(jnp.isfinite(best[0]), best[0], jnp.exp(law.log_scale))
    # Dense at the centre, where a large shape makes a narrow valley.
    periods, none = centre * np.exp(0.02 * np.sinh(np.arange(-160, 161) / 22)), jnp.zeros(0)
    # Failures that come ever faster are shown by a last rate above the one before.
    last_rates = jnp.stack([best[1], jnp.where(law.shape > 1, jnp.inf, best[1])])
    seen = (law.shape - 1, periods, law.rates(periods), law.failures(periods), last_rates)
    return Optimum(best, *jax.lax.stop_gradient(seen), none, none)


@compiled
def _solve(inputs: Inputs, cycle: Cycle) -> Optimum:
    if cycle.route == "power":
        return _solve_power_law(inputs, cycle)
    precision, anchor = PRECISIONS[cycle.route], _anchor(cycle, inputs)
    shares = np.exp(_STEP * np.arange(1, _LEVELS * _NODES_IN_A_LEVEL + 1)) / _HEAD_START
    periods, frozen = jax.lax.stop_gradient((anchor * shares, inputs))
    rates, failures = _survey(cycle, frozen, periods.reshape(_LEVELS, -1))
    last = jnp.sum(~jnp.isnan(rates)) - 1
    doublings = last - np.array([2, 1, 0]) * _NODES_IN_A_LEVEL // 2
    last_rates = frozen.costs.failure * jnp.diff(failures[doublings]) / jnp.diff(periods[doublings])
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


def solve(inputs: Inputs, cycle: Cycle) -> Optimum:
    return jax.device_get(_solve(inputs, cycle))


@compiled
def _slopes(inputs: Inputs, cycle: Cycle) -> Inputs:
    return jax.jacfwd(lambda at: _solve(at, cycle).best)(inputs)


def slopes(inputs: Inputs, cycle: Cycle) -> Inputs:
    """The derivatives of the best period and its cost rate, along a leading axis."""
    return jax.device_get(_slopes(inputs, cycle))


@jax.custom_jvp
def traced_best(inputs: Inputs, cycle: Cycle) -> Float[Array, " 2"]:
    """`solve(...).best`, in a form that reverse mode can pass despite the open-ended loops."""
    return _solve(inputs, cycle).best


@traced_best.defjvp
def _best_changes(primals: tuple[Inputs, Cycle], tangents: tuple[Inputs, Cycle]) -> Any:
    changes = jax.tree.map(jnp.dot, _slopes(*primals), tangents[0])
    return traced_best(*primals), sum(jax.tree.leaves(changes))
