"""A horizon plan inside jit, vmap or grad.

The number of periods is whole, so a small change leaves it as it is. It is found with derivatives
held, and the cost is then differentiated at that number.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.horizons.horizon_plans import MOST_PERIODS, best_count
from jaxrepair.decisions.plans.horizons.lifetimes import Lifetime
from jaxrepair.decisions.plans.horizons.timed_lives import TimedLife, periodic_stops
from jaxrepair.errors import ModelError
from jaxrepair.models.simulation.policies import Periodic
from jaxrepair.models.simulation.policy import as_odds
from jaxrepair.theory.counts.grid_means import periodic_mean
from jaxrepair.theory.counts.grids import held
from jaxrepair.theory.counts.refining import RESOLUTIONS
from jaxrepair.theory.counts.wear import Wear

# Each round tries so many counts, between the neighbours of the best of the round before.
_COUNTS, _ROUNDS = 24, 3


def traced_horizon_plan(lifetime: Lifetime, costs: Costs, action: str) -> tuple[Values, Values]:
    """The best period, which is inf if no PM pays, and its cost rate."""
    lifetime = dataclasses.replace(lifetime, discount=costs.discount)
    evidence, odds = lifetime.evidence, as_odds(action)
    still = held((evidence.values, lifetime.covariates, lifetime.horizon, costs))
    if is_traced(still, jax.device_put(0.0)):
        if (life := TimedLife.of(evidence, Periodic(1.0, action=odds))) is None:
            raise ModelError(
                "Inside jit or vmap a plan over a horizon needs Kijima rules and no frailty, since "
                "other models are simulated. Call this on plain values, in a loop."
            )
        count: Values = _searched(held(life.wear(still[0][None], still[1])), *still[2:])
    else:
        values, covariates, horizon, terms = jax.device_get(still)
        known = dataclasses.replace(
            lifetime,
            evidence=dataclasses.replace(evidence, values=values),
            covariates=covariates,
            horizon=float(horizon),
            discount=terms.discount,
        )
        count = best_count(known, terms, action)
    period = lifetime.horizon / count
    failures, stops, _ = lifetime.totals(Periodic(period, action=odds))
    rate = costs.over(lifetime.horizon, sum(stops.values()), failures)
    return namespace(period, count).where(count > 1, period, np.inf), rate


@compiled
def _searched(wear: Wear, horizon: Values, costs: Costs) -> Array:
    """The best count; NaN if it is the largest that may be tried."""

    def narrowed(ends: Array, _: None) -> tuple[Array, Array]:
        even = jnp.round(ends[0] * (ends[1] / ends[0]) ** jnp.linspace(0, 1, _COUNTS))
        counts = jnp.maximum(even, ends[0] + jnp.arange(_COUNTS))
        periods, times = horizon / counts, jnp.full(_COUNTS, horizon)
        failures = periodic_mean(wear, periods, times, RESOLUTIONS[3], costs.discount)[0]
        rates = costs.over(horizon, periodic_stops(periods, horizon, costs.discount), failures)
        best = jnp.argmin(jnp.where(failures >= 0, rates, jnp.inf))
        return counts[jnp.clip(best + jnp.array([-1, 1]), 0, _COUNTS - 1)], counts[best]

    count = jax.lax.scan(narrowed, jnp.array([1.0, MOST_PERIODS]), length=_ROUNDS)[1][-1]
    return jnp.where(count < MOST_PERIODS, count, jnp.nan)
