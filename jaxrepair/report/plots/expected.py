"""What a model expects of the nonparametric curves, given the states that the systems were in."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._precision import float64
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import cut_spells, is_pm
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.processes import Process, bind, rows_for

_Grid = Float[np.ndarray, " times"]
_STATES_AVERAGED = 1024


@float64
def expected_mcf(model: Process, data: Histories, since: str, grid: _Grid) -> _Grid:
    """Nelson's estimate with the model's intensity in place of the failures. `grid` starts at 0.

    Under a true model the two differ by noise alone, however PM and the ends were chosen.
    """
    rows = rows_for(model, data).padded()
    start = cut_spells(data, is_pm(data) & (since == "pm")).previous_age
    start = np.pad(start, (0, rows.gap.size - start.size))
    dynamics = bind(model, data.actions, data.preventive)
    failures, watched = np.diff(np.asarray(_totals(dynamics, rows, start, grid)), axis=1)
    rates = np.divide(failures, watched, out=np.zeros(watched.size), where=watched > 0)
    return np.append(0.0, np.cumsum(rates * np.diff(grid)))


@compiled
def _totals(
    dynamics: Dynamics,
    rows: Rows,
    start: Float[ArrayLike, " rows"],
    grid: Float[ArrayLike, " times"],
) -> tuple[Float[Array, " times"], Float[Array, " times"]]:
    """Up to each time, the failures expected of all systems and the time they were watched."""
    states = dynamics.states(rows)[0]

    def until(time: Array) -> tuple[Array, Array]:
        span = jnp.clip(time - start, 0.0, rows.watched)
        return dynamics.exposure(states, span, rows.covariates).sum(), span.sum()

    return jax.lax.map(until, grid)


@float64
def expected_survival(
    model: Process, data: Histories, starts: Int[np.ndarray, " gaps"], grid: _Grid
) -> _Grid:
    """The model's survival curve, averaged over the states in which these rows' gaps began."""
    used = min(starts.size, _STATES_AVERAGED)
    chosen = np.resize(starts[np.arange(used) * starts.size // used], _STATES_AVERAGED)
    dynamics = bind(model, data.actions, data.preventive)
    curves = _survival_from(dynamics, rows_for(model, data).padded(), chosen, grid)
    return np.asarray(curves)[:, :used].mean(axis=1)


@compiled
def _survival_from(
    dynamics: Dynamics,
    rows: Rows,
    chosen: Int[ArrayLike, " chosen"],
    grid: Float[ArrayLike, " times"],
) -> Float[Array, "times chosen"]:
    every = (dynamics.states(rows)[0], rows.covariates)
    states, covariates = jax.tree.map(lambda column: column[chosen], every)
    return jax.vmap(
        lambda span: jnp.exp(
            -dynamics.exposure(states, jnp.full(np.shape(chosen), span), covariates)
        )
    )(grid)
