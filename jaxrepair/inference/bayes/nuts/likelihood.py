"""The model's own log-density, with parameters that are shared or differ by system."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values
from jaxrepair.data.histories import Histories
from jaxrepair.inference.space import Space
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.likelihood import gap_terms
from jaxrepair.models.dynamics.rows import Rows, padded_length
from jaxrepair.models.processes import rows_for

# A pytree whose type is the dynamics' own.
State = Any


class Likelihood(eqx.Module):
    """Its methods take one vector of free parameters, or a matrix with a row for each system."""

    wiring: Wiring
    rows: Rows
    system: Int[Values, " rows"]

    @classmethod
    def of(cls, space: Space, data: Histories) -> "Likelihood":
        # Finer steps than a fit's: a sampler pays for every padded row many thousand times.
        length = min(padded_length(data.num_rows), 2 ** max(6, (data.num_rows - 1).bit_length()))
        system = np.pad(np.asarray(data.system, np.int32), (0, length - data.num_rows), "edge")
        return cls(space.wiring(), rows_for(space.model, data).padded(length), system)

    def _by_row(self, values: Float[Array | np.ndarray, "systems free"]) -> Dynamics:
        return eqx.filter_vmap(self.wiring.dynamics)(values[self.system])

    def states(self, values: Float[Array | np.ndarray, "*systems free"]) -> State:
        """The state at the beginning of each gap."""
        if values.ndim == 1:
            return self.wiring.dynamics(jnp.asarray(values)).states(self.rows)[0]
        numbers, settings = eqx.partition(self._by_row(values), eqx.is_array)

        def step(state: State, here: tuple[Dynamics, Rows]) -> tuple[State, State]:
            row = jax.tree.map(lambda x: x[None], here[1])
            before, after = eqx.combine(here[0], settings).states(row, state)
            return after, jax.tree.map(lambda x: x[0], before)

        new = self.wiring.dynamics(values[0]).init()
        return jax.lax.scan(step, new, (numbers, self.rows))[1]

    def terms(self, values: Float[Array, "*systems free"], before: State) -> Float[Array, " rows"]:
        if values.ndim == 1:
            return gap_terms(self.wiring.dynamics(values), before, self.rows)
        return eqx.filter_vmap(gap_terms)(self._by_row(values), before, self.rows)


states_at = compiled(Likelihood.states)


@compiled
def terms_at(
    likelihood: Likelihood, draws: Float[Array | np.ndarray, "draws ..."]
) -> Float[Array, "draws rows"]:
    return jax.lax.map(lambda values: likelihood.terms(values, likelihood.states(values)), draws)
