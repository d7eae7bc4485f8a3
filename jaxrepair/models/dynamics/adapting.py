"""A user's dynamics, which are written for one system, as the package's algorithms call them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics import affine
from jaxrepair.models.dynamics.interface import Covariates, Dynamics, as_arrays, choose
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.dynamics.wrappers import Wrapper, of_inner

_Reals = Float[Array, "..."]


class AdaptedState(NamedTuple):
    inner: Any
    elapsed: _Reals

    def __getattr__(self, name: str) -> Any:
        return of_inner(self, name)


class Adapted(Wrapper[AdaptedState]):
    """Elementwise, with the data's codes for actions, and summed over the modes of failure.

    Attributes:
        codes: For each action of the data, its position in the inner `actions`.
    """

    codes: Int[np.ndarray | Array, " actions"]

    @classmethod
    def of(cls, inner: Dynamics, actions: Sequence[str], preventive: Sequence[bool]) -> Self:
        own = [fold(label) for label in inner.actions]
        if own[:2] != list(Dynamics.actions):
            raise ModelError(
                f"The actions of {type(inner).__name__} are {inner.actions!r}. Begin them with "
                '"failure" and "pm", which stand for all that the list does not name.'
            )
        by_kind = (inner.PM if kind else inner.REPAIR for kind in preventive)
        named = {label: code for code, label in enumerate(own[2:], 2)}
        codes = [named.get(fold(label), code) for label, code in zip(actions, by_kind, strict=True)]
        return cls(inner, np.array(codes, np.int32))

    def init(self) -> AdaptedState:
        return AdaptedState(as_arrays(self.inner.init()), jnp.zeros(()))

    def log_intensity(self, state: AdaptedState, span: _Reals, covariates: Covariates) -> _Reals:
        def one(*arguments: Any) -> _Reals:
            by_mode = jnp.ravel(jnp.asarray(self.inner.log_intensity(*arguments), float))
            return by_mode[0] if by_mode.size == 1 else jax.nn.logsumexp(by_mode)

        return _elementwise(one, state, span, covariates)

    def exposure(self, state: AdaptedState, span: _Reals, covariates: Covariates) -> _Reals:
        return _elementwise(self.inner._total_exposure, state, span, covariates)

    def wait(self, state: AdaptedState, exposure: _Reals, covariates: Covariates) -> _Reals:
        return _elementwise(self.inner.wait, state, exposure, covariates)

    def advance(
        self, state: AdaptedState, span: _Reals, failures: _Reals, covariates: Covariates
    ) -> AdaptedState:
        inner = _elementwise(self.inner.advance, state, span, failures, covariates)
        return AdaptedState(as_arrays(inner), state.elapsed + span)

    def act(
        self, state: AdaptedState, action: Int[Array, ""], covariates: Covariates
    ) -> AdaptedState:
        inner = self.inner.act(state.inner, jnp.maximum(self._code(action), 0), covariates)
        return choose(action >= 0, AdaptedState(as_arrays(inner), jnp.zeros(())), state)

    def states(
        self, rows: Rows, start: AdaptedState | None = None
    ) -> tuple[AdaptedState, AdaptedState]:
        start = self.init() if start is None else start
        inner = self.inner.states(rows._replace(action=self._code(rows.action)), start.inner)
        before, last = zip(inner, affine.since_action(rows, start.elapsed), strict=True)
        return AdaptedState(*before), AdaptedState(*last)

    def _code(self, action: Int[Array, "..."]) -> Int[Array, "..."]:
        return jnp.append(self.codes, -1)[action]


def _elementwise(method: Callable[..., Any], state: AdaptedState, *numbers: Any) -> Any:
    """`method` of one system's state and single numbers, over the axes that they broadcast to."""
    leading = jnp.ndim(state.elapsed)
    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves((state.elapsed, numbers))))
    inner = jax.tree.map(lambda x: jnp.broadcast_to(x, shape + x.shape[leading:]), state.inner)
    for _ in shape:
        method = jax.vmap(method)
    return method(inner, *jax.tree.map(lambda x: jnp.broadcast_to(x, shape), numbers))
