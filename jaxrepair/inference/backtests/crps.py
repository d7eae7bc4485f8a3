"""The continuous ranked probability score of gaps, some of which were cut short."""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from jaxrepair.data.spells import mean_gap
from jaxrepair.inference.backtests.origins import Origins

_PerGap = Float[np.ndarray, " gaps"]
_AtNodes = Float[np.ndarray, "gaps nodes"]

_NODES_BEFORE, _NODES_AFTER = 16, 40
# So many gaps give a mean to about 1%.
_MOST_GAPS = 10_000
# Past the time at which fewer gaps than this share escape a stop, a few would carry all the weight.
_LEAST_UNCUT = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Quadrature:
    """The score of each gap, as a weighted sum over a few times.

    A gap that a PM or an end cut short has no score. Leaving those out would favour short gaps, so
    the others are weighted by the inverse of their chance of not being cut (Graf et al., 1999).

    Attributes:
        pieces: The piece with which each scored gap begins. Its origin makes the prediction.
        horizon: Where the integral ends, since longer gaps are seldom seen whole.
        survived: At each of the `spans`, whether the gap was longer.
    """

    pieces: Int[np.ndarray, " gaps"]
    weights: _PerGap
    horizon: float
    spans: _AtNodes
    survived: _AtNodes
    widths: _AtNodes

    @classmethod
    def of(cls, origins: Origins) -> Self:
        data, predicted = origins.data, origins.predicted
        rows, first = np.unique(origins.row[predicted], return_index=True)
        gaps = np.add.reduceat(origins.pieces.gap[predicted], first) if rows.size else np.zeros(0)
        failed = data.failed[rows]
        weights, horizon = censoring_weights(gaps, failed)
        # Counts say nothing of when the next failure came.
        kept = np.flatnonzero(weights * (data.count is None))
        kept = kept[:: max(-(-kept.size // _MOST_GAPS), 1)]
        start = origins.known(0)
        typical = mean_gap(start)
        nodes = _nodes(np.minimum(gaps[kept], horizon), horizon, typical or float(np.mean(gaps)))
        return cls(predicted[first][kept], weights[kept], horizon, *nodes)

    def scores(self, survival: _AtNodes) -> _PerGap:
        return np.sum(self.widths * (survival - self.survived) ** 2, axis=1)


def censoring_weights(gaps: _PerGap, failed: np.ndarray) -> tuple[_PerGap, float]:
    """Each gap's weight, by Kaplan and Meier's estimate for the stops, and the horizon."""
    times, stops = np.unique(gaps[~failed], return_counts=True)
    longer = gaps.size - np.searchsorted(np.sort(gaps), times, "right")
    uncut = np.cumprod(longer / (longer + stops))
    horizon = float(np.append(times[uncut < _LEAST_UNCUT], np.inf)[0])
    chance = np.append(1.0, uncut)[np.searchsorted(times, np.minimum(gaps, horizon))]
    return (failed | (gaps >= horizon)) / chance, horizon


def _nodes(gaps: _PerGap, horizon: float, typical: float) -> tuple[_AtNodes, _AtNodes, _AtNodes]:
    """Gauss-Legendre rules on both sides of the gap's end, where the integrand jumps."""

    def rule(count: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        return (nodes + 1) / 2, weights / 2

    gap = gaps[:, None]
    share, weight = rule(_NODES_BEFORE)
    before, width_before = gap * share**2, gap * 2 * share * weight
    # The time past the gap is reach·(w/(1 - w))², which spans many orders of magnitude.
    share, weight = rule(_NODES_AFTER)
    reach = (gap + typical) / 2
    top = 1 - 1 / (1 + np.sqrt((horizon - gap) / reach))
    w = top * share
    after, width_after = (
        gap + reach * (w / (1 - w)) ** 2,
        reach * 2 * w / (1 - w) ** 3 * top * weight,
    )
    survived = np.hstack([np.ones(before.shape), np.zeros(after.shape)])
    return np.hstack([before, after]), survived, np.hstack([width_before, width_after])
