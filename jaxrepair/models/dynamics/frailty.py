"""Unobserved differences between systems, as a random factor on each one's intensity."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxrepair._precision import Values
from jaxrepair.models.numerics import expm1_ratio, log1p_ratio
from jaxrepair.models.parameters import Component, Constraint, parameter

_Reals = Float[Array, "..."]


class GammaFrailty(Component):
    """A gamma factor with mean 1, drawn once per system and kept through every repair.

    It is integrated out gap by gap. After N failures and an integrated intensity of Λ the factor
    has the mean (1 + variance·N)/(1 + variance·Λ), so the process is again one with a known
    intensity, and nothing downstream needs a latent variable.
    """

    frailty_variance: Float[Values, ""] = parameter(Constraint.nonnegative(), 0.5)

    def _mean(self, failures: _Reals, exposure: _Reals) -> _Reals:
        """The expected factor of a system with this past."""
        return (1 + self.frailty_variance * failures) / (1 + self.frailty_variance * exposure)

    def _marginal(self, failures: _Reals, exposure: _Reals, more: _Reals) -> _Reals:
        """Minus the log-probability that such a system survives `more` exposure."""
        spread = self.frailty_variance / (1 + self.frailty_variance * exposure)
        return self._mean(failures, exposure) * more * log1p_ratio(spread * more)

    def _conditional(self, failures: _Reals, exposure: _Reals, marginal: _Reals) -> _Reals:
        """The inverse of `_marginal` in its last argument."""
        spread = self.frailty_variance / (1 + self.frailty_variance * failures)
        return marginal / self._mean(failures, exposure) * expm1_ratio(spread * marginal)

    def _log_count_weight(self, failures: _Reals, exposure: _Reals, count: _Reals) -> _Reals:
        """ln E[factor^count] for a system with this past."""
        # The sum of ln(1 + j·spread) over j < count. Its closed form cancels as spread → 0, where
        # Stirling's series for the same difference of log-gammas is exact instead.
        spread = self.frailty_variance / (1 + self.frailty_variance * failures)
        small = spread < 1e-2
        size = 1 / jnp.where(small, 1.0, spread)
        closed = gammaln(size + count) - gammaln(size) - count * jnp.log(size)
        grown, after = spread * count, spread / (1 + spread * count)
        series = count * (log1p_ratio(grown) - 1) + (count - 0.5) * jnp.log1p(grown)
        series += (after - spread) / 12 - (after**3 - spread**3) / 360
        return count * jnp.log(self._mean(failures, exposure)) + jnp.where(small, series, closed)
