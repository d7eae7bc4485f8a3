"""The law of a fleet's demand: summed over its systems, mixed over draws, and read as a stock."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

# A sum is listed so many deviations and units to either side of its mean.
_DEVIATIONS, _UNITS = 10, 12
# A frequency whose amplitude is below e to the minus this is left out.
_FAINT = 36.0
_NEGLIGIBLE = 1e-14
# Beyond this mean a Poisson count is normal, and is listed at so many points.
_VAST, _POINTS = 1e8, 1024
# A probability that misses a level by rounding alone reaches it.
_ROUNDING = 1e-12


class Demand(NamedTuple):
    """Rising amounts with their probabilities. The last amount may be infinite."""

    amounts: Float[np.ndarray, " amounts"]
    probabilities: Float[np.ndarray, " amounts"]

    @classmethod
    def seen(cls, totals: Float[np.ndarray, " futures"]) -> Self:
        amounts, counts = np.unique(totals, return_counts=True)
        return cls(amounts, counts / totals.size)

    @classmethod
    def mixed(cls, laws: Sequence["Demand"]) -> Self:
        """One of these, each as likely as another."""
        amounts, probabilities = map(np.concatenate, zip(*laws, strict=True))
        distinct, place = np.unique(amounts, return_inverse=True)
        return cls(distinct, np.bincount(place, probabilities) / len(laws))

    @property
    def mean(self) -> float:
        return float(self.amounts @ self.probabilities)

    @property
    def variance(self) -> float:
        if (mean := self.mean) == math.inf:
            return math.inf
        return float((self.amounts - mean) ** 2 @ self.probabilities)

    def coarsened(self) -> "Demand":
        """With neighbouring amounts merged if there are very many, for one draw among many."""
        if self.amounts.size <= _POINTS:
            return self
        group = np.arange(self.amounts.size) // -(-self.amounts.size // _POINTS)
        probabilities = np.bincount(group, self.probabilities)
        centres = np.bincount(group, self.probabilities * self.amounts) / probabilities
        return Demand(np.round(centres), probabilities)

    def stock(self, level: float) -> float:
        """The least that is enough with the probability `level`."""
        place = int(np.searchsorted(np.cumsum(self.probabilities), level - _ROUNDING))
        return float(self.amounts[min(place, self.amounts.size - 1)])

    def enough(self, stock: float) -> float:
        return min(float(self.probabilities[self.amounts <= stock].sum()), 1.0)

    def shortage(self, stock: float) -> float:
        short = self.amounts > stock
        return float((self.amounts[short] - stock) @ self.probabilities[short])


def summed(
    laws: Float[np.ndarray, "kinds counts"], copies: Int[np.ndarray, " kinds"], poisson: float = 0.0
) -> Demand:
    """Of independent systems, so many with each law, and of a Poisson count with this mean.

    The characteristic functions are multiplied. The larger a fleet, the fewer frequencies its
    total has, so the work grows no faster than the number of kinds.
    """
    if poisson == math.inf:
        return Demand(np.array([poisson]), np.ones(1))
    if poisson > _VAST:
        scores = np.linspace(-_DEVIATIONS, _DEVIATIONS, _POINTS)
        density = np.exp(-(scores**2) / 2)
        return Demand(np.round(poisson + scores * math.sqrt(poisson)), density / density.sum())
    counts = np.arange(laws.shape[1])
    means = laws @ counts
    mean, variance = copies @ means + poisson, copies @ (laws @ counts**2 - means**2) + poisson
    reach = _DEVIATIONS * math.sqrt(max(variance, 0.0)) + _UNITS + counts.size
    least, size = max(int(mean - reach), 0), 2 * math.ceil(reach)
    angles = 2 * np.pi * np.arange(size // 2 + 1) / size
    # Neighbouring counts cancel each other, which bounds the amplitude by exp(-damping·(1 - cos)).
    damping = copies @ np.einsum("kn,kn->k", laws[:, 1:], laws[:, :-1]) + poisson
    angles = angles[damping * (1 - np.cos(angles)) < _FAINT]
    each = (laws @ np.exp(-1j * np.outer(counts, angles)).view(float)).view(complex)
    each[copies > 1] **= copies[copies > 1, None]
    waves = each.prod(axis=0) * np.exp(poisson * np.expm1(-1j * angles) + 1j * angles * least)
    probabilities = np.fft.irfft(waves, size)
    kept = np.flatnonzero(probabilities > _NEGLIGIBLE)
    return Demand(1.0 * least + kept, probabilities[kept] / probabilities[kept].sum())
