"""Where the global search looks first: a grid over the parameters that can have several maxima."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.models.parameters import Constraint

_Axis = tuple[Constraint, tuple[float, float]]
# The logits of a parameter with no grid of its own. Either end may hide a narrow peak.
_HALF = np.array([0.25, 0.7, 1.2, 1.7, 2.3, 3, 3.8, 4.7, 5.7, 7, 8.5, 10.5, 13])
_LOGITS = np.concatenate([-_HALF[::-1], _HALF])


class Grid(NamedTuple):
    """Points in the scanned coordinates, each with the indices of the points next to it."""

    scanned: Bool[np.ndarray, " parameters"]
    points: Float[np.ndarray, "points parameters"]
    neighbours: Int[np.ndarray, "points sides"]


@functools.lru_cache(maxsize=256)
def grid(axes: tuple[_Axis, ...], most: int) -> Grid:
    """A grid of at most `most` points, thinned evenly where the full one would have more."""
    axis_levels = [levels(*axis) for axis in axes]
    scanned = [index for index, each in enumerate(axis_levels) if each.size]
    scanned.sort(key=lambda index: -axis_levels[index].size)
    full = np.array([axis_levels[index].size for index in scanned], int)
    sizes = full.copy()
    while math.prod(sizes.tolist()) > most and np.any(sizes[1:] > 2):
        # The finest axis keeps its points longest, since its peaks are the narrowest.
        share = np.where(sizes > 2, sizes / full, 0.0)
        sizes[np.argmax(share * np.where(np.arange(sizes.size) == 0, 0.7, 1.0))] -= 1
    if math.prod(sizes.tolist()) <= most:
        index = np.indices(sizes.tolist()).reshape(sizes.size, math.prod(sizes.tolist())).T
        moves = [(axis, math.prod(sizes[axis + 1 :].tolist())) for axis in range(sizes.size)]
    else:
        sizes, index = full, _lines(full, most)
        moves = [(0, 1)]

    points = np.zeros((len(index), len(axes)))
    for axis, parameter in enumerate(scanned):
        kept = np.linspace(0, full[axis] - 1, sizes[axis]).round().astype(int)
        points[:, parameter] = axis_levels[parameter][kept][index[:, axis]]
    own = np.arange(len(index), dtype=np.int32)
    neighbours = np.repeat(own[:, None], 2 * len(axes), axis=1)
    for axis, stride in moves:
        neighbours[:, 2 * axis] -= stride * (index[:, axis] > 0)
        neighbours[:, 2 * axis + 1] += stride * (index[:, axis] < sizes[axis] - 1)
    return Grid(np.isin(np.arange(len(axes)), scanned), points, neighbours)


def _lines(sizes: np.ndarray, most: int) -> np.ndarray:
    """Lines along the first axis: with the others all low, all high, and spread at random."""
    count = max(most // sizes[0], 2)
    shares = np.random.default_rng(0).random((count, sizes.size))
    shares[0], shares[1] = 0.0, 0.999
    index = np.repeat((shares * sizes).astype(int), sizes[0], axis=0)
    index[:, 0] = np.tile(np.arange(sizes[0]), count)
    return index


def levels(constraint: Constraint, bounds: tuple[float, float]) -> np.ndarray:
    """One parameter's grid, as coordinates; empty if it is not scanned."""
    lower, upper = constraint.lower, constraint.upper
    if constraint.scan is not None:
        values = np.array(constraint.scan, float)
    elif constraint.closed and math.isfinite(upper - lower):
        values = lower + (upper - lower) / (1 + np.exp(-_LOGITS))
    else:
        return np.zeros(0)
    coordinates = Coordinates.of([constraint], [bounds], [-1])
    if bounds == (lower, upper) or values.size == 0:
        return np.sort(coordinates.point(values[:, None])[:, 0])
    if constraint.time_power:
        values = values[:0]  # They count typical gaps, and the bounds do not.
    if bounds[1] > upper:
        values = np.append(values, upper + (upper - lower) * np.geomspace(0.004, 8, 16))
    inside = coordinates.point(values[(bounds[0] < values) & (values < bounds[1]), None])[:, 0]
    # New bounds need points of their own beside them.
    spread = np.array([-9.0, -3.0, -1.0, 0.0, 1.0, 3.0, 9.0])
    apart = np.abs(spread[:, None] - inside).min(axis=1, initial=np.inf) > 0.9
    return np.sort(np.append(inside, spread[apart]))
