"""Draws of a fit's parameters that follow its likelihood, however lopsided, bounds included.

Normal draws around the estimate will not do for small data. Under minimal repair ln(scale) and
ln(shape) lie along a curved ridge, and a step off it multiplies the intensity at the present age.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._display import listing
from jaxrepair._parallel import stop_if_cancelled
from jaxrepair._precision import float64
from jaxrepair.inference.bayes.default_prior import default_priors
from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.search.programs import solve_space
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.likelihood import log_likelihood
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.processes import rows_for

_Points = Float[np.ndarray, "draws free"]
_PerPoint = Float[np.ndarray, " draws"]

# With so many failures a regular maximum is as good as normal. On so many rows, any is taken to be.
_MANY_FAILURES, _MANY_ROWS = 1000, 20_000
# Each point costs a pass over the rows, and the more data, the less the parameters add to a band.
_POINTS_BY_ROWS = ((128, 1024), (512, 512), (2048, 256), (np.inf, 128))
_LANES, _MOST_STAGES, _MOVES_IN_A_STAGE, _KEPT_GENERATIONS = 128, 30, 3, 8
_FREEDOM = 5
_HELD = (
    "A model this large has no standard errors, so its parameters are held at their estimates and "
    "the bands leave out their uncertainty. A posterior includes it."
)


class ParameterDraws(NamedTuple):
    values: _Points
    warnings: tuple[str, ...] = ()


@float64
def likelihood_draws(fit: FitRecord, count: int, stream: np.random.Generator) -> ParameterDraws:
    """`count` vectors of the free parameters, from the likelihood under the default prior."""
    if not fit.free:
        return ParameterDraws(np.zeros((count, 0)))
    if fit.space.is_large:
        return ParameterDraws(np.tile(fit.solution.values, (count, 1)), (_HELD,))
    centres, laws = _absorbed_centres(fit)
    if not centres:
        return _draws(fit, count, stream)
    # A scale is that at covariates of zero, which bends the ridge sharply if they are far off.
    # So draw for centred ones, and move each drawn scale back.
    centred = {name: z - centres.get(name, 0.0) for name, z in fit.data.covariates.items()}
    data = dataclasses.replace(fit.data, covariates=centred)
    solution = solve_space(fit.space, rows_for(fit.space.model, data))
    values, warnings = _draws(FitRecord(fit.space, data, solution, ()), count, stream)
    drawn = fit.params | dict(zip(fit.free, values.T, strict=True))
    shift = sum(centre * drawn[f"effect[{name}]"] for name, centre in centres.items())
    for label in laws:
        exponent = np.clip(shift / drawn.get(f"shape{label}", 1.0), -600, 600)
        values[:, fit.free.index(f"scale{label}")] *= np.exp(exponent)
    return ParameterDraws(values, warnings)


def _absorbed_centres(fit: FitRecord) -> tuple[dict[str, float], list[str]]:
    """The means of the covariates whose origin only rescales the baselines, and their labels."""
    structure, ranges = fit.model.structure(), dict(zip(fit.free, fit.space.bounds, strict=True))
    laws = structure.baselines
    if not laws or any(
        law.power_law() is None or ranges.get(f"scale{label}") != (0, np.inf)
        for label, law in laws.items()
    ):
        return {}, []
    names = [name for name in structure.effects if name not in structure.repair_covariates]
    return {name: float(np.mean(fit.data.covariates[name])) for name in names}, list(laws)


def _draws(fit: FitRecord, count: int, stream: np.random.Generator) -> ParameterDraws:
    rows = rows_for(fit.model, fit.data)
    coordinates = fit.space.coordinates().scaled_to(rows)
    if fit.data.num_failures >= _MANY_FAILURES and (
        fit.status == "converged" or fit.data.num_rows > _MANY_ROWS
    ):
        return _normal_draws(fit, coordinates, count, stream)

    wiring, padded = jax.device_put((fit.space.wiring(), rows.padded()))
    (lowest, highest), priors = coordinates.limits(), default_priors(fit.space, rows)

    def log_target(points: _Points) -> _PerPoint:
        stop_if_cancelled()
        inside = points.clip(lowest, highest)
        values = coordinates.values(inside)
        lanes = values.reshape(-1, _LANES, points.shape[1])
        loglik = np.concatenate([_log_likelihoods(wiring, each, padded) for each in lanes])
        usable = np.isfinite(loglik) & np.all(inside == points, axis=1)
        log_prior = sum(law.log_density(x) for law, x in zip(priors, values.T, strict=True))
        log_slope = coordinates.log_slope(inside).sum(axis=1)
        return np.where(usable, loglik + log_prior + log_slope, -np.inf)

    size = next(count for most, count in _POINTS_BY_ROWS if fit.data.num_rows <= most)
    points, arrived = _temper(log_target, _first_guess(fit, coordinates), size, stream)
    chosen = np.resize(stream.permutation(len(points)), count)
    stalled = (
        "The draws of the parameters did not settle, so the bands are rough. Use a posterior from "
        "sample_posterior, or a simpler model."
    )
    return ParameterDraws(coordinates.values(points[chosen]), () if arrived else (stalled,))


@compiled
def _log_likelihoods(wiring: Wiring, values: Float[Array, "lanes free"], rows: Rows) -> Array:
    return jax.vmap(lambda x: log_likelihood(wiring.dynamics(x), rows) - wiring.penalty(x))(values)


class _Student(NamedTuple):
    """A multivariate t law; `root` times its transpose is the scale matrix."""

    centre: Float[np.ndarray, " free"]
    root: Float[np.ndarray, "free free"]

    def draw(self, count: int, stream: np.random.Generator) -> _Points:
        normal = stream.standard_normal((count, self.centre.size)) @ self.root.T
        return self.centre + normal / np.sqrt(stream.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)

    def log_density(self, points: _Points) -> _PerPoint:
        distance = np.sum(np.linalg.solve(self.root, (points - self.centre).T) ** 2, axis=0)
        return -(_FREEDOM + self.centre.size) / 2 * np.log1p(distance / _FREEDOM)


def _root(covariance: Float[np.ndarray, "free free"]) -> Float[np.ndarray, "free free"]:
    """A square root that survives wildly different sizes and a nearly singular matrix.

    That of the correlations is the symmetric one. Eigenvectors alone have arbitrary signs, by
    which a rounding error would change every draw.
    """
    sizes = np.sqrt(np.diagonal(covariance)) + 1e-150
    spectrum, axes = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * ((axes * np.sqrt(np.maximum(spectrum, 1e-12))) @ axes.T)


def _first_guess(fit: FitRecord, coordinates: Coordinates) -> _Student:
    """Somewhat wider than the likelihood, and spread over the range of what has no error."""
    known = ~np.isnan(np.diagonal(fit.covariance))
    point = coordinates.point(fit.solution.values)
    point = np.where(known, point, point.clip(-3, 3))
    slope = coordinates.slope(point)
    covariance = np.nan_to_num(fit.covariance) / np.outer(slope, slope) + np.diag(~known * 2.0)
    shrink = 2 / np.maximum(np.sqrt(np.diagonal(covariance)), 2)
    covariance *= np.outer(shrink, shrink)
    return _Student(point, _root(1.5 * covariance + 0.05 * np.diag(np.diagonal(covariance))))


def _temper(
    log_target: Callable[[_Points], _PerPoint],
    start: _Student,
    size: int,
    stream: np.random.Generator,
) -> tuple[_Points, bool]:
    """Sequential Monte Carlo from `start` to the target, and whether it got there."""
    points = start.draw(size, stream)
    heights, heat, kept = log_target(points), 0.0, []

    def tempered(points: _Points, heights: _PerPoint) -> _PerPoint:
        return heat * heights + (1 - heat) * start.log_density(points)

    def move(generation: int) -> None:
        # Leaps cross between maxima; differences of other points follow a curved ridge.
        if generation % 2:
            law = _Student(points.mean(axis=0), _root(np.atleast_2d(np.cov(points.T))))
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
            return start.centre[None], False
        heat, weights = _next_heat(heights - start.log_density(points), heat)
        chosen = np.searchsorted(np.cumsum(weights), (np.arange(size) + stream.random()) / size)
        points, heights = points[chosen.clip(max=size - 1)], heights[chosen.clip(max=size - 1)]
        for generation in range(_MOVES_IN_A_STAGE):
            move(stage + generation)
        if heat == 1:
            break
    # Each resampling left copies of some points, which need time to part.
    settling = min(2 * stage, _KEPT_GENERATIONS)
    for generation in range(settling + _KEPT_GENERATIONS):
        move(generation)
        kept.append(points.copy())
    return np.concatenate(kept[settling:]), heat == 1


def _next_heat(log_ratio: _PerPoint, heat: float) -> tuple[float, _PerPoint]:
    """The longest step that keeps half of the points effective, and the weights that it gives."""
    room, usable = 1 - heat, np.isfinite(log_ratio).sum()
    for step in room * 0.7 ** np.arange(80):
        weights = np.exp(step * (log_ratio - log_ratio.max()))
        weights /= weights.sum()
        if 1 / np.sum(weights**2) >= usable / 2:
            break
    return 1.0 if step == room else heat + step, weights


def _normal_draws(
    fit: FitRecord, coordinates: Coordinates, count: int, stream: np.random.Generator
) -> ParameterDraws:
    values, known = fit.solution.values, ~np.isnan(np.diagonal(fit.covariance))
    # Mirrored pairs keep the draws centred on the estimate.
    half = stream.standard_normal((-(-count // 2), values.size))
    moves = np.vstack([half, -half])[:count] @ _root(np.nan_to_num(fit.covariance)).T * known
    plain = coordinates.closed_below | coordinates.closed_above | ~known
    point = np.where(plain, 0.0, coordinates.point(values))
    bent = coordinates.values(point + np.where(plain, 0.0, moves) / coordinates.slope(point))
    draws = np.where(plain, (values + moves).clip(coordinates.lower, coordinates.upper), bent)
    held = (
        f"{listing(np.array(fit.free)[~known])} has no standard error and is held at its estimate, "
        "so the bands leave out that uncertainty. A posterior includes it."
    )
    return ParameterDraws(draws, () if known.all() else (held,))
