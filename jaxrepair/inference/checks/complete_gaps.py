"""The gaps from failure to failure within each spell, and what they say of a trend."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import Spells

# The chance, with no trend, that any of the open gaps is taken as too long.
_SELDOM = 0.01


class CompleteGaps(NamedTuple):
    """Of the spells that have any gap of some length, numbered from zero.

    Attributes:
        number, total: The number of a spell's complete gaps, and their sum.
        open_gap: The time from its last failure to its end.
    """

    gap: Float[np.ndarray, " gaps"]
    spell: Int[np.ndarray, " gaps"]
    number: Int[np.ndarray, " spells"]
    total: Float[np.ndarray, " spells"]
    open_gap: Float[np.ndarray, " spells"]

    @property
    def deviation(self) -> Float[np.ndarray, " gaps"]:
        """From the mean of the same spell."""
        return self.gap - (self.total / self.number)[self.spell]

    @property
    def differ(self) -> bool:
        return bool(np.any(np.abs(self.deviation) > 1e-12 * self.total.max(initial=0.0)))


def complete_gaps(data: Histories, spells: Spells) -> CompleteGaps:
    failed = np.asarray(data.failed & data.observed)
    spell, age = spells.spell[failed], spells.age[failed]
    opens = np.diff(spell, prepend=-1) != 0
    # After a late entry the first gap has no known beginning.
    gap = np.where(opens, age, np.diff(age, prepend=0.0))
    kept = ~opens | (spells.start[spell] == 0)
    kept &= np.bincount(spell, gap * kept)[spell] > 0
    present, index, count = np.unique(spell[kept], return_inverse=True, return_counts=True)
    open_gap = spells.end[present] - age[kept][np.cumsum(count) - 1]
    return CompleteGaps(gap[kept], index, count, np.bincount(index, gap[kept]), open_gap)


def shortening(gaps: CompleteGaps) -> float:
    """How gaps shorten in their order; close to standard normal for any renewal process.

    A spell's complete gaps are exchangeable, so their sum by rank has an exact mean and variance.
    What its open gap has beyond any likely length enters as it does in Laplace's statistic.
    """
    _, spell, count, total, open_gap = gaps
    deviation, rank = gaps.deviation, np.arange(spell.size) - np.searchsorted(spell, spell)
    scatter = np.bincount(spell, deviation**2)
    variation = float(scatter @ (count / total) ** 2 / np.sum(count - 1))
    quiet = np.maximum(open_gap - _longest_likely(count, total, variation), 0.0)
    variance = count @ ((count + 1) * scatter + variation * quiet * (2 * total + quiet)) / 12
    return float(-(rank @ deviation + count @ quiet / 2) / math.sqrt(variance))


def _longest_likely(count: np.ndarray, total: np.ndarray, variation: float) -> np.ndarray:
    """The open gap that seldom follows `count` gamma gaps of this total and squared variation."""
    from scipy.special import betaincinv

    shape = 1 / max(variation, 1.0)
    counts, which = np.unique(count, return_inverse=True)
    # The gap that holds a given instant is drawn by its length, which adds one to its shape.
    share = betaincinv(counts * shape, shape + 1, _SELDOM / count.size)[which]
    return total * (1 / np.maximum(share, 1e-100) - 1)


def irregularity(gaps: CompleteGaps) -> float:
    """Greenwood's statistic, standardised for a Poisson process: negative for regular gaps."""
    count = gaps.number.astype(float)
    squares = np.bincount(gaps.spell, gaps.gap**2) / gaps.total**2
    variance = count**2 @ (4 * (count - 1) / (count + 2) / (count + 3))
    return float(count @ ((count + 1) * squares - 2) / math.sqrt(variance))
