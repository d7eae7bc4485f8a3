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

    Declare the parameters with `parameter`, and define `init`, `log_intensity`, `exposure`,
    `advance` and `act` for one system and single numbers. The state is any pytree of numbers. An
    instance is accepted wherever a model is.

    Attributes:
        actions: The kinds of action that `act` tells apart, which begin with "failure" and "pm".
            An action in the data that is not listed counts as one of those two, by its kind.
        REPAIR, PM: The positions of "failure" and "pm" in `actions`.
        covariate_names: The covariates that the methods read.

    Example:
        Each failure raises the rate by half of its first value, until a PM undoes that.

        >>> import jax.numpy as jnp
        >>> class Damage(jrp.Dynamics):
        ...     scale: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 100.0)
        ...
        ...     def init(self):
        ...         return 1.0
        ...
        ...     def log_intensity(self, state, span, covariates):
        ...         return jnp.log(state / self.scale)
        ...
        ...     def exposure(self, state, span, covariates):
        ...         return span * state / self.scale
        ...
        ...     def advance(self, state, span, failures, covariates):
        ...         return state + failures / 2
        ...
        ...     def act(self, state, action, covariates):
        ...         return jnp.where(action == self.PM, 1.0, state)
        >>> data = jrp.Histories.from_times([80.0, 140.0, 170.0])
        >>> print(jrp.CustomProcess(Damage()).exposures(data))
        [0.8 0.9 0.6]
    """

    REPAIR: ClassVar[int] = 0
    PM: ClassVar[int] = 1
    actions: ClassVar[tuple[str, ...]] = ("failure", "pm")
    covariate_names: ClassVar[tuple[str, ...]] = ()

    @abc.abstractmethod
    def init(self) -> S:
        """Return the state of a new system."""

    @abc.abstractmethod
    def log_intensity(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        """Return the logarithm of the intensity at the end of a span in which nothing happens.

        It may be one number for each of several causes of failure, whose intensities are added.

        Args:
            state: The state at the start of the span.
            span: The length of the span.
            covariates: The present value of each of `covariate_names`.
        """

    @abc.abstractmethod
    def exposure(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        """Return the intensity integrated over a span; NaN if it is negative within the span.

        Args:
            state, span, covariates: As in `log_intensity`.
        """

    @abc.abstractmethod
    def advance(self, state: S, span: _Reals, failures: _Reals, covariates: Covariates) -> S:
        """Return the state at the end of a span, before any action is taken there.

        Args:
            state, span, covariates: As in `log_intensity`.
            failures: 1 if the span ends in a failure, and 0 if it does not.
        """

    @abc.abstractmethod
    def act(self, state: S, action: Int[Array, ""], covariates: Covariates) -> S:
        """Return the state just after an action.

        Args:
            state: The state just before it.
            action: Its position in `actions`.
            covariates: As in `log_intensity`.
        """

    def wait(self, state: S, exposure: _Reals, covariates: Covariates) -> _Reals:
        """Return the span over which the intensity integrates to `exposure`.

        The span is infinite if that never happens, and NaN if the intensity turns negative first.
        By default it is found by a search, so a closed form here makes simulation faster.

        Args:
            state, covariates: As in `log_intensity`.
            exposure: The integral to reach.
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
        """Return the states at the start of all the gaps, and the state after the last row.

        By default the rows are followed one at a time. Override this if you know a faster way.

        Args:
            rows: The histories of all systems end to end, as arrays with one entry for each gap.
                They are `gap`, `failed`, `observed`, `first` (whether a system begins there),
                `action` (negative for none) and the dict `covariates`. The rows may end in
                padding that has a gap of zero and no action.
            start: The state before the first row, for rows that begin within a history.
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
        """Return a copy whose parameters roughly suit some data, for a fit to start from.

        Args:
            rows: As in `states`.
        """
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
