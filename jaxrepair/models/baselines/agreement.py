"""Whether the methods of a user's baseline all describe one hazard."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxrepair._precision import float64, is_traced
from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import Parameter, map_parameters

# The methods are compared where a new system has had these exposures.
_EXPOSURES = np.array([0.2, 0.7, 1.5])
# Far more than rounding or a quadrature explains.
_DISAGREEMENT = 1e-4


@float64
def check_agreement(baseline: Any) -> None:
    """Refuse one that overrides a method and leaves another, which fits use, as it was."""
    if any(np.ndim(value) for value in baseline.params.values()):
        return  # A batch of baselines, as for vmap.
    baseline = map_parameters(baseline, _nudged)
    ages = jnp.asarray(baseline.residual_life(0.0, _EXPOSURES))
    if is_traced(ages):
        return
    spent, hazard = jax.jvp(baseline.cumulative_hazard, (ages,), (jnp.ones_like(ages),))
    power_law = baseline.power_law()
    pairs = {
        "log_hazard": (jnp.exp(baseline.log_hazard(ages)), hazard),
        "hazard": (baseline.hazard(ages), hazard),
        "hazard_increment": (baseline.hazard_increment(0.0, ages), spent),
        "survival": (baseline.survival(ages), jnp.exp(-spent)),
        "residual_life": (_EXPOSURES, spent),
        "power_law": (spent if power_law is None else power_law.cumulative_hazard(ages), spent),
    }
    for name, (found, expected) in pairs.items():
        if np.any(np.isfinite(ages) & (np.abs(found - expected) > _DISAGREEMENT * expected)):
            raise ModelError(
                f"In {type(baseline).__name__}, {name} does not follow from cumulative_hazard, so "
                "a fit would ignore one of them. Derive the class from jaxrepair.Baseline, and "
                "define cumulative_hazard and only such closed forms as agree with it."
            )


def _nudged(each: Parameter) -> ArrayLike:
    """A default such as zero could hide the difference."""
    higher = each.value + 0.05 * np.where(each.value == 0, 1.0, np.abs(each.value))
    return np.where(higher < each.constraint.upper, higher, each.value)
