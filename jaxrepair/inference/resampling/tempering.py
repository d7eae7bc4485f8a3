"""Sequential Monte Carlo on the host: draws from a density, and its integral."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_Points = Float[np.ndarray, "draws free"]
_PerPoint = Float[np.ndarray, " draws"]

_MOST_STAGES, _MOVES_IN_A_STAGE, _MOST_SETTLING = 30, 3, 8
_FREEDOM = 5


class Tempered(NamedTuple):
    """The draws, whether they reached the target, and the logarithm of its integral."""

    points: _Points
    arrived: bool
    log_integral: float


class Student(NamedTuple):
    """A multivariate t law; `root` times its transpose is the scale matrix."""

    centre: Float[np.ndarray, " free"]
    root: Float[np.ndarray, "free free"]

    def draw(self, count: int, stream: np.random.Generator) -> _Points:
        normal = stream.standard_normal((count, self.centre.size)) @ self.root.T
        return self.centre + normal / np.sqrt(stream.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)

    def log_density(self, points: _Points) -> _PerPoint:
        distance = np.sum(np.linalg.solve(self.root, (points - self.centre).T) ** 2, axis=0)
        return -(_FREEDOM + self.centre.size) / 2 * np.log1p(distance / _FREEDOM)

    @property
    def log_integral(self) -> float:
        """Of `log_density`, which leaves out the constant."""
        half = self.centre.size / 2
        gammas = math.lgamma(_FREEDOM / 2) - math.lgamma(_FREEDOM / 2 + half)
        return gammas + half * math.log(_FREEDOM * math.pi) + np.linalg.slogdet(self.root)[1]


def square_root(covariance: Float[np.ndarray, "free free"]) -> Float[np.ndarray, "free free"]:
    """A square root that survives wildly different sizes and a nearly singular matrix.

    That of the correlations is the symmetric one. Eigenvectors alone have arbitrary signs, by
    which a rounding error would change every draw.
    """
    sizes = np.sqrt(np.diagonal(covariance)) + 1e-150
    spectrum, axes = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * ((axes * np.sqrt(np.maximum(spectrum, 1e-12))) @ axes.T)


def temper(
    log_target: Callable[[_Points], _PerPoint],
    start: Student,
    size: int,
    generations: int,
    stream: np.random.Generator,
) -> Tempered:
    """Move `size` points from `start` to the target, and keep so many `generations` of them."""
    points = start.draw(size, stream)
    heights, heat, kept = log_target(points), 0.0, []
    log_integral = start.log_integral

    def tempered(points: _Points, heights: _PerPoint) -> _PerPoint:
        return heat * heights + (1 - heat) * start.log_density(points)

    def move(generation: int) -> None:
        # Leaps cross between maxima; differences of other points follow a curved ridge.
        if generation % 2:
            law = Student(points.mean(axis=0), square_root(np.atleast_2d(np.cov(points.T))))
            proposed = law.draw(size, stream)
            balance = law.log_density(points) - law.log_density(proposed)
        else:
            stride = np.exp(stream.uniform(-2, 0.7, (size, 1))) / np.sqrt(points.shape[1])
            apart = stream.permutation(points) - stream.permutation(points)
            proposed, balance = points + stride * apart, np.zeros(size)
        there = log_target(proposed)
        gain = tempered(proposed, there) - tempered(points, heights) + balance
        taken = gain > -stream.standard_exponential(size)
        points[taken], heights[taken] = proposed[taken], there[taken]

    for stage in range(_MOST_STAGES):
        if not np.isfinite(heights).any():
            return Tempered(start.centre[None], False, -math.inf)
        heat, weights, growth = _next_heat(heights - start.log_density(points), heat)
        log_integral += growth
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(size) + stream.random()) / size)
        points, heights = points[chosen.clip(max=size - 1)], heights[chosen.clip(max=size - 1)]
        for generation in range(_MOVES_IN_A_STAGE):
            move(stage + generation)
        if heat == 1:
            break
    # Each resampling left copies of some points, which need time to part.
    settling = min(2 * stage, _MOST_SETTLING)
    for generation in range(settling + generations):
        move(generation)
        kept.append(points.copy())
    return Tempered(np.concatenate(kept[settling:]), heat == 1, float(log_integral))


def _next_heat(log_ratio: _PerPoint, heat: float) -> tuple[float, _PerPoint, float]:
    """The longest step that keeps half the points effective, its weights, and their log-mean."""
    room, usable = 1 - heat, np.isfinite(log_ratio).sum()
    for step in room * 0.7 ** np.arange(80):
        weights = np.exp(step * (log_ratio - log_ratio.max()))
        growth = step * log_ratio.max() + math.log(weights.mean())
        weights /= weights.sum()
        if 1 / np.sum(weights**2) >= usable / 2:
            break
    return 1.0 if step == room else heat + step, weights, growth
