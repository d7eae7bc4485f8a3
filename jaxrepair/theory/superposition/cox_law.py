"""The stationary law of the intervals of superposed renewal processes.

Part i has the survival R_i and the rate ν_i, and G_i(t) is ν_i times the integral of R_i from t
on. For adjacent intervals X and X' of the whole system (Cox's law at s = 0),

    P(X > s, X' > t) = Σ_i (ν_i / Σν) · R_i(s) · R_i(t) · Π_(j≠i) G_j(s + t).

Integrals are trapezoid sums over one grid in ln t, which suits parts of very different scales.
"""

import math
from typing import Any

import jax
import numpy as np

from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair.errors import ModelError
from jaxrepair.models.one_model import warn_caller
from jaxrepair.theory.exact_laws import (
    Statistics,
    check_not_rare,
    condition,
    elementwise,
    host,
    numbers,
)
from jaxrepair.theory.superposition import parts as single
from jaxrepair.theory.superposition.parts import Parts, kinds_of

_POINTS, _BLOCK = 4096, 256
_LOG_SHORTEST = -25.0  # Where the grid starts, in mean intervals.
_NEWTON_STEPS = 3
_TINY, _LOST = 1e-300, 1e-250  # A floor under logarithms, and a survival that may be made of it.


class CoxLaw:
    """A superposition, tabulated. Arrays by part have the distinct parts on their last axis."""

    def __init__(self, parts: Parts) -> None:
        self.kinds = kinds_of(parts)
        self.xp = xp = namespace([kind.mean for kind in self.kinds])
        self.copies = np.array([kind.copies for kind in self.kinds], float)
        self.rates = 1 / xp.stack([kind.mean for kind in self.kinds])
        self.mean = 1 / (self.rates @ self.copies)
        start = xp.log(self.mean) + _LOG_SHORTEST
        start = start if xp is np else jax.lax.stop_gradient(start)
        self.longest = xp.stack([kind.longest for kind in self.kinds]).min()
        end = xp.log(2 * self.longest)  # The joint law reaches over two intervals.
        self.step = (end - start) / (_POINTS - 1)
        self.grid = xp.exp(start + self.step * np.arange(_POINTS))
        tables = [single.tabulate(kind.life, self.grid) for kind in self.kinds]
        survivals, self.tails = (self._by_part(column) for column in zip(*tables, strict=True))
        self.shares = self._shares(self.tails)
        self.survivals = xp.sum(self.shares * survivals, axis=-1)
        # The mean is known exactly, so it shows whether the grid is fine and long enough.
        error = abs(self._integral(self.survivals, 1) / self.mean - 1) if xp is np else 0.0
        if not error < 1e-9:
            warn_caller(
                "A part's life is too nearly constant, or too heavy-tailed, for the quadrature: "
                f"results may be off by {error:.0g} or more. Check them against simulate."
            )

    def moment(self, order: Values) -> Values:
        xp = namespace(order, self.mean)
        positive = xp.where(order > 0, order, 1.0)
        return xp.where(order > 0, positive * self._integral(self.survivals, positive), 1.0)[()]

    def statistics(self) -> Statistics:
        m2, m3, m4 = (self.moment(np.float64(k)) / self.mean**k for k in (2, 3, 4))
        if not is_traced(m4) and np.isinf(m4):
            warn_caller(
                "The interval has no fourth moment, so some of its statistics are not finite."
            )
        with np.errstate(invalid="ignore"):
            central = (1.0, m2 - 1, m3 - 3 * m2 + 2, m4 - 4 * m3 + 6 * m2 - 3)
            return Statistics.from_central(central, self.mean)

    def covariance(self) -> Values:
        # With u = s + t, the double integral of the joint survival is a single one.
        folded = self._by_part([single.self_convolution(k.life, self.grid) for k in self.kinds])
        along = self.xp.sum(self.shares * folded, axis=-1)
        return self.step * (self.grid @ along) - self.mean**2

    def correlation(self) -> Values:
        variance = self.moment(np.float64(2)) - self.mean**2
        if not is_traced(variance) and np.isinf(variance):
            raise ModelError("The interval has no finite variance, so it has no correlation.")
        return self.covariance() / variance

    def joint_survival(self, first: Values, second: Values) -> Values:
        xp = namespace(first, second, self.mean)
        first, second = (xp.clip(t, 0.0, self.grid[-1]) for t in (first, second))
        own = self._each(single.survival_at, first) * self._each(single.survival_at, second)
        shares = self._shares(self._tails_at(first + second))
        return xp.minimum(xp.sum(shares * own, axis=-1), 1.0)

    def survival(self, t: Values) -> Values:
        return self.joint_survival(np.zeros(()), t)

    def conditional_survival(self, t: Values, lower: Values, upper: Values) -> Values:
        given = self.survival(lower) - self.survival(upper)
        check_not_rare(given)
        joint = self.joint_survival(lower, t) - self.joint_survival(upper, t)
        return namespace(joint).clip(joint / given, 0.0, 1.0)

    def density(self, t: Values) -> Values:
        xp = namespace(t, self.mean)
        inside = xp.clip(t, 0.0, self.longest)
        tails, survivals = self._tails_at(inside), self._each(single.survival_at, inside)
        # The part that failed last has its own hazard; the others have that of their G.
        steady = survivals / tails
        others = (steady @ self.copies)[..., None] - steady
        hazards = self._each(single.hazard_at, inside) + others
        density = xp.sum(self._shares(tails) * survivals * hazards, axis=-1)
        return xp.where(t == inside, density, 0.0)[()]

    def quantile(self, probability: Values) -> Values:
        xp = namespace(probability, self.mean)
        inner = (probability > 0) & (probability < 1)
        wanted = xp.where(inner, 1 - probability, 0.5)
        t = xp.interp(-wanted, -self.survivals, self.grid)
        for _ in range(_NEWTON_STEPS):
            change = (self.survival(t) - wanted) / xp.maximum(self.density(t), _TINY)
            t = t + xp.clip(change, -t / 2, t / 2)
        return xp.where(inner, t, xp.where(probability > 0, math.inf, 0.0))[()]

    def _integral(self, survivals: Values, power: Values) -> Values:
        """The integral of t^(power - 1) times a survival; infinite if its tail has not died."""
        xp = namespace(survivals, power)
        power = xp.asarray(power)
        log_terms = power[..., None] * xp.log(self.grid / self.mean)
        terms = xp.exp(log_terms + xp.log(xp.maximum(survivals, _TINY))) * (survivals > _LOST)
        # Below the grid the survival is 1 less a power of t, so the terms are two geometric series.
        ended = xp.maximum(1 - survivals[np.array([0, _BLOCK])], 1e-15)
        growth = xp.maximum(xp.log(ended[1] / ended[0]) / _BLOCK, 0.0)
        below = 1 / xp.expm1(power * self.step) - ended[0] / xp.expm1(power * self.step + growth)
        total = xp.sum(terms, axis=-1) + xp.exp(log_terms[..., 0]) * below
        unfinished = terms[..., -1] > 1e-9 * total
        return xp.where(unfinished, math.inf, self.step * total * self.mean**power)

    def _shares(self, tails: Values) -> Values:
        """For each kind, its share of the failures times the product of G over the other parts."""
        xp = namespace(tails, self.mean)
        logs = xp.log(xp.maximum(tails * self.rates, _TINY))
        others = (logs @ self.copies)[..., None] - logs
        return self.copies * self.rates * self.mean * xp.exp(others)

    def _tails_at(self, t: Values) -> Values:
        t = namespace(t, self.mean).minimum(t, self.grid[-1])
        shared = [(k.life, self.grid, self.tails[:, i]) for i, k in enumerate(self.kinds)]
        return self._by_part([elementwise(single.tail_at, x, t, block=_BLOCK) for x in shared])

    def _each(self, function: Any, t: Values) -> Values:
        return self._by_part(
            [elementwise(function, (k.life,), t, block=_BLOCK) for k in self.kinds]
        )

    @staticmethod
    def _by_part(columns: Any) -> Values:
        return namespace(columns).stack([host(column) for column in columns], axis=-1)


@float64
def interval_survival(parts: Parts, t: Values) -> Values:
    """Compute the probability that an interval between the system's failures exceeds `t`.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.
        t: A time, or an array of them.

    Returns:
        The stationary probabilities, in the shape of `t`.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.interval_survival(parts, 30.0).round(3))
        0.423
    """
    return CoxLaw(parts).survival(numbers("t", t))


@float64
def interval_density(parts: Parts, t: Values) -> Values:
    """Compute the density of the interval between the system's failures.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.
        t: A time, or an array of them.

    Returns:
        The stationary densities, in the shape of `t`.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.interval_density(parts, 30.0).round(4))
        0.0154
    """
    return CoxLaw(parts).density(numbers("t", t))


@float64
def interval_quantile(parts: Parts, probability: Values) -> Values:
    """Compute a quantile of the interval between the system's failures.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.
        probability: A number from 0 to 1, or an array of them.

    Returns:
        The length that a stationary interval stays within with each probability.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.interval_quantile(parts, 0.5).round(1))
        25.2
    """
    probability = numbers("probability", probability, least=0)
    if not is_traced(probability) and np.any(probability > 1):
        raise ModelError(f"probability is {probability}, but must lie from 0 to 1.")
    return CoxLaw(parts).quantile(probability)


@float64
def interval_moment(parts: Parts, order: Values) -> Values:
    """Compute a moment of the interval between the system's failures.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.
        order: The power, which is 0 or more and need not be whole. It may be an array.

    Returns:
        The stationary moment, which is infinite where the tail is too heavy for it.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.interval_moment(parts, 1).round(1))
        29.6
    """
    return CoxLaw(parts).moment(numbers("order", order, least=0))


@float64
def interval_statistics(parts: Parts) -> Statistics:
    """Summarise the stationary distribution of the interval between the system's failures.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.

    Returns:
        A `wara.Statistics`, with the mean, variance, cv, skewness and kurtosis.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.interval_statistics(parts).cv.round(3))
        0.748
    """
    return CoxLaw(parts).statistics()


@float64
def covariance(parts: Parts) -> Values:
    """Compute the covariance of two adjacent intervals between the system's failures.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.

    Returns:
        The covariance in the stationary regime.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.covariance(parts).round(1))
        -143.6
    """
    return CoxLaw(parts).covariance()


@float64
def correlation(parts: Parts) -> Values:
    """Compute the correlation of two adjacent intervals between the system's failures.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.

    Returns:
        The correlation in the stationary regime.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.correlation(parts).round(3))
        -0.293
    """
    return CoxLaw(parts).correlation()


@float64
def joint_survival(parts: Parts, first: Values, second: Values) -> Values:
    """Compute the probability that two adjacent intervals both exceed limits.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.
        first, second: The times that the two intervals must exceed. They may be arrays.

    Returns:
        The stationary probabilities, in the shape to which the two times broadcast.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.joint_survival(parts, 30.0, 30.0).round(3))
        0.126
    """
    return CoxLaw(parts).joint_survival(numbers("first", first), numbers("second", second))


@float64
def conditional_survival(
    parts: Parts, t: Values, *, shorter_than: Values = None, longer_than: Values = None
) -> Values:
    """Compute the probability that an interval exceeds `t`, given how long the one before it was.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.
        t: A time, or an array of them.
        shorter_than, longer_than: The limits on the interval before. Give either or both.

    Returns:
        The stationary probabilities, in the shape to which `t` and the limits broadcast.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> print(jrp.superposition.conditional_survival(parts, 30.0, shorter_than=15.0).round(3))
        0.558
    """
    lower, upper = condition(shorter_than, longer_than)
    return CoxLaw(parts).conditional_survival(numbers("t", t), lower, upper)
