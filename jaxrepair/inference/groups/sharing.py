"""The joint maximum for groups that share some parameters.

Given the shared values the groups separate, so each is solved by the usual global search, and only
the sum of their profiles is climbed here. The curvature of that sum, and the way in which each
group's own estimates follow the shared ones, give the inverse of the joint information.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.search.grids import grid
from jaxrepair.inference.mle.search.programs import holder
from jaxrepair.inference.mle.search.solutions import Solution
from jaxrepair.inference.space import Space
from jaxrepair.models.processes import rows_for

_Shared = Float[np.ndarray, " shared"]
_GRID_POINTS, _MOST_CLIMBS, _MOST_STARTS = 60, 3, 6
# In coordinates: as near to a closed bound as a climb starts, and as far as it goes at all.
_DEEPEST_START, _FARTHEST = 13.0, 40.0
# A value is put on its closed bound if that costs less log-likelihood than this.
_NOTHING_AT_STAKE = 1e-6
# Differences are taken this many standard errors apart: above the search's noise, and below
# where the profile departs from a parabola.
_STEP, _FIRST_STEP, _LONGEST_STEP = 0.05, 1e-2, 0.5


class Joint(NamedTuple):
    """The shared values, and the standard errors of all parameters.

    Attributes:
        errors: For each group, in the order of the space. NaN on a bound, or if undetermined.
        on_bound: Which shared values are on a bound.
    """

    values: _Shared
    errors: Float[np.ndarray, "groups free"]
    on_bound: Bool[np.ndarray, " shared"]


class _Profile:
    """The log-likelihood of all groups as a function of the shared coordinates."""

    def __init__(self, space: Space, groups: Sequence[Histories], shared: Sequence[str]) -> None:
        rows = [rows_for(space.model, data) for data in groups]
        self.solvers = [holder(space, each, shared) for each in rows]
        self.places = np.array([space.names.index(name) for name in shared])
        every = space.coordinates().scaled_to(max(rows, key=lambda each: each.gap.size))
        self.coordinates = type(every)(*(np.asarray(field)[self.places] for field in every))

    def solve(self, values: _Shared) -> list[Solution]:
        return [solver(values.tolist()) for solver in self.solvers]

    def at_values(self, values: _Shared) -> float:
        return _height(self.solve(values))

    def __call__(self, point: _Shared) -> float:
        return self.at_values(self.coordinates.values(point.clip(-_FARTHEST, _FARTHEST)))

    def climb(self, start: _Shared, moving: np.ndarray, tolerance: float) -> tuple[float, _Shared]:
        from scipy.optimize import minimize

        def placed(some: np.ndarray) -> _Shared:
            point = start.copy()
            point[moving] = some
            return point

        if not moving.any():
            return self(start), start
        size = int(moving.sum())
        simplex = start[moving] + 0.2 * np.eye(size + 1, size, -1)
        options = {"initial_simplex": simplex, "fatol": tolerance, "xatol": 30 * tolerance**0.5}
        found = minimize(
            lambda some: min(-self(placed(some)), np.finfo(float).max / 8),
            start[moving],
            method="Nelder-Mead",
            options=options | {"maxfev": 400 * size},
        )
        return self(placed(found.x)), placed(found.x)


def joint_maximum(
    space: Space,
    groups: Sequence[Histories],
    shared: Sequence[str],
    starts: Float[np.ndarray, "starts free"],
) -> Joint:
    """Every group has failures. `starts` are estimates from the pooled and the separate fits."""
    profile = _Profile(space, groups, shared)
    coordinates, everything = profile.coordinates, np.ones(len(shared), bool)
    points = coordinates.point(starts[:_MOST_STARTS, profile.places])
    likely = max(points.clip(-_DEEPEST_START, _DEEPEST_START), key=profile)
    climbs = (
        profile.climb(x, everything, 1e-10) for x in [likely, *_peaks(profile, space, likely)]
    )
    height, point = max(climbs, key=lambda found: found[0])
    if not np.isfinite(height) or np.any(
        np.abs(point) > _FARTHEST - 1, where=~_closed(profile, point)
    ):
        raise ModelError(
            "The groups have no joint maximum with these parameters shared. Share fewer, or "
            "choose a simpler model."
        )
    values, on_bound = coordinates.values(point.clip(-_FARTHEST, _FARTHEST)), ~everything
    for index in np.flatnonzero(_closed(profile, point)):
        moved = values.copy()
        moved[index] = (coordinates.lower if point[index] < 0 else coordinates.upper)[index]
        if profile.at_values(moved) > height - _NOTHING_AT_STAKE:
            values, on_bound[index] = moved, True
    return Joint(values, _errors(profile, space, point, values, ~on_bound), on_bound)


def _height(solutions: Sequence[Solution]) -> float:
    """A group with no maximum of its own rules the point out."""
    heights = np.array([each.loglik for each in solutions])
    return float(heights.sum()) if np.isfinite(heights).all() else -np.inf


def _closed(profile: _Profile, point: _Shared) -> np.ndarray:
    below, above = profile.coordinates.closed_below, profile.coordinates.closed_above
    return np.where(point < 0, np.asarray(below), np.asarray(above))


def _peaks(profile: _Profile, space: Space, likely: _Shared) -> list[_Shared]:
    """The highest peaks on a grid over the shared parameters that can have several, such as q."""
    axes = tuple((space.free[at].constraint, space.bounds[at]) for at in profile.places)
    scanned, points, neighbours = grid(axes, _GRID_POINTS)
    if not scanned.any():
        return []
    found, last = [], likely
    for point in points:
        found.append(profile.climb(np.where(scanned, point, last), ~scanned, 1e-2))
        last = found[-1][1] if np.isfinite(found[-1][0]) else likely
    heights = np.array([height for height, _ in found])
    peaks = np.flatnonzero(np.all(heights[:, None] >= heights[neighbours], axis=1))
    return [found[at][1] for at in peaks[np.argsort(-heights[peaks])][:_MOST_CLIMBS]]


def _errors(
    profile: _Profile, space: Space, point: _Shared, values: _Shared, moving: np.ndarray
) -> Float[np.ndarray, "groups free"]:
    def solve(offset: np.ndarray) -> list[Solution]:
        moved = point.copy()
        moved[moving] += offset
        return profile.solve(np.where(moving, profile.coordinates.values(moved), values))

    size, centre = int(moving.sum()), profile.solve(values)
    top = _height(centre)

    def fall(offset: np.ndarray) -> float:
        return 2 * top - _height(solve(offset)) - _height(solve(-offset))

    bends = np.array([fall(step) for step in _FIRST_STEP * np.eye(size)]) / _FIRST_STEP**2
    steps = np.diag(np.minimum(_STEP / np.sqrt(bends.clip(1e-12, 1e12)), _LONGEST_STEP))
    # All that follows is in units of these steps.
    information = np.diag([fall(step) for step in steps]).reshape(size, size)
    for one, other in itertools.combinations(range(size), 2):
        across = fall(steps[one] + steps[other]) - fall(steps[one] - steps[other])
        information[one, other] = information[other, one] = across / 4
    regular = np.isfinite(information).all() and np.all(np.linalg.eigvalsh(information) > 1e-8)
    covariance = np.linalg.inv(information) if regular else np.full((size, size), np.nan)

    def estimates(offset: np.ndarray) -> np.ndarray:
        return np.array([each.values for each in solve(offset)])

    variance = np.array([np.diagonal(each.covariance) for each in centre])
    if size:
        follows = np.array([(estimates(step) - estimates(-step)) / 2 for step in steps])
        variance = variance + np.einsum("igp,ij,jgp->gp", follows, covariance, follows)
    errors = np.full((len(centre), len(space.free)), np.nan)
    errors[:, np.delete(np.arange(len(space.free)), profile.places)] = np.sqrt(variance)
    lengths = np.diagonal(steps) * profile.coordinates.slope(point)[moving]
    errors[:, profile.places[moving]] = np.sqrt(np.diagonal(covariance)) * lengths
    return errors
