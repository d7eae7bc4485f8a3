"""A threshold for PM, tuned by simulation where one age does not hold a system's whole past.

Paths that run to failure from new serve every threshold, since a PM only cuts a path short.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import Values, float64
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.policies.equal_periods import EqualPeriods
from jaxrepair.inference.evidence import Evidence
from jaxrepair.models.dynamics.frailty import at_mean_frailty
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.simulation import stepping
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policies import AtAge, AtIntensity, Periodic
from jaxrepair.models.simulation.policy import as_odds
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE, Outlook
from jaxrepair.theory.counts.simulated_means import TILE, Points, sobol_points

_TILES, _STEPS, _THRESHOLDS, _HALVINGS = 32, 64, 16, 16
# Thresholds are sought among the levels of a new system, this far to each side of a typical cycle.
_REACH = 6.0
# A threshold that more of the paths do not reach within their steps is not costed.
_MOST_UNFINISHED = 0.01
# The least saving that these paths tell from none.
_NOISE = 0.002
_NONE_FOUND = "No threshold was found that costs measurably less than running to failure."


class _Setting(NamedTuple):
    dynamics: Dynamics
    course: Course
    covariates: Covariates
    by_age: bool

    def level(self, state: Any, span: Array) -> Array:
        if self.by_age:
            return state.age_in(span)
        return jnp.exp(self.dynamics.log_intensity(state, span, self.covariates))

    def is_due(self, state: Any, span: Array, threshold: Array) -> Array:
        """As for `AtIntensity`, a level that is falling does not count."""
        level = self.level(state, span)
        return (level >= threshold) & (self.level(state, 1.001 * span) >= level)


def tuned(
    evidence: Evidence,
    costs: Costs,
    action: str,
    covariates: Covariates,
    plain: EqualPeriods,
    seed: int,
) -> dict[str, Any]:
    """The fields of an `OptimalPolicy`, for an `action` that makes a system new."""
    course, wiring, _ = evidence.course(None)
    structure, dynamics = evidence.model.structure(), wiring.dynamics(evidence.values)
    # With a frailty the intensity holds all earlier cycles, but the age begins afresh in each.
    setting = _Setting(at_mean_frailty(dynamics), course, covariates, structure.has_frailty)
    points = sobol_points(_TILES * TILE, course.uniforms, seed)
    factors = _frailties(np.asarray(structure.frailty_variance or 0.0).item())

    def rates(thresholds: np.ndarray, terms: Costs) -> np.ndarray:
        discount = np.float64(terms.discount or 0.0)

        @float64
        def work(tile: int) -> np.ndarray:
            luck = points.tiles(tile), factors[tile]
            return np.asarray(_cycles(setting, *luck, thresholds, discount))

        found = np.stack(list(in_parallel(work, range(_TILES))), axis=1)
        # A system keeps its frailty, so each class of it has a cost rate of its own.
        each = found[:3] if structure.has_frailty else found[:3].mean(axis=1, keepdims=True)
        finished = found[3].mean(axis=0) <= _MOST_UNFINISHED
        return np.where(finished, terms.rate(*each).mean(axis=0), np.nan)

    typical = plain.period or Outlook.of(dynamics, course, covariates).wait(
        np.ones(1) * costs.ratio
    )
    levels = np.asarray(_levels_from_new(setting, typical * np.geomspace(1 / _REACH, _REACH, 9)))
    low, high, least = levels.min(), max(levels.max(), _REACH * levels[4]), np.inf
    for _ in range(3):
        thresholds = np.geomspace(max(low, 1e-9 * high), high, _THRESHOLDS)
        found = np.nan_to_num(rates(thresholds, costs), nan=np.inf)
        best, least = int(np.argmin(found)), float(found.min())
        low, high = thresholds[np.clip([best - 2, best + 2], 0, _THRESHOLDS - 1)]
    if plain.rate is None or not least < (1 - _NOISE) * plain.rate:
        if plain.period is None:
            return {
                "cost_rate": None if plain.rate == np.inf else plain.rate,
                "reason": _NONE_FOUND,
            }
        periodic = Periodic(plain.period, action=as_odds(action))
        return {"cost_rate": plain.rate, "policy": periodic, "availability": plain.availability}
    threshold, kind = float(thresholds[best]), AtAge if setting.by_age else AtIntensity
    down = rates(thresholds, costs.of_downtime())[best] if costs.takes_time else None
    return {
        "cost_rate": least,
        "policy": kind(threshold, action=as_odds(action)),
        "threshold": threshold,
        "availability": None if down is None else 1 - float(down),
        "_wait": functools.partial(_until, threshold) if setting.by_age else None,
    }


def _until(threshold: float, age: Values) -> Values:
    return (threshold - age).clip(0.0)


def _frailties(variance: float) -> Float[np.ndarray, " tiles"]:
    """The mean factor in each of some equally likely classes."""
    from scipy.special import gammainc, gammaincinv

    if variance == 0:
        return np.ones(_TILES)
    edges = gammaincinv(1 / variance, np.linspace(0, 1, _TILES + 1))
    return np.maximum(_TILES * np.diff(gammainc(1 / variance + 1, edges)), 1e-12)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _levels_from_new(setting: _Setting, spans: Values) -> Array:
    return setting.level(setting.dynamics.init(), spans)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _cycles(
    setting: _Setting, points: Points, factor: Values, thresholds: Values, discount: Values
) -> Float[Array, "4 thresholds"]:
    """A cycle's discounted stops, failures and length, and the share of paths that did not end."""
    dynamics, course, covariates, _ = setting
    paths = jnp.arange(TILE)

    def step(walkers: stepping.Walker, count: Array) -> tuple[stepping.Walker, tuple]:
        drawn = jax.vmap(points.at, (None, 0))(count, paths)
        after, row = jax.vmap(stepping.step, (None, None, 0, 0, 0))(
            dynamics, course, walkers, drawn[:, 0] / factor, drawn[:, 1:]
        )
        gap = jnp.where(row.live & (row.broken == 0), row.gap, jnp.nan)
        return after, (walkers.state, walkers.clock, gap, row.exposure)

    start = stepping.start_walkers(dynamics.init(), TILE, covariates=covariates)
    states, clocks, gaps, exposures = jax.lax.scan(step, start, jnp.arange(_STEPS))[1]
    due = setting.is_due(states, gaps, thresholds[:, None, None])
    ended = jnp.any(due, axis=1)
    before = jnp.where(ended, jnp.argmax(due, axis=1), _STEPS - 1)
    at = before, paths
    state = jax.tree.map(lambda column: column[at], states)

    def halve(count: Array, high: Array) -> Array:
        middle = high - gaps[at] / 2.0 ** (count + 1)
        return jnp.where(setting.is_due(state, middle, thresholds[:, None]), middle, high)

    span = jax.lax.fori_loop(0, _HALVINGS, halve, gaps[at])
    length, worths = clocks[at] + span, jnp.exp(-discount * (clocks + gaps))
    spent = (jnp.cumsum(exposures, 0) - exposures)[at] + dynamics.exposure(state, span, covariates)
    stops = jnp.exp(-discount * length)
    # The integrated intensity less the count has the mean zero, and takes out most noise.
    failures = (jnp.cumsum(worths, axis=0) - worths)[at]
    failures += jnp.mean(stops, axis=1, keepdims=True) * (factor * spent - before)
    length = Costs(0.0, 0.0, discount).span(length)
    return jnp.mean(jnp.stack([stops, failures, length, 1.0 - ended]), axis=-1)
