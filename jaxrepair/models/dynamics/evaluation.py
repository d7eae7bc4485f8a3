"""Compiled programs that follow a process along a given history, and on to its next failure."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.frailty import WithFrailty, at_mean_frailty
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.dynamics.likelihood import gap_terms, log_likelihood, states_after
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.numerics import exponential_mean

_PerRow = Float[Array, " rows"]
_Reals = Float[Array, "..."]

NEGATIVE_INTENSITY = (
    "the intensity would be negative or undefined. A reduction of intensity takes off more than "
    "is left wherever the hazard falls; use a rising baseline, a smaller rho or a rule on the age."
)
AGE_OVERFLOW = (
    "the virtual age grows past what float64 holds. Use a q nearer to 1; or, where a geometric "
    "rule makes failures come ever faster, a ratio nearer to 1 or an earlier end."
)
UNDEFINED_DYNAMICS = "the dynamics give an intensity that is negative or undefined. Correct them."
NEGATIVE_AGE = "a rule gives a negative or undefined age, where there is no hazard. Correct it."


def why_undefined(ages: Float[np.ndarray, " rows"]) -> str:
    if np.any(np.abs(ages) > 1e100):
        return AGE_OVERFLOW
    return NEGATIVE_AGE if np.isnan(ages).any() else NEGATIVE_INTENSITY


log_prob = compiled(log_likelihood)


@compiled
def terms(dynamics: Dynamics, rows: Rows) -> _PerRow:
    return gap_terms(dynamics, dynamics.states(rows)[0], rows)


@compiled
def effective_ages(dynamics: Dynamics, rows: Rows) -> _PerRow:
    return states_after(dynamics, rows).virtual_age


@compiled
def exposures(dynamics: Dynamics, rows: Rows) -> _PerRow:
    return dynamics.exposure(dynamics.states(rows)[0], rows.watched, rows.covariates)


@compiled
def expected_counts(dynamics: Dynamics, rows: Rows) -> _PerRow:
    """Within a counted interval the frailty is not updated, as the failures' times are unknown."""
    own = exposures(at_mean_frailty(dynamics), rows)
    return own * _expected_frailty(dynamics, dynamics.states(rows)[0])


@compiled
def frailties(dynamics: Dynamics, rows: Rows) -> _PerRow:
    return _expected_frailty(dynamics, states_after(dynamics, rows))


def _expected_frailty(dynamics: Dynamics, states: Any) -> _PerRow:
    if isinstance(dynamics, WithFrailty):
        return dynamics.expected(states.failures, states.exposure)
    return jnp.ones(states.elapsed.shape)


@compiled
def present(dynamics: Dynamics, rows: Rows) -> tuple[Any, Covariates]:
    """The state and covariates after the last row."""
    return dynamics.states(rows)[1], {name: z[-1] for name, z in rows.covariates.items()}


def at_times(
    dynamics: Dynamics, rows: Rows, time: _Reals, row_times: Float[Array, " real"]
) -> tuple[Any, _Reals, Covariates, _Reals]:
    """For one system: the last state, the span since, the covariates and the exposure so far."""
    # One more row stands for the open stretch after the data.
    rows = jax.tree.map(lambda column: column[: row_times.size], rows).padded(row_times.size + 1)
    before = dynamics.states(rows)[0]
    whole = dynamics.exposure(before, rows.watched, rows.covariates)
    row = jnp.searchsorted(row_times, time, side="left")
    state, covariates = jax.tree.map(lambda column: column[row], (before, rows.covariates))
    span = time - jnp.append(0.0, row_times)[row]
    observed = rows.observed.at[-1].set(True)[row]
    running = dynamics.exposure(state, jnp.where(observed, span, 0.0), covariates)
    return state, span, covariates, jnp.append(0.0, jnp.cumsum(whole))[row] + running


@compiled
def over_time(
    dynamics: Dynamics, rows: Rows, time: _Reals, row_times: Float[Array, " real"]
) -> tuple[_Reals, _Reals, _Reals]:
    """One system's virtual age, intensity and integrated intensity at the given times."""
    state, span, covariates, exposure = at_times(dynamics, rows, time, row_times)
    return (
        state.age_in(span) if hasattr(state, "age_in") else span * jnp.nan,
        jnp.exp(dynamics.log_intensity(state, span, covariates)),
        exposure,
    )


class NextGap(eqx.Module):
    """The law of the time to a system's next failure, if no PM comes first. Differentiable."""

    _dynamics: Dynamics
    _state: Any
    _covariates: Covariates

    @property
    def age(self) -> Float[Values, ""]:
        """The virtual age now."""
        if not hasattr(self._state, "virtual_age"):
            raise ModelError(
                "This model has no single virtual age, since it has modes or dynamics of your "
                "own. For one mode, ask model.parts[mode]."
            )
        return self._state.virtual_age

    @float64
    def survival(self, time: Values) -> Values:
        """The probability of no failure within `time` from now."""
        span = jnp.maximum(jnp.asarray(time, float), 0.0)
        return _defined(jnp.exp(-self._dynamics.exposure(self._state, span, self._covariates)))

    @float64
    def quantile(self, probability: Values) -> Values:
        """The time from now within which a failure has this probability."""
        probability = jnp.asarray(probability, float)
        if not is_traced(probability) and not np.all((probability >= 0) & (probability <= 1)):
            raise ModelError(f"The probability is {probability}, but must lie from 0 to 1.")
        wait = _wait(self, -jnp.log1p(-jnp.where(probability < 1, probability, 0.0)))
        return _defined(jnp.where(probability < 1, wait, jnp.inf))

    @float64
    def moment(self, order: float = 1) -> Float[Values, ""]:
        """E[X^order]; infinite where the tail is too heavy for it."""
        return _defined(_moment(self, jnp.asarray(order, float)))


@compiled
def _wait(law: NextGap, exposure: _Reals) -> _Reals:
    return law._dynamics.wait(law._state, exposure, law._covariates)


@compiled
def _moment(law: NextGap, order: _Reals) -> _Reals:
    return exponential_mean(lambda draw: _wait(law, draw) ** order, order.ndim)


def _defined(values: Values) -> Values:
    if not is_traced(values) and np.isnan(values).any():
        raise ModelError(f"The next gap has no law here: {NEGATIVE_INTENSITY}")
    return values
