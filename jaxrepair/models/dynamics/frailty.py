"""Unobserved differences between systems, as a random factor on each one's intensity."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, Int

from jaxrepair._precision import Values
from jaxrepair.models.dynamics import affine
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.dynamics.wrappers import Wrapper, of_inner
from jaxrepair.models.logarithms import log
from jaxrepair.models.numerics import expm1_ratio, log1p_ratio
from jaxrepair.models.parameters import Component, Constraint, parameter

_Reals = Float[Array, "..."]


class GammaFrailty(Component):
    """A random factor on each system's intensity, which has a gamma distribution with mean 1.

    A system keeps its factor through every action, even a perfect one. The factor is integrated
    out exactly, and a model's `frailties` gives what each system's history says about it.

    Args:
        frailty_variance: The variance of the factor. At zero all systems are alike.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0), jrp.Minimal(), frailty=jrp.GammaFrailty(0.5))
        >>> print(model.frailties(jrp.Histories.from_times([20.0, 50.0, 70.0, 100.0])))
        [2.]
    """

    frailty_variance: Float[Values, ""] = parameter(Constraint.nonnegative(), 0.5)


class FrailtyState(NamedTuple):
    """The failures and the integrated intensity so far are all that reveals a system's factor."""

    inner: Any
    failures: _Reals
    exposure: _Reals

    def __getattr__(self, name: str) -> Any:
        return of_inner(self, name)


class WithFrailty(Wrapper[FrailtyState]):
    """The intensity times what a system's past leads one to expect of its `GammaFrailty`."""

    variance: Float[Array, ""]

    def expected(self, failures: _Reals, exposure: _Reals) -> _Reals:
        """The mean factor of a system with this past."""
        return (1 + self.variance * failures) / (1 + self.variance * exposure)

    def init(self) -> FrailtyState:
        return FrailtyState(self.inner.init(), jnp.zeros(()), jnp.zeros(()))

    def log_intensity(self, state: FrailtyState, span: _Reals, covariates: Covariates) -> _Reals:
        exposure = state.exposure + self.inner.exposure(state.inner, span, covariates)
        own = self.inner.log_intensity(state.inner, span, covariates)
        return own + log(self.expected(state.failures, exposure))

    def exposure(self, state: FrailtyState, span: _Reals, covariates: Covariates) -> _Reals:
        own = self.inner.exposure(state.inner, span, covariates)
        spread = self.variance / (1 + self.variance * state.exposure)
        return self.expected(state.failures, state.exposure) * own * log1p_ratio(spread * own)

    def wait(self, state: FrailtyState, exposure: _Reals, covariates: Covariates) -> _Reals:
        spread = self.variance / (1 + self.variance * state.failures)
        own = exposure / self.expected(state.failures, state.exposure)
        return self.inner.wait(state.inner, own * expm1_ratio(spread * exposure), covariates)

    def advance(
        self, state: FrailtyState, span: _Reals, failures: _Reals, covariates: Covariates
    ) -> FrailtyState:
        return FrailtyState(
            self.inner.advance(state.inner, span, failures, covariates),
            state.failures + failures,
            state.exposure + self.inner.exposure(state.inner, span, covariates),
        )

    def act(
        self, state: FrailtyState, action: Int[Array, ""], covariates: Covariates
    ) -> FrailtyState:
        return state._replace(inner=self.inner.act(state.inner, action, covariates))

    def states(
        self, rows: Rows, start: FrailtyState | None = None
    ) -> tuple[FrailtyState, FrailtyState]:
        start = self.init() if start is None else start
        inner = self.inner.states(rows, start.inner)
        own = self.inner.exposure(inner[0], rows.watched, rows.covariates)
        follow, ones = affine.along(rows), jnp.ones(rows.gap.shape)
        failures = follow(0.0, start.failures, ones, rows.failures * rows.observed)
        before, last = zip(inner, failures, follow(0.0, start.exposure, ones, own), strict=True)
        return FrailtyState(*before), FrailtyState(*last)

    def _elapse(self, state: FrailtyState, span: _Reals, covariates: Covariates) -> FrailtyState:
        return state._replace(inner=self.inner._elapse(state.inner, span, covariates))

    def _at_last_action(self, state: FrailtyState, covariates: Covariates) -> FrailtyState:
        inner = self.inner._at_last_action(state.inner, covariates)
        since = self.inner.exposure(inner, state.elapsed, covariates)
        return FrailtyState(inner, state.failures, jnp.maximum(state.exposure - since, 0.0))

    def _log_count(
        self, state: FrailtyState, span: _Reals, count: _Reals, covariates: Covariates
    ) -> _Reals:
        # The sum of ln(1 + j·spread) over j < count. Its closed form cancels as spread → 0, where
        # Stirling's series for the same difference of log-gammas is exact instead.
        spread = self.variance / (1 + self.variance * state.failures)
        small = spread < 1e-2
        size = 1 / jnp.where(small, 1.0, spread)
        closed = gammaln(size + count) - gammaln(size) - count * jnp.log(size)
        grown, after = spread * count, spread / (1 + spread * count)
        series = count * (log1p_ratio(grown) - 1) + (count - 0.5) * jnp.log1p(grown)
        series += (after - spread) / 12 - (after**3 - spread**3) / 360
        exposure = state.exposure + self.inner.exposure(state.inner, span, covariates)
        return (
            self.inner._log_count(state.inner, span, count, covariates)
            + count * jnp.log(self.expected(state.failures, exposure))
            + jnp.where(small, series, closed)
        )


def at_mean_frailty(dynamics: Any) -> Any:
    """The dynamics of a system whose factor is known to be 1."""
    return dynamics.inner if isinstance(dynamics, WithFrailty) else dynamics
