"""Ferreira's picture of fit: cumulative times simulated from new, with the observed actions."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._checks import check_count, check_level
from jaxrepair._compiling import compiled
from jaxrepair._precision import float64
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.histories import NO_ACTION
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.evaluation import NEGATIVE_INTENSITY
from jaxrepair.models.dynamics.interface import Dynamics, choose
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.one_model import ModelLike, one_model
from jaxrepair.models.processes import bind, rows_for
from jaxrepair.models.simulation.tiles import new_state

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 32
# The dynamics' own state, and the clock.
_Paths = tuple[Any, Float[Array, " draws"]]


@float64
def cumulative_time_band(
    fit: ModelLike, *, next: int = 0, level: float = 0.95, draws: int = 20_000, seed: Seed = 0
) -> "pd.DataFrame":
    """Set the observed time of each failure beside the times that the fitted model simulates.

    This is Ferreira's picture of fit. The paths start from new and take the observed actions, but
    they ignore the observed times. So this is no forecast, and a later failure may come out before
    the last observed one. Use `forecast` to predict.

    Args:
        fit: A fit, a posterior or an average. Every intervention in its data must be a failure.
        next: How many failures to add past each system's last. Their actions are drawn from the
            observed frequencies.
        level: The share of the simulated times that the band holds.
        draws: How many paths to simulate.
        seed: A whole number or a JAX key. The same seed gives the same result.

    Returns:
        A data frame with a row for the k-th failure of each system, and the columns `system`, `k`,
        `observed`, `mean`, `lower` and `upper`.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> last = jrp.cumulative_time_band(fit).iloc[-1]
        >>> bool(last["lower"] < last["observed"] < last["upper"])
        True
    """
    import pandas as pd

    given = one_model(fit, "cumulative times")
    check_level(level)
    check_count("draws", draws)
    check_count("next", next, least=0)
    model, data = given.model, given.histories()
    if np.any(~data.failed & ((data.action != NO_ACTION) | ~data.last)) or data.count is not None:
        raise ModelError(
            "Cumulative times from new are defined for histories in which every intervention is "
            'a failure. Read the data with failures="all", or use mcf or goodness_of_fit.'
        )
    repeats = data.failed + next * data.last
    source = np.repeat(np.arange(data.num_rows), repeats)
    seen = (np.diff(source, prepend=-1) != 0) & data.failed[source]
    system = data.system[source]
    first = np.diff(system, prepend=-1) != 0
    rows = jax.tree.map(lambda column: column[source], rows_for(model, data))._replace(first=first)
    rows = rows.padded(-(-source.size // _ROWS_AT_ONCE) * _ROWS_AT_ONCE)
    drawn = np.resize(~seen, rows.gap.size)

    dynamics, stream = bind(model, data.actions, data.preventive), random_streams(seed, 1)[0]
    state = jax.tree.map(lambda x: np.broadcast_to(x, (draws, *x.shape)), new_state(dynamics))
    paths, parts = (state, jax.device_put(np.zeros(draws))), []
    for start in range(0, rows.gap.size, _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        block = jax.tree.map(lambda column, some=some: column[some], rows)
        actions = np.repeat(block.action[:, None], draws, axis=1)
        actions[drawn[some]] = stream.choice(data.action[data.failed], (drawn[some].sum(), draws))
        exposures = jax.device_put(stream.standard_exponential(actions.shape))
        paths, clocks = _replay(dynamics, paths, block._replace(action=actions), exposures)
        times = np.asarray(clocks)[: source.size - start]
        if np.isnan(times).any():
            raise ModelError(f"The fitted process cannot be simulated: {NEGATIVE_INTENSITY}")
        ends = np.quantile(times, [(1 - level) / 2, (1 + level) / 2], axis=1, method="nearest")
        parts.append(np.vstack([times.mean(axis=1), ends]))
    mean, lower, upper = np.hstack(parts)
    position = np.arange(source.size)
    return pd.DataFrame(
        {
            "system": pd.Index(data.systems).take(system),
            "k": position - np.maximum.accumulate(position * first) + 1,
            "observed": np.where(seen, data.time[source], np.nan),
            "mean": mean,
            "lower": lower,
            "upper": upper,
        }
    )


@compiled
def _replay(
    dynamics: Dynamics, paths: _Paths, rows: Rows, exposures: Float[Array, "rows draws"]
) -> tuple[_Paths, Float[Array, "rows draws"]]:
    def one_row(paths: _Paths, inputs: tuple[Rows, Array]) -> tuple[_Paths, Array]:
        row, exposures = inputs

        def one_path(path: _Paths, action: Array, exposure: Array) -> _Paths:
            state, clock = choose(row.first, (dynamics.init(), jnp.zeros(())), path)
            gap = dynamics.wait(state, exposure, row.covariates)
            state = dynamics.advance(state, gap, jnp.ones(()), row.covariates)
            return dynamics.act(state, action, row.covariates), jnp.where(
                jnp.isinf(clock), clock, clock + gap
            )

        paths = jax.vmap(one_path)(paths, row.action, exposures)
        return paths, paths[1]

    return jax.lax.scan(one_row, paths, (rows, exposures))
