"""What goes into a compiled search, and what comes out."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair._precision import Values, namespace
from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.space import Wiring

STATUSES = ("converged", "boundary", "unidentified", "unbounded", "failed")
CONVERGED, BOUNDARY, UNIDENTIFIED, UNBOUNDED, FAILED = range(5)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Strategy:
    """What a search is compiled for.

    Attributes:
        always_spikes: Whether to set aside every climb that does not end at a regular maximum.
        first_order: Whether to train by gradients alone, with no grid and no Hessian.
        built_in: Whether all of the model is the package's own.
    """

    always_spikes: bool
    first_order: bool
    built_in: bool


class Problem(NamedTuple):
    """A space and its grid as arrays, padded so that similar problems share a program.

    Attributes:
        free, scanned: Which coordinates are in use, and which of those are on the grid.
        baseline_free: Whether those outside the grid are the baseline's, all free and with their
            usual ranges, so that a survey may stand for the profile likelihood.
        size: How many rows of `points` are in use. With none, there is one climb from `start`.
        start: The caller's own values, which take the grid's last row if `has_start`.
    """

    strategy: Strategy
    wiring: Wiring
    coordinates: Coordinates
    free: Bool[Values, " parameters"]
    scanned: Bool[Values, " parameters"]
    baseline_free: Bool[Values, ""]
    points: Float[Values, "points parameters"]
    neighbours: Int[Values, "points sides"]
    size: Int[Values, ""]
    start: Float[Values, " parameters"]
    has_start: Bool[Values, ""]


class Solution(NamedTuple):
    """The best maximum and the verdict on it. In a batch, every field has a leading axis.

    Attributes:
        covariance: Of the values; NaN for those that are on a bound, flat or running away.
        status: An index into `STATUSES`.
        face: -1 for a parameter on its lower bound, 1 on its upper, else 0.
        flat: Whether the data say nothing of the parameter.
        runaway: -1 or 1 where the likelihood keeps rising towards that end of the range.
        partly_undefined: Whether the likelihood could not be computed at some grid points.
        penalty: What the model's penalty takes off `loglik` in the objective of the search.
    """

    values: Values
    covariance: Values
    loglik: Values
    status: Values
    face: Values
    flat: Values
    runaway: Values
    partly_undefined: Values
    iterations: Values
    penalty: Values = 0.0


def joined(parts: Sequence[Solution], places: Sequence[Int[np.ndarray, " own"]]) -> Solution:
    """The solution of a sum of likelihoods that share no parameter, or a batch of such."""
    xp, sizes = namespace(parts), [each.size for each in places]
    order = np.argsort(np.concatenate(places))

    def spread(name: str) -> Values:
        return xp.concatenate([getattr(each, name) for each in parts], axis=-1)[..., order]

    def over_parts(combine: Values, name: str) -> Values:
        return functools.reduce(combine, [getattr(each, name) for each in parts])

    blocks = [
        xp.pad(x.covariance, [(0, 0)] * (x.covariance.ndim - 1) + [(start, order.size - stop)])
        for x, start, stop in zip(parts, np.cumsum([0, *sizes]), np.cumsum(sizes), strict=False)
    ]
    covariance = xp.concatenate(blocks, axis=-2)[..., order, :][..., order]
    status = over_parts(xp.maximum, "status")
    known = ~xp.isnan(xp.diagonal(covariance, axis1=-2, axis2=-1)) & (status < UNBOUNDED)[..., None]
    finite = sum(xp.where(x.status < UNBOUNDED, x.loglik, 0.0) for x in parts)
    return Solution(
        values=spread("values"),
        covariance=xp.where(known[..., None] & known[..., None, :], covariance, np.nan),
        loglik=xp.where(status < UNBOUNDED, finite, xp.where(status == FAILED, -np.inf, np.inf))[
            ()
        ],
        status=status,
        face=spread("face"),
        flat=spread("flat"),
        runaway=spread("runaway"),
        partly_undefined=over_parts(xp.logical_or, "partly_undefined"),
        iterations=over_parts(xp.add, "iterations"),
        penalty=over_parts(xp.add, "penalty"),
    )
