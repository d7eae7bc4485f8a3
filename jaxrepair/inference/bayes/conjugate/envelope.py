"""Exact draws of the power law's shape, by rejection from a piecewise exponential envelope.

Oliveira's single Gamma envelope needs every system to be observed from new, and a prior that is
not shifted. The log-likelihood of the shape is concave in every case, so its tangents always
bound it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair.data.spells import FROM_NEW
from jaxrepair.inference.bayes.conjugate.known_ages import KnownAges

_Reals = Float[np.ndarray, "..."]
# Below the first edge the density is a pure power, to rounding; past the last it has no mass.
_EDGES = np.geomspace(1e-13, 1e13, 27)
_QUARTERS = np.array([[0.25], [0.5], [0.75]])


class ShapeDensity(NamedTuple):
    """The marginal posterior of x = shape - floor, under the prior Gamma(a, b) on shape - shift."""

    ages: KnownAges
    a: float
    b: float
    floor: float
    shift: float

    def log(self, x: _Reals) -> _Reals:
        return self._concave(x) + self._power(x)

    def _concave(self, x: _Reals) -> _Reals:
        ages, shape = self.ages, x + self.floor
        return x * (ages.log_ages - self.b) - ages.failures * np.log(ages.exposure(shape) / shape)

    def _power(self, x: _Reals) -> _Reals:
        return (self.a - 1) * np.log(x + (self.floor - self.shift))

    def bound(self, left: _Reals, right: _Reals) -> tuple[_Reals, _Reals]:
        """For each cell, a line above `log`: its height in the middle, and its slope."""
        ages, middle = self.ages, (left + right) / 2
        shape = middle + self.floor
        growth = ages.exposure(shape, slope=True) / ages.exposure(shape)
        slope = ages.log_ages - self.b + ages.failures * (1 / shape - growth)
        if self.a >= 1:
            return self.log(middle), slope + (self.a - 1) / (middle + (self.floor - self.shift))
        low, high = self._power(left), self._power(right)  # Convex, so under its chord.
        return self._concave(middle) + (low + high) / 2, slope + (high - low) / (right - left)

    def order_at_zero(self) -> float:
        """The k of the density x^(k-1) near zero."""
        if self.floor:
            return self.a if self.shift else 1.0
        return self.a + self.ages.failures[0] * np.any(self.ages.growth == FROM_NEW)


def draw_shapes(density: ShapeDensity, count: int, random: np.random.Generator) -> _Reals:
    edges, order = _EDGES, density.order_at_zero()
    for _ in range(30):
        left, width = edges[:-1], np.diff(edges)
        (height, slope), at_edges = density.bound(left, edges[1:]), density.log(edges)
        fall = np.maximum(np.abs(slope) * width, 1e-200)
        log_mass = height + fall / 2 + np.log(width * -np.expm1(-fall) / fall)
        log_mass = np.append(log_mass, at_edges[0] + np.log(edges[0] / order))
        mass = np.exp(log_mass - log_mass.max())
        slack = 2 * height - at_edges[:-1] - at_edges[1:]
        loose = (slack > 0.2) & (mass[:-1] > 1e-3)
        if not loose.any():
            break
        edges = np.union1d(edges, left[loose] * (1 + width[loose] / left[loose]) ** _QUARTERS)

    kept = np.zeros(0)
    while kept.size < count:
        size = int(1.05 * (count - kept.size)) + 16
        cell = random.choice(mass.size, size, p=mass / mass.sum())
        lowest, cell = cell == left.size, cell % left.size
        uniform = random.random(size)
        from_peak = -np.log1p(uniform * np.expm1(-fall[cell])) / fall[cell]
        x = left[cell] + width[cell] * np.where(slope[cell] > 0, 1 - from_peak, from_peak)
        excess = height[cell] + fall[cell] * (0.5 - from_peak) - density.log(x)
        x = np.where(lowest, np.maximum(edges[0] * uniform ** (1 / order), 1e-90), x)
        kept = np.append(kept, x[lowest | (random.exponential(size=size) > excess)])
    return density.floor + kept[:count]


def log_gamma(shape: _Reals, random: np.random.Generator) -> _Reals:
    """Logarithms of unit-rate Gamma draws, which themselves underflow when the shape is tiny."""
    return np.log(random.gamma(shape + 1)) - random.exponential(size=shape.shape) / shape


def exp_in_range(logs: _Reals) -> _Reals:
    """exp, held within float64: under a vague prior a scale can lie beyond it."""
    return np.exp(np.clip(logs, -690.0, 690.0))
