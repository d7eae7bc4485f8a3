"""What a process must say of itself, for likelihoods and simulations to follow."""

import abc
import functools
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.numerics import solve_increasing
from jaxrepair.models.parameters import Component

S = TypeVar("S")
_Tree = TypeVar("_Tree")
_Reals = Float[Array, "..."]
Covariates = dict[str, _Reals]
# A wait that misses its exposure by more than this share stopped where the intensity ends.
_MISSED = 1e-6


class Dynamics(Component, Generic[S]):
    """A process of your own: the state that a system carries, and the intensity that it gives.

    Declare the parameters with `parameter`, and define the five abstract methods for one system.
    The state is any pytree of numbers. An instance is a model, wherever one is taken.

    A `span` looks that far ahead of the state, supposing that nothing happens meanwhile.
    `covariates` holds the present value of each that `covariate_names` lists.

    Attributes:
        actions: The kinds of action that `act` tells apart; it gets a position in this list.
            An action in the data that is not listed counts as `REPAIR` or `PM`, by its kind.
    """

    REPAIR: ClassVar[int] = 0
    PM: ClassVar[int] = 1
    actions: ClassVar[tuple[str, ...]] = ("failure", "pm")
    covariate_names: ClassVar[tuple[str, ...]] = ()

    @abc.abstractmethod
    def init(self) -> S:
        """The state of a new system."""

    @abc.abstractmethod
    def log_intensity(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        """ln λ at the end of the span: one number, or one for each mode of failure."""

    @abc.abstractmethod
    def exposure(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        """λ integrated over the span; NaN if λ is negative within it."""

    @abc.abstractmethod
    def advance(self, state: S, span: _Reals, failures: _Reals, covariates: Covariates) -> S:
        """The state after the span, which ends in this many failures, and before any action."""

    @abc.abstractmethod
    def act(self, state: S, action: Int[Array, ""], covariates: Covariates) -> S:
        """The state after an action."""

    def wait(self, state: S, exposure: _Reals, covariates: Covariates) -> _Reals:
        """The span over which λ integrates to `exposure`. Override it with a closed form.

        It is infinite if that never happens, and NaN if λ turns negative first.
        """
        span = solve_increasing(
            lambda span: self._total_exposure(state, span, covariates),
            lambda span: self._total_intensity(state, span, covariates),
            exposure,
        )
        reached = self._total_exposure(state, span, covariates)
        return jnp.where(
            (jnp.abs(reached - exposure) <= _MISSED * exposure) | jnp.isinf(span), span, jnp.nan
        )

    def states(self, rows: Rows, start: S | None = None) -> tuple[S, S]:
        """The state at the beginning of each gap, and the one after the last row.

        `start` is the state before the first row, for rows that begin within a history.
        """
        new = as_arrays(self.init())

        def step(carried: S, row: Rows) -> tuple[S, S]:
            before = choose(row.first, new, carried)
            seen = self.advance(before, row.gap, row.failures, row.covariates)
            after = choose(row.observed, seen, self._elapse(before, row.gap, row.covariates))
            acted = self.act(after, jnp.maximum(row.action, 0), row.covariates)
            return as_arrays(choose(row.action >= 0, acted, after)), before

        last, before = jax.lax.scan(step, new if start is None else start, rows)
        return before, last

    def warm_start(self, rows: Rows) -> Self:
        """A copy whose parameters roughly suit these rows, for a fit to start from."""
        return self

    # What follows is for the package's own implementations. Those also work elementwise on
    # states with leading axes, take a negative action for none, and have `elapsed` in the state.

    def _total_exposure(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        return over_modes(self.exposure(state, span, covariates), span)

    def _total_intensity(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        return over_modes(jnp.exp(self.log_intensity(state, span, covariates)), span)

    def _elapse(self, state: S, span: _Reals, covariates: Covariates) -> S:
        """The state after a span in which nobody watched for failures."""
        return self.advance(state, span, jnp.zeros(()), covariates)

    def _at_last_action(self, state: S, covariates: Covariates) -> S:
        """The state as it was just after the last action, for a virtual age."""
        return self._elapse(state, -state.elapsed, covariates)  # type: ignore[attr-defined]

    def _log_count(self, state: S, span: _Reals, count: _Reals, covariates: Covariates) -> _Reals:
        """The log-probability of `count` failures in the span, over that of none."""
        exposure = self.exposure(state, span, covariates)
        return count * jnp.log(jnp.where(count > 0, exposure, 1.0)) - gammaln(count + 1)

    def _own_terms(self, before: S, rows: Rows) -> _Reals:
        """Each gap's log-likelihood, for dynamics that tell the modes of failure apart."""
        raise NotImplementedError

    def _survey(self, rows: Rows, shape: Float[Array, ""]) -> "Survey[Self]":
        return Survey(self.warm_start(rows), jnp.zeros(()), shape, shape, shape)

    def _survey_is_profile(self, rows: Rows) -> bool:
        return False


class Survey(NamedTuple, Generic[_Tree]):
    """Dynamics that suit some rows, and the best Weibull on the ages that their rules give."""

    dynamics: _Tree
    loglik: Float[Array, ""]
    scale: Float[Array, ""]
    shape: Float[Array, ""]
    typical_age: Float[Array, ""]


def choose(condition: Bool[Array, ""], if_true: _Tree, if_false: _Tree) -> _Tree:
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)


def as_arrays(state: _Tree) -> _Tree:
    """A scan needs types that stay the same, and a user's state may begin as a plain 0."""
    return jax.tree.map(
        lambda x: jnp.asarray(x, bool if jnp.result_type(x) == jnp.bool else float), state
    )


def over_modes(values: _Reals, span: _Reals) -> _Reals:
    """The sum over a last axis of failure modes, if `values` has one."""
    return jnp.sum(values, axis=-1) if jnp.ndim(values) > jnp.ndim(span) else jnp.asarray(values)


def survey(dynamics: Dynamics, rows: Rows, shape: Float[Array, ""]) -> Survey[Dynamics]:
    """Dynamics that suit the rows, for one point of a grid. `shape` is its neighbour's, or NaN."""
    return dynamics._survey(rows, shape)


def survey_is_profile(dynamics: Dynamics, rows: Rows) -> bool:
    """Whether a survey's log-likelihood is the highest that any baseline parameters give."""
    return dynamics._survey_is_profile(rows)
