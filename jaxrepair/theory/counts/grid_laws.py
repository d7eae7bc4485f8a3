"""The law of the number of failures on a grid, from any states and up to any times."""

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.theory.counts.grids import Grid, Resolution, Starts
from jaxrepair.theory.counts.refining import Accuracy, settled
from jaxrepair.theory.counts.wear import Wear

_Tails = Float[Values, "cases starts counts"]

# Counts are listed until all the larger ones together have less than this probability.
LEFT_OUT = 1e-10
# A grid tells apart about so many counts for each of its times.
_COUNTS_PER_NODE = 3


def grid_tails(wear: Wear, starts: Starts, resolution: Resolution, most: int | None) -> _Tails:
    """P(N >= n) for n from 1 to `most`, or outside a trace for as long as it matters. Unchecked."""
    oldest = wear.repair.after(starts.age, starts.elapsed).max(axis=1, keepdims=True)
    grid = Grid.over(wear, resolution, starts.time.max(), oldest, even=True)
    gaps, nodes = grid.gaps(starts), resolution.times * resolution.ages
    tails = [gaps.failed[..., None]]
    if is_traced(gaps):
        _, each = jax.lax.scan(lambda x, _: (gaps.onward @ x[:, :nodes], x), tails[0], length=most)
        return jax.numpy.moveaxis(each[:, :, nodes:, 0], 0, -1)
    limit = most or _COUNTS_PER_NODE * resolution.times
    while len(tails) < limit and np.any(tails[-1][:, nodes:] > LEFT_OUT):
        tails.append(gaps.onward @ tails[-1][:, :nodes])
    return np.concatenate(tails, axis=-1)[:, nodes:]


def settled_tails(
    wear: Wear, starts: Starts, accuracy: Accuracy, most: int | None = None
) -> _Tails:
    """`grid_tails` on grids as fine as each case needs; NaN if none will do.

    A grid that stops short of the last count that matters disagrees with the next, which lists
    more. So the probabilities of a law that is returned sum to 1.
    """
    shape = np.broadcast_shapes((wear.size, 1), *map(np.shape, starts))
    columns = [np.broadcast_to(x, shape) for x in starts]

    def compute(rows: np.ndarray, resolution: Resolution) -> np.ndarray:
        return grid_tails(wear.take(rows), Starts(*(x[rows] for x in columns)), resolution, most)

    tails = settled(compute, wear.size, shape[1], accuracy, floor=1.0)
    # A polynomial strays a little below zero where the truth is nothing.
    return np.minimum.accumulate(tails.clip(0.0, 1.0), axis=-1)


def law_from(tails: Float[Values, "... counts"]) -> Float[Values, "... counts+1"]:
    """P(N = n) from n = 0. The last entry is for its count or more."""
    xp, edge = namespace(tails), np.zeros((*tails.shape[:-1], 1))
    return xp.concatenate([edge + 1, tails], axis=-1) - xp.concatenate([tails, edge], axis=-1)
