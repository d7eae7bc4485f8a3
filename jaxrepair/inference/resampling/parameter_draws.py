"""Draws of a fit's parameters that follow its likelihood, however lopsided, bounds included.

Normal draws around the estimate will not do for small data. Under minimal repair ln(scale) and
ln(shape) lie along a curved ridge, and a step off it multiplies the intensity at the present age.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrepair._compiling import WIDE_VECTORS, compiled
from jaxrepair._display import listing
from jaxrepair._parallel import stop_if_cancelled
from jaxrepair._precision import float64
from jaxrepair.data.histories import Histories
from jaxrepair.inference.bayes.default_prior import JointPrior, normal_mass
from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.mle.by_mode import fits_by_mode
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.search.programs import solve_space
from jaxrepair.inference.resampling.tempering import Student, square_root, temper
from jaxrepair.inference.space import Space
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.likelihood import sum_of_blocks
from jaxrepair.models.dynamics.rows import BLOCK, Rows, padded_length
from jaxrepair.models.processes import rows_for

_Points = Float[np.ndarray, "draws free"]
_PerPoint = Float[np.ndarray, " draws"]

# With so many failures a regular maximum is as good as normal. On so many rows, any is taken to be.
_MANY_FAILURES, _MANY_ROWS = 1000, 20_000
# Each point costs a pass over the rows, and the more data, the less the parameters add to a band.
_POINTS_BY_ROWS = ((128, 1024), (512, 512), (2048, 256), (np.inf, 128))
_LANES = 128
# So many rows for each lane stay in the processor's cache, and little padding is computed.
_ROWS_AT_ONCE = 64
# The coordinates at which a parameter that has no standard error is integrated out.
_ALONG = np.linspace(-15, 15, 16)
_STALLED = (
    "The draws of the parameters did not settle, so the bands are rough. Use a posterior from "
    "sample_posterior, or a simpler model."
)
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
    if fit.space.parts:
        values, warnings = np.empty((count, len(fit.free))), []
        for mode, own in fits_by_mode(fit).items():
            drawn = likelihood_draws(own, count, stream)
            values[:, fit.space.parts[mode].places] = stream.permutation(drawn.values)
            warnings += [f"{mode}: {text}" for text in drawn.warnings]
        return ParameterDraws(values, tuple(warnings))
    if fit.space.is_large:
        return ParameterDraws(np.tile(fit.solution.values, (count, 1)), (_HELD,))
    return Target(fit).sample(count, stream)[0]


class Target:
    """A fit's likelihood times the default prior. Its integral is the model's evidence.

    Args:
        form: For one model of an average, the same in a form whose compiled programs the others
            share. It then has the prior that makes models comparable, and gets fewer draws.
    """

    @float64
    def __init__(self, fit: FitRecord, form: Space | None = None) -> None:
        self._centres, self._laws = absorbed_centres(fit.space, fit.data)
        if self._centres:
            # A scale is that at covariates of zero, which bends the ridge sharply if they are far
            # off. So draw for centred ones, and move each drawn scale back.
            shifted = {x: z - self._centres.get(x, 0.0) for x, z in fit.data.covariates.items()}
            data = dataclasses.replace(fit.data, covariates=shifted)
            solution = solve_space(fit.space, rows_for(fit.space.model, data))
            fit = FitRecord(fit.space, data, solution, ())
        self._fit, self._wiring = fit, (form or fit.space).wiring()
        self._rows = rows_for(fit.space.model, fit.data)
        self._coordinates = fit.space.coordinates().scaled_to(self._rows)
        self._prior = JointPrior(fit.space, self._rows, comparable=form is not None)
        self._in_an_average = form is not None
        self._known = ~np.isnan(np.diagonal(fit.covariance))

    @property
    def is_normal(self) -> bool:
        """Whether the data are so many that a normal law takes the place of a sampler."""
        fit = self._fit
        return fit.data.num_failures >= _MANY_FAILURES and (
            fit.status == "converged" or fit.data.num_rows > _MANY_ROWS
        )

    @functools.cached_property
    def rough_evidence(self) -> float:
        """Laplace's, as if the parameters that have no standard error made no difference."""
        fit, known = self._fit, self._known
        if not fit.has_maximum:
            return math.inf
        covariance = fit.covariance[np.ix_(known, known)]
        values, errors = fit.solution.values[known], np.sqrt(np.diagonal(covariance))
        ends = (np.reshape(fit.space.bounds, (-1, 2))[known] - values[:, None]) / errors[:, None]
        within = sum(math.log(normal_mass(*each)) for each in ends)
        volume = np.linalg.slogdet(2 * math.pi * covariance / np.outer(errors, errors))[1] / 2
        prior = self._prior.log_densities(fit.solution.values[None])[0, known].sum()
        return float(fit.loglik + prior + volume + np.log(errors).sum() + within)

    @float64
    def sample(
        self, count: int, stream: np.random.Generator, effort: float = 1.0
    ) -> tuple[ParameterDraws, float]:
        """Draws, and the logarithm of the evidence, from this share of the usual points."""
        fit, coordinates, brief = self._fit, self._coordinates, self._in_an_average
        if not fit.free:
            return ParameterDraws(np.zeros((count, 0))), fit.loglik
        if self.is_normal:
            values, warnings = _normal_draws(fit, coordinates, count, stream)
            evidence = self.rough_evidence + (self._price_of_the_rest() if brief else 0.0)
        else:
            size = next(count for most, count in _POINTS_BY_ROWS if fit.data.num_rows <= most)
            size, kept = max(int(size * effort), _LANES), 3 if brief else 8
            start = first_guess(fit, coordinates)
            points, arrived, evidence = temper(self._log_density, start, size, kept, stream)
            values = coordinates.values(points[np.resize(stream.permutation(len(points)), count)])
            warnings = () if arrived else (_STALLED,)
        return ParameterDraws(self._uncentred(values), warnings), evidence

    def _uncentred(self, values: _Points) -> _Points:
        fit = self._fit
        drawn = fit.params | dict(zip(fit.free, values.T, strict=True))
        shift = sum(centre * drawn[f"effect[{name}]"] for name, centre in self._centres.items())
        for label in self._laws if self._centres else ():
            exponent = np.clip(shift / drawn.get(f"shape{label}", 1.0), -600, 600)
            values[:, fit.free.index(f"scale{label}")] *= np.exp(exponent)
        return values

    @functools.cached_property
    def _on_device(self) -> tuple[Wiring, Rows, Array]:
        real = self._rows.gap.size
        blocks = self._rows.padded(max(padded_length(real), BLOCK)).blocks(_ROWS_AT_ONCE)
        return jax.device_put((self._wiring.opened(), blocks, np.int32(-(-real // _ROWS_AT_ONCE))))

    def _log_likelihoods(self, values: _Points) -> _PerPoint:
        stop_if_cancelled()
        (wiring, blocks, used), numbers = self._on_device, self._wiring.numbers(values)
        lanes = numbers.reshape(-1, min(_LANES, len(values)), numbers.shape[1])
        return np.concatenate([_log_likelihoods(wiring, each, blocks, used) for each in lanes])

    def _log_density(self, points: _Points) -> _PerPoint:
        inside = points.clip(*self._coordinates.limits())
        values = self._coordinates.values(inside)
        loglik = self._log_likelihoods(values)
        usable = np.isfinite(loglik) & np.all(inside == points, axis=1)
        log_prior = np.sum(
            self._prior.log_densities(values) + self._coordinates.log_slope(inside), axis=1
        )
        return np.where(usable, loglik + log_prior, -np.inf)

    def _price_of_the_rest(self) -> float:
        """For each parameter on a bound, ln of the likelihood's mean along it over its maximum."""
        fit, coordinates, price = self._fit, self._coordinates, 0.0
        for index in np.flatnonzero(~self._known):
            points = np.tile(coordinates.point(fit.solution.values).clip(-30, 30), (_ALONG.size, 1))
            points[:, index] = _ALONG
            values = np.tile(fit.solution.values, (_ALONG.size, 1))
            values[:, index] = coordinates.values(points)[:, index]
            weights = (self._prior.log_densities(values) + coordinates.log_slope(points))[:, index]
            drops = np.nan_to_num(self._log_likelihoods(values) - fit.loglik, nan=-np.inf)
            price += np.logaddexp.reduce(weights + drops) - np.logaddexp.reduce(weights)
        return float(price)


def absorbed_centres(space: Space, data: Histories) -> tuple[dict[str, float], list[str]]:
    """The means of the covariates whose origin only rescales the baselines, and their labels."""
    structure, ranges = space.structure, dict(zip(space.names, space.bounds, strict=True))
    laws = structure.baselines
    if not laws or any(
        law.power_law() is None or ranges.get(f"scale{label}") != (0, np.inf)
        for label, law in laws.items()
    ):
        return {}, []
    names = [name for name in structure.effects if name not in structure.repair_covariates]
    return {name: float(np.mean(data.covariates[name])) for name in names}, list(laws)


@compiled(cpu_options=WIDE_VECTORS)
def _log_likelihoods(
    wiring: Wiring, values: Float[Array, "lanes free"], blocks: Rows, used: Int[Array, ""]
) -> Array:
    def of_a_lane(own: Array) -> Array:
        dynamics = wiring.dynamics(own)
        return sum_of_blocks(dynamics, blocks.block, used) - wiring.penalty(own)

    return jax.vmap(of_a_lane)(values)


def first_guess(fit: FitRecord, coordinates: Coordinates) -> Student:
    """Somewhat wider than the likelihood, and spread over the range of what has no error."""
    if not fit.has_maximum:
        return Student(np.zeros(len(fit.free)), 1.5 * np.eye(len(fit.free)))
    known = ~np.isnan(np.diagonal(fit.covariance))
    point = coordinates.point(fit.solution.values)
    point = np.where(known, point, point.clip(-3, 3))
    slope = coordinates.slope(point)
    covariance = np.nan_to_num(fit.covariance) / np.outer(slope, slope) + np.diag(~known * 2.0)
    shrink = 2 / np.maximum(np.sqrt(np.diagonal(covariance)), 2)
    covariance *= np.outer(shrink, shrink)
    return Student(point, square_root(1.5 * covariance + 0.05 * np.diag(np.diagonal(covariance))))


def _normal_draws(
    fit: FitRecord, coordinates: Coordinates, count: int, stream: np.random.Generator
) -> ParameterDraws:
    values, known = fit.solution.values, ~np.isnan(np.diagonal(fit.covariance))
    # Mirrored pairs keep the draws centred on the estimate.
    half = stream.standard_normal((-(-count // 2), values.size))
    moves = np.vstack([half, -half])[:count] @ square_root(np.nan_to_num(fit.covariance)).T * known
    plain = coordinates.closed_below | coordinates.closed_above | ~known
    point = np.where(plain, 0.0, coordinates.point(values))
    bent = coordinates.values(point + np.where(plain, 0.0, moves) / coordinates.slope(point))
    draws = np.where(plain, (values + moves).clip(coordinates.lower, coordinates.upper), bent)
    held = (
        f"{listing(np.array(fit.free)[~known])} has no standard error and is held at its estimate, "
        "so the bands leave out that uncertainty. A posterior includes it."
    )
    return ParameterDraws(draws, () if known.all() else (held,))
