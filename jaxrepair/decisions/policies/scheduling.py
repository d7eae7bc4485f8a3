"""Unequal times of PM with the least cost, up to a horizon or to a renewal."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrepair._blas import on_one_thread
from jaxrepair._checks import check_positive
from jaxrepair._compiling import compiled
from jaxrepair._display import number
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.data.labels import fold
from jaxrepair.decisions.plans.costs import Costs, Duration, costs_of, other_cost
from jaxrepair.decisions.plans.cycles.costing import from_new
from jaxrepair.decisions.plans.cycles.point_plans import doubt_about_wear
from jaxrepair.decisions.plans.priced import doubts_about, saving_over
from jaxrepair.decisions.policies.equal_periods import EqualPeriods, best_equal_periods, least_count
from jaxrepair.decisions.policies.schedule_result import Schedule
from jaxrepair.decisions.policies.timed_stops import (
    MOST_INTERVALS,
    Lengths,
    Stops,
    System,
    padded,
    rate_of,
)
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.models.dynamics.adapting import Adapted
from jaxrepair.models.dynamics.wrappers import layer
from jaxrepair.models.one_model import ModelLike, OneModel
from jaxrepair.models.rules.by_action import RENEWAL
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE
from jaxrepair.theory.counts.refining import Resolution

__all__ = ["Schedule", "optimal_schedule"]

_MOST_STEPS, _MOST_HALVINGS = 300, 12
# The slope of ln(cost) in the logarithms of the intervals at which a descent ends: where the cost
# is exact, and on a grid, whose nodes move with the times.
_FLAT, _FLAT_ON_A_GRID = 1e-9, 2e-5
_NEEDS_A_GRID = (
    "A schedule needs a cost that is smooth in the times. That takes failures that change nothing, "
    "as under minimal repair, or Kijima's rules with no frailty and not too many failures. Use "
    "optimal_period with horizon= (--horizon), which simulates equal periods."
)


class _Question(NamedTuple):
    system: System
    costs: Costs
    renewal: Values | None
    horizon: Values | None
    resolution: Resolution | None


@float64
def optimal_schedule(
    model: ModelLike,
    *,
    cost_pm: float | None = None,
    cost_failure: float | None = None,
    horizon: float | None = None,
    cost_renewal: float | None = None,
    discount: float = 0.0,
    pm_time: Duration = 0.0,
    repair_time: Duration = 0.0,
    cost_downtime: float = 0.0,
    action: str | None = None,
    covariates: Mapping[str, float] | None = None,
) -> Schedule:
    """Find how many PMs to do and when, fixed in advance, at intervals that need not be equal.

    Give either `horizon` or `cost_renewal`. The model must have failures that change nothing, as
    under minimal repair, or Kijima's rules with no frailty. The search finds a local minimum.

    Args:
        model: A model or a fit. A posterior is taken at its medians, and an average as its
            likeliest model, each with a warning.
        cost_pm, cost_failure: The cost of one PM, and the whole cost of one failure.
        horizon: Count costs from new to this time, with no PM at its end.
        cost_renewal: The cost of a last stop that makes the system new, after which the cycle
            repeats for ever. That stop lasts `pm_time`.
        discount, pm_time, repair_time, cost_downtime: The discount rate, the durations of stops and
            the price of downtime, as for `optimal_period`.
        action, covariates: The PM to plan and the system to plan for, as for `optimal_period`.

    Returns:
        A `Schedule`, which also has the best equal periods to compare with.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(1000.0, 2.5), jrp.Minimal(), pm=jrp.KijimaII(0.4))
        >>> found = jrp.optimal_schedule(model, horizon=2000.0, cost_pm=1.0, cost_failure=3.0)
        >>> found.times.round(-1).tolist()
        [540.0, 860.0, 1190.0, 1510.0]
    """
    costs = costs_of(cost_pm, cost_failure, discount, pm_time, repair_time, cost_downtime)
    renewal = other_cost("cost_renewal", cost_renewal, costs, costs.pm_time)
    if (horizon is None) == (renewal is None):
        raise ModelError(
            "A schedule runs to a horizon or to a renewal. Give either horizon= (--horizon) or "
            "cost_renewal= (--cost-renewal)."
        )
    given = evidence_of(model, "schedules")
    evidence, action = given if renewal is None else from_new(given), action or given.usual_pm()
    values, assumed = evidence.covariates(covariates)
    if is_traced(evidence.values, values, costs, renewal, horizon):
        raise ModelError(
            "optimal_schedule cannot run inside jit, vmap or grad. For its derivatives, "
            "give its policy to policy_cost, or use elasticities."
        )
    if horizon is not None:
        check_positive("horizon", horizon)
    values = {name: values[name] for name in evidence.space.model.covariate_names}
    stops = Stops.of(OneModel(evidence.model, evidence.data), action, values, 0)
    if not stops.traceless and stops.wear is None:
        raise ModelError(_NEEDS_A_GRID)
    equal = best_equal_periods(stops, costs, renewal=renewal, horizon=horizon)
    lengths, rate = _best_lengths(stops, equal, costs, renewal, horizon)

    data, end = evidence.data, float(lengths.sum())
    unit = None if data is None else data.unit
    warnings = [*given.warnings, *given.point_caveats, *assumed, *doubt_about_wear(given.fit, 0.95)]
    warnings += doubts_about(costs, unit, None if horizon else rate)
    if data is not None and end > data.end.max():
        warnings.append(
            f"The schedule runs beyond {number(data.end.max())}, the longest history observed."
        )
    own = layer(stops.system.dynamics, Adapted)
    repeats = renewal is not None and (own is None or RENEWAL in map(fold, own.inner.actions))
    if renewal is not None and not repeats:
        warnings.append(
            f"The policy has the first cycle's PMs alone. To simulate renewals, add {RENEWAL!r} to "
            "the actions of the dynamics."
        )
    worths = costs.worth(np.cumsum(lengths)) * np.ones(lengths.size)
    spent = costs.total(worths[:-1].sum(), stops.failures(lengths, costs.discount))
    return Schedule(
        name=evidence.space.name,
        periods=lengths,
        cost=float(spent + (renewal or 0.0) * worths[-1]),
        cost_rate=rate,
        horizon=horizon,
        unit=unit,
        cost_renewal=cost_renewal,
        period=None if horizon and equal.periods == 1 else equal.period,
        periods_per_renewal=None if horizon else equal.periods,
        periodic_rate=equal.rate,
        saving=saving_over(rate, equal.rate),
        availability=stops.availability(costs, lengths, renewed=renewal is not None),
        warnings=tuple(dict.fromkeys(warnings)),
        _action=action,
        _estimated=given.is_uncertain,
        _repeats=repeats,
        **costs.given(),
    )


def _best_lengths(
    stops: Stops, equal: EqualPeriods, costs: Costs, renewal: Values, horizon: float | None
) -> tuple[np.ndarray, float]:
    """From the best equal periods, by a descent for each number of intervals that is tried."""
    if equal.period is None:
        raise ModelError(
            "No renewal pays: the longer a system runs, the less it costs per unit of time. Give "
            "horizon= (--horizon) in place of the cost of a renewal."
        )
    if equal.periods >= MOST_INTERVALS:
        raise ModelError(
            f"The best schedule has over {MOST_INTERVALS - 1} stops, or no renewal pays. Give "
            "a short horizon= (--horizon), or use optimal_period."
        )
    if equal.rate == math.inf or not (stops.traceless or equal.resolution):
        raise ModelError(_NEEDS_A_GRID)
    # As NumPy's numbers they are traced, so that other values need no other program.
    costs, renewal, end = jax.tree.map(np.float64, (costs, renewal, horizon))
    resolution = None if stops.traceless else equal.resolution
    question = _Question(stops.system, costs, renewal, end, resolution)
    found = {0: np.full(equal.periods, equal.period)}

    def rate(lengths: np.ndarray) -> float:
        each = rate_of(costs, renewal, lengths, stops.failures(lengths, costs.discount))
        return float(each) if each < math.inf else math.inf

    @functools.cache
    def least_rate(count: int) -> float:
        known = found[min(found, key=lambda other: abs(other - count) if other else math.inf)]
        start = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, known.size), known)
        start *= (horizon or known.sum()) / start.sum()
        alone = count == 1 and horizon is not None
        found[count] = start if alone else _descend(question, padded(start))[:count]
        return rate(found[count])

    best = least_count(least_rate, equal.periods, MOST_INTERVALS, max(equal.periods // 16, 1))
    lengths = min(found[best], found[0], key=rate)
    return lengths, rate(lengths)


@on_one_thread()
def _descend(question: _Question, start: Lengths) -> np.ndarray:
    """L-BFGS on the logarithms of the intervals, stepped on the host to compile the cost once."""
    used, point = start > 0, np.log(np.where(start > 0, start, 1.0))
    flat = _FLAT if question.resolution is None else _FLAT_ON_A_GRID
    state = fresh = _lbfgs().init(point)
    (loss, lengths), slope = jax.device_get(_loss_and_slope(question, point, used))
    for _ in range(_MOST_STEPS):
        if not np.abs(slope).max() > flat:
            break
        was_fresh, (move, state) = state is fresh, _direction(slope, state, point)
        move = np.asarray(move) / max(np.abs(move).max(), 1.0)
        for halvings in range(_MOST_HALVINGS if move @ slope < 0 else 0):
            trial = point + move / 2**halvings
            tried = jax.device_get(_loss_and_slope(question, trial, used))
            # Near the end the cost is level to rounding, while its slope still shows the way.
            if tried[0][0] <= loss + 1e-15 * (1 + abs(loss)):
                point, ((loss, lengths), slope) = trial, tried
                break
        else:
            # After a setback the memory is dropped, and a second in a row is the end.
            if was_fresh:
                break
            state = fresh
    return lengths


def _lbfgs() -> Any:
    import optax

    return optax.lbfgs(memory_size=16, linesearch=None)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _direction(slope: Values, state: Any, point: Values) -> tuple[Array, Any]:
    return _lbfgs().update(slope, state, point)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _loss_and_slope(question: _Question, point: Values, used: Values) -> tuple[Any, Array]:
    system, costs, renewal, horizon, resolution = question

    def loss(point: Array) -> tuple[Array, Array]:
        lengths = jnp.where(used, jnp.exp(point), 0.0)
        lengths = lengths if horizon is None else lengths * horizon / lengths.sum()
        failures = system.failures(lengths, costs.discount, resolution)
        return jnp.log(rate_of(costs, renewal, lengths, failures)), lengths

    return jax.value_and_grad(loss, has_aux=True)(point)
