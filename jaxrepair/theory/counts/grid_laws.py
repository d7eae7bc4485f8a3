"""The law of the number of failures on a grid, from any states and up to any times."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.theory.counts.grids import Accuracy, Grid, Resolution, settled
from jaxrepair.theory.counts.wear import Wear

_Starts = Float[Values, "cases starts"]
_Tails = Float[Values, "cases starts counts"]

# Counts are listed until all the larger ones together have less than this probability.
LEFT_OUT = 1e-10
# A grid tells apart about so many counts for each of its times.
_COUNTS_PER_NODE = 3


class Starts(NamedTuple):
    """Systems with `time` to go, at `elapsed` after an action that left `age`. They broadcast."""

    age: _Starts
    elapsed: _Starts
    time: _Starts


def grid_tails(wear: Wear, starts: Starts, resolution: Resolution, most: int | None) -> _Tails:
    """P(N >= n) for n from 1 to `most`, or outside a trace for as long as it matters. Unchecked."""
    oldest = wear.repair.after(starts.age, starts.elapsed).max(axis=1, keepdims=True)
    grid = Grid.over(wear, resolution, starts.time.max(), oldest, even=True)
    inner, outer = grid.gaps(*grid.nodes()), grid.gaps(starts.age, starts.time, starts.elapsed)
    at_nodes = inner.failed[..., None]
    if is_traced(inner, outer):
        _, each = jax.lax.scan(lambda x, _: (inner.onward @ x, x[..., 0]), at_nodes, length=most)
        later = outer.onward @ jax.numpy.moveaxis(each, 0, -1)[..., :-1]
        return jax.numpy.concatenate([outer.failed[..., None], later], axis=-1)
    tails, limit = [outer.failed], _COUNTS_PER_NODE * resolution.times
    while len(tails) < (most or limit) and np.any(tails[-1] > LEFT_OUT):
        tails.append((outer.onward @ at_nodes)[..., 0])
        at_nodes = inner.onward @ at_nodes
    return np.stack(tails, axis=-1)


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
