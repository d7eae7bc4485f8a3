"""The scales of power-law baselines that balance some rows, for samplers to measure from."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.dynamics.ageing import Ageing
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.dynamics.wrappers import Switching, WithCovariates, layer
from jaxrepair.models.numerics import positive_or_one


class Balance(NamedTuple):
    """A power law's shape, and the scale at which it expects as many failures as its gaps have."""

    shape: Float[Array, ""]
    log_scale: Float[Array, ""]


def power_law_of(dynamics: Dynamics, *, after_repair: bool = False) -> Weibull:
    """The baseline from new, or that after a repair, which must be a power law."""
    holder: Any = layer(dynamics, Switching if after_repair else Ageing)
    return (holder.after_repair if after_repair else holder.baseline).power_law()


def balance(dynamics: Dynamics, before: Any, rows: Rows, *, after_repair: bool = False) -> Balance:
    shape = power_law_of(dynamics, after_repair=after_repair).shape
    used = rows.observed & (True if before.repaired is None else before.repaired == after_repair)
    age = jnp.where(used, before.virtual_age, 0.0)
    span = jnp.where(used, rows.gap * before.pace, 0.0)
    # The result is the same for any reference; this one keeps the powers from overflowing.
    oldest = jax.lax.stop_gradient(positive_or_one(jnp.max(age + span)))
    exposure = Weibull(oldest, shape).hazard_increment(age, span)
    if (effects := layer(dynamics, WithCovariates)) is not None:
        exposure *= jnp.exp(effects.log_factor(rows.covariates))
    failures = jnp.maximum(jnp.sum(rows.failures * used), 1.0)
    excess = positive_or_one(jnp.sum(exposure)) / failures
    return Balance(shape, jnp.log(oldest) + jnp.log(excess) / shape)
