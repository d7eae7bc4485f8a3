"""The period at which a cycle costs least per unit of time.

A rough survey over many orders of magnitude finds the lowest valley. A polynomial through accurate
values around it smooths what noise there is, and its stationary point is the period. Derivatives
come from that condition alone, never from the search.

Like the costs, the search runs in NumPy on plain values, which compiles nothing of its own.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.cycles.cycle_costs import Cycle, Inputs, PowerLaw
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE
from jaxrepair.theory.counts.simulated_means import needs_reverse_mode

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


_NOISELESS = ("poisson", "age")
_EXACT = _Precision(saving=1e-9, failures=1e6, settled=1.002, degree=10, width=0.2, widest=0.7)
PRECISIONS = {
    "power": _EXACT,
    "poisson": _EXACT,
    # A cycle's length comes from a quadrature, and the cycle holds at most one failure.
    "age": _EXACT._replace(saving=1e-7, failures=1 - 1e-14),
    # The cells resolve only a few failures each. Renewals make the curve ripple.
    "integral": _EXACT._replace(saving=2e-4, failures=300, degree=12, widest=0.4),
    "grid": _EXACT._replace(saving=5e-3, failures=40, settled=1.05, degree=12, widest=0.4),
    # The survey has few paths, and each failure costs a step of them all.
    "simulation": _Precision(
        saving=5e-3, failures=40, settled=1.05, degree=5, width=0.4, widest=0.7
    ),
}


def least_saving(route: str, costs: Costs) -> float:
    """A discount makes the curve all but level in the end, where its quadrature would show."""
    return max(PRECISIONS[route].saving, 0.0 if costs.discount is None else 1e-5)


class Window(NamedTuple):
    """The periods within a factor exp(±width) of `centre`, which was found beside `anchor`."""

    centre: Values
    width: Values
    anchor: Values


class Optimum(NamedTuple):
    """The best period and what the search saw.

    Attributes:
        best: The period, which is inf if none pays and NaN if the search failed, and its cost rate.
        curvature: Of ln(cost rate) in ln(period), at the best period.
        periods, rates, failures: The survey; NaN beyond its end.
        last_rates: The cost rate without PM, by each of the survey's last two doublings.
        window_periods, window_rates: Accurate values in the valley.
        window: Where `best_within` finds the period again for slightly different inputs.
    """

    best: Float[Values, " 2"]
    curvature: Values
    periods: Values
    rates: Values
    failures: Values
    last_rates: Values
    window_periods: Values = np.zeros(0)
    window_rates: Values = np.zeros(0)
    window: Window | None = None


def frozen(values: Values) -> Values:
    """With no derivatives; plain values stay in NumPy."""
    return jax.lax.stop_gradient(values) if is_traced(values) else values


def repeat(going: Callable[[Any], Values], body: Callable[[Any], Any], carry: Any) -> Any:
    if is_traced(carry):
        return jax.lax.while_loop(going, body, carry)
    while going(carry):
        carry = body(carry)
    return carry


def _anchor(inputs: Inputs, cycle: Cycle) -> Values:
    """Roughly the age by which first failures have cost as much as a PM."""
    xp = namespace(inputs)
    exposures = xp.minimum(inputs.costs.ratio, 1.0) * np.array([1, 3e-2, 1e-3, 1e-6])
    ages = cycle.outlook(inputs).wait(exposures)
    return ages[xp.argmax(xp.isfinite(ages))]


def _survey(inputs: Inputs, cycle: Cycle, periods: Values) -> tuple[Values, Values]:
    xp, levels = namespace(inputs), periods.reshape(_LEVELS, -1)
    enough = PRECISIONS[cycle.route].failures
    if cycle.route != "age":
        enough *= xp.maximum(inputs.costs.ratio, 1.0)

    def level(carry: tuple[Values, ...]) -> tuple[Values, ...]:
        index, _, table = carry
        rates, failures = cycle.costs(inputs, levels[index], fine=False)
        # The first node past the limit still counts; later ones would be out of the route's depth.
        sound = xp.cumsum(~xp.isfinite(rates) | (xp.append(0.0, failures[:-1]) > enough)) == 0
        here = (xp.arange(_LEVELS) == index)[:, None] & sound
        table = xp.where(here, xp.stack([rates, failures])[:, None], table)
        return index + 1, sound[-1] & (failures[-1] <= enough), table

    start = np.int64(0), np.True_, xp.stack([levels, levels]) * np.nan
    table = repeat(lambda carry: carry[1] & (carry[0] < _LEVELS), level, start)[2]
    return table[0].ravel(), table[1].ravel()


def _refine(inputs: Inputs, cycle: Cycle, centre: Values, width: Values) -> tuple[Values, ...]:
    """The lowest point within a factor exp(±width) of `centre`."""
    xp, size = namespace(inputs), PRECISIONS[cycle.route].degree + 1
    periods, nodes = centre * xp.exp(width * _WINDOW), np.vander(_WINDOW, size, increasing=True)
    level = np.linalg.pinv(nodes) @ xp.log(cycle.costs(inputs, periods, fine=True)[0])
    derivative = np.diag(np.arange(1.0, size), 1)
    polynomials = np.stack([np.eye(size), derivative, derivative @ derivative]) @ level

    def expanded(at: Values) -> Values:
        """The value, the slope and the bend."""
        return polynomials @ at ** np.arange(size)

    def newton(at: Values) -> Values:
        _, slope, bend = expanded(at)
        return at - slope / bend

    grid = np.linspace(-1, 1, 401)
    at = xp.asarray(grid)[xp.argmin(np.vander(grid, size, increasing=True) @ frozen(level))]
    inside = xp.abs(at) < 1
    # Steps from the root move nothing, but carry its implicit derivatives up to the third.
    at = xp.where(inside, newton(newton(frozen(newton(newton(at))))), np.nan)
    value, _, bend = expanded(at)
    best = xp.stack([centre * xp.exp(width * at), xp.exp(value)])
    return best, bend / width**2, periods, xp.exp(nodes @ level)


def _solve_power_law(law: PowerLaw) -> Optimum:
    xp = namespace(law)
    best = xp.stack(law.best())
    centre = xp.where(xp.isfinite(best[0]), best[0], xp.exp(law.log_scale))
    # Dense at the centre, where a large shape makes a narrow valley.
    periods = centre * np.exp(0.02 * np.sinh(np.arange(-160, 161) / 22))
    # Failures that come ever faster are shown by a last rate above the one before.
    last_rates = xp.stack([best[1], xp.where(law.shape > 1, np.inf, best[1])])
    seen = periods, law.rates(periods), law.failures(periods), last_rates
    return Optimum(best, law.shape - 1, *seen)


def _going_on(costs: Costs, period: Values, rate: Values, last_rates: Values) -> Values:
    """The cost rates with no PM at all, were failures to go on from `period` at `last_rates`."""
    pace = last_rates / costs.failure
    if costs.discount is None:
        return costs.rate(0.0, pace, 1.0)
    # Times the discount, so that a traced one may be zero.
    failures = costs.discount * costs.failures_at(period, rate) + costs.worth(period) * pace
    return costs.rate(0.0, failures, 1.0)


@np.errstate(all="ignore")
def solve(inputs: Inputs, cycle: Cycle) -> Optimum:
    """Not for differentiating; `best_within` is."""
    if cycle.route == "power":
        return _solve_power_law(cycle.power_law(inputs))
    xp, precision, anchor = namespace(inputs), PRECISIONS[cycle.route], _anchor(inputs, cycle)
    periods = anchor * np.exp(_STEP * np.arange(1, _LEVELS * _NODES_IN_A_LEVEL + 1)) / _HEAD_START
    rates, failures = _survey(inputs, cycle, periods)
    last = xp.sum(~xp.isnan(rates)) - 1
    doublings = last - np.array([2, 1, 0]) * _NODES_IN_A_LEVEL // 2
    last_rates = inputs.costs.failure * xp.diff(failures[doublings]) / xp.diff(periods[doublings])
    if cycle.route == "age":
        last_rates = xp.full(2, rates[last])
    elif not inputs.costs.is_plain:
        last_rates = _going_on(inputs.costs, periods[last], rates[last], last_rates)
    lowest = xp.argmin(xp.where(xp.isnan(rates), np.inf, rates))
    # A valley does not count if the cost rate will sink below it in the end.
    pays = rates[lowest] < (1 - least_saving(cycle.route, inputs.costs)) * xp.minimum(
        rates[last], last_rates[1]
    )
    none = xp.where(last >= _NODES_IN_A_LEVEL, xp.stack([np.inf, last_rates[1]]), np.nan)
    seen = periods, rates, failures, last_rates
    if not (is_traced(pays) or pays):
        return Optimum(none, np.nan, *seen)

    around = xp.log(rates[xp.clip(lowest + np.array([-2, 0, 2]), 0, last)])
    curvature = xp.maximum(around @ np.array([1, -2, 1]) / (2 * _STEP) ** 2, 1e-6)
    width = xp.clip(precision.width / xp.sqrt(curvature), 1.5 * _STEP, precision.widest)
    # A window that moves in steps leaves the period smooth in between, for finite differences.
    width = xp.exp(xp.round(3 * xp.log(width)) / 3)
    centre = periods[xp.where(pays, lowest, 0)]
    best, curvature, *valley = _refine(inputs, cycle, centre, width)
    if cycle.route in _NOISELESS:
        centre, width = best[0], width / 6
        best, curvature, *_ = _refine(inputs, cycle, centre, width)
    window = Window(centre, width, anchor)
    return Optimum(xp.where(pays, best, none), curvature, *seen, valley[0], valley[1], window)


@np.errstate(all="ignore")
def best_within(inputs: Inputs, cycle: Cycle, window: Window | None) -> Float[Values, " 2"]:
    """The best period and its cost rate, as a smooth function of the inputs."""
    if window is None:
        return namespace(inputs).stack(cycle.power_law(inputs).best())
    # A window that moves with the time scale leaves the noise out of the derivative in that.
    moved = 1.0 if cycle.route in _NOISELESS else _anchor(inputs, cycle) / window.anchor
    return _refine(inputs, cycle, window.centre * moved, window.width)[0]


def slopes(inputs: Inputs, cycle: Cycle, window: Window | None) -> Inputs:
    """The derivatives of `best_within`, along a leading axis."""
    brief = cycle.route in ("power", *_NOISELESS)
    return (_unoptimised_slopes if brief else _optimised_slopes)(inputs, cycle, window)


def _slopes(inputs: Inputs, cycle: Cycle, window: Window | None) -> Inputs:
    jacobian = jax.jacrev if needs_reverse_mode(cycle.dynamics(inputs)) else jax.jacfwd
    return jacobian(best_within)(inputs, cycle, window)


_optimised_slopes = compiled(_slopes, cpu_options=QUICK_TO_COMPILE)
# A program that runs for two milliseconds is not worth a second of optimising.
_unoptimised_slopes = compiled(
    _slopes, cpu_options=QUICK_TO_COMPILE | {"xla_backend_optimization_level": 0}
)


@compiled
def traced_best(inputs: Inputs, cycle: Cycle) -> Float[Array, " 2"]:
    """`solve(...).best`, with derivatives that either mode can take despite open-ended loops."""
    optimum = solve(*jax.lax.stop_gradient((inputs, cycle)))
    return _with_slopes(inputs, cycle, optimum.window, optimum.best)


@jax.custom_jvp
def _with_slopes(inputs: Inputs, cycle: Cycle, window: Window | None, best: Array) -> Array:
    return best


@_with_slopes.defjvp
def _best_changes(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    inputs, cycle, window, best = primals
    found = slopes(inputs, cycle, window)
    if window is not None:
        found = jax.tree.map(lambda x: jnp.where(best[0] == np.inf, 0.0, x), found)
    changes = jax.tree.leaves(jax.tree.map(jnp.dot, found, tangents[0]))
    return _with_slopes(*primals), jnp.sum(jnp.stack(changes), axis=0)
