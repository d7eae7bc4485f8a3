"""Where a profile likelihood leaves its interval, in few steps, since each is a whole search."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

# A grid point that is this many units of log-likelihood too low excuses its next neighbour, twice
# as many excuse two, and so on. A peak among them would be too narrow for the grid to meet.
_DROP_FOR_A_SKIP = 25.0
# In standard errors. The last secant step, which costs no search, gains three digits more.
_CLOSE = 2e-4
# A bracket of this width in the coordinate holds a jump, such as the edge of a defined region.
_JUMP = 1e-8
_MOST_STEPS = 200


class Probe(NamedTuple):
    """A point of a coordinate, and there the root of twice the profile's drop from its peak.

    That distance is nearly linear in the coordinate, so secants find a level of it quickly.
    """

    point: float
    distance: float


def last_kept(
    probe: Callable[[float], Probe],
    z: float,
    centre: float,
    limit: float,
    grid: Sequence[float],
    reach: float,
    quick: Callable[[float], Probe] | None = None,
) -> float | None:
    """The farthest point from `centre` whose distance is `z`; None if even `limit` is nearer.

    Args:
        grid: Points on the way to `limit`, in that order. A lesser maximum among them may be high
            enough to belong, with a dip between it and the best.
        reach: A guess of how far the end is; NaN if there is none.
        quick: A cheaper probe that may miss the best maximum. It only betters the guess.
    """
    inner, outer, place = Probe(centre, 0.0), None, len(grid) - 1
    while place >= 0:
        here = probe(grid[place])
        if here.distance <= z:
            inner = here
            break
        drop = (here.distance**2 - z**2) / 2
        outer, place = here, place - 1 - (int(drop / _DROP_FOR_A_SKIP) if drop < math.inf else 0)
    if inner.point == limit:
        return None
    if inner.point == centre:
        first = centre + math.copysign(min(reach, 1.0) if reach > 0 else 1.0, limit - centre)
        if quick is not None:
            better = _crossing(quick, z, inner, outer, first, limit)
            first = first if better is None or better == centre else better
    else:
        first = limit if outer is None else _secant(inner, outer, z)
    return _crossing(probe, z, inner, outer, first, limit)


def _secant(one: Probe, other: Probe, z: float) -> float:
    rise = other.distance - one.distance
    if not 0 < abs(rise) < math.inf:
        return math.nan
    return other.point + (z - other.distance) * (other.point - one.point) / rise


def _crossing(
    probe: Callable[[float], Probe],
    z: float,
    inner: Probe,
    outer: Probe | None,
    trial: float,
    limit: float,
) -> float | None:
    """Secants while they gain; otherwise doubling until a point is `outer`, and then halving."""
    start, last = inner.point, inner
    for _ in range(_MOST_STEPS):
        if outer is None:
            trial = limit if abs(trial - start) > abs(limit - start) else trial
        elif not min(inner.point, outer.point) < trial < max(inner.point, outer.point):
            trial = (inner.point + outer.point) / 2
        here = probe(trial)
        inner, outer = (here, outer) if here.distance <= z else (inner, here)
        if inner.point == limit:
            return None
        guess, miss = _secant(last, here, z), abs(here.distance - z)
        if miss < _CLOSE and abs(guess - trial) < abs(last.point - trial):
            return guess
        if outer is not None and abs(outer.point - inner.point) < _JUMP:
            break
        if miss > abs(last.distance - z) / 2:
            guess = math.nan
        if outer is None and not 1 < (guess - start) / (trial - start) < 3:
            guess = start + 3 * (trial - start)
        last, trial = here, guess
    return inner.point
