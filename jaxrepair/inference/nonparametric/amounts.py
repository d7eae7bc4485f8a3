"""What a sample of skewed amounts, such as costs or durations, says of those to come.

This is Rubin's Bayesian bootstrap, with one unseen amount beyond each end of the sample. Without
those it would deny that any order can cost more than the dearest so far, and with heavy tails its
upper limits would be far too low.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

_ByDraw = Float[np.ndarray, " draws"]

# So many amounts are kept apart at each end of a large sample, and the rest go into so many groups.
_KEPT_APART, _GROUPS = 32, 48
# Of the Pareto tail of the unseen amount. From 1 upwards it would have no mean.
_HEAVIEST_INDEX = 0.75


class Amounts(NamedTuple):
    """Draws of the law of one amount, each as some values and their probabilities."""

    values: Float[np.ndarray, "draws atoms"]
    odds: Float[np.ndarray, "draws atoms"]

    @classmethod
    def drawn(
        cls, sample: Float[np.ndarray, " sample"], draws: int, stream: np.random.Generator
    ) -> Self:
        ordered = np.sort(sample)
        size, middle = ordered.size, float(np.median(ordered))
        places = np.arange(size)
        inner = np.linspace(_KEPT_APART, size - _KEPT_APART, _GROUPS, endpoint=False).astype(int)
        apart = places[(places < _KEPT_APART) | (places >= size - _KEPT_APART)]
        starts = np.union1d(apart, inner) if size > 2 * _KEPT_APART else places
        counts = np.diff(starts, append=size)
        beyond = np.exp(_tail_index(ordered - middle) * stream.exponential(size=draws))
        below = ordered[0] - (middle - ordered[0]) * stream.exponential(size=draws) / size
        values = np.column_stack(
            [
                below if ordered[0] < 0 else np.maximum(below, 0.0),
                np.tile(np.add.reduceat(ordered, starts) / counts, (draws, 1)),
                middle + (ordered[-1] - middle) * beyond,
            ]
        )
        weights = stream.standard_gamma([1.0, *counts, 0.5], values.shape)
        return cls(values, weights / weights.sum(axis=1, keepdims=True))

    @property
    def means(self) -> _ByDraw:
        return np.sum(self.values * self.odds, axis=1)

    def totals(self, counts: _ByDraw, stream: np.random.Generator) -> _ByDraw:
        """The sum of so many amounts under each draw. A count that is not finite is kept."""
        finite = np.isfinite(counts)
        each = stream.multinomial(np.where(finite, counts, 0).astype(int), self.odds)
        return np.where(finite, np.sum(each * self.values, axis=1), counts)


def _tail_index(excess: Float[np.ndarray, " sample"]) -> float:
    """Hill's estimate, from the largest of these rising excesses over the median."""
    top = excess[excess > 0][-math.isqrt(excess.size) - 1 :]
    if top.size < 2:
        return _HEAVIEST_INDEX
    return min(float(np.mean(np.log(top[1:] / top[0]))), _HEAVIEST_INDEX)
