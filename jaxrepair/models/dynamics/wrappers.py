"""Dynamics made from other dynamics. Each keeps the fast recursion of what it wraps."""

from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.dynamics import affine
from jaxrepair.models.dynamics.interface import Covariates, Dynamics, S, Survey
from jaxrepair.models.dynamics.rows import Rows

_Reals = Float[Array, "..."]
_Layer = TypeVar("_Layer")


class Wrapper(Dynamics[S]):
    """A state of its own holds the inner one as `inner`, and shows its attributes too."""

    inner: Dynamics

    def _survey(self, rows: Rows, shape: Float[Array, ""]) -> Survey[Self]:
        survey: Any = self.inner._survey(rows, shape)
        return survey._replace(dynamics=eqx.tree_at(lambda old: old.inner, self, survey.dynamics))


def of_inner(state: Any, name: str) -> Any:
    """The `__getattr__` of a wrapper's state."""
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(state.inner, name)


def layer(dynamics: Dynamics, kind: type[_Layer]) -> _Layer | None:
    """The wrapper of this kind, or the innermost dynamics if they are of it."""
    if isinstance(dynamics, kind):
        return dynamics
    return layer(dynamics.inner, kind) if isinstance(dynamics, Wrapper) else None


class _SameState(Wrapper[S]):
    """A wrapper that has no state of its own, and passes on whatever it does not change."""

    def init(self) -> S:
        return self.inner.init()

    def log_intensity(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        return self.inner.log_intensity(state, span, covariates)

    def exposure(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        return self.inner.exposure(state, span, covariates)

    def wait(self, state: S, exposure: _Reals, covariates: Covariates) -> _Reals:
        return self.inner.wait(state, exposure, covariates)

    def advance(self, state: S, span: _Reals, failures: _Reals, covariates: Covariates) -> S:
        return self.inner.advance(state, span, failures, covariates)

    def act(self, state: S, action: Int[Array, ""], covariates: Covariates) -> S:
        return self.inner.act(state, action, covariates)

    def states(self, rows: Rows, start: S | None = None) -> tuple[S, S]:
        return self.inner.states(rows, start)


class WithCovariates(_SameState[S]):
    """The intensity times exp(Σ effect·z)."""

    effects: dict[str, Float[Array, ""]]

    def log_factor(self, covariates: Covariates) -> _Reals:
        return jnp.asarray(sum(b * covariates[name] for name, b in self.effects.items()))

    def log_intensity(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        return self.inner.log_intensity(state, span, covariates) + self.log_factor(covariates)

    def exposure(self, state: S, span: _Reals, covariates: Covariates) -> _Reals:
        return self.inner.exposure(state, span, covariates) * jnp.exp(self.log_factor(covariates))

    def wait(self, state: S, exposure: _Reals, covariates: Covariates) -> _Reals:
        return self.inner.wait(state, exposure * jnp.exp(-self.log_factor(covariates)), covariates)


class Ignoring(_SameState[S]):
    """Some actions are hidden from the inner dynamics."""

    ignored: Bool[np.ndarray | Array, " actions"]

    def act(self, state: S, action: Int[Array, ""], covariates: Covariates) -> S:
        return self.inner.act(state, self._shown(action), covariates)

    def states(self, rows: Rows, start: S | None = None) -> tuple[S, S]:
        return self.inner.states(self._hidden_in(rows), start)

    def _survey(self, rows: Rows, shape: Float[Array, ""]) -> Survey[Self]:
        return super()._survey(self._hidden_in(rows), shape)

    def _hidden_in(self, rows: Rows) -> Rows:
        return rows._replace(action=self._shown(rows.action))

    def _shown(self, action: Int[Array, "..."]) -> Int[Array, "..."]:
        return jnp.where(jnp.append(self.ignored, True)[action], -1, action)


class SwitchState(NamedTuple):
    inner: Any
    repaired: Bool[Array, "..."]

    def __getattr__(self, name: str) -> Any:
        return of_inner(self, name)


class Switching(Wrapper[SwitchState]):
    """Gaps that follow a corrective action have a baseline of their own."""

    after_repair: Baseline
    corrective: Bool[np.ndarray | Array, " actions"]

    def init(self) -> SwitchState:
        return SwitchState(self.inner.init(), jnp.asarray(False))

    def log_intensity(self, state: SwitchState, span: _Reals, covariates: Covariates) -> _Reals:
        return self._either("log_intensity", state, span, covariates)

    def exposure(self, state: SwitchState, span: _Reals, covariates: Covariates) -> _Reals:
        return self._either("exposure", state, span, covariates)

    def wait(self, state: SwitchState, exposure: _Reals, covariates: Covariates) -> _Reals:
        return self._either("wait", state, exposure, covariates)

    def advance(
        self, state: SwitchState, span: _Reals, failures: _Reals, covariates: Covariates
    ) -> SwitchState:
        return state._replace(inner=self.inner.advance(state.inner, span, failures, covariates))

    def act(
        self, state: SwitchState, action: Int[Array, ""], covariates: Covariates
    ) -> SwitchState:
        repaired = jnp.where(action < 0, state.repaired, self._repairs(action))
        return SwitchState(self.inner.act(state.inner, action, covariates), repaired)

    def states(
        self, rows: Rows, start: SwitchState | None = None
    ) -> tuple[SwitchState, SwitchState]:
        start = self.init() if start is None else start
        before, last = self.inner.states(rows, start.inner)
        idle, repairs = (rows.action < 0) * 1.0, self._repairs(rows.action) * 1.0
        repaired = affine.along(rows)(0.0, start.repaired, idle, repairs)
        return SwitchState(before, repaired.before > 0), SwitchState(last, repaired.last > 0)

    def _survey(self, rows: Rows, shape: Float[Array, ""]) -> Survey[Self]:
        survey = super()._survey(rows, shape)
        suited = self.after_repair._like_at(Weibull(survey.scale, survey.shape), survey.typical_age)
        warm = eqx.tree_at(lambda old: old.after_repair, survey.dynamics, suited)
        return survey._replace(dynamics=warm)

    def _repairs(self, action: Int[Array, "..."]) -> Bool[Array, "..."]:
        return jnp.append(self.corrective, False)[action]

    def _either(
        self, method: str, state: SwitchState, amount: _Reals, covariates: Covariates
    ) -> _Reals:
        def on(dynamics: Dynamics, used: Bool[Array, "..."]) -> _Reals:
            # Each baseline gets only its own gaps: on the other's it could overflow, which would
            # spoil the derivatives even where the value is not used.
            own = jax.tree.map(
                lambda x, new: jnp.where(used.reshape(used.shape + (1,) * new.ndim), x, new),
                state.inner,
                dynamics.init()._replace(age=jnp.zeros(())),
            )
            return getattr(dynamics, method)(own, jnp.where(used, amount, 0.0), covariates)

        repaired = jnp.asarray(state.repaired)
        other = eqx.tree_at(lambda old: old.baseline, self.inner, self.after_repair)
        return jnp.where(repaired, on(other, repaired), on(self.inner, ~repaired))
